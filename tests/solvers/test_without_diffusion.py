"""Waves, inflow and uneven diffusion between walls, with default settings, against closed forms.

Measured errors, beside those in docs/validation.md, on 41 points unless stated:

- A string, after 10 periods: 7.3e-9.
- Sound between rigid walls, after 7 periods, on 32 points: 8e-8.
- A wave that is carried in; a sound wave that enters and leaves: 4.3e-8; 5.3e-7.
- Diffusion in flux form: 6.5e-8.
- An unsteady solution with k from 1 to 7, on 24 points: 4e-7.
- The steady profile with k from 1 to 100, reached in under 240 steps: 4e-9.
- Two layers: the steady flux; the temperature: 1.3e-11 relative; 4e-3.
- Their slowest decay rate, on 64 points: 2.9e-7 relative.
- The flux through several layers, or one thinner than a cell, on 32 points: 2.3e-10 relative.
"""

import warnings

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import brentq

import fcpde as fc
from fcpde import Eq, div, dn, dt, ex, ez, grad, lap, t, x, z

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def error(sim, difference):
    return abs(sim.evaluate(difference)).max()


def run(problem, start, until, **options):
    sim = fc.Simulation(problem, **options)
    for field, value in start.items():
        sim.set(field, value)
    sim.run(until=until)
    return sim


@pytest.fixture(params=[0, 1.0], ids=["uniform", "stretched"])
def gap(request):
    return fc.Domain(z=fc.Walled(1, 41, stretch=request.param))


@pytest.mark.parametrize(("condition", "shape"), [(lambda u: u, sp.sin), (dn, sp.cos)], ids=["fixed", "free"])
def test_a_string_vibrates_for_ten_periods(gap, condition, shape):
    u, v = gap.scalar("u"), gap.scalar("v")
    problem = fc.Problem(gap, [Eq(dt(u), v), Eq(dt(v), lap(u))], {w: [Eq(condition(u), 0)] for w in gap.walls(z)})
    sim = run(problem, {u: shape(sp.pi * z)}, 20, scheme="rk4", tolerance=1e-8)
    assert error(sim, u - shape(sp.pi * z) * sp.cos(sp.pi * t)) < 5e-8


def test_sound_between_rigid_walls():
    box = fc.Domain(x=fc.Periodic(2, 8), z=fc.Walled(1, 32))
    u, rho, omega = box.vector("u"), box.scalar("rho"), sp.pi * sp.sqrt(2)
    problem = fc.Problem(box, [Eq(dt(rho), -div(u)), Eq(dt(u), -grad(rho))], {w: [Eq(u[2], 0)] for w in box.walls(z)})
    exact = sp.cos(sp.pi * x) * sp.cos(sp.pi * z) * sp.cos(omega * t)
    assert error(run(problem, {rho: exact}, 10, scheme="rk4", tolerance=1e-8), rho - exact) < 5e-7


def test_nonlinear_sound_keeps_its_mass():
    box = fc.Domain(z=fc.Walled(1, 48))
    u, rho = box.scalar("u"), box.scalar("rho")
    equations = [Eq(dt(rho), -div(rho * u * ez)), Eq(dt(u), -u * u.diff(z) - rho.diff(z) / rho)]
    problem = fc.Problem(box, equations, {wall: [Eq(u, 0)] for wall in box.walls(z)})
    sim = run(problem, {rho: 1 + sp.cos(sp.pi * z) / 100}, 5)
    assert sim.mean(rho) == pytest.approx(1, abs=2e-15)
    assert error(sim, rho - 1) < 0.011


@pytest.mark.parametrize("speed", [1, -2])
def test_a_value_is_carried_in(gap, speed):
    f, exact = gap.scalar("f"), sp.sin(3 * (z - speed * t))
    problem = fc.Problem(gap, [Eq(dt(f), -speed * f.diff(z))], {gap.walls(z)[0 if speed > 0 else 1]: [Eq(f, exact)]})
    assert error(run(problem, {f: exact}, 3, scheme="rk4", tolerance=1e-8), f - exact) < 2e-7


def test_a_missing_inflow_value_names_the_wall(gap):
    f, g = gap.scalar("f"), gap.scalar("g")
    problem = fc.Problem(gap, [Eq(dt(f), -g * f.diff(z)), Eq(dt(g), 0)])
    run(problem, {f: z, g: z * (1 - z)}, 0.1)
    with pytest.warns(UserWarning, match=r"f is carried in through the top wall \(z = 1\)"):
        run(problem, {f: z, g: -z}, 0.1)


def test_a_value_where_the_flow_leaves_holds_on_that_wall_alone(gap):
    f = gap.scalar("f")
    problem = fc.Problem(gap, [Eq(dt(f), 1 - f.diff(z))], {wall: [Eq(f, 0)] for wall in gap.walls(z)})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*under-resolved")
        values = run(problem, {}, 3).evaluate(f - z)
    assert values[-1] == pytest.approx(-1)
    assert abs(values[:-1]).max() < 2e-3


def test_a_surplus_value_for_a_wave_is_pointed_out(gap):
    u, p = gap.scalar("u"), gap.scalar("p")
    bottom, top = gap.walls(z)
    equations = [Eq(dt(u), -p.diff(z)), Eq(dt(p), -u.diff(z))]
    problem = fc.Problem(gap, equations, {bottom: [Eq(u, 0)], top: [Eq(u, 0), Eq(p, 0)]})
    with pytest.warns(UserWarning, match="where the flow leaves.* on the top wall"):
        run(problem, {}, 0.1)


def test_a_wave_enters_through_one_wall_and_leaves_through_the_other(gap):
    u, p, (bottom, top), exact = gap.scalar("u"), gap.scalar("p"), gap.walls(z), sp.sin(3 * (z - t))
    equations = [Eq(dt(u), -p.diff(z)), Eq(dt(p), -u.diff(z))]
    problem = fc.Problem(gap, equations, {bottom: [Eq(u, exact)], top: [Eq(u, p)]})
    assert error(run(problem, {u: exact, p: exact}, 3, tolerance=1e-5), u - exact) < 3e-6


def test_a_slope_is_no_inflow_value(gap):
    f = gap.scalar("f")
    with pytest.raises(fc.ProblemError, match="the value of f, where the flow enters"):
        fc.Simulation(fc.Problem(gap, [Eq(dt(f), -f.diff(z))], {gap.walls(z)[0]: [Eq(dn(f), 0)]}))


def test_diffusion_in_flux_form_takes_conditions_on_the_field_or_the_flux(gap):
    T, q, (bottom, top) = gap.scalar("T"), gap.scalar("q"), gap.walls(z)
    equations, exact = [Eq(dt(T), -q.diff(z)), Eq(q, -T.diff(z))], sp.sin(sp.pi * z / 2) * sp.exp(-(sp.pi**2) * t / 4)
    sim = run(fc.Problem(gap, equations, {bottom: [Eq(T, 0)], top: [Eq(q, 0)]}), {T: exact}, 0.5, tolerance=1e-7)
    assert max(error(sim, T - exact), error(sim, q + exact.diff(z))) < 5e-7
    with pytest.raises(fc.ProblemError, match="T needs 1 condition"):
        fc.Simulation(fc.Problem(gap, equations))


@pytest.mark.parametrize("backend", ["llvm", "numpy"])
@pytest.mark.parametrize("form", [lambda k, T: div(k * grad(T)), lambda k, T: k * lap(T)], ids=["flux", "plain"])
@pytest.mark.parametrize(("scheme", "step"), [("imex3", 0.002), ("rk3", 2e-5)])
def test_a_diffusivity_that_varies_across_the_walls(form, scheme, step, backend):
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 4), z=fc.Walled(1, 24))
    T, k, (bottom, top) = box.scalar("T"), sp.exp(2 * z), box.walls(z)
    exact, left = sp.cos(x - t) * sp.sin(z + 1), dt(T) - form(k, T)
    walls = {bottom: [Eq(T, exact)], top: [Eq(dn(T), exact.diff(z))]}
    problem = fc.Problem(box, [Eq(left, left.subs(T, exact).doit())], walls)
    assert error(run(problem, {T: exact}, 20 * step, scheme=scheme, dt=step, backend=backend), T - exact) < 1e-6


def test_a_strong_contrast_does_not_limit_the_step(gap):
    T, (bottom, top), rate = gap.scalar("T"), gap.walls(z), np.log(100)
    problem = fc.Problem(gap, [Eq(dt(T), div(sp.exp(rate * z) * grad(T)))], {bottom: [Eq(T, 0)], top: [Eq(T, 1)]})
    sim = run(problem, {T: z}, 2)
    assert sim.steps < 500
    assert error(sim, T - (1 - sp.exp(-rate * z)) / 0.99) < 2e-8


@pytest.mark.parametrize("place", [0.5, 0.31, 0.3137])
def test_two_layers_pass_the_flux_of_the_true_position_of_their_jump(gap, place):
    T, (bottom, top), k1 = gap.scalar("T"), gap.walls(z), sp.Symbol("k1")
    k, capacity = sp.Piecewise((k1, z < place), (1, True)), sp.Piecewise((2, z < place), (1, True))
    problem = fc.Problem(gap, [Eq(dt(T), div(k * grad(T)) / capacity)], {bottom: [Eq(T, 0)], top: [Eq(T, 1)]}, {k1: 1})
    sim = run(problem, {T: z, k1: 4}, 4)
    flux = 1 / (place / 4 + 1 - place)
    assert error(sim, k * T.diff(z) / flux - 1) < 1e-10
    assert abs(sim.mean(k * T.diff(z) ** 2) / flux - 1) < 1e-10
    with pytest.raises(fc.ProblemError, match="delta function"):
        sim.evaluate(dt(T))
    assert error(sim, T - sp.Piecewise((flux * z / 4, z < place), (1 - flux * (1 - z), True))) < 0.01


@pytest.mark.parametrize(
    ("k", "resistance"),
    [
        (sp.Piecewise((0.01, (z > 0.3) & (z < 0.304)), (1, True)), 0.996 + 0.4),
        (1 + sp.floor(2.5 * z), 0.4 + 0.4 / 2 + 0.2 / 3),
        (1 + sp.Mod(z, 0.4), np.log(1.4**2 * 1.2)),
        (2 + sp.sign(z - 0.3), 0.3 + 0.7 / 3),
    ],
    ids=["thinner than a cell", "floor", "Mod", "sign"],
)
def test_the_flux_through_any_layers_in_flux_form(k, resistance):
    box = fc.Domain(z=fc.Walled(1, 32, stretch=1))
    T, q, (bottom, top) = box.scalar("T"), box.vector("q"), box.walls(z)
    problem = fc.Problem(box, [Eq(dt(T), -div(q)), Eq(q, -k * grad(T))], {bottom: [Eq(T, 300)], top: [Eq(T, 301)]})
    # Across the thin layer, T itself nearly jumps.
    with warnings.catch_warnings(action="ignore"):
        assert error(run(problem, {T: 300 + z}, 5), q[2] * resistance + 1) < 1e-9


def test_insulated_layers_keep_their_heat():
    box = fc.Domain(x=fc.Periodic(2, 8), z=fc.Walled(1, 32))
    T, k = box.scalar("T"), 1 + 9 * sp.Heaviside(z - 0.4)
    problem = fc.Problem(box, [Eq(dt(T), div(k * grad(T)))], {wall: [Eq(dn(T), 0)] for wall in box.walls(z)})
    sim = run(problem, {T: z**2 + sp.cos(sp.pi * x) * z}, 0.05)
    assert sim.mean(T) == pytest.approx(1 / 3, abs=1e-11)


def test_the_slowest_decay_of_two_layers():
    box = fc.Domain(z=fc.Walled(1, 64))
    T, k = box.scalar("T"), sp.Piecewise((4, z < 0.37), (1, True))
    modes = fc.eigenmodes(fc.Problem(box, [Eq(dt(T), div(k * grad(T)))], {wall: [Eq(T, 0)] for wall in box.walls(z)}))
    # Sines of wavenumber m / 2 and m meet with the same value and the same flux.
    m = brentq(lambda m: 2 * np.cos(0.185 * m) * np.sin(0.63 * m) + np.sin(0.185 * m) * np.cos(0.63 * m), 3, 6)
    assert abs(modes[0].rate / m**2 + 1) < 2e-6


def test_other_jumps_are_still_refused():
    box = fc.Domain(x=fc.Periodic(2, 8), z=fc.Walled(1, 32))
    T, walls = box.scalar("T"), box.walls(z)
    for term in div((1 + sp.Heaviside(x - 1)) * grad(T)), lap(T) + div(sp.Heaviside(z - 0.5) * T * (ex + ez)):
        with pytest.raises(fc.ProblemError, match="jumps at"):
            fc.Simulation(fc.Problem(box, [Eq(dt(T), term)], {wall: [Eq(T, 0)] for wall in walls}))
