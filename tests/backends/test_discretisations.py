"""The code for boxes with corners can run a channel too, and must then agree with the code for lines."""

import pytest
import sympy as sp

import fcpde as fc
from fcpde import Eq, Mean, advect, cross, curl, div, dn, dt, ex, ez, grad, lap, t, x, y, z
from fcpde.discretisations import choose
from fcpde.discretisations.tensor.discretisation import TensorDiscretisation


def heated_channel(backend, scheme):
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 8), y=fc.Periodic(sp.pi, 6), z=fc.Walled(1, 20, stretch=0.8))
    u, p, T, psi, G = box.vector("u"), box.scalar("p"), box.scalar("T"), box.scalar("psi"), box.uniform("G")
    equations = [
        Eq(dt(u), cross(u, curl(u)) - grad(p) + lap(u) / 20 + T * ez + G * ex),
        Eq(div(u), 0),
        Eq(Mean(u[0]), t),
        Eq(dt(T) + advect(u, T), lap(T) / 30 + psi),
        Eq(lap(psi), T**2),
    ]
    bottom, top = box.walls(z)
    walls = {
        bottom: [fc.NoSlip(u), Eq(T, sp.sin(x) * t), Eq(psi, 0)],
        top: [fc.FreeSlip(u), Eq(dn(T) + T, 0), Eq(dn(psi), 0)],
    }
    sim = fc.Simulation(fc.Problem(box, equations, walls), scheme, dt=1e-3, backend=backend)
    bump = (z * (1 - z)) ** 3
    sim.set(u, curl(20 * bump * sp.Matrix([sp.sin(2 * y), sp.cos(x + 2 * y), sp.sin(x)])))
    sim.set(T, 50 * bump * sp.cos(x - 2 * y))
    sim.run(steps=10)
    return type(sim._parts.stepper.discretisation), [sim.evaluate(field) for field in (u, T, psi)]


@pytest.mark.parametrize(("backend", "scheme"), [("llvm", "imex35"), ("numpy", "rk3")])
def test_a_channel_is_the_same_by_either_discretisation(backend, scheme, monkeypatch):
    usual, by_lines = heated_channel(backend, scheme)
    monkeypatch.setattr(choose, "discretisation_for", lambda plan: TensorDiscretisation)
    forced, by_tensors = heated_channel(backend, scheme)
    assert forced is TensorDiscretisation is not usual
    for one, other in zip(by_lines, by_tensors, strict=True):
        assert abs(one - other).max() < 2e-13 * abs(one).max()
