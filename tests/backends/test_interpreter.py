"""The compiled kernels of collocation and the filter against a plain interpreter of the same Plan."""

import numpy as np
import pytest
import reference_cases
import sympy as sp
from interpreter import Interpreter

import fcpde as fc
from fcpde import Eq, advect, cross, curl, div, dt, ex, grad, lap, t, x, y, z
from fcpde.core.axis_order import AxisOrder
from fcpde.schemes import SCHEMES


def difference(problem, start, scheme, step=1e-3):
    sim = fc.Simulation(problem, scheme=scheme, dt=step, discretisation="collocation", dealias="filter")
    for field, value in start.items():
        sim.set(field, value)
    # A run begins by mending the wall points of its start, which is no part of a step.
    sim.run(steps=0)
    compilation, order = sim._parts.header.compilation, AxisOrder(sim.plan.axes)

    def values():
        fields = [compilation.space.fields[index] for index in compilation.sources]
        return {field.name: order.to_plan(sim.evaluate(field)) for field in fields}

    before = values()
    plain = Interpreter(sim.plan, {s.name: v for s, v in problem.parameters.items()}, scheme, before)
    sim.run(steps=2)
    plain.step(step)
    plain.step(step)
    after = np.array(list(values().values()))
    assert abs(after - list(before.values())).max() > 1e-5
    return abs(after - [plain.restore(spectrum) for spectrum in plain.state]).max() / abs(after).max()


@pytest.mark.filterwarnings("ignore:.*projected")
@pytest.mark.parametrize(
    ("name", "scheme", "shape"),
    [
        *(("magnetoconvection", scheme, (8, 6, 31)) for scheme in SCHEMES),
        ("vacuum", "imex3", (7, 9, 30)),
        ("conducting", "rk2", (29, 5, 29)),
        ("hall", "imex2", (5, 31, 28)),
    ],
)
@pytest.mark.slow
def test_mhd_between_walls(name, scheme, shape):
    case = reference_cases.declare(name, shape, matching=5)
    assert difference(case.problem, case.start, scheme) < 1e-12


@pytest.mark.parametrize("scheme", ["rk3", "imex3"])
def test_periodic_box_with_derivatives_of_products(scheme):
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 6), y=fc.Periodic(2 * sp.pi, 9), z=fc.Periodic(2 * sp.pi, 10))
    u, b, p = box.vector("u"), box.vector("b"), box.scalar("p")
    equations = [
        Eq(dt(u), -advect(u, u) + cross(curl(b), b) - grad(p) + lap(u) / 10 + sp.sin(y + z + t) * ex),
        Eq(div(u), 0),
        Eq(dt(b), curl(cross(u, b)) - lap(lap(b)) / 50),
    ]
    assert difference(fc.Problem(box, equations), {u: fc.Noise(1.0), b: fc.Noise(1.0)}, scheme) < 1e-14


@pytest.mark.filterwarnings("ignore:.*projected")
def test_elliptic_solves_and_coupled_walls():
    box = fc.Domain(x=fc.Walled(2, 26, matching=5, origin=-1), y=fc.Periodic(2 * sp.pi, 8))
    f, g, psi = map(box.scalar, ["f", "g", "psi"])
    equations = [
        Eq(dt(f), lap(f) + sp.tanh(psi) * g.diff(x)),
        Eq(dt(g), lap(g) / 2 + psi.diff(y) + x * sp.cos(y)),
        Eq(lap(psi) - 2 * psi, f * g + f.diff(x)),
    ]
    conditions = [Eq(fc.dn(f) + f, g.diff(y)), Eq(g, sp.sin(y)), Eq(fc.dn(psi) + fc.gamma * psi, f)]
    problem = fc.Problem(box, equations, dict.fromkeys(box.walls(x), conditions))
    assert difference(problem, {g: sp.sin(y) * x**2}, "imex2") < 1e-12
