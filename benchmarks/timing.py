"""What the benchmarks share: the yardstick, the MHD problem, and interleaved timing."""

import os
import statistics
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import sympy as sp

import fcpde as fc
from fcpde.problems import hartmann

GRID = 128, 64, 231
# For the codes that fcpde is compared with. fcpde itself is given `threads=1`.
ONE_THREAD = {"OMP_NUM_THREADS": "1"}


def yardstick() -> Callable[[], object]:
    """Y is the median time of this call."""
    # Imported here, since a run does not need it and the memory studies should not count it.
    import scipy.fft

    values = np.random.default_rng(0).random((128, 64, 256))
    return lambda: scipy.fft.rfftn(values, workers=1)


def mhd(walls: str = "conducting", grid: tuple[int, int, int] = GRID, **options: object) -> fc.Simulation:
    """By SPECTER's method, unless the options name another."""
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, grid[0]), y=fc.Periodic(sp.pi, grid[1]), z=fc.Walled(1, grid[2]))
    problem = hartmann.declare(box, walls, Ha=2.5, diffusivity=2.5e-4)
    sim = fc.Simulation(problem, **{"scheme": "rk2", "dt": 2**-12, "threads": 1} | hartmann.PAPER_METHOD | options)
    u, a = box.vector("u"), box.vector("a")
    sim.set(u, fc.Noise(0.1, band=(0, 12)))
    sim.set(a, fc.Noise(0.01, band=(0, 12), of=fc.curl(a)))
    return sim


def output_of(command: list[str], cwd: Path | None = None, **variables: str) -> str:
    environment = os.environ | variables
    # Bytecode is one of the caches, as in any installed package.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    result = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    if result.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{result.stdout}{result.stderr}")
    return result.stdout


def turns(tasks: dict[str, Callable[[], object]], rounds: int) -> dict[str, list[float]]:
    """Seconds for each task in each round, after one to warm up. Taking turns evens out changes in the machine."""
    times: dict[str, list[float]] = {name: [] for name in tasks}
    for _ in range(rounds + 1):
        for name, task in tasks.items():
            start = time.perf_counter()
            task()
            times[name].append(time.perf_counter() - start)
    return {name: values[1:] for name, values in times.items()}


def seconds_of(task: Callable[..., object], **arguments: object) -> float:
    start = time.perf_counter()
    task(**arguments)
    return time.perf_counter() - start


def reported_turns(tasks: dict[str, Callable[[], float]], rounds: int) -> dict[str, np.ndarray]:
    """As `turns`, for tasks that return the time that counts."""
    times = np.array([[task() for task in tasks.values()] for _ in range(rounds + 1)])
    return dict(zip(tasks, times[1:].T, strict=True))


def spread(values: np.ndarray) -> str:
    return f"{np.median(values):.2f} ({np.min(values):.2f} to {np.max(values):.2f} in {len(values)} turns)"


def medians(tasks: dict[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    return {name: statistics.median(values) for name, values in turns(tasks, rounds).items()}


def speed_ratio(theirs: list[float], ours: list[float]) -> str:
    """The median over the rounds of their time over ours, and its range, all rounded down."""
    ratios = np.divide(theirs, ours)
    scale = 10 if np.median(ratios) >= 2 else 100
    median, low, high = np.floor(scale * np.array([np.median(ratios), ratios.min(), ratios.max()])) / scale
    return f"{median} times as fast ({low} to {high} in {len(ratios)} turns)"
