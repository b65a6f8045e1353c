"""Quantities against closed forms, residuals, multipliers, and the energy budget."""

import numpy as np
import pytest
import reference_cases
import scipy.integrate
import sympy as sp
from marks import by_each_method, slow_but

import fcpde as fc
from fcpde import At, Eq, Every, cross, curl, div, dot, dt, ex, ey, ez, grad, lap, mhd, t, x, y, z

sin, cos = sp.sin, sp.cos


@pytest.fixture(scope="module")
def sim():
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 8), y=fc.Periodic(sp.pi, 7), z=fc.Walled(1, 71, origin=1))
    return fc.Simulation(fc.Problem(box, [Eq(dt(box.scalar("f")), 0)]))


def test_probes_and_slices_between_grid_points(sim):
    value = sin(x + 2 * y) * sp.exp(z)
    assert sim.evaluate(At(value, x=7.3, y=0.2, z=1.004)) == pytest.approx(np.sin(7.7) * np.exp(1.004), rel=1e-11)
    heights = sim.problem.domain.grid(z)
    assert sim.evaluate(At(value * ey, x=1, y=0))[1] == pytest.approx(np.sin(1) * np.exp(heights), abs=1e-13)
    with pytest.raises(fc.ProblemError, match="outside the walls, at 1 and 2"):
        sim.evaluate(At(value, z=0.5))


def test_spectra(sim):
    value = z + 2 * z * cos(x + 4 * y) + 4 * sin(3 * x) + 6 * cos(2 * y)
    along_x, along_y = (sim.evaluate(fc.Spectrum(value, along=axis, at=[1, 1.5])) for axis in (x, y))
    assert along_x[:, 1] == pytest.approx([2.25 + 18, 4.5, 0, 8, 0], abs=1e-12)
    assert along_y[:, 0] == pytest.approx([1 + 8, 18, 2, 0], abs=1e-12)
    assert sim.evaluate(fc.Spectrum(value, along=x)).sum() == pytest.approx(sim.mean(value**2))


def test_spectrum_along_the_last_axis_of_a_periodic_box():
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 6), z=fc.Periodic(2 * sp.pi, 8))
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(box.scalar("f")), 0)]))
    assert sim.evaluate(fc.Spectrum(1 + 2 * cos(x - 2 * z) + 4 * sin(3 * z), z)) == pytest.approx(
        [1, 0, 2, 8, 0], abs=1e-13
    )


@by_each_method(5e-13, 1e-4)
def test_residuals_come_from_the_numbers(discretisation, bound):
    case = reference_cases.declare("magnetoconvection", (16, 16, 103))
    sim = reference_cases.start(case, dt=0.005, discretisation=discretisation)
    sim.run(steps=10)
    residuals = {name: float(sim.evaluate(quantity)) for name, quantity in fc.residuals(case.problem).items()}
    assert len(residuals) == 2 + 2 * 7
    assert 0 < residuals["div(a)"] < 1e-6
    assert max(residuals.values()) < 1e-4
    assert 0 < sim.evaluate(fc.Largest(mhd.div_b(case.a))) < bound
    sim.set(case.a[0], sin(x) * z)
    assert sim.evaluate(fc.residuals(case.problem)["div(a)"]) > 0.9
    assert sim.evaluate(fc.residuals(case.problem)["gamma*a_x + dn(a_x) = 0 at z = 1"]) == pytest.approx(2)


@pytest.mark.parametrize("walls", [fc.Conducting, fc.Vacuum])
@pytest.mark.parametrize(("discretisation", "step"), [("collocation", 1e-3), ("galerkin", 3e-4)])
def test_pressure_potential_and_electric_field_at_the_current_time(walls, discretisation, step):
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 8), z=fc.Walled(1, 103))
    fields = u, a, p, phi = box.vector("u"), box.vector("a"), box.scalar("p"), box.scalar("phi")
    bump = z**3 * (1 - z) ** 3
    exact = (
        curl((2 + cos(sp.pi * z)) * sin(x - 5 * t) * ey) / 4,
        curl(bump * cos(x + t) * ey) + bump * sin(x) * ey,
        (z**2 - sp.Rational(1, 3) + sp.exp(z) * cos(x)) * cos(9 * t + 1),
        sin(sp.pi * z) * sin(x + 7 * t),
    )

    def residuals(u, a, p, phi):
        return dt(u) + fc.advect(u, u) + grad(p) / 2 - lap(u) / 50, dt(a) - cross(u, ez) + grad(phi) - lap(a) / 50

    equations = [*map(Eq, residuals(*fields), residuals(*exact)), Eq(div(u), 0), Eq(div(a), 0)]
    problem = fc.Problem(box, equations, {w: [fc.NoSlip(u, exact[0]), walls(a)] for w in box.walls(z)})
    sim = fc.Simulation(problem, "rk4", step, discretisation=discretisation)
    sim.set(u, exact[0])
    sim.set(a, exact[1])
    for until in 0, 0.1, 0.100001:
        sim.run(until=until)
        assert abs(sim.evaluate(p - exact[2])).max() < 1e-8
        assert abs(sim.evaluate(phi - exact[3])).max() < 1e-8
    assert abs(sim.evaluate(mhd.electric_field(a, phi) + dt(exact[1]) + grad(exact[3]))).max() < 1e-8


@pytest.mark.parametrize("name", slow_but(["conducting", "vacuum"], "vacuum"))
def test_energy_budget_closes(name):
    case = reference_cases.declare(name, (24, 24, 135))
    u, a, history = case.u, case.a, []
    energy = mhd.kinetic_energy(u) + mhd.total_magnetic_energy(a)
    power = case.given.G * u[0] - mhd.dissipation(u, a, case.nu, case.eta)
    sim = reference_cases.start(case, dt=0.0025)
    sim.run(until=0.1)
    sim.call(
        lambda sim: history.append(sim.mean([energy, power, mhd.kinetic_energy(u) + mhd.magnetic_energy(a)])),
        Every(steps=4),
    )
    sim.run(until=0.31)
    energies, powers, inside = np.transpose(history)
    work = scipy.integrate.simpson(powers, dx=0.01)
    assert abs(energies[-1] - energies[0] - work) < 5e-7 * abs(work)
    if name == "vacuum":
        assert abs(inside[-1] - inside[0] - work) > 5e-3 * abs(work)


def test_helicities_of_a_beltrami_field():
    box = fc.Domain(z=fc.Periodic(2 * sp.pi, 8))
    a = box.vector("a")
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(a), 0)]))
    sim.set(a, sin(2 * z) * ex + cos(2 * z) * ey)
    densities = [mhd.magnetic_helicity(a), mhd.cross_helicity(3 * a, a), mhd.magnetic_energy(a)]
    assert sim.mean(densities) == pytest.approx([2, 6, 2])


def test_problems_render_as_latex():
    box = fc.Domain(z=fc.Walled(1, 20))
    u, theta, odd, nu = box.vector("u"), box.scalar("theta"), box.scalar("a_$%"), sp.Symbol("nu")
    walls = {wall: [fc.NoSlip(u), Eq(fc.dn(theta), odd)] for wall in box.walls(z)}
    text = fc.Problem(box, [Eq(dt(theta), nu * lap(theta) + dot(u, u))], walls, {nu: 0.5})._repr_latex_()
    for part in r"\partial_{t} \theta &= \nu \partial_{zz} \theta", r"\mathrm{NoSlip}(u)", r"{a\_\$\%}", r"\nu = 0.5":
        assert part in text
