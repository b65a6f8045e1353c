"""Steady states and branches keep the totals that the equations conserve. The true values are those of the guesses.

On 16 to 32 points, the measured error of a total is 2e-10, and 4e-7 along a branch.
"""

import numpy as np
import pytest
import sympy as sp
from steady_cases import between_walls, r, slab

import fcpde as fc
from fcpde import Eq, advect, div, dn, dt, ex, ey, grad, lap, x, y, z

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*trivial state")


def settling(speed, weight=1, parameters=None):
    box, f = slab()
    flux = f.diff(z) + speed * f
    return f, between_walls(box, [Eq(weight * dt(f), flux.diff(z))], [Eq(flux, 0)], parameters)


@pytest.mark.parametrize(("length", "diffusivity", "unit"), [(1, 1, 1), (1e-4, 1e-9, 1e20)])
def test_particles_settle_into_the_barometric_profile_of_their_number(length, diffusivity, unit):
    box, f = slab(points=32, length=length)
    flux = diffusivity * (f.diff(z) + 3 / length * f)
    solution = fc.solve(between_walls(box, [Eq(dt(f), flux.diff(z))], [Eq(flux, 0)]), {f: 2 * unit * z / length})
    assert solution.mean(f) == pytest.approx(unit, rel=1e-9)
    assert abs(solution.evaluate(f / unit - 3 * sp.exp(-3 * z / length) / (1 - np.exp(-3)))).max() < 1e-7


def test_a_weight_that_the_equation_does_not_show():
    """exp(3 z) (f'' + 3 f') is a derivative."""
    box, f = slab()
    solution = fc.solve(between_walls(box, [Eq(dt(f), lap(f) + 3 * f.diff(z))], [Eq(dn(f), 0)]), {f: z})
    assert solution.mean(f) == pytest.approx(1 / (1 - np.exp(-3)) - 1 / 3, rel=1e-9)


def test_a_weighted_total_in_a_periodic_box():
    f = (box := fc.Domain(x=fc.Periodic(2 * sp.pi, 24))).scalar("f")
    weight = 2 + sp.cos(x)
    solution = fc.solve(fc.Problem(box, [Eq(dt(f), (lap(f) + (sp.sin(x) * f).diff(x)) / weight)]), {f: 1})
    assert solution.mean(weight * f) == pytest.approx(2, rel=1e-9)


def test_a_weighted_total_in_a_box_with_corners():
    f = (box := fc.Domain(x=fc.Walled(1, 16), z=fc.Walled(1, 18))).scalar("f")
    walls = {w: [Eq(dn(f), 0)] for w in box.walls(x)} | {w: [Eq(f.diff(z) + 3 * f, 0)] for w in box.walls(z)}
    solution = fc.solve(fc.Problem(box, [Eq((1 + x * z) * dt(f), lap(f) + 3 * f.diff(z))], walls), {f: 1})
    assert solution.mean((1 + x * z) * f) == pytest.approx(1.25, rel=1e-9)


def test_the_momentum_of_a_periodic_flow():
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 6), y=fc.Periodic(2 * sp.pi, 6))
    u, p = box.vector("u"), box.scalar("p")
    equations = [Eq(dt(u) + advect(u, u), lap(u) - grad(p) + sp.sin(y) * ex), Eq(div(u), 0)]
    solution = fc.solve(fc.Problem(box, equations), {u: ex + 2 * ey})
    assert abs(solution.evaluate(u - (1 + (sp.sin(y) - 2 * sp.cos(y)) / 5) * ex - 2 * ey)).max() < 1e-9


def test_the_atoms_of_a_reaction():
    box, a, b, c = slab("abc")
    rate = 5 * a * b - c
    equations = [Eq(dt(a), lap(a) - rate), Eq(dt(b), lap(b) / 10 - rate), Eq(dt(c), lap(c) + 2 * c.diff(z) + rate)]
    problem = between_walls(box, equations, [Eq(dn(a), 0), Eq(dn(b), 0), Eq(c.diff(z) + 2 * c, 0)])
    solution = fc.solve(problem, {a: 1, b: 4 * z})
    assert [solution.mean(a + c), solution.mean(b + c)] == pytest.approx([1, 2], rel=1e-9)


@pytest.mark.slow
def test_receptors_that_do_not_move_keep_their_number_at_each_place():
    box, a, b, c = slab("abc")
    rate = 5 * a * b - c
    equations = [Eq(dt(a), lap(a) + 2 * a.diff(z) - rate), Eq(dt(b), -rate), Eq(dt(c), rate)]
    solution = fc.solve(between_walls(box, equations, [Eq(a.diff(z) + 2 * a, 0)]), {a: 1, b: 1 + z})
    assert solution.mean(a + c) == pytest.approx(1, rel=1e-9)
    assert abs(solution.evaluate(b + c - 1 - z)).max() < 1e-9


def test_each_column_keeps_its_own_total_where_nothing_crosses_between_them():
    f = (box := fc.Domain(x=fc.Periodic(2 * sp.pi, 8), z=fc.Walled(1, 20))).scalar("f")
    flux = f.diff(z) + 3 * f
    columns = 2 + sp.cos(x) + sp.sin(2 * x) / 2
    solution = fc.solve(between_walls(box, [Eq(dt(f), flux.diff(z))], [Eq(flux, 0)]), {f: columns})
    assert abs(solution.evaluate(fc.Mean(f, z) - columns)).max() < 1e-9


def test_a_flux_that_is_not_linear():
    box, f = slab(points=32)
    flux = f.diff(z) + 8 * f * (1 - f)
    solution = fc.solve(between_walls(box, [Eq(dt(f), flux.diff(z))], [Eq(flux, 0)]), {f: 0.3})
    assert solution.mean(f) == pytest.approx(0.3, rel=1e-9)


def test_walls_that_hold_a_part_of_the_total():
    box, f = slab()
    solution = fc.solve(between_walls(box, [Eq(dt(f), lap(f))], [Eq(dt(f), -dn(f))]), {f: z**2})
    assert solution.mean(f) == pytest.approx((1 / 3 + 0 + 1) / 3, rel=1e-9)


@pytest.mark.parametrize("rate", [1e-4, 1e-7])
def test_a_slow_exchange_is_not_taken_for_conservation(rate):
    box, f = slab()
    solution = fc.solve(between_walls(box, [Eq(dt(f), lap(f) + rate * (2 - f))], [Eq(dn(f), 0)]), {f: z})
    assert solution.mean(f) == pytest.approx(2, abs=1e-14 / rate)


def test_a_total_beside_the_slow_modes_of_a_long_channel():
    f = (box := fc.Domain(x=fc.Periodic(600, 8), z=fc.Walled(1, 16))).scalar("f")
    problem = between_walls(box, [Eq(dt(f), lap(f) + 3 * f.diff(z))], [Eq(f.diff(z) + 3 * f, 0)])
    solution = fc.solve(problem, {f: 1 + sp.cos(sp.pi * x / 300)})
    assert abs(solution.evaluate(fc.Mean(f, z) - 1)).max() < 2e-6


def test_a_total_that_grows_has_no_steady_state():
    box, f = slab()
    with pytest.raises(fc.ProblemError, match="no steady state of f: a total"):
        fc.solve(between_walls(box, [Eq(dt(f), lap(f) + 1)], [Eq(dn(f), 0)]))


def test_a_new_parameter_keeps_the_total():
    f, problem = settling(r, parameters={r: 1})
    solution = fc.solve(problem, {f: 3})
    solution.set(r, 4)
    assert solution.mean(f) == pytest.approx(3, rel=1e-9)


def test_a_branch_keeps_its_total_when_it_is_resumed(tmp_path):
    f, problem = settling(r, 1 + 5 * z, {r: 1})
    options = {"quantities": {"total": fc.Mean((1 + 5 * z) * f)}, "path": tmp_path / "branch.h5"}
    with pytest.warns(UserWarning, match="has its 2 points"):
        fc.follow(problem, r, (1, 1.3), {f: 1}, points=2, **options)
    branch = fc.follow(problem, r, (1, 1.3), resume=True, **options)
    assert branch.values[-1] == 1.3
    assert branch.quantities["total"] == pytest.approx(3.5, rel=1e-8)


@pytest.mark.slow
def test_the_neutral_mode_of_a_total_is_no_part_of_the_stability():
    f, problem = settling(r, parameters={r: 2})
    branch = fc.follow(problem, r, (2, 4), {f: 1}, quantities={"total": fc.Mean(f)}, stability=True)
    assert branch.quantities["total"] == pytest.approx(1, rel=1e-6)
    assert branch.rates == pytest.approx(-(np.pi**2) - branch.values**2 / 4, rel=1e-6)


@pytest.mark.slow
def test_a_branch_goes_round_a_fold_with_its_weighted_total():
    """Where a + b = 2, the rate is r + s - s**3 with s = a - 1."""
    box, a, b = slab("ab", 16)
    rate = r + (a - 1) - (a - 1) ** 3 + (a + b - 2)
    weight = 2 * z + 0.5
    equations = [Eq(weight * dt(a), lap(a) + rate), Eq(weight * dt(b), lap(b) - rate)]
    problem = between_walls(box, equations, [Eq(dn(a), 0), Eq(dn(b), 0)], {r: 0.3})
    branch = fc.follow(problem, r, (0.3, 0.5), {a: 0.2, b: 1.8})
    assert branch.folds == pytest.approx([2 / 27**0.5], abs=1e-8)
