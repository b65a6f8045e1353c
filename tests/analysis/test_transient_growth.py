"""The largest gains of energy, against published values, closed forms and a run.

Measured errors, beside those in docs/validation.md. They are relative.

- One field that drives another of the same rate. Points: 24. Reference: closed form. Error: 3e-14; 5e-8 in the time of
  the peak; 2.2e-8 on 100 points.
- Normal operators. Points: 24. Reference: exp(2 rate t). Error: at most 1.2e-12; 2.3e-8 next to a vacuum.
- A passive field. Points: 24. Reference: closed form. Error: 9e-9 in its profile.
- Two damped oscillators that beat. Reference: the exponential of their matrix. Error: 6e-14.
- A magnetic wave in a uniform shear. Reference: closed form. Error: 2.3e-8.
- A nonlinear run from the optimal disturbance. Points: 39. Reference: its gain, and its final profile. Error: 4e-7;
  7e-5.
- Poiseuille flow by collocation. Points: 55. Reference: the Galerkin method. Error: 2e-4.
- Poiseuille flow at Re = 5000, refined from 16 points. Reference: 160 points. Error: 1.3e-5.
"""

import numpy as np
import pytest
import scipy.linalg
import sympy as sp
from marks import slow_but
from steady_cases import between_walls, convection, slab

import fcpde as fc
from fcpde import Eq, cross, curl, div, dn, dot, dt, ex, grad, lap, t, x, y, z
from fcpde.bases import galerkin
from fcpde.problems import channel

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def poiseuille(reynolds, points=24):
    box = fc.Domain(x=fc.Periodic(1, 4), y=fc.Periodic(2 * sp.pi / 2.044, 8), z=fc.Walled(2, points, origin=-1))
    u = box.vector("u")
    return u, channel.declare(box, reynolds), {u: (1 - z**2) * ex}


def driven(strength=100, points=24):
    """g drives f, and both diffuse alike, so their modes are no basis."""
    box, f, g = slab("fg", points)
    equations = [Eq(dt(f), lap(f) + strength * g), Eq(dt(g), lap(g))]
    return f, g, between_walls(box, equations, [Eq(f, 0), Eq(g, 0)])


def sheared_gain(shear):
    """The square of the norm of [[1, shear], [0, 1]]."""
    return (shear / 2 + np.sqrt(1 + shear**2 / 4)) ** 2


def test_streaks_in_poiseuille_flow(tmp_path):
    """At Re = 1000 the published gain is 196, at t = 76 (Schmid and Henningson 2001, after Butler and Farrell 1992)."""
    u, problem, laminar = poiseuille(1000)
    growth = fc.transient_growth(problem, laminar, {y: 2.044})
    assert round(growth.gains[growth.peak]) == 196 and round(growth.times[growth.peak]) == 76
    assert growth.gains[0] == 1 and len(growth.initial) == len(growth.final) == len(growth.times)
    vortices = abs(growth.initial[growth.peak].profile(u)).max(axis=1)
    streaks = abs(growth.final[growth.peak].profile(u)).max(axis=1)
    assert vortices[0] < 0.05 and vortices.max() == pytest.approx(1, abs=0.01) and streaks[0] > 30 * streaks[1:].max()
    assert list(growth.plot().axes[0].lines[0].get_ydata()) == list(growth.gains)
    growth.final[growth.peak].plot(tmp_path / "streaks.png")
    assert (tmp_path / "streaks.png").stat().st_size > 1000


@pytest.mark.slow
def test_a_run_from_the_optimal_disturbance_reaches_its_gain():
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 4), y=fc.Periodic(sp.pi, 4), z=fc.Walled(2, 39, origin=-1))
    u = box.vector("u")
    problem = channel.declare(box, 300)
    laminar = (1 - z**2) * ex
    growth = fc.transient_growth(problem, {u: laminar}, {x: 1, y: 2}, times=8)
    sim = fc.Simulation(problem, dt=0.02)
    sim.set(u, laminar)
    growth.initial[0].add_to(sim, 1e-5)
    energy = dot(u - laminar, u - laminar)
    before = sim.mean(energy)
    sim.run(until=8)
    after = sim.mean(energy)
    assert growth.gains[0] > 10 and after / before == pytest.approx(growth.gains[0], rel=4e-6)
    growth.final[0].add_to(sim, -1e-5)
    assert np.sqrt(sim.mean(energy) / after) < 1e-4


@pytest.mark.slow
def test_collocation_gives_the_same_gains(monkeypatch):
    """It is used where the points are too many for the Galerkin method."""
    _, problem, laminar = poiseuille(1000, 55)
    expected = fc.transient_growth(problem, laminar, {y: 2.044}, [10, 76]).gains
    monkeypatch.setattr(galerkin, "MOST_POINTS", 20)
    found = fc.transient_growth(problem, laminar, {y: 2.044}, [10, 76]).gains
    assert 1e-12 < abs(found / expected - 1).max() < 1e-3


@pytest.mark.parametrize("unit", slow_but([1, 1e-12, 1e12], 1e-12))
def test_a_field_that_drives_another_of_the_same_rate(unit):
    f, g, problem = driven(100 * unit)
    growth = fc.transient_growth(problem, energy=(f / unit) ** 2 + g**2)
    exact = sheared_gain(100 * growth.times) * np.exp(-2 * np.pi**2 * growth.times)
    assert growth.gains == pytest.approx(exact, rel=3e-13)
    assert growth.times[growth.peak] == pytest.approx(np.sqrt(np.pi**-4 - 50.0**-2), rel=5e-7)


@pytest.mark.slow
def test_equal_rates_on_a_fine_grid():
    f, g, problem = driven(points=100)
    growth = fc.transient_growth(problem, times=[0.001, 0.1, 1], energy=f**2 + g**2)
    exact = sheared_gain(100 * growth.times) * np.exp(-2 * np.pi**2 * growth.times)
    assert growth.gains == pytest.approx(exact, rel=2e-7)


def test_a_normal_operator_has_the_gain_of_its_leading_mode():
    box, f = slab()
    times = np.array([0.3, 0, 0.1])
    for source in 0, 20:
        problem = between_walls(box, [Eq(dt(f), lap(f) + source * f)], [Eq(f, 0)])
        growth = fc.transient_growth(problem, times=times)
        assert growth.gains == pytest.approx(np.exp(2 * (source - np.pi**2) * times), rel=1e-11)
    with pytest.raises(fc.ProblemError, match=r"grows at the rate 10\.1, .* Give `times`"):
        fc.transient_growth(problem)
    with pytest.raises(fc.ProblemError, match="above 1e308"):
        fc.transient_growth(problem, times=[1, 100])


@pytest.mark.slow
def test_convection_at_rest_is_normal_in_one_energy_and_not_in_others():
    u, T, problem = convection(fc.Domain(x=fc.Periodic(2, 4), z=fc.Walled(1, 24)), 1000)
    rate = fc.eigenmodes(problem, {T: 1 - z}, {x: 3}).rates[0].real
    growth = fc.transient_growth(problem, {T: 1 - z}, {x: 3}, energy=dot(u, u) + sp.Symbol("Ra") * T**2)
    assert growth.peak == 0 and growth.gains == pytest.approx(np.exp(2 * rate * growth.times), rel=1e-11)
    assert fc.transient_growth(problem, {T: 1 - z}, {x: 3}, energy=dot(u, u) + T**2).gains.max() > 10
    with pytest.raises(fc.ProblemError, match=r"evolves u.*T, .* Give `energy`"):
        fc.transient_growth(problem, {T: 1 - z}, {x: 3})


def test_the_highest_of_many_peaks_is_found():
    """An oscillator drives one that is nearly in tune, so the gain peaks twice a period, and beats."""
    matrix = np.array([[-0.02, 3, 0, 0], [-1 / 3, -0.02, 0.2, 0], [0, 0, -0.02, 1.1], [0, 0, -1.1, -0.02]])
    box = fc.Domain(x=fc.Periodic(1, 4))
    fields = sp.Matrix([box.scalar(name) for name in "fghk"])
    problem = fc.Problem(box, [Eq(dt(field), right) for field, right in zip(fields, matrix * fields, strict=True)])
    growth = fc.transient_growth(problem, energy=fields.dot(fields))
    times = np.append(np.arange(0, 100, 0.05), growth.times[growth.peak])
    exact = np.linalg.norm(scipy.linalg.expm(times[:, None, None] * matrix), 2, axis=(1, 2)) ** 2
    assert exact.argmax() == len(times) - 1 and times[-1] > 10
    assert growth.gains[growth.peak] == pytest.approx(exact[-1], rel=6e-13)


def test_a_gauge_has_no_energy():
    """Shear that is the same everywhere is the term 5 b_z along x. In the wave along y, b_x and b_z are free."""
    box = fc.Domain(x=fc.Periodic(1, 4), y=fc.Periodic(1, 4), z=fc.Periodic(1, 4))
    a = box.vector("a")
    b = curl(a)
    problem = fc.Problem(box, [Eq(dt(a), -5 * a[0] * fc.ez - curl(b) / 10)])
    growth = fc.transient_growth(problem, wavenumbers={y: 1}, times=[1, 4], energy=dot(b, b))
    assert growth.gains == pytest.approx(sheared_gain(5 * growth.times) * np.exp(-growth.times / 5), rel=2e-7)


@pytest.mark.slow
def test_a_vector_potential_between_walls():
    """With no wavenumber its constants are gauge modes, which never decay."""
    box = fc.Domain(x=fc.Periodic(1, 4), y=fc.Periodic(1, 4), z=fc.Walled(1, 24))
    a, phi = box.vector("a"), box.scalar("phi")
    b = curl(a)
    induction = [Eq(dt(a), cross(20 * z * ex, b) - grad(phi) + lap(a)), Eq(div(a), 0)]
    problem = between_walls(box, induction, [fc.Vacuum(a)])
    growth = fc.transient_growth(problem, energy=dot(b, b))
    assert growth.gains == pytest.approx(np.exp(-2 * np.pi**2 * growth.times), rel=2e-7)
    with pytest.raises(fc.ProblemError, match="a is a vector potential"):
        fc.transient_growth(problem)
    diffusive = between_walls(box, [Eq(dt(a), cross(z * ex, b) + lap(a))], [Eq(a[0], 0), Eq(a[1], 0), Eq(dn(a[2]), 0)])
    with pytest.raises(fc.ProblemError, match="the gauge div = 0"):
        fc.transient_growth(diffusive, wavenumbers={y: 1}, times=1, energy=dot(b, b))


def test_a_passive_field_may_be_left_out_of_the_energy_and_is_still_driven():
    f, g, problem = driven()
    growth = fc.transient_growth(problem, times=0.1, energy=g**2)
    assert growth.gains[0] == pytest.approx(np.exp(-0.2 * np.pi**2), rel=1e-11)
    assert growth.final[0].profile(f) == pytest.approx(10 * growth.final[0].profile(g), abs=5e-8)


@pytest.mark.slow
def test_a_complex_field_and_a_weight_that_varies():
    box = fc.Domain(z=fc.Walled(1, 24))
    psi = box.scalar("psi", complex=True)
    problem = between_walls(box, [Eq(dt(psi), (1 + sp.I) * lap(psi))], [Eq(psi, 0)])
    assert fc.transient_growth(problem, times=0.1).gains[0] == pytest.approx(np.exp(-0.2 * np.pi**2), rel=1e-11)
    # The weight makes advection and diffusion self-adjoint.
    box, f = slab()
    problem = between_walls(box, [Eq(dt(f), lap(f) - 4 * f.diff(z))], [Eq(f, 0)])
    growth = fc.transient_growth(problem, times=0.1, energy=sp.exp(-4 * z) * f**2)
    assert growth.gains[0] == pytest.approx(np.exp(-0.2 * (np.pi**2 + 4)), rel=1e-11)


@pytest.mark.slow
def test_a_coarse_grid_is_refined_or_refused():
    _, coarse, laminar = poiseuille(5000, 16)
    found = fc.transient_growth(coarse, laminar, {x: 1.48}, times=14)
    _, fine, laminar = poiseuille(5000, 160)
    assert found.gains == pytest.approx(fc.transient_growth(fine, laminar, {x: 1.48}, times=14).gains, rel=1e-4)
    box, f = slab(points=14)
    # A spike on such a wall has no energy to speak of, but heats the slab.
    storing = between_walls(box, [Eq(dt(f), lap(f))], [Eq(dt(f), -dn(f) - f)])
    with pytest.raises(fc.ProblemError, match=r"gain at the time 0\.1 is not resolved.* even on 1\d\d points"):
        fc.transient_growth(storing, times=0.1, energy=f**2)
    with pytest.raises(fc.ProblemError, match=r"growing mode in a layer of thickness 0\.0005"):
        fc.transient_growth(between_walls(box, [Eq(dt(f), lap(f))], [Eq(dn(f), 2000 * f)]), times=1e-6)


def test_bad_energies_and_times_are_refused():
    f, g, problem = driven()
    for options, cause in [
        ({}, "evolves f, g, .* Give `energy`"),
        ({"energy": f**2}, "gain has no bound"),
        ({"energy": f * g}, "is negative"),
        ({"energy": f**2 + g**2 + 1e-20 * g**4}, "not quadratic"),
        ({"energy": (f - z) ** 2 + g**2}, "not quadratic"),
        ({"energy": 1}, "not quadratic"),
        ({"energy": t * f**2}, "depend on the time"),
        ({"energy": grad(f)}, "is a vector"),
        ({"times": []}, "at least one time"),
        ({"times": [1, -1]}, "none below 0"),
        ({"times": "soon"}, "finite real number"),
    ]:
        with pytest.raises(fc.ProblemError, match=cause):
            fc.transient_growth(problem, **options)


def test_what_is_no_profile_is_refused_by_name():
    duct = fc.Domain(y=fc.Walled(1, 14), z=fc.Walled(1, 14))
    f = duct.scalar("f")
    walls = {wall: [Eq(f, 0)] for wall in (*duct.walls(y), *duct.walls(z))}
    with pytest.raises(fc.ProblemError, match="a duct or a cavity"):
        fc.transient_growth(fc.Problem(duct, [Eq(dt(f), lap(f))], walls))
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 8), z=fc.Walled(1, 14))
    f = box.scalar("f")
    heat = between_walls(box, [Eq(dt(f), lap(f))], [Eq(dn(f), 0)])
    with pytest.raises(fc.ProblemError, match=r"is a profile along one axis\. The base state sin\(x\) varies"):
        fc.transient_growth(heat, {f: sp.sin(x)})
    with pytest.warns(UserWarning, match="not steady"), pytest.raises(fc.ProblemError, match="A mode is neutral"):
        fc.transient_growth(heat, {f: z**2})
