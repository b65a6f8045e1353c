"""Measure an rk2 MHD step at 128x64x231 on two hosts, with and without overlap.

python benchmarks/two_hosts.py --gigabits 10 mpiexec -n 2 python benchmarks/network_step.py

Over an imitated link of 3 Gbit/s, overlap makes the step 1.3 times as fast (1.2 to 1.5 in 7 turns).
"""

import statistics
from unittest import mock

import numpy as np
from mpi4py import MPI
from timing import mhd, speed_ratio, turns

from fcpde.parallel import mpi_messages

STEPS, ROUNDS = 2, 7
LONG_BYTES, SHORT_TRADES = 2**25, 200


def trade(sent: np.ndarray, received: np.ndarray) -> None:
    partner = 1 - MPI.COMM_WORLD.rank
    MPI.COMM_WORLD.Sendrecv(sent, partner, recvbuf=received, source=partner)


def main() -> None:
    if MPI.COMM_WORLD.size != 2:
        raise SystemExit("Start this with mpiexec -n 2.")
    sim, start, profiles = mhd(), mpi_messages.start, {True: [], False: []}
    long, short = np.ones((2, LONG_BYTES // 8)), np.ones((2, 1))

    def start_and_wait(*arguments):
        (pending := start(*arguments)).wait()
        return pending

    def steps(overlaps: bool) -> None:
        with mock.patch.object(mpi_messages, "start", start if overlaps else start_and_wait):
            sim.run(steps=STEPS, progress=False)
        profiles[overlaps].append(sim.profile())

    tasks = {
        "overlap": lambda: steps(True),
        "no overlap": lambda: steps(False),
        "long": lambda: trade(*long),
        "short": lambda: [trade(*short) for _ in range(SHORT_TRADES)],
    }
    seconds = turns(tasks, ROUNDS)
    if sim.rank == 0:
        median = {name: statistics.median(times) for name, times in seconds.items()}
        print(f"{LONG_BYTES / median['long'] / 1e9:.2f} GB/s each way")
        print(f"{1e6 * median['short'] / SHORT_TRADES:.0f} microseconds a message")
        for name, runs in zip(("overlap", "no overlap"), profiles.values(), strict=True):
            parts = (f"{part} {1e3 * statistics.median(run[part] for run in runs):.0f}" for part in list(runs[0])[:3])
            print(f"With {name}: {1e3 * median[name] / STEPS:.0f} ms a step ({', '.join(parts)})")
        print(f"With overlap it is {speed_ratio(seconds['no overlap'], seconds['overlap'])}")


if __name__ == "__main__":
    main()
