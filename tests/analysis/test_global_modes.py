"""The leading modes about states that vary along several axes, and in boxes with corners.

docs/validation.md has their errors. A mode's profile on 4 ranks is within 6e-8 of that on one.
"""

import numpy as np
import pytest
import sympy as sp
from boxes_with_corners import walls_of
from steady_cases import Ra, convection, dynamo, r, rolls

import fcpde as fc
from fcpde import Eq, curl, div, dot, dt, grad, lap, x, y, z

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_stokes_modes_of_a_square_and_their_decay_in_a_run():
    box = fc.Domain(x=fc.Walled(1, 24), y=fc.Walled(1, 24))
    u, p = box.vector("u"), box.scalar("p")
    problem = fc.Problem(box, [Eq(dt(u), lap(u) - grad(p)), Eq(div(u), 0)], {w: [fc.NoSlip(u)] for w in walls_of(box)})
    modes = fc.eigenmodes(problem, count=4)
    assert all(mode.residual < 1e-8 for mode in modes) and modes.rates[0] == pytest.approx(-2 * np.pi**2, rel=1e-9)
    (mode,) = (each for each in modes if abs(each.profile(u[0])).max() > 0.5)
    assert mode.rate == pytest.approx(-52.3446911684, rel=3e-8) and abs(mode.profile(div(u))).max() < 1e-9
    mode.add_to(sim := fc.Simulation(problem, dt=1e-4), 2.0)
    assert abs(sim.evaluate(u)).max() == pytest.approx(2, rel=1e-4)
    before = sim.mean(dot(u, u))
    sim.run(steps=20)
    assert np.log(sim.mean(dot(u, u)) / before) / 4e-3 == pytest.approx(mode.rate.real, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("is_solved", [False, True])
def test_the_onset_in_a_square_with_insulated_sides(is_solved):
    _u, T, problem = convection(fc.Domain(x=fc.Walled(1, 24), z=fc.Walled(1, 24)), 2400)
    onset = fc.onset(problem, Ra, about=fc.solve(problem) if is_solved else {T: 1 - z})
    assert onset.value == pytest.approx(2585.0187, rel=3e-8) and abs(onset.mode.rate) < 1e-6


@pytest.mark.slow
def test_waves_along_a_duct_and_their_neutral_curve():
    box = fc.Domain(x=fc.Periodic(5, 8), y=fc.Walled(1, 16), z=fc.Walled(1, 16))
    f = box.scalar("f")
    problem = fc.Problem(
        box,
        [Eq(dt(f) + 3 * f.diff(x), lap(f) - r * f.diff(x, 2) - f.diff(x, 4))],
        {w: [Eq(f, 0)] for w in walls_of(box)},
        {r: 8},
    )
    for k in 2, -2:
        (mode,) = fc.eigenmodes(problem, wavenumbers={x: k}, count=1)
        assert mode.rate == pytest.approx(12 - 2 * np.pi**2 - 3j * k, rel=1e-8)
    assert abs(mode.profile(f.diff(x)) + 2j * mode.profile(f)).max() < 1e-8 and mode.profile(f).shape == (16, 16)
    onset = fc.onset(problem, r, {x: (1.5, 3)})
    assert (onset.value, onset.wavenumbers[x]) == pytest.approx((1 + 8**0.5 * np.pi, (2 * np.pi**2) ** 0.25), rel=1e-4)
    k, critical = onset.neutral_curve(2)
    assert critical == pytest.approx(1 + k**2 + 2 * np.pi**2 / k**2, rel=1e-8)


def test_the_roberts_dynamo():
    box = fc.Domain(fc.Periodic(2 * sp.pi, 24), fc.Periodic(2 * sp.pi, 24), fc.Periodic(1, 4))
    _, problem = dynamo(box, sp.Matrix([sp.cos(y), sp.sin(x), sp.sin(y) + sp.cos(x)]), 1 / 8)
    assert fc.eigenmodes(problem, wavenumbers={z: 0.538462}, count=1).rates[0] == pytest.approx(0.1715331, abs=1e-7)
    with pytest.raises(fc.ProblemError, match="varies along x, so leave out"):
        fc.eigenmodes(problem, wavenumbers={x: 1})


@pytest.mark.slow
def test_the_abc_dynamo():
    flow = sp.Matrix([sp.sin(z) + sp.cos(y), sp.sin(x) + sp.cos(z), sp.sin(y) + sp.cos(x)])
    _, problem = dynamo(fc.Domain(*[fc.Periodic(2 * sp.pi, 20)] * 3), flow, 1 / 12)
    assert sorted(fc.eigenmodes(problem, count=2).rates, key=np.imag) == pytest.approx(
        [0.00807 - 0.61773j, 0.00807 + 0.61773j], abs=2e-6
    )


def test_gauge_modes_are_left_out():
    box = fc.Domain(fc.Periodic(2 * sp.pi, 12), fc.Periodic(2 * sp.pi, 12))
    a, problem = dynamo(box, sp.Matrix([sp.cos(y), sp.sin(x), 0]), 1)
    modes = fc.eigenmodes(problem, count=2)
    assert len(modes) == 2 and (modes.rates.real < -0.9).all() and abs(modes[0].profile(curl(a))).max() > 0.5


@pytest.mark.slow
def test_modes_of_rolls_agree_with_a_run():
    u, _T, problem, guess = rolls(3000, nx=12, nz=20, y=fc.Periodic(2 * sp.pi / 2.5, 4))
    solution = fc.solve(problem, guess)
    assert abs(fc.eigenmodes(problem, solution, count=1).rates[0]) < 1e-3
    assert np.array_equal(solution.simulation().evaluate(u), solution.evaluate(u))
    (mode,) = fc.eigenmodes(problem, solution, {y: 2.5}, count=1)
    mode.add_to(sim := solution.simulation(dt=2e-3), 1e-5)
    before = sim.mean(u[1] ** 2)
    sim.run(until=0.1)
    assert np.log(sim.mean(u[1] ** 2) / before) / 0.2 == pytest.approx(mode.rate.real, rel=1e-3)


def test_a_base_state_that_is_not_steady_gets_a_warning():
    _u, T, problem = convection(fc.Domain(x=fc.Walled(1, 16), z=fc.Walled(1, 16)), 100)
    with pytest.warns(UserWarning, match="not steady"):
        fc.eigenmodes(problem, {T: 1 - z + z * (1 - z)}, count=1)
