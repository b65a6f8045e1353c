"""What the adaptive step adds to a fixed one, in small and large runs.

python benchmarks/overhead.py [CASE ...]

Both runs go on from the same developed flow, and take as many steps. A turn is long enough
to hold the usual share of checks of the stability limit.

On a Zen 4, the ranges of five turns are -4% to 9% at 128x64x231, 3% to 17% at 96x40, and 51% to 68% at 24x24. Where
accuracy holds the step, every step has an estimate, and control adds 115% at 24x24 (104% to 128%).
"""

import functools
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import sympy as sp
from timing import mhd, turns

import fcpde as fc
from fcpde import Eq, advect, div, dt, ex, grad, lap, y
from fcpde.problems import rayleigh_benard

ROUNDS = 5


def forced_flow(viscosity: float, **options: object) -> fc.Simulation:
    side = fc.Periodic(2 * sp.pi, 24)
    box = fc.Domain(x=side, y=side)
    u = box.vector("u")
    momentum = Eq(dt(u) + advect(u, u), viscosity * lap(u) - grad(box.scalar("p")) + sp.sin(4 * y) * ex)
    sim = fc.Simulation(fc.Problem(box, [momentum, Eq(div(u), 0)]), threads=1, **options)
    sim.set(u, fc.Noise(0.1, band=(1, 4), seed=1))
    return sim


def convection(**options: object) -> fc.Simulation:
    box = fc.Domain(x=fc.Periodic(2, 96), z=fc.Walled(1, 40, stretch=1.2))
    return rayleigh_benard.start(rayleigh_benard.declare(box, 1e6), threads=1, **options)


# How each run starts, the steps in which it develops, and the steps of a turn.
CASES = {
    "24x24": (functools.partial(forced_flow, 1 / 40), 1000, 2000),
    "24x24-accurate": (lambda dt: forced_flow(1 / 40, dt=dt, tolerance=None if dt else 1e-7), 1000, 2000),
    "96x40": (convection, 1000, 1000),
    "128x64x231": (functools.partial(mhd, scheme="imex35"), 25, 20),
}


def compare(name: str) -> None:
    start, settling_steps, steps = CASES[name]
    adaptive = start(dt=None)
    adaptive.run(steps=settling_steps, progress=False)
    # The adaptive step shortens when the flow speeds up, and a fixed one must be safe throughout.
    fixed = start(dt=adaptive.dt / 2)
    with tempfile.TemporaryDirectory() as folder:
        adaptive.save(Path(folder) / "state.h5")
        fixed.load(Path(folder) / "state.h5")
    sims = {"fixed": fixed, "adaptive": adaptive}
    tasks = {kind: functools.partial(sim.run, steps=steps, progress=False) for kind, sim in sims.items()}
    seconds = turns(tasks, ROUNDS)
    added = np.divide(seconds["adaptive"], seconds["fixed"]) - 1
    print(f"{name}: adapting adds {np.median(added):.1%} ({added.min():.1%} to {added.max():.1%})", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for case in sys.argv[1:] or CASES:
        compare(case)
