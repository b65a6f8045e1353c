"""Linear terms that are implicit besides diffusion: when they are chosen, and what they allow.

Measured:

- A KdV soliton on 384 points, over 8 of its widths. Step: 2.5e-3, fixed. Explicit limit: 7.2e-5. Error: 3.1e-4.
- Hartmann flow at Ha = 2000 as two fields, from rest to steady. Step: 1.9e-3 on average. Explicit limit: 9.5e-7. Error:
  2.3e-12 relative, in the flow rate.
- Couette flow with a viscosity from 1 to 100. Step: 157 steps to steady. Error: 6.7e-7.
- Ekman layers, at 13 periods of rotation a step. Step: 0.1, fixed. Error: 6.2e-7.
"""

import contextlib

import numpy as np
import pytest
import sympy as sp
from marks import slow_but

import fcpde as fc
from fcpde import Eq, cross, div, dn, dt, ex, ez, grad, lap, t, x, z
from fcpde.problems import hartmann

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def error(sim, difference):
    return abs(sim.evaluate(difference)).max()


def explicit_limit(problem, terms, start):
    """The step that stability allows with these terms explicit."""
    sim = fc.Simulation(problem, "imex3", explicit=terms, tolerance=0.1)
    for field, value in start.items():
        sim.set(field, value)
    sim.run(steps=1)
    assert not sim.plan.couplings
    return sim._loop._control.stability.step


def soliton(length=1.0, time=1.0, offset=0.0):
    box = fc.Domain(x=fc.Periodic(40 * length, 384, origin=-20 * length))
    f = box.scalar("f")
    equation = Eq(time * dt(f) + 6 * length * (f - offset) * f.diff(x) + length**3 * f.diff(x, 3), 0)
    return fc.Problem(box, [equation]), f, offset + 2 / sp.cosh(x / length - 4 * t / time + 4) ** 2


def test_a_soliton_far_beyond_the_explicit_limit():
    problem, f, exact = soliton()
    assert explicit_limit(problem, [f.diff(x, 3)], {f: exact}) < 2.5e-3 / 30
    sim = fc.Simulation(problem, dt=2.5e-3)
    assert "implicit too, since dt is beyond their explicit limit:\n     for f: -dxxx(f)" in str(sim.plan)
    sim.set(f, exact)
    sim.run(until=2)
    assert error(sim, f - exact) < 1e-3


def test_the_choice_and_the_result_do_not_depend_on_units_or_offsets():
    results = []
    for length, time, offset in (1, 1, 0), (1e-5, 1e6, 300), (1e4, 1e-3, -50):
        problem, f, exact = soliton(length, time, offset)
        sim = fc.Simulation(problem)
        sim.set(f, exact)
        sim.run(until=0.2 * time)
        assert [len(each.terms) for each in sim.plan.couplings] == [1]
        results.append(error(sim, f - exact))
    assert results == pytest.approx([results[0]] * 3, rel=0.05)
    assert results[0] < 3e-4


def test_hartmann_flow_at_ha_2000_as_two_fields():
    Ha, box = 2000, fc.Domain(z=fc.Walled(1, 64, stretch=3.6))
    u, b = box.scalar("u"), box.scalar("b")
    equations = [Eq(dt(u), lap(u) + Ha * b.diff(z) + 1), Eq(dt(b), lap(b) + Ha * u.diff(z))]
    problem = fc.Problem(box, equations, {wall: [Eq(u, 0), Eq(b, 0)] for wall in box.walls(z)})
    sim = fc.Simulation(problem)
    sim.run(until=1)
    assert 1 / sim.steps > 1000 * explicit_limit(problem, [u.diff(z), b.diff(z)], {})
    assert abs(sim.mean(u) * 2 * Ha / (1 - 2 / Ha) - 1) < 2e-11


def test_a_viscosity_with_a_strong_contrast_does_not_limit_the_step():
    box, rate = fc.Domain(x=fc.Periodic(2 * sp.pi, 4), z=fc.Walled(1, 40, stretch=1.5)), np.log(100)
    u, p, (bottom, top) = box.vector("u"), box.scalar("p"), box.walls(z)
    friction = u.applyfunc(lambda part: div(sp.exp(rate * z) * grad(part)))
    equations = [Eq(dt(u), friction - grad(p)), Eq(div(u), 0)]
    sim = fc.Simulation(fc.Problem(box, equations, {bottom: [fc.NoSlip(u)], top: [fc.NoSlip(u, ex)]}))
    sim.set(u, z * ex)
    sim.run(until=2)
    assert sim.steps < 300
    assert error(sim, u[0] - (1 - sp.exp(-rate * z)) / 0.99) < 3e-6


@pytest.mark.parametrize("preset", ["C4", "V43"])
def test_ordinary_mhd_keeps_its_cheap_solve(preset):
    plan = fc.Simulation(hartmann.declare_preset(preset, (16, 8, 231)), backend="numpy").plan
    assert plan.couplings == ()


def test_a_marked_coriolis_force_allows_steps_longer_than_its_period():
    box = fc.Domain(z=fc.Walled(1, 48, stretch=2))
    u = box.vector("u")
    problem = fc.Problem(box, [Eq(dt(u) + 800 * cross(ez, u - ex), lap(u))], {w: [fc.NoSlip(u)] for w in box.walls(z)})
    sim = fc.Simulation(problem, dt=0.1, implicit=[u])
    with pytest.warns(UserWarning, match="far too long.* Unless only a steady state is wanted"):
        sim.run(until=3)
    # Ekman's spirals, one on each wall.
    spiral = 1 - np.cosh((20 + 20j) * (box.grid(z) - 0.5)) / np.cosh(10 + 10j)
    assert abs(sim.evaluate(u[0] + sp.I * u[1]) - spiral).max() < 3e-6


def test_a_growing_mode_is_not_damped_by_long_implicit_steps():
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 64))
    f = box.scalar("f")
    sim = fc.Simulation(
        fc.Problem(box, [Eq(dt(f), 2 * f + lap(f) + f.diff(x, 3) / 100 - 2 * fc.Mean(f) + 1)]), implicit=[f]
    )
    sim.set(f, 1e-9 * sp.sin(x))
    sim.run(until=10)
    assert np.sqrt(2 * sim.mean((f - fc.Mean(f)) ** 2)) == pytest.approx(1e-9 * np.exp(10), rel=0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda f: {"implicit": [f**2]}, "not linear"),
        (lambda f: {"implicit": [f.diff(x, 5)]}, "no equation has a linear term in it"),
        (lambda f: {"implicit": [f.diff(x)], "explicit": [f.diff(x)]}, "both implicit and explicit"),
        (lambda f: {"implicit": [f.diff(x)], "scheme": "rk3"}, "takes no term implicitly"),
        (lambda f: {"implicit": [f.diff(x)], "discretisation": "collocation"}, "needs the Galerkin method"),
        (lambda f: {"implicit": ["f"]}, "Write a number or a sympy expression"),
    ],
)
def test_bad_marks_are_refused(options, message):
    box = fc.Domain(x=fc.Periodic(1, 8), z=fc.Walled(1, 20))
    f = box.scalar("f")
    problem = fc.Problem(box, [Eq(dt(f), lap(f) + f.diff(x))], {wall: [Eq(dn(f), 0)] for wall in box.walls(z)})
    with pytest.raises(fc.ProblemError, match=message):
        fc.Simulation(problem, **options(f))


def test_dense_tables_count_in_the_memory_estimate():
    box = fc.Domain(x=fc.Periodic(1, 256), y=fc.Periodic(1, 256), z=fc.Walled(1, 400))
    f = box.scalar("f")
    problem = fc.Problem(box, [Eq(dt(f), lap(f) + z * f.diff(x))], {wall: [Eq(f, 0)] for wall in box.walls(z)})
    with pytest.raises(fc.ProblemError, match=r"about (8\d|9\d)[.\d]* GB"):
        fc.Simulation(problem, implicit=[f.diff(x)])


def test_the_schemes_of_third_order_take_the_same_terms_implicitly():
    problem = hartmann.declare(fc.Domain(z=fc.Walled(1, 64, stretch=3.6)), "conducting", 1000, diffusivity=1)
    four, five = (fc.Simulation(problem, scheme, dt=0.01, backend="numpy").plan for scheme in ("imex3", "imex35"))
    assert len(five.couplings) == len(four.couplings) > 0


@pytest.mark.parametrize("walls", slow_but(["conducting", "vacuum"], "conducting"))
def test_a_hartmann_layer_at_ha_1000_from_rest(walls):
    Ha, box = 1000, fc.Domain(z=fc.Walled(1, 64, stretch=3.6))
    # Between conductors, Alfven waves ring for a long time. A long step damps them.
    sim = fc.Simulation(hartmann.declare(box, walls, Ha, diffusivity=1), dt=0.01 if walls == "conducting" else None)
    with pytest.warns(UserWarning, match="only a steady state") if walls == "conducting" else contextlib.nullcontext():
        sim.run(until=1)
    core = 10 / 4 / Ha / (Ha if walls == "conducting" else np.tanh(Ha))
    u, exact = box.vector("u")[0], core * (1 - np.exp(Ha * (abs(2 * box.grid(z) - 1) - 1)))
    assert abs(sim.evaluate(u) - exact).max() < 1e-5 * core
    assert abs(sim.mean(u) / (core * (1 - 1 / Ha)) - 1) < 5e-9
