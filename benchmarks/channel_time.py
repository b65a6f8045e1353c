"""Time a unit of simulated time of the turbulent channel, on one core.

    python benchmarks/channel_time.py TURBULENCE.npz [--cans PROGRAM] [--incompact3d PROGRAM] [--tolerance 0.05]

fcpde has its default settings, and its time includes the control of the step. It has 84x42x64 modes, whose products it
forms on the 128x64x64 points of the peers. Each peer takes its longest stable fixed step, with no checks.
"""

import argparse
import functools
from pathlib import Path

import numpy as np
import peers
from timing import reported_turns, seconds_of, speed_ratio, spread, yardstick
from wall_flows import BETA, FORCE, GRID, MODES, NODES, STRETCH, simulation, turbulence

# The longest steps that pass the test of channel_steps.py, in half-widths over the bulk velocity. CaNS's are by the
# speed of its frame. Its own moving frame goes with the bulk velocity, and 0.65 is half the largest speed.
CANS_STEPS = {0.0: 0.0806, 1.0: 0.108, 0.65: 0.135}
INCOMPACT3D_STEP = 0.0095
# Steps in a turn. fcpde's include its usual checks of stability.
OWN_STEPS, PEER_STEPS = 100, 12


def main(path: Path, cans: Path | None, incompact3d: Path | None, tolerance: float | None, rounds: int) -> None:
    flow = turbulence(path)
    unit = yardstick()
    sim = simulation(flow, MODES, STRETCH, FORCE, tolerance=tolerance)

    def own() -> float:
        start = sim.time
        seconds = seconds_of(sim.run, steps=OWN_STEPS, progress=False)
        return seconds / (sim.time - start)

    def of_cans(speed: float, step: float) -> float:
        return peers.cans(cans, flow, GRID, STRETCH, step, PEER_STEPS, frame_speed=speed).step / step

    def of_incompact3d(step: float) -> float:
        return peers.incompact3d(incompact3d, flow, NODES, BETA, step, PEER_STEPS, scheme="AB3").step / step

    tasks = {"Y": lambda: np.median([seconds_of(unit) for _ in range(5)]), "fcpde": own}
    if cans:
        for speed, step in CANS_STEPS.items():
            tasks[f"CaNS, in a frame at {speed:g}"] = functools.partial(of_cans, speed, step)
    if incompact3d:
        tasks["Incompact3d"] = functools.partial(of_incompact3d, INCOMPACT3D_STEP)

    costs = reported_turns(tasks, rounds)
    Y = costs.pop("Y")
    print(f"Y = {1e3 * np.median(Y):.1f} ms. fcpde's mean step is {sim.time / sim.steps:.3g}. A unit of time, in Y:")
    for name, cost in costs.items():
        print(f"  {name}: {spread(cost / Y)}")
        if name != "fcpde":
            print(f"    fcpde is {speed_ratio(cost, costs['fcpde'])}")
    print(sim.profile())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("path", type=Path)
    parser.add_argument("--cans", type=Path)
    parser.add_argument("--incompact3d", type=Path)
    parser.add_argument("--tolerance", type=float, help="fcpde's, in place of its default")
    parser.add_argument("--rounds", type=int, default=5)
    main(**vars(parser.parse_args()))
