"""Deferred conditions and equations of fourth order in ducts and cavities, against values that are known."""

import numpy as np
import pytest
import sympy as sp
from boxes_with_corners import error, exactly, on, outward, started, walls_of
from jax_marks import with_jax
from marks import slow_but
from sympy import cos, exp, pi, sin

import fcpde as fc
from fcpde import Eq, curl, div, dn, dt, grad, lap, t, x, y, z
from fcpde.errors import ConvergenceError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def square(n=20, length=1):
    return fc.Domain(x=fc.Walled(length, n), z=fc.Walled(length, n + 1))


def on_all(box, *lefts):
    return {wall: [Eq(left, 0) for left in lefts] for wall in walls_of(box)}


def heated_square(n, condition):
    """The mean temperature, with a condition on the bottom that holds a patch."""
    box = square(n)
    T = box.scalar("T")
    bottom, top = box.walls(z)
    patch = sp.Piecewise((1, (x > 0.3) & (x < 0.6)), (0, True))
    walls = on_all(box, dn(T)) | {bottom: [condition(T, patch)], top: [Eq(T, 0)]}
    return fc.solve(fc.Problem(box, [Eq(lap(T), 0)], walls)).mean(T)


def mean_by_series(biot):
    """T is a_0 (1 - z) plus the sum of a_n cos(k x) sinh(k (1 - z)) / sinh(k). Each cosine tests the bottom."""

    def over_patch(k):
        return 0.6 * np.sinc(0.6 * k / np.pi) - 0.3 * np.sinc(0.3 * k / np.pi)

    k = np.pi * np.arange(1000)
    conduction = np.diag(np.append(1, k[1:] / np.tanh(k[1:]) / 2))
    exchange = biot * (over_patch(k[:, None] + k) + over_patch(k[:, None] - k)) / 2
    return np.linalg.solve(conduction + exchange, biot * over_patch(k))[0] / 2


def test_a_patch_of_robin_condition_heats_a_square():
    found = heated_square(32, lambda T, patch: Eq(dn(T), 5 * patch * (1 - T)))
    assert found == pytest.approx(mean_by_series(5), rel=2e-3)


def test_a_patch_of_fixed_temperature_converges_at_first_order():
    # The flux is infinite at the ends of the patch. Both grids have a point on each.
    coarse, fine = (heated_square(n, lambda T, patch: Eq(patch * (T - 1), (patch - 1) * dn(T))) for n in (21, 81))
    exact = mean_by_series(1e5)
    assert abs(fine - exact) < abs(coarse - exact) / 3
    assert fine == pytest.approx(exact, rel=2e-2)


@pytest.mark.parametrize("has_dt", [False, True])
def test_the_flux_of_an_anisotropic_material(has_dt):
    box = square()
    T = box.scalar("T")
    flux = sp.Matrix([[2, 0, 0.8], [0, 1, 0], [0.8, 0, 1]]) * grad(T)
    exact = {T: sin(x + 2 * z)}
    walls = {wall: [exactly(T if wall.coordinate == x else flux[2], exact)] for wall in walls_of(box)}
    solution = fc.solve(fc.Problem(box, [exactly(int(has_dt) * dt(T) - div(flux), exact)], walls))
    assert error(solution, T, exact[T]) < 5e-9


HEAT = {
    "a nonlinear value": (square, lambda T, wall: T + T**3 if wall.side else T),
    "a second derivative": (square, lambda T, wall: T.diff(wall.coordinate, 2)),
    "a radiating cube": (
        lambda: fc.Domain(x=fc.Walled(1, 16), y=fc.Walled(1, 16), z=fc.Walled(1, 17)),
        lambda T, wall: outward(T, wall) + T**4,
    ),
}


@pytest.mark.parametrize("name", HEAT)
def test_further_conditions_on_a_scalar(name):
    shape, left = HEAT[name]
    box = shape()
    T = box.scalar("T")
    exact = {T: on(box, 1 + cos(x - 4 * t) * (1 + z) * exp(y / 2) / 4)}
    walls = {wall: [exactly(left(T, wall), exact)] for wall in walls_of(box)}
    sim = started(fc.Problem(box, [exactly(dt(T) - lap(T) / 10, exact)], walls), exact, dt=0.002)
    sim.run(steps=3)
    assert error(sim, T, exact[T]) < (1e-6 if "cube" in name else 2e-7 if "value" in name else 5e-10)


TANGENTIAL = {
    "a varying slip length": lambda parts, wall: [part + (2 + x + z) * outward(part, wall) / 5 for part in parts],
    "sums of components": lambda parts, wall: [parts[0] + parts[1], parts[0] - 2 * parts[1]],
}


@pytest.mark.parametrize("name", TANGENTIAL)
def test_conditions_on_a_solenoidal_vector(name):
    box = square()
    u = box.vector("u")
    p = box.scalar("p")
    potential = sp.Matrix([sin(x + 2 * z + t), cos(x - 3 * t) * exp(z), sin(x + z)])
    exact = {u: curl(potential).doit(), p: sp.S.Zero}
    walls = {
        wall: [exactly(left, exact) for left in (u[wall.axis], *TANGENTIAL[name](list(wall.tangential(u)), wall))]
        for wall in walls_of(box)
    }
    equations = [exactly(dt(u) + grad(p) - lap(u) / 5, exact), Eq(div(u), 0)]
    sim = started(fc.Problem(box, equations, walls), exact, dt=0.002)
    sim.run(steps=3)
    assert error(sim, u, exact[u]) < 5e-8


def test_a_condition_without_a_solution_is_an_error_with_its_residual():
    box = square(16)
    T = box.scalar("T")
    walls = on_all(box, dn(T)) | {box.walls(z)[0]: [Eq(T**2 + T + 1, 0)]}
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(T), lap(T))], walls), dt=0.01)
    with pytest.raises(ConvergenceError, match=r"T\*\*2.*residual is still \d"):
        sim.run(steps=1)


def test_a_clamped_plate_under_a_uniform_load():
    box = square(24)
    f = box.scalar("f")
    solution = fc.solve(fc.Problem(box, [Eq(lap(lap(f)), 1)], on_all(box, f, dn(f))))
    # Timoshenko's coefficient, 0.00126, to more digits.
    assert solution.evaluate(fc.At(f, x=0.5, z=0.5)) == pytest.approx(0.001265319, rel=5e-7)


def test_a_hinged_plate_under_a_uniform_load():
    box = square(24)
    f = box.scalar("f")
    solution = fc.solve(fc.Problem(box, [Eq(lap(lap(f)), 1)], on_all(box, f, dn(dn(f)))))
    # Navier's series.
    m, n = np.ix_(*[np.arange(1, 400, 2)] * 2)
    terms = 16 * np.sin(np.pi * m / 2) * np.sin(np.pi * n / 2) / (np.pi**6 * m * n * (m**2 + n**2) ** 2)
    assert solution.evaluate(fc.At(f, x=0.5, z=0.5)) == pytest.approx(terms.sum(), rel=5e-9)


def first_rate(problem, field, shape, step):
    """That of the field's norm, from steps that are short enough for explicit terms."""
    sim = fc.Simulation(problem, dt=step)
    sim.set(field, shape)
    before = sim.mean(field**2)
    sim.run(steps=20)
    return np.log(sim.mean(field**2) / before) / (2 * sim.time)


# The conditions, a shape that meets them, and its Rayleigh quotient.
PLATES = {
    "clamped": (lambda f: (f, dn(f)), (x * (1 - x) * z * (1 - z)) ** 2, 1296),
    "hinged": (lambda f: (f, lap(f)), sin(pi * x) * sin(2 * pi * z), 25 * np.pi**4),
    "guided": (lambda f: (dn(f), dn(lap(f))), cos(pi * x) * cos(pi * z), 4 * np.pi**4),
}


@pytest.mark.parametrize("name", PLATES)
def test_the_rate_at_which_a_plate_relaxes(name):
    lefts, shape, quotient = PLATES[name]
    box = square()
    f = box.scalar("f")
    problem = fc.Problem(box, [Eq(dt(f), -lap(lap(f)))], on_all(box, *lefts(f)))
    assert first_rate(problem, f, shape, 1e-10) == pytest.approx(-quotient, rel=2e-6)


def test_the_growth_rate_of_cahn_hilliard():
    box = square()
    c = box.scalar("c")
    mu = box.scalar("mu")
    problem = fc.Problem(box, [Eq(dt(c), lap(mu)), Eq(mu, c**3 - c - lap(c) / 100)], on_all(box, dn(c), dn(mu)))
    k2 = 2 * np.pi**2
    rate = first_rate(problem, c, 1e-5 * cos(pi * x) * cos(pi * z), 1e-8)
    assert rate == pytest.approx(k2 * (1 - k2 / 100), rel=1e-9)


def stokes(length=1, slope=lambda psi, wall: dn(psi)):
    box = square(length=length)
    psi = box.scalar("psi")
    walls = {wall: [Eq(psi, 0), Eq(slope(psi, wall), 0)] for wall in walls_of(box)}
    return psi, fc.Problem(box, [Eq(dt(lap(psi)), length**2 * lap(lap(psi)))], walls)


@pytest.mark.slow
def test_the_slowest_stokes_mode_of_a_square():
    # It is also the buckling load of a clamped plate, 5.3036 pi^2.
    assert fc.eigenmodes(stokes()[1], count=1).rates[0] == pytest.approx(-52.344691, rel=1e-7)


def test_no_slip_depends_on_neither_units_nor_how_it_is_written():
    def after_two_steps(length, slope):
        psi, problem = stokes(length, slope)
        sim = fc.Simulation(problem, dt=1e-4)
        sim.set(psi, (sin(pi * x / length) * sin(pi * z / length)) ** 2 * (1 + x / length))
        sim.run(steps=2)
        return sim.evaluate(psi)

    plain = after_two_steps(1, lambda psi, wall: dn(psi))
    odd = after_two_steps(1e-5, lambda psi, wall: 1000**wall.axis * psi.diff(wall.coordinate))
    assert abs(plain - odd).max() < 4e-13


@pytest.mark.parametrize("shape", slow_but(["channel", "cavity"], "channel"))
def test_the_modes_with_a_held_mean_and_radiation(shape):
    def rates(loss):
        box = fc.Domain(z=fc.Walled(1, 20)) if shape == "channel" else square(16)
        T = box.scalar("T")
        equations = [Eq(dt(T), lap(T) + box.uniform("G")), Eq(fc.Mean(T), 1)]
        problem = fc.Problem(box, equations, on_all(box, dn(T) + loss(T)))
        return fc.eigenmodes(problem, fc.solve(problem, {T: 1.1}), count=2).rates

    # About T = 1 the two conditions are the same, and the second is not deferred.
    assert rates(lambda T: T**4 - 1) == pytest.approx(rates(lambda T: 4 * (T - 1)), rel=1e-7)


@with_jax
def test_a_gradient_through_two_nonlinear_walls_that_meet():
    emissivity = sp.Symbol("emissivity")
    box = square(16)
    T = box.scalar("T")
    equations = [Eq(dt(T), lap(T))]
    walls = on_all(box, dn(T)) | {box.walls(axis)[0]: [Eq(T + emissivity * T**4, 2 + x)] for axis in (x, z)}

    def simulation(value):
        sim = fc.Simulation(fc.Problem(box, equations, walls, {emissivity: value}), dt=0.002, scheme="imex2")
        sim.set(T, 1)
        return sim

    def final(value):
        sim = simulation(value)
        sim.run(until=0.004)
        return sim.mean(T)

    found = fc.gradient(simulation(0.5), fc.Mean(T), [emissivity], until=0.004)
    assert found[emissivity] == pytest.approx((final(0.5001) - final(0.4999)) / 2e-4, rel=1e-7)
