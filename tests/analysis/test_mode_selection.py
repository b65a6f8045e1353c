"""True modes are kept, gauge modes are left out, and what a grid cannot hold is found on a finer one or refused."""

import doctest
import tracemalloc

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import eigvalsh_tridiagonal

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


def source_rate(strength, centre, width):
    """The leading rate with a Gaussian source between cold walls, by second-order differences on 20,000 cells."""
    height, spacing = np.linspace(0, 1, 20_001, retstep=True)
    diagonal = strength * np.exp(-(((height[1:-1] - centre) / width) ** 2)) - 2 / spacing**2
    last = len(diagonal) - 1
    return eigvalsh_tridiagonal(diagonal, np.full(last, spacing**-2), "i", (last, last))[0]


@pytest.mark.parametrize("source", [(2e4, 0.503, 0.01), pytest.param((2e4, 0.509, 0.002), marks=pytest.mark.slow)])
def test_the_grid_is_refined_for_a_thin_source(source):
    strength, centre, width = source
    problem = scalar_problem(lambda f: lap(f) + strength * sp.exp(-(((z - centre) / width) ** 2)) * f, value, value, 55)
    mode = fc.eigenmodes(problem)[0]
    assert mode.rate == pytest.approx(source_rate(*source), rel=2e-2)
    assert mode.profile(problem.domain.scalar("f")).shape == (55,)


def test_the_grid_is_refined_for_a_thin_layer_at_a_wall():
    rates = fc.eigenmodes(scalar_problem(lap, lambda f: dn(f) - 100 * f, value)).rates
    assert rates[0] == pytest.approx(100**2, rel=2e-3)


@pytest.mark.parametrize("gain", [40, 1e4])
def test_two_fields_that_drive_each_other_through_a_wall(gain):
    """Their sum has dn = gain times itself. No grid of 16 times the points holds the thinner layer."""
    box = fc.Domain(z=fc.Walled(1, 14))
    f, g = box.scalar("f"), box.scalar("g")
    bottom, top = box.walls(z)
    walls = {bottom: [Eq(dn(f), gain * g), Eq(dn(g), gain * f)], top: [Eq(f, 0), Eq(g, 0)]}
    problem = fc.Problem(box, [Eq(dt(f), lap(f)), Eq(dt(g), lap(g))], walls)
    if gain > 100:
        with pytest.raises(fc.ProblemError, match=r"grows .* not resolved"):
            fc.eigenmodes(problem)
    else:
        assert fc.eigenmodes(problem).rates[0] == pytest.approx(gain**2, rel=2e-3)


@pytest.mark.parametrize(
    ("rate", "bottom", "message"),
    [
        (lap, lambda f: dn(f) - 1e5 * f, "growing mode in a layer of thickness 1e-05"),
        (lambda f: 1e-4 * lap(f) - f.diff(z), value, "leading mode.* not resolved"),
        (lambda f: 1e-7 * lap(f) + (1 - (z - 0.5) ** 2) * f, value, "grows .* not resolved"),
    ],
)
def test_what_grows_or_leads_and_cannot_be_resolved_is_refused(rate, bottom, message):
    with pytest.raises(fc.ProblemError, match=message):
        fc.eigenmodes(scalar_problem(rate, bottom, value, 14))


def test_only_the_modes_that_are_asked_for_must_be_resolved():
    """They are those of a harmonic oscillator, and hundreds of them grow."""
    problem = scalar_problem(lambda f: 1e-6 * lap(f) + (1 - (z - 0.5) ** 2) * f, value, value)
    assert fc.eigenmodes(problem, count=2).rates == pytest.approx([1 - 1e-3, 1 - 3e-3], abs=1e-5)


def test_a_continuous_spectrum_that_grows_leads():
    box = fc.Domain(z=fc.Periodic(2 * sp.pi, 8))
    f, g = box.scalar("f"), box.scalar("g")
    problem = fc.Problem(box, [Eq(dt(f), lap(f) - f), Eq(dt(g), sp.cos(z) * g)])
    with pytest.warns(UserWarning, match="continuous spectrum"):
        assert fc.eigenmodes(problem).rates[0] == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("growth", [-0.01, 0.01])
def test_the_grid_is_refined_until_the_sign_of_a_growth_rate_is_sure(growth):
    """The wall's mode alone grows at the rate 400, which these 20 points miss by more than 0.01."""
    problem = scalar_problem(lambda f: lap(f) - (400 - growth) * f, lambda f: dn(f) - 20 * f, value, 20)
    assert fc.eigenmodes(problem).rates[0] == pytest.approx(growth, rel=0.5)


@pytest.mark.parametrize("axis", [fc.Walled(1, 131_072), fc.Periodic(2 * sp.pi, 131_072)])
def test_too_many_unknowns_are_refused_before_memory_is_taken(axis):
    box = fc.Domain(z=axis)
    f = box.scalar("f")
    walls = {wall: [Eq(f, 0)] for wall in box.walls(z)} if isinstance(axis, fc.Walled) else {}
    problem = fc.Problem(box, [Eq(dt(f), lap(f) + r * sp.cos(z) * f)], walls, {r: 1})
    tracemalloc.start()
    try:
        for analyse in fc.eigenmodes, lambda problem: fc.onset(problem, r):
            with pytest.raises(fc.ProblemError, match="131072 unknowns, over the limit"):
                analyse(problem)
        assert tracemalloc.get_traced_memory()[1] < 2e8
    finally:
        tracemalloc.stop()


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
    example = doctest.DocTestParser().get_doctest(getattr(fc, name).__doc__, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed
