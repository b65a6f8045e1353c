"""Narrow windows of instability and of stability on a branch, whose leading rate is a known function.

On 4 and 16 points, the measured error of an edge is 1e-5.
"""

import numpy as np
import pytest
import sympy as sp
from marks import slow_but
from steady_cases import between_walls, r, slab

import fcpde as fc
from fcpde import Eq, dn, dt, lap, z
from fcpde.steady.windows import step_for_trends

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

HALF_HEIGHT = np.log(2) ** 0.5 / 2
EDGE = 3 * np.arccos(0.9)
WINDOWS = {
    "parabola": (1 - (r - 3.3) ** 2, [2.3, 4.3]),
    "barely unstable": (1e-4 - (r - 33.3) ** 2 / 100, [33.2, 33.4]),
    "with no trend before it": (2 * sp.exp(-4 * (r - 61) ** 2) - 1, [61 - HALF_HEIGHT, 61 + HALF_HEIGHT]),
    "of stability": (2 * abs(r - 41.5) - 1, [41, 42]),
    "five": (sp.cos(r / 3 - 3) - 0.9, [9 + 6 * np.pi * n + side * EDGE for n in range(5) for side in (-1, 1)]),
}


def with_rate(rate, start=0):
    f = (box := fc.Domain(x=fc.Periodic(1, 4))).scalar("f")
    return fc.Problem(box, [Eq(dt(f), lap(f) + rate * f)], parameters={r: start})


@pytest.mark.parametrize("name", slow_but(WINDOWS, "parabola", "with no trend before it"))
def test_both_edges_of_each_window_are_found(name):
    rate, edges = WINDOWS[name]
    assert fc.follow(with_rate(rate), r, (0, 100), stability=True).bifurcations == pytest.approx(edges, abs=1e-5)


@pytest.mark.slow
def test_a_window_from_above():
    branch = fc.follow(with_rate(WINDOWS["parabola"][0], 100), r, (0, 100), stability=True, downward=True)
    assert branch.bifurcations == pytest.approx([4.3, 2.3], abs=1e-5)


@pytest.mark.slow
def test_the_window_of_a_mode_that_others_hide():
    box, f, g = slab("fg", 16)
    equations = [Eq(dt(f), lap(f) / 100), Eq(dt(g), lap(g) + (np.pi**2 + 1 - (r - 53.3) ** 2) * g)]
    branch = fc.follow(between_walls(box, equations, [Eq(f, 0), Eq(g, 0)], {r: 0}), r, (0, 100), stability=True)
    assert branch.bifurcations == pytest.approx([52.3, 54.3], abs=1e-5)


@pytest.mark.slow
def test_a_window_that_a_wall_opens():
    """1 - z is neutral where the wall's factor is 1."""
    box, f = slab(points=16)
    bottom, top = box.walls(z)
    walls = {bottom: [Eq(dn(f), 2 * f / (1 + (r - 70) ** 2))], top: [Eq(f, 0)]}
    branch = fc.follow(fc.Problem(box, [Eq(dt(f), lap(f))], walls, {r: 0}), r, (0, 100), stability=True)
    assert branch.bifurcations == pytest.approx([69, 71], abs=1e-5)


@pytest.mark.slow
def test_the_onset_of_a_slow_field_beside_a_fast_one():
    box, f, g = slab("fg", 16)
    equations = [Eq(dt(f), lap(f) + 1 - f), Eq(dt(g), 1e-7 * (lap(g) + r * g))]
    branch = fc.follow(between_walls(box, equations, [Eq(f, 0), Eq(g, 0)], {r: 0}), r, (0, 20), stability=True)
    assert branch.bifurcations == pytest.approx([np.pi**2], abs=1e-5)


@pytest.mark.slow
def test_a_mode_that_starts_to_grow_just_before_a_fold():
    """On f = sqrt(-r), g grows where f is below 0.02."""
    box = fc.Domain(x=fc.Periodic(1, 4))
    f, g = box.scalar("f"), box.scalar("g")
    equations = [Eq(dt(f), lap(f) - r - f**2), Eq(dt(g), lap(g) + (0.02 - f) * g)]
    branch = fc.follow(fc.Problem(box, equations, parameters={r: -1}), r, (-1, 1), {f: 1}, stability=True)
    assert branch.bifurcations == pytest.approx([-4e-4], rel=1e-4)
    assert branch.folds == pytest.approx([0], abs=1e-9)


def test_uniform_growth_that_outruns_diffusion_leads():
    branch = fc.follow(with_rate(r, 100), r, (100, 101), stability=True)
    assert branch.rates == pytest.approx(branch.values, rel=1e-9)


def test_the_trend_of_a_mode_that_does_not_lead_limits_the_step():
    rates = [(-1, -5), (-1, -3)]
    assert step_for_trends([0, 0.1], rates, [1, 1]) == pytest.approx(0.15, rel=0.02)
