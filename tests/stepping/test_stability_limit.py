"""The limit of stability where plane waves are too cautious, and how it is kept up to date."""

import numpy as np
import pytest
import sympy as sp
from library_states import growth_of_noise

import fcpde as fc
from fcpde import Eq, advect, div, dt, grad, lap, t, x
from fcpde.problems import heated_cavity, lid_cavity
from fcpde.stepping import stability_limit
from fcpde.stepping.stability_limit import WAITS, StabilityLimit, StabilityState

pytestmark = pytest.mark.filterwarnings("ignore:.*(projected|under-resolved|far too long)")
POINTS = 32
ring = fc.Domain(x=fc.Periodic(2 * sp.pi, POINTS))
f, g, speed = map(ring.scalar, ["f", "g", "speed"])
JET = 1 + 3 * ((1 + sp.cos(x)) / 2) ** 14


def control(sim):
    return sim._loop._control


def measured(sim):
    """What a run finds once stability has held its step back for long."""
    state = StabilityState()
    for _ in range(1 + WAITS[0]):
        control(sim)._limit.update(state, state.step)
    return state


def through_jet(scheme="rk4", time=1, size=1, offset=0, **options):
    sim = fc.Simulation(fc.Problem(ring, [Eq(time * dt(f), -JET * f.diff(x))]), scheme, **options)
    sim.set(f, offset + size * sp.sin(x))
    return sim


def fastest_frequency_in_jet():
    """From the matrix of JET d/dx on the Fourier modes of the ring."""
    k = np.arange(1 - POINTS // 2, POINTS // 2)
    coefficients = np.fft.fft(sp.lambdify(x, JET)(np.arange(256) * 2 * np.pi / 256)) / 256
    return abs(np.linalg.eigvals(coefficients[k[:, None] - k] * k)).max()


@pytest.mark.parametrize(
    ("scheme", "radians", "backend"), [("rk4", 8**0.5, "llvm"), ("rk3", 3**0.5, "numpy"), ("imex35", 3.82, "llvm")]
)
def test_a_narrow_jet_has_the_limit_of_its_eigenvalues(scheme, radians, backend):
    state = measured(through_jet(scheme, backend=backend))
    true = radians / fastest_frequency_in_jet()
    assert state.wave_step < 0.8 * true
    assert 0.9 * true < state.step < true


def test_the_measurement_does_not_depend_on_units_or_offsets():
    plain = measured(through_jet()).step
    assert measured(through_jet(time=1e-7, size=1e-9, offset=3e-7)).step == pytest.approx(1e-7 * plain, rel=1e-4)


def test_a_field_that_is_zero_is_disturbed_too():
    sim = fc.Simulation(fc.Problem(ring, [Eq(dt(f), -JET * f.diff(x) / 2), Eq(dt(g), -JET * g.diff(x))]), "rk4")
    sim.set(f, sp.sin(x))
    assert 0.9 < measured(sim).step * fastest_frequency_in_jet() / 8**0.5 < 1


@pytest.mark.parametrize(
    ("scheme", "factor"), [("rk2", 1), ("rk4", 2 + sp.sin(t))], ids=["slow growth", "unsteady coefficient"]
)
def test_what_a_few_steps_cannot_show_is_left_to_the_plane_waves(scheme, factor):
    state = measured(fc.Simulation(fc.Problem(ring, [Eq(dt(f), -factor * JET * f.diff(x))]), scheme))
    assert state.step == state.wave_step > 0


def lid(**options):
    side = fc.Walled(1, 16, stretch=1.5)
    return fc.Simulation(lid_cavity.declare(fc.Domain(x=side, y=side), 400), **options)


def heated(**options):
    side = fc.Walled(1, 16, stretch=1.5)
    box = fc.Domain(x=side, z=side)
    sim = fc.Simulation(heated_cavity.declare(box, 1e6), **options)
    sim.set(box.scalar("T"), 0.5 - x)
    return sim


@pytest.mark.parametrize(("flow", "time"), [(lid, 70), (heated, 150)], ids=["lid", "heated"])
@pytest.mark.slow
def test_a_run_finds_the_limit_to_a_quarter(flow, time, tmp_path):
    sim = flow()
    sim.run(until=time, progress=False)
    limit = control(sim).stability.step
    assert growth_of_noise(sim, limit, tmp_path / "state.h5", 100) < 30
    assert growth_of_noise(sim, 1.25 * limit, tmp_path / "state.h5") > 1e4


def test_a_measurement_leaves_no_trace():
    sims = lid(), lid()
    for sim in sims:
        sim.run(steps=3)
    assert measured(sims[0]).gain > 1.3
    for sim in sims:
        sim.run(steps=3)
    assert sims[0].time == sims[1].time
    assert np.array_equal(*(sim.evaluate(sim.problem.domain.vector("u")) for sim in sims))


def in_a_flow(profile=JET, **options):
    """A uniform scalar in a frozen flow: nothing changes, so stability alone sets the step."""
    equations = [Eq(dt(f), lap(f) / 1000 - speed * f.diff(x)), Eq(dt(speed), 0)]
    sim = fc.Simulation(fc.Problem(ring, equations), **options)
    sim.set(speed, profile)
    return sim


@pytest.mark.parametrize("steps", [30, 90])
def test_a_run_resumes_exactly_before_and_after_a_measurement(steps, tmp_path):
    whole = in_a_flow()
    resumed = in_a_flow()
    whole.run(until=1e3, steps=steps)
    whole.save(tmp_path / "state.h5")
    resumed.load(tmp_path / "state.h5")
    for sim in whole, resumed:
        sim.run(until=1e3, steps=60)
    assert control(whole).stability.gain > 1.2
    assert control(resumed).stability == control(whole).stability
    assert resumed.time == whole.time


@pytest.mark.parametrize("factor", [0.8, 1.15, 3])
def test_a_measured_limit_follows_the_flow(factor):
    sim = in_a_flow()
    state = measured(sim)
    sim.set(speed, factor * JET)
    control(sim)._limit.update(state, state.step)
    assert 0.9 < state.step * factor * fastest_frequency_in_jet() / 3.82 < 1.02


def test_a_rate_that_is_far_from_linear_in_the_fields_is_noticed():
    sim = fc.Simulation(fc.Problem(ring, [Eq(dt(f), -f - 1000 * sp.Max(g - 2, 0) * f), Eq(dt(g), 0)]), "rk4")
    sim.set(g, sp.cos(x))
    state = measured(sim)
    sim.set(g, 3 * sp.cos(x))
    control(sim)._limit.update(state, 0.0)
    assert 0.91 < state.step * 1001 / 2.7853 < 1.001


def test_a_new_value_of_a_parameter_is_noticed():
    c = sp.Symbol("c")
    sim = fc.Simulation(fc.Problem(ring, [Eq(dt(f), -c * f)], parameters={c: 1}), "rk4")
    state = measured(sim)
    sim.set(c, 10)
    control(sim)._limit.update(state, 0.0)
    assert 0.91 < state.step * 10 / 2.7853 < 1.001


def test_most_checks_of_a_turbulent_flow_are_quick(monkeypatch):
    side = fc.Periodic(2 * sp.pi, 24)
    box = fc.Domain(x=side, y=side)
    u = box.vector("u")
    equations = [Eq(dt(u) + advect(u, u), lap(u) / 5000 - grad(box.scalar("p"))), Eq(div(u), 0)]
    sim = fc.Simulation(fc.Problem(box, equations))
    sim.set(u, fc.Noise(0.5, band=(2, 6)))
    searches = []
    measurements = []
    search = StabilityLimit._search
    measure = stability_limit.measure_stable_step
    monkeypatch.setattr(StabilityLimit, "_search", lambda *given: searches.append(1) or search(*given))
    monkeypatch.setattr(
        stability_limit, "measure_stable_step", lambda *given: measurements.append(1) or measure(*given)
    )
    sim.run(steps=1000)
    assert 1 <= len(searches) <= 10
    assert len(measurements) <= 3


@pytest.mark.parametrize("strength", [0.8, 1, 1.2])
def test_a_mode_that_grows_slowly_does_not_hide_behind_a_fast_one(strength):
    """The plane waves are exact for g, whose growth diffusion keeps slow."""
    slow = Eq(dt(g), lap(g) / 2 - 6 * g.diff(x))
    alone = measured(fc.Simulation(fc.Problem(ring, [slow]), explicit=[g.diff(x)])).step
    factor = strength * 3.82 / fastest_frequency_in_jet() / (1.6 * alone)
    problem = fc.Problem(ring, [slow, Eq(dt(f), -factor * JET * f.diff(x))])
    assert measured(fc.Simulation(problem, explicit=[g.diff(x)])).step < 1.12 * alone
