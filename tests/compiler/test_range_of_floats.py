"""Terms of ordinary size whose factors are too large or too small for a float."""

import mpmath
import numpy as np
import pytest
import sympy as sp

import fcpde as fc
from fcpde import Eq, dn, dt, lap, x, z
from fcpde.plan.switches import jump_switches, kink_switches

box = fc.Domain(x=fc.Periodic(1, 4), z=fc.Walled(1, 64, stretch=3.5))
f = box.scalar("f")
bottom, top = box.walls(z)
Ha, tiny, huge = sp.symbols("Ha tiny huge")
VALUES = {Ha: 2000, tiny: 1e-200, huge: 3e200}
LAYER = sp.exp((z - 1) / 1e-3)


@pytest.fixture(scope="module")
def sim():
    return fc.Simulation(fc.Problem(box, [Eq(dt(f), Ha + tiny * huge)], parameters=VALUES), backend="numpy")


@pytest.mark.parametrize(
    "expression",
    [
        LAYER,
        -3 * z * LAYER,
        sp.exp((z - 1) / 1.39e-3),
        sp.exp((z - 1) / 1e-5),
        sp.exp((1 - z) / 1e-3) * sp.exp(-Ha / 2),
        sp.exp((z - x - 1) / 1e-3) + sp.exp(-z / 1e-3),
        1 / (1 + sp.exp((z - 0.5) / 1e-4)),
        (1 / (1 + sp.exp((z - 0.5) / 1e-4))).diff(z),
        (1 / (1 + sp.exp(Ha * (z - 0.5)))).diff(z, 2),
        sp.log(1 + sp.exp((z - 0.5) / 1e-4)),
        sp.Piecewise((LAYER, z > 0.5), (1, True)),
        sp.cosh(1e3 * z) / sp.cosh(1e3),
        sp.sinh(1000 * (2 * z - 1)) / sp.sinh(1000),
        (sp.cosh(Ha) - sp.cosh(Ha * (2 * z - 1))) / (sp.cosh(Ha) - 1),
        (sp.cosh(1e3) - sp.cosh(1e3 * z)) / sp.sinh(1e3),
        sp.sinh(z / Ha**3) / sp.sinh(1 / Ha**3),
        sp.besseli(0, Ha * z) / sp.besseli(0, Ha),
        2 ** (1e4 * z) / sp.Integer(2) ** 10000,
        ((300 * z - 150) / 150) ** 201,
        (z + 300) ** 200 / sp.Integer(300) ** 200,
        z * tiny**3 * huge**3,
        z * tiny**2 * sp.Float("1e400"),
        sp.Float("1e-600") * huge**2 * (huge + z),
    ],
    ids=lambda expression: str(expression)[:60],
)
def test_a_value_is_that_of_unlimited_arithmetic(expression, sim):
    exact = sp.lambdify((x, z, *VALUES), expression, "mpmath")
    places = np.stack([sim.evaluate(x), sim.evaluate(z)], axis=-1)[:2].reshape(-1, 2)
    with mpmath.workdps(40):
        expected = np.array([float(exact(*map(mpmath.mpf, (*place, *VALUES.values())))) for place in places])
    assert abs(sim.evaluate(expression)[:2].ravel() - expected).max() < 1e-10 * abs(expected).max()


def test_a_thin_source_and_wall_data_in_a_steady_state():
    walls = {bottom: [Eq(f, LAYER)], top: [Eq(dn(f), Ha * sp.cosh(Ha * z) / sp.cosh(Ha))]}
    solution = fc.solve(fc.Problem(box, [Eq(lap(f), LAYER / 1e-6)], walls, {Ha: 2000}))
    assert abs(solution.evaluate(f - LAYER - 1000 * z)).max() < 1e-3


@pytest.mark.parametrize("backend", ["llvm", "numpy"])
def test_steep_functions_of_a_field(backend):
    """Both equations separate."""
    ring = fc.Domain(x=fc.Periodic(1, 4))
    f = ring.scalar("f")
    g = ring.scalar("g")
    equations = [Eq(dt(f), -sp.exp((f - 300) / 0.1) / 10), Eq(dt(g), -((g / 300) ** 201))]
    sim = fc.Simulation(fc.Problem(ring, equations), dt=0.005, backend=backend)
    sim.set(f, 300)
    sim.set(g, 300)
    sim.run(until=1)
    assert sim.mean(f) == pytest.approx(300 - np.log(2) / 10, abs=1e-8)
    assert sim.mean(g) == pytest.approx(300 * (1 + 200 / 300) ** (-1 / 200), abs=1e-8)


def test_a_base_state_with_a_thin_layer():
    """About g = LAYER, f decays at the rate of its mean, which is 1e-3."""
    gap = fc.Domain(z=fc.Walled(1, 64, stretch=3.5))
    f = gap.scalar("f")
    g = gap.scalar("g")
    walls = {wall: [Eq(dn(f), 0)] for wall in gap.walls(z)}
    problem = fc.Problem(gap, [Eq(dt(f), 100 * lap(f) - g * f), Eq(dt(g), LAYER - g)], walls)
    assert fc.eigenmodes(problem, about={g: LAYER}).rates[0].real == pytest.approx(-1e-3, rel=1e-4)


@pytest.mark.parametrize("term", [sp.Float("1e400") * f, sp.cosh(1000) * z, sp.Integer(10) ** 400], ids=range(3))
def test_a_term_that_no_float_holds_is_refused(term):
    with pytest.raises(fc.ProblemError, match="largest finite float"):
        fc.Simulation(fc.Problem(box, [Eq(dt(f), term)]))


@pytest.mark.parametrize("source", [sp.exp(z) / (1 + sp.exp(z)), sp.cosh(900 * z - 450) / sp.cosh(450)], ids=str)
def test_a_smooth_source_gains_no_edge_from_being_kept_in_range(source):
    box = fc.Domain(z=fc.Walled(1, 16))
    plan = fc.Simulation(fc.Problem(box, [Eq(dt(box.scalar("f")), source)]), backend="numpy").plan
    (product,) = plan.evolution.sweep.products
    assert jump_switches(product) + kink_switches(product) == ()
