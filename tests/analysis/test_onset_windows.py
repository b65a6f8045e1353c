"""`onset` finds the first instability, though it lies in a narrow window of the parameter or a second band of waves."""

import pytest
import sympy as sp
from scipy.special import mathieu_a

import fcpde as fc
from fcpde import Eq, dt, x, y, z

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
r = sp.Symbol("r")
BOX = fc.Domain(x=fc.Periodic(1, 4), y=fc.Periodic(2 * sp.pi, 8), z=fc.Periodic(1, 1))
f, g = BOX.scalar("f"), BOX.scalar("g")


def dense(field):
    return field.diff(y, 2)


def leading_only(field):
    """This is Mathieu's equation, whose leading rate is moved to 0. Its modes are global, as y is not the last axis."""
    return field.diff(y, 2) + (sp.cos(y) / 10 + mathieu_a(0, 0.2) / 4) * field


def detuned(field, k):
    """(1 + dxx / k^2)^2, which is 0 at the wavenumber k."""
    return field + 2 * field.diff(x, 2) / k**2 + field.diff(x, 4) / k**4


def onset(across, rates, start, k=None):
    equations = [Eq(dt(field), 3 * across(field) + rate) for field, rate in zip((f, g), rates, strict=False)]
    return fc.onset(fc.Problem(BOX, equations, parameters={r: start}), r, None if k is None else {x: k})


WINDOWS = {
    "alone": ([(0.01 - (r - 3.3) ** 2) * f], 1, 3.2),
    "from above": ([(0.01 - (r - 3.3) ** 2) * f], 70, 3.4),
    "sampled at its far side": ([(1 - (r - 3.1) ** 2) * f], 1, 2.1),
    "before a lasting onset": ([(r - 20) * f / 100, (0.01 - (r - 3.3) ** 2) * g], 1, 3.2),
    "a resonance": ([(2 / (1 + 100 * (r - 3.3) ** 2) - 1) * f], 1, 3.2),
}


@pytest.mark.parametrize("across", [dense, pytest.param(leading_only, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", WINDOWS)
def test_the_near_edge_of_a_window_is_found(name, across):
    rates, start, edge = WINDOWS[name]
    assert onset(across, rates, start).value == pytest.approx(edge, rel=1e-7)


def test_a_window_is_found_among_global_modes():
    assert onset(leading_only, [(0.04 - (r - 3.1) ** 2) * f], 1).value == pytest.approx(2.9, rel=1e-7)


@pytest.mark.parametrize("across", [dense, pytest.param(leading_only, marks=pytest.mark.slow)])
def test_a_narrow_band_under_a_broad_one_is_found(across):
    rates = [(r - 2) * f - detuned(f, 1) / 100, (r - 1) * g - 100 * detuned(g, 2.9)]
    found = onset(across, rates, 3, (0.5, 5))
    assert (found.value, found.wavenumbers[x]) == pytest.approx((1, 2.9), rel=1e-5)


def test_an_island_that_is_narrow_both_ways_is_found():
    found = onset(dense, [(0.01 - (r - 3.3) ** 2) * f - 10 * detuned(f, 2.2)], 1, (0.5, 5))
    assert (found.value, found.wavenumbers[x]) == pytest.approx((3.2, 2.2), rel=1e-5)


@pytest.mark.parametrize("sides", [fc.Periodic(1, 1), pytest.param(fc.Walled(1, 14), marks=pytest.mark.slow)])
def test_the_grid_is_refined_for_a_critical_mode(sides):
    """The mode exp(-r z) grows at r^2 - 1225."""
    box = fc.Domain(x=sides, z=fc.Walled(1, 14))
    h = box.scalar("h")
    bottom, top = box.walls(z)
    walls = {bottom: [Eq(fc.dn(h), r * h)], top: [Eq(h, 0)]}
    if isinstance(sides, fc.Walled):
        walls |= {wall: [Eq(fc.dn(h), 0)] for wall in box.walls(x)}
    problem = fc.Problem(box, [Eq(dt(h), fc.lap(h) - 1225 * h)], walls, {r: 33})
    assert fc.onset(problem, r).value == pytest.approx(35, rel=1e-3)
