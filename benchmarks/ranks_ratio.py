"""Time an rk2 MHD step at 128x64x231 on two ranks against the same step on two threads.

    mpiexec -n 2 --bind-to none python benchmarks/ranks_ratio.py

It also prints the parts of a step.
"""

import time

import numpy as np
from mpi4py import MPI
from timing import mhd, turns, yardstick

STEPS, ROUNDS = 3, 15


def rest() -> None:
    """Wait for the other rank asleep, since a rank that waits in MPI keeps its core."""
    request = MPI.COMM_WORLD.Ibarrier()
    while not request.Test():
        time.sleep(0.002)


def main() -> None:
    ranks, pencils, measure, profiles = mhd(), mhd(mesh=(1, 2)), yardstick(), []
    threads = mhd(threads=2, comm=MPI.COMM_SELF) if ranks.rank == 0 else None
    tasks = {
        "Y": lambda: threads and measure(),
        "threads": lambda: threads and threads.run(steps=STEPS, progress=False),
        "rest": rest,
        "ranks": lambda: ranks.run(steps=STEPS, progress=False),
        "profile": lambda: profiles.append(ranks.profile()),
    }
    seconds = {name: np.array(times) for name, times in turns(tasks, ROUNDS).items()}
    transposes = np.median([pencils.profile()["exchange"] for _ in range(5)])
    if ranks.rank == 0:
        for name in "threads", "ranks":
            print(f"two {name}: {np.median(seconds[name] / seconds['Y']) / STEPS:.1f} Y a step")
        ratios = seconds["ranks"] / seconds["threads"]
        median, low, high = np.ceil(100 * np.array([np.median(ratios), ratios.min(), ratios.max()])) / 100
        print(f"Two ranks take {median} times as long as two threads ({low} to {high} in {ROUNDS} turns)")
        for part in "lines", "planes", "exchange":
            print(f"{part}: {1e3 * np.median([profile[part] for profile in profiles]):.0f} ms a step")
        print(f"exchange as pencils: {1e3 * transposes:.0f} ms a step")


if __name__ == "__main__":
    main()
