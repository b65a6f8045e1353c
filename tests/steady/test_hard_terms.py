"""Newton's method near poles, and with time scales that are far apart."""

import numpy as np
import pytest
import scipy.integrate
import scipy.optimize
import sympy as sp
from steady_cases import between_walls, r, slab

import fcpde as fc
from fcpde import Eq, dn, dt, lap, z

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def mean_with_uptake(uptake):
    """Of f'' = uptake(f) with f = 1 on the walls, by shooting from the middle."""

    def to_wall(log_middle):
        start = [np.exp(log_middle), 0, 0]
        slopes = lambda _, y: [y[1], uptake(y[0]), y[0]]  # noqa: E731
        return scipy.integrate.solve_ivp(slopes, (0, 0.5), start, "DOP853", rtol=1e-10, atol=1e-25).y[:, -1]

    return 2 * to_wall(scipy.optimize.brentq(lambda log: to_wall(log)[0] - 1, -25, 0))[2]


UPTAKES = {
    "a simple pole": lambda f: 100 * f / (f + 0.05),
    "two poles": lambda f: 100 * f / (0.05 + f + f**2),
    "a double pole, multiplied out": lambda f: 30 * f * (f + 0.2) / (f**2 + 0.2 * f + 0.01),
}


@pytest.mark.parametrize(("name", "has_dt"), [*((name, True) for name in UPTAKES), ("a simple pole", False)])
def test_saturating_uptake_stays_on_its_side_of_a_pole(name, has_dt):
    box, f = slab(points=48, stretch=1)
    problem = between_walls(box, [Eq(dt(f) if has_dt else 0, lap(f) - UPTAKES[name](f))], [Eq(f, 1)])
    assert fc.solve(problem, {f: 1}).mean(f) == pytest.approx(mean_with_uptake(UPTAKES[name]), rel=1e-6)


@pytest.mark.parametrize("guess", [0, 1])
def test_saturating_uptake_on_a_wall(guess):
    """The profile is straight, so its value w on the wall has 1 - w = 10 w / (w + 0.05)."""
    box, f = slab()
    bottom, top = box.walls(z)
    problem = fc.Problem(box, [Eq(dt(f), lap(f))], {bottom: [Eq(dn(f), -10 * f / (f + 0.05))], top: [Eq(f, 1)]})
    assert fc.solve(problem, {f: guess}).evaluate(f)[0] == pytest.approx(np.roots([1, 9.05, -0.05]).max(), abs=1e-10)


def test_a_zero_of_a_denominator_that_is_no_pole_is_crossed():
    box, f = slab()
    problem = between_walls(box, [Eq(dt(f), lap(f) - 5 * (f + 1) - f / (1 - sp.exp(-f)))], [Eq(dn(f), 0)])
    root = scipy.optimize.brentq(lambda f: 5 * (f + 1) + f / (1 - np.exp(-f)), -2, -1)
    assert fc.solve(problem, {f: 2}).mean(f) == pytest.approx(root, rel=1e-9)


def test_a_pole_between_the_guess_and_the_walls_values_is_crossed():
    box, f = slab()
    exact = 300 + z * (1 - z)
    problem = between_walls(box, [Eq(dt(f), lap(f) + 2 * (exact - 100) / (f - 100))], [Eq(f, 300)])
    assert abs(fc.solve(problem).evaluate(f - exact)).max() < 1e-9


@pytest.mark.parametrize("pace", [1e-14, 1e-7, 1e-4, 1e9])
def test_the_pace_of_a_diffusing_field_changes_nothing(pace):
    box, f, g = slab("fg")
    equations = [Eq(dt(f), lap(f) + 1), Eq(dt(g), pace * (lap(g) + 4 * (1 - g)))]
    solution = fc.solve(between_walls(box, equations, [Eq(f, 0), Eq(g, 0)]))
    assert [solution.mean(f), solution.mean(g)] == pytest.approx([1 / 12, 1 - np.tanh(1)], rel=1e-9)


@pytest.mark.parametrize("pace", [1e-14, 1e-7, 1e9])
def test_the_pace_of_a_field_without_diffusion_changes_nothing(pace):
    box, f, g = slab("fg")
    equations = [Eq(dt(f), lap(f) + g), Eq(dt(g), pace * (f + 8 - z * (1 - z) - g**3))]
    solution = fc.solve(between_walls(box, equations, [Eq(f, 0)]), {g: 3})
    assert abs(solution.evaluate(f - z * (1 - z))).max() < 1e-9


@pytest.mark.parametrize("pace", [1e-8, 1e8])
def test_the_pace_changes_nothing_where_a_wall_joins_the_fields(pace):
    box, f, g = slab("fg")
    equations = [Eq(dt(f), lap(f) + 2), Eq(dt(g), pace * (lap(g) + 2))]
    solution = fc.solve(between_walls(box, equations, [Eq(dn(f), -(f**3) * g), Eq(g, 1)]), {f: 2, g: 1})
    assert abs(solution.evaluate(f - 1 - z * (1 - z))).max() < 1e-9


def test_the_pace_changes_nothing_where_stiff_linear_terms_are_implicit():
    box, f, g, h = slab("fgh")
    equations = [
        Eq(dt(f), lap(f) + 50 * lap(g) + 102 + h - f),
        Eq(dt(g), lap(g) - 50 * lap(f) - 98),
        Eq(dt(h), 1e-9 * (lap(h) + 2 + f - h)),
    ]
    solution = fc.solve(between_walls(box, equations, [Eq(f, 0), Eq(g, 0), Eq(h, 0)]))
    assert solution.plan.couplings
    assert abs(solution.evaluate(h - z * (1 - z))).max() < 1e-9


def test_the_pace_changes_nothing_where_a_mean_is_held():
    box, f, g = slab("fg")
    source = box.uniform("G")
    equations = [Eq(dt(f), lap(f) + g), Eq(dt(g), 1e-9 * lap(g) + source), Eq(fc.Mean(g), 1)]
    solution = fc.solve(between_walls(box, equations, [Eq(f, 0), Eq(g, 0)]))
    assert solution.mean(f) == pytest.approx(0.1, rel=1e-9)


def fast_equilibrium(speed, source):
    box, a, b = slab("ab")
    rate = speed * (a**2 - b)
    equations = [Eq(dt(a), lap(a) - rate + r), Eq(dt(b), lap(b) + rate)]
    return a, b, between_walls(box, equations, [Eq(a, 1), Eq(b, 1)], {r: source})


@pytest.mark.parametrize("speed", [1e7, 1e8])
@pytest.mark.parametrize("source", [0, 6])
def test_a_fast_reaction_beside_slow_diffusion(speed, source):
    """a + b only diffuses."""
    a, b, problem = fast_equilibrium(speed, source)
    solution = fc.solve(problem, {a: 1, b: 1})
    assert solution.mean(a + b) == pytest.approx(2 + source / 12, abs=1e-15 * speed)


@pytest.mark.slow
def test_a_branch_of_a_fast_reaction():
    a, b, problem = fast_equilibrium(1e7, 6)
    branch = fc.follow(problem, r, (6, 6.5), {a: 1, b: 1}, quantities={"sum": fc.Mean(a + b)})
    assert branch.quantities["sum"] == pytest.approx(2 + branch.values / 12, abs=1e-8)
