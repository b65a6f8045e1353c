"""Time a stage of duct flow at 128x64x64 on one core against the yardstick Y, and again at 8 times the points.

python benchmarks/duct_stage.py

A point at 256x128x128 takes 1.24 times the time (1.12 to 1.34) of one at 128x64x64, and 0.56 times the memory.
"""

import functools
import sys
import warnings
from pathlib import Path

import numpy as np
import sympy as sp
from timing import output_of, spread, turns, yardstick

import fcpde as fc
from fcpde import Eq, cross, curl, div, dt, ex, grad, lap, y, z

STAGES, ROUNDS = 4, 11
# Steps in a turn, by the points across the duct. Turns of like length see the machine's changes of speed alike.
STEPS = {64: 10, 128: 1}


def duct(n: int) -> fc.Simulation:
    """The step falls with the spacing, and the noise fills half of the wavenumbers along the duct."""
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 2 * n), y=fc.Walled(2, n, stretch=1.5), z=fc.Walled(2, n, stretch=1.5))
    u, p = box.vector("u"), box.scalar("p")
    equations = [Eq(dt(u), cross(u, curl(u)) - grad(p) + lap(u) / 180 + ex), Eq(div(u), 0)]
    walls = {wall: [fc.NoSlip(u)] for wall in (*box.walls(y), *box.walls(z))}
    sim = fc.Simulation(fc.Problem(box, equations, walls), dt=0.064 / n, threads=1, dealias="filter")
    sim.set(u, fc.Noise(0.5, band=(0, n / 2)))
    return sim


def peak_megabytes(n: int) -> float:
    script = f"import duct_stage, memory; duct_stage.duct({n}).run(steps=2); print(memory.megabytes('VmHWM'))"
    return float(output_of([sys.executable, "-c", script], cwd=Path(__file__).parent))


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*under-resolved")
    small, large = map(peak_megabytes, STEPS)
    runs = {str(n): functools.partial(duct(n).run, steps=steps, progress=False) for n, steps in STEPS.items()}
    seconds = turns({"Y": yardstick(), **runs}, ROUNDS)
    stage, larger = (np.array(seconds[str(n)]) / (steps * STAGES) for n, steps in STEPS.items())
    print(f"Y = {1e3 * np.median(seconds['Y']):.1f} ms")
    print(f"a stage of imex3 at 128x64x64, in Y: {spread(stage / seconds['Y'])}; peak {small:.0f} MB")
    print(f"a point at 256x128x128, in times the time: {spread(larger / stage / 8)}")
    print(f"and {large / small / 8:.2f} times the memory; peak {large:.0f} MB")
