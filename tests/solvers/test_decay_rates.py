"""Three decay rates in closed form, at horizontal wavenumber 1."""

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import brentq

import fcpde as fc
from fcpde import Eq, curl, div, dot, dt, ey, grad, lap, x, z

STOKES = brentq(lambda m: m * np.tan(m / 2) + np.tanh(1 / 2), 4, 2 * np.pi)
VACUUM = brentq(lambda m: m * np.tan(m / 2) - 1, 0.1, 3)
s = z - sp.S.Half
MODES = {
    "Stokes": (
        fc.NoSlip,
        curl((sp.cos(STOKES * s) / np.cos(STOKES / 2) - sp.cosh(s) / np.cosh(0.5)) * sp.sin(x) * ey),
        38.610809410,
    ),
    "vacuum, with b_z": (fc.Vacuum, sp.cos(VACUUM * s) * sp.sin(x) * ey, 2.707052976),
    "vacuum, with j_z": (fc.Vacuum, curl(sp.sin(sp.pi * z) * sp.sin(x) * ey), 1 + np.pi**2),
}


@pytest.mark.filterwarnings("ignore:.*projected")
@pytest.mark.parametrize(
    ("discretisation", "scheme", "step"),
    [("galerkin", "imex3", 1e-4), ("collocation", "imex3", 1e-4), ("collocation", "rk4", 1e-5)],
)
@pytest.mark.parametrize("name", MODES)
def test_decay_rate(name, discretisation, scheme, step):
    walls, mode, rate = MODES[name]
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 4), z=fc.Walled(1, 103))
    v, q = box.vector("v"), box.scalar("q")
    problem = fc.Problem(box, [Eq(dt(v), lap(v) - grad(q)), Eq(div(v), 0)], {wall: [walls(v)] for wall in box.walls(z)})
    sim = fc.Simulation(problem, scheme=scheme, dt=step, discretisation=discretisation)
    sim.set(v, mode)
    measured = curl(v) if walls is fc.Vacuum else v
    sizes = []
    for until in 0.02, 0.04:
        sim.run(until=until)
        sizes.append(sim.mean(dot(measured, measured)))
    assert np.log(sizes[0] / sizes[1]) / 0.04 == pytest.approx(rate, rel=5e-9)
