"""The public interface, as a first script uses it."""

import numpy as np
import pytest
import reference_cases
import sympy as sp

import fcpde as fc
from fcpde import Eq, curl, div, dot, dt, ex, ey, ez, grad, lap, t, x, y, z


@pytest.mark.parametrize("name", ["conducting", "vacuum"])
def test_mhd_takes_18_transforms(name):
    sim = fc.Simulation(reference_cases.declare(name, (4, 4, 23)).problem, dt=0.1)
    assert str(sim.plan).startswith("Plan: 18 horizontal transforms a stage (12 in, 6 out)")
    assert "projection by a Poisson solve for phi" in str(sim.plan)


def test_multiplying_out_costs_no_transform():
    problem = reference_cases.declare("vacuum", (4, 4, 23)).problem
    equations = [Eq(equation.lhs, equation.rhs.expand()) for equation in problem.equations]
    sim = fc.Simulation(fc.Problem(problem.domain, equations, problem.boundaries, problem.parameters), dt=0.1)
    assert sim.plan.evolution.sweep.transform_count == 18


@pytest.fixture(params="xyz")
def filled(request):
    axes = {name: fc.Periodic(2 * sp.pi, n) for name, n in zip("xyz", (6, 7, 8), strict=True)}
    box = fc.Domain(**axes | {request.param: fc.Walled(1, 47, origin=2)})
    v = box.vector("v")
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(v), -v)]), dt=0.1)
    value = sp.sin(x) * sp.cos(y) * ex + sp.cos(z + x) * ey + 2 * ez
    sim.set(v, value)
    return box, sim, v, value


def on_grid(box, expression):
    mesh = np.meshgrid(*map(box.grid, (x, y, z)), indexing="ij")
    return np.array([sp.lambdify((x, y, z), part)(*mesh) + 0 * mesh[0] for part in expression])


def test_arrays_are_in_xyz_order(filled):
    box, sim, v, value = filled
    assert abs(sim.evaluate(v) - on_grid(box, value)).max() < 1e-13
    assert abs(sim.evaluate(curl(v)) - on_grid(box, curl(value))).max() < 1e-9
    sim.set(v, 3 * on_grid(box, value))
    assert abs(sim.evaluate(v - 3 * value)).max() < 1e-13
    assert abs(sim.evaluate(dt(v) + v)).max() < 1e-13


def test_means(filled):
    box, sim, v, value = filled
    limits = {s: (2, 3) if len(box.grid(s)) == 47 else (0, 2 * sp.pi) for s in (x, y, z)}

    def exact(expression, *over):
        for s in over:
            expression = sp.integrate(expression, (s, *limits[s])) / (limits[s][1] - limits[s][0])
        return expression

    assert type(sim.mean(v[0] ** 2)) is float
    assert sim.mean(v[0] ** 2) == pytest.approx(float(exact(value[0] ** 2, x, y, z)), abs=1e-12)
    profile = sp.lambdify(y, exact(value[0] ** 2, x, z))(box.grid(y))
    assert sim.mean(v[0] ** 2, over=(x, z)) == pytest.approx(profile, abs=1e-12)
    assert sim.mean(v).shape == (3,)
    assert sim.mean(v, over=x).shape == (3, len(box.grid(y)), len(box.grid(z)))


def test_until_is_hit_exactly_and_runs_add_up():
    box = fc.Domain(x=fc.Periodic(1, 4))
    f = box.scalar("f")
    rate = sp.Symbol("rate")
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(f), rate * t)], parameters={rate: 2}), scheme="rk2", dt=0.1)
    for until in 0.3, 0.3, 0.77:
        sim.run(until=until)
        assert sim.time == until
    sim.run(steps=2)
    assert sim.time == pytest.approx(0.97)
    assert sim.mean(f) == pytest.approx(0.97**2)
    sim.set(rate, 0)
    sim.run(steps=2)
    assert sim.mean(f) == pytest.approx(0.97**2)


@pytest.mark.parametrize("walls", [fc.NoSlip, fc.FreeSlip, fc.Conducting, fc.Vacuum])
@pytest.mark.filterwarnings("error")
def test_noise_is_solenoidal_and_needs_no_projection(walls):
    def noise(n, seed):
        box = fc.Domain(x=fc.Periodic(2 * sp.pi, n), y=fc.Walled(1, 231), z=fc.Periodic(sp.pi, n))
        v = box.vector("v")
        q = box.scalar("q")
        problem = fc.Problem(box, [Eq(dt(v), lap(v) - grad(q)), Eq(div(v), 0)], {w: [walls(v)] for w in box.walls(y)})
        sim = fc.Simulation(problem, dt=0.1)
        sim.set(v, fc.Noise(0.3, seed=seed, of=curl(v)))
        assert sim.mean(dot(curl(v), curl(v))) / 2 == pytest.approx(0.3)
        assert abs(sim.evaluate(div(v))).max() < 1e-6
        return sim.evaluate(v)

    assert abs(noise(6, 1) - noise(12, 1)[:, ::2, :, ::2]).max() < 1e-13
    assert abs(noise(6, 1) - noise(6, 2)).max() > 0.01
