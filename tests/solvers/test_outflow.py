"""Fields that are carried out through a wall on which their value is given."""

import numpy as np
import open_flows
import pytest
import sympy as sp
from boxes_with_corners import walls_of
from marks import slow_but
from open_flows import PARABOLA, navier_stokes, poiseuille, suction

import fcpde as fc
from fcpde import Eq, advect, cross, curl, div, dot, dt, ex, ey, ez, grad, lap, t, x, z

pytestmark = pytest.mark.filterwarnings("ignore:.*(projected|under-resolved)")
EDDY = curl(sp.sin(sp.pi * z) ** 2 * sp.sin(sp.pi * x / 4) ** 2 * sp.sin(2 * x + 5 * z) * ey)


def error(sim, difference, where=slice(None)):
    """The largest, at some of the points across the walls of z."""
    return abs(sim.evaluate(difference))[..., where].max()


def started(problem, exact, **options):
    sim = fc.Simulation(problem, **options)
    for field, value in exact.items():
        sim.set(field, value)
    return sim


POISEUILLE = {
    "given velocity": (2e3, 0, "advective"),
    "given velocity, nearly inviscid": (1e6, 0, "divergence"),
    "given pressure": (1e6, 1, "divergence"),
    "two given pressures, nearly inviscid": (1e6, 2, "rotational"),
}


@pytest.mark.parametrize("case", slow_but(POISEUILLE, "given velocity"))
def test_poiseuille_flow_through_an_outlet_stays_as_it_is(case):
    problem, u = poiseuille(*POISEUILLE[case], points=(16, 16))
    sim = started(problem, {u: PARABOLA + 1e-8 * EDDY})
    sim.run(until=8)
    assert error(sim, u - PARABOLA) < 5e-8


@pytest.mark.parametrize(
    ("peclet", "form", "tolerance"),
    [(0.5, "advective", 2e-5), (3, "divergence", 5e-3), (10, "rotational", 5e-3), (1e4, "advective", 5e-3)],
)
def test_the_suction_profile_is_steady_and_right_away_from_its_layer(peclet, form, tolerance):
    problem, exact, nu = suction(peclet, form)
    u, T = exact
    solution = fc.solve(problem)
    for field in u, T:
        assert error(solution, field - exact[field], slice(12, None)) < tolerance
    # What the flow brings in, conduction takes out.
    bottom = problem.domain.walls(z)[0]
    assert solution.evaluate(fc.WallFlux(-nu * grad(T), bottom)) == pytest.approx(1, rel=tolerance)


@pytest.mark.parametrize("form", slow_but(["divergence", "rotational"], "divergence"))
def test_noise_on_the_suction_profile_is_carried_out(form):
    problem, exact, _ = suction(100, form, speed=sp.Symbol("V"))
    sim = started(problem, exact)
    for field in exact:
        sim.add(field, fc.Noise(0.1, seed=1))
    sim.run(until=3)
    for field, value in exact.items():
        assert error(sim, field - value, slice(12, None)) < 5e-3


@pytest.mark.filterwarnings("error:.*grows")
@pytest.mark.parametrize("speed", [1, -1])
def test_no_mode_of_a_cross_flow_grows(speed):
    """A disturbance of the flow can only lose energy, so the slowest mode of a field beside it leads."""
    box = fc.Domain(x=fc.Periodic(4, 4), z=fc.Walled(1, 32))
    u, p, f = box.vector("u"), box.scalar("p"), box.scalar("f")
    equations = [*navier_stokes(u, p, 1e-3), Eq(dt(f), 1e-3 * lap(f))]
    problem = fc.Problem(box, equations, {wall: [fc.NoSlip(u, speed * ez), Eq(f, 0)] for wall in box.walls(z)})
    modes = fc.eigenmodes(problem, about={u: speed * ez}, wavenumbers={x: 1}, count=1)
    assert modes.rates[0] == pytest.approx(-1e-3 * (1 + np.pi**2), rel=1e-6)


@pytest.mark.parametrize("shape", slow_but(["channel", "box"]))
def test_a_potential_flow_that_reverses_along_the_walls_and_in_time_stays_exact(shape):
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 8) if shape == "channel" else fc.Walled(4, 20), z=fc.Walled(1, 16))
    u, p = box.vector("u"), box.scalar("p")
    exact = sp.cos(t) * grad(sp.cos(x) * sp.cosh(z) + z / 2)
    problem = fc.Problem(box, navier_stokes(u, p, 1e-4), {wall: [fc.NoSlip(u, exact)] for wall in walls_of(box)})
    sim = started(problem, {u: exact})
    sim.run(until=4)
    assert error(sim, u - exact) < 1e-5


@pytest.mark.slow
def test_a_flow_that_is_given_in_the_equation_is_upwinded_too():
    """The equation is for the departure from a uniform flow, written as a sum with it."""
    box = fc.Domain(z=fc.Walled(1, 24), x=fc.Periodic(4, 4))
    u, p = box.vector("u"), box.scalar("p")
    whole = u + ez + z * ex
    equations = [Eq(dt(u) + advect(whole, whole), -grad(p) + 1e-4 * lap(u)), Eq(div(u), 0)]
    sim = fc.Simulation(fc.Problem(box, equations, {wall: [fc.NoSlip(u)] for wall in box.walls(z)}))
    sim.run(until=3)
    assert error(sim, u + z * ex, slice(12)) < 5e-3


@pytest.mark.slow
@pytest.mark.parametrize("written_for", ["potential", "field"])
def test_a_magnetic_field_is_carried_out_through_a_wall(written_for):
    box = fc.Domain(x=fc.Periodic(2, 4), z=fc.Walled(1, 24))
    v, gauge = box.vector("v"), box.scalar("gauge")
    flow = (1 + sp.cos(sp.pi * x) / 4) * ez
    induction = cross(flow, curl(v)) if written_for == "potential" else curl(cross(flow, v))
    equations = [Eq(dt(v), induction - grad(gauge) + 1e-4 * lap(v)), Eq(div(v), 0)]
    tangential = [Eq(v[0], 0), Eq(v[1], 0), Eq(gauge if written_for == "potential" else v[2], 0)]
    sim = fc.Simulation(fc.Problem(box, equations, dict.fromkeys(box.walls(z), tangential)))
    sim.set(v, fc.Noise(1.0, seed=3))
    energies = [sim.mean(dot(v, v))]
    for time in 1.5, 3:
        sim.run(until=time)
        energies.append(sim.mean(dot(v, v)))
    # Between conducting walls the flux is kept, and so the potential is.
    assert energies[2] < energies[1] < energies[0]


def test_a_scalar_that_enters_through_an_insulating_wall_keeps_its_value_there():
    box = fc.Domain(z=fc.Walled(1, 24))
    f = box.scalar("f")
    walls = {wall: [Eq(fc.dn(f), 0)] for wall in box.walls(z)}
    problem = fc.Problem(box, [Eq(dt(f) + f.diff(z), 1e-4 * lap(f))], walls)
    sim = started(problem, {f: sp.cos(sp.pi * z**3)})
    sim.run(until=3)
    assert error(sim, f - 1) < 1e-2


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("shape", ["channel", "box"])
def test_steady_transport_without_dt_has_no_ripples(shape, sign):
    box = fc.Domain(z=fc.Walled(1, 25), **({"x": fc.Walled(1, 16)} if shape == "box" else {}))
    f, nu = box.scalar("f"), sp.Symbol("nu")
    walls = {wall: [Eq(fc.dn(f), 0)] for wall in walls_of(box)} | {wall: [Eq(f, 0)] for wall in box.walls(z)}
    solution = fc.solve(fc.Problem(box, [Eq(sign * (f.diff(z) - nu * lap(f)), sign)], walls, {nu: 1e-5}))
    assert error(solution, f - z, slice(-1)) < 1e-4


@pytest.mark.filterwarnings("error:.*(flow leaves|carried in)")
@pytest.mark.slow
def test_without_diffusion_a_value_holds_only_where_the_flow_enters():
    """A rotation about the middle of the box enters and leaves through every wall."""
    box = fc.Domain(x=fc.Walled(2, 20, origin=-1), z=fc.Walled(2, 20, origin=-1))
    f = box.scalar("f")
    flow = z * ex - x * ez
    exact = sp.sin(x * sp.cos(t) - z * sp.sin(t))
    sim = fc.Simulation(
        fc.Problem(box, [Eq(dt(f), -advect(flow, f))], {wall: [Eq(f, exact)] for wall in walls_of(box)})
    )
    sim.set(f, exact)
    sim.run(until=4)
    assert error(sim, f - exact) < 1e-4


@pytest.mark.parametrize("shape", slow_but(["channel", "cavity"], "channel"))
def test_the_back_ends_agree_on_flow_through_every_wall(shape):
    results = []
    for backend in "llvm", "numpy":
        sim, fields = open_flows.stirred_through(getattr(open_flows, shape)(), backend=backend)
        sim.run(steps=3)
        results.append([sim.evaluate(field) for field in fields])
    for compiled, plain in zip(*results, strict=True):
        assert abs(compiled - plain).max() < 1e-12 * np.ptp(plain)


@pytest.mark.parametrize("flow", ["lid", "stream function", "varying conductivity", "resolved"])
def test_no_work_is_added_where_no_flow_leaves_an_unresolved_layer(flow):
    box = fc.Domain(x=fc.Periodic(1, 4), z=fc.Walled(1, 24))
    u, p, T, psi, nu = box.vector("u"), box.scalar("p"), box.scalar("T"), box.scalar("psi"), sp.Symbol("nu")
    equations, conditions = {
        "lid": ([*navier_stokes(u, p, nu), Eq(dt(T) + advect(u, T), nu * lap(T))], [fc.NoSlip(u, z * ex)]),
        "stream function": ([Eq(lap(psi), T), Eq(dt(T) + advect(curl(psi * ey), T), nu * lap(T))], [Eq(psi, z)]),
        "varying conductivity": ([Eq(dt(T), div(nu * (2 + z * sp.sin(2 * sp.pi * x) + T**2) * grad(T)))], []),
        "resolved": ([*navier_stokes(u, p, 0.1), Eq(dt(T) + advect(u, T), lap(T))], [fc.NoSlip(u, ez)]),
    }[flow]
    walls = {wall: [*conditions, Eq(T, z)] for wall in box.walls(z)}
    plan = fc.Simulation(
        fc.Problem(box, equations, walls, {} if flow == "resolved" else {nu: 1e-4}), backend="numpy"
    ).plan
    assert "gap" not in str(plan)
