"""Each feature of the language, against a closed form."""

import numpy as np
import pytest
import scipy.special
import sympy as sp

import fcpde as fc
from fcpde import Eq, curl, div, dn, dt, ex, ey, grad, lap, t, x, y, z
from fcpde.jit import native
from fcpde.schemes import SCHEMES

pytestmark = pytest.mark.filterwarnings("ignore:.*projected")
sin = sp.sin
cos = sp.cos
exp = sp.exp
pi = sp.pi


def strip(points=71, n=8):
    return fc.Domain(x=fc.Periodic(2 * pi, n), z=fc.Walled(1, points))


def on_both(box, *conditions):
    return dict.fromkeys(box.walls(z), conditions)


def error_after(problem, exact, until, unset=(), **options):
    sim = fc.Simulation(problem, **options)
    for field, value in exact.items():
        if field not in unset:
            sim.set(field, value)
    sim.run(until=until)
    return max(abs(sim.evaluate(field - value)).max() for field, value in exact.items())


@pytest.mark.parametrize("condition", [lambda f: f, dn, lambda f: dn(f) + 2 * f], ids=["Dirichlet", "Neumann", "Robin"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_wall_data_that_varies_keeps_the_order(scheme, condition):
    """A thermal wave that only its wall data drives. The implicit steps are far beyond the explicit limit."""
    implicit = scheme.startswith("imex")
    diffusivity, frequency = (1, 30) if implicit else (sp.Rational(1, 100), 30)
    box = strip(103 if implicit else 39, 4)
    f = box.scalar("f")
    if implicit:
        rate = complex(sp.sqrt(1 + sp.I * frequency))
        exact = exp(-rate.real * z) * cos(x + frequency * t - rate.imag * z)
        forcing = 0
    else:
        exact = (1 + z**2) * cos(x + frequency * t)
        forcing = dt(exact) - diffusivity * lap(exact)
    walls = on_both(box, Eq(condition(f), condition(exact)))
    problem = fc.Problem(box, [Eq(dt(f), diffusivity * lap(f) + forcing)], walls)
    errors = [error_after(problem, {f: exact}, 0.2, scheme=scheme, dt=0.2 / steps) for steps in (80, 160)]
    assert np.log2(errors[0] / errors[1]) > SCHEMES[scheme].order - 0.2


@pytest.mark.parametrize("scheme", ["rk2", "imex2"])
def test_a_multiplier_with_wall_values(scheme):
    """A voltage across two conductors charges the normal potential at a known rate."""
    box = strip(39, 4)
    a = box.vector("a")
    phi = box.scalar("phi")
    equations = [Eq(2 * dt(a), lap(a) / 100 - grad(phi)), Eq(div(a), 0)]
    problem = fc.Problem(box, equations, on_both(box, Eq(a[0], 0), Eq(a[1], 0), Eq(phi, z * t)))
    assert error_after(problem, {a[2]: -(t**2) / 4, phi: z * t}, 0.1, [phi], scheme=scheme, dt=0.01) < 1e-10


@pytest.mark.parametrize(
    ("shift", "condition"),
    [(0, lambda f: f), (0, dn), (0, lambda f: dn(f) + f), (-9, dn), (1, lambda f: f), (20, lambda f: f)],
    ids=["Dirichlet", "Neumann", "Robin", "screened", "borderline", "oscillating"],
)
def test_poisson_and_helmholtz(shift, condition):
    box = strip()
    w = box.scalar("w")
    psi = box.scalar("psi")
    exact = (exp(z) * cos(x) + z**2 - sp.Rational(1, 3) + sin(2 * z) * sin(2 * x)) * (1 + t)
    source = lap(exact) + shift * exact
    equations = [Eq(dt(w), -dt(source)), Eq(lap(psi) + shift * psi, -w)]
    problem = fc.Problem(box, equations, on_both(box, Eq(condition(psi), condition(exact))))
    assert error_after(problem, {w: -source, psi: exact}, 0.3, [psi], dt=0.1) < 1e-8


def test_gamma_gives_each_mode_its_own_robin_condition():
    box = strip()
    f = box.scalar("f")
    g = box.scalar("g")
    bottom, top = box.walls(z)
    walls = {bottom: [Eq(g, 1 + cos(x) + sin(3 * x))], top: [Eq(dn(g) + fc.gamma * g, 0)]}
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(f), g), Eq(lap(g), 0)], walls), dt=0.1)
    assert abs(sim.evaluate(g - 1 - exp(-z) * cos(x) - exp(-3 * z) * sin(3 * x))).max() < 1e-9


def test_vorticity_and_stream_function_in_a_periodic_box():
    box = fc.Domain(x=fc.Periodic(2 * pi, 9), y=fc.Periodic(2 * pi, 10))
    w = box.scalar("w")
    psi = box.scalar("psi")
    u = box.vector("u")
    equations = [Eq(dt(w) + fc.advect(u, w), lap(w) / 10), Eq(u, curl(psi * fc.ez)), Eq(lap(psi), -w)]
    exact = sin(x) * sin(y) * exp(-t / 5)
    assert error_after(fc.Problem(box, equations), {w: 2 * exact, psi: exact}, 0.5, [psi], dt=0.01) < 1e-9


def test_a_wave_equation_takes_conditions_without_diffusion():
    box = fc.Domain(z=fc.Walled(1, 71, matching=5))
    f = box.scalar("f")
    g = box.scalar("g")
    problem = fc.Problem(box, [Eq(dt(f), g), Eq(dt(g), lap(f))], on_both(box, Eq(f, 0)))
    assert error_after(problem, {f: sin(pi * z) * cos(pi * t)}, 2, scheme="rk4", dt=0.005) < 1e-6


def test_an_inviscid_fluid_takes_one_condition():
    box = strip(n=12)
    u = box.vector("u")
    p = box.scalar("p")
    problem = fc.Problem(box, [Eq(dt(u) + fc.advect(u, u), -grad(p)), Eq(div(u), 0)], on_both(box, Eq(u[2], 0)))
    exact = curl(sin(pi * z) * sin(x - t) * ey) / 4 + ex
    assert error_after(problem, {u: exact}, 0.5, scheme="rk4", dt=0.005) < 1e-7


@pytest.mark.parametrize("scheme", ["rk3", "imex3"])
def test_a_diffusivity_that_depends_on_the_field(scheme):
    box = fc.Domain(z=fc.Walled(1, 39))
    f = box.scalar("f")
    exact = (z + 1) ** 2 / (12 * (2 - t))
    problem = fc.Problem(box, [Eq(dt(f), lap(f**2))], on_both(box, Eq(f, exact)))
    assert error_after(problem, {f: exact}, 0.2, scheme=scheme, dt=2e-4) < 1e-9


def test_a_real_mode_that_grows_stays_real():
    box = fc.Domain(x=fc.Periodic(2 * pi, 12))
    f = box.scalar("f")
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(f), lap(f) + 10 * (f - f**3))]), dt=0.02)
    sim.set(f, 0.5 + sin(x) / 10 + cos(2 * x + 1) / 10)
    sim.run(until=100)
    assert abs(sim.evaluate(f) - 1).max() < 1e-12


def test_moving_walls_with_flow_through_them():
    """The asymptotic suction profile, which is steady."""
    box = fc.Domain(z=fc.Walled(1, 71))
    u = box.vector("u")
    p = box.scalar("p")
    exact = (1 - exp(-3 * z)) * ex - 3 * fc.ez
    equations = [Eq(dt(u) + fc.advect(u, u), lap(u) - grad(p)), Eq(div(u), 0)]
    problem = fc.Problem(box, equations, on_both(box, fc.NoSlip(u, velocity=exact)))
    assert error_after(problem, {u: exact}, 3, [u], dt=0.01) < 1e-8


FUNCTIONS = [
    *(
        (getattr(sp, name), getattr(np, name))
        for name in ["sin", "cos", "tan", "exp", "log", "sqrt", "sinh", "cosh", "tanh"]
    ),
    *((getattr(sp, f"a{name}"), getattr(np, f"arc{name}")) for name in ["sin", "cos", "tan", "sinh", "tanh"]),
    (sp.erf, scipy.special.erf),
    (sp.gamma, scipy.special.gamma),
    (sp.sech, lambda v: 1 / np.cosh(v)),
    (sp.cot, lambda v: 1 / np.tan(v)),
    (sp.sinc, lambda v: np.sin(v) / v),
    (sp.LambertW, lambda v: scipy.special.lambertw(v).real),
    (sp.airyai, lambda v: scipy.special.airy(v)[0]),
    (lambda v: sp.besselj(1, v), scipy.special.j1),
    (lambda v: v**-1.5 + 2**v + v**0.3 + v**7, lambda v: v**-1.5 + 2**v + v**0.3 + v**7),
    (lambda v: sp.Abs(v - 1) * sp.sign(v - 1), lambda v: v - 1),
    (lambda v: sp.Max(v, 0.2, v**2) + sp.Min(v, 0.1), lambda v: v + 0.1),
    (lambda v: sp.floor(v + 2) + sp.ceiling(v) + sp.Mod(v + 3, 1), lambda v: v + 3),
    (lambda v: sp.atan2(v, -1), lambda v: np.arctan2(v, -1)),
    (
        lambda v: (
            sp.Heaviside(v - 0.1) + sp.Piecewise((5, (v < 0) | sp.Eq(v, 2)), (v, (v >= 0.1) & sp.Ne(v, 3)), (7, True))
        ),
        lambda v: 1 + v,
    ),
]


@pytest.mark.slow
def test_functions_of_fields_and_of_coordinates():
    box = fc.Domain(x=fc.Periodic(2 * pi, 40), y=fc.Periodic(2 * pi, 41))
    f = box.scalar("f")
    value = 0.5 + sin(x + y) / 20
    outputs = [(box.scalar(f"g{i}"), box.scalar(f"h{i}")) for i in range(len(FUNCTIONS))]
    equations = [Eq(dt(f), 0)]
    for (g, h), (function, _) in zip(outputs, FUNCTIONS, strict=True):
        equations += [Eq(dt(g), function(f)), Eq(dt(h), function(0.5 + sin(x) / 20))]
    sim = fc.Simulation(fc.Problem(box, equations), scheme="euler", dt=1)
    sim.set(f, value)
    sim.run(steps=1)
    for (g, h), (function, reference) in zip(outputs, FUNCTIONS, strict=True):
        assert sim.evaluate(g) == pytest.approx(reference(sim.evaluate(f)), abs=1e-12), function(f)
        assert sim.evaluate(function(f)) == pytest.approx(sim.evaluate(g), abs=1e-12), function(f)
        assert sim.evaluate(h) == pytest.approx(reference(sim.evaluate(0.5 + sin(x) / 20)), abs=1e-12), function(x)


@pytest.mark.parametrize(
    ("field", "parameter"),
    [("lambda", "θ"), ("θ", "lambda"), ("u'", "a/b"), ("a/b", "u'"), ("sin", "gamma"), ('"); quit() #<&', "%item {0}")],
)
def test_names_are_text(field, parameter, monkeypatch):
    def run(field, parameter):
        sources = []
        monkeypatch.setattr(
            "fcpde.jit.routine.address_of", lambda text: sources.append(text) or native.address_of(text)
        )
        box = strip(23, 4)
        f = box.scalar(field)
        k = sp.Symbol(parameter)
        problem = fc.Problem(box, [Eq(dt(f), k * lap(f) + k * sin(f))], on_both(box, Eq(dn(f), k)), {k: 0.5})
        sim = fc.Simulation(problem, dt=0.01)
        sim.run(steps=3)
        assert field in str(sim.plan)
        return sim.mean(k * f), sources

    run("f", "k")
    assert run(field, parameter) == run("f", "k")
