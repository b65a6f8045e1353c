"""Jumps, special functions and parameter values: each is right, or refused."""

import mpmath
import numpy as np
import pytest
import sympy as sp

import fcpde as fc
from fcpde import Eq, div, dn, dot, dt, ex, ez, grad, lap, t, x, z
from fcpde.plan import functions

box = fc.Domain(x=fc.Periodic(1, 4), z=fc.Walled(1, 21))
T = box.scalar("T")
c = sp.Symbol("c")
HALF = sp.Rational(1, 2)


def heat(rate, value=1.0, condition=None):
    walls = {wall: [condition or Eq(T, 0)] for wall in box.walls(z)}
    return fc.Simulation(fc.Problem(box, [Eq(dt(T), rate)], walls, {c: value}), dt=1e-3)


@pytest.fixture(scope="module")
def sim():
    return heat(c * lap(T))


JUMPS = [
    sp.Piecewise((4, z < 0.5), (1, True)),
    sp.Piecewise((1 + 1e-6, (z > 0.3) & (z < 0.32)), (1, True)),
    1 + sp.Heaviside(z - 0.4),
    2 + sp.sign(sp.sin(2 * sp.pi * x)),
    1 + sp.floor(3 * z),
    1 + sp.Mod(z, 0.4),
    1 + sp.frac(2 * z),
    1 + sp.Heaviside(z - t),
    sp.Piecewise((2, T > 300), (1, True)),
]


@pytest.mark.parametrize("k", JUMPS, ids=str)
def test_the_derivative_of_a_jump_is_refused(k, sim):
    for attempt in lambda: heat(c * lap(T) + dot(grad(k * T), ex + ez) * T), lambda: sim.evaluate(grad(k)):
        with pytest.raises(fc.ProblemError, match=r"jumps at .* Smooth the jump"):
            attempt()


@pytest.mark.parametrize("k", [k for k in JUMPS if k.has(x, t)], ids=str)
def test_a_diffusivity_may_jump_only_at_fixed_heights(k):
    with pytest.raises(fc.ProblemError, match=r"jumps at .* Smooth the jump"):
        heat(c * div(k * grad(T)))


def test_the_second_derivative_of_a_kink_is_refused(sim):
    for kink in abs(z - 0.5), sp.Max(z, 0.5), sp.Piecewise((z, z < 0.5), (1 - z, True)):
        with pytest.raises(fc.ProblemError, match=r"jumps at z = 0\.5"):
            sim.evaluate(lap(kink))


@pytest.mark.parametrize(
    ("k", "slope"),
    [
        (sp.Piecewise((z, z < 0.52), (0.52, True)), sp.Piecewise((1, z < 0.52), (0, True))),
        ((z - 0.52) * sp.Heaviside(z - 0.52), sp.Heaviside(z - 0.52)),
        (z + sp.Heaviside(z - 2), 1),
        (z + sp.Heaviside(t - 1), 1),
        (abs(z - 0.52), sp.sign(z - 0.52)),
    ],
    ids=str,
)
def test_what_is_continuous_in_the_domain_may_be_differentiated(k, slope, sim):
    assert abs(sim.evaluate(grad(k)[2] - slope)).max() < 1e-14


@pytest.mark.parametrize(
    ("rate", "condition", "good", "bad", "message"),
    [
        (lap(T) + div(c * sp.Heaviside(z - HALF) * T * ez), None, 0, 1, "jumps at z = 0.5"),
        (lap(T) + div(sp.Heaviside(z - c) * T * ez), None, 2, 0.25, "jumps at z = 0.25"),
        (lap(T), Eq(c * (T + dn(T) / 9), 0), 1e-20, 0, "do not determine"),
        (c * lap(T), None, 1, -1, "negative diffusivity"),
        (lap(T) / c, None, 1, 0, "not finite"),
    ],
)
def test_a_value_that_a_declaration_is_refused_for_is_refused_by_set(rate, condition, good, bad, message):
    with pytest.raises(fc.ProblemError, match=message):
        heat(rate, bad, condition)
    sim = heat(rate, good, condition)
    with pytest.raises(fc.ProblemError, match=message):
        sim.set(c, bad)
    sim.run(steps=1)
    assert sim.mean(c) == pytest.approx(good, rel=1e-12, abs=0)


def test_a_quantity_is_checked_again_after_set():
    sim = heat((1 + c) * lap(T), 0)
    slope = grad(c * sp.Heaviside(z - HALF))
    assert not sim.evaluate(slope).any()
    sim.set(c, 1)
    with pytest.raises(fc.ProblemError, match="jumps"):
        sim.evaluate(slope)


def test_a_conducting_wall_cannot_be_set_moving():
    u = box.vector("u")
    a = box.vector("a")
    p = box.scalar("p")
    phi = box.scalar("phi")
    equations = [Eq(dt(u), lap(u) - grad(p)), Eq(dt(a), lap(a) - grad(phi)), Eq(div(u), 0), Eq(div(a), 0)]
    walls = {wall: [fc.NoSlip(u, c * ex), fc.Conducting(a)] for wall in box.walls(z)}
    sim = fc.Simulation(fc.Problem(box, equations, walls, {c: 0}), scheme="euler")
    with pytest.raises(fc.ProblemError, match="conductor at rest"):
        sim.set(c, 1e-30)


@pytest.fixture(scope="module")
def two_points():
    ring = fc.Domain(x=fc.Periodic(1e-3, 2))
    return fc.Simulation(fc.Problem(ring, [Eq(dt(ring.scalar("f")), 0)]))


SPECIAL = {**functions.SCIPY_FUNCTIONS, **functions.MPMATH_FUNCTIONS}
LEADING = {"LambertW": (), "appellf1": (1, 2, 1, 3, 0.25), "betainc": (2, 3, 0.125), "lerchphi": (0.25, 2)}
POINTS = {"bell": (3, 7), "primepi": (3, 7), "appellf1": (-0.25, 0.375), "stieltjes": (0.375,)}
POINTS |= {"erfinv": (-0.25, 0.375), "erfcinv": (0.375, 1.5)}


@pytest.mark.parametrize("name", sorted({*SPECIAL, "factorial", "catalan", "bernoulli"}))
def test_a_special_function_has_sympys_meaning(name, two_points):
    count = 1 if name == "LambertW" else max(SPECIAL.get(name, ("", {1}))[1])
    leading = LEADING.get(name, (2, 0.5, 1.5)[: count - 1])
    for point in POINTS.get(name, (-1.5, -0.25, 0.375, 2.5)):
        function = getattr(sp, name)
        exact = complex(
            function(*leading, sp.nsimplify(point)).replace(sp.erfcinv, lambda a: sp.erfinv(1 - a)).evalf(20)
        )
        value = two_points.evaluate(function(*leading, point + x))[0]
        if abs(exact.imag) < 1e-15:
            assert value == pytest.approx(exact.real, rel=1e-12), point
        else:
            assert not np.isfinite(value), point


@pytest.mark.parametrize(
    "term", [sp.euler(T), sp.harmonic(T, 2), sp.polygamma(HALF, T), sp.laguerre(2.5 + z, T), sp.DiracDelta(z)], ids=str
)
def test_a_function_without_a_numerical_twin_is_refused(term):
    with pytest.raises(fc.ProblemError, match="no numerical"):
        heat(c * lap(T) + term)


@pytest.mark.parametrize("argument", [T, z + t], ids=str)
def test_an_exception_in_a_special_function_reaches_the_caller(argument, monkeypatch):
    def fail(_):
        raise mpmath.libmp.NoConvergence("too hard")

    failing, healthy = (heat(c * lap(T) + sp.Si(argument) + z * (1 - z)) for _ in range(2))
    with monkeypatch.context() as patch, pytest.raises(mpmath.libmp.NoConvergence, match="too hard"):
        patch.setattr(mpmath, "si", fail)
        failing.run(steps=1)
    for sim in failing, healthy:
        sim.run(steps=2)
    assert failing.evaluate(T).tolist() == healthy.evaluate(T).tolist()
