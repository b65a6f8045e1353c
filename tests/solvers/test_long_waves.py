"""Solves that are nearly singular: wide boxes, weak screening and very long steps, against closed forms.

With Neumann conditions on both walls, `lap(f) - c f = source` fixes the average of f across the gap only weakly. It is
the imbalance of source and wall flux, divided by gamma^2 + c. The error in the integral of the source, which is of
order d + 1 in the grid spacing, is divided by the same small number. More points or a larger `matching` d reduce it.

Largest errors for solutions of order 1 that vary as sin 4z, in a gap of 1 with 55 uniform points and d = 7
(`tests/solvers/test_long_waves.py` and `tests/solvers/test_pressure.py`):

- Poisson, in a box 1,000 wide. Error: 1.5e-6. It grows as: the width squared.
- Helmholtz, with c = 1e-4. Error: 6e-7. It grows as: 1 / c.
- Diffusion with a source, after 1e4 diffusion times in 10 steps. Error: 6e-7. It grows as: the time.
- The pressure of an evolving no-slip flow, in a box 10,000 wide. Error: 6e-3, or 7e-5 by collocation. It grows as: the
  width.
- Stokes flow, in a box 1e6 wide. Error: 3e-7, which is round-off.
"""

import pytest
import sympy as sp
from marks import by_each_method

import fcpde as fc
from fcpde import Eq, curl, div, dn, dt, ex, ey, grad, lap, x, z

WAVE = sp.sin(4 * z)


def error(sim, expression):
    return abs(sim.evaluate(expression)).max()


def on_both(box, *conditions):
    return {wall: list(conditions) for wall in box.walls(z)}


@pytest.mark.parametrize(("width", "tolerance"), [(10, 1e-9), (1000, 1e-5)])
def test_poisson_with_neumann_walls_in_a_wide_box(width, tolerance):
    box = fc.Domain(x=fc.Periodic(width, 8), z=fc.Walled(1, 55))
    f, exact = box.scalar("f"), sp.cos(2 * sp.pi * x / width) * WAVE
    solution = fc.solve(fc.Problem(box, [Eq(lap(f), lap(exact))], on_both(box, Eq(dn(f), dn(exact)))))
    assert error(solution, f - exact) < tolerance


@pytest.mark.parametrize(("screening", "robin"), [(1e-4, 0), (-1e-4, 0), (0, 1e-4)])
def test_weak_screening_or_a_weak_robin_term(screening, robin):
    box = fc.Domain(z=fc.Walled(1, 55))
    f = box.scalar("f")
    equation = Eq(lap(f) - screening * f, lap(WAVE) - screening * WAVE)
    solution = fc.solve(fc.Problem(box, [equation], on_both(box, Eq(dn(f) + robin * f, dn(WAVE) + robin * WAVE))))
    assert error(solution, f - WAVE) < 2e-6


def test_the_faintest_screening_still_sets_the_mean():
    box, k = fc.Domain(z=fc.Walled(1, 39)), sp.Symbol("k")
    f = box.scalar("f")
    solution = fc.solve(fc.Problem(box, [Eq(k * f - lap(f), 1)], on_both(box, Eq(dn(f), 0)), {k: 1}))
    for value in 1e-6, 1e-12, 1e-24:
        solution.set(k, value)
        assert error(solution, k * f - 1) < 1e-14


def test_a_very_long_step_keeps_the_heat_content():
    box = fc.Domain(z=fc.Walled(1, 55))
    f = box.scalar("f")
    problem = fc.Problem(box, [Eq(dt(f), lap(f) - lap(WAVE))], on_both(box, Eq(dn(f), dn(WAVE))))
    sim = fc.Simulation(problem, dt=1e3)
    sim.set(f, WAVE)
    sim.run(steps=10)
    assert error(sim, f - WAVE) < 2e-6


@pytest.mark.parametrize("drag", [0, 1e-7])
@pytest.mark.parametrize("slips", [False, True])
@pytest.mark.parametrize("width", [0.5, 1e6])
@by_each_method(2e-10, 1e-6)
def test_stokes_in_a_narrow_or_wide_box(width, slips, drag, discretisation, bound):
    box = fc.Domain(x=fc.Periodic(width, 4), z=fc.Walled(1, 55))
    u, p, k = box.vector("u"), box.scalar("p"), 2 * sp.pi / width
    flow, pressure = curl(sp.sin(k * x) * z * (1 - z) * sp.exp(z) * ey), sp.cos(k * x) * (WAVE + 1 / k)

    def left(u, p):
        return lap(u) - drag * u - grad(p)

    along = Eq(dn(u[0]), dn(flow[0])) if slips else Eq(u[0], flow[0])
    equations = [Eq(left(u, p), left(flow, pressure)), Eq(div(u), 0)]
    bottom, top = box.walls(z)
    walls = {bottom: [fc.NoSlip(u, flow)], top: [along, Eq(u[1], 0), Eq(u[2], 0)]}
    solution = fc.Simulation(fc.Problem(box, equations, walls), discretisation=discretisation)
    assert error(solution, u - flow) < (bound if width > 1 else 2e-10)
    assert error(solution, p - pressure) < 1e-8 * error(solution, pressure)


def test_a_very_long_step_solves_the_stokes_problem():
    box = fc.Domain(x=fc.Periodic(1, 4), z=fc.Walled(1, 55))
    u, p = box.vector("u"), box.scalar("p")
    flow = curl(sp.sin(2 * sp.pi * x) * z**2 * (1 - z) ** 2 * ey) + z * (1 - z) * ex
    problem = fc.Problem(box, [Eq(dt(u), lap(u - flow) - grad(p)), Eq(div(u), 0)], on_both(box, fc.NoSlip(u)))
    sim = fc.Simulation(problem, dt=1e6)
    sim.run(steps=2)
    assert error(sim, u - flow) < 2e-9


def test_a_resonance_between_the_walls_is_refused():
    box = fc.Domain(z=fc.Walled(1e-6, 39))
    f = box.scalar("f")
    with pytest.raises(fc.ProblemError, match="do not determine f"):
        fc.solve(fc.Problem(box, [Eq(lap(f) + (1e6 * sp.pi) ** 2 * f, 1)], on_both(box, Eq(f, 0))))
