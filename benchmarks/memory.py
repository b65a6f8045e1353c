"""Peak memory of a whole rk2 MHD process, its growth over many steps, and how it and the time scale with the grid.

    python benchmarks/memory.py walls
    python benchmarks/memory.py growth
    python benchmarks/memory.py scaling
    mpiexec -n 2 python benchmarks/memory.py fields

It needs Linux.

A point at 256x128x487 takes 1.17 times the time of one at 128x64x231, and 0.67 times the memory.
"""

import argparse
import functools
import math
import sys
from pathlib import Path

from timing import GRID, medians, mhd, output_of, yardstick

LARGE = 256, 128, 487


def megabytes(name: str) -> float:
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(name))
    return int(line.split()[1]) * 1024 / 1e6


def walls() -> None:
    for kind in "conducting", "vacuum":
        print(f"{kind}: peak {peak(GRID, kind, steps=27):.0f} MB", flush=True)


def growth() -> None:
    sim = mhd()
    for steps in 50, 450, 500:
        sim.run(steps=steps, progress=False)
        print(f"step {sim.steps}: {megabytes('VmRSS'):.0f} MB resident, peak {megabytes('VmHWM'):.0f} MB", flush=True)


def fields() -> None:
    """What a running simulation holds, beyond the interpreter and the libraries."""
    mhd(grid=(8, 8, 39)).run(steps=1, progress=False)
    before, sim = megabytes("VmRSS"), mhd()
    sim.run(steps=2, progress=False)
    print(f"rank {sim.rank}: {megabytes('VmRSS') - before:.0f} MB for the grid, peak {megabytes('VmHWM'):.0f} MB")


def peak(grid: tuple[int, int, int], kind: str = "conducting", steps: int = 2) -> float:
    run = f"memory.mhd({kind!r}, {grid}).run(steps={steps}, progress=False)"
    script = f"import memory; {run}; print(memory.megabytes('VmHWM'))"
    return float(output_of([sys.executable, "-c", script], cwd=Path(__file__).parent))


def scaling() -> None:
    peaks = {grid: peak(grid) for grid in (GRID, LARGE)}
    # Turns of like length see the machine's changes of speed alike.
    steps = {GRID: 16, LARGE: 2}
    tasks = {str(grid): functools.partial(mhd(grid=grid).run, steps=steps[grid], progress=False) for grid in peaks}
    seconds = medians({"Y": yardstick(), **tasks}, rounds=11)
    step = {grid: seconds[str(grid)] / steps[grid] for grid in peaks}
    for grid, size in peaks.items():
        print(f"{grid}: {step[grid] / seconds['Y']:.1f} Y a step, peak {size:.0f} MB")
    points = math.prod(LARGE) / math.prod(GRID)
    print(f"A point of the larger grid takes {step[LARGE] / step[GRID] / points:.2f} times the time")
    print(f"and {peaks[LARGE] / peaks[GRID] / points:.2f} times the memory.")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (walls, growth, fields, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    studies[parser.parse_args().study]()
