"""All back ends on the same runs: each against closed forms, and the others against numpy."""

from itertools import permutations

import boxes_with_corners as corners
import numpy as np
import pytest
import reference_cases
import sympy as sp
from jax_marks import BACKENDS, JAX, needs_jax
from marks import slow_but

import fcpde as fc
from fcpde import Eq, Mean, advect, cross, curl, div, dn, dt, ex, grad, lap, t, x, y, z
from fcpde.schemes import SCHEMES

pytestmark = pytest.mark.filterwarnings("ignore:.*(projected|under-resolved)")
PAPER = {"discretisation": "collocation", "dealias": "filter"}
on_each_backend = pytest.mark.parametrize("backend", BACKENDS)


def between_walls(name, shape, stretch=0):
    case = reference_cases.declare(name, shape, matching=5, stretch=stretch)
    return case.problem, case.start


def periodic_box():
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 6), y=fc.Periodic(2 * sp.pi, 9), z=fc.Periodic(2 * sp.pi, 10))
    u, b, p = box.vector("u"), box.vector("b"), box.scalar("p")
    equations = [
        Eq(dt(u), -advect(u, u) + cross(curl(b), b) - grad(p) + lap(u) / 10 + sp.sin(y + z + t) * ex),
        Eq(div(u), 0),
        Eq(dt(b), curl(cross(u, b)) - lap(lap(b)) / 50),
    ]
    return fc.Problem(box, equations), {u: fc.Noise(1.0), b: fc.Noise(1.0)}


def fields_without_dt():
    box = fc.Domain(x=fc.Walled(2, 26, matching=5, origin=-1), y=fc.Periodic(2 * sp.pi, 8))
    f, g, psi, chi = map(box.scalar, ["f", "g", "psi", "chi"])
    equations = [
        Eq(dt(f), lap(f) + sp.erf(psi) * g.diff(x) + chi),
        Eq(dt(g), (1 + f**2) * lap(g) / 2 + psi.diff(y) + x * sp.cos(y - t)),
        Eq(lap(psi) - 2 * psi, f * g + f.diff(x)),
        Eq(lap(chi), psi.diff(y)),
    ]
    conditions = [Eq(dn(f) + f, g.diff(y)), Eq(g, sp.sin(y + t)), Eq(dn(psi) + fc.gamma * psi, f), Eq(dn(chi), 0)]
    return fc.Problem(box, equations, dict.fromkeys(box.walls(x), conditions)), {g: sp.sin(y) * x**2, f: sp.cos(y)}


def duct_with_a_held_flux():
    box = corners.duct(14)
    u, p, G = box.vector("u"), box.scalar("p"), box.uniform("G")
    equations = [Eq(dt(u) + advect(u, u), lap(u) - grad(p) + G * fc.ex), Eq(div(u), 0), Eq(Mean(u[0]), 1 + t)]
    return fc.Problem(box, equations, {wall: [fc.NoSlip(u)] for wall in corners.walls_of(box)}), {u: fc.Noise(0.1)}


def flow_in_a_square():
    problem, exact = corners.flow(corners.square(14), ["velocity", "stress", "pressure", "slip length"])
    u = problem.domain.vector("u")
    return problem, {u: exact[u]}


def system_with_thin_walls():
    box = corners.square(14)
    f, g, h = map(box.scalar, "fgh")
    equations = [Eq(dt(f), lap(f) + g), Eq(lap(g) + h.diff(y) + x * g, f), Eq(lap(h) + g.diff(y), sp.besselj(1, f))]
    walls = {
        wall: [Eq(dn(f), 0), Eq(g, 0), Eq(dn(h) + h, h.diff({x: y, y: x}[wall.coordinate], 2) / 3)]
        for wall in corners.walls_of(box)
    }
    return fc.Problem(box, equations, walls), {f: sp.cos(3 * x * y)}


def closed_scalar():
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 8), z=fc.Walled(1, 16))
    f = box.scalar("f")
    source = sp.Piecewise((sp.sin(x), z < t + 0.4), (0, True))
    equation = Eq(dt(f), div((1 + f**2) * grad(f) + source * ex))
    return fc.Problem(box, [equation], {w: [Eq(dn(f), 0)] for w in box.walls(z)}), {f: sp.cos(x) * sp.cos(sp.pi * z)}


def long_rows():
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 4), y=fc.Periodic(2 * sp.pi, 90), z=fc.Walled(1, 16))
    f = box.scalar("f")
    equation = Eq(dt(f) + (2 + f) * (f.diff(x) + f.diff(y)), lap(f) / 10)
    return fc.Problem(box, [equation], {w: [Eq(f, 0)] for w in box.walls(z)}), {f: fc.Noise(0.1)}


SHORT = {"scheme": "imex2", "dt": 1e-3}
RUNS = {
    **{scheme: (lambda: between_walls("magnetoconvection", (8, 6, 31)), {"scheme": scheme}) for scheme in SCHEMES},
    # Round-off in the continuation grows with the time that is covered, and these steps are the longest.
    "imex35": (lambda: between_walls("magnetoconvection", (8, 6, 25), 1.5), {"scheme": "imex35"}),
    "fixed step": (lambda: between_walls("hall", (5, 7, 28)), {"dt": 1e-3}),
    "low storage": (lambda: between_walls("magnetoconvection", (8, 6, 31)), {"scheme": "rk2", "dt": 1e-3, **PAPER}),
    "periodic low storage": (periodic_box, {"scheme": "rk2", "dt": 1e-3}),
    "splitting": (lambda: between_walls("vacuum", (7, 9, 30)), {"scheme": "rk2", "wall_solve": "paper"}),
    "stretched": (lambda: between_walls("magnetoconvection", (8, 6, 25), 1.5), {}),
    "one-sided": (lambda: between_walls("hall", (5, 7, 22), lambda s: np.sinh(2 * s)), {"scheme": "rk2"}),
    "Galerkin without dt": (fields_without_dt, {"scheme": "imex2", "discretisation": "galerkin"}),
    "periodic": (periodic_box, {}),
    "filter": (periodic_box, {"dealias": "filter"}),
    "collocation": (
        lambda: between_walls("magnetoconvection", (8, 6, 31)),
        {"scheme": "imex3", "discretisation": "collocation"},
    ),
    "two thirds": (periodic_box, {"dealias": "2/3", "scheme": "rk3"}),
    "without dt": (fields_without_dt, {"scheme": "imex2", **PAPER}),
    "closed scalar": (closed_scalar, {"scheme": "imex2"}),
    "long rows": (long_rows, {"scheme": "imex3"}),
    "heat in a cube": (lambda: corners.heat(corners.cube(14), ["value", "slope", "Robin"]), SHORT),
    "flow in a square": (flow_in_a_square, SHORT),
    "held flux in a duct": (duct_with_a_held_flux, {"scheme": "imex3"}),
    "system with thin walls": (system_with_thin_walls, {"scheme": "euler", "dt": 1e-6}),
}
# The back ends stop the iteration for no slip at other values within its tolerance.
AGREEMENT = {"held flux in a duct": 1e-11}
QUICK = "imex3", *list(RUNS)[len(SCHEMES) : -6]


def started(problem, start, **options):
    sim = fc.Simulation(problem, **options)
    for field, value in start.items():
        sim.set(field, value)
    return sim


@pytest.mark.parametrize("name", slow_but(RUNS, *QUICK))
@pytest.mark.parametrize("compiler", ["llvm", JAX])
def test_the_back_ends_agree_to_round_off(name, compiler):
    declare, options = RUNS[name]
    problem, start = declare()
    if (name, compiler) == ("splitting", "jax"):
        with pytest.raises(fc.ProblemError, match="'jax' cannot run the paper's splitting"):
            fc.Simulation(problem, backend=compiler, **options)
        return
    compiled, plain = (started(problem, start, backend=backend, **options) for backend in (compiler, "numpy"))
    before = [plain.evaluate(field) for field in start]
    for sim in compiled, plain:
        sim.run(steps=6)
    assert plain.time == pytest.approx(compiled.time, rel=1e-12)
    for field, old in zip(start, before, strict=True):
        values = plain.evaluate(field)
        assert abs(values - old).max() > 1e-7 * abs(values).max()
        assert abs(values - compiled.evaluate(field)).max() < AGREEMENT.get(name, 1e-12) * abs(values).max()


@on_each_backend
def test_a_driven_layer_follows_its_closed_form(backend):
    box = fc.Domain(z=fc.Walled(1, 39))
    f, nu = box.scalar("f"), sp.Symbol("nu")
    exact = sp.exp(-z) * sp.cos(2 * t - z)
    walls = {wall: [Eq(f, exact.subs(z, wall.position))] for wall in box.walls(z)}
    sim = started(fc.Problem(box, [Eq(dt(f), nu * lap(f))], walls, {nu: 3}), {f: exact}, backend=backend)
    sim.set(nu, 1)
    sim.run(until=2)
    assert abs(sim.evaluate(f - exact)).max() < 1e-4


PAIRS = [
    (one, other, name)
    for one, other in permutations(["llvm", "numpy"])
    for name in ("imex3", "splitting", "low storage")
]
PAIRS += [
    pytest.param(one, other, name, marks=needs_jax)
    for one, other in permutations(["llvm", "jax"])
    for name in ("imex3", "heat in a cube")
]


@pytest.mark.parametrize(("backend", "other", "name"), PAIRS)
def test_a_resumed_run_is_exact_and_another_back_end_loads_it(backend, other, name, tmp_path):
    declare, options = RUNS[name]
    problem, start = declare()
    whole = started(problem, start, backend=backend, **options)
    whole.run(steps=3)
    whole.save(tmp_path / "half.h5")
    whole.run(steps=3)
    for choice, tolerance in (backend, 0), (other, 1e-12):
        resumed = fc.Simulation(problem, backend=choice, **options)
        resumed.load(tmp_path / "half.h5")
        resumed.run(steps=3)
        for field in start:
            values = whole.evaluate(field)
            assert abs(resumed.evaluate(field) - values).max() <= tolerance * abs(values).max()


@on_each_backend
@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:.*far too long")
def test_a_blow_up_names_the_step(backend):
    problem, start = between_walls("conducting", (4, 4, 31))
    with pytest.raises(fc.BlowUpError, match="the step is too large"):
        started(problem, start, backend=backend, scheme="rk2", dt=0.5).run(steps=500)


def test_the_numpy_back_end_compiles_nothing(monkeypatch):
    monkeypatch.setattr("fcpde.jit.routine.address_of", pytest.fail)
    sim = started(*fields_without_dt(), backend="numpy")
    assert sim.run(steps=2)
    assert np.isfinite(sim.mean(sim.problem.domain.fields["psi"]))


def test_an_unknown_back_end_is_refused():
    with pytest.raises(fc.ProblemError, match=r"no back end 'cuda'\. Choose one of llvm, numpy, jax"):
        fc.Simulation(periodic_box()[0], backend="cuda")
