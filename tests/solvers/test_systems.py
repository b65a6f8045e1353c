"""Coupled linear problems without dt, and those with varying coefficients, against closed forms.

The steady problems are within 2.6e-8 on 32 points.
"""

import numpy as np
import pytest
import sympy as sp
from general_equations import forced, largest_error, on_walls
from sympy import I, cos, exp, sin

import fcpde as fc
from fcpde import Eq, Mean, cross, curl, div, dn, ex, ey, ez, grad, lap, x, z
from fcpde.core.krylov import solve_linear
from fcpde.parallel.communicator import Communicator


def layer(n=32, nx=24, length=1):
    return fc.Domain(x=fc.Periodic(2 * sp.pi * length, nx), z=fc.Walled(length, n, stretch=0.5))


WALLS = {
    "Dirichlet": lambda f, dn: f,
    "Neumann": lambda f, dn: dn(f),
    "varying": lambda f, dn: dn(f) + (2 + cos(x)) * f,
}


@pytest.mark.parametrize("kind", WALLS)
@pytest.mark.parametrize("k", [exp(3 * z), 2 + cos(x) * z], ids=["across", "along"])
def test_a_varying_conductivity(k, kind):
    f = (box := layer()).scalar("f")
    exact = {f: sin(x) * exp(z) + cos(sp.pi * z)}
    problem = fc.Problem(box, [forced(div(k * grad(f)), exact)], on_walls(box, exact, lambda dn: WALLS[kind](f, dn)))
    assert largest_error(fc.solve(problem), exact) < 5e-8


def test_a_periodic_box_with_coefficients_along_both_axes():
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 48), z=fc.Periodic(2 * sp.pi, 48))
    f = box.scalar("f")
    exact = {f: sin(x + 2 * z)}
    sim = fc.solve(fc.Problem(box, [forced(div((3 + sin(x) * cos(z)) * grad(f)) + sin(z) * f.diff(x), exact)]))
    assert largest_error(sim, exact) < 1e-11


@pytest.mark.parametrize(("length", "unit"), [(1, 1), (1e-6, 1e6), (1e5, 1e-6)])
def test_two_coupled_fields_in_any_units(length, unit):
    box = layer(length=length)
    u, b, X, Z = box.scalar("u"), box.scalar("b"), x / length, z / length
    exact = {u: sin(X) * exp(Z), b: unit * cos(X + 2 * Z)}
    lefts = length * lap(u) + 30 * (1 + Z) * b.diff(z) / unit, length * lap(b) / unit + (20 + cos(X)) * u.diff(z)
    walls = on_walls(box, exact, lambda dn: u, lambda dn: length * dn(b) + b)
    sim = fc.solve(fc.Problem(box, [forced(left, exact) for left in reversed(lefts)], walls))
    assert largest_error(sim, {u: exact[u], b / unit: exact[b] / unit}) < 5e-8


def test_hartmann_flow_and_a_change_of_parameter():
    Ha, box = sp.Symbol("Ha"), fc.Domain(z=fc.Walled(1, 64, stretch=3.6))
    u, b = box.scalar("u"), box.scalar("b")
    equations = [Eq(lap(u) + Ha * b.diff(z), -1), Eq(lap(b) + Ha * u.diff(z), 0)]
    sim = fc.solve(fc.Problem(box, equations, {wall: [Eq(u, 0), Eq(b, 0)] for wall in box.walls(z)}, {Ha: 1}))
    sim.set(Ha, 2000)
    assert abs(sim.mean(u) * 4000 / 0.999 - 1) < 1e-9


@pytest.mark.parametrize("second", [lambda f, dn: dn(f), lambda f, dn: dn(dn(f))], ids=["clamped", "hinged"])
def test_the_biharmonic_equation(second):
    f = (box := layer()).scalar("f")
    exact = {f: sin(x) * exp(z) * z + z**5}
    walls = on_walls(box, exact, lambda dn: f, lambda dn: second(f, dn))
    assert largest_error(fc.solve(fc.Problem(box, [forced(lap(lap(f)), exact)], walls)), exact) < 5e-8


def test_rotating_stokes_flow_with_a_varying_viscosity():
    box = layer()
    u, p = box.vector("u"), box.scalar("p")
    exact = {
        u: curl(sin(x) * z**2 * (1 - z) ** 2 * ey) + z * (1 - z) * (ex + cos(x) * ey),
        p: cos(x) * z + z - sp.S.Half,
    }
    equations = [forced((1 + z) * lap(u) - 20 * cross(ez, u) - grad(p), exact), Eq(div(u), 0)]
    sim = fc.solve(fc.Problem(box, equations, {wall: [fc.NoSlip(u)] for wall in box.walls(z)}))
    assert largest_error(sim, exact) < 5e-8


def test_a_complex_helmholtz_equation_with_outgoing_waves():
    A = (box := layer()).scalar("A", complex=True)
    exact = {A: exp(I * (x + 3 * z))}
    walls = on_walls(box, exact, lambda dn: dn(A) - 3 * I * A)
    assert largest_error(fc.solve(fc.Problem(box, [forced(lap(A) + (10 + I * z) * A, exact)], walls)), exact) < 5e-8


def test_a_wall_that_radiates():
    T = (box := layer()).scalar("T")
    exact = {T: 2 + exp(-z) * cos(x) / 2 - z}
    bottom, top = box.walls(z)
    walls = {bottom: [Eq(T, exact[T])], top: on_walls(box, exact, lambda dn: dn(T) + T**4)[top]}
    assert largest_error(fc.solve(fc.Problem(box, [Eq(lap(T), 0)], walls)), exact) < 5e-8


def test_a_mean_in_its_own_equation():
    box = fc.Domain(z=fc.Walled(1, 24))
    f = box.scalar("f")
    sim = fc.solve(fc.Problem(box, [Eq(lap(f), 12 * Mean(f) - 2)], {wall: [Eq(f, 0)] for wall in box.walls(z)}))
    assert abs(sim.evaluate(f) - box.grid(z) * (1 - box.grid(z)) / 2).max() < 1e-10


@pytest.mark.parametrize(
    ("left", "wall", "message"),
    [
        (lambda f: div(z * grad(f)) - 1, lambda f: f, "not finite"),
        (lambda f: f.diff(z) + f - 1, lambda f: f, "just one of those two walls"),
        (lambda f: div(exp(z) * grad(f)) - 1, dn, "not solvable"),
        (lambda f: div((2 + cos(x)) * grad(f)) - 1, dn, "not solvable|stalls"),
        (lambda f: lap(f) + 1, lambda f: f**2 + 1, "Newton's method finds no|do not determine"),
    ],
)
def test_what_has_no_solution_is_refused(left, wall, message):
    f = (box := layer(20, 16)).scalar("f")
    with pytest.raises(fc.ProblemError, match=message):
        fc.solve(fc.Problem(box, [Eq(left(f), 0)], {each: [Eq(wall(f), 0)] for each in box.walls(z)}))


def test_gmres_measures_a_residual_that_misses_its_tolerance():
    """An operator in single precision, of whose round-off Arnoldi's estimate knows nothing."""
    matrix = np.diag(np.geomspace(1e-3, 1, 30)).astype("float32")
    right = np.linspace(1, 2, 30)

    def apply(vector):
        return (matrix @ vector.astype("float32")).astype(float)

    x, residual = solve_linear(apply, right, 1e-13, Communicator(), most=25)
    assert residual == pytest.approx(np.linalg.norm(right - apply(x)) / np.linalg.norm(right), rel=1e-12)


def test_a_resonance_is_refused():
    box = fc.Domain(z=fc.Walled(1, 48))
    f, g = box.scalar("f"), box.scalar("g")
    equations = [Eq(lap(f), np.pi**2 * g + 1), Eq(lap(g), np.pi**2 * f)]
    with pytest.raises(fc.ProblemError, match="no single solution"):
        fc.solve(fc.Problem(box, equations, {wall: [Eq(f, 0), Eq(g, 0)] for wall in box.walls(z)}))
