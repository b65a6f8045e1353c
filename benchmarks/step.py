"""Time MHD steps at 128x64x231 against the yardstick Y.

    python benchmarks/step.py
    mpiexec -n 2 python benchmarks/step.py --ranks

The cases take turns with the yardstick, and each figure is a median.
"""

import argparse
import functools

from timing import medians, mhd, yardstick

STEPS = 4
CASES = {
    "rk2, conducting": {},
    "rk2, vacuum": {"walls": "vacuum"},
    "imex2, conducting": {"scheme": "imex2"},
    "imex2, vacuum": {"scheme": "imex2", "walls": "vacuum"},
    "rk2, two threads": {"threads": 2},
    "rk2, 2/3 rule": {"dealias": "2/3"},
}


def main(ranks: bool, rounds: int) -> None:
    sims = {name: mhd(**options) for name, options in list(CASES.items())[: 2 if ranks else None]}
    first, measure = sims["rk2, conducting"], yardstick()
    # Under MPI the other ranks wait while one measures Y.
    tasks = {"Y": measure if first.rank == 0 else lambda: None}
    tasks |= {name: functools.partial(sim.run, steps=STEPS, progress=False) for name, sim in sims.items()}
    seconds = medians(tasks, rounds)
    if first.rank == 0:
        print(str(first.plan).splitlines()[0])
        print(f"Y = {1e3 * seconds['Y']:.1f} ms")
        for name in sims:
            share = seconds[name] / seconds["rk2, conducting"]
            print(f"{name:20}{seconds[name] / STEPS / seconds['Y']:6.1f} Y a step, {share:.2f} of the first")
        print(first.profile())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", action="store_true", help="only the cases that are meant for mpiexec")
    parser.add_argument("--rounds", type=int, default=21)
    main(**vars(parser.parse_args()))
