"""A pressure's level, and a force that the pressure only balances, change nothing else."""

import functools

import pytest
import sympy as sp
from boxes_with_corners import walls_of
from marks import slow_but
from open_flows import open_end

import fcpde as fc
from fcpde import Eq, advect, div, dt, ex, ez, grad, lap, t, x, z

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
P = sp.Symbol("P")
ATMOSPHERE = 101325
# Of air, in SI units.
DENSITY, VISCOSITY, WEIGHT = 1.2, 1.8e-5, 1.2 * 9.81
# The force, and the pressure that balances it.
OFFSETS = {
    "number": (0 * ez, ATMOSPHERE),
    "parameter": (0 * ez, P),
    "function of time": (0 * ez, P * (1 + sp.sin(50 * t) / 10)),
    "weight": (-WEIGHT * ez, P - WEIGHT * z),
    "shaken and stratified": (-P * sp.cos(50 * t) * (1 - z) * ez, -P * sp.cos(50 * t) * (z - z**2 / 2)),
}
SPEED, GAP, LENGTH = 1e-3, 0.01, 0.1
PARABOLA = 4 * SPEED * z * (GAP - z) / GAP**2 * ex
DROP = 8 * VISCOSITY * SPEED * LENGTH / GAP**2


def slow_air(shape, force, pressure, steady=False):
    """Air at 1 mm/s in a gap of 1 cm, where the pressure differences are about 1e-4 Pa."""
    along = fc.Periodic(LENGTH, 8) if shape == "channel" else fc.Walled(LENGTH, 16)
    box = fc.Domain(x=along, z=fc.Walled(GAP, 16))
    u, p = box.vector("u"), box.scalar("p")
    top = box.walls(z)[1]
    wave = sp.sin(2 * sp.pi * x / LENGTH)
    walls = {wall: [fc.NoSlip(u)] for wall in walls_of(box)}
    if shape == "channel":
        walls[top] = open_end(u, p, top, pressure + DROP * wave)
    elif shape == "cavity":
        force += DROP / LENGTH * wave * ez
    else:
        inlet, outlet = box.walls(x)
        walls[inlet] = [fc.NoSlip(u, PARABOLA)] if shape == "outlet" else open_end(u, p, inlet, pressure + DROP)
        walls[outlet] = open_end(u, p, outlet, pressure)
    inertia = advect(u, u) if steady else dt(u) + advect(u, u)
    equations = [Eq(DENSITY * inertia, -grad(p) + VISCOSITY * lap(u) + force), Eq(div(u), 0)]
    has_parameter = force.has(P) or (shape != "cavity" and sp.sympify(pressure).has(P))
    return fc.Problem(box, equations, walls, {P: ATMOSPHERE} if has_parameter else {}), u, p


@functools.cache
def after_some_steps(shape, force, pressure):
    problem, u, p = slow_air(shape, force, pressure)
    sim = fc.Simulation(problem, backend="numpy")
    if shape == "outlet":
        sim.set(u, PARABOLA)
    sim.run(steps=5)
    if shape == "cavity":
        # Only differences of the pressure are determined.
        return sim.time, sim.evaluate(u), sim.evaluate(grad(p) - force)
    return sim.time, sim.evaluate(u), sim.evaluate(grad(p) - force), sim.evaluate(p - pressure)


CASES = {f"{shape}, {offset}": (shape, offset) for shape in ("channel", "outlet", "two ends") for offset in OFFSETS}
CASES |= {f"cavity, {offset}": ("cavity", offset) for offset in ("weight", "shaken and stratified")}


@pytest.mark.parametrize("case", slow_but(CASES, "channel, number", "two ends, function of time", "outlet, weight"))
def test_a_run_does_not_depend_on_the_offset(case):
    shape, offset = CASES[case]
    time, *expected = after_some_steps(shape, 0 * ez, 0)
    other_time, *found = after_some_steps(shape, *OFFSETS[offset])
    # A double holds 101,325 Pa to 1e-11 Pa, which is 1e-7 of the drop.
    assert other_time == pytest.approx(time, rel=1e-6)
    for values, wanted in zip(found, expected, strict=True):
        assert abs(values - wanted).max() < 1e-6 * abs(wanted).max()


def test_the_pressure_in_a_closed_box_is_hydrostatic_with_the_mean_0():
    box = fc.Domain(x=fc.Walled(2, 14), z=fc.Walled(1, 14, origin=1000))
    u, p = box.vector("u"), box.scalar("p")
    equations = [Eq(2 * dt(u), -grad(p) + lap(u) - 1e9 * ez + 1e9 * x * ex), Eq(div(u), 0)]
    sim = fc.Simulation(fc.Problem(box, equations, {wall: [fc.NoSlip(u)] for wall in walls_of(box)}), dt=1)
    sim.run(steps=2)
    assert not sim.evaluate(u).any()
    assert abs(sim.evaluate(p / 1e9 + z - 1000.5 - x**2 / 2 + 2 / 3)).max() < 1e-12


@pytest.mark.parametrize("has_dt", slow_but([True, False], True))
def test_newtons_method_finds_poiseuille_flow_between_two_atmospheric_ends(has_dt):
    force, pressure = OFFSETS["weight"]
    problem, u, p = slow_air("two ends", force, pressure, steady=not has_dt)
    solution = fc.solve(problem)
    assert abs(solution.evaluate(u - PARABOLA)).max() < 1e-9 * SPEED
    assert abs(solution.evaluate(p - pressure - DROP * (1 - x / LENGTH))).max() < 1e-6 * DROP


def test_the_level_follows_its_parameter():
    problem, _, p = slow_air("channel", 0 * ez, P)
    sim = fc.Simulation(problem, backend="numpy")
    sim.set(P, 2e5)
    assert sim.mean(p) == pytest.approx(2e5, rel=1e-12)
