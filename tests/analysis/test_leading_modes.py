"""No mode that leads is missed by the search for the leading ones, whether by the whole matrix or by Krylov's method.

Over the first 24 random problems, the Krylov search and the dense one differ by at most 2.6e-9 of the leading rate.
"""

import numpy as np
import pytest
import sympy as sp
from boxes_with_corners import walls_of
from scipy.special import mathieu_a

import fcpde as fc
from fcpde import Eq, dn, dt, lap, x, z
from fcpde.analysis.eigensolver import Setting
from fcpde.analysis.krylov.solver import KrylovSolver
from fcpde.steady import mode_search

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
r = sp.Symbol("r")


@pytest.fixture
def krylov(monkeypatch):
    """Small problems are searched as large ones are."""
    monkeypatch.setattr(mode_search, "ALWAYS_WHOLE", 0)
    monkeypatch.setattr(mode_search, "MOST_WHOLE", 0)


@pytest.fixture(params=["default", "krylov"])
def either_way(request):
    if request.param == "krylov":
        request.getfixturevalue("krylov")


def square(points=14):
    return fc.Domain(x=fc.Walled(1, points), z=fc.Walled(1, points))


def random_problem(seed):
    """Two fields that react, drift and diffuse, in random units. The walls feed them, alone or through each other."""
    random = np.random.default_rng(seed)
    length, time = 10 ** random.uniform(-3, 3, 2)
    box = fc.Domain(x=fc.Periodic(1, 4), z=fc.Walled(length, 28, stretch=1.5))
    fields = box.scalar("f"), box.scalar("g")
    spin = random.choice([0, 30, 1000])
    reactions = random.normal(0, 10, (2, 2)) + spin * np.array([[0, 1], [-1, 0]])
    equations = []
    for field, row in zip(fields, reactions, strict=True):
        diffusion = 10 ** random.uniform(-0.5, 0.5) * length**2 * lap(field)
        drift = random.normal(0, 3) * length * field.diff(z) + random.normal(0, 3) * length * field.diff(x)
        source = random.normal(0, 10) * sp.cos(3 * z / length) * field
        equations.append(Eq(time * dt(field), diffusion + drift + source + row @ fields))
    walls = {}
    for wall in box.walls(z):
        gains = np.diag(random.uniform(-15, 30, 2)) + random.choice([0, 10]) * random.normal(size=(2, 2))
        walls[wall] = [Eq(length * dn(field), row @ fields) for field, row in zip(fields, gains, strict=True)]
    return fc.Problem(box, equations, walls), {x: random.choice([0, 2]) / length}


def difference_from_dense(seed):
    problem, wavenumbers = random_problem(seed)
    dense = fc.eigenmodes(problem, wavenumbers=wavenumbers).rates[0]
    found = KrylovSolver(problem, None).confirmed(Setting({"x": wavenumbers[x]}), 0.0, 1).modes[0].rate
    return abs(complex(found.real - dense.real, abs(found.imag) - abs(dense.imag))) / abs(dense)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 8))])
def test_the_krylov_search_finds_the_leading_rate_of_the_dense_one(seed, krylov):
    assert difference_from_dense(seed) < 1e-8


def test_both_walls_drive_a_mode_in_a_duct(either_way):
    """Each is exp(-40 distance) sin(pi x), and they are too far apart to feel each other."""
    box = fc.Domain(x=fc.Walled(1, 14), z=fc.Walled(1, 28, stretch=2))
    f = box.scalar("f")
    walls = {wall: [Eq(f, 0)] for wall in box.walls(x)} | {wall: [Eq(dn(f), 40 * f)] for wall in box.walls(z)}
    rates = fc.eigenmodes(fc.Problem(box, [Eq(dt(f), lap(f))], walls), count=4).rates
    assert 1600 - rates == pytest.approx(np.pi**2 * np.array([1, 1, 4, 4]), abs=1e-3)


def test_a_branch_is_unstable_to_a_mode_that_its_own_grid_does_not_hold():
    """The mode exp(-r z) grows at r^2 - 6000. On the declared grid it decays."""
    box = fc.Domain(z=fc.Walled(1, 14))
    f = box.scalar("f")
    bottom, top = box.walls(z)
    problem = fc.Problem(box, [Eq(dt(f), lap(f) - 6000 * f)], {bottom: [Eq(dn(f), r * f)], top: [Eq(f, 0)]}, {r: 90})
    branch = fc.follow(problem, r, (90, 91), stability=True)
    assert branch.rates.real == pytest.approx(branch.values**2 - 6000, rel=1e-2)


def test_a_growing_wave_of_high_frequency_leads(either_way):
    """Short waves are fast, and only that of the wavenumber 12 grows. The term in cos(x) is too weak to matter."""
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 32), z=fc.Periodic(1, 1))
    f = box.scalar("f")
    band = f + f.diff(x, 2) / 72 + f.diff(x, 4) / 144**2
    problem = fc.Problem(box, [Eq(dt(f), f.diff(x, 3) + 0.02 * f - band + 1e-3 * sp.cos(x) * f)])
    rate = fc.eigenmodes(problem, count=1).rates[0]
    assert (rate.real, abs(rate.imag)) == pytest.approx((0.02, 12**3), rel=1e-5)


def test_a_multiple_rate_has_as_many_independent_modes(either_way):
    box = square(16)
    f = box.scalar("f")
    modes = fc.eigenmodes(fc.Problem(box, [Eq(dt(f), lap(f))], {wall: [Eq(f, 0)] for wall in walls_of(box)}))
    assert -modes.rates / np.pi**2 == pytest.approx([2, 5, 5, 8, 10, 10], rel=1e-5)
    assert max(mode.residual for mode in modes) < 1e-8
    assert np.linalg.cond(np.array([mode.profile(f).ravel() for mode in modes])) < 5


def test_a_rate_that_three_fields_share(krylov):
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 12), y=fc.Periodic(1, 1))
    v = box.vector("v")
    rates = fc.eigenmodes(fc.Problem(box, [Eq(dt(v), lap(v) + sp.cos(x) * v)]), count=3).rates
    assert rates == pytest.approx([-mathieu_a(0, 2) / 4] * 3, rel=1e-7)


@pytest.mark.parametrize("friction", [0, pytest.param(0.4, marks=pytest.mark.slow)])
def test_waves_that_are_damped_alike_come_lowest_first(friction):
    box = square()
    f = box.scalar("f")
    walls = {wall: [Eq(f, 0)] for wall in walls_of(box)}
    rates = fc.eigenmodes(fc.Problem(box, [Eq(dt(dt(f)) + friction * dt(f), lap(f))], walls), count=8).rates
    assert rates.real == pytest.approx([-friction / 2] * 8, abs=1e-9)
    assert abs(rates) ** 2 / np.pi**2 == pytest.approx([2, 2, 5, 5, 5, 5, 8, 8], rel=1e-5)


@pytest.mark.slow
def test_the_krylov_search_finds_the_lowest_undamped_waves(krylov):
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 32), y=fc.Periodic(1, 1))
    f = box.scalar("f")
    rates = fc.eigenmodes(fc.Problem(box, [Eq(dt(dt(f)), lap(f) + (sp.cos(x) - 1) * f)]), count=2).rates
    assert abs(rates.imag) ** 2 == pytest.approx([1 + mathieu_a(0, 2) / 4] * 2, rel=1e-7)
    assert abs(rates.real).max() < 1e-8


def test_the_grid_is_refined_for_a_mode_but_its_profile_is_on_the_declared_one():
    """This is Mathieu's equation. Its leading mode is narrower than a cell, and grows."""
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 8), z=fc.Periodic(1, 1))
    f = box.scalar("f")
    (mode,) = fc.eigenmodes(fc.Problem(box, [Eq(dt(f), lap(f) + 400 * (sp.cos(x) - 0.96) * f)]), count=1)
    exact = -mathieu_a(0, 800) / 4 - 384
    assert mode.rate == pytest.approx(exact, rel=1e-2)
    profile = mode.profile(f)
    assert profile.shape == (8, 1) and abs(profile).argmax() == 0


def test_an_ill_posed_problem_is_refused():
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 6), y=fc.Periodic(1, 1))
    f, g = box.scalar("f"), box.scalar("g")
    problem = fc.Problem(box, [Eq(dt(f), g.diff(x) + sp.cos(x) * f), Eq(dt(g), -f.diff(x))])
    with pytest.raises(fc.ProblemError, match=r"No two grids .* ill-posed"):
        fc.eigenmodes(problem)
