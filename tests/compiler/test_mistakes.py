"""Declarations that cannot be solved. Each error must quote the cause and say what to write."""

import re

import numpy as np
import pytest
import sympy as sp

import fcpde as fc
from fcpde import Eq, cross, curl, div, dn, dt, ex, ez, grad, lap, t, x, y, z

box = fc.Domain(x=fc.Periodic(2 * sp.pi, 8), y=fc.Periodic(2 * sp.pi, 6), z=fc.Walled(1, 23))
ring = fc.Domain(x=fc.Periodic(2 * sp.pi, 8))
bottom, top = box.walls(z)
u, a, f, g, p, phi = box.vector("u"), box.vector("a"), *map(box.scalar, ["f", "g", "p", "phi"])
h = ring.scalar("h")
psi = ring.scalar("psi")
nu = sp.Symbol("nu")
HEAT = [Eq(dt(f), lap(f))]
STOKES = [Eq(dt(u), lap(u) - grad(p)), Eq(div(u), 0)]
INDUCTION = [Eq(dt(a), cross(u, curl(a)) + lap(a) - grad(phi)), Eq(div(a), 0)]


def build(equations, both=None, *, on_top=None, parameters=None, domain=box):
    boundaries = {} if both is None else {bottom: both, top: both if on_top is None else on_top}
    return fc.Simulation(fc.Problem(domain, equations, boundaries, parameters), dt=0.01)


def heat_with(left):
    return build([Eq(left, lap(f))], [Eq(f, 0)])


def heat(rate=None, both=None, **options):
    return build([Eq(dt(f), lap(f) if rate is None else rate)], both or [Eq(f, 0)], **options)


MISTAKES = {
    "no condition on one wall": (lambda: heat(on_top=[]), ["f needs 1", "top wall", "Eq(f, 0)"]),
    "no conditions at all": (lambda: build(STOKES), ["u needs 3", "bottom wall", "NoSlip"]),
    "a component left out": (lambda: build(STOKES, [Eq(u[0], 0), Eq(u[2], 0)]), ["u needs 3", "has 2", "Add"]),
    "a surplus condition": (lambda: heat(both=[Eq(f, 0), Eq(dn(f), 0)]), ["has 2", "dn(f) = 0", "Remove"]),
    "two shorthands": (lambda: build(STOKES, [fc.NoSlip(u), fc.FreeSlip(u)]), ["has 6", "contradictory"]),
    "contradiction": (
        lambda: build(STOKES, [Eq(u[0], 0), Eq(u[0], 1), Eq(u[2], 0)]),
        ["bottom wall", "u_x = 1", "contradict", "Give each component"],
    ),
    "a condition that div implies": (
        lambda: build(STOKES, [Eq(u[0], 0), Eq(u[1], 0), Eq(dn(u[2]), 0)]),
        ["dn(u_z) = 0", "follow from the equations"],
    ),
    "a condition along the wall": (lambda: heat(both=[Eq(f.diff(x), 0)]), ["dx(f) = 0", "do not determine f"]),
    "a condition without diffusion": (lambda: heat(-f.diff(x)), ["f needs 0", "no diffusion", "lap(f)"]),
    "a condition for no equation": (lambda: heat(both=[Eq(f, 0), Eq(g, 0)]), ["g = 0", "no equation"]),
    "a pressure condition": (lambda: build(STOKES, [fc.NoSlip(u), Eq(dn(p), 0)]), ["dn(p) = 0", "Remove"]),
    "walls of a periodic axis": (lambda: box.walls(x), ["x is periodic", "Walled"]),
    "a periodic axis as a key": (lambda: fc.Problem(box, HEAT, {x: [Eq(f, 0)]}), ["x is periodic"]),
    "a wall named by text": (lambda: fc.Problem(box, HEAT, {"top": [Eq(f, 0)]}), ["'top'", "box.walls(z)"]),
    "a condition by substitution": (lambda: heat(both=[Eq(f.subs(z, 0), 0)]), ["f(x, y, 0, t)", "substitution"]),
    "net flow": (
        lambda: build(STOKES, [fc.NoSlip(u, ez)], on_top=[fc.NoSlip(u)]).run(steps=1),
        ["net flow", "mean 1 on the bottom", "equal"],
    ),
    "net flow later on": (
        lambda: build(STOKES, [fc.NoSlip(u, t * ez)], on_top=[fc.NoSlip(u)]).run(steps=1),
        ["net flow"],
    ),
    "a moving conductor": (
        lambda: build(STOKES + INDUCTION, [fc.NoSlip(u, ex), fc.Conducting(a)]),
        ["Conducting(a)", "u_x", "-u x B", "electric_field="],
    ),
    "vacuum without a gauge": (lambda: build([Eq(dt(a), lap(a))], [fc.Vacuum(a)]), ["Vacuum(a)", "Eq(div(a), 0)"]),
    "a shorthand of a scalar": (lambda: fc.NoSlip(f), ["NoSlip", "got f", "Eq(theta, 0)"]),
    "a shorthand of an expression": (lambda: fc.Vacuum(curl(a)), ["Vacuum", "box.vector"]),
    "a bare shorthand": (lambda: build(STOKES, [fc.NoSlip]), ["NoSlip(field)"]),
    "a scalar wall velocity": (lambda: fc.NoSlip(u, 1), ["vector u", "f * ex"]),
    "an unknown symbol": (lambda: heat(nu * lap(f)), ["Equation 1", "nu", "no value", "parameters={nu"]),
    "an unknown symbol on a wall": (lambda: heat(both=[Eq(f, nu)]), ["f = nu", "bottom wall", "no value"]),
    "other assumptions": (
        lambda: heat(nu * lap(f), parameters={sp.Symbol("nu", positive=True): 1}),
        ["assumptions", "one Symbol"],
    ),
    "a parameter named by text": (lambda: heat(parameters={"nu": 1}), ["'nu'", "Symbol"]),
    "a parameter of None": (lambda: heat(nu * lap(f), parameters={nu: None}), ["nu is None", "real number"]),
    "a parameter of NaN": (lambda: heat(nu * lap(f), parameters={nu: np.nan}), ["nu is nan"]),
    "division by a zero parameter": (lambda: heat(lap(f) / nu, parameters={nu: 0}), ["not finite", "nu = 0"]),
    "an x of one's own": (lambda: heat(lap(f) + sp.sin(sp.Symbol("x"))), ["Symbol('x')", "from fcpde import x"]),
    "an absent axis": (lambda: build([Eq(dt(h), y)], domain=ring), ["depends on y", "y=Periodic"]),
    "an undeclared function": (lambda: heat(lap(f) + sp.Function("q")(x)), ["q(x)", "box.scalar"]),
    "a delta function": (lambda: heat(lap(f) + sp.DiracDelta(x - 1)), ["DiracDelta", "Gaussian"]),
    "an integral": (lambda: heat(lap(f) + sp.Integral(f, (z, 0, 1))), ["Integral", "point by point"]),
    "a complex coefficient": (lambda: heat(sp.I * lap(f)), ["holds I", "complex=True"]),
    "dn in the bulk": (lambda: heat(lap(f) + dn(f)), ["dn(f)", "only on a wall"]),
    "a vector equal to a scalar": (lambda: Eq(dt(u), lap(f)), ["vector dt(u)", "scalar", "f * ex"]),
    "sympy.Eq of a vector": (lambda: build(STOKES, [sp.Eq(u, 0)]), ["False", "sympy.Eq(vector, 0)", "fcpde.Eq"]),
    "==": (lambda: build([dt(f) == lap(f)]), ["Equation 1 is False", "a == b"]),
    "an expression for an equation": (lambda: build([dt(f) - lap(f)]), ["not an equation", "Eq(lhs, rhs)"]),
    "an equation as text": (lambda: build(["dt(f) = lap(f)"]), ["'dt(f) = lap(f)'", "sympy expressions"]),
    "grad of a tensor": (lambda: grad(grad(u)), ["got the tensor", "advect(u, S)"]),
    "curl of a scalar": (lambda: curl(f), ["scalar f", "box.vector"]),
    "a varying operator under dt": (
        lambda: heat_with(dt(div((1 + z) * grad(f)))),
        ["constant coefficients", "Eq(dt(w)"],
    ),
    "a square of dt": (lambda: heat_with(dt(f) ** 2), ["not linear in its dt", "dt(f)**2"]),
    "two dt in one equation": (lambda: build([Eq(dt(f) + dt(g), 1)]), ["dt(g)", "no equation"]),
    "a third derivative between walls": (lambda: heat(lap(f) + f.diff(z, 3)), ["dzzz(f)", "fourth derivative"]),
    "a weight along the walls": (
        lambda: build([STOKES[0], Eq(div((2 + sp.sin(x)) * u), 0)], [fc.NoSlip(u)]),
        ["sin(x) + 2", "walled axis"],
    ),
    "a nonlinear normal flow": (
        lambda: build(STOKES, [Eq(u[0], 0), Eq(u[1], 0), Eq(u[2] + u[2] ** 3, 0)]),
        ["normal component", "must be linear"],
    ),
    "two equations for a field": (lambda: build(HEAT + HEAT), ["both give dt(f)", "Keep one"]),
    "a field with no equation": (lambda: heat(lap(f) + g), ["uses g", "no equation"]),
    "no constraint": (lambda: build(STOKES[:1], [fc.NoSlip(u)]), ["uses p", "Eq(div(v), 0)"]),
    "no pressure": (lambda: build([Eq(dt(u), lap(u)), STOKES[1]], [fc.NoSlip(u)]), ["u solenoidal", "-grad(p)"]),
    "another constraint": (lambda: build([STOKES[0], Eq(div(u), 1), Eq(p, 0)]), ["one too many", "Eq(div(v), 0)"]),
    "an empty equation": (lambda: build([*HEAT, Eq(div(curl(a)), 0)]), ["Equation 2", "always holds"]),
    "a negative diffusivity": (
        lambda: heat(nu * lap(f), parameters={nu: -1}),
        ["negative diffusivity", "nu = -1", "sign"],
    ),
    "diffusion on the wrong side": (lambda: build([Eq(dt(f) + lap(f), 0)], [Eq(f, 0)]), ["negative", "-dxx(f)"]),
    "a diffusivity that changes sign": (lambda: heat(div((z - 0.5) * grad(f))), ["negative diffusivity", "-0.5"]),
    "an unsolvable Neumann problem": (
        lambda: build([*HEAT, Eq(lap(g), 2 + f)], [Eq(f, 0), Eq(dn(g), 3)]).run(steps=1),
        ["g is not solvable", "mean -2", "mean -6", "Subtract"],
    ),
    "an unsolvable periodic problem": (
        lambda: build([Eq(dt(h), psi), Eq(lap(psi), h + 1)], domain=ring).run(steps=1),
        ["psi is not solvable", "periodicity"],
    ),
    "a zero diffusivity": (lambda: heat(nu * lap(f), parameters={nu: 0}), ["vanishes", "nu = 0", "remove the term"]),
    "hyperdiffusion between walls": (lambda: heat(-lap(lap(f))), ["fourth order", "needs 2 conditions"]),
    "too few points": (lambda: fc.Walled(1, 9), ["too few", "matching=7", "at least 14"]),
    "points and length swapped": (lambda: fc.Periodic(32, 6.28), ["6.28", "whole number"]),
    "one name for two fields": (lambda: box.scalar("u_x"), ["'u_x'", "vector field 'u'"]),
    "an unknown scheme": (lambda: fc.Simulation(fc.Problem(ring, [Eq(dt(h), h)]), "rk5"), ["'rk5'", "imex3"]),
    "setting the pressure": (lambda: build(STOKES, [fc.NoSlip(u)]).set(p, 1), ["p cannot be set", "(u)"]),
    "evaluating an unused field": (lambda: heat().evaluate(g), ["g", "no equation"]),
    "running backward": (lambda: heat().run(until=-1), ["until is -1", "t = 0"]),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_mistake(name):
    make, fragments = MISTAKES[name]
    with pytest.raises(fc.ProblemError) as error:
        make()
    for fragment in fragments:
        assert fragment in str(error.value)


def test_an_unused_parameter_is_reported():
    with pytest.warns(UserWarning, match="parameter nu"):
        heat(parameters={nu: 1})


def test_a_refused_parameter_value_changes_nothing():
    sim = heat(nu * lap(f), parameters={nu: 2})
    with pytest.raises(fc.ProblemError, match="negative diffusivity"):
        sim.set(nu, -1)
    assert sim.mean(nu) == pytest.approx(2)


def doubled(times):
    expression = f
    for _ in range(times):
        expression = sp.Add(sp.sin(expression, evaluate=False), sp.cos(expression, evaluate=False), evaluate=False)
    return expression


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda: Eq(dt(f), doubled(18)), "200,000 nodes"),
        (lambda: lap(doubled(18)), "200,000 nodes"),
        (
            lambda: heat(sp.Mul(*(f.diff(x, i) + f.diff(y, i) + f.diff(x, i, y) for i in range(1, 12)))),
            "20,000 terms",
        ),
        (lambda: heat(sp.Derivative(f**2, (x, 1000))), "limit is 16"),
        (lambda: fc.Periodic(1, 10**9), "131,072"),
        (lambda: fc.Walled(1, 200, matching=50), "2 to 12"),
    ],
)
def test_limits(make, limit):
    with pytest.raises(fc.ProblemError, match=limit):
        make()


def test_a_grid_too_large_for_memory_gets_its_estimate():
    huge = fc.Domain(x=fc.Periodic(1, 100_000), y=fc.Periodic(1, 100_000), z=fc.Periodic(1, 1000))
    with pytest.raises(fc.ProblemError) as error:
        fc.Simulation(fc.Problem(huge, [Eq(dt(huge.scalar("f")), 1)]), scheme="euler")
    gigabytes = float(re.search(r"about ([\d,.]+) GB", str(error.value))[1].replace(",", ""))
    # One field on this grid takes 8e4 GB, and euler holds two such arrays, and two with z padded to 1,536 points.
    assert gigabytes == pytest.approx((2 + 2 * 1.536) * 8e4, rel=0.01)
