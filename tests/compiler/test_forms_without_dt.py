"""Fluxes, first derivatives and high even orders in equations without dt, against manufactured solutions."""

import numpy as np
import pytest
import sympy as sp
from jax_marks import BACKENDS

import fcpde as fc
from fcpde import Eq, div, dn, dt, ex, ez, grad, lap, t, x, z

AXES = {
    "line": {},
    "channel": {"x": fc.Periodic(2 * sp.pi, 12)},
    "cavity": {"x": fc.Walled(1, 20)},
}
in_every_box = pytest.mark.parametrize("shape", AXES)


def box_and_solution(shape):
    box = fc.Domain(z=fc.Walled(1, 24), **AXES[shape])
    return box, sp.exp(z) * (sp.cos(x) if AXES[shape] else 1) + sp.sin(2 * z)


def on_all(box, *conditions):
    walled = [coordinate for coordinate, axis in box.axes.items() if isinstance(axis, fc.Walled)]
    return {wall: list(conditions) for coordinate in walled for wall in box.walls(coordinate)}


def error(state, difference):
    return abs(state.evaluate(difference)).max()


def test_flux_in_a_periodic_box():
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 8), z=fc.Periodic(2 * sp.pi, 8))
    g = box.vector("g")
    u = box.scalar("u")
    exact = sp.sin(x) * sp.sin(2 * z)
    assert error(fc.solve(fc.Problem(box, [Eq(div(g), -5 * exact), Eq(g, grad(u))])), u - exact) < 5e-15


@in_every_box
def test_flux_with_a_condition_of_its_own(shape):
    box, exact = box_and_solution(shape)
    g = box.vector("g")
    u = box.scalar("u")
    heating = box.scalar("heating")
    k = 1 + z / 2
    equations = [Eq(heating, fc.dot(g, g)), Eq(g / k, -grad(u)), Eq(div(g), div(-k * grad(exact)))]
    walls = on_all(box, Eq(u, exact)) | {box.walls(z)[1]: [Eq(g[2], -k * exact.diff(z))]}
    state = fc.solve(fc.Problem(box, equations, walls))
    assert error(state, u - exact) < 1e-9
    assert error(state, g + k * grad(exact)) < 2e-7


@in_every_box
def test_flux_with_a_matrix_of_resistances(shape):
    box, exact = box_and_solution(shape)
    g = box.vector("g")
    u = box.scalar("u")
    R = sp.Matrix([[2, 0.3, 0.4], [0.3, 1, 0.2], [0.4, 0.2, 1]])
    equations = [Eq(R * g, -grad(u)), Eq(div(g) + u, div(-R.inv() * grad(exact)) + exact)]
    assert error(fc.solve(fc.Problem(box, equations, on_all(box, Eq(u, exact)))), u - exact) < 1e-9


@in_every_box
def test_elastic_stress_and_its_divergence(shape):
    def hooke(u):
        return grad(u) + grad(u).T + div(u) * sp.eye(3)

    box, scalar = box_and_solution(shape)
    S = box.tensor("S", symmetric=True)
    u = box.vector("u")
    exact = scalar * (ex + 2 * ez)
    equations = [Eq(S, hooke(u)), Eq(div(S), div(hooke(exact)))]
    assert error(fc.solve(fc.Problem(box, equations, on_all(box, Eq(u, exact)))), u - exact) < 2e-9


@pytest.mark.parametrize("on_slope", [False, True])
def test_darcy_flow_takes_a_condition_on_the_flux_or_on_the_slope(on_slope):
    box, _ = box_and_solution("channel")
    g = box.vector("g")
    p = box.scalar("p")
    exact = sp.cosh(z) * sp.cos(x)
    bottom, top = box.walls(z)
    walls = {bottom: [Eq(dn(p) if on_slope else g[2], 0)], top: [Eq(p, exact)]}
    state = fc.solve(fc.Problem(box, [Eq(g, -grad(p)), Eq(div(g), 0)], walls))
    assert error(state, g + grad(exact)) < 1e-9


@in_every_box
@pytest.mark.parametrize(
    ("operator", "side"),
    [(lambda v: v.diff(z), 1), (lambda v: ((1 + z) * v).diff(z) + 2 * v, 0), (lambda v: v.diff(z) + v**2 / 4, 0)],
    ids=["plain", "varying", "nonlinear"],
)
def test_first_order(shape, operator, side):
    box, exact = box_and_solution(shape)
    v = box.scalar("v")
    problem = fc.Problem(box, [Eq(operator(v), operator(exact))], {box.walls(z)[side]: [Eq(v, exact)]})
    assert error(fc.solve(problem), v - exact) < 1e-9


@in_every_box
@pytest.mark.parametrize(("side", "tolerance"), [(0, 1e-9), (1, 2e-7)], ids=["one wall", "both walls"])
def test_a_pair_of_first_order(shape, side, tolerance):
    box, exact = box_and_solution(shape)
    v = box.scalar("v")
    w = box.scalar("w")
    walls = {box.walls(z)[0]: [Eq(v, exact)]}
    walls.setdefault(box.walls(z)[side], []).append(Eq(w, exact.diff(z)))
    equations = [Eq(v.diff(z), w), Eq(w.diff(z) + v, exact + exact.diff(z, 2))]
    assert error(fc.solve(fc.Problem(box, equations, walls)), v - exact) < tolerance


@pytest.mark.parametrize("backend", BACKENDS)
def test_hydrostatic_waves(backend):
    """u = cos(m z) cos(x - t / m) with m = pi / 2, damped by diffusion."""
    box, _ = box_and_solution("channel")
    u, w, p, b = map(box.scalar, "uwpb")
    bottom, top = box.walls(z)
    equations = [
        Eq(dt(u), -p.diff(x) + lap(u) / 100),
        Eq(dt(b), -w + lap(b) / 100),
        Eq(p.diff(z), b),
        Eq(u.diff(x) + w.diff(z), 0),
    ]
    walls = {bottom: [Eq(w, 0), Eq(dn(u), 0), Eq(b, 0)], top: [Eq(p, 0), Eq(u, 0), Eq(dn(b), 0)]}
    problem = fc.Problem(box, equations, walls)
    m = np.pi / 2
    damping = (1 + m**2) / 100
    exact = sp.exp(-damping * t) * sp.cos(m * z) * sp.cos(x - t / m)
    sim = fc.Simulation(problem, backend=backend)
    sim.set(u, exact)
    sim.set(b, exact.diff(z) / m)
    sim.run(until=2)
    assert error(sim, u - exact) < 2e-5
    rate = fc.eigenmodes(problem, wavenumbers={x: 1}, count=1)[0].rate
    assert complex(rate.real, abs(rate.imag)) == pytest.approx(-damping + 1j / m, abs=1e-9)


@pytest.mark.parametrize(("sides", "message"), [((), "has none"), ((0, 1), "has one on both")])
def test_first_order_needs_one_condition(sides, message):
    box, _ = box_and_solution("line")
    v = box.scalar("v")
    with pytest.raises(fc.ProblemError, match=message):
        fc.solve(fc.Problem(box, [Eq(v.diff(z), 1)], {box.walls(z)[side]: [Eq(v, 0)] for side in sides}))


@pytest.mark.parametrize("shape", ["line", "channel"])
@pytest.mark.parametrize(
    ("operator", "orders"),
    [
        (lambda v: lap(lap(lap(v))) - v, (0, 1, 2)),
        (lambda v: lap(lap(lap(v))), (0, 2, 4)),
        (lambda v: lap(lap(lap(v))) - v, (1, 3, 5)),
        (lambda v: v.diff(z, 8), (0, 1, 2, 3)),
    ],
    ids=["clamped", "hinged", "no flux", "eighth"],
)
def test_high_even_orders(shape, operator, orders):
    box, exact = box_and_solution(shape)
    v = box.scalar("v")
    conditions = [Eq((v - exact).diff(z, order), 0) for order in orders]
    problem = fc.Problem(box, [Eq(operator(v), operator(exact))], on_all(box, *conditions))
    assert error(fc.solve(problem), v - exact) < 1e-9


def test_a_sixth_derivative_with_dt_is_refused():
    box, _ = box_and_solution("line")
    v = box.scalar("v")
    with pytest.raises(fc.ProblemError, match=r"dzzzzzz\(v\).*without dt any even one"):
        fc.Simulation(fc.Problem(box, [Eq(dt(v), v.diff(z, 6))], on_all(box, Eq(v, 0))))
