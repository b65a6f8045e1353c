"""True modes are kept, gauge modes are left out, and what a grid cannot hold is never left out silently."""

import doctest
import importlib

import numpy as np
import pytest
import sympy as sp

import fcpde as fc
from fcpde import Eq, advect, cross, curl, div, dn, dt, ex, grad, lap, x, y, z
from fcpde.problems import compressible_mhd, rayleigh_benard

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
r = sp.Symbol("r")


def layer(points=39, **options):
    return fc.Domain(x=fc.Periodic(1, 4), y=fc.Periodic(1, 4), z=fc.Walled(1, points, **options))


def scalar_problem(rate, bottom, top, points=39):
    """`bottom` and `top` give what vanishes at each wall."""
    box = layer(points)
    f = box.scalar("f")
    walls = {wall: [Eq(zero(f), 0)] for wall, zero in zip(box.walls(z), (bottom, top), strict=True)}
    return fc.Problem(box, [Eq(dt(f), rate(f))], walls)


def value(f):
    return f


def inviscid_modes(flow, length, points, k):
    box = fc.Domain(x=fc.Periodic(1, 4), z=fc.Walled(length, points, origin=-length / 2))
    u, p = box.vector("u"), box.scalar("p")
    equations = [Eq(dt(u) + advect(u, u), -grad(p)), Eq(div(u), 0)]
    problem = fc.Problem(box, equations, {wall: [Eq(u[2], 0)] for wall in box.walls(z)})
    return fc.eigenmodes(problem, {u: flow * ex}, {x: k})


@pytest.mark.parametrize("k", [0, 1e-6, 1e-2, 3])
def test_long_waves_of_a_field_that_acts_through_derivatives_are_kept(k):
    rates = fc.eigenmodes(scalar_problem(lambda f: lap(f) - f.diff(x), dn, dn), wavenumbers={x: k}).rates
    assert rates[:2] == pytest.approx(-(k**2) - 1j * k - np.array([0, np.pi**2]), abs=1e-6)


def test_long_alfven_and_sound_waves_are_kept():
    box, k = layer(matching=5), 1e-3
    rates = fc.eigenmodes(compressible_mhd.declare(box, 0.7, 0.01), {box.scalar("rho"): 1}, {x: k}).rates
    assert np.sort(rates[:4].imag) / k == pytest.approx([-1, -0.7, 0.7, 1], rel=5e-8)


@pytest.mark.parametrize("k", [(1e-3, 0), (1, 2)])
@pytest.mark.parametrize("walls", ["conducting", "insulating"])
def test_of_a_potential_only_the_gradients_are_left_out(walls, k):
    """The field has one uniform mode, and two for each number of half waves. The potential has a third."""
    box = layer()
    a = box.vector("a")
    zero = [a[0], a[1], dn(a[2])] if walls == "conducting" else [dn(a[0]), dn(a[1]), a[2]]
    conditions = {wall: [Eq(each, 0) for each in zero] for wall in box.walls(z)}
    problem = fc.Problem(box, [Eq(dt(a), cross(ex, curl(a)) + lap(a))], conditions)
    rates = fc.eigenmodes(problem, wavenumbers={x: k[0], y: k[1]}).rates
    squares = -(rates + 1j * k[0] + k[0] ** 2 + k[1] ** 2) / np.pi**2
    assert squares[:7] == pytest.approx([0, 1, 1, 4, 4, 9, 9], abs=5e-4)


def test_a_vector_that_only_diffuses_keeps_its_gradients():
    box = fc.Domain(x=fc.Periodic(1, 4), z=fc.Periodic(1, 4))
    v = box.vector("v")
    assert fc.eigenmodes(fc.Problem(box, [Eq(dt(v), lap(v))]), wavenumbers={x: 2}).rates == pytest.approx([-4] * 3)


def test_an_inviscid_shear_layer():
    """The Kelvin-Helmholtz mode of tanh(z), near its most unstable wavenumber."""
    k = 0.4446
    rates = [inviscid_modes(sp.tanh(z), 16, points, k).rates[0] for points in (55, 103)]
    assert rates == pytest.approx([rayleigh_rate(k, 8)] * 2, rel=2e-3)


def rayleigh_rate(k, half_width):
    """By second-order differences on Rayleigh's equation, (U - c) (psi'' - k^2 psi) = U'' psi."""
    height, spacing = np.linspace(-half_width, half_width, 402, retstep=True)
    U, unit = np.tanh(height[1:-1]), np.eye(400)
    laplacian = (np.eye(400, k=1) + np.eye(400, k=-1) - 2 * unit) / spacing**2 - k**2 * unit
    speeds = np.linalg.eigvals(np.linalg.solve(laplacian, U[:, None] * laplacian + np.diag(2 * U * (1 - U**2))))
    return k * speeds.imag.max()


@pytest.mark.parametrize("flow", [z, 1 - z**2])
def test_a_stable_inviscid_flow_has_a_neutral_continuous_spectrum(flow):
    with pytest.warns(UserWarning, match="continuous spectrum"):
        rates = inviscid_modes(flow, 2, 39, 1).rates
    assert abs(rates[0].real) < 1e-9
    # The speeds fill the range of the flow, whose end is 1.
    assert 0.99 < abs(rates.imag).max() <= 1


def test_a_mode_in_a_layer_two_points_thick_is_kept():
    rates = fc.eigenmodes(scalar_problem(lap, lambda f: dn(f) - 20 * f, value)).rates
    assert rates[0] == pytest.approx(400, rel=5e-3)


@pytest.mark.parametrize(
    ("rate", "bottom", "points", "message"),
    [
        (lap, lambda f: dn(f) - 45 * f, 39, "grow"),
        (lap, lambda f: dn(f) - 1e5 * f, 39, "growing mode in a layer of thickness 1e-05"),
        (lambda f: lap(f) + 2e4 * sp.exp(-(((z - 0.503) / 0.005) ** 2)) * f, value, 55, "grows at the rate"),
        (lambda f: lap(f) + 2e4 * sp.exp(-(((z - 0.509) / 0.002) ** 2)) * f, value, 55, "A finer grid has a mode"),
        (lambda f: 1e-8 * lap(f) + (1 - (z - 0.5) ** 2) * f, value, 39, "grows at the rate 1 "),
    ],
)
def test_a_growing_mode_that_is_not_resolved_gets_a_warning(rate, bottom, points, message):
    with pytest.warns(UserWarning, match="Use more points") as caught:
        fc.eigenmodes(scalar_problem(rate, bottom, value, points))
    assert message in " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("points", [39, 103])
@pytest.mark.parametrize("inflow", [value, dn])
def test_modes_of_the_grid_are_not_reported(inflow, points):
    """With so little diffusion the grid has slow or growing modes, and the equation has none that it resolves."""
    with pytest.warns(UserWarning, match="not resolved"):
        modes = fc.eigenmodes(scalar_problem(lambda f: 1e-4 * lap(f) - f.diff(z), inflow, value, points))
    assert not modes


def test_a_growth_rate_whose_sign_the_grid_decides_gets_a_warning():
    """The wall's mode grows at the rate 400, and at 400.65 on this grid."""
    problem = scalar_problem(lambda f: lap(f) - 400.4 * f, lambda f: dn(f) - 20 * f, value)
    with pytest.warns(UserWarning, match="within the grid's error"):
        fc.eigenmodes(problem)


def test_an_offset_does_not_change_the_modes_about_a_simulation():
    def rates(offset):
        problem = scalar_problem(lambda f: lap(f) + 12 * (f - offset) - (f - offset) ** 3, *[lambda f: f - offset] * 2)
        sim = fc.Simulation(problem, dt=0.02)
        sim.set(problem.domain.scalar("f"), offset + 1.7 * sp.sin(sp.pi * z))
        sim.run(until=5)
        return fc.eigenmodes(problem, sim).rates[:3]

    assert rates(1e4) == pytest.approx(rates(0), rel=5e-8)


def periodic_onset(rate, start, k):
    box = fc.Domain(x=fc.Periodic(1, 4), y=fc.Periodic(1, 4))
    f = box.scalar("f")
    return fc.onset(fc.Problem(box, [Eq(dt(f), rate(f))], parameters={r: start}), r, {x: k})


@pytest.mark.parametrize(("start", "k"), [(1, (1e-4, 1e4)), (1e4, (0.5, 100))])
def test_turing_onset_in_a_wide_range(start, k):
    box = layer(23)
    a, b = box.scalar("a"), box.scalar("b")
    equations = [Eq(dt(a), a - b + lap(a)), Eq(dt(b), 3 * a - 2 * b + r * lap(b))]
    walls = {wall: [Eq(dn(a), 0), Eq(dn(b), 0)] for wall in box.walls(z)}
    onset = fc.onset(fc.Problem(box, equations, walls, {r: start}), r, {x: k})
    critical = 4 + 2 * np.sqrt(3)  # r k^4 - (r - 2) k^2 + 1 has a double root
    assert onset.value == pytest.approx(critical, rel=1e-8)
    assert onset.wavenumbers[x] == pytest.approx(critical**-0.25, rel=1e-5)


def test_convection_onset_in_a_wide_range():
    box = fc.Domain(x=fc.Periodic(1, 4), z=fc.Walled(1, 31))
    onset = fc.onset(rayleigh_benard.declare(box, 1e6), sp.Symbol("Ra"), {x: (1e-2, 1e3)})
    assert onset.value == pytest.approx(1707.7618, rel=1e-7)


@pytest.mark.parametrize("k", [(0.5, 20), (0.01, 20), (0.5, 1e4)])
def test_the_lower_of_two_distant_minima_is_found(k):
    """f turns unstable at r = 2 and k = 1, and g at r = 1 and k = 10."""
    box = fc.Domain(x=fc.Periodic(1, 4), y=fc.Periodic(1, 4))
    f, g = box.scalar("f"), box.scalar("g")
    equations = [
        Eq(dt(f), (r - 3) * f - 2 * lap(f) - lap(lap(f))),
        Eq(dt(g), (r - 2) * g - lap(g) / 50 - lap(lap(g)) / 10**4),
    ]
    onset = fc.onset(fc.Problem(box, equations, parameters={r: 5}), r, {x: k})
    assert (onset.value, onset.wavenumbers[x]) == pytest.approx((1, 10), rel=1e-5)


def test_an_onset_at_the_end_of_the_range_gets_a_warning():
    with pytest.warns(UserWarning, match="at an end of its range"):
        assert periodic_onset(lambda f: r * f + lap(f), 1, (2, 200)).value == pytest.approx(4)


def test_no_onset_is_made_up():
    with pytest.raises(fc.ProblemError, match="no resolved mode grew"):
        periodic_onset(lambda f: lap(f) - r * f, 1, (1, 2))
    # Below r = 4 these waves are neutral, so the growth rate does not change sign.
    box = fc.Domain(x=fc.Periodic(1, 4), y=fc.Periodic(1, 4))
    f, g = box.scalar("f"), box.scalar("g")
    problem = fc.Problem(box, [Eq(dt(f), g), Eq(dt(g), (r - 3) * f + lap(f))], parameters={r: 10})
    with pytest.raises(fc.ProblemError, match="growth turns into decay"):
        fc.onset(problem, r, {x: 1})


@pytest.mark.parametrize("name", ["eigenmodes", "onset"])
def test_the_example_in_the_docstring(name):
    failed, attempted = doctest.testmod(importlib.import_module(f"fcpde.analysis.{name}"))
    assert attempted
    assert not failed
