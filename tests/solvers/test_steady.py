"""Problems without dt, against closed forms."""

import pytest
import sympy as sp

import fcpde as fc
from fcpde import Eq, curl, div, dn, dt, ex, ey, ez, grad, lap, x, y, z

sin, cos, exp = sp.sin, sp.cos, sp.exp
box = fc.Domain(x=fc.Periodic(2 * sp.pi, 8), y=fc.Periodic(2 * sp.pi, 7), z=fc.Walled(1, 71))
u, a, b, p, phi, f = *map(box.vector, "uab"), *map(box.scalar, ["p", "phi", "f"])
FLOW = (
    curl(exp(z) * sin(x + y) * ex + cos(2 * z) * cos(2 * x) * ey + z**3 * sin(y) * ez) + (z**2 - sp.Rational(1, 3)) * ex
)
PRESSURE = exp(-z) * cos(x - y) + sin(2 * sp.pi * z)


def error(solution, expression):
    return abs(solution.evaluate(expression)).max()


def collocated(problem):
    return fc.Simulation(problem, discretisation="collocation")


# Collocation meets a polynomial to the last bits. The Galerkin method has the round-off of its eigenfunctions.
@pytest.mark.parametrize(("solve", "tolerance"), [(collocated, 1e-14), (fc.solve, 5e-13)])
def test_poisson_with_a_parameter(solve, tolerance):
    k = sp.Symbol("k")
    solution = solve(fc.Problem(box, [Eq(lap(f), k)], {wall: [Eq(f, 0)] for wall in box.walls(z)}, {k: 2}))
    assert error(solution, f - z * (z - 1)) < tolerance
    solution.set(k, -4)
    assert error(solution, f + 2 * z * (z - 1)) < tolerance
    with pytest.raises(fc.ProblemError, match="no dt"):
        solution.run(steps=1)


@pytest.mark.parametrize("drag", [0, 3])
@pytest.mark.parametrize(
    "sides",
    [
        lambda u, p: [u],
        lambda u, p: [dn(u[0]), dn(u[1]), u[2]],
        lambda u, p: [u[0], u[1], p],
        lambda u, p: [dn(u) + 2 * u],
    ],
    ids=["no slip", "stress", "pressure", "Robin"],
)
def test_stokes_and_brinkman(sides, drag):
    def left(u, p):
        return lap(u) / 2 - drag * u - 3 * grad(p)

    walls = {wall: list(map(Eq, sides(u, p), sides(FLOW, PRESSURE))) for wall in box.walls(z)}
    problem = fc.Problem(box, [Eq(left(u, p), left(FLOW, PRESSURE)), Eq(div(u), 0)], walls)
    # The Galerkin method's pressure is a sum of derivatives, and so of one order less on the walls.
    for solution, of_pressure in (collocated(problem), 1e-10), (fc.solve(problem), 3e-9):
        assert error(solution, u - FLOW) < 1e-10
        assert error(solution, p - PRESSURE) < of_pressure


def test_stokes_in_one_dimension_and_in_a_periodic_box():
    gap = fc.Domain(z=fc.Walled(1, 39))
    v, q = gap.vector("v"), gap.scalar("q")
    walls = {wall: [fc.NoSlip(v)] for wall in gap.walls(z)}
    problem = fc.Problem(gap, [Eq(lap(v) - grad(q), -2 * ex + ez), Eq(div(v), 0)], walls)
    for solution, tolerance in (collocated(problem), 1e-14), (fc.solve(problem), 3e-11):
        assert error(solution, v - z * (1 - z) * ex) + error(solution, q + z - 0.5) < tolerance
    torus = fc.Domain(x=fc.Periodic(2 * sp.pi, 6), y=fc.Periodic(2 * sp.pi, 6))
    v, q = torus.vector("v"), torus.scalar("q")
    solution = fc.solve(fc.Problem(torus, [Eq(lap(v) - grad(q), (sin(x) + sin(2 * y)) * ex), Eq(div(v), 0)]))
    assert error(solution, v + sin(2 * y) / 4 * ex) + error(solution, q - cos(x)) < 1e-14


@pytest.mark.parametrize("walls", [fc.Conducting, fc.Vacuum])
def test_vector_potential_of_a_field_that_meets_the_conditions(walls):
    bump = 16 * z**3 * (1 - z) ** 3
    field = curl(curl(bump * cos(x) * ey) + bump * (sin(y) + 1) * ex)
    equations = [Eq(curl(curl(a)) + grad(phi), curl(field)), Eq(div(a), 0)]
    solution = fc.solve(fc.Problem(box, equations, {wall: [walls(a)] for wall in box.walls(z)}))
    assert error(solution, curl(a) - field) < 2e-8
    assert error(solution, div(a)) < 5e-10


def test_vector_potential_of_any_field_given_as_an_array():
    conditions = [Eq(curl(a)[0], b[0]), Eq(curl(a)[1], b[1]), Eq(a[2], 0)]
    equations = [Eq(dt(b), 0), Eq(lap(a) - grad(phi), -curl(b)), Eq(div(a), 0)]
    sim = fc.Simulation(fc.Problem(box, equations, dict.fromkeys(box.walls(z), conditions)))
    sim.set(b, sim.evaluate(FLOW))
    assert error(sim, curl(a) - FLOW) < 2e-8


def test_a_net_force_between_free_walls_is_refused():
    walls = {wall: [fc.FreeSlip(u)] for wall in box.walls(z)}
    with pytest.raises(fc.ProblemError, match="u_y is not solvable"):
        fc.solve(fc.Problem(box, [Eq(lap(u) - grad(p), ey), Eq(div(u), 0)], walls))


def test_a_first_order_system_gets_the_recipe():
    with pytest.raises(fc.ProblemError, match=r"take f = -curl\(b\)"):
        fc.solve(fc.Problem(box, [Eq(curl(a), sin(x) * ez), Eq(div(a), 0)]))


@pytest.mark.parametrize(("offset", "size"), [(0, 1e-12), (1e6, 1e-5)])
def test_a_small_net_source_is_refused_beside_a_large_field(offset, size):
    gap = fc.Domain(z=fc.Walled(1, 39))
    g, h = gap.scalar("g"), gap.scalar("h")
    walls = {wall: [Eq(dn(h), 0)] for wall in gap.walls(z)}
    sim = fc.Simulation(fc.Problem(gap, [Eq(dt(g), 0), Eq(lap(h), g - offset)], walls), dt=1)
    for value in 1e3 * cos(sp.pi * z), 0:
        sim.set(g, offset + value)
        assert error(sim, h + value / sp.pi**2) < 5e-9
    sim.set(g, offset + size)
    with pytest.raises(fc.ProblemError, match="h is not solvable"):
        sim.evaluate(h)
