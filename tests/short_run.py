"""A small run with a checkpoint, an output file and an average under way. `python short_run.py DT` makes the files.

The files in fixtures/ were made so, and the declaration must stay as it is.
"""

import sys

import sympy as sp

import fcpde as fc
from fcpde import Eq, Every, dt, lap, t, x, z

box = fc.Domain(x=fc.Periodic(2 * sp.pi, 4), z=fc.Walled(1, 24, 5))
f, kappa = box.scalar("f"), sp.Symbol("kappa")
QUANTITIES = {"probe": fc.At(f, x=0, z=0.5), "average": fc.TimeAverage(fc.Mean(f, over=x), since=0.1)}


def start(step, strength=1, quantities=QUANTITIES, method=None, **flags):
    heating = strength * (1 + sp.sin(3 * t)) * (1 + sp.cos(x) / 2) * sp.sin(sp.pi * z)
    equation = Eq(dt(f), kappa * lap(f) - (f - 0.5) ** 3 * z * (1 - z) + heating)
    walls = {wall: [Eq(f, 0)] for wall in box.walls(z)}
    sim = fc.Simulation(fc.Problem(box, [equation], walls, {kappa: 0.1}), dt=step, **method or {})
    sim.write("out.h5", quantities, Every(time=0.1))
    sim.checkpoint("state.h5", **flags)
    return sim


def run(sim, until):
    sim.run(until=0.15)
    sim.set(kappa, 0.2)
    sim.run(until=until)


if __name__ == "__main__":
    run(start(None if sys.argv[1] == "None" else float(sys.argv[1])), until=0.35)
