"""Means in expressions, uniform unknowns, random forcing and shell spectra, against closed forms.

The Eady problem's growth rate comes out as 0.309817 on 24 points, beside the published 0.30982.
"""

import warnings

import numpy as np
import pytest
import sympy as sp
from marks import slow_but

import fcpde as fc
from fcpde import Eq, Mean, div, dn, dot, dt, ex, grad, lap, t, x, y, z

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def layer():
    return fc.Domain(x=fc.Periodic(2 * sp.pi, 12), z=fc.Walled(1, 39))


def test_a_mean_is_a_term_like_any_other():
    # Round-off in a second derivative grows as the square of the number of points.
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 12), z=fc.Walled(1, 20))
    u = box.vector("u")
    f = box.scalar("f")
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(u), 0), Eq(dt(f), 0)]))
    sim.set(f, z**2 + sp.sin(x))
    sim.set(u, f * ex)
    pairs = [
        (f - Mean(f, over=x), sp.sin(x)),
        (u - Mean(u, over=z), (z**2 - sp.Rational(1, 3)) * ex),
        (Mean(u) + u * Mean(f), (1 + f) * ex / 3),
        (sp.sqrt(Mean((f - Mean(f, x)) ** 2)) / Mean(u)[0], 3 / sp.sqrt(2)),
        (lap(Mean(f, x)) + Mean(f**2, x).diff(z) * 2 ** Mean(f), 2 + 4 * z**3 * 2 ** (1 / 3)),
        (1 - Mean(f) * Mean(z), sp.Rational(5, 6)),
    ]
    for expression, expected in pairs:
        assert abs(sim.evaluate(expression - expected)).max() < 1e-8, expression


@pytest.mark.parametrize("stretch", [0, 1.5])
def test_a_constant_flux_from_rest(stretch):
    box = fc.Domain(x=fc.Periodic(2, 4), z=fc.Walled(1, 39, stretch=stretch))
    u = box.vector("u")
    p = box.scalar("p")
    G = box.uniform("G")
    Q = sp.Symbol("Q")
    equations = [Eq(dt(u), lap(u) - grad(p) + G * ex), Eq(div(u), 0), Eq(Mean(u[0]), Q)]
    sim = fc.Simulation(fc.Problem(box, equations, {wall: [fc.NoSlip(u)] for wall in box.walls(z)}, {Q: 1}))
    for flux in 1, 3:
        sim.set(Q, flux)
        # The layers at the walls start with no thickness.
        with warnings.catch_warnings(action="ignore"):
            sim.run(steps=1)
            assert abs(sim.mean(u[0]) - flux) < 1e-12
            sim.run(until=sim.time + 1)
        assert sim.steps < 1000
        assert abs(sim.mean(G) / (12 * flux) - 1) < 1e-10


def test_an_ordinary_differential_equation_beside_a_field():
    box = fc.Domain(x=fc.Periodic(1, 4))
    s = box.uniform("s")
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(dt(s)), -s)]), tolerance=1e-7)
    sim.set(dt(s), 1)
    sim.run(until=2)
    assert abs(sim.mean(s) - np.sin(2)) < 1e-6


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        (lambda f, G: [Eq(dt(f), G)], "G has no equation"),
        (lambda f, G: [Eq(dt(f), 1), Eq(Mean(f), 1)], "needs one uniform unknown"),
        (lambda f, G: [Eq(dt(f), G), Eq(dt(G), f)], "its terms vary in space"),
        (lambda f, G: [Eq(dt(f), G), Eq(G, f)], "G has no equation"),
        (lambda f, G: [Eq(dt(f), G), Eq(Mean(f**2), 1)], "must be linear in evolved fields"),
        (lambda f, G: [Eq(dt(f), G * f), Eq(Mean(f), 1)], "may only be a force"),
        (lambda f, G: [Eq(dt(f), G * sp.cos(sp.pi * z)), Eq(Mean(f), 1)], "acts on that mean"),
        (lambda f, G: [Eq(dt(f), Mean(dt(f)))], "holds dt"),
    ],
)
def test_mistakes_with_means(equations, message):
    box = layer()
    with pytest.raises(fc.ProblemError, match=message):
        fc.Simulation(fc.Problem(box, equations(box.scalar("f"), box.uniform("G")))).run(steps=1)


def two_held_means(order, equations, means):
    box = fc.Domain(z=fc.Walled(1, 24))
    f, g, F, G = box.scalar("f"), box.scalar("g"), box.uniform("F"), box.uniform("G")
    held = [Eq(Mean(f), means[0]), Eq(Mean(g), means[1])][::order]
    problem = fc.Problem(box, equations(f, g, F, G) + held, {wall: [Eq(dn(f), 0)] for wall in box.walls(z)})
    sim = fc.Simulation(problem, dt=0.05)
    sim.run(steps=4)
    return np.array([sim.evaluate(f), sim.evaluate(g)])


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("equations", "message"),
    [
        (lambda f, g, F, G: [Eq(dt(f), lap(f) + F), Eq(dt(g), G * sp.cos(sp.pi * z))], r"Mean\(g\), 1\), cannot be"),
        (lambda f, g, F, G: [Eq(dt(f), lap(f) + F + G), Eq(dt(g), (F + G) / 3)], "cannot be imposed together"),
    ],
)
def test_means_that_the_unknowns_cannot_hold_are_refused_in_any_order(order, equations, message):
    with pytest.raises(fc.ProblemError, match=message):
        two_held_means(order, equations, [1, 1])


def test_the_order_of_held_means_that_vary_does_not_matter():
    def equations(f, g, F, G):
        return [Eq(dt(f), lap(f) + g * sp.cos(sp.pi * z) + F), Eq(dt(g), G - f * g)]

    first, second = (two_held_means(order, equations, [sp.sin(3 * t), sp.sin(2 * t)]) for order in (1, -1))
    assert abs(first - second).max() < 1e-14


def stirred(n=32, seed=0, time=1.0, **options):
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, n), y=fc.Periodic(2 * sp.pi, n))
    f = box.scalar("f")
    force = box.random_forcing("F", power=0.5 / time, band=(3, 7), seed=seed)
    return fc.Simulation(fc.Problem(box, [Eq(dt(f), force - f / time)]), **options), f


@pytest.mark.parametrize("options", [{}, {"dt": 0.05, "scheme": "rk2"}], ids=["adaptive", "fixed"])
def test_a_forced_and_damped_field_has_the_variance_of_ornstein_and_uhlenbeck(options):
    sim, f = stirred(**options)
    squares = []
    for time in np.arange(3, 40):
        sim.run(until=time)
        squares.append(sim.mean(f**2))
    # The 124 modes and 37 samples leave a scatter of 2.4%.
    assert np.mean(squares) == pytest.approx(0.5, rel=0.07)
    spectrum = sim.evaluate(fc.Spectrum(f))
    assert spectrum[3:8].sum() == pytest.approx(squares[-1], rel=1e-13)


def test_the_forcing_depends_on_its_seed_alone_and_resumes_exactly(tmp_path):
    whole, f = stirred()
    resumed, _ = stirred()
    finer, _ = stirred(n=48)
    other, _ = stirred(seed=1)
    slower, _ = stirred(time=1e6)
    whole.run(until=0.5)
    whole.save(tmp_path / "state.h5")
    resumed.load(tmp_path / "state.h5")
    for sim, unit in (finer, 1), (other, 1), (slower, 1e6):
        sim.run(until=0.5 * unit)
    probe = fc.At(f, x=1, y=2)
    assert max(abs(sim.evaluate(probe) - whole.evaluate(probe)) for sim in (finer, slower)) < 1e-13
    assert abs(other.evaluate(probe) - whole.evaluate(probe)) > 0.01
    for sim in whole, resumed:
        sim.run(until=1)
    assert np.array_equal(whole.evaluate(f), resumed.evaluate(f))


def test_the_power_of_a_solenoidal_force_between_walls():
    box = fc.Domain(x=fc.Periodic(2, 16), y=fc.Periodic(2, 16), z=fc.Walled(1, 32, stretch=1))
    u = box.vector("u")
    p = box.scalar("p")
    P = sp.Symbol("P")
    force = box.random_forcing("F", power=P, band=(6, 16), vector=True)
    equations = [Eq(dt(u), force - grad(p)), Eq(div(u), 0)]
    sim = fc.Simulation(fc.Problem(box, equations, {w: [Eq(u[2], 0)] for w in box.walls(z)}, {P: 1}), dt=0.01)
    sim.set(P, 3)
    sim.run(steps=1)
    assert sim.mean(dot(u, u)) / 2 == pytest.approx(0.03, rel=5e-6)
    with pytest.raises(fc.ProblemError, match="cannot be set"):
        sim.set(force, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"power": -1}, "not negative"),
        ({"power": t}, "constant"),
        ({"band": (3, 2)}, "lowest, highest"),
        ({"band": (0.1, 0.2)}, "no mode"),
    ],
)
def test_mistakes_with_random_forcing(options, message):
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 16))
    with pytest.raises(fc.ProblemError, match=message):
        equation = Eq(dt(box.scalar("f")), box.random_forcing("F", **{"power": 1, "band": (1, 2)} | options))
        fc.Simulation(fc.Problem(box, [equation])).run(steps=1)


def test_shells():
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 12), y=fc.Periodic(4 * sp.pi, 20), z=fc.Periodic(2 * sp.pi, 9))
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(box.scalar("f")), 0)]))
    spectrum = sim.evaluate(fc.Spectrum(1 + 2 * sp.sin(3 * x + 4 * y) + 4 * sp.cos(x + y / 2 + 2 * z)))
    assert spectrum == pytest.approx([1, 0, 8, 0, 0, 2, 0, 0, 0, 0], abs=1e-14)


@pytest.mark.parametrize("shear", slow_but([1, 1e-5], 1))
def test_the_eady_problem(shear):
    # Eady, Tellus 1, 33 (1949): the fastest growth is 0.30982 times the shear, at the wavenumber 1.6061.
    box = fc.Domain(x=fc.Periodic(2 * sp.pi / 1.6061, 4), z=fc.Walled(1, 24))
    psi = box.scalar("psi")
    U = shear * z
    buoyancy = psi.diff(z)
    walls = {wall: [Eq(dt(buoyancy) + U * buoyancy.diff(x), shear * psi.diff(x))] for wall in box.walls(z)}
    problem = fc.Problem(box, [Eq(dt(lap(psi)) + U * lap(psi).diff(x), 0)], walls)
    mode = fc.eigenmodes(problem, wavenumbers={x: 1.6061})[0]
    assert mode.rate / shear == pytest.approx(0.30982 - 0.80305j, abs=5e-6)
    sim = fc.Simulation(problem, tolerance=1e-6)
    sim.set(psi, sp.cosh(1.6061 * z) * sp.sin(1.6061 * x))
    sim.run(until=25 / shear)
    before = sim.mean(psi**2)
    sim.run(until=30 / shear)
    assert np.log(sim.mean(psi**2) / before) / 10 == pytest.approx(0.30982, abs=5e-6)


def test_buoyancy_on_the_walls_can_be_set():
    box = layer()
    psi = box.scalar("psi")
    sim = fc.Simulation(fc.Problem(box, [Eq(lap(psi), 0)], {w: [Eq(dt(dn(psi)), -psi)] for w in box.walls(z)}))
    sim.set(psi.diff(z), sp.sinh(z - 0.5) * sp.cos(x))
    sim.run(until=0.5)
    assert abs(sim.evaluate(psi - sp.cosh(z - 0.5) * sp.cos(x) * sp.exp(-t / sp.tanh(0.5)))).max() < 1e-4


def test_short_waves_in_a_forcing_between_walls_do_not_shorten_the_step():
    box = fc.Domain(z=fc.Walled(64, 65))
    h = box.scalar("h")
    equation = Eq(dt(h), lap(h) + box.random_forcing("F", power=0.1, band=(0.1, 1.5)))
    sim = fc.Simulation(fc.Problem(box, [equation], {wall: [Eq(dn(h), 0)] for wall in box.walls(z)}))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "h is under-resolved")
        sim.run(until=10, steps=500)
    assert sim.time == 10
