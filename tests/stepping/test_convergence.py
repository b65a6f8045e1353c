"""Orders in time and in z, on a manufactured 3-D MHD flow between a conducting and a vacuum wall."""

import functools

import numpy as np
import pytest
import sympy as sp
from marks import slow_but

import fcpde as fc
from fcpde import Eq, cross, curl, div, dt, ez, grad, lap, t, x, y, z
from fcpde.schemes import SCHEMES

DIFFUSIVITY = sp.Rational(1, 200)


def residuals(u, a, p, phi):
    B = curl(a) + ez / 4
    j = curl(curl(a))
    return (
        dt(u) - cross(u, curl(u)) - cross(j, B) + grad(p) - DIFFUSIVITY * lap(u),
        dt(a) - cross(u, B) + grad(phi) - DIFFUSIVITY * lap(a),
    )


@functools.cache
def manufactured(frequency, waves):
    """Fields that are not zero on the walls wherever the conditions allow it."""
    sin = sp.sin
    cos = sp.cos
    exp = sp.exp
    u = curl(z**2 * (1 - z) ** 2 * cos(waves * z) * sp.Matrix([sin(y), cos(x), sin(x + y)])) * cos(frequency * t)
    # At wavenumber 1 vacuum needs dz a + a = 0, so the factors of exp(-z) are flat on the top wall.
    toroidal = z * (2 - z) * exp(1 - z)
    poloidal = (1 - (1 - z) ** 3 * (1 + 3 * z + z**2 * sin(waves * z))) * exp(1 - z)
    a = (curl(toroidal * sin(x) * ez) + curl(poloidal * cos(y) * fc.ex)) * sin(frequency * t + 1) / 4
    return u, a, cos(x + z) * cos(frequency * t), z * sin(y) * sin(frequency * t)


def errors_of(scheme, steps, until, points, matching=7, frequency=30, waves=0, discretisation=None):
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 6), y=fc.Periodic(2 * sp.pi, 6), z=fc.Walled(1, points, matching))
    fields = box.vector("u"), box.vector("a"), box.scalar("p"), box.scalar("phi")
    u, a, _, _ = fields
    exact = manufactured(frequency, waves)
    bottom, top = box.walls(z)
    problem = fc.Problem(
        box,
        [*map(Eq, residuals(*fields), forcing(frequency, waves)), Eq(div(u), 0), Eq(div(a), 0)],
        {bottom: [fc.NoSlip(u), fc.Conducting(a)], top: [fc.NoSlip(u), fc.Vacuum(a)]},
    )
    errors = []
    for step in steps:
        sim = fc.Simulation(problem, scheme=scheme, dt=step, discretisation=discretisation)
        sim.set(u, exact[0])
        sim.set(a, exact[1])
        sim.run(until=until)
        assert abs(sim.evaluate(u)[..., [0, -1]]).max() < 3e-14
        errors.append(max(abs(sim.evaluate(field - value)).max() for field, value in zip((u, a), exact, strict=False)))
    return np.array(errors)


@functools.cache
def forcing(frequency, waves):
    return residuals(*manufactured(frequency, waves))


@pytest.mark.filterwarnings("ignore:.*far too long")
@pytest.mark.parametrize("scheme", SCHEMES)
def test_order_in_time(scheme):
    errors = errors_of(scheme, [0.1 / 16, 0.1 / 32, 0.1 / 64], until=0.1, points=71, discretisation="collocation")
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(SCHEMES[scheme].order, abs=0.2)


@pytest.mark.filterwarnings("ignore:.*far too long")
@pytest.mark.parametrize("scheme", slow_but(SCHEMES, "imex3", "rk2"))
def test_order_in_time_by_the_galerkin_method(scheme):
    """Its shortest waves, next to the walls, are stiffer, so the steps are shorter."""
    errors = errors_of(scheme, [0.1 / 48, 0.1 / 96], until=0.1, points=61)
    assert np.log2(errors[0] / errors[1]) > SCHEMES[scheme].order - 0.2


@pytest.mark.filterwarnings("ignore:.*projected")
@pytest.mark.parametrize("matching", [5, 7])
@pytest.mark.parametrize(("discretisation", "step", "lost"), [("collocation", 1e-3, 0), ("galerkin", 5e-4, 1)])
def test_order_in_z(matching, discretisation, step, lost):
    """By the Galerkin method, tangential components are derivatives of the continued functions."""
    sizes = np.array([39, 71, 135])
    errors = [errors_of("rk4", [step], 0.1, points, matching, 1, 8, discretisation)[0] for points in sizes]
    assert -np.polyfit(np.log(sizes - 1), np.log(errors), 1)[0] == pytest.approx(matching - lost, abs=0.6)
