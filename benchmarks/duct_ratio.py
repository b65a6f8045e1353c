"""Time a stage of duct flow at 128x64x64 on one core, in fcpde and in a built copy of CaNS.

    python benchmarks/duct_ratio.py CANS [--scheme imex3]

The flow is disturbed and the step is near its limit, since both make fcpde's iteration for no slip longer. fcpde
stretches both walled axes. CaNS can stretch only one, and takes diffusion explicitly, which is its cheapest way.
"""

import argparse
from pathlib import Path

import numpy as np
import peers
from timing import reported_turns, seconds_of, speed_ratio, spread, yardstick
from wall_flows import GRID, STRETCH, disturbed, simulation

from fcpde.schemes import SCHEMES

STEPS, DT = 10, 0.01


def main(cans: Path, scheme: str, rounds: int) -> None:
    flow, unit = disturbed(duct=True), yardstick()
    sim = simulation(flow, GRID, STRETCH, scheme=scheme, dt=DT, dealias="filter")
    tasks = {
        "Y": lambda: np.median([seconds_of(unit) for _ in range(5)]),
        "fcpde": lambda: seconds_of(sim.run, steps=STEPS, progress=False) / STEPS / SCHEMES[scheme].stage_count,
        "CaNS": lambda: peers.cans(cans, flow, GRID, STRETCH, DT, STEPS).step / 3,
    }
    Y, ours, theirs = reported_turns(tasks, rounds).values()
    print(f"Y = {1e3 * np.median(Y):.1f} ms")
    print(f"A stage, in Y: fcpde {spread(ours / Y)}, CaNS {spread(theirs / Y)}")
    print(f"fcpde is {speed_ratio(theirs, ours)}")
    print(sim.profile())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cans", type=Path)
    parser.add_argument("--scheme", default="imex3")
    parser.add_argument("--rounds", type=int, default=11)
    main(**vars(parser.parse_args()))
