"""Both back ends on the same runs: each against closed forms, and one against the other."""

import numpy as np
import pytest
import reference_cases
import sympy as sp
from marks import slow_but

import fcpde as fc
from fcpde import Eq, advect, cross, curl, div, dn, dt, ex, grad, lap, t, x, y, z
from fcpde.discretisations.choose import BACKENDS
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
}


def started(problem, start, **options):
    sim = fc.Simulation(problem, **options)
    for field, value in start.items():
        sim.set(field, value)
    return sim


@pytest.mark.parametrize("name", slow_but(RUNS, "imex3", *list(RUNS)[len(SCHEMES) :]))
def test_the_back_ends_agree_to_round_off(name):
    declare, options = RUNS[name]
    problem, start = declare()
    compiled, plain = (started(problem, start, backend=backend, **options) for backend in ("llvm", "numpy"))
    before = [plain.evaluate(field) for field in start]
    for sim in compiled, plain:
        sim.run(steps=6)
    assert plain.time == pytest.approx(compiled.time, rel=1e-12)
    for field, old in zip(start, before, strict=True):
        values = plain.evaluate(field)
        assert abs(values - old).max() > 1e-7 * abs(values).max()
        assert abs(values - compiled.evaluate(field)).max() < 1e-12 * abs(values).max()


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


@on_each_backend
@pytest.mark.parametrize("name", ["imex3", "splitting", "low storage"])
def test_a_resumed_run_is_exact_and_the_other_back_end_loads_it(backend, name, tmp_path):
    declare, options = RUNS[name]
    problem, start = declare()
    (other,) = set(BACKENDS) - {backend}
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
    with pytest.raises(fc.ProblemError, match=r"no back end 'cuda'\. Choose one of llvm, numpy"):
        fc.Simulation(periodic_box()[0], backend="cuda")
