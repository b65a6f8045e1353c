"""Steady states by Newton's method.

Measured errors, beside those in docs/validation.md:

- Its two solutions. Grid: 39. Reference: closed form. Result: within 2.5e-11 and 3e-9. Residuals 1, 9e-2, 1e-3, 4e-7,
  4e-12.
- Three nonlinear equations without `dt`, in a square. Grid: 28x29. Reference: manufactured. Result: within 4e-11.
- The derivative of P, in 12 random problems and 9 with means or nonlinear walls. Reference: finite differences. Result:
  within 3e-12.

The two solutions are those of Bratu's problem.
"""

import itertools

import general_equations
import numpy as np
import pytest
import random_problems
import sympy as sp
from boxes_with_corners import error, exactly, flow, square, walls_of
from marks import slow_but
from steady_cases import bratu, r, rolls

import fcpde as fc
from fcpde import Eq, div, dn, dot, dt, grad, lap, t, x, y, z
from fcpde.plan.plan import Plan
from fcpde.problems import hartmann, heated_cavity, lid_cavity
from fcpde.simulation.parts import steady_parts
from fcpde.steady.stage_map import StageMap

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def bratu_profile(theta):
    return -2 * sp.log(sp.cosh((z - 0.5) * theta / 2) / sp.cosh(theta / 4)), theta**2 / 2 / np.cosh(theta / 4) ** 2


@pytest.mark.parametrize("has_dt", [False, True])
@pytest.mark.parametrize(("theta", "start"), [(3.0, 0), (7.0, 9)], ids=["lower", "upper"])
def test_both_of_bratus_solutions_with_quadratic_convergence(theta, start, has_dt):
    exact, value = bratu_profile(theta)
    f, problem = bratu(value, has_dt)
    solution = fc.solve(problem, {f: start * z * (1 - z)})
    assert error(solution, f, exact) < (2e-10 if theta < 5 else 2e-8)
    small = [each for each in solution.residuals if each < 0.05]
    assert len(small) > 2 and all(after < max(3 * before**2, 1e-10) for before, after in itertools.pairwise(small))


@pytest.mark.parametrize(("length", "offset", "unit"), [(1e-5, 0, 1e7), (1e4, 0, 1e-8), (1, 300, 1)])
def test_units_and_offsets_change_nothing(length, offset, unit):
    (f, plain), (g, other) = bratu(3, True), bratu(3, True, length, offset, unit)
    first, second = fc.solve(plain), fc.solve(other, {g: offset})
    assert len(first.residuals) == len(second.residuals)
    assert abs(first.evaluate(f) - (second.evaluate(g) - offset) / unit).max() < 1e-9


def test_no_solution_is_an_error_with_the_residuals():
    with pytest.raises(
        fc.ProblemError, match=r"does not converge for f. Its residuals were 1.0e\+00, .*closer `guess`"
    ):
        fc.solve(bratu(4)[1])


def test_a_parameter_is_set_or_nothing_changes():
    f, problem = bratu(1)
    solution, (exact, value) = fc.solve(problem), bratu_profile(3.0)
    solution.set(r, value)
    with pytest.raises(fc.ProblemError, match="does not converge"):
        solution.set(r, 4)
    assert error(solution, f, exact) < 1e-8 and solution.mean(r) == pytest.approx(value)


def test_convection_rolls_start_a_run_that_stays_and_a_finer_solve():
    u, T, problem, guess = rolls()
    solution = fc.solve(problem, guess)
    assert 1 + solution.mean(u[2] * T) == pytest.approx(2.6487, abs=5e-5)
    assert abs(solution.speeds[x]) < 1e-8
    (sim := solution.simulation()).run(until=0.05)
    assert abs(sim.evaluate(T) - solution.evaluate(T)).max() < 1e-4
    u, T, problem, _ = rolls(nx=32, nz=40, y=fc.Periodic(1, 4))
    finer = fc.solve(problem, solution)
    assert len(finer.residuals) <= 3 and 1 + finer.mean(u[2] * T) == pytest.approx(2.6487, abs=5e-5)


def test_landing_on_the_trivial_state_is_said():
    _u, T, problem, _ = rolls(nx=8, nz=20)
    with pytest.warns(UserWarning, match="trivial state: T is uniform along x"):
        solution = fc.solve(problem, {T: 1 - z + 0.01 * sp.sin(sp.pi * z) * sp.cos(sp.pi * x)})
    assert error(solution, T, 1 - z) < 1e-9


def test_the_lid_driven_cavity_from_rest():
    box = fc.Domain(x=fc.Walled(1, 48, stretch=1.5), y=fc.Walled(1, 48, stretch=1.5))
    u, solution, least = box.vector("u"), fc.solve(lid_cavity.declare(box, 1000)), lid_cavity.least
    extremes = least(solution, u[0], "x", y), -least(solution, -u[1], "y", x), least(solution, u[1], "y", x)
    assert extremes == pytest.approx(lid_cavity.BOTELLA_PEYRET, abs=5e-5)


@pytest.mark.parametrize(
    ("case", "n", "stretch"),
    [
        ((2, 1e6), 32, 1.5),
        *(pytest.param(*each, marks=pytest.mark.slow) for each in [((2, 1e7), 44, 1.7), ((3, 1e5), 24, 1)]),
    ],
)
def test_the_heated_cavity_from_rest(case, n, stretch):
    side = fc.Walled(1, n, stretch=stretch)
    box = fc.Domain(x=side, y=side if case[0] == 3 else None, z=side)
    solution = fc.solve(heated_cavity.declare(box, case[1]))
    nusselt = solution.evaluate(fc.WallFlux(-grad(box.scalar("T")), box.walls(x)[1]))
    assert nusselt == pytest.approx(heated_cavity.NUSSELT[case], rel=2e-5 if case[0] == 2 else 1e-4)


def test_a_wave_that_travels():
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 16))
    A = box.scalar("A", complex=True)
    problem = fc.Problem(box, [Eq(dt(A), 2 * A + (1 + sp.I / 2) * lap(A) - (1 + sp.I) * abs(A) ** 2 * A)])
    guess = {A: 0.8 * sp.exp(sp.I * x)}
    with pytest.warns(UserWarning, match="travels along x at the speed 1.5"):
        fc.solve(problem, guess)
    solution = fc.solve(problem, guess, travels=True)
    assert solution.speeds[x] == pytest.approx(1.5, rel=1e-9) and error(solution, abs(A), 1) < 1e-9


def test_a_periodic_solution_without_dt_may_lie_anywhere():
    from scipy.special import ellipj, ellipk

    # The pendulum f'' + sin f = 0, with sin(largest f / 2) = 1/2.
    box = fc.Domain(x=fc.Periodic(4 * ellipk(0.25), 32))
    f = box.scalar("f")
    solution = fc.solve(
        fc.Problem(box, [Eq(lap(f), -sp.sin(f))]), {f: 1.2 * sp.sin(2 * sp.pi * x / box.axes[x].length)}
    )
    assert abs(solution.evaluate(f) - 2 * np.arcsin(0.5 * ellipj(box.grid(x), 0.25)[0])).max() < 1e-9


EXACT = 1 + sp.sin(x + 2 * y) / 2
NONLINEAR = {
    "a diffusivity that is the field": lambda f: div(f**2 * grad(f)),
    "a minimal surface": lambda f: div(grad(f) / sp.sqrt(1 + dot(grad(f), grad(f)))),
    "a gradient squared": lambda f: lap(f) + dot(grad(f), grad(f)) - f**3,
}


@pytest.mark.parametrize("name", NONLINEAR)
def test_nonlinear_equations_without_dt_in_a_square(name):
    f = (box := square()).scalar("f")
    problem = fc.Problem(box, [exactly(NONLINEAR[name](f), {f: EXACT})], {w: [Eq(f, EXACT)] for w in walls_of(box)})
    assert error(fc.solve(problem, {f: 1}), f, EXACT) < 3e-10


def test_steady_navier_stokes_without_dt():
    stokes, exact = flow(box := square(), ["velocity"], steady=True)
    u, p = exact
    problem = fc.Problem(
        box, [exactly(fc.advect(u, u) + grad(p) - lap(u) / 20, exact), Eq(div(u), 0)], stokes.boundaries
    )
    solution = fc.solve(problem)
    assert error(solution, u, exact[u]) < 4e-9 and error(solution, p, exact[p], up_to_a_constant=True) < 1e-7


def test_radiation_and_a_held_mean():
    box = fc.Domain(z=fc.Walled(1, 24))
    (bottom, top), T, G = box.walls(z), box.scalar("T"), box.uniform("G")
    radiating = fc.Problem(
        box, [Eq(dt(T), lap(T) + T**2 - (2 - z) ** 2)], {bottom: [Eq(T, 2)], top: [Eq(dn(T) + T**4, 0)]}
    )
    assert error(fc.solve(radiating, {T: 1.5}), T, 2 - z) < 1e-9
    held = fc.Problem(box, [Eq(dt(T), lap(T) + G), Eq(fc.Mean(T), 1)], {wall: [Eq(T, 0)] for wall in (bottom, top)})
    assert fc.solve(held).mean(G) == pytest.approx(12, rel=1e-7)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (
            lambda f, problem: fc.solve(
                fc.Problem(problem.domain, [Eq(dt(f), lap(f) + sp.sin(t))], problem.boundaries)
            ),
            "depend on time",
        ),
        (
            lambda f, problem: fc.solve(fc.Problem(problem.domain, [Eq(lap(f), sp.log(f))], problem.boundaries)),
            "not finite at the guess",
        ),
        (lambda f, problem: fc.solve(problem, guess=3), "is a dictionary"),
        (lambda f, problem: fc.solve(problem, rolls(nx=4, nz=14)[2].domain), "is a dictionary"),
        (lambda f, problem: fc.solve(problem, fc.Simulation(rolls(nx=4, nz=14)[2])), "none of this problem's fields"),
        (lambda f, problem: fc.solve(problem).run(until=1), "simulation()"),
        (lambda f, problem: fc.solve(problem).save("unwritten.h5"), "this problem has none"),
        (lambda f, problem: fc.solve(problem).set(f, 0), "Only a parameter"),
        (lambda f, problem: fc.Simulation(problem), "Use fcpde.solve"),
    ],
)
def test_what_is_refused(attempt, message):
    with pytest.raises(fc.ProblemError, match=message):
        attempt(*bratu())


def test_a_solution_is_drawn_and_saved_without_a_time(tmp_path):
    f, problem = bratu(has_dt=True)
    solution = fc.solve(problem)
    assert "t =" not in solution.plot().get_suptitle()
    solution.save(tmp_path / "steady.h5")
    sim = fc.Simulation(fc.Problem(problem.domain, [Eq(dt(f), lap(f))], problem.boundaries))
    sim.load(tmp_path / "steady.h5", fields_only=True)
    assert sim.mean(f) == pytest.approx(solution.mean(f), rel=1e-12)
    assert "t =" in sim.plot().get_suptitle()


@pytest.fixture(params=["llvm", "numpy"])
def backend(request, monkeypatch):
    """Of the Jacobian products, whatever the size of the grid."""
    monkeypatch.setattr("fcpde.simulation.parts.FEWEST_COMPILED_POINTS", {"llvm": 0, "numpy": np.inf}[request.param])
    return request.param


def check_derivative(problem, values, backend, monkeypatch):
    """At the time 0, for a problem that may depend on time."""
    monkeypatch.setattr(Plan, "formulas", lambda plan: [])
    parts = steady_parts(problem)
    assert parts.options.tangent_backend == backend
    for field, value in values.items():
        parts.initial.assign(field, value, add=False, is_guess=not parts.plan.evolved_count)
    stage = StageMap(parts)
    v = stage.read()
    stage.time_scales(v)
    stage.tau = 0.05
    direction = sum(stage.probe(index) for index in range(len(stage.solves)))
    stage.expand(v)
    product = stage.change(direction)
    step = 1e-4
    near, far = (stage(v + h * direction) - stage(v - h * direction) for h in (step, 2 * step))
    difference = np.linalg.norm((8 * near - far) / (12 * step) - product) / np.linalg.norm(product)
    assert difference < 2e-11
    # No source or wall value is left in it, beside which a tiny change would be lost.
    tiny = 2.0**-100
    assert np.linalg.norm(stage.change(tiny * direction) / tiny - product) < 1e-13 * np.linalg.norm(product)


def test_jacobian_products_of_a_nonlinear_system_with_edges_and_nonlinear_walls(backend, monkeypatch):
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 8), z=fc.Walled(1, 16))
    f = box.scalar("f")
    g = box.scalar("g")
    strip = sp.Piecewise((1, x < 2), (0, True))
    equations = [Eq(lap(f), strip * f * g + 1), Eq(lap(g), sp.sin(f) * g)]
    walls = {wall: [Eq(dn(f) + (1 + strip) * f**3, 2 + strip), Eq(g, 1)] for wall in box.walls(z)}
    check_derivative(fc.Problem(box, equations, walls), {f: 1 + z * sp.cos(x) / 4, g: 1}, backend, monkeypatch)


@pytest.mark.filterwarnings("ignore:.*was projected")
@pytest.mark.parametrize("seed", slow_but(range(12), 0, 1))
def test_jacobian_products_of_random_problems(seed, backend, monkeypatch):
    case = random_problems.draw(seed, points=24)
    check_derivative(fc.Problem(case.box, case.equations, case.boundaries), case.start, backend, monkeypatch)


NONLINEAR_CASES = [
    "radiation",
    "mean_field",
    "constant_power",
    "held_flux",
    "chemical_potential",
    "vorticity_with_no_slip",
    "complex_field",
    "weighted_constraint",
    "dt_on_a_wall",
]


@pytest.mark.filterwarnings("ignore:.*was projected")
@pytest.mark.parametrize("name", slow_but(NONLINEAR_CASES, "radiation", "mean_field"))
def test_jacobian_products_with_nonlinear_walls_and_means(name, backend, monkeypatch):
    case = general_equations.CASES[name]()
    check_derivative(case.problem, case.exact, backend, monkeypatch)


@pytest.mark.parametrize("walls", ["conducting", "vacuum"])
def test_hartmann_flow_whose_vector_potential_may_grow_uniformly(walls):
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 4), z=fc.Walled(1, 48, stretch=1))
    solution, u = fc.solve(hartmann.declare(box, walls, Ha=5, diffusivity=0.01)), box.vector("u")
    shape = (sp.cosh(5) - sp.cosh(10 * z - 5)) / (sp.cosh(5) - 1)
    assert error(solution, u[0] / float(solution.evaluate(fc.At(u[0], x=0, z=0.5))), shape) < 1e-7


def test_an_implicit_term_that_makes_waves_grow():
    f = (box := fc.Domain(x=fc.Periodic(2 * sp.pi, 32))).scalar("f")
    problem = fc.Problem(box, [Eq(dt(f), -0.999 * f - 2 * lap(f) - lap(lap(f)) - f**3)])
    solution = fc.solve(problem, {f: 0.04 * sp.cos(x)})
    assert solution.evaluate(fc.Largest(f)) == pytest.approx((0.004 / 3) ** 0.5, rel=1e-4)
    assert fc.eigenmodes(problem, solution, count=2).rates == pytest.approx([0, -0.002], abs=1e-7)
