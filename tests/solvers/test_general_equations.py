"""Each kind of equation in `general_equations.py` against its closed form, in every way that it can be run."""

import warnings

import numpy as np
import pytest
import sympy as sp
from general_equations import CASES, SHAPES, Case, largest_error, one_shape_each, started, with_corners
from jax_marks import JAX, with_jax
from marks import slow_but

import fcpde as fc
from fcpde import Eq, advect, curl, div, dn, dt, ey, lap, t, x, z

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
# Stiff diffusion next to a wall lowers the order of imex3 there, toward 2.
LOSES_ORDER = {
    "rotation_and_buoyancy",
    "varying_viscosity",
    "vorticity_with_no_slip",
    "stream_function",
    "radiation",
    "varying_coefficient_on_a_wall",
    "held_flux",
    "oblique_flux",
    "held_mean_and_radiation",
}
# Of quantities that the stress on a wall decides.
LARGER_ERRORS = {"vorticity_with_no_slip": 2e-5, "held_flux": 1e-5}
# Besides the vorticity, these are carried out through a wall, at a Peclet number of 15 to 70 for a cell.
ERRORS_WITH_CORNERS = {
    ("vorticity_with_no_slip", "duct"): 5e-5,
    ("vorticity_with_no_slip", "cavity"): 5e-5,
    ("dt_on_a_wall", "cavity"): 1e-4,
    ("moving_conductor", "cavity"): 2e-3,
    # The error in space, which a grid 1.5 times as fine lowers from 3.8e-6 to 1.1e-6.
    **{(name, "cavity"): 1e-5 for name in ("weighted_constraint", "weighted_momentum")},
    # The error in time of a plate.
    **{(name, shape): 1e-5 for name in ("clamped", "hinged") for shape in SHAPES},
    **{("free_edge", shape): 1e-4 for shape in SHAPES},
}
# A fourth derivative lowers it to 2.
FOURTH_ORDER = {"clamped", "hinged", "free_edge"}
# So does a condition on the slopes of fields whose values are tied. At these steps it is 1.78.
LEAST_ORDERS = dict.fromkeys(FOURTH_ORDER, 1.8) | {"fields_tied_on_a_wall": 1.7}
TOO_STIFF_FOR_RK3 = {"dispersion", "varying_viscosity", "chemical_potential", "clamped", "hinged", "free_edge"}
QUICK = "dispersion", "chemical_potential", "stream_function", "complex_field", "held_flux", "radiation"


def values(sim, case):
    return np.concatenate([sim.evaluate(field).ravel() for field in case.exact])


def order_and_last(case, steps, **options):
    """The order comes from differences between runs, which the error in space does not enter."""
    sims = [started(case, dt=step, **options) for step in steps]
    for sim in sims:
        sim.run(until=10 * steps[0])
    coarse, middle, fine = (values(sim, case) for sim in sims)
    return np.log2(abs(coarse - middle).max() / abs(middle - fine).max()), sims[-1]


@pytest.mark.parametrize("name", slow_but(CASES, *set(CASES) - {"varying_poisson_equation", "rotation_and_buoyancy"}))
def test_the_order_of_imex3(name):
    case = CASES[name]()
    order, sim = order_and_last(case, [0.01, 0.005, 0.0025], scheme="imex3")
    assert order > LEAST_ORDERS.get(name, 2.2 if name in LOSES_ORDER else 2.75)
    assert largest_error(sim, case.exact | case.derived) < LARGER_ERRORS.get(name, 3e-6)


@pytest.mark.parametrize("name", slow_but(CASES, "rotation_and_buoyancy", "radiation"))
def test_the_default_settings(name):
    case = CASES[name]()
    sim = started(case)
    sim.run(until=0.1, steps=100)
    assert sim.time == 0.1
    assert largest_error(sim, case.exact | case.derived) < 10 * LARGER_ERRORS.get(name, 5e-7)


def test_collocation_keeps_the_order_with_a_held_flux():
    case = CASES["held_flux"]()
    order, sim = order_and_last(case, [0.01, 0.005, 0.0025], discretisation="collocation")
    assert order > 2.75
    assert largest_error(sim, case.exact | case.derived) < 3e-6


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_imex2_is_of_second_order(name):
    assert order_and_last(CASES[name](), [0.01, 0.005, 0.0025], scheme="imex2")[0] > 1.8


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CASES if name not in TOO_STIFF_FOR_RK3])
def test_rk3_is_of_third_order(name):
    assert order_and_last(CASES[name](), [0.004, 0.002, 0.001], scheme="rk3", implicit=())[0] > 2.8


@pytest.mark.parametrize("name", slow_but(CASES, *QUICK))
@pytest.mark.parametrize("compiler", ["llvm", JAX])
def test_the_back_ends_agree(name, compiler):
    case = CASES[name]()
    compiled, plain = (started(case, dt=0.01, backend=backend) for backend in (compiler, "numpy"))
    for sim in compiled, plain:
        sim.run(steps=4)
    assert abs(values(compiled, case) - values(plain, case)).max() < 3e-13


@pytest.mark.parametrize("name", slow_but(CASES, *QUICK))
def test_the_adaptive_step_and_a_restart(name, tmp_path):
    case = CASES[name]()
    whole, resumed = started(case), started(case)
    whole.run(steps=6)
    whole.save(tmp_path / "state.h5")
    resumed.load(tmp_path / "state.h5")
    whole.run(until=whole.time + 0.3)
    resumed.run(until=whole.time)
    assert np.array_equal(values(whole, case), values(resumed, case))
    assert largest_error(whole, case.exact) < (1e-2 if name == "vorticity_with_no_slip" else 1e-3)


def in_shapes(pairs):
    quick = [("radiation", "duct"), ("stream_function", "cavity"), ("dt_on_a_wall", "duct")]
    return pytest.mark.parametrize("pair", slow_but(pairs, *quick), ids="-".join)


def after_steps(pair, **options):
    name, shape = pair
    case = CASES[name](SHAPES[shape])
    sim = started(case, dt=0.005, **options)
    sim.run(steps=4)
    return sim, case


@in_shapes(with_corners())
def test_ducts_and_cavities_on_both_back_ends(pair):
    compiled, case = after_steps(pair, backend="llvm")
    plain, _ = after_steps(pair, backend="numpy")
    assert largest_error(compiled, case.exact | case.derived) < ERRORS_WITH_CORNERS.get(pair, 3e-6)
    assert abs(values(compiled, case) - values(plain, case)).max() < 3e-12


@with_jax
@in_shapes(one_shape_each())
def test_ducts_and_cavities_in_jax(pair):
    traced, case = after_steps(pair, backend="jax", scheme="imex2")
    plain, _ = after_steps(pair, backend="numpy", scheme="imex2")
    assert abs(values(traced, case) - values(plain, case)).max() < 3e-12


@pytest.mark.slow
@pytest.mark.parametrize("name", ["vorticity_with_no_slip", "held_mean_and_radiation", "dt_on_a_wall"])
def test_the_adaptive_step_and_a_restart_in_a_cavity(name, tmp_path):
    case = CASES[name](SHAPES["cavity"])
    whole = started(case)
    resumed = started(case)
    whole.run(steps=3)
    whole.save(tmp_path / "state.h5")
    resumed.load(tmp_path / "state.h5")
    for sim in whole, resumed:
        sim.run(steps=3)
    assert np.array_equal(values(whole, case), values(resumed, case))


def test_a_beam_without_forcing_decays_at_third_order_and_at_the_right_rate():
    box = fc.Domain(z=fc.Walled(1, 32))
    f, m = box.scalar("f"), 4.730040744862704
    problem = fc.Problem(box, [Eq(dt(f), -f.diff(z, 4))], {wall: [Eq(f, 0), Eq(dn(f), 0)] for wall in box.walls(z)})
    # m is the first root of cos m cosh m = 1.
    assert fc.eigenmodes(problem)[0].rate == pytest.approx(-(m**4), rel=1e-7)
    shape = sp.cos(m * (z - 0.5)) / np.cos(m / 2) - sp.cosh(m * (z - 0.5)) / np.cosh(m / 2)
    order, sim = order_and_last(Case(problem, {f: shape * sp.exp(-(m**4) * t)}, {}, {}), [2e-4, 1e-4, 5e-5])
    assert order > 2.9
    assert abs(sim.evaluate(f - shape * sp.exp(-(m**4) * t))).max() < 1e-6


def test_an_inviscid_stream_function_is_carried_by_its_own_flow():
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 12), z=fc.Walled(1, 28))
    psi, wave = box.scalar("psi"), sp.sin(x + 5 * t / (1 + sp.pi**2)) * sp.sin(sp.pi * z)
    equation = Eq(dt(lap(psi)) + advect(curl(psi * ey), lap(psi)) + 5 * psi.diff(x), 0)
    sim = fc.Simulation(fc.Problem(box, [equation], {wall: [Eq(psi, 0)] for wall in box.walls(z)}))
    sim.set(psi, wave)
    sim.run(until=1)
    # A Rossby wave is exact at any amplitude.
    assert abs(sim.evaluate(psi - wave)).max() < 1e-6


@pytest.mark.parametrize("clamped", [False, True])
def test_a_beam_vibrates(clamped):
    box, m = fc.Domain(z=fc.Walled(1, 24)), 4.730040744862704 if clamped else np.pi
    f, shape = box.scalar("f"), sp.cos(m * (z - 0.5)) - np.cos(m / 2) * sp.cosh(m * (z - 0.5)) / np.cosh(m / 2)
    walls = {wall: [Eq(f, 0), Eq(dn(f) if clamped else dn(dn(f)), 0)] for wall in box.walls(z)}
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(dt(f)), -f.diff(z, 4))], walls))
    sim.set(f, shape)
    sim.run(until=6 / m**2)
    assert abs(sim.evaluate(f - shape * sp.cos(m**2 * t))).max() < 5e-4


@pytest.mark.parametrize("pair", [lambda f: (f, dn(lap(f))), lambda f: (dn(f), lap(f))])
def test_a_beam_refuses_conditions_with_which_it_would_grow(pair):
    box = fc.Domain(z=fc.Walled(1, 24))
    f = box.scalar("f")
    walls = {wall: [Eq(left, 0) for left in pair(f)] for wall in box.walls(z)}
    with pytest.raises(fc.ProblemError, match=r"Give f with dn\(f\) or lap\(f\)"):
        fc.Simulation(fc.Problem(box, [Eq(dt(f), -lap(lap(f)))], walls))
    # The steady equation takes them.
    walls[box.walls(z)[0]] = [Eq(f, 0), Eq(dn(f), 0)]
    exact = z**2 * (z**2 - 4 * z + 3) if pair(f)[0] == f else z**2 * (z**2 - 8 * z / 3 + 2)
    assert abs(fc.solve(fc.Problem(box, [Eq(lap(lap(f)), 24)], walls)).evaluate(f - exact)).max() < 1e-8


def test_the_orr_sommerfeld_equation_as_it_is_usually_written():
    # Orszag, J. Fluid Mech. 50, 689 (1971).
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 4), z=fc.Walled(2, 72, origin=-1, stretch=1.2))
    psi = box.scalar("psi")
    equation = Eq(dt(lap(psi)) + (1 - z**2) * lap(psi).diff(x) + 2 * psi.diff(x), lap(lap(psi)) / 1e4)
    problem = fc.Problem(box, [equation], {wall: [Eq(psi, 0), Eq(dn(psi), 0)] for wall in box.walls(z)})
    assert abs(1j * fc.eigenmodes(problem, wavenumbers={x: 1})[0].rate - (0.23752649 + 0.00373967j)) < 1e-7


def test_the_modes_of_a_radiating_wall():
    box = fc.Domain(z=fc.Walled(1, 32))
    T, (bottom, top) = box.scalar("T"), box.walls(z)
    problem = fc.Problem(box, [Eq(dt(T), lap(T))], {bottom: [Eq(T, 2)], top: [Eq(dn(T) + T**4, 0)]})
    # About T = 1 on that wall the condition is dn(T) + 4 T = 0, so that m / tan m = -4.
    m = np.sqrt(-fc.eigenmodes(problem, {T: 2 - z})[0].rate)
    assert abs(m / np.tan(m) + 4) < 1e-8
    with pytest.warns(UserWarning, match="not steady"):
        fc.eigenmodes(problem, {T: 2 - z / 2})


def test_a_nonlinear_condition_is_refused_where_a_linear_iteration_would_miss_it():
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 8), z=fc.Walled(1, 20))
    T = box.scalar("T")
    walls = {wall: [Eq(dn(T) + T**4, 1)] for wall in box.walls(z)}
    with pytest.raises(fc.ProblemError, match="Give them a dt"):
        fc.Simulation(fc.Problem(box, [Eq(div((2 + sp.sin(x)) * fc.grad(T)), -1)], walls))


def test_a_pulse_in_a_nonlinear_condition_is_not_missed():
    box = fc.Domain(z=fc.Walled(1, 32))
    T, (bottom, top) = box.scalar("T"), box.walls(z)
    walls = {bottom: [Eq(dn(T) + 1e-9 * T**4, sp.exp(-(((t - 5) / 0.05) ** 2)))], top: [Eq(dn(T), 0)]}
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(T), lap(T))], walls))
    with warnings.catch_warnings(action="ignore"):
        sim.run(until=6)
    assert abs(sim.mean(T) / (0.05 * np.sqrt(np.pi)) - 1) < 1e-4


def test_a_field_stays_when_a_parameter_under_its_dt_changes(tmp_path):
    box, d = fc.Domain(x=fc.Periodic(2 * sp.pi, 8)), sp.Symbol("d")
    f = box.scalar("f")
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(f - d * lap(f)), -f.diff(x))], parameters={d: 1}))
    sim.set(f, sp.sin(x))
    sim.set(d, 3)
    sim.run(until=1)
    assert abs(sim.evaluate(f - sp.sin(x - t / 4))).max() < 1e-5
    sim.save(tmp_path / "state.h5")
    with pytest.raises(fc.ProblemError, match=r"holds M\(f\), where this problem evolves f"):
        fc.Simulation(fc.Problem(box, [Eq(dt(f), 0)])).load(tmp_path / "state.h5", fields_only=True)


@pytest.mark.parametrize("constraint", [lambda u: div(sp.exp(-2 * z) * u), lambda u: 3 * div(u) - 6 * u[2]])
def test_gravity_waves_in_an_isothermal_atmosphere_however_the_constraint_is_written(constraint):
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 8), z=fc.Walled(1, 28))
    u, p, b = box.vector("u"), box.scalar("p"), box.scalar("b")
    equations = [Eq(dt(u), b * fc.ez - fc.grad(p)), Eq(constraint(u), 0), Eq(dt(b), -u[2])]
    sim = fc.Simulation(fc.Problem(box, equations, {wall: [Eq(u[2], 0)] for wall in box.walls(z)}))
    wave = sp.exp(z) * sp.sin(sp.pi * z) * sp.cos(x) * sp.cos(t / sp.sqrt(2 + sp.pi**2))
    sim.set(b, wave)
    sim.run(until=5)
    assert abs(sim.evaluate(b - wave)).max() < 1e-4
