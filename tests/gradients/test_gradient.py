"""Gradients against closed forms, and against differences of runs on the compiled back end, which shares no step."""

from typing import NamedTuple

import boxes_with_corners as corners
import h5py
import numpy as np
import pytest
import sympy as sp
from jax_marks import counting_programs, needs_jax
from sympy import cos, exp, pi, sin

import fcpde as fc
from fcpde import Eq, Mean, advect, cross, curl, div, dn, dot, dt, ex, ey, ez, grad, lap, t, x, y, z
from fcpde.language.expressions import components

pytestmark = [*needs_jax, pytest.mark.filterwarnings("ignore:.*(projected|under-resolved|far too long)")]
nu, eta, kappa, U, q, b0, omega, Bi = sp.symbols("nu eta kappa U q b0 omega Bi")
AGREEMENT = 1e-7


class Case(NamedTuple):
    """`changes` has a direction for each field, which need not meet its constraint or its wall conditions."""

    problem: fc.Problem
    start: dict
    quantities: list
    changes: dict
    options: dict
    until: float = 0.1


CASES = {}


def case(function):
    CASES[function.__name__] = function
    return function


def started(case, **options):
    sim = fc.Simulation(case.problem, **{"scheme": "imex2", "dt": 0.02} | case.options | options)
    for field, value in case.start.items():
        sim.set(field, value)
    return sim


def mhd(box, field=0 * ez):
    u, a, p, phi = box.vector("u"), box.vector("a"), box.scalar("p"), box.scalar("phi")
    B = curl(a) + field
    momentum = Eq(dt(u), cross(u, curl(u)) + cross(curl(curl(a)), B) - grad(p) + nu * lap(u))
    return u, a, p, [momentum, Eq(div(u), 0), Eq(dt(a), cross(u, B) - grad(phi) + eta * lap(a)), Eq(div(a), 0)]


@case
def mhd_channel():
    box = fc.Domain(x=fc.Periodic(2 * pi, 6), y=fc.Periodic(pi, 4), z=fc.Walled(1, 20, stretch=1))
    u, a, p, equations = mhd(box, b0 * ez)
    bottom, top = box.walls(z)
    walls = {bottom: [fc.NoSlip(u), fc.Conducting(a)], top: [Eq(u, U * cos(omega * t) * ex), fc.Vacuum(a)]}
    problem = fc.Problem(box, equations, walls, {nu: 0.05, eta: 0.03, b0: 0.7, U: 0.4, omega: 3})
    quantities = [Mean(dot(u, u) + dot(curl(a), curl(a))), fc.At(p, x=1, y=0.3, z=0.4)]
    changes = {u: sin(x + 2 * y) * z * (ez + ex), a: cos(x) * sin(3 * z) * ey}
    return Case(problem, {u: fc.Noise(0.1, seed=1), a: fc.Noise(0.01, seed=2)}, quantities, changes, {})


@case
def mhd_periodic_box():
    box = fc.Domain(x=fc.Periodic(2 * pi, 6), y=fc.Periodic(2 * pi, 8), z=fc.Periodic(2 * pi, 5))
    u, a, _, equations = mhd(box, b0 * ez)
    problem = fc.Problem(box, equations, parameters={nu: 0.05, eta: 0.03, b0: 0})
    quantity = sp.log(Mean(dot(curl(a), curl(a))) / Mean(dot(u, u)))
    changes = {u: sin(x + y) * ex + cos(z) * ey, a[2]: cos(x - y)}
    return Case(problem, {u: fc.Noise(1, seed=1), a: fc.Noise(0.3, seed=2)}, [quantity], changes, {"scheme": "rk2"})


@case
def mhd_cavity():
    box = corners.square(14)
    u, a, p, equations = mhd(box, b0 * ex)
    walls = {wall: [fc.NoSlip(u), fc.Conducting(a)] for wall in corners.walls_of(box)}
    problem = fc.Problem(box, equations, walls, {nu: 0.05, eta: 0.03, b0: 0.7})
    quantities = [Mean(dot(u, u) + dot(curl(a), curl(a))), fc.At(p, x=0.3, y=0.4)]
    changes = {u: sin(3 * x + y) * ex, a: x * y * ez}
    return Case(problem, {u: fc.Noise(0.1, seed=1), a: fc.Noise(0.01, seed=2)}, quantities, changes, {})


@case
def heated_cavity_with_a_lid():
    box = fc.Domain(x=fc.Walled(1, 14), z=fc.Walled(1, 15))
    u, p, T = box.vector("u"), box.scalar("p"), box.scalar("T")
    (left, right), (bottom, top) = box.walls(x), box.walls(z)
    equations = [
        Eq(dt(u) + advect(u, u), nu * lap(u) - grad(p) + T * ez),
        Eq(div(u), 0),
        Eq(dt(T) + advect(u, T), kappa * lap(T)),
    ]
    walls = {
        left: [fc.NoSlip(u), Eq(kappa * dn(T), q)],
        right: [fc.NoSlip(u), Eq(dn(T) + Bi * T, 0)],
        bottom: [fc.FreeSlip(u), Eq(T, 0)],
        top: [Eq(u, U * sin(pi * x) ** 2 * ex), Eq(dn(T), 0)],
    }
    problem = fc.Problem(box, equations, walls, {nu: 0.05, kappa: 0.1, q: 0.3, Bi: 2, U: 1})
    quantities = [fc.WallFlux(-kappa * grad(T), right), Mean(u[2] * T)]
    return Case(problem, {T: x * z, u: 0 * ex}, quantities, {T: cos(2 * x) * z**2, u: x * z * ez}, {})


@case
def collocation():
    box = fc.Domain(x=fc.Periodic(2 * pi, 6), z=fc.Walled(1, 31))
    u, p = box.vector("u"), box.scalar("p")
    bottom, top = box.walls(z)
    equations = [Eq(dt(u) + advect(u, u), nu * lap(u) - grad(p)), Eq(div(u), 0)]
    problem = fc.Problem(box, equations, {bottom: [fc.NoSlip(u)], top: [Eq(u, U * t * ex)]}, {nu: 0.2, U: 1})
    start = {u: curl(sin(pi * z) ** 2 * cos(x) * ey) / 3}
    return Case(problem, start, [Mean(dot(u, u))], {}, {"discretisation": "collocation"})


@case
def radiation_and_a_varying_conductivity():
    box = fc.Domain(x=fc.Periodic(2 * pi, 6), z=fc.Walled(1, 20))
    T = box.scalar("T")
    bottom, top = box.walls(z)
    source = (
        sp.Piecewise((q, z < U), (0, True))
        + sp.erf(T)
        + sp.Piecewise((sp.sqrt(T), x < 9), (sp.log(-T), True))
        + sp.Max(T, 9)
    )
    equation = Eq(dt(T), div(kappa * (1 + b0 * z * (1 - z)) * grad(T)) + source)
    walls = {bottom: [Eq(T, 1)], top: [Eq(dn(T) + Bi * T**4, 0)]}
    problem = fc.Problem(box, [equation], walls, {kappa: 0.3, b0: 2, Bi: 0.5, q: 2, U: 0.43})
    return Case(problem, {T: 1 + z * cos(x) / 3}, [Mean(T**2)], {T: z * sin(x + z)}, {})


@case
def held_flux_and_implicit_rotation():
    box = fc.Domain(x=fc.Periodic(2 * pi, 6), z=fc.Walled(1, 16))
    u, p, G = box.vector("u"), box.scalar("p"), box.uniform("G")
    momentum = Eq(dt(u) + advect(u, u) + omega * cross(ez, u), nu * lap(u) - grad(p) + G * ex)
    walls = {wall: [fc.NoSlip(u)] for wall in box.walls(z)}
    problem = fc.Problem(box, [momentum, Eq(div(u), 0), Eq(Mean(u[0]), U)], walls, {nu: 0.1, omega: 4, U: 1})
    start = {u: fc.Noise(0.1, seed=1)}
    return Case(problem, start, [Mean(dot(u, u))], {u: z * cos(x) * ez + z * ex}, {"implicit": [u]})


@case
def iterated_potential_and_an_operator_under_dt():
    box = fc.Domain(x=fc.Periodic(2 * pi, 6), z=fc.Walled(1, 16))
    f, phi = box.scalar("f"), box.scalar("phi")
    equations = [Eq(dt(f - b0 * lap(f)), nu * lap(f) + f * phi), Eq(div((2 + q * cos(x)) * grad(phi)), f)]
    walls = {wall: [Eq(f, 0), Eq(phi, U * wall.position)] for wall in box.walls(z)}
    problem = fc.Problem(box, equations, walls, {nu: 0.1, q: 0.5, U: 2, b0: 0.01})
    start = {f: sin(pi * z) * (1 + cos(x))}
    return Case(problem, start, [Mean(phi * f)], {f: sin(2 * pi * z) * cos(x)}, {"scheme": "euler"})


@case
def thin_walls():
    box = corners.square(14)
    f = box.scalar("f")
    along = {x: y, y: x}
    walls = {wall: [Eq(dn(f) + f, Bi * f.diff(along[wall.coordinate], 2))] for wall in corners.walls_of(box)}
    problem = fc.Problem(box, [Eq(dt(f), kappa * lap(f) - f**2)], walls, {kappa: 0.3, Bi: 0.2})
    return Case(problem, {f: cos(x + 2 * y)}, [Mean(f**2)], {f: x * y}, {})


@case
def complex_field_with_a_random_forcing():
    box = fc.Domain(x=fc.Periodic(2 * pi, 16))
    A, force = box.scalar("A", complex=True), box.random_forcing("F", power=0.1, band=(1, 3), vector=False)
    equation = Eq(dt(A), (nu + sp.I * eta) * lap(A) - sp.Abs(A) ** 2 * A + q * force)
    problem = fc.Problem(box, [equation], parameters={nu: 0.3, eta: 0.5, q: 1})
    changes = {A: (1 + 2 * sp.I) * exp(sp.I * x)}
    return Case(problem, {A: exp(sp.I * x) + cos(2 * x)}, [Mean(sp.Abs(A) ** 2)], changes, {})


def mean_product(domain, gradient, change):
    """Of an array and an expression, by fcpde's own mean."""
    box = fc.Domain(**{str(name): axis for name, axis in domain.axes.items()})
    g, f = box.scalar("g"), box.scalar("f")
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(g), 0), Eq(dt(f), 0)]), backend="numpy")
    total = 0.0
    for own, part in zip(gradient.reshape(-1, *sim.evaluate(g).shape), components(change), strict=True):
        for take in np.real, np.imag:
            sim.set(g, take(own))
            sim.set(f, take(sim.evaluate(part)))
            total += sim.mean(g * f)
    return total


def slope(function, step):
    """By a central difference of order 4."""
    near, far = (function(size) - function(-size) for size in (step, 2 * step))
    return (8 * near - far) / (12 * step)


def final_value(sim, case):
    sim.run(until=case.until)
    return sum(sim.evaluate(own if isinstance(own, fc.At | fc.WallFlux) else Mean(own)) for own in case.quantities)


@pytest.mark.parametrize("name", CASES)
def test_a_gradient_is_that_of_differences(name):
    case = CASES[name]()
    parameters = case.problem.parameters
    found = fc.gradient(started(case), case.quantities, [*parameters, *case.changes], until=case.until)
    assert found.value == pytest.approx(final_value(started(case), case), rel=1e-11)

    def after(change, variable, value):
        sim = started(case)
        change(sim, variable, value)
        return final_value(sim, case)

    errors = {}
    for symbol, value in parameters.items():
        step = 3e-3 * (value or 1)
        wanted = slope(lambda h: after(fc.Simulation.set, symbol, value + h), step)  # noqa: B023
        errors[symbol] = abs(found[symbol] / wanted - 1)
    for field, change in case.changes.items():
        wanted = slope(lambda h: after(fc.Simulation.add, field, h * change), 1e-3)  # noqa: B023
        errors[field] = abs(mean_product(case.problem.domain, found[field], change) / wanted - 1)
    assert max(errors.values()) < AGREEMENT, errors


def decay(rate=nu, points=16, parameters=None, **options):
    """T = exp(-rate t) sin x, in a ring."""
    box = fc.Domain(x=fc.Periodic(2 * pi, points))
    T = box.scalar("T")
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(T), rate * lap(T))], parameters=parameters or {nu: 0.7}), **options)
    sim.set(T, sin(x))
    return sim, T


def test_a_time_average_has_its_closed_form_and_the_value_that_is_written(tmp_path):
    sim, T = decay(dt=0.004)
    sim.run(until=0.1)
    average = fc.TimeAverage(Mean(T**2), since=0.25)
    found = fc.gradient(sim, average, [nu, T], until=1)
    exact = sp.integrate(exp(-1.4 * 0.1 - 2 * nu * (t - 0.1)) / 2, (t, 0.25, 1), conds="none") / 0.75
    assert found[nu] == pytest.approx(float(exact.diff(nu).subs(nu, 0.7)), rel=1e-5)
    assert found[T] == pytest.approx(4 * found.value * np.exp(0.07) * sim.evaluate(sin(x)), abs=1e-9)
    sparse = fc.TimeAverage(Mean(T**2), since=0.25, every=fc.Every(time=0.3))
    for quantity in average, sparse:
        value = fc.gradient(sim, quantity, nu, until=1).value
        twin, _ = decay(dt=0.004)
        twin.run(until=0.1)
        twin.write(tmp_path / "mean.h5", {"mean": quantity}, fc.Every(time=1), overwrite=True)
        twin.run(until=1)
        with h5py.File(tmp_path / "mean.h5") as file:
            assert value == pytest.approx(file["mean"][-1], rel=1e-12)


def test_an_adaptive_run_is_differentiated_along_its_accepted_steps():
    """Its frame moves, and the implicit part of its diffusivity is measured anew on the way."""
    box = fc.Domain(x=fc.Periodic(2 * pi, 16))
    f = box.scalar("f")
    problem = fc.Problem(
        box, [Eq(dt(f) + (U + f) * f.diff(x), div(nu * exp(2 * f) * grad(f)))], parameters={nu: 0.4, U: 5}
    )
    quantity = fc.At(f, x=1)

    def start():
        sim = fc.Simulation(problem)
        sim.set(f, sin(x))
        return sim

    sim = start()
    found = fc.gradient(sim, quantity, [nu, U], until=1.5)
    parts = sim._parts
    steps = []
    advance = parts.stepper.advance

    def noting(step, end):
        taken[:] = step, end, parts.stepper.frame_velocity, parts.implicit_parts.values
        advance(step, end)

    taken = []
    parts.stepper.advance = noting
    sim.call(lambda _: steps.extend([list(taken)] if taken else []), fc.Every(steps=1))
    sim.run(until=1.5)
    assert found.value == pytest.approx(sim.evaluate(quantity), abs=1e-12)
    assert len(steps) > 20
    assert all(len({repr(step[index]) for step in steps}) > 1 for index in (0, 3))
    assert any(velocity.any() for _, _, velocity, _ in steps)

    def repeated(symbol, change):
        sim = start()
        sim.set(symbol, problem.parameters[symbol] + change)
        for step, end, velocity, implicit_parts in steps:
            sim._parts.implicit_parts.restore(implicit_parts)
            sim._parts.stepper.move_frame(velocity)
            sim._parts.stepper.advance(step, end)
        return sim.evaluate(quantity)

    for symbol in nu, U:
        assert found[symbol] == pytest.approx(slope(lambda h: repeated(symbol, h), 1e-3), rel=AGREEMENT)  # noqa: B023


def test_the_simulation_is_left_as_it_was_and_a_second_gradient_compiles_nothing(tmp_path):
    sim, T = decay()
    untouched, _ = decay()
    sim.write(tmp_path / "T.h5", {"T": T}, fc.Every(steps=1))
    fc.gradient(sim, Mean(T**2), [nu, T], until=1)
    assert (sim.time, sim.steps, list(tmp_path.iterdir())) == (0, 0, [])
    for own in sim, untouched:
        own.run(until=0.5)
        own.set(nu, 0.2)
    assert (sim.evaluate(T) == untouched.evaluate(T)).all()
    with counting_programs() as programs:
        found = fc.gradient(sim, Mean(T**2), [nu, T], until=2)
    assert programs == []
    assert found[nu] == pytest.approx(-1.5 * np.exp(-0.7 - 0.6), rel=3e-4)


@pytest.mark.parametrize(("unit", "value"), [(1e-12, 0.7), (1e12, 0.7), (1e-9, 0), (1e9, 0), (1, 1e-13), (1, 1e4)])
def test_a_derivative_does_not_depend_on_the_unit_or_the_offset_of_its_parameter(unit, value):
    sim, T = decay(exp(sp.sin(nu / unit - value)), parameters={nu: value * unit}, dt=0.002)
    assert fc.gradient(sim, Mean(T**2), nu, until=0.1)[nu] * unit == pytest.approx(-0.1 * np.exp(-0.2), rel=1e-7)


def test_a_problem_without_dt_has_a_gradient_at_the_present():
    box = fc.Domain(z=fc.Walled(1, 20))
    T = box.scalar("T")
    problem = fc.Problem(
        box, [Eq(-kappa * lap(T), q)], {wall: [Eq(T, U)] for wall in box.walls(z)}, {kappa: 2, q: 3, U: 0}
    )
    found = fc.gradient(fc.Simulation(problem), Mean(T), [kappa, q, U])
    assert list(found.values()) == pytest.approx([-3 / 48, 1 / 24, 1], rel=1e-9)


def test_a_value_beside_which_the_problem_changes_its_kind_is_refused():
    box = fc.Domain(z=fc.Walled(1, 16))
    T = box.scalar("T")
    bottom, top = box.walls(z)
    problem = fc.Problem(box, [Eq(dt(T), lap(T))], {bottom: [Eq(T, sp.sqrt(q))], top: [Eq(T, 0)]}, {q: 0})
    with pytest.raises(fc.ProblemError, match="cannot differentiate by q at 0: a value next to it is refused"):
        fc.gradient(fc.Simulation(problem, scheme="euler", dt=1e-5), Mean(T), q, until=1e-5)


def ring_with(term, parameters=None):
    box = fc.Domain(x=fc.Periodic(2 * pi, 8))
    T = box.scalar("T")
    return fc.Simulation(fc.Problem(box, [Eq(dt(T), nu * lap(T) + term(box, T))], parameters={nu: 1})), T


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda _, T: sp.Heaviside(T - 1), "may jump where a field passes some value"),
        (lambda _, T: sp.sign(T), "may jump where a field passes some value"),
        (lambda *_: sp.Heaviside(t - nu), "has a jump in time, and nu moves that jump"),
        (lambda box, _: box.random_forcing("F", nu, (1, 2)), "nu, which is in the power of a random forcing"),
    ],
)
def test_equations_without_a_derivative_are_refused_by_name(term, message):
    sim, T = ring_with(term)
    with pytest.raises(fc.ProblemError, match=message):
        fc.gradient(sim, Mean(T), nu, until=1)


def test_bad_requests_are_refused():
    sim, T = decay()
    requests = {
        "needs one number, but T varies along x": (T, nu, 1),
        "varies along component": (Mean(grad(T)), nu, 1),
        "varies along k": (fc.Spectrum(T), nu, 1),
        "the quantity is complex": (Mean(sp.I * T), nu, 1),
        "The quantity may jump": (Mean(sp.Heaviside(T)) ** 2, nu, 1),
        "samples by wall time": (fc.TimeAverage(Mean(T), every=fc.Every(seconds=1)), nu, 1),
        "starts only at t = 2": (fc.TimeAverage(Mean(T), since=2), nu, 1),
        "list of quantities is empty": ([], nu, 1),
        "wrt is empty": (Mean(T), [], 1),
        "eta cannot be set": (Mean(T), eta, 1),
        "An entry of wrt": (Mean(T), "nu", 1),
        "already at t = 0": (Mean(T), nu, -1),
    }
    for message, arguments in requests.items():
        with pytest.raises(fc.ProblemError, match=message):
            fc.gradient(sim, *arguments)
    sim.call(print, fc.Every(steps=1))
    with pytest.raises(fc.ProblemError, match="cannot follow the function that was given to `call`"):
        fc.gradient(sim, Mean(T), nu, 1)
