"""What the stages of a step do not sample, and solves that fail, against closed forms and conserved amounts."""

import itertools

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad

import fcpde as fc
from fcpde import Eq, div, dn, dt, grad, lap, t, x, y, z
from fcpde.discretisations.lines.deferred import DeferredSolver
from fcpde.errors import ConvergenceError

pytestmark = pytest.mark.filterwarnings("ignore:.*under-resolved")
ring = fc.Domain(x=fc.Periodic(2 * sp.pi, 8))
f = ring.scalar("f")
g = ring.scalar("g")
ROOT_PI = np.sqrt(np.pi)


def simulation(box, equations, conditions=None, parameters=None, **options):
    """The `conditions` hold on every wall."""
    walls = {wall: conditions for axis in (x, y, z) if conditions and axis in walled(box) for wall in box.walls(axis)}
    return fc.Simulation(fc.Problem(box, equations, walls, parameters or {}), threads=1, **options)


def walled(box):
    return [axis for axis, line in box.axes.items() if isinstance(line, fc.Walled)]


def finish(sim, until, most_steps=1500):
    sim.run(until=until, steps=most_steps, progress=False)
    assert sim.time == until
    return sim


def gaussian(a):
    return sp.exp(-(a**2)) / ROOT_PI


# Each has unit area, and lies about a = 0.
WINDOWS = {
    "gaussian": gaussian,
    "expanded": lambda a: sp.expand(gaussian(a)),
    "sech": lambda a: 1 / sp.cosh(a) ** 2 / 2,
    "lorentzian": lambda a: 2 / sp.pi / sp.expand(1 + a**2) ** 2,
    "tanh": lambda a: (sp.tanh(a + 1) - sp.tanh(a - 1)) / 4,
    "logistic": lambda a: sp.expand(sp.exp(a)) / (1 + sp.expand(sp.exp(a))) ** 2,
    "piecewise": lambda a: sp.Piecewise((1, (a > 0) & (a < 1)), (0, True)),
    "square": lambda a: sp.Piecewise((0.5, sp.expand(a**2) < 1), (0, True)),
    "heaviside": lambda a: sp.Heaviside(a) - sp.Heaviside(a - 1),
    "hat": lambda a: sp.Max(0, 1 - abs(a)),
}


@pytest.mark.parametrize(("name", "sign"), list(zip(WINDOWS, itertools.cycle([1, -1]))))
def test_a_window_in_a_source_gives_its_area(name, sign):
    sim = simulation(ring, [Eq(dt(f), sign), Eq(dt(g), 20 * WINDOWS[name](20 * (f - 3)))])
    sim.set(f, 3 - 73 * sign)
    assert finish(sim, 200).mean(g) == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize(
    ("name", "scheme", "width"),
    [("gaussian", "imex35", 1), ("gaussian", "rk3", 1e-3), ("piecewise", "imex35", 1e-3), ("hat", "imex3", 0.1)],
)
def test_latent_heat_is_paid_on_the_way_up_and_returned_on_the_way_down(name, scheme, width):
    heating = sp.Symbol("heating")
    capacity = 1 + 80 / width * WINDOWS[name]((f - 273) / width)
    sim = simulation(ring, [Eq(capacity * dt(f), heating)], parameters={heating: 1}, scheme=scheme)
    sim.set(f, 200)
    assert finish(sim, 200, 4000).mean(f) == pytest.approx(320, abs=0.2)
    sim.set(heating, -1)
    assert finish(sim, 400, 4000).mean(f) == pytest.approx(200, abs=0.3)


@pytest.mark.parametrize("name", ["gaussian", "piecewise"])
def test_latent_heat_is_kept_over_many_cycles(name):
    sim = simulation(ring, [Eq((1 + 100 * WINDOWS[name](20 * (f - 3))) * dt(f), 10 * sp.sin(t))])
    assert finish(sim, 7 * np.pi, 3000).mean(f) == pytest.approx(15, abs=0.15)


def test_a_window_is_seen_when_a_pulse_of_heat_ends_a_steady_spell():
    equation = Eq((1 + 5000 * gaussian(1000 * (f - 3))) * dt(f), 35 / 1.6 * sp.Max(0, 1 - (t - 30) ** 2) ** 3)
    assert finish(simulation(ring, [equation], max_dt=0.25), 40).mean(f) == pytest.approx(15, abs=0.05)


def test_a_step_after_the_last_stage_is_seen():
    for threshold in np.linspace(60, 190, 6):
        sim = simulation(ring, [Eq(dt(f), 1), Eq(dt(g), 1 + sp.tanh(9 * (f - threshold)))], backend="numpy")
        assert finish(sim, 200).mean(g) == pytest.approx(2 * (200 - threshold), abs=0.01)


def test_a_window_that_a_field_reaches_only_as_it_turns():
    sim = simulation(ring, [Eq(dt(f), 10 - t / 5), Eq(dt(g), gaussian(5 * (f - 249)))])
    exact = quad(lambda s: np.exp(-25 * (1 - s**2 / 10) ** 2) / ROOT_PI, -8, 8, points=[-3.2, 3.2])[0]
    assert finish(sim, 1000).mean(g) == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize(
    ("level", "slope"),
    [(lambda f, h: f - 2 * h + 70, 1), (lambda f, h: f * h - 900, 60), (lambda f, h: sp.log((f + 1) / 50), 1 / 50)],
    ids=["difference", "product", "logarithm"],
)
def test_a_window_in_a_combination_of_fields(level, slope):
    h = ring.scalar("h")
    sim = simulation(ring, [Eq(dt(f), 1), Eq(dt(h), 1), Eq(dt(g), 1e3 * gaussian(1e3 * level(f, h) / slope))])
    assert finish(sim, 200).mean(g) == pytest.approx(1, abs=2e-3)


def test_a_window_in_a_field_without_dt():
    h = ring.scalar("h")
    sim = simulation(ring, [Eq(dt(f), 1), Eq(h, gaussian(f - 130)), Eq(dt(g), h)])
    assert finish(sim, 200).mean(g) == pytest.approx(1, abs=2e-3)


BOXES = {
    "periodic": ({"x": fc.Periodic(2, 16), "z": fc.Periodic(2, 16)}, {}),
    "galerkin": ({"x": fc.Periodic(2, 8), "z": fc.Walled(1, 16)}, {}),
    "collocation": ({"z": fc.Walled(1, 39)}, {"discretisation": "collocation"}),
    "corners": ({"x": fc.Walled(1, 16), "z": fc.Walled(1, 16)}, {}),
}


@pytest.mark.parametrize(("shape", "backend"), [*((shape, "llvm") for shape in BOXES), ("corners", "numpy")])
def test_a_field_that_is_not_uniform_passes_through_a_window(shape, backend):
    axes, options = BOXES[shape]
    box = fc.Domain(**axes)
    T = box.scalar("T")
    dose = box.scalar("dose")
    equations = [Eq(dt(T), 1), Eq(dt(dose), gaussian(T - 273))]
    sim = simulation(box, equations, backend=backend, **options)
    sim.set(T, 200 + sp.cos(sp.pi * z))
    assert abs(finish(sim, 200).evaluate(dose) - 1).max() < 2e-3


def test_a_small_spot_passes_through_a_window_in_its_slope():
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 64))
    T = box.scalar("T")
    dose = box.scalar("dose")
    sim = simulation(box, [Eq(dt(T), sp.sin(x)), Eq(dt(dose), gaussian((T.diff(x) - 90) / 10))])
    exact = (sp.erf((100 * sp.cos(x) - 90) / 10) + 1) * 5 * sp.cos(x) / (sp.cos(x) ** 2 + 1e-9)
    assert finish(sim, 100).mean(dose) == pytest.approx(sim.mean(exact), rel=2e-3)


@pytest.mark.parametrize("backend", ["numpy", "llvm"])
def test_a_window_is_seen_from_a_moving_frame(backend):
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 16))
    T = box.scalar("T")
    dose = box.scalar("dose")
    equations = [Eq(dt(T) + 300 * T.diff(x), 1), Eq(dt(dose) + 300 * dose.diff(x), gaussian(T - 73))]
    sim = simulation(box, equations, backend=backend)
    sim.set(T, sp.cos(x))
    assert abs(finish(sim, 200, 600).evaluate(dose) - 1).max() < 2e-3


def test_a_window_in_a_diffusivity():
    box = fc.Domain(z=fc.Walled(1, 16))
    T = box.scalar("T")
    c = box.scalar("c")
    equations = [Eq(dt(T), 1), Eq(dt(c), div((1e-9 + gaussian(T - 130) / 10) * grad(c)))]
    sim = simulation(box, equations, [Eq(dn(c), 0)])
    sim.set(c, sp.cos(sp.pi * z))
    assert finish(sim, 200).evaluate(c)[0] == pytest.approx(np.exp(-(np.pi**2) / 10), rel=2e-3)


def test_a_window_in_a_wall_condition():
    box = fc.Domain(z=fc.Walled(1, 16))
    T = box.scalar("T")
    c = box.scalar("c")
    equations = [Eq(dt(T), lap(T) + 1), Eq(dt(c), lap(c))]
    sim = simulation(box, equations, [Eq(dn(T), 0), Eq(dn(c), (1 + z) * gaussian(T - 130))], tolerance=0.01)
    assert finish(sim, 200).mean(c) == pytest.approx(3, rel=2e-3)


def test_the_steps_through_a_window_do_not_depend_on_units_or_offsets():
    def steps(time=1.0, unit=1.0, offset=0.0):
        capacity = 1 + 80 * gaussian((f - offset) / unit - 73)
        sim = simulation(ring, [Eq(capacity * dt(f), unit / time)], backend="numpy")
        sim.set(f, offset)
        assert (finish(sim, 158 * time).mean(f) - offset) / unit == pytest.approx(78, abs=0.1)
        return sim.steps

    assert steps() == steps(time=1e-7) == steps(unit=1e6) == steps(offset=1e4)


def test_a_step_does_not_end_outside_the_domain_of_a_function():
    sim = simulation(ring, [Eq(dt(f), -1 + sp.exp(-100 * f)), Eq(dt(g), sp.sqrt(f + 1))])
    sim.set(f, 150)
    assert finish(sim, 150).mean(g) == pytest.approx(2 / 3 * (151**1.5 - 1), rel=1e-3)


@pytest.mark.parametrize("tolerance", [None, 0.05])
@pytest.mark.parametrize(
    "term",
    [sp.exp, lambda T: 1 / (2 + T), lambda T: sp.tanh(20 * T), sp.sign, lambda T: sp.sqrt(abs(T)), sp.Heaviside],
    ids=["exp", "reciprocal", "front", "sign", "root", "heaviside"],
)
def test_a_term_that_the_stages_sample_costs_few_further_tries(term, tolerance, monkeypatch):
    def tries():
        box = fc.Domain(x=fc.Periodic(2 * sp.pi, 32))
        T = box.scalar("T")
        c = box.scalar("c")
        sim = simulation(box, [Eq(dt(T), -T.diff(x)), Eq(dt(c), term(T) - c + lap(c) / 10)], tolerance=tolerance)
        sim.set(T, sp.sin(x + 0.1) + 0.3)
        sim.set(c, sp.cos(x))
        return finish(sim, 12 if tolerance else 1, 3000).steps + sim._loop._control.rejections

    watched = tries()
    monkeypatch.setattr("fcpde.stepping.look_ahead.LookAhead.passed_over", lambda *_: False)
    assert watched <= 1.15 * tries()


def test_a_singular_term_does_not_stall():
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 32))
    T = box.scalar("T")
    c = box.scalar("c")
    sim = simulation(box, [Eq(dt(T), -T.diff(x)), Eq(dt(c), 1e-6 * sp.log(T**2) - c.diff(x))])
    sim.set(T, sp.sin(x + 0.1))
    sim.set(c, sp.cos(x))
    assert abs(finish(sim, 6, 600).evaluate(c - sp.cos(x - t))).max() < 1e-3


@pytest.mark.filterwarnings("ignore:The tolerance cannot be met")
@pytest.mark.parametrize("scheme", ["imex3", "imex35", "rk4"])
def test_a_jump_that_chatters_does_not_stall(scheme):
    sim = simulation(ring, [Eq(dt(f), 0.3 - sp.sign(f))], scheme=scheme)
    sim.set(f, 0.5)
    assert finish(sim, 1, 600).mean(f) == pytest.approx(0, abs=0.01)


def test_a_relay_keeps_its_period():
    sim = simulation(ring, [Eq(dt(f), g), Eq(dt(g), -sp.sign(f))])
    sim.set(f, 0.5)
    assert finish(sim, 41).mean(f) == pytest.approx(0, abs=1e-4)


def squared_distance(axes, speed=0):
    centres = {x: 0.31 + speed * (t - 37), y: 0.62, z: 0.47 - speed * (t - 37)}
    return sum((axis - centres[axis]) ** 2 for axis in axes)


@pytest.mark.parametrize("wording", [lambda a: a, sp.expand], ids=["plain", "expanded"])
@pytest.mark.parametrize(("axes", "speed"), [((x,), 0), ((x,), 3), ((x, z), 0), ((x, z), 2)])
def test_a_pulse_that_is_narrow_in_space_and_time(axes, speed, wording):
    box = fc.Domain(**{axis.name: fc.Periodic(1, 96) for axis in axes})
    T = box.scalar("T")
    pulse = sp.exp(wording(-squared_distance(axes, speed) / 0.012**2 - (t - 37) ** 2 / 0.01**2))
    sim = simulation(box, [Eq(dt(T), pulse)])
    assert finish(sim, 100).mean(T) == pytest.approx((0.012 * ROOT_PI) ** len(axes) * 0.01 * ROOT_PI, rel=2e-3)


def test_a_pulse_in_three_dimensions_follows_its_parameters():
    box = fc.Domain(x=fc.Periodic(1, 24), y=fc.Periodic(1, 24), z=fc.Periodic(1, 24))
    T = box.scalar("T")
    place, moment = sp.symbols("place moment")
    level = ((x - place) ** 2 + (y - place) ** 2 + (z - 0.4) ** 2) / 0.04**2 + (t - moment) ** 2 / 0.01**2
    sim = simulation(box, [Eq(dt(T), sp.exp(-level))], parameters={place: 0.2, moment: 37}, tolerance=0.01)
    amount = 0.04**3 * 0.01 * np.pi**2
    assert finish(sim, 50).mean(T) == pytest.approx(amount, rel=0.02)
    sim.set(place, 0.8)
    sim.set(moment, 71)
    assert finish(sim, 100).mean(T) == pytest.approx(2 * amount, rel=0.02)


@pytest.mark.parametrize(
    ("source", "amount"),
    [
        (sp.Piecewise((1, (x - 0.31) ** 2 + (t - 37) ** 2 < 0.05**2), (0, True)), np.pi * 0.05**2),
        (sp.Piecewise((1, abs(x - 5 * (t - 37)) < 0.05), (0, True)), 0.1 / 5),
        (sp.Piecewise((gaussian(100 * (t - 37)), (x > 0.301) & (x < 0.309)), (0, True)), 0.008 / 100),
        (sp.Piecewise((1, (abs(x - 0.3) < 0.01) & (abs(t - 37) < 0.01)), (0, True)), 4e-4),
        (gaussian(50 * (x - 500 * (t - 37))), 1 / 50 / 500),
    ],
    ids=["disk", "passing", "strip", "spot", "beam"],
)
def test_a_spot_with_edges_or_one_that_crosses_the_box(source, amount):
    box = fc.Domain(x=fc.Walled(1, 64))
    T = box.scalar("T")
    sim = simulation(box, [Eq(dt(T), lap(T) / 100 + source)], [Eq(dn(T), 0)])
    assert finish(sim, 40, 3000).mean(T) == pytest.approx(amount, rel=0.01)


@pytest.mark.parametrize("along", [fc.Periodic(1, 128), fc.Walled(1, 96)], ids=["channel", "corners"])
def test_a_pulse_in_wall_data(along):
    box = fc.Domain(x=along, z=fc.Walled(1, 16))
    T = box.scalar("T")
    flux = sp.Max(0, 1 - ((x - 0.31) / 0.05) ** 2 - ((t - 37) / 0.01) ** 2) ** 3
    conditions = {wall: [Eq(dn(T), 0)] for axis in walled(box) for wall in box.walls(axis)}
    conditions[box.walls(z)[1]] = [Eq(dn(T), flux)]
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(T), lap(T))], conditions), threads=1)
    assert finish(sim, 38).mean(T) == pytest.approx(0.05 * 0.01 * np.pi / 4, rel=5e-3)


def test_resuming_amid_windows_and_pulses_is_exact(tmp_path):
    def start():
        box = fc.Domain(x=fc.Periodic(1, 32))
        T = box.scalar("T")
        c = box.scalar("c")
        pulse = sp.exp(-squared_distance([x], 0.1) / 0.1**2 - (t - 37) ** 2)
        return T, c, simulation(box, [Eq(dt(T), 1 + pulse), Eq(dt(c), gaussian(3 * (T - 20)))], tolerance=1e-2)

    T, c, whole = start()
    finish(whole, 100)
    part = start()[2]
    while part.time < 100:
        part.run(until=100, steps=5)
        part.save(tmp_path / "state.h5")
        part = start()[2]
        part.load(tmp_path / "state.h5")
    assert whole.mean(c) == pytest.approx(1 / 3, rel=0.02)
    assert (part.steps, part.evaluate(T + c).tolist()) == (whole.steps, whole.evaluate(T + c).tolist())


@pytest.mark.parametrize("backend", ["numpy", "llvm"])
@pytest.mark.parametrize("scheme", ["imex2", "imex35", "euler"])
def test_a_solve_that_fails_in_any_stage_is_tried_again_with_a_shorter_step(scheme, backend, monkeypatch):
    newton = DeferredSolver._newton
    calls = itertools.count()

    def failing(self, *arguments):
        # These come to every stage in turn, the last included.
        if next(calls) in np.cumsum(np.arange(5, 11)):
            raise ConvergenceError("no solution")
        return newton(self, *arguments)

    monkeypatch.setattr(DeferredSolver, "_newton", failing)
    box = fc.Domain(z=fc.Walled(1, 16))
    T = box.scalar("T")
    exact = 1 + sp.exp(-t) * sp.cos(z)
    slope = (2 * z - 1) * exact.diff(z)
    sim = simulation(box, [Eq(dt(T), lap(T))], [Eq(dn(T) + T**2, slope + exact**2)], scheme=scheme, backend=backend)
    sim.set(T, exact)
    sim.run(steps=24)
    assert sim._loop._control.rejections >= 6
    assert abs(sim.evaluate(T - exact)).max() < 1e-3 * sim.time


def test_the_first_step_toward_a_far_time_is_cut_until_its_walls_have_a_solution():
    box = fc.Domain(x=fc.Walled(10, 32, stretch=1.5))
    plus = box.scalar("plus")
    minus = box.scalar("minus")
    phi = box.scalar("phi")
    up = -grad(plus) - plus * grad(phi)
    down = -grad(minus) + minus * grad(phi)
    equations = [Eq(dt(plus), -div(up)), Eq(dt(minus), -div(down)), Eq(lap(phi), minus - plus)]
    sim = simulation(box, equations, [Eq(up[0], 0), Eq(down[0], 0), Eq(phi, x / 5 - 1)])
    sim.set(plus, 1)
    sim.set(minus, 1)
    sim.run(until=100, steps=3)
    # By finite volumes, with 400 cells and scipy's BDF.
    assert finish(sim, 0.5).evaluate(plus)[0] == pytest.approx(1.2149, abs=1e-3)


@pytest.mark.parametrize("backend", ["numpy", "llvm"])
@pytest.mark.parametrize("step", [0.5, None])
def test_a_wall_that_loses_its_solution_is_an_error_that_leaves_the_last_state(step, backend):
    box = fc.Domain(z=fc.Walled(1, 16))
    T = box.scalar("T")
    # With the fixed step, only the last stage of the third step is beyond the jump.
    condition = Eq(dn(T) + dn(T) ** 2 + T, sp.Piecewise((2, t < 1.45), (-1e7, True)))
    sim = simulation(box, [Eq(dt(T), lap(T))], [condition], dt=step, backend=backend)
    sim.set(T, 2)
    with pytest.raises(fc.ProblemError, match="Newton's method finds no fields"):
        sim.run(until=3, steps=200)
    assert sim.time == pytest.approx(1 if step else 1.45)
    assert sim.evaluate(T) == pytest.approx(2)


@pytest.mark.parametrize("shape", ["galerkin", "collocation", "corners"])
def test_a_frozen_field_does_not_hold_the_step_back(shape):
    axes, options = BOXES[shape]
    box = fc.Domain(**axes)
    T = box.scalar("T")
    source = box.scalar("source")
    conditions = {wall: [Eq(T if axis == z else dn(T), 0)] for axis in walled(box) for wall in box.walls(axis)}
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(T), lap(T) + source), Eq(dt(source), 0)], conditions), **options)
    sim.set(source, sp.pi**2 * sp.sin(sp.pi * z))
    assert finish(sim, 1, 150).mean(T) == pytest.approx(2 / np.pi * (1 - np.exp(-(np.pi**2))), rel=1e-4)
