"""Find a code's longest stable step for a turbulent channel at 128x64x64, by bisection to 3%.

    python benchmarks/channel_steps.py TURBULENCE.npz fcpde SCHEME
    python benchmarks/channel_steps.py TURBULENCE.npz CaNS PROGRAM [--frame-speed 1]
    python benchmarks/channel_steps.py TURBULENCE.npz Incompact3d PROGRAM [--ab3]

All start from the flow in TURBULENCE.npz, which is computed if it is missing. A step is stable if the largest speed has
grown by less than 10% after 4 time units, in which the flow crosses two thirds of the box. fcpde has 84x42x64 modes,
whose products it forms on that grid, and a fixed step has no moving frame.
"""

import argparse
import contextlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
import peers
from wall_flows import BETA, GRID, MODES, NODES, STRETCH, simulation, turbulence, velocity_of

import fcpde as fc

DURATION = 4


def longest(is_stable: Callable[[float], bool], stable: float, unstable: float) -> float:
    ends = {stable, unstable}
    while unstable > 1.03 * stable:
        step = float(f"{(stable * unstable) ** 0.5:.3g}")
        verdict = is_stable(step)
        print(f"{step}: {'stable' if verdict else 'unstable'}", flush=True)
        stable, unstable = (step, unstable) if verdict else (stable, step)
    if ends & {stable, unstable}:
        raise SystemExit("The limit is not inside the range. Give another with --between.")
    return stable


def main(path: Path, code: str, choice: str, frame_speed: float, ab3: bool, between: list[float]) -> None:
    flow = turbulence(path)

    def streamwise(dt: float) -> np.ndarray:
        steps = round(DURATION / dt)
        if code == "CaNS":
            return peers.cans(Path(choice), flow, GRID, STRETCH, dt, steps, True, frame_speed=frame_speed).velocity[0][
                1
            ]
        if code == "Incompact3d":
            return peers.incompact3d(
                Path(choice), flow, NODES, BETA, dt, steps, True, "AB3" if ab3 else "RK3"
            ).velocity[0][1]
        sim = simulation(flow, MODES, STRETCH, scheme=choice, dt=dt)
        sim.run(steps=steps, progress=False)
        return velocity_of(sim)[0]

    def is_stable(dt: float) -> bool:
        with contextlib.suppress(fc.BlowUpError):
            return bool(abs(streamwise(dt)).max() < 1.1 * np.load(path)["arr_0"].max())
        return False

    print(f"The longest stable step is {longest(is_stable, *between)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("path", type=Path)
    parser.add_argument("code", choices=["fcpde", "CaNS", "Incompact3d"])
    parser.add_argument("choice", help="fcpde's scheme, or the peer's program")
    parser.add_argument("--frame-speed", type=float, default=0.0, help="of CaNS's frame, in bulk velocities")
    parser.add_argument("--ab3", action="store_true", help="Incompact3d's one-stage scheme, in place of RK3")
    parser.add_argument("--between", type=float, nargs=2, default=[0.01, 0.16])
    main(**vars(parser.parse_args()))
