"""Flows whose viscosity, density or divergence varies, and layers without dt, against closed forms."""

import numpy as np
import pytest
import sympy as sp
from general_equations import forced, largest_error
from jax_marks import with_jax
from sympy import cos, exp, pi, sin

import fcpde as fc
from fcpde import Eq, Mean, advect, curl, div, dn, dt, ex, ey, ez, grad, lap, t, x, z
from fcpde.core.system import SystemSolver
from fcpde.errors import ConvergenceError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SWIRL = curl(sin(pi * x) * cos(pi * z + 1) * ey).doit() / 4
CELL = curl(sin(pi * x) * sin(pi * z) * ey).doit() / 4
PRESSURE = cos(pi * x) * cos(pi * z)


def cavity(n=20):
    return fc.Domain(x=fc.Walled(1, n), z=fc.Walled(1, n))


def channel(n=20):
    return fc.Domain(x=fc.Periodic(2, 24), z=fc.Walled(1, n))


def periodic():
    return fc.Domain(x=fc.Periodic(2, 24), z=fc.Periodic(2, 24))


def duct():
    return fc.Domain(y=fc.Periodic(2, 4), x=fc.Walled(1, 20), z=fc.Walled(1, 20))


every_shape = pytest.mark.parametrize("shape", [cavity, channel, periodic])


def on_all(box, *conditions):
    walled = [axis for axis in box.axes if isinstance(box.axes[axis], fc.Walled)]
    return {wall: list(conditions) for axis in walled for wall in box.walls(axis)}


def viscous_force(mu, u):
    return div(mu * (grad(u) + grad(u).T))


def stokes(box, left, velocity=SWIRL, wall=None):
    """`left` is the equation less its pressure, as a function of u."""
    u = box.vector("u")
    p = box.scalar("p")
    exact = {u: velocity, p: PRESSURE}
    equations = [forced(left(u) - grad(p), exact), forced(div(u), exact)]
    return fc.Problem(box, equations, on_all(box, wall(u) if wall else Eq(u, velocity))), exact


def run(problem, exact, until=0.1, **options):
    sim = fc.Simulation(problem, **{"backend": "numpy", "dt": 0.025} | options)
    for field, value in exact.items():
        if field != problem.domain.scalar("p"):
            sim.set(field, value)
    sim.run(until=until)
    return sim


def check(sim, exact, *bounds):
    """One bound for each field."""
    errors = [largest_error(sim, {field: value}) for field, value in exact.items()]
    assert np.less(errors, bounds).all(), errors


@pytest.fixture
def sweeps(monkeypatch):
    counted = []
    sweep = SystemSolver.sweep
    monkeypatch.setattr(SystemSolver, "sweep", lambda *arguments: counted.append(sweep(*arguments)))
    return counted


@pytest.mark.parametrize("shape", [cavity, channel, periodic, duct])
def test_stokes_flow_with_the_full_stress(shape):
    problem, exact = stokes(shape(), lambda u: viscous_force(exp(cos(pi * x) * sin(pi * z)), u))
    check(fc.solve(problem), exact, 1e-6, 1e-5)


@pytest.mark.parametrize("n", [20, 40])
def test_a_contrast_of_1000_takes_few_sweeps_on_any_grid(n, sweeps):
    problem, exact = stokes(cavity(n), lambda u: viscous_force(1000 ** (x * z), u), CELL, fc.FreeSlip)
    check(fc.solve(problem), exact, 1e-6, 5e-3)
    assert len(sweeps) < 30


@pytest.mark.parametrize(
    "left",
    [
        lambda u: sp.expand(viscous_force(2 + cos(pi * x) * z, u).doit()),
        lambda u: (2 + cos(pi * x) * z) * lap(u),
        lambda u: viscous_force(2 + cos(pi * x) * z, u) - 30 * u,
    ],
    ids=["multiplied out", "outside", "with a drag"],
)
def test_other_forms_between_walls_that_slip(left):
    problem, exact = stokes(channel(), left, CELL, fc.FreeSlip)
    check(fc.solve(problem), exact, 1e-6, 1e-6)


def test_a_drag_holds_back_a_uniform_flow():
    problem, exact = stokes(channel(), lambda u: viscous_force(2 + cos(pi * x), u) - u, CELL + ex, fc.FreeSlip)
    check(fc.solve(problem), exact, 1e-6, 1e-6)


def test_darcy_flow_with_open_walls():
    box = cavity()
    u = box.vector("u")
    p = box.scalar("p")
    exact = {u: SWIRL, p: PRESSURE}
    walls = {wall: [Eq(p, PRESSURE)] for wall in box.walls(x)} | {wall: [Eq(u[2], SWIRL[2])] for wall in box.walls(z)}
    check(
        fc.solve(fc.Problem(box, [forced(exp(3 * x * z) * u + grad(p), exact), Eq(div(u), 0)], walls)),
        exact,
        5e-6,
        5e-6,
    )


@pytest.mark.parametrize("unit", [1e-20, 1e21])
def test_a_viscosity_in_any_units_with_a_stress_on_the_wall(unit):
    box = cavity()
    u = box.vector("u")
    p = box.scalar("p")
    mu = unit * exp(x + 2 * z)
    exact = {u: SWIRL, p: unit * PRESSURE}
    walls = on_all(box, Eq(u, SWIRL))
    walls[box.walls(z)[1]] = [Eq(u[2], SWIRL[2]), Eq(u[1], 0), forced(mu * (u[0].diff(z) + u[2].diff(x)), exact)]
    sim = fc.solve(fc.Problem(box, [forced(viscous_force(mu, u) - grad(p), exact), Eq(div(u), 0)], walls))
    check(sim, {u: SWIRL, p / unit: PRESSURE}, 1e-6, 1e-4)


def test_an_iteration_that_stalls_is_an_error(monkeypatch):
    monkeypatch.setattr("fcpde.core.system.MOST_VECTORS", 2)
    problem, _ = stokes(cavity(), lambda u: viscous_force(1e6 ** (x * z), u))
    with pytest.raises(ConvergenceError, match="stalls at a residual of"):
        fc.solve(problem)


def creeping(box, b=1):
    u = box.vector("u")
    p = box.scalar("p")
    T = box.scalar("T")
    exact = {u: CELL, p: PRESSURE, T: cos(pi * x) * cos(pi * z) * (1 + t) / 2}
    equations = [
        forced(viscous_force(exp(-b * T), u) - grad(p), exact),
        Eq(div(u), 0),
        forced(dt(T) + advect(u, T) - lap(T) / 10, exact),
    ]
    return fc.Problem(box, equations, on_all(box, fc.FreeSlip(u), Eq(dn(T), 0))), exact


@pytest.mark.parametrize("backend", ["llvm", "numpy"])
@pytest.mark.parametrize("shape", [cavity, channel])
def test_a_viscosity_that_depends_on_an_evolved_field(shape, backend):
    problem, exact = creeping(shape())
    T = problem.domain.scalar("T")
    check(run(problem, {T: exact[T]}, backend=backend), exact, 1e-6, 5e-6, 1e-6)


def test_the_modes_of_a_layer_whose_viscosity_depends_on_the_temperature():
    """A viscosity that is given as the same profile takes the channel's direct solve."""
    box = channel()
    u = box.vector("u")
    p = box.scalar("p")
    T = box.scalar("T")
    rates = []
    for mu in exp(-3 * T), exp(3 * z - 3):
        flow = Eq(grad(p), viscous_force(mu, u) + 1000 * T * ez)
        equations = [flow, Eq(div(u), 0), Eq(dt(T) + advect(u, T), lap(T))]
        problem = fc.Problem(box, equations, on_all(box, fc.NoSlip(u), Eq(T, 1 - z)))
        rates.append(fc.eigenmodes(problem, {T: 1 - z}, {x: 3.0}, count=1).rates[0])
    assert rates[0] == pytest.approx(rates[1], rel=5e-10)


def unsteady(box, left, velocity=SWIRL, weight=None):
    u = box.vector("u")
    p = box.scalar("p")
    exact = {u: velocity * (1 + t), p: PRESSURE}
    constraint = forced(div(u), exact) if weight is None else Eq(div(weight * u), 0)
    equations = [forced(left(u, p), exact), constraint]
    return fc.Problem(box, equations, on_all(box, Eq(u, exact[u]))), exact


def navier_stokes(u, p):
    return dt(u) + advect(u, u) + grad(p) - lap(u) / 20


def test_the_full_stress_with_inertia():
    mu = (2 + sin(pi * x) * z) / 20
    problem, exact = unsteady(cavity(), lambda u, p: dt(u) + advect(u, u) + grad(p) - viscous_force(mu, u))
    check(run(problem, exact, dt=0.005), exact, 2e-6, 5e-5)


SPREADING = sin(pi * x) * cos(pi * z + 1) * ex / 4 + cos(pi * x) * sin(pi * z + 2) * ez / 4


@every_shape
def test_a_given_divergence_without_dt(shape):
    problem, exact = stokes(shape(), lambda u: viscous_force(2 + cos(pi * x) * sin(pi * z), u), SPREADING)
    check(fc.solve(problem), exact, 5e-7, 5e-4)


@every_shape
def test_a_given_divergence_with_dt(shape):
    problem, exact = unsteady(shape(), navier_stokes, velocity=SPREADING)
    check(run(problem, exact), exact, 2e-6, 2e-5)


def swelling(rate, constraint):
    """A layer that swells at the rate c as that decays, and flows out through its top."""
    box = fc.Domain(x=fc.Periodic(1, 4), z=fc.Walled(1, 16))
    u = box.vector("u")
    p = box.scalar("p")
    c = box.scalar("c")
    bottom, top = box.walls(z)
    equations = [Eq(rate(u), lap(u) - grad(p)), constraint(u, p, c), Eq(dt(c), -c)]
    walls = {bottom: [fc.NoSlip(u)], top: [Eq(u[0], 0), Eq(u[1], 0), Eq(p, 0)]}
    return fc.Problem(box, equations, walls), u, c


def test_a_divergence_that_holds_a_field_needs_a_flow_without_dt():
    problem, u, c = swelling(dt, lambda u, p, c: Eq(div(u), c))
    with pytest.raises(fc.ProblemError, match=r"gives the divergence c, which holds a field.*leave out the inertia"):
        fc.Simulation(problem)
    problem, u, c = swelling(lambda u: 0 * u, lambda u, p, c: Eq(div(u), c))
    check(run(problem, {c: 1}), {u: z * exp(-t) * ez}, 1e-7)


@every_shape
@pytest.mark.parametrize("rate", [dt, lambda u: 0 * u], ids=["with dt", "without"])
def test_a_divergence_that_cannot_leave_is_refused(shape, rate):
    box = shape()
    u = box.vector("u")
    equations = [Eq(rate(u), lap(u) - grad(box.scalar("p"))), Eq(div(u), 1 + cos(pi * x))]
    problem = fc.Problem(box, equations, on_all(box, fc.NoSlip(u)))
    with pytest.raises(fc.ProblemError, match=r"net flow|not solvable"):
        run(problem, {}) if rate is dt else fc.solve(problem)


def test_a_field_may_still_be_defined_as_a_divergence():
    box = periodic()
    u = box.vector("u")
    s = box.scalar("s")
    sim = run(fc.Problem(box, [Eq(dt(u), grad(s)), Eq(s, div(u))]), {u: sin(pi * x) * ex}, dt=0.002)
    check(sim, {s: pi * cos(pi * x) * exp(-(pi**2) * t)}, 5e-7)


def heavy(box):
    u = box.vector("u")
    p = box.scalar("p")
    rho = box.scalar("rho")
    exact = {u: SWIRL * (1 + t), p: PRESSURE, rho: 2 + sin(pi * x + t) * cos(pi * z) / 2}
    equations = [
        forced(rho * (dt(u) + advect(u, u)) + grad(p) - lap(u) / 20, exact),
        Eq(div(u), 0),
        forced(dt(rho) + advect(u, rho) - lap(rho) / 20, exact),
    ]
    return equations, on_all(box, Eq(u, exact[u]), Eq(rho, exact[rho])), exact


@pytest.mark.parametrize(
    ("shape", "backend"),
    [
        (cavity, "llvm"),
        (channel, "llvm"),
        (channel, "numpy"),
        (periodic, "numpy"),
    ],
)
def test_a_density_that_is_a_field(shape, backend):
    equations, walls, exact = heavy(box := shape())
    check(run(fc.Problem(box, equations, walls), exact, backend=backend), exact, 1e-5, 1e-4, 1e-5)


@with_jax
def test_jax_steps_a_density_that_is_a_field_as_numpy_does():
    """Each stage holds an iteration within an iteration, and takes long to compile. So the scheme has one stage."""
    equations, walls, exact = heavy(box := cavity(14))
    problem = fc.Problem(box, equations, walls)
    traced, plain = (run(problem, exact, 2e-4, backend=name, scheme="euler", dt=1e-4) for name in ("jax", "numpy"))
    u = box.vector("u")
    assert abs(traced.evaluate(u) - plain.evaluate(u)).max() < 1e-11


def test_a_density_that_is_a_field_with_an_open_wall():
    equations, walls, exact = heavy(box := cavity())
    u, p, rho = exact
    walls[box.walls(x)[1]] = [Eq(p, PRESSURE), Eq(u[1], 0), Eq(u[2], exact[u][2]), Eq(rho, exact[rho])]
    check(run(fc.Problem(box, equations, walls), exact), exact, 1e-5, 1e-4, 1e-5)


def stratified(box):
    u = box.vector("u")
    rho = box.scalar("rho")
    momentum = Eq(rho * (dt(u) + advect(u, u)), -grad(box.scalar("p")) - rho * ez)
    equations = [momentum, Eq(div(u), 0), Eq(dt(rho) + advect(u, rho), 0)]
    return equations, {wall: [Eq(u[2], 0)] for wall in box.walls(z)}, u, rho


def test_a_fluid_in_hydrostatic_balance_stays_at_rest():
    equations, walls, u, rho = stratified(box := channel())
    sim = run(fc.Problem(box, equations, walls), {rho: 1000 * 3**-z}, dt=None)
    check(sim, {u: 0 * ez}, 1e-14)


def test_rayleighs_growth_rate():
    equations, walls, _, rho = stratified(box := channel())
    rate = fc.eigenmodes(fc.Problem(box, equations, walls), {rho: 3**z}, {x: np.pi}, count=1).rates[0]
    s = np.log(3)
    assert rate == pytest.approx(np.sqrt(s * np.pi**2 / (2 * np.pi**2 + s**2 / 4)), rel=5e-12)


@pytest.mark.parametrize("power", [0, 1], ids=["grad p", "grad p / rho"])
@pytest.mark.parametrize("shape", [cavity, duct])
def test_a_weighted_constraint_with_corners(shape, power):
    rho = 1 + x * z

    def left(u, p):
        return dt(u) + advect(u, u) + grad(p) / rho**power - lap(u) / 20

    problem, exact = unsteady(shape(), left, SWIRL / rho, rho)
    check(run(problem, exact), exact, 1e-5, 1e-4)


def test_steady_anelastic_flow_between_walls_that_slip():
    box = cavity()
    u = box.vector("u")
    p = box.scalar("p")
    exact = {u: CELL / (2 + cos(pi * z)), p: PRESSURE}
    equations = [forced(lap(u) - grad(p), exact), Eq(div((2 + cos(pi * z)) * u), 0)]
    check(fc.solve(fc.Problem(box, equations, on_all(box, fc.FreeSlip(u)))), exact, 1e-6, 5e-6)


def test_a_held_mean_needs_a_plain_pressure_gradient():
    box = duct()
    u = box.vector("u")
    G = box.uniform("G")
    momentum = Eq(dt(u), lap(u) - (1 + x) * grad(box.scalar("p")) + G * ey)
    problem = fc.Problem(box, [momentum, Eq(div(u), 0), Eq(Mean(u[1]), 1)], on_all(box, fc.NoSlip(u)))
    with pytest.raises(fc.ProblemError, match=r"has the factor x \+ 1. Drive the flow by a given force"):
        fc.Simulation(problem)


LAYERS = 1e-9 * sp.Piecewise((1, z < 0.4), (100, True))


def layered(equation, bottom, top):
    """Each argument is a function of T."""
    box = fc.Domain(x=fc.Periodic(2 * pi, 8), z=fc.Walled(1, 32))
    T = box.scalar("T")
    sim = fc.solve(fc.Problem(box, [equation(T)], dict(zip(box.walls(z), ([bottom(T)], [top(T)]), strict=True))))
    return sim.evaluate(fc.At(T, x=0, z=1)) - sim.evaluate(fc.At(T, x=0, z=0))


@pytest.mark.parametrize("absorption", [0, 1])
def test_a_wave_across_two_layers(absorption):
    """From an insulated bottom, by the transfer matrix of each layer."""
    rate = np.sqrt(1 + absorption)
    value = 1.0
    flux = 0.0
    for k, depth in (1e-9, 0.4), (1e-7, 0.6):
        transfer = [[1, np.tanh(rate * depth) / (k * rate)], [k * rate * np.tanh(rate * depth), 1]]
        value, flux = np.cosh(rate * depth) * np.dot(transfer, [value, flux])
    rise = layered(
        lambda T: Eq(div(-LAYERS * grad(T)), -absorption * LAYERS * T),
        lambda T: Eq(dn(T), 0),
        lambda T: Eq(LAYERS * dn(T), flux * cos(x)),
    )
    assert rise == pytest.approx(value - 1, rel=1e-3)


def test_layers_with_fluxes_on_both_walls():
    def rise(outflow):
        return layered(
            lambda T: Eq(div(LAYERS * grad(T)), 1e-9),
            lambda T: Eq(LAYERS * dn(T), -1e-9),
            lambda T: Eq(LAYERS * dn(T), outflow),
        )

    assert rise(2e-9) == pytest.approx(0.48 + 1.02 / 100, rel=1e-13)
    with pytest.raises(fc.ProblemError, match="not solvable"):
        rise(3e-9)


def test_a_jump_in_another_equation_makes_no_layers():
    box = channel()
    T = box.scalar("T")
    equations = [Eq(lap(T), 1), Eq(dt(box.scalar("c")), div(LAYERS * grad(T)))]
    with pytest.raises(fc.ProblemError, match=r"jumps at z = 0\.4"):
        fc.Simulation(fc.Problem(box, equations, on_all(box, Eq(T, 0))))


def test_a_run_with_a_varying_density_resumes_to_the_bit(tmp_path):
    equations, walls, exact = heavy(box := channel())
    problem = fc.Problem(box, equations, walls)
    sim = run(problem, exact, until=0.025)
    sim.save(tmp_path / "a.h5")
    resumed = fc.Simulation(problem, backend="numpy", dt=0.025)
    resumed.load(tmp_path / "a.h5")
    for own in sim, resumed:
        own.run(until=0.05)
    assert np.array_equal(sim.evaluate(box.vector("u")), resumed.evaluate(box.vector("u")))


def test_a_scalar_with_a_contrast_of_1000_takes_few_sweeps(sweeps):
    box = cavity()
    T = box.scalar("T")
    exact = {T: sin(x + 2 * z)}
    problem = fc.Problem(box, [forced(div(1000 ** (x * z) * grad(T)), exact)], on_all(box, Eq(T, exact[T])))
    check(fc.solve(problem), exact, 5e-9)
    assert len(sweeps) < 25


@pytest.mark.parametrize("shape", [cavity, channel])
def test_an_absorption_that_varies_settles_the_level_between_insulated_walls(shape):
    box = shape()
    T = box.scalar("T")
    exact = {T: 1 + PRESSURE}
    problem = fc.Problem(box, [forced(lap(T) - exp(cos(pi * x)) * T, exact)], on_all(box, Eq(dn(T), 0)))
    check(fc.solve(problem), exact, 1e-7)
