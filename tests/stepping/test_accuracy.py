"""Weak scales are followed, and what cannot gain from a short step does not get one. All settings are the defaults."""

import numpy as np
import pytest
import sympy as sp

import fcpde as fc
from fcpde import Eq, Every, advect, div, dn, dt, ex, ey, grad, lap, t, x, y, z
from fcpde.problems import heated_cavity

pytestmark = pytest.mark.filterwarnings("ignore:.*under-resolved")
CIRCLE = fc.Periodic(2 * sp.pi, 16)
GAP = fc.Walled(sp.pi, 24)
SHAPES = {
    "ring": ({"x": CIRCLE}, x),
    "rows": ({"x": CIRCLE, "y": CIRCLE, "z": CIRCLE}, x),
    "columns": ({"x": CIRCLE, "y": CIRCLE, "z": CIRCLE}, y),
    "lines": ({"x": CIRCLE, "y": CIRCLE, "z": CIRCLE}, z),
    "along a channel": ({"x": CIRCLE, "z": GAP}, x),
    "across a channel": ({"x": CIRCLE, "z": GAP}, z),
    "along a duct": ({"x": CIRCLE, "y": GAP, "z": GAP}, x),
    "across a duct": ({"x": CIRCLE, "y": GAP, "z": GAP}, y),
    "cavity": ({"x": GAP, "z": GAP}, x),
}


def on_all_walls(box, *conditions):
    walled = [coordinate for coordinate, axis in box.axes.items() if isinstance(axis, fc.Walled)]
    return {wall: list(conditions) for coordinate in walled for wall in box.walls(coordinate)}


def largest(sim, expression):
    return abs(sim.evaluate(expression)).max()


def reach(sim, until, most_steps):
    sim.run(until=until, steps=most_steps, progress=False)
    assert sim.time == until


@pytest.mark.parametrize(
    "shape",
    [pytest.param(shape, marks=[pytest.mark.slow] * ("duct" in shape or "cavity" in shape)) for shape in SHAPES],
)
def test_a_seed_beside_a_drifting_mean_grows_at_its_rate(shape):
    """This is Turing's instability. The means follow m, and cos(2 s) has the matrix [[1, -3], [3, -11]]."""
    axes, along = SHAPES[shape]
    box = fc.Domain(**axes)
    a = box.scalar("a")
    b = box.scalar("b")
    m = box.scalar("m")
    equations = [Eq(dt(a), lap(a) / 4 + 2 * (a - m) - 3 * b - m / 1000), Eq(dt(b), 2 * lap(b) + 3 * (a - m) - 3 * b)]
    equations.append(Eq(dt(m), lap(m) - m / 1000))
    sim = fc.Simulation(fc.Problem(box, equations, on_all_walls(box, *(Eq(dn(field), 0) for field in (a, b, m)))))
    sim.set(m, 1)
    sim.set(a, 1 + 1e-8 * sp.cos(2 * along))
    reach(sim, 20, 300)
    rates, vectors = np.linalg.eig([[1, -3], [3, -11]])
    amplitude = 1e-8 * (vectors * np.exp(20 * rates) @ np.linalg.inv(vectors))[0, 0]
    assert 2 * sim.mean((a - m) * sp.cos(2 * along)) == pytest.approx(amplitude, rel=5e-3)


@pytest.mark.parametrize(("number", "amplitude"), [(2, 1e-9), (3, 1e-4), (10, 1e-7)])
@pytest.mark.parametrize("backend", ["numpy", None])
def test_a_weak_short_wave_keeps_its_amplitude_and_speed(number, amplitude, backend):
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 256))
    f = box.scalar("f")
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(f), -f.diff(x, 3))]), backend=backend)
    sim.set(f, sp.sin(x) + amplitude * sp.sin(number * x))
    reach(sim, 20 / number**3, 200)
    weak = sp.sin(number * x + number**3 * t)
    assert 2 * sim.mean(f * weak) == pytest.approx(amplitude, rel=5e-3)


def test_a_fast_seed_across_a_slow_flow_is_followed():
    """The nonlinear flow does not vary along y, and leaves sound that travels along y alone."""
    box = fc.Domain(x=CIRCLE, y=CIRCLE)
    f = box.scalar("f")
    g = box.scalar("g")
    equations = [Eq(dt(f), f.diff(x, 2) / 100 - f * f.diff(x) / 100 + g.diff(y)), Eq(dt(g), f.diff(y))]
    sim = fc.Simulation(fc.Problem(box, equations))
    sim.set(f, sp.sin(x) / 10 + 1e-8 * sp.cos(6 * y))
    reach(sim, 3, 300)
    assert 2e8 * sim.mean(f * sp.cos(6 * y)) == pytest.approx(np.cos(18), abs=2e-3)


@pytest.mark.parametrize("excess", [0.05, -0.02])
def test_convection_near_its_onset_has_its_rate_beside_a_warming_mean(excess):
    """Buoyancy nearly makes up for diffusion, so that a lag of either field would change the rate."""
    k = sp.pi / sp.sqrt(2)
    box = fc.Domain(x=fc.Periodic(2 * sp.pi / k, 8), z=fc.Walled(1, 24))
    u = box.vector("u")
    p = box.scalar("p")
    T = box.scalar("T")
    Ra = 27 * np.pi**4 / 4 * (1 + excess)
    rate = 1.5 * np.pi**2 * (np.sqrt(1 + excess) - 1)
    equations = [Eq(dt(u) + advect(u, u), lap(u) - grad(p) + Ra * T * fc.ez), Eq(div(u), 0)]
    equations.append(Eq(dt(T) + advect(u, T), lap(T) + 0.01))
    conduction = 1 - z + t / 100
    sim = fc.Simulation(fc.Problem(box, equations, on_all_walls(box, fc.FreeSlip(u), Eq(T, conduction))))
    roll = sp.sin(sp.pi * z) * sp.cos(k * x)
    sim.set(T, conduction + 1e-6 * roll)
    reach(sim, 1, 200)
    first = sim.mean(T * roll)
    reach(sim, 1 + 1 / abs(rate), 1000)
    assert sim.mean(T * roll) / first == pytest.approx(np.exp(np.sign(rate)), rel=1e-3)


def test_a_long_seed_beside_a_slow_short_wave_is_followed():
    """Only the first mode grows, at the rate 1. The product leaves it alone but for 1e-6 of that rate."""
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 32))
    f = box.scalar("f")
    first_mode = 2 * fc.Mean(f * sp.sin(x)) * sp.sin(x)
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(f), first_mode + lap(f) / 1e6 - f**3 / 1e6)]))
    sim.set(f, sp.sin(5 * x) + 1e-11 * sp.sin(x))
    reach(sim, 10, 300)
    assert 2 * sim.mean(f * sp.sin(x)) == pytest.approx(1e-11 * np.exp(10), rel=1e-2)


@pytest.mark.parametrize(
    ("shape", "speed", "interval"),
    [
        *(("ring", speed, None) for speed in (1e2, 1e4, 1e8)),
        ("ring", 1e4, 0.01),
        ("across a channel", 1e6, None),
        ("cavity", 1e2, None),
    ],
)
def test_a_fast_field_follows_a_slow_one_in_long_steps(shape, speed, interval):
    axes, along = SHAPES[shape]
    box = fc.Domain(**axes)
    f = box.scalar("f")
    g = box.scalar("g")
    equations = [Eq(dt(g), lap(g)), Eq(dt(f), speed * (lap(f) - f + g**2))]
    sim = fc.Simulation(fc.Problem(box, equations, on_all_walls(box, Eq(dn(f), 0), Eq(dn(g), 0))))
    exact = sp.exp(-2 * t) / 2 * (1 / (1 - 2 / speed) + sp.cos(2 * along) / (5 - 2 / speed))
    sim.set(g, sp.cos(along))
    sim.set(f, exact)
    if interval:
        sim.call(lambda _: None, Every(time=interval))
    reach(sim, 1, 900)
    assert largest(sim, (f - exact) * sp.exp(2 * t)) < 3e-3


@pytest.mark.parametrize(
    ("rates", "most_steps", "error"),
    [
        (lambda f, g: (lap(g), 1e6 * (g - f)), 400, 5e-4),
        (lambda f, g: (lap(g) / 2 - f / 2, 1e6 * (g - f)), 40, 1e-5),
        (lambda f, g: (2 * lap(g) + 1e6 * (f - g), 1e6 * (g - f)), 40, 1e-5),
    ],
    ids=["one way", "feedback", "exchange"],
)
@pytest.mark.parametrize("shape", ["ring", "across a channel"])
def test_a_field_that_relaxes_fast_does_not_hold_the_step(shape, rates, most_steps, error):
    axes, along = SHAPES[shape]
    box = fc.Domain(**axes)
    f = box.scalar("f")
    g = box.scalar("g")
    sim = fc.Simulation(fc.Problem(box, map(Eq, (dt(g), dt(f)), rates(f, g)), on_all_walls(box, Eq(dn(g), 0))))
    sim.set(g, sp.cos(along))
    sim.set(f, sp.cos(along))
    reach(sim, 1, most_steps)
    assert largest(sim, f - sp.cos(along) * sp.exp(-t)) < error


def test_a_slow_exchange_keeps_its_total():
    box = fc.Domain(x=CIRCLE)
    f = box.scalar("f")
    g = box.scalar("g")
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(f), lap(f) - f), Eq(dt(g), f)]))
    sim.set(f, 1 + sp.sin(x))
    sim.run(until=3)
    assert sim.mean(f + g) == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("shape", ["along a channel", "along a duct"])
@pytest.mark.parametrize("step", [None, 0.01])
def test_a_strong_drag_on_a_flow_sets_no_limit(shape, step):
    box = fc.Domain(**SHAPES[shape][0])
    u = box.vector("u")
    p = box.scalar("p")
    equations = [Eq(dt(u), lap(u) - grad(p) + 1e5 * (sp.cos(z) * ex - u)), Eq(div(u), 0)]
    sim = fc.Simulation(fc.Problem(box, equations, on_all_walls(box, fc.FreeSlip(u))), dt=step)
    sim.set(u, sp.cos(z) * ex / (1 + 1e-5))
    reach(sim, 0.1, 100)
    assert largest(sim, u[0] - sp.cos(z) / (1 + 1e-5)) < 1e-7


@pytest.mark.parametrize(
    ("shape", "discretisation"),
    [("along a channel", "galerkin"), ("along a channel", "collocation"), ("cavity", "galerkin")],
)
def test_drag_and_cooling_meet_moving_and_porous_walls(shape, discretisation):
    """A potential flow decays by its drag alone, and so does a harmonic temperature."""
    box = fc.Domain(**SHAPES[shape][0])
    u = box.vector("u")
    p = box.scalar("p")
    T = box.scalar("T")
    potential = sp.cos(x) * sp.exp(z - sp.pi - t)
    equations = [Eq(dt(u), lap(u) - grad(p) - 3 * u), Eq(div(u), 0), Eq(dt(T), lap(T) - T)]
    walls = on_all_walls(box, fc.NoSlip(u, grad(potential)), Eq(T, potential))
    sim = fc.Simulation(fc.Problem(box, equations, walls), discretisation=discretisation)
    sim.set(u, grad(potential))
    sim.set(T, potential)
    reach(sim, 0.5, 100)
    assert largest(sim, u - grad(potential)) < 2e-7
    assert largest(sim, T - potential) < 2e-6
    assert largest(sim, grad(p + 2 * potential)) < 5e-5


def test_bands_in_which_terms_cancel_do_not_hold_the_step():
    """The source takes off the product, but not the product of the stages' errors."""
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 32))
    f = box.scalar("f")
    exact = sp.sin(4 * x) * sp.cos(t) + sp.cos(5 * x) * sp.sin(t)
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(f), exact.diff(t) + exact**2 - f**2)]))
    sim.set(f, exact)
    reach(sim, 3, 100)
    assert largest(sim, f - exact) < 5e-3


@pytest.mark.slow
def test_a_flow_that_is_steady_to_round_off_keeps_its_step():
    side = fc.Walled(1, 20, stretch=1.5)
    box = fc.Domain(x=side, z=side)
    sim = fc.Simulation(heated_cavity.declare(box, 1e5))
    sim.set(box.scalar("T"), 0.5 - x)
    reach(sim, 200, 450)
    steady = sim.evaluate(box.scalar("T"))
    reach(sim, 220, 50)
    assert abs(sim.evaluate(box.scalar("T")) - steady).max() < 1e-10


def test_a_callback_at_every_step_does_not_make_a_follower_hold_the_step():
    box = fc.Domain(x=CIRCLE)
    f = box.scalar("f")
    g = box.scalar("g")
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(g), lap(g)), Eq(dt(f), 1e6 * (g - f))]))
    sim.set(g, sp.cos(x))
    sim.set(f, sp.cos(x))
    sim.call(lambda sim: sim.set(g, sim.evaluate(g)), Every(steps=1))
    reach(sim, 1, 400)
    assert largest(sim, f - sp.cos(x) * sp.exp(-t)) < 1e-3


def decaying_flow(points, **options):
    side = fc.Periodic(2 * sp.pi, points)
    box = fc.Domain(x=side, y=side)
    u = box.vector("u")
    p = box.scalar("p")
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(u) + advect(u, u), lap(u) / 300 - grad(p)), Eq(div(u), 0)]), **options)
    stream = sp.sin(x) * sp.sin(2 * y + 1) / 2 + sp.cos(3 * x + y) / 4 + sp.sin(y) / 2
    sim.set(u, stream.diff(y) * ex - stream.diff(x) * ey)
    sim.run(until=3, progress=False)
    return sim, sim.evaluate(u)


def test_a_coarse_grid_goes_at_the_limit_of_stability_with_less_error_in_time_than_in_space():
    sim, adaptive = decaying_flow(24)
    exact_in_time = decaying_flow(24, dt=0.01)[1]
    resolved = decaying_flow(72, dt=0.02)[1][:, ::3, ::3]
    assert sim.dt > 0.7 * sim._loop._control.stability.step
    assert np.linalg.norm(adaptive - exact_in_time) < np.linalg.norm(exact_in_time - resolved) / 10


def test_a_tighter_tolerance_gives_less_error_on_a_coarse_grid_too():
    exact_in_time = decaying_flow(24, dt=0.005)[1]
    errors = [abs(decaying_flow(24, tolerance=tolerance)[1] - exact_in_time).max() for tolerance in (1e-6, 1e-8)]
    assert errors[1] < errors[0] / 30


@pytest.mark.parametrize("backend", ["numpy", None])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_bands_of_each_axis_add_up_to_the_mean_square(shape, backend):
    axes, along = SHAPES[shape]
    box = fc.Domain(**axes)
    f = box.scalar("f")
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(f), lap(f))], on_all_walls(box, Eq(dn(f), 0))), backend=backend)
    sim.set(f, 3 + 2 * sp.cos(5 * along))
    sim.run(steps=1)
    squares = sim._parts.stepper.stage_values.mean_squares(np.eye(6)[:1])[0, 0]
    own = squares[[axis.name for axis in sim.plan.axes].index(along.name)]
    # A large grid's lines are compressed, which keeps their norms roughly.
    assert squares[:, :-1].sum(axis=1) == pytest.approx([11] * 3, rel=0.15)
    assert np.count_nonzero(own[:-1] > 1e-6) == 2
