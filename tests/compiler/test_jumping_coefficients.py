"""A coefficient that jumps: before a second derivative, and at the seam of a periodic axis."""

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import brentq

import fcpde as fc
from fcpde import Eq, div, dt, grad, lap, t, x, y, z

box = fc.Domain(x=fc.Periodic(1, 4), z=fc.Walled(1, 41))
T = box.scalar("T")
bottom, top = box.walls(z)
c = sp.Symbol("c")
k = sp.Piecewise((4, z < 0.31), (1, True))


def heated(equation, **parameters):
    return fc.Problem(
        box, [equation], {bottom: [Eq(T, 0)], top: [Eq(T, 1)]}, {c: parameters["c"]} if parameters else {}
    )


@pytest.mark.parametrize(
    "equation",
    [
        Eq(dt(T), (k * T.diff(z)).diff(z)),
        Eq(dt(T), k * lap(T)),
        Eq(dt(T), lap(T) + 1e-6 * sp.Heaviside(z - 0.5) * lap(T)),
        Eq(dt(T), sp.Piecewise((4 * T.diff(z), z < 0.31), (T.diff(z), True)).diff(z)),
        Eq(dt(T), div(k * grad(T)) + k * T.diff(z, 2)),
        Eq(k * dt(T), k * lap(T)),
        Eq(dt(dt(T)), k**2 * lap(T)),
        Eq(k * lap(T), 1),
        Eq(dt(T), (2 + sp.sign(x - 0.3)) * lap(T)),
        Eq(dt(T), (sp.Piecewise((2, T > 0.5), (1, True)) * T.diff(z)).diff(z)),
    ],
    ids=str,
)
def test_a_second_derivative_across_a_jump_of_its_coefficient_is_refused(equation):
    with pytest.raises(fc.ProblemError, match=r"two readings.*div\(k \* grad\(f\)\).*Eq\(dt\(f\) / k, lap\(f\)\)"):
        fc.Simulation(heated(equation))


@pytest.mark.parametrize(
    "rate",
    [
        k * T.diff(x, 2) + T.diff(z, 2),
        k * T.diff(z) + lap(T),
        (1 + abs(z - 0.5)) * lap(T),
        sp.Piecewise((1, z < 0.5), (2 * z, True)) * lap(T),
        (1 + sp.Heaviside(t - 1)) * lap(T),
        (1 + sp.Heaviside(z - 2)) * lap(T),
        lap(T) + abs(T.diff(z, 2)) / 2,
        (1 + z) * (div(k * grad(T)) + T) / (1 + sp.Heaviside(z - 0.7)),
        div((k + sp.Heaviside(z - 0.6) + 1) * grad(T)),
    ],
    ids=str,
)
def test_what_has_one_reading_is_taken(rate):
    assert fc.Simulation(heated(Eq(dt(T), rate)), backend="numpy").plan.components == ("T",)


def test_a_parameter_cannot_be_set_to_open_such_a_jump():
    sim = fc.Simulation(heated(Eq(dt(T), sp.Piecewise((c, z < 0.31), (1, True)) * lap(T)), c=1), backend="numpy")
    with pytest.raises(fc.ProblemError, match="two readings"):
        sim.set(c, 4)


def test_the_reading_with_a_continuous_flux():
    solution = fc.solve(heated(Eq(dt(T), div(k * grad(T)))))
    assert abs(solution.evaluate(k * T.diff(z)) * (0.31 / 4 + 0.69) - 1).max() < 1e-9


def test_the_reading_with_a_continuous_slope():
    problem = heated(Eq(dt(T) / k, lap(T)))
    assert abs(fc.solve(problem).evaluate(T - z)).max() < 1e-9
    # Sines of wavenumber m / 2 and m meet with the same value and the same slope.
    m = brentq(lambda m: np.cos(0.155 * m) * np.sin(0.69 * m) / 2 + np.sin(0.155 * m) * np.cos(0.69 * m), 3, 4)
    assert fc.eigenmodes(problem, about={T: z}).rates[0].real == pytest.approx(-(m**2), rel=1e-6)


def sheared(coefficient, start):
    box = fc.Domain(x=fc.Periodic(12, 32, origin=-5), y=fc.Periodic(2 * sp.pi, 4))
    f = box.scalar("f")
    sim = fc.Simulation(
        fc.Problem(box, [Eq(dt(f), coefficient * f.diff(y) + sp.cos(y) * start)]), dt=1e-3, backend="numpy"
    )
    sim.run(steps=3)


@pytest.mark.parametrize("coefficient", [x, 1e-9 * x, 1e6 + x, sp.sin(x), x**2 * sp.cos(t), sp.Heaviside(x)], ids=str)
def test_a_coefficient_that_jumps_at_a_periodic_seam_is_named(coefficient):
    with pytest.warns(
        UserWarning, match=r"equation for f is not periodic along x: .*x.* jumps where x = 7 meets x = -5"
    ):
        sheared(coefficient, 1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("coefficient", "start"),
    [
        (x**2, sp.exp(-(x**2) / 2)),
        ((x - 1) ** 2, 1),
        (sp.sin(sp.pi * x / 6), 1),
        (sp.exp(-(x**2)), 1),
        (1, 1 + x / 1e4),
    ],
    ids=str,
)
def test_nothing_is_said_where_no_term_of_the_fields_jumps_at_the_seam(coefficient, start):
    sheared(coefficient, start)


def test_a_jump_at_the_seam_is_named_in_a_steady_state_of_a_duct():
    duct = fc.Domain(x=fc.Periodic(1, 16), y=fc.Walled(1, 16), z=fc.Walled(1, 16))
    f = duct.scalar("f")
    walls = {wall: [Eq(f, 1)] for axis in (y, z) for wall in duct.walls(axis)}
    with pytest.warns(UserWarning, match="not periodic along x: x jumps"):
        fc.solve(fc.Problem(duct, [Eq(dt(f), lap(f) - x * f)], walls))
