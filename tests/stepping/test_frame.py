"""The moving frame of the adaptive step: against closed forms, and against the same run without a uniform speed."""

import numpy as np
import pytest
import sympy as sp
from marks import slow_but

import fcpde as fc
from fcpde import Eq, Every, Mean, advect, div, dn, dt, ex, ey, grad, lap, t, x, y, z
from fcpde.plan.frame import frame_axes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
both_back_ends = pytest.mark.parametrize("backend", ["llvm", "numpy"])
AROUND = fc.Periodic(2 * sp.pi, 8)
ACROSS = fc.Walled(sp.pi, 16)
SHAPES = {
    "box": fc.Domain(x=AROUND, y=AROUND, z=AROUND),
    "channel": fc.Domain(x=AROUND, y=AROUND, z=ACROSS),
    "duct": fc.Domain(x=AROUND, y=ACROSS, z=ACROSS),
}
ring = fc.Domain(x=fc.Periodic(2 * sp.pi, 24))
f = ring.scalar("f")
s = ring.scalar("s")
U = sp.Symbol("U")


def velocity(sim):
    """By the names of the axes."""
    return {axis.name: speed for axis, speed in zip(sim.plan.axes, sim._parts.stepper.frame_velocity, strict=True)}


def error_at(sim, until, difference):
    sim.run(until=until, steps=1000, progress=False)
    assert sim.time == until
    return abs(sim.evaluate(difference)).max()


def carried_heat(box, speeds, **options):
    """A simulation, and its difference from the closed form."""
    heat = box.scalar("heat")
    walled = [axis for axis in (x, y, z) if axis not in speeds]
    walls = {wall: [Eq(dn(heat), 0)] for axis in walled for wall in box.walls(axis)}
    transport = sum(speed * heat.diff(axis) for axis, speed in speeds.items())
    exact = 2 + sp.exp(-3 * t) * sp.prod(sp.cos(axis - speeds.get(axis, 0) * t) for axis in (x, y, z))
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(heat) + transport, lap(heat))], walls), **options)
    sim.set(heat, exact)
    return sim, heat - exact


@both_back_ends
@pytest.mark.parametrize("shape", SHAPES)
def test_a_uniform_speed_costs_neither_steps_nor_accuracy(shape, backend):
    box = SHAPES[shape]
    speeds = {axis: speed for axis, speed in {x: 1000, y: -700, z: 300}.items() if box.axes[axis] == AROUND}
    still, difference = carried_heat(box, dict.fromkeys(speeds, 0), backend=backend)
    bound = 2 * error_at(still, 1, difference)
    sim, difference = carried_heat(box, speeds, backend=backend)
    assert error_at(sim, 1, difference) < bound < 1e-4
    assert sim.steps < 1.3 * still.steps and not sim.plan.couplings
    assert [velocity(sim)[axis.name] for axis in speeds] == pytest.approx(list(speeds.values()))


@pytest.mark.parametrize(
    "options",
    slow_but(
        [{"scheme": name} for name in ("rk2", "rk3", "rk4", "imex2", "imex3")]
        + [{"dealias": "2/3"}, {"dealias": "filter"}, {"discretisation": "collocation"}],
        {"scheme": "rk4"},
    ),
    ids=str,
)
def test_other_methods_take_the_frame_too(options):
    box = fc.Domain(x=AROUND, y=AROUND, z=fc.Walled(sp.pi, 31))
    still, difference = carried_heat(box, {x: 0, y: 0}, **options)
    bound = 2 * error_at(still, 0.2, difference)
    sim, difference = carried_heat(box, {x: 10_000, y: 0}, **options)
    assert error_at(sim, 0.2, difference) < bound and sim.steps < 1.5 * still.steps


def vortices(speed, **options):
    """Taylor and Green's, carried along a diagonal, with the stream function as a field without dt."""
    box = fc.Domain(x=AROUND, y=AROUND)
    u = box.vector("u")
    p = box.scalar("p")
    psi = box.scalar("psi")
    flow = [Eq(dt(u) + advect(u, u), -grad(p) + lap(u) / 4), Eq(div(u), 0), Eq(lap(psi), u[0].diff(y) - u[1].diff(x))]
    sim = fc.Simulation(fc.Problem(box, flow), **options)
    along = x - speed * t
    across = y + 2 * speed * t
    stream = sp.exp(-t / 2) * sp.sin(along) * sp.sin(across)
    exact = (speed + stream.diff(y)) * ex - (2 * speed + stream.diff(x)) * ey
    sim.set(u, exact)
    pressure = sp.exp(-t) * (sp.cos(2 * along) + sp.cos(2 * across)) / 4
    return sim, [u - exact, p - pressure, psi - stream, (dt(u) - exact.diff(t)) / speed]


@both_back_ends
def test_callbacks_see_fields_pressure_and_rates_in_the_users_frame(backend):
    sim, differences = vortices(200, backend=backend)
    errors = []
    sim.call(lambda sim: errors.append([abs(sim.evaluate(error)).max() for error in differences]), Every(time=0.37))
    sim.run(until=1, progress=False)
    assert len(errors) == 3 and np.max(errors) < 1e-4
    # In the user's frame, the vortices turn by 600 radians.
    assert sim.steps < 40


@both_back_ends
def test_a_run_in_a_frame_resumes_to_the_bit(backend, tmp_path):
    whole, differences = vortices(200, backend=backend, max_dt=0.05)
    for steps in 1, 4:
        whole.run(steps=steps, progress=False)
        whole.save(tmp_path / f"{whole.steps}.h5")
    whole.run(steps=10, progress=False)
    part, _ = vortices(200, backend=backend, max_dt=0.05)
    for steps in 1, 5:
        part.load(tmp_path / f"{steps}.h5")
        part.run(steps=15 - steps, progress=False)
        assert part.time == whole.time and velocity(part)["x"] == pytest.approx(200, rel=0.01)
        assert np.array_equal(part.evaluate(differences[0]), whole.evaluate(differences[0]))


@both_back_ends
@pytest.mark.parametrize("shape", ["channel", "duct"])
def test_a_step_in_a_frame_can_be_taken_back(shape, backend):
    speeds = {x: 1000, y: 0} if shape == "channel" else {x: 1000}
    sim, difference = carried_heat(SHAPES[shape], speeds, backend=backend)
    sim.run(steps=3, progress=False)
    stepper = sim._parts.stepper
    before = sim.evaluate(difference)
    snapshot = stepper.snapshot(for_one_watched_step=True)
    stepper.advance(0.3, sim.time + 0.3)
    stepper.restore(snapshot)
    assert velocity(sim)["x"] and np.array_equal(sim.evaluate(difference), before)


def test_a_soliton_is_followed_at_its_own_speed_however_fast_it_is_carried():
    box = fc.Domain(x=fc.Periodic(40, 128))
    h = box.scalar("h")
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(h) + 79 * h.diff(x) + 6 * h * h.diff(x) + h.diff(x, 3), 0)]))
    soliton = sp.sech((x - 20) / 2) ** 2 / 2
    sim.set(h, soliton)
    assert error_at(sim, 1, h - soliton) < 1e-4
    assert velocity(sim)["x"] == pytest.approx(80, abs=0.2)


def test_a_mean_is_held_in_a_frame():
    box = fc.Domain(x=AROUND, z=ACROSS)
    heat = box.scalar("heat")
    source = box.uniform("source")
    equations = [Eq(dt(heat) + 500 * heat.diff(x), lap(heat) + source), Eq(Mean(heat), t)]
    sim = fc.Simulation(fc.Problem(box, equations, {wall: [Eq(dn(heat), 0)] for wall in box.walls(z)}))
    exact = t + sp.exp(-2 * t) * sp.sin(x - 500 * t) * sp.cos(z)
    sim.set(heat, exact)
    assert error_at(sim, 1, heat - exact) < 1e-4 and sim.steps < 40


@both_back_ends
def test_a_random_forcing_rides_with_the_frame(backend):
    """So it gives a field that is carried the power that it gives one at rest."""
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 512))
    g = box.scalar("g")
    force = box.random_forcing("F", power=0.5, band=(20, 150), seed=1)
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(g) + 1000 * g.diff(x), force)]), max_dt=0.05, backend=backend)
    sim.set(g, sp.sin(x) / 10)
    sim.run(until=1, steps=100, progress=False)
    assert sim.time == 1 and sim.mean(g**2) / 2 == pytest.approx(0.5, rel=0.2)


def test_a_frozen_field_stays_as_it_is():
    sim = fc.Simulation(fc.Problem(ring, [Eq(dt(f) + 10 * f.diff(x), 0), Eq(dt(s), 0)]))
    sim.set(f, sp.sin(x))
    sim.set(s, sp.sin(7 * x))
    assert error_at(sim, 0.5, s - sp.sin(7 * x)) < 1e-13


def test_a_steady_pattern_in_a_flow_stays_as_it_is():
    """The speed s is carried by itself, and that is balanced by what f gives it."""
    equations = [Eq(dt(s) + s * s.diff(x), f.diff(x)), Eq(dt(f) + s * f.diff(x), s**2 * s.diff(x))]
    sim = fc.Simulation(fc.Problem(ring, equations), max_dt=0.01)
    speed = 5 + sp.sin(x)
    sim.set(s, speed)
    sim.set(f, speed**2 / 2)
    assert error_at(sim, 0.3, s - speed) < 1e-11 and not any(velocity(sim).values())


def test_a_slow_field_keeps_its_accuracy_beside_a_fast_one():
    sim = fc.Simulation(fc.Problem(ring, [Eq(dt(f) + 10 * f.diff(x), 0), Eq(dt(s) + s.diff(x) / 100, 0)]))
    sim.set(f, sp.sin(x))
    sim.set(s, 1e6 + sp.sin(7 * x))
    assert error_at(sim, 0.5, s - 1e6 - sp.sin(7 * (x - t / 100))) < 1e-8


def test_the_frame_follows_a_parameter():
    sim = fc.Simulation(fc.Problem(ring, [Eq(dt(f) + U * f.diff(x), lap(f))], parameters={U: 1000}))
    sim.set(f, sp.sin(x))
    sim.run(until=1, progress=False)
    sim.set(U, -300)
    assert error_at(sim, 2, f - sp.exp(-2) * sp.sin(x - 700)) < 1e-4
    assert sim.steps < 50 and velocity(sim)["x"] == pytest.approx(-300)


def test_the_frame_is_free_of_units_and_offsets():
    def run(length, time, size, offset):
        box = fc.Domain(x=fc.Periodic(length, 32))
        g = box.scalar("g")
        speed = length / time * (50 + (g - offset) / size)
        sim = fc.Simulation(fc.Problem(box, [Eq(dt(g) + speed * g.diff(x), length**2 / time / 20 * lap(g))]))
        sim.set(g, offset + size * sp.exp(sp.sin(2 * sp.pi * x / length)) / 3)
        sim.run(until=time / 2, progress=False)
        return sim.steps, velocity(sim)["x"] * time / length

    plain = run(1, 1, 1, 0)
    assert run(1e-6, 1e5, 1e-3, 0.3) == pytest.approx(plain, rel=1e-6) and 50 < plain[1] < 51


@pytest.mark.parametrize(
    ("source", "wall_value", "expected"),
    [(sp.cos(t) * z, t, "xy"), (sp.sin(x), 0, "y"), (0, sp.sin(y), "x"), (sp.sin(x), sp.sin(y), "")],
    ids=str,
)
def test_a_frame_moves_only_where_nothing_given_varies(source, wall_value, expected):
    box = SHAPES["channel"]
    g = box.scalar("g")
    walls = {wall: [Eq(g, wall_value)] for wall in box.walls(z)}
    problem = fc.Problem(box, [Eq(dt(g) + g.diff(x) + g.diff(y), lap(g) + source)], walls)
    plan = fc.Simulation(problem, backend="numpy").plan
    assert "".join(sorted(plan.axes[axis].name for axis in frame_axes(plan))) == expected


def test_a_fixed_step_is_taken_in_the_users_frame():
    sim = fc.Simulation(fc.Problem(ring, [Eq(dt(f) + f.diff(x), 0)]), scheme="rk2", dt=0.1)
    sim.set(f, sp.cos(x))
    factor = (1 - 0.1j - 0.1**2 / 2) ** 20
    assert error_at(sim, 2, f - factor.real * sp.cos(x) + factor.imag * sp.sin(x)) < 1e-13


def test_the_frame_catches_up_with_a_flow_that_speeds_up():
    """Burgers' equation under a uniform force, with the closed form of Cole and Hopf."""
    potential = 3 + sp.exp(-t / 10) * sp.cos(x - 10 * t**2)
    exact = 20 * t - potential.diff(x) / potential / 5
    sim = fc.Simulation(fc.Problem(ring, [Eq(dt(f) + f * f.diff(x), lap(f) / 10 + 20)]))
    sim.set(f, exact)
    assert error_at(sim, 5, f - exact) < 1e-4
    # In the user's frame, the wave turns by 250 radians.
    assert sim.steps < 400 and velocity(sim)["x"] == pytest.approx(100, rel=0.1)


def test_a_callback_that_sets_a_field_at_every_step_keeps_the_frame():
    sim = fc.Simulation(fc.Problem(ring, [Eq(dt(f) + 1000 * f.diff(x), lap(f))]))
    sim.set(f, sp.sin(x))
    sim.call(lambda sim: sim.set(f, sim.evaluate(f)), Every(steps=1))
    assert error_at(sim, 1, f - sp.exp(-t) * sp.sin(x - 1000 * t)) < 1e-4 and sim.steps < 50


def test_a_speed_that_a_wall_makes_harmless_gets_no_frame():
    """A frame at half the speed of a thin jet would sweep past all the fluid at rest."""
    box = fc.Domain(x=fc.Periodic(1, 32), z=fc.Walled(1, 25, stretch=1.5))
    g = box.scalar("g")
    equation = Eq(dt(g) + sp.exp(-300 * z) * g.diff(x), lap(g) / 500)
    sim = fc.Simulation(fc.Problem(box, [equation], {wall: [Eq(g, 0)] for wall in box.walls(z)}), explicit=[g.diff(x)])
    sim.run(steps=15, progress=False)
    assert not any(velocity(sim).values())
