"""Terms keep their digits and their split however they are written."""

import numpy as np
import pytest
import sympy as sp

import fcpde as fc
from fcpde import Eq, div, dn, dt, grad, lap, t, x, z
from fcpde.plan.implicit import implicit_value

ring = fc.Domain(x=fc.Periodic(2 * sp.pi, 32))
f = ring.scalar("f")
g = ring.scalar("g")
slab = fc.Domain(z=fc.Walled(1, 41))
T = slab.scalar("T")
c = sp.Symbol("c")


def on_both(box, *conditions):
    return {wall: list(conditions) for wall in box.walls(z)}


def error(sim, difference):
    return abs(sim.evaluate(difference)).max()


@pytest.fixture(scope="module")
def offset_fields():
    sim = fc.Simulation(fc.Problem(ring, [Eq(dt(f), c * lap(f)), Eq(dt(g), 0)], parameters={c: 1e6 + 0.5}))
    sim.set(f, 1e6 + sp.sin(x))
    sim.set(g, 1e6 + sp.cos(x))
    return sim


@pytest.mark.parametrize(
    ("written", "exact"),
    [
        ((f - 1e6) ** 4, sp.sin(x) ** 4),
        ((f - g) ** 3, (sp.sin(x) - sp.cos(x)) ** 3),
        ((f - 1e6) * (g - 1e6) * (f - c), sp.sin(x) * sp.cos(x) * (sp.sin(x) - 0.5)),
        ((c - 1e6) ** 4 * (f - 1e6), sp.sin(x) / 16),
        ((c - 1e6) * (c - 999_999) * (c - 999_998) * f.diff(x), 1.875 * sp.cos(x)),
        (((f - 1e6) ** 3).diff(x), 3 * sp.sin(x) ** 2 * sp.cos(x)),
        (div((f - 1e6) ** 2 * grad(g)), -3 * sp.sin(x) ** 2 * sp.cos(x)),
        ((f.diff(x) + f - 1e6) * (g.diff(x) + g - 1e6), sp.cos(2 * x)),
        (sp.exp((f - 1e6) ** 2), sp.exp(sp.sin(x) ** 2)),
    ],
    ids=str,
)
def test_a_quantity_keeps_the_digits_of_a_small_difference(offset_fields, written, exact):
    values = sp.lambdify(x, exact)(ring.grid(x))
    assert offset_fields.evaluate(written) == pytest.approx(values, abs=1e-7)


def test_an_equation_keeps_the_digits_of_a_small_difference():
    sim = fc.Simulation(fc.Problem(ring, [Eq(dt(f), -((f - 1e6) ** 3))]), dt=0.01)
    sim.set(f, 1e6 + 1)
    sim.run(until=1.5)
    assert error(sim, f - 1e6 - 0.5) < 1e-6


def test_forcing_wall_data_and_set_keep_their_digits_far_from_the_origin():
    box = fc.Domain(z=fc.Walled(1, 41, origin=1000))
    h = box.scalar("h")
    s = z - 1000
    exact = s**6 * (t - 1000) ** 4 / 1e12 + (s - 1) * s * (s + 1) * (s - 2)
    walls = dict(zip(box.walls(z), ([Eq(h, exact)], [Eq(dn(h), exact.diff(z))]), strict=True))
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(h) - lap(h), dt(exact) - lap(exact))], walls), dt=0.001)
    sim.set(h, exact)
    sim.run(until=0.02)
    r = box.grid(z) - 1000
    assert sim.evaluate(h) == pytest.approx(r**6 * 0.99998**4 + (r - 1) * r * (r + 1) * (r - 2), abs=1e-5)


def wordings(rate, field, random):
    scale = sp.Rational(int(random.integers(2, 99)), 7) * (1 + c)
    terms = sp.Add.make_args(sp.expand(rate))
    moved = sp.Add(*(term for term in terms if random.random() < 0.5))
    yield Eq(dt(field), rate)
    yield Eq(dt(field), sp.factor(rate))
    yield Eq(scale * (dt(field) - moved), sp.expand(scale * (sp.Add(*terms) - moved)))


@pytest.mark.filterwarnings("ignore:.*step")
@pytest.mark.parametrize("walled", [False, True])
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))])
def test_equal_expressions_take_equal_steps(seed, walled):
    """The step is far past the explicit limit, so any other split would show in the first digits."""
    random = np.random.default_rng(seed)
    a, b, d, e = (sp.Rational(int(n), 40) for n in random.integers(1, 9, 4))
    box, h, s = (slab, T, z) if walled else (ring, f, sp.sin(x))
    diffusivity = c * (1 + a * s) ** 2 * (1 + b * h) * (1 + d * sp.sin(t))
    rate = diffusivity * lap(h) + (e + h) * (1 - h) ** 2 * h + (a + h) * h.diff(z if walled else x)
    results = []
    for equation in wordings(rate, h, random):
        problem = fc.Problem(box, [equation], on_both(box, Eq(h, 0)) if walled else None, {c: 0.3 if walled else 3})
        sim = fc.Simulation(problem, dt=0.02)
        sim.set(h, sp.sin(sp.pi * s) / 2)
        sim.run(steps=12)
        results.append(sim.evaluate(h))
    assert 0.01 < abs(results[0]).max() < 0.5
    assert abs(np.array(results) - results[0]).max() < 1e-11


def test_terms_that_cancel_leave_a_poisson_equation():
    problem = fc.Problem(slab, [Eq((1 + z) * lap(T) - z * lap(T), 2)], on_both(slab, Eq(T, 0)))
    assert error(fc.solve(problem), T - z * (z - 1)) < 1e-7


def nonlinear_diffusion(offset=0, unit=1, **options):
    """The diffusivity falls by a factor of 20 as the field rises."""
    h = (f - offset) / unit
    exact = 3 * t + sp.sin(x) / 10
    left = dt(h) - div(sp.exp(-h) * grad(h))
    forcing = dt(exact) - div(sp.exp(-exact) * grad(exact))
    sim = fc.Simulation(fc.Problem(ring, [Eq(left, forcing)]), **options)
    sim.set(f, offset + unit * exact)
    return sim, h - exact


def test_a_diffusivity_that_holds_the_field_is_split_alike_with_an_offset_and_in_other_units():
    errors = []
    for change in {}, {"offset": 300}, {"offset": -3e-4, "unit": 1e-6}:
        sim, difference = nonlinear_diffusion(dt=0.02, **change)
        sim.run(until=1)
        errors.append(sim.evaluate(difference))
    assert abs(errors[0]).max() < 1e-5
    assert abs(np.array(errors) - errors[0]).max() < 1e-10


@pytest.mark.parametrize("options", [{"dt": 0.02}, {}])
def test_resuming_is_exact_while_the_implicit_part_changes(options, tmp_path):
    whole, _ = nonlinear_diffusion(**options)
    part, _ = nonlinear_diffusion(**options)
    whole.run(steps=39)
    for _ in range(3):
        part.run(steps=13)
        part.save(tmp_path / "state.h5")
        part, _ = nonlinear_diffusion(**options)
        part.load(tmp_path / "state.h5")
    assert part.evaluate(f).tolist() == whole.evaluate(f).tolist()


@pytest.mark.filterwarnings("ignore:.*step")
@pytest.mark.parametrize("diffusivity", [1 - sp.exp(-t), 10 * sp.exp(-10 * t), 1 + sp.sin(5 * t) / 2], ids=str)
def test_the_implicit_part_follows_a_diffusivity_in_time(diffusivity):
    sim = fc.Simulation(fc.Problem(ring, [Eq(dt(f), diffusivity * lap(f) + sp.cos(t) * sp.sin(x))]), dt=0.02)
    sim.set(f, sp.cos(x))
    sim.run(until=3)
    assert 2 * sim.mean(f * sp.cos(x)) == pytest.approx(float(sp.exp(-sp.integrate(diffusivity, (t, 0, 3)))), rel=5e-3)


@pytest.mark.parametrize("diffusivity", [sp.exp(5 * z - 5), sp.exp(12 * T - 12)], ids=str)
def test_a_diffusivity_that_is_small_at_a_wall_lets_no_wave_grow_there(diffusivity):
    exact = z + sp.sin(sp.pi * z) * sp.cos(t) / 100
    left = dt(T) - diffusivity * lap(T)
    problem = fc.Problem(slab, [Eq(left, left.subs(T, exact).doit())], on_both(slab, Eq(T, exact)))
    sim = fc.Simulation(problem, tolerance=1e-2, discretisation="collocation")
    sim.set(T, exact)
    sim.run(steps=600)
    assert error(sim, T - exact) < 1e-8


@pytest.mark.parametrize(
    ("values", "on_walls", "expected"),
    [
        ([1, 2, 3, 4], (), 4),
        ([0, 2, 3, 4], (), 4),
        ([1, 1, 1, 160], (), 10),
        ([0.1, 2, 3, 4], [0.1, 4], 1),
        ([0, 2, 3, 4], [0, 4], 0),
        ([0, 0, 3, 4], (), 0),
        ([-1, -2], (), 0),
        ([np.inf, np.nan, 1, 2], (), 2),
    ],
)
def test_the_implicit_part_is_the_largest_value_unless_that_is_far_above_many(values, on_walls, expected):
    for unit in 1e-30, 1, 1e30:
        found = implicit_value(unit * np.array(values), unit * np.array(on_walls))
        assert found / unit == pytest.approx(expected)


def test_modes_with_a_diffusivity_that_holds_the_field():
    problem = fc.Problem(slab, [Eq(dt(T), div(sp.exp(301 - T) * grad(T)))], on_both(slab, Eq(T, 300)))
    assert fc.eigenmodes(problem, about={T: 300})[0].rate == pytest.approx(-np.e * np.pi**2, rel=1e-6)


@pytest.mark.parametrize(("origin", "length"), [(0, 1), (1e6 + 0.1, 0.3), (0, 1e-6)])
def test_a_diffusivity_may_touch_zero_but_not_pass_it(origin, length):
    box = fc.Domain(z=fc.Walled(length, 21, origin=origin))
    h = box.scalar("h")
    s = (z - origin) / length
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(h), (s * (1 - s) + c) * lap(h))], on_both(box, Eq(h, 0)), {c: 0}))
    with pytest.raises(fc.ProblemError, match="negative diffusivity"):
        sim.set(c, -1e-5)


def test_a_pressure_gradient_is_found_after_factoring_has_rounded_its_coefficients():
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 8), z=fc.Periodic(2 * sp.pi, 8))
    u = box.vector("u")
    p = box.scalar("p")
    gradient = sp.Matrix([0.3 * p.diff(x), 0, (0.1 + 0.2) * p.diff(z)])
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(u), sp.sin(z) * fc.ez - gradient), Eq(fc.div(u), 0)]))
    assert abs(sim.evaluate(p + sp.cos(z) / 0.3)).max() < 1e-14
