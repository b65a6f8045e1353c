"""Coefficients such as 1 / r, which are infinite on a wall where the solution is regular."""

import numpy as np
import pytest
import sympy as sp
from jax_marks import BACKENDS
from scipy.special import jn_zeros

import fcpde as fc
from fcpde import Eq, div, dn, dt, grad, lap, t, x, z


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("radius", "centre", "side"), [(8e-6, 0, 0), (2, 1000, 1)])
def test_a_sphere_under_a_constant_flux(radius, centre, side, backend):
    """With the slope 1 / R on the surface, c tends to 3 D t / R**2 + r**2 / (2 R**2) - 3 / 10."""
    box = fc.Domain(x=fc.Walled(radius, 32, origin=centre - side * radius))
    c = box.scalar("c")
    r = x - centre
    walls = {box.walls(x)[side]: [Eq(dn(c), 0)], box.walls(x)[1 - side]: [Eq(dn(c), 1 / radius)]}
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(c), radius**2 * div(r**2 * grad(c)) / r**2)], walls), backend=backend)
    sim.run(until=1, steps=200)
    assert sim.time == 1
    assert abs(sim.evaluate(c - (2.7 + (r / radius) ** 2 / 2))).max() < 5e-9


@pytest.mark.parametrize("m", [0, 1, 2])
def test_a_disc_decays_at_the_zeros_of_bessel_functions(m):
    box = fc.Domain(x=fc.Walled(1, 20))
    f = box.scalar("f")
    axis, rim = box.walls(x)
    equation = Eq(dt(f), div(x * grad(f)) / x - m**2 * f / x**2)
    problem = fc.Problem(box, [equation], {axis: [Eq(f if m else dn(f), 0)], rim: [Eq(f, 0)]})
    assert fc.eigenmodes(problem, count=1).rates[0] == pytest.approx(-(jn_zeros(m, 1)[0] ** 2), abs=5e-10)


@pytest.mark.parametrize("pi", [sp.pi, np.pi])
def test_both_poles_of_a_sphere(pi):
    """The Legendre polynomials of cos(x) decay at the rates n (n + 1)."""
    box = fc.Domain(x=fc.Walled(pi, 32))
    f = box.scalar("f")
    equation = Eq(dt(f), div(sp.sin(x) * grad(f)) / sp.sin(x))
    problem = fc.Problem(box, [equation], {wall: [Eq(dn(f), 0)] for wall in box.walls(x)})
    assert fc.eigenmodes(problem, count=3).rates == pytest.approx(np.array([0, -2, -6]), abs=1e-9)


@pytest.mark.parametrize(
    ("operator", "m"),
    [
        (lambda f: div((1 + z**2) * z * grad(f)) / z, 0),
        (lambda f: f.diff(x, 2) + ((z * f).diff(z) / z).diff(z), 1),
    ],
    ids=["varying diffusivity", "swirl"],
)
def test_a_pipe_takes_long_steps(operator, m):
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 8), z=fc.Walled(1, 24))
    f = box.scalar("f")
    exact = sp.exp(-(z**2)) * z**m * sp.cos(x - t)
    axis, wall = box.walls(z)
    equation = Eq(dt(f) - operator(f), sp.expand(dt(exact) - operator(exact)))
    sim = fc.Simulation(fc.Problem(box, [equation], {axis: [Eq(f if m else dn(f), 0)], wall: [Eq(f, exact)]}))
    sim.set(f, exact)
    sim.run(until=1, steps=100)
    assert sim.time == 1
    assert abs(sim.evaluate(f - exact)).max() < 5e-5


@pytest.mark.parametrize("axes", [{}, {"z": fc.Walled(1, 20)}], ids=["line", "cavity"])
def test_without_dt(axes):
    def operator(f):
        return x * lap(f) + 2 * f.diff(x)

    box = fc.Domain(x=fc.Walled(1, 20), **axes)
    f = box.scalar("f")
    exact = sp.cos(3 * x) * (sp.exp(z) if axes else 1)
    walls = {wall: [Eq(f, exact)] for coordinate in box.axes for wall in box.walls(coordinate)}
    walls[box.walls(x)[0]] = [Eq(dn(f), 0)]
    state = fc.solve(fc.Problem(box, [Eq(operator(f), operator(exact))], walls))
    assert abs(state.evaluate(f - exact)).max() < 5e-8


@pytest.mark.parametrize(
    ("term", "condition"),
    [(lambda f: f.diff(x) / x, lambda f: f), (lambda f: -f / x**2, dn), (lambda f: f.diff(x) / x**2, dn)],
)
def test_a_term_that_the_conditions_leave_infinite_is_refused(term, condition):
    box = fc.Domain(x=fc.Walled(1, 20))
    f = box.scalar("f")
    problem = fc.Problem(box, [Eq(dt(f), lap(f) + term(f))], {wall: [Eq(condition(f), 0)] for wall in box.walls(x)})
    with pytest.raises(fc.ProblemError, match="not finite on the bottom wall"):
        fc.Simulation(problem)
