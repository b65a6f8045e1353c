"""Find the cell Peclet number from which a discretisation has a growing mode, for flow through the walls.

python benchmarks/cell_peclet.py

The equation is dt f + df/dz = nu lap f, with the value given where the flow enters. The cell Peclet number is the
spacing over nu. A run from a rough start counts as unstable if it has grown after 10 crossings of the box.
"""

import warnings

import numpy as np
import sympy as sp

import fcpde as fc
from fcpde import Eq, dt, lap, z

POINTS, NUMBERS = 55, [2 ** (level / 2) for level in range(21)]


def first_unstable(matching: int, outflow: str, discretisation: str) -> float:
    box = fc.Domain(z=fc.Walled(1, POINTS, matching))
    f, nu, (bottom, top), spacing = box.scalar("f"), sp.Symbol("nu"), box.walls(z), 1 / (POINTS - 1)
    walls = {bottom: [Eq(f, 0)], top: [Eq(f if outflow == "value" else fc.dn(f), 0)]}
    problem = fc.Problem(box, [Eq(dt(f), -f.diff(z) + nu * lap(f))], walls, {nu: 1})
    for number in NUMBERS:
        sim = fc.Simulation(problem, dt=spacing / 10, discretisation=discretisation)
        sim.set(nu, spacing / number)
        sim.set(f, np.random.default_rng(0).uniform(-1, 1, POINTS))
        try:
            sim.run(until=10)
        except fc.BlowUpError:
            return number
        if sim.mean(f**2) > 1:
            return number
    return np.inf


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for discretisation in "collocation", "galerkin":
        for matching in 5, 7, 10:
            found = {kind: first_unstable(matching, kind, discretisation) for kind in ("value", "slope")}
            print(
                f"{discretisation}, d = {matching}:",
                ", ".join(f"{n:.3g} with a {kind} at the outlet" for kind, n in found.items()),
            )
