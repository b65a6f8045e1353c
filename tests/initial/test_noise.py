"""Noise between walls: its conditions, its band, and its independence of grid and units."""

import numpy as np
import pytest
import scipy.fft
import sympy as sp

import fcpde as fc
from fcpde import Eq, curl, div, dn, dot, dt, grad, lap, x, y, z
from fcpde.discretisations.lines.decay_modes import ORDERS, find_modes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def diffusing(box, axis, bottom, top):
    f = box.scalar("f")
    walls = dict(zip(box.walls(axis), ([Eq(bottom(f), 0)], [Eq(top(f), 0)]), strict=True))
    return fc.Simulation(fc.Problem(box, [Eq(dt(f), lap(f))], walls), dt=1), f


def test_wavenumbers_of_the_slowest_stokes_and_vacuum_modes():
    """At gamma = 1 they solve m tan(m/2) = -tanh(1/2) and m tan(m/2) = 1."""
    units, gamma = np.eye(ORDERS + 1), np.ones(1)
    stokes = find_modes(gamma, np.array([[units[:2], units[:2]]]), 7)
    vacuum = find_modes(gamma, np.array([[[units[0] - units[1]], [units[0] + units[1]]]]), 7)
    assert [1 + stokes.m[0] ** 2, 1 + vacuum.m[0] ** 2] == pytest.approx([38.610809410, 2.707052976], abs=1e-9)


@pytest.mark.parametrize("length", [1e-6, 1e6])
def test_only_the_sines_or_cosines_in_the_band_are_drawn(length):
    box, band = fc.Domain(z=fc.Walled(length, 55)), (9 / length, 13 / length)
    for condition, transform in (lambda f: f, lambda v: np.r_[0, scipy.fft.dst(v[1:-1], 1)]), (dn, None):
        sim, f = diffusing(box, z, condition, condition)
        sim.set(f, fc.Noise(length**5, band=band))
        values = sim.evaluate(f)
        sizes = abs(transform(values) if transform else scipy.fft.dct(values, 1))
        assert list(np.flatnonzero(sizes > 1e-12 * sizes.max())) == [3, 4]
        assert sim.mean(f**2) / 2 == pytest.approx(length**5, rel=1e-12)


@pytest.mark.parametrize(
    "top", [dn, lambda f: dn(f) + 3 * f, lambda f: dn(f) + f.diff(y)], ids=["dn", "Robin", "oblique"]
)
def test_a_scalar_meets_unlike_walls_on_any_grid(top):
    def noise(across, along):
        box = fc.Domain(x=fc.Walled(1, across, origin=2), y=fc.Periodic(2, along))
        sim, f = diffusing(box, x, lambda f: f, top)
        sim.set(f, fc.Noise(1, band=(3, 8), seed=2))
        return sim, f

    (coarse, f), (fine, _) = noise(81, 8), noise(161, 16)
    assert abs(coarse.evaluate(f) - fine.evaluate(f)[::2, ::2]).max() < 1e-9
    assert abs(fine.evaluate(f)[0]).max() < 1e-13
    assert abs(fine.evaluate(top(f).subs(dn(f), f.diff(x)))[-1]).max() < 1e-5


@pytest.mark.parametrize(
    ("bottom", "top"),
    [
        (fc.NoSlip, fc.FreeSlip),
        (fc.Conducting, fc.Vacuum),
        (fc.PseudoVacuum, fc.Conducting),
        (fc.NoSlip, lambda u: Eq(sp.Matrix([u[0], dn(u[1]), u[2]]), 0)),
    ],
    ids=["no slip, free slip", "conducting, vacuum", "pseudo-vacuum, conducting", "grooves"],
)
def test_a_vector_is_solenoidal_and_meets_its_walls(bottom, top):
    box = fc.Domain(x=fc.Periodic(2, 8), y=fc.Periodic(3, 10), z=fc.Walled(1, 103))
    u, p = box.vector("u"), box.scalar("p")
    walls = dict(zip(box.walls(z), ([bottom(u)], [top(u)]), strict=True))
    problem = fc.Problem(box, [Eq(dt(u), lap(u) - grad(p)), Eq(div(u), 0)], walls)
    sim = fc.Simulation(problem, dt=1)
    sim.set(u, fc.Noise(0.5, band=(6, 9)))
    assert abs(sim.evaluate(u[2])).max() > 0.5
    for name, residual in fc.residuals(problem).items():
        assert sim.evaluate(residual) < 1e-4, name
    if top is fc.FreeSlip:
        assert 6**2 < sim.mean(dot(curl(u), curl(u))) < 9**2


def test_a_band_below_the_slowest_mode_is_refused():
    sim, f = diffusing(fc.Domain(z=fc.Walled(1, 39)), z, lambda f: f, lambda f: f)
    with pytest.raises(fc.ProblemError, match="no mode"):
        sim.set(f, fc.Noise(1, band=(0, 3)))
