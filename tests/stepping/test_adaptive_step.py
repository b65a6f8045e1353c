"""The error estimate, the controller, and the check on a fixed step, against closed forms.

The largest error over the run, divided by the tolerance, for `imex35` and tolerances from 1e-4 to 1e-7:

- Waves over 6 radians, on 8 points: 0.5 to 0.7, and 2.0 to 3.8 by `imex3`.
- Logistic growth from 0.01: 0.08 to 0.16.
- Heat conduction from an oscillating wall: 0.16 to 0.25.
"""

import warnings

import h5py
import numpy as np
import pytest
import sympy as sp

import fcpde as fc
from fcpde import Eq, Every, advect, div, dt, ez, grad, lap, t, x, y, z
from fcpde.schemes import SCHEMES

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ring = fc.Domain(x=fc.Periodic(2 * sp.pi, 8))
slab = fc.Domain(z=fc.Walled(1, 71, matching=9))
f = ring.scalar("f")
g = ring.scalar("g")
T = slab.scalar("T")


def on_ring(rate, start=0, **options):
    sim = fc.Simulation(fc.Problem(ring, [Eq(dt(f), rate)]), **options)
    sim.set(f, start)
    return sim


def in_slab(wall_value, start, **options):
    walls = {wall: [Eq(T, wall_value)] for wall in slab.walls(z)}
    sim = fc.Simulation(fc.Problem(slab, [Eq(dt(T), lap(T))], walls), **options)
    sim.set(T, start)
    return sim


def error_at(sim, until, difference, most_steps=30_000):
    sim.run(until=until, steps=most_steps, progress=False)
    assert sim.time == until
    return abs(sim.evaluate(difference)).max()


def rejections(sim):
    return sim._loop._control.rejections


@pytest.mark.parametrize(
    "scheme", [scheme for scheme in SCHEMES.values() if scheme.stage_count > 1], ids=lambda scheme: scheme.name
)
def test_error_weights_give_a_derivative_of_the_solution(scheme):
    weights = np.array(scheme.error_weights)
    order = scheme.embedded_order
    for tableau in scheme.explicit, scheme.implicit:
        moments = [weights @ np.linalg.matrix_power(tableau, power).sum(axis=1) for power in range(order + 2)]
        assert moments[:-1] == pytest.approx([0] * (order + 1), abs=1e-13)
        assert moments[-1] == pytest.approx(1) if tableau is scheme.explicit else moments[-1] > 0.4


# Two waves that run against each other, so that no frame moves with them.
WAVE = sp.Matrix([sp.sin(2 * (x - t)), sp.sin(2 * (x + t)), 0]) * sp.exp(-t / 25)
SWING = sp.exp(-2 * z) * sp.cos(8 * t - 2 * z)


def opposed_waves(**options):
    equations = [Eq(dt(f), lap(f) / 100 - f.diff(x)), Eq(dt(g), lap(g) / 100 + g.diff(x))]
    sim = fc.Simulation(fc.Problem(ring, equations), **options)
    sim.set(f, WAVE[0])
    sim.set(g, WAVE[1])
    return sim


CLOSED_FORMS = {
    "wave": (opposed_waves, 3, sp.Matrix([f, g, 0]) - WAVE),
    "logistic": (lambda **options: on_ring(f * (1 - f), 0.01, **options), 8, f - 1 / (1 + 99 * sp.exp(-t))),
    "swinging wall": (lambda **options: in_slab(SWING, SWING, **options), 1, T - SWING),
}


@pytest.mark.parametrize(
    ("name", "scheme", "tolerances"),
    [(name, scheme, (1e-4, 1e-5, 1e-6, 1e-7)) for name in CLOSED_FORMS for scheme in ("imex3", "imex35")]
    + [("wave", scheme, (1e-3, 1e-4, 1e-5, 1e-6)) for scheme in ("rk2", "imex2")]
    + [("wave", scheme, (1e-4, 1e-5, 1e-6, 1e-7)) for scheme in ("rk3", "rk4")]
    + [("wave", "euler", (3e-2, 1e-2, 3e-3))],
)
def test_error_is_in_proportion_to_the_tolerance(name, scheme, tolerances):
    start, until, difference = CLOSED_FORMS[name]
    errors = []
    for tolerance in tolerances:
        sim = start(scheme=scheme, tolerance=tolerance)
        errors.append(max(error_at(sim, until * share, difference) for share in (0.25, 0.5, 0.75, 1)))
    ratios = np.array(errors) / tolerances
    assert ratios.max() < min(6, 2.5 * ratios.min())


@pytest.mark.parametrize(
    ("rate", "until", "gain"),
    [
        (sp.exp(-((t - 50) ** 2)), 100, sp.sqrt(sp.pi)),
        (1e3 * sp.exp(-1e6 * (t - 37.3) ** 2), 100, sp.sqrt(sp.pi)),
        (10 * sp.exp(sp.expand(-100 * (t - 37) ** 2)), 100, sp.sqrt(sp.pi)),
        (50 / sp.cosh(100 * (t - 3)) ** 2, 6, 1),
        (sp.Piecewise((100, (t > 50) & (t < 50.01)), (0, True)), 100, 1),
        (sp.Piecewise((100, sp.Mod(t, 3) < 0.001), (0, True)), 20.5, 0.7),
        (sp.Heaviside(t) * sp.sign(sp.sin(sp.pi * t)), 20.5, 0.5),
        (sp.Mod(t, 1) / 10, 20.5, 1.0125),
        (sp.cos(2 * sp.pi * t), 30.25, 1 / (2 * sp.pi)),
        (7 * t**6, 1, 1),
        (sp.sqrt(t), 1, sp.S(2) / 3),
    ],
    ids=["pulse", "narrow", "expanded", "sech", "window", "duty", "square", "saw", "cosine", "power", "root"],
)
@pytest.mark.parametrize("background", [0, 300])
def test_no_forcing_is_passed_over(rate, until, gain, background):
    assert error_at(on_ring(lap(f) + rate, background), until, f - background - gain, 2000) < 2e-4


def test_a_wall_value_that_jumps_after_a_quiet_spell():
    modes = [4 / (m * sp.pi) * sp.sin(m * sp.pi * z) * sp.exp(-((m * sp.pi) ** 2) * (t - 5)) for m in (1, 3, 5)]
    assert error_at(in_slab(sp.Heaviside(t - 5), 0), 5.1, T - 1 + sum(modes), 200) < 2e-4


@pytest.mark.parametrize("scheme", ["imex2", "imex3", "imex35", "rk2", "rk3", "rk4"])
@pytest.mark.parametrize(
    ("rate", "start", "until", "exact"),
    [(1 - f**2, 0, 2, sp.tanh(2)), (1 / (1 + 3 * f**2), 0, 1e6 + 100, 100), (-(f**3), 1e3, 2, 0.5)],
    ids=["no slope at first", "slowing", "fast transient"],
)
def test_the_first_step_needs_no_hint(rate, start, until, exact, scheme):
    assert error_at(on_ring(rate, start, scheme=scheme), until, f / exact - 1, 2000) < 2e-4


def test_a_decay_keeps_its_relative_accuracy():
    assert error_at(on_ring(lap(f), 5 + sp.sin(x)), 14, (f - 5) * sp.exp(t) - sp.sin(x), 200) < 2e-3


def test_a_field_that_follows_its_forcing_may_take_steps_as_long_as_its_diffusion_time():
    sim = on_ring(100 * (lap(f) + sp.sin(x) * t), tolerance=1e-3)
    assert error_at(sim, 20, f / 20 - sp.sin(x) * (t - 0.01) / 20, 1500) < 1e-3


@pytest.mark.parametrize("change", ["set", "add", "parameter"])
def test_the_step_notices_a_change_after_a_steady_spell(change):
    source = sp.Symbol("source")
    sim = fc.Simulation(fc.Problem(ring, [Eq(dt(f), lap(f) + 4 * source * sp.sin(2 * x))], parameters={source: 0}))
    sim.set(f, 1 + sp.cos(x))
    sim.run(until=1000)
    assert sim.steps < 300
    decayed = 1e-6 * sp.sin(2 * x) * sp.exp(-4 * (t - 1000))
    if change == "parameter":
        sim.set(source, -1e-6)
        decayed -= 1e-6 * sp.sin(2 * x)
    else:
        getattr(sim, change)(f, (1 if change == "set" else 0) + 1e-6 * sp.sin(2 * x))
    assert error_at(sim, 1000.3, f - 1 - decayed) < 1e-10


def test_data_that_breaks_a_condition_on_the_flux_keeps_its_mean():
    box = fc.Domain(z=fc.Walled(1, 39))
    T = box.scalar("T")
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(T), lap(T))], {wall: [Eq(fc.dn(T), 0)] for wall in box.walls(z)}))
    sim.set(T, z**2)
    modes = [4 * (-1) ** m / k**2 * sp.cos(k * z) * sp.exp(-(k**2) * t) for m in range(1, 6) for k in [m * sp.pi]]
    assert error_at(sim, 0.1, T - sp.S(1) / 3 - sum(modes)) < 2e-5


def test_a_fluid_at_rest_under_a_balanced_force_takes_long_steps():
    box = fc.Domain(x=fc.Periodic(2, 8), z=fc.Walled(1, 39))
    u = box.vector("u")
    p = box.scalar("p")
    b = box.scalar("b")
    equations = [
        Eq(dt(u) + advect(u, u), lap(u) / 100 + b * ez - grad(p + sp.sin(sp.pi * x) * sp.exp(3 * z))),
        Eq(div(u), 0),
        Eq(dt(b) + advect(u, b), lap(b) / 100),
    ]
    sim = fc.Simulation(fc.Problem(box, equations, {wall: [fc.NoSlip(u), Eq(b, 300 + z)] for wall in box.walls(z)}))
    sim.set(b, 300 + z)
    assert error_at(sim, 200, u, 400) < 1e-8


@pytest.mark.parametrize("options", [{}, {"scheme": "rk4"}, {"dt": 0.05}])
def test_fields_whose_terms_cancel_do_not_stall_the_run(options):
    h = ring.scalar("h")
    equations = [Eq(dt(f), -f.diff(x)), Eq(dt(g), f - sp.sin(x - t)), Eq(dt(h), g)]
    sim = fc.Simulation(fc.Problem(ring, equations), **options)
    sim.set(f, sp.sin(x))
    assert error_at(sim, 3, sp.Matrix([f - sp.sin(x - t), g, h]), 1500) < 4e-4


def test_a_term_that_jumps_with_the_field_draws_a_warning_and_does_not_stall():
    with pytest.warns(UserWarning, match="tolerance cannot be met.* f does not fall"):
        assert error_at(on_ring(-sp.sign(f), 1), 2, f, 5000) < 0.01


def reacting_flow(seed, time=1.0, length=1.0, unit=1.0, offset=0.0, expand=False, axes=(x, z)):
    """Two fields between walls with seeded coefficients. Returns the steps, and g, in the units of the plain case."""
    a, b, c = np.random.default_rng(seed).uniform(0.5, 1.5, 3)
    along, across = axes
    box = fc.Domain(**{along.name: fc.Periodic(2 * np.pi * length, 16), across.name: fc.Walled(length, 31)})
    F = box.scalar("F")
    G = box.scalar("G")
    f = (F - offset) / unit
    g = G
    s = along / length
    r = across / length
    clock = t / time
    rates = [
        unit * (length**2 * lap(f) / 20 - a * length * f.diff(along) + g * (1 - f) ** 2 / 5),
        length**2 * lap(g) / 10 - b * f * g + sp.sin(c * clock) * sp.cos(s) * sp.sin(sp.pi * r),
    ]
    equations = [Eq(time * dt(v), sp.expand(rate) if expand else rate) for v, rate in zip((F, G), rates, strict=True)]
    sim = fc.Simulation(fc.Problem(box, equations, {wall: [Eq(F, offset), Eq(G, 0)] for wall in box.walls(across)}))
    sim.set(F, offset + unit * sp.sin(sp.pi * r) * sp.sin(s) / 2)
    sim.run(until=3 * time)
    values = sim.evaluate(g)
    return sim.steps, values if along.name < across.name else values.T


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))])
def test_a_run_does_not_depend_on_units_offsets_axes_or_wording(seed):
    steps, plain = reacting_flow(seed)
    factors = 10 ** np.random.default_rng(seed).uniform(-6, 6, 3)
    changes = [
        {name: factor}
        for name, own in zip(["time", "length", "unit"], factors, strict=True)
        for factor in (1e-6, own, 1e6)
    ]
    for change in [*changes, {"offset": 1e4}, {"expand": True}, {"axes": (y, x)}]:
        other_steps, other = reacting_flow(seed, **change)
        assert other_steps == steps, change
        assert abs(other - plain).max() < (1e-6 if "offset" in change else 1e-10), change


@pytest.mark.parametrize("options", [{}, {"scheme": "euler", "tolerance": 0.03}, {"scheme": "rk3"}])
def test_a_rejected_step_leaves_no_trace(options, tmp_path):
    rate = lap(f) / 10 - f * f.diff(x) / 100 + sp.exp(-((t - 3) ** 2) * 9) * sp.sin(x)
    sim = on_ring(rate, sp.cos(x), **options)
    seen = []
    sim.call(lambda sim: seen.append((sim.steps, sim.time, sim.dt)), Every(steps=1))
    sim.write(tmp_path / "out.h5", {"clock": fc.TimeAverage(fc.Mean(t + 0 * f))}, Every(steps=1))
    sim.run(until=5)
    assert rejections(sim) > 0
    counts, times, steps = np.array(seen).T
    assert counts.tolist() == list(range(sim.steps + 1))
    assert np.diff(times) == pytest.approx(steps[1:], rel=1e-8)
    with h5py.File(tmp_path / "out.h5") as file:
        assert file["time"][:].tolist() == times.tolist()
        assert file["clock"][1:] == pytest.approx(times[1:] / 2, rel=1e-12)
    replay = on_ring(rate, sp.cos(x), scheme=options.get("scheme"), dt=100)
    with warnings.catch_warnings(action="ignore"):
        for time in times[1:]:
            replay.run(until=time)
    assert replay.evaluate(f) == pytest.approx(sim.evaluate(f), abs=1e-11)


def test_resuming_at_any_step_is_exact(tmp_path):
    # The walls' jump makes a layer that is at first thinner than a cell.
    warnings.filterwarnings("ignore", "T is under-resolved along z at t = 0.50")

    def start():
        return in_slab(sp.Heaviside(t - 0.5) * sp.sin(9 * t) ** 3, sp.sin(sp.pi * z))

    whole = start()
    part = start()
    whole.run(steps=160)
    assert rejections(whole) > 2 and whole.time > 0.6
    for _ in range(8):
        part.run(steps=20)
        part.save(tmp_path / "state.h5")
        part = start()
        part.load(tmp_path / "state.h5")
    assert (part.time, part.evaluate(T).tolist()) == (whole.time, whole.evaluate(T).tolist())


def test_the_papers_splitting_adapts_too():
    box = fc.Domain(x=fc.Periodic(1, 4), z=fc.Walled(1, 21))
    u = box.vector("u")
    p = box.scalar("p")
    force = (40 * sp.cos(40 * t) + sp.pi**2 / 100 * sp.sin(40 * t)) * sp.sin(sp.pi * z) * fc.ex
    equations = [Eq(dt(u), lap(u) / 100 - grad(p) + force), Eq(div(u), 0)]
    problem = fc.Problem(box, equations, {wall: [fc.NoSlip(u)] for wall in box.walls(z)})
    sim = fc.Simulation(problem, "rk3", wall_solve="paper")
    assert error_at(sim, 0.3, u[0] - sp.sin(40 * t) * sp.sin(sp.pi * z)) < 1e-4
    assert rejections(sim) > 0


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize(
    ("rate", "start", "good", "bad"),
    [
        (lap(f), 300 + sp.sin(3 * x), 0.05, 0.6),
        (-f.diff(x), sp.sin(x), 0.3, 1.4),
        (sp.cos(2 * sp.pi * t), 0, 0.05, 6),
        (t**5 * sp.sin(t), 0, 0.05, 4),
    ],
    ids=["decay", "wave", "aliased forcing", "from rest"],
)
def test_a_fixed_step_that_is_far_too_long_draws_one_warning(rate, start, good, bad, unit):
    rate = rate.subs(t, t / unit) / unit if not rate.has(f) else rate / unit
    on_ring(rate, start, dt=good * unit).run(steps=120)
    with pytest.warns(UserWarning, match="is far too long") as caught:
        on_ring(rate, start, dt=bad * unit).run(steps=120)
    assert sum("far too long" in str(warning.message) for warning in caught) == 1


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-9, 0), (1e9, 0), (1, 1e6)])
def test_the_verdict_on_resolution_ignores_units_and_offsets(unit, offset):
    def run(shape):
        sim = fc.Simulation(fc.Problem(ring, [Eq(dt(f), -f.diff(x)), Eq(dt(g), lap(g))]), dt=1e-3)
        sim.set(f, offset + unit * shape)
        sim.set(g, sp.sin(x))
        sim.run(steps=30)

    run(sp.sin(x))
    with pytest.warns(UserWarning, match="f is under-resolved along x"):
        run(sp.sin(x) + sp.cos(4 * x) / 10)


def test_bad_tolerances_are_refused():
    for options, message in ({"tolerance": 0}, "from 1e-12"), ({"tolerance": 1e-3, "dt": 0.1}, "only one"):
        with pytest.raises(fc.ProblemError, match=message):
            on_ring(lap(f), **options)
