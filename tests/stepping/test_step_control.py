"""Adaptive steps, schedules, and what happens when a run goes wrong."""

import numpy as np
import pytest
import sympy as sp
from library_states import STATES, developed, growth_of_noise, limited_by_stability

import fcpde as fc
from fcpde import Eq, Every, dt, lap, t, x, z
from fcpde.cli.scripts import library
from fcpde.discretisations.lines import solvers

pytestmark = pytest.mark.filterwarnings("ignore:.*(projected|under-resolved|far too long)")
ring = fc.Domain(x=fc.Periodic(2 * sp.pi, 32))
f = ring.scalar("f")
g = ring.scalar("g")


def on_ring(rate, start=0, **options):
    sim = fc.Simulation(fc.Problem(ring, [Eq(dt(f), rate)]), **options)
    sim.set(f, start)
    return sim


def test_every_library_problem_is_covered():
    # Accuracy limits the steps of these, or they are random.
    others = {"anelastic-convection", "cahn-hilliard", "electron-inertia", "forced-turbulence", "ginzburg-landau"}
    others |= {
        "heated-cavity",
        "lid-cavity",
        "mhd-duct",
        "mantle-convection",
        "rayleigh-taylor",
        "viscoelastic-channel",
    }
    assert set(STATES) | others == set(library())


@pytest.mark.parametrize(
    ("name", "scheme"),
    [(name, "rk4" if name == "orszag-tang" else "imex3") for name in STATES]
    + [("hartmann", "rk2"), ("rayleigh-benard", "imex35"), ("hall-mhd", "rk3")],
)
@pytest.mark.slow
def test_step_is_stable_and_three_times_it_is_not(name, scheme, tmp_path):
    sim = developed(name, scheme)
    assert limited_by_stability(sim)
    assert growth_of_noise(sim, sim.dt, tmp_path / "state.h5") < 30
    assert growth_of_noise(sim, 3 * sim.dt, tmp_path / "state.h5") > 1e6


@pytest.mark.parametrize(
    ("rate", "start", "exact"),
    [
        (lap(f), sp.sin(3 * x), sp.sin(3 * x) * sp.exp(-9 * t)),
        (sp.cos(30 * t), 0, sp.sin(30 * t) / 30),
        (-(1 + 20 * t) * f.diff(x), sp.sin(x), sp.sin(x - t - 10 * t**2)),
    ],
    ids=["decay", "forcing", "speeding up"],
)
def test_step_follows_the_solution_where_stability_sets_no_limit(rate, start, exact):
    sim = on_ring(rate, start)
    sim.run(until=1)
    assert abs(sim.evaluate(f - exact)).max() < 1e-3 * abs(sim.evaluate(exact)).max()
    assert sim.steps < 1000


@pytest.mark.parametrize("dealias", ["3/2", "filter"])
def test_step_allows_for_the_fastest_mode_and_for_summed_speeds(dealias):
    """Waves of speed 1 + sin(x) ride on a flow of 2 + cos(x). The sum peaks where neither does."""
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 96))
    f, g, flow, speed = map(box.scalar, ["f", "g", "flow", "speed"])
    rates = -flow * f.diff(x) - speed * g.diff(x), -flow * g.diff(x) - speed * f.diff(x), 0, 0
    sim = fc.Simulation(fc.Problem(box, map(Eq, map(dt, (f, g, flow, speed)), rates)), "rk4", dealias=dealias)
    sim.set(flow, 2 + sp.cos(x))
    sim.set(speed, 1 + sp.sin(x))
    sim.run(steps=1)
    k = np.arange(48)
    fastest = (3 + np.sqrt(2)) * (k * (np.exp(-16 * np.log(10) * (k / 48) ** 100) if dealias == "filter" else 1)).max()
    assert 0.91 < sim._loop._control.stability.step * fastest / np.sqrt(8) <= 1.001


def test_max_dt():
    sim = on_ring(lap(f), 1, max_dt=0.003)
    sim.run(steps=30)
    assert sim.dt == 0.003


def test_the_wall_solve_is_rarely_rebuilt(monkeypatch):
    sim = developed("rayleigh-benard", "imex3")
    built = []
    solver = solvers.GalerkinModeSolver
    monkeypatch.setattr(solvers, "GalerkinModeSolver", lambda *given: built.append(given[-1]) or solver(*given))
    sim.call(lambda _: None, Every(time=0.05))
    sim.run(until=2.5)
    assert sim.steps > 500
    assert 1 <= len(set(built)) <= 4


@pytest.mark.parametrize("step", [None, 0.03])
def test_output_times_are_hit_with_no_sliver(step):
    sim = on_ring(-f.diff(x), sp.sin(x), dt=step)
    tenths = []
    thirds = []
    steps = []
    sim.run(until=0.1)
    sim.call(lambda sim: tenths.append(sim.time), Every(time=0.1))
    sim.call(lambda sim: thirds.append(sim.time), Every(time=0.3))
    sim.call(lambda sim: steps.append(sim.dt), Every(steps=1))
    for until in 0.3, 0.6, 0.9:
        sim.run(until=until)
        assert sim.time == until
    assert tenths == pytest.approx(np.arange(2, 10) / 10, abs=1e-15)
    assert thirds == [0.3, 0.6, 0.9]
    assert min(steps) > max(steps) / 2.01


def test_schedules_are_shared_and_a_callback_can_stop_the_run(monkeypatch):
    sim = on_ring(1, dt=0.1)
    seen = {"a": [], "b": [], "steps": []}
    monkeypatch.setattr("time.monotonic", lambda: float(sim.steps))
    for name in "ab":
        sim.call(lambda sim, name=name: seen[name].append(sim.steps), Every(seconds=2.5))
    sim.call(lambda sim: seen["steps"].append(sim.steps), Every(steps=4))
    sim.call(lambda sim: sim.mean(f) > 0.95 and sim.stop(), Every(steps=1))
    sim.run(steps=4)
    sim.run(until=100)
    assert seen == {"a": [0, 3, 6, 9], "b": [0, 3, 6, 9], "steps": [0, 4, 8]}
    assert sim.steps == 10


def test_blow_up_from_too_large_a_step_spares_the_checkpoint(tmp_path):
    sim = on_ring(lap(f), sp.sin(x), scheme="rk2", dt=0.1)
    sim.checkpoint(tmp_path / "state.h5", Every(steps=5))
    with pytest.raises(fc.BlowUpError, match=r"f stopped being finite at t = .* step is too large.* about 0.007"):
        sim.run(until=100)
    good = (tmp_path / "state.h5").read_bytes()
    with pytest.raises(fc.BlowUpError):
        sim.save(tmp_path / "state.h5")
    assert (tmp_path / "state.h5").read_bytes() == good
    sim.load(tmp_path / "state.h5")
    assert sim.steps > 0


def test_blow_up_is_found_in_any_field():
    sim = fc.Simulation(fc.Problem(ring, [Eq(dt(f), -1), Eq(dt(g), sp.sqrt(1 + f))]), dt=0.3)
    with pytest.raises(fc.BlowUpError, match=r"^g stopped being finite at t = 1.2, step 4.*left its domain"):
        sim.run(steps=10)


def test_an_unresolved_front_gets_a_warning_before_it_blows_up():
    box = fc.Domain(z=fc.Walled(1, 39, matching=8))
    v = box.scalar("v")
    problem = fc.Problem(box, [Eq(dt(v) + v * v.diff(z), lap(v) / 1e4)], {wall: [Eq(v, 0)] for wall in box.walls(z)})
    sim = fc.Simulation(problem, dt=1e-3, discretisation="collocation")
    sim.set(v, sp.sin(sp.pi * z))
    with (
        pytest.warns(UserWarning, match="v is under-resolved along z.*more than 39 points.*galerkin"),
        pytest.raises(fc.BlowUpError, match="tail"),
    ):
        sim.run(until=5)
    sim = fc.Simulation(problem, dt=1e-3)
    sim.set(v, sp.sin(sp.pi * z))
    sim.run(until=5)
    assert sim.mean(v**2) < 0.5
