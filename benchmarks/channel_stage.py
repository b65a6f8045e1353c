"""Time a stage of channel flow at 128x64x64, on a stretched grid and one core. channel_time.py times a unit of time.

python benchmarks/channel_stage.py [--schemes imex3 ...] [--cans PROGRAM] [--incompact3d PROGRAM]
"""

import argparse
from pathlib import Path

import numpy as np
import peers
from timing import reported_turns, seconds_of, speed_ratio, spread, yardstick
from wall_flows import BETA, GRID, NODES, STRETCH, disturbed, simulation

from fcpde.schemes import SCHEMES

PEER_STAGES = {"CaNS": 3, "Incompact3d RK3": 3, "Incompact3d AB3": 1}
STEPS = 10


def main(schemes: list[str], cans: Path | None, incompact3d: Path | None, rounds: int) -> None:
    flow, unit, stages = disturbed(), yardstick(), PEER_STAGES.copy()
    # No cost depends on the step.
    dt = 0.005
    tasks = {"Y": lambda: np.median([seconds_of(unit) for _ in range(5)])}
    for name in schemes:
        scheme, _, dealias = name.partition(":")
        sim = simulation(flow, GRID, STRETCH, scheme=scheme, dt=dt, dealias=dealias or "filter")
        tasks[name] = lambda sim=sim: seconds_of(sim.run, steps=STEPS, progress=False) / STEPS
        stages[name] = SCHEMES[scheme].stage_count
    if cans:
        tasks["CaNS"] = lambda: peers.cans(cans, flow, GRID, STRETCH, dt, STEPS).step
    for scheme, steps in (("RK3", 6), ("AB3", 12)) if incompact3d else ():
        arguments = incompact3d, flow, NODES, BETA, dt, steps, False, scheme
        tasks[f"Incompact3d {scheme}"] = lambda arguments=arguments: peers.incompact3d(*arguments).step

    step = reported_turns(tasks, rounds)
    Y = step.pop("Y")
    print(f"Y = {1e3 * np.median(Y):.1f} ms")
    stage = {name: step[name] / stages[name] for name in step}
    print("A stage, in Y:")
    for name, cost in stage.items():
        print(f"  {name}: {spread(cost / Y)}")
        for own in schemes if name in PEER_STAGES else ():
            print(f"    {own} is {speed_ratio(cost, stage[own])}")
    print(sim.profile())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--schemes", nargs="+", default=["imex3"], help="fcpde's; imex3:2/3 is with the 2/3 rule")
    parser.add_argument("--cans", type=Path)
    parser.add_argument("--incompact3d", type=Path)
    parser.add_argument("--rounds", type=int, default=11)
    main(**vars(parser.parse_args()))
