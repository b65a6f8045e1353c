"""The pressure of an evolved flow, against closed forms."""

import pytest
import sympy as sp
from marks import by_each_method

import fcpde as fc
from fcpde import Eq, curl, div, dt, ey, ez, grad, lap, t, x, z

rate = sp.Symbol("rate")


def plug_flow(bottom, top=None, **options):
    """Fluid that is pushed through both walls at a speed w has the pressure (1/2 - z) dt w."""
    box = fc.Domain(z=fc.Walled(1, 39))
    u, p = box.vector("u"), box.scalar("p")
    speeds = bottom, bottom if top is None else top
    walls = {wall: [fc.NoSlip(u, speed * ez)] for wall, speed in zip(box.walls(z), speeds, strict=True)}
    equations = [Eq(dt(u), lap(u) - grad(p)), Eq(div(u), 0)]
    return fc.Simulation(fc.Problem(box, equations, walls, {rate: 1}), **options), p


@pytest.mark.parametrize(
    ("speed", "slope"),
    [
        (1 - sp.exp(-rate * t), 1),
        (sp.tanh(rate * t) / (2 + sp.cos(rate * t)), 1 / 3),
        (sp.Piecewise((0, t <= 0), (rate * t, True)), 1),
        (sp.Min(1, sp.Max(0, 2 * rate * t)) + abs(rate * t), 3),
        (sp.besselj(1, rate * t), 1 / 2),
    ],
    ids=["exp", "tanh", "Piecewise", "Max", "besselj"],
)
@by_each_method(1e-14, 5e-11)
def test_pressure_before_the_first_step_at_any_time_scale(speed, slope, discretisation, bound):
    sim, p = plug_flow(speed, discretisation=discretisation)
    for value in 1e-9, 1, 1e9:
        sim.set(rate, value)
        assert abs(sim.evaluate(p / rate - slope * (0.5 - z))).max() < bound


@pytest.mark.parametrize("step", [1e-11, 3])
@by_each_method(1e-14, 2e-11)
def test_pressure_after_a_step_of_any_length(step, discretisation, bound):
    sim, p = plug_flow(sp.sin(rate * t + 1) - sp.sin(1), dt=step, discretisation=discretisation)
    sim.run(steps=1)
    assert abs(sim.evaluate(p - sp.cos(t + 1) * (0.5 - z))).max() < bound


def test_an_infinite_pressure_is_refused():
    sim, p = plug_flow(rate * sp.sqrt(t))
    with pytest.raises(fc.ProblemError, match="no finite rate of change at t = 0"):
        sim.evaluate(p)


def test_a_net_flow_is_told_from_round_off_in_any_units():
    same, _ = plug_flow(rate * sp.sin(t) ** 2, rate * (1 - sp.cos(t) ** 2), dt=1e-6)
    same.set(rate, 1e18)
    assert same.run(steps=2)
    for bottom, top in (1e-18 * rate * t, 2e-18 * rate * t), (1e6 + rate * t, 1e6 + 2 * rate * t):
        with pytest.raises(fc.ProblemError, match="net flow"):
            plug_flow(bottom, top, dt=1e-4)[0].run(steps=1)


@pytest.mark.parametrize(
    ("walls", "stream"), [(fc.NoSlip, sp.sin(sp.pi * z) ** 2 * sp.exp(z)), (fc.FreeSlip, sp.sin(2 * sp.pi * z) / 2)]
)
@by_each_method(2e-4, 1e-2)
def test_pressure_in_a_wide_box(walls, stream, discretisation, bound):
    box = fc.Domain(x=fc.Periodic(10_000, 4), z=fc.Walled(1, 55))
    u, p, k = box.vector("u"), box.scalar("p"), 2 * sp.pi / 10_000
    flow, pressure = curl(sp.sin(k * x) * stream * ey), sp.cos(k * x) * sp.sin(4 * z)
    equations = [Eq(dt(u), lap(u - flow) - grad(p - pressure)), Eq(div(u), 0)]
    problem = fc.Problem(box, equations, {wall: [walls(u)] for wall in box.walls(z)})
    sim = fc.Simulation(problem, dt=0.01, discretisation=discretisation)
    sim.set(u, flow)
    for steps in 0, 50:
        sim.run(steps=steps)
        assert abs(sim.evaluate(p - pressure)).max() < bound
