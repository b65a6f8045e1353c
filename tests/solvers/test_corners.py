"""Ducts and closed boxes, against manufactured solutions, closed forms and published values.

Measured errors, beside those in docs/validation.md:

- 3-D runs from noise at Ha = 100, c = 0 and 0.01. Grid, stretch: 6x32x32. Reference: flow rates 0.03621759578 and
  0.01930959107 (Shercliff's and Hunt's series). Error: 1.2e-7 and 6e-8.
- The same at Ha = 20, c = 0.01. Grid, stretch: 6x24x24. Reference: 0.1332673318. Error: 8e-9.
- The same with the potential, Ha = 20 and 100. Grid, stretch: 40x40. Reference: the same. Error: at most 4e-9.
- Decay of the slowest Stokes mode of a square. Grid, stretch: 24x24, 0. Reference: 52.3446911684. Error: 2e-7, from the
  time step.
- Manufactured steady solutions with each kind of wall. Grid, stretch: 28x29; 8x24x25; 20x21x22. Reference: a scalar.
  Error: 2.4e-11; 3.2e-8; 7.1e-8.
- Manufactured steady solutions with each kind of wall. Grid, stretch: 28x29; 8x24x25; 20x21x22. Reference: a velocity.
  Error: 3.7e-10; 3.1e-7; 1e-6.
- Manufactured steady solutions with each kind of wall. Grid, stretch: 28x29; 8x24x25; 20x21x22. Reference: its pressure
  and vorticity. Error: 1.2e-8; 2.4e-6; 6e-6.

A manufactured solution of 3-D MHD in a closed cube, with no slip, conductors and a pseudo-vacuum, converges in space at
the order 6.8 for the default d = 7 (rms errors in u of 1.1e-5 and 1.0e-7 on 17 and 33 points a side). In time its order
is 2.0 with `imex2`, and 2.9 with `imex3`. Wall data that vary in time lower `imex3` to 2.7 in the largest error. Fields
on 1 to 4 ranks agree to 6e-13.
"""

import numpy as np
import pytest
import sympy as sp
from boxes_with_corners import closed_mhd, cube, duct, error, exactly, flow, heat, outward, square, started, walls_of
from marks import slow_but

import fcpde as fc
from fcpde import Eq, cross, curl, div, dn, dot, dt, ex, ez, grad, lap, t, x, y, z
from fcpde.discretisations.tensor import wall_vorticity

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# The largest errors of the steady solutions below: a scalar's, a velocity's, and a pressure's.
ERRORS = {square: (2.4e-11, 3.7e-10, 1.2e-8), duct: (3.2e-8, 3.1e-7, 2.4e-6), cube: (7.1e-8, 1e-6, 6e-6)}
FLOW_WALLS = [
    ["velocity"],
    ["stress", "slope", "velocity"],
    ["slip length", "velocity"],
    ["velocity", "pressure", "pressure"],
]


@pytest.mark.parametrize("box", ERRORS)
@pytest.mark.parametrize("kinds", [["value"], ["slope"], ["value", "Robin", "slope"]], ids=str)
def test_helmholtz_with_any_wall_conditions(box, kinds):
    problem, exact = heat(box(), kinds, steady=True)
    assert error(fc.solve(problem), *exact.popitem()) < 2 * ERRORS[box][0]


@pytest.mark.parametrize("box", ERRORS)
@pytest.mark.parametrize("kinds", FLOW_WALLS, ids=str)
def test_stokes_flow_with_any_wall_conditions(box, kinds):
    problem, exact = flow(box(), kinds, steady=True)
    sim, (u, p) = fc.solve(problem), exact
    assert error(sim, u, exact[u]) < 2 * ERRORS[box][1]
    assert error(sim, p, exact[p], up_to_a_constant="pressure" not in kinds) < 2 * ERRORS[box][2]
    assert error(sim, curl(u), curl(exact[u]).doit()) < 2 * ERRORS[box][2]
    assert sim.evaluate(fc.Largest(div(u))) < 2e-11


@pytest.mark.parametrize("scheme", slow_but(["euler", "rk2", "rk3", "imex2", "imex3", "imex35"], "rk2"))
@pytest.mark.parametrize(
    "declare",
    [
        lambda: heat(square(20), ["value", "Robin", "slope"]),
        lambda: flow(square(20), ["velocity", "slip length", "pressure"]),
    ],
    ids=["heat", "flow"],
)
def test_order_in_time_with_data_that_varies(declare, scheme):
    (problem, exact), values = declare(), []
    for steps in 64, 128, 256:
        sim = started(problem, exact, scheme=scheme, dt=0.02 / steps)
        sim.run(steps=steps)
        values.append(sim.evaluate(next(iter(exact))))
    order = np.log2(abs(values[0] - values[1]).max() / abs(values[1] - values[2]).max())
    assert order > {"euler": 1, "rk2": 2, "imex2": 2, "rk3": 3, "imex3": 2.7, "imex35": 2.7}[scheme] - 0.2


@pytest.mark.parametrize("box", slow_but(ERRORS, duct))
@pytest.mark.parametrize("kinds", FLOW_WALLS[1::2], ids=str)
def test_the_back_ends_and_threads_agree(box, kinds):
    problem, exact = flow(box(), kinds)
    results = []
    for options in {"backend": "numpy"}, {"threads": 1}, {"threads": 2}:
        sim = started(problem, exact, dt=2e-3, **options)
        sim.run(steps=3)
        results.append(sim.evaluate(next(iter(exact))))
    assert abs(results[0] - results[1]).max() < 1e-10
    assert np.array_equal(results[1], results[2])
    assert error(sim, *next(iter(exact.items()))) < 3e-6


def mhd_error(n, steps, until=0.2, scheme="imex3"):
    problem, exact = closed_mhd(fc.Domain(*[fc.Walled(1, n)] * 3))
    sim, (u, a, *_) = started(problem, exact, scheme=scheme, dt=until / steps), exact
    sim.run(steps=steps)
    assert max(sim.evaluate(fc.Largest(div(each))) for each in (u, a)) < 1e-10
    return np.array([np.sqrt(sim.mean(dot(each - exact[each], each - exact[each]))) for each in (u, a)]), sim


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*was projected")
def test_mhd_in_a_closed_box_converges_in_space():
    coarse, fine = (mhd_error(n, 20, until=0.005)[0] for n in (17, 33))
    assert (np.log2(coarse / fine) > 6).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*was projected")
@pytest.mark.parametrize(("scheme", "order"), [("imex2", 2), ("imex3", 3)])
def test_mhd_in_a_closed_box_converges_in_time(scheme, order):
    coarse, fine = (mhd_error(44, steps, scheme=scheme)[0] for steps in (16, 32))
    assert (np.log2(coarse / fine) > order - 0.3).all()


def stokes(box, walls=None, force=0):
    u, p = box.vector("u"), box.scalar("p")
    walls = {wall: [fc.NoSlip(u)] for wall in walls_of(box)} | (walls or {})
    return fc.Problem(box, [Eq(dt(u), lap(u) - grad(p) + force * ex), Eq(div(u), 0)], walls)


def test_the_slowest_stokes_mode_of_a_square():
    box = fc.Domain(x=fc.Walled(1, 24), y=fc.Walled(1, 24))
    u, sim, energies = box.vector("u"), fc.Simulation(stokes(box), dt=4e-4), []
    sim.set(u, curl((sp.sin(sp.pi * x) * sp.sin(sp.pi * y)) ** 2 * ez))
    for until in 0.15, 0.17:
        sim.run(until=until)
        energies.append(sim.mean(dot(u, u)))
    rate = np.log(energies[0] / energies[1]) / 0.04
    assert rate == pytest.approx(52.3446911684, rel=1e-6)


# Ha, the flow rates for c = 0 and 0.01 from the series of Shercliff (1953) and Hunt (1965), and the two stretches.
DUCT_FLOWS = [
    (0, (0.5623080598, 0.5623080598), (1, 1)),
    (20, (0.1532871344, 0.1332673318), (1, 1.5)),
    (100, (0.03621759578, 0.01930959107), (1.5, 2.5)),
    (500, (7.679892439e-3, 1.405351238e-3), (2, 3.5)),
    (5000, (7.902123688e-4, 1.907361304e-5), (2.5, 4.8)),
    (15000, (2.647958958e-4, 2.425047296e-6), (2.8, 5.4)),
]


@pytest.mark.parametrize(("Ha", "rates", "stretches"), DUCT_FLOWS)
def test_shercliffs_and_hunts_flow_rates(Ha, rates, stretches):
    box, c = fc.Domain(*(fc.Walled(2, 64, origin=-1, stretch=each) for each in stretches)), sp.Symbol("c")
    u, b = box.scalar("u"), box.scalar("b")
    walls = {w: [Eq(u, 0), Eq(b + (c * dn(b) if w.coordinate == y else 0), 0)] for w in walls_of(box)}
    sim = fc.solve(fc.Problem(box, [Eq(lap(u) + Ha * b.diff(y), -1), Eq(lap(b) + Ha * u.diff(y), 0)], walls, {c: 0}))
    for conductance, rate in zip((0, 0.01), rates, strict=True):
        sim.set(c, conductance)
        assert 4 * sim.mean(u) == pytest.approx(rate, rel=5e-8)


@pytest.mark.parametrize(("Ha", "rates", "stretches"), DUCT_FLOWS[1:3])
def test_the_same_ducts_by_the_electric_potential(Ha, rates, stretches):
    box = fc.Domain(
        y=fc.Walled(2, 40, origin=-1, stretch=stretches[0]), z=fc.Walled(2, 40, origin=-1, stretch=stretches[1])
    )
    u, phi = box.scalar("u"), box.scalar("phi")
    j = -grad(phi) + cross(u * ex, ez)
    walls = {w: [Eq(u, 0), fc.ThinWall(phi, j, 0.01 if w.coordinate == z else 0)] for w in walls_of(box)}
    sim = fc.solve(fc.Problem(box, [Eq(lap(u) + Ha**2 * cross(j, ez)[0], -1), Eq(div(j), 0)], walls))
    assert 4 * sim.mean(u) == pytest.approx(rates[1], rel=1e-7)


def test_thin_walls_that_meet_pass_their_current_on():
    """cos(x) times a cubic whose current along the walls is continuous round the corners of the duct."""
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 4), y=fc.Walled(2, 20, origin=-1), z=fc.Walled(2, 21, origin=-1))
    phi = box.scalar("phi")
    exact = {phi: sp.cos(x) * (y**2 - z**2 + y * z * (y**2 + z**2 - 4) + 1)}
    walls = {
        w: [exactly(outward(phi, w) - (lap(phi) - phi.diff(w.coordinate, 2)).doit() / 2, exact)] for w in walls_of(box)
    }
    assert error(fc.solve(fc.Problem(box, [exactly(lap(phi), exact)], walls)), phi, exact[phi]) < 1e-9


def test_a_thin_wall_in_a_channel():
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 4), z=fc.Walled(1, 39))
    (bottom, top), phi = box.walls(z), box.scalar("phi")
    walls = {bottom: [Eq(phi, sp.cos(x))], top: [fc.ThinWall(phi, -grad(phi), 1)]}
    assert error(fc.solve(fc.Problem(box, [Eq(lap(phi), 0)], walls)), phi, sp.cos(x) * sp.exp(-z)) < 1e-10


def test_steady_flow_along_a_periodic_duct_and_its_drag():
    box = fc.Domain(x=fc.Periodic(1, 4), y=fc.Walled(2, 32, stretch=1), z=fc.Walled(2, 32, stretch=1))
    u, p = box.vector("u"), box.scalar("p")
    sim = fc.solve(
        fc.Problem(box, [Eq(lap(u) - grad(p), -ex), Eq(div(u), 0)], {w: [fc.NoSlip(u)] for w in walls_of(box)})
    )
    assert 4 * sim.mean(u[0]) == pytest.approx(0.5623080598, rel=2e-8)
    for wall in walls_of(box):
        assert sim.evaluate(fc.WallFlux(-grad(u[0]), wall)) == pytest.approx(0.5, rel=1e-9)


def test_a_held_flux_finds_its_pressure_gradient():
    box = fc.Domain(x=fc.Periodic(1, 4), y=fc.Walled(2, 24, stretch=1), z=fc.Walled(2, 24, stretch=1))
    u, G = box.vector("u"), box.uniform("G")
    free = stokes(box, force=G)
    sim = fc.Simulation(fc.Problem(box, [*free.equations, Eq(fc.Mean(u[0]), 1)], free.boundaries), dt=0.05)
    sim.run(until=2)
    assert sim.mean(u[0]) == pytest.approx(1, abs=1e-13)
    assert sim.mean(G) == pytest.approx(4 / 0.5623080598, rel=1e-6)


@pytest.mark.parametrize("outlet", ["profile", "pressure"])
def test_flow_in_at_one_end_and_out_at_the_other(outlet):
    box = fc.Domain(x=fc.Walled(3, 20), y=fc.Walled(1, 20))
    (inlet, end), u, p, profile = box.walls(x), box.vector("u"), box.scalar("p"), 6 * y * (1 - y) * ex
    out = [fc.NoSlip(u, profile * sp.tanh(9 * t))] if outlet == "profile" else [Eq(p, 0), Eq(u[1], 0), Eq(u[2], 0)]
    sim = fc.Simulation(stokes(box, {inlet: [fc.NoSlip(u, profile * sp.tanh(9 * t))], end: out}))
    sim.run(until=2)
    assert error(sim, u, profile) < 1e-8
    assert error(sim, p, 12 * (3 - x), up_to_a_constant=outlet == "profile") < 1e-7


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_net_flow_into_a_closed_box_is_refused_with_its_size(unit):
    box = fc.Domain(x=fc.Walled(3, 20), y=fc.Walled(2, 20))
    (inlet, end), u = box.walls(x), box.vector("u")
    walls = {inlet: [fc.NoSlip(u, unit * y * (2 - y) * ex)], end: [fc.NoSlip(u, unit * 0.999 * y * (2 - y) * ex)]}
    with pytest.raises(fc.ProblemError, match=f"net flow of {unit * 0.004 / 3:.6g} into the box".replace("+", r"\+")):
        fc.Simulation(stokes(box, walls)).run(steps=1)


def test_an_inlet_with_sharp_edges_lets_in_its_true_flow():
    box = fc.Domain(x=fc.Walled(1, 32), y=fc.Walled(1, 32))
    (inlet, end), u = box.walls(x), box.vector("u")
    walls = {
        inlet: [fc.NoSlip(u, sp.Piecewise((1 / 0.37, y < 0.37), (0, True)) * ex)],
        end: [fc.NoSlip(u, 6 * y * (1 - y) * ex)],
    }
    sim = fc.Simulation(stokes(box, walls), dt=0.01)
    sim.run(steps=2)
    assert sim.evaluate(fc.Largest(div(u))) < 1e-10
    assert sim.evaluate(fc.WallFlux(u, end)) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("backend", ["llvm", "numpy"])
@pytest.mark.parametrize("box", [square, duct])
def test_an_iteration_that_does_not_converge_is_an_error_and_changes_nothing(box, backend, monkeypatch):
    monkeypatch.setattr(wall_vorticity, "MOST_ITERATIONS", 2)
    sim = fc.Simulation(stokes(box := box(), force=y), dt=0.1, backend=backend)
    with pytest.raises(fc.ProblemError, match="iteration for no slip on u is at a residual of"):
        sim.run(steps=1)
    assert sim.steps == 0 and not sim.evaluate(box.vector("u")).any()


@pytest.mark.parametrize(("length", "offset"), [(1e-4, 0), (1e5, 0), (1, 300)])
def test_units_and_offsets_change_nothing(length, offset):
    def run(length, offset):
        box = fc.Domain(x=fc.Walled(length, 20, stretch=1), z=fc.Walled(length, 18))
        u, p, T = box.vector("u"), box.scalar("p"), box.scalar("T")
        walls = {
            w: [
                fc.NoSlip(u),
                Eq(T, offset + w.side) if w.coordinate == x else Eq(length * dn(T) + T, offset + x / length),
            ]
            for w in walls_of(box)
        }
        equations = [Eq(dt(u) + fc.advect(u, u), length**2 * lap(u) / 30 - grad(p) + length * T * ez), Eq(div(u), 0)]
        sim = fc.Simulation(fc.Problem(box, [*equations, Eq(dt(T) + fc.advect(u, T), length**2 * lap(T) / 30)], walls))
        sim.set(T, offset + x / length)
        sim.run(until=0.5)
        return sim.steps, sim.evaluate(u) / length, sim.evaluate(T) - offset

    (steps, *plain), (other_steps, *other) = run(1, 0), run(length, offset)
    assert offset or steps == other_steps
    assert max(abs(a - b).max() for a, b in zip(plain, other, strict=True)) < (1e-6 if offset else 1e-9)


def test_walls_of_different_temperature_meet_at_a_corner():
    box = fc.Domain(x=fc.Walled(1, 32, stretch=1.5), y=fc.Walled(1, 32, stretch=1.5))
    T = box.scalar("T")
    sim = fc.solve(fc.Problem(box, [Eq(lap(T), 0)], {w: [Eq(T, int(w == box.walls(y)[1]))] for w in walls_of(box)}))
    series = sum(
        4 / (np.pi * n) * np.sin(0.3 * n * np.pi) * np.sinh(0.6 * n * np.pi) / np.sinh(n * np.pi)
        for n in range(1, 60, 2)
    )
    assert sim.evaluate(fc.At(T, x=0.3, y=0.6)) == pytest.approx(series, abs=3e-4)
    assert sim.mean(T) == pytest.approx(0.25, abs=1e-12)


def test_a_poisson_equation_that_has_no_solution_is_refused():
    box = square()
    f = box.scalar("f")
    walls = {wall: [Eq(dn(f), 1)] for wall in walls_of(box)}
    assert error(fc.solve(fc.Problem(box, [Eq(lap(f), 4)], walls)), f, x**2 - x + y**2 - y + sp.Rational(1, 3)) < 1e-9
    with pytest.raises(fc.ProblemError, match=r"not solvable.* mean -3.9, but the wall conditions make that mean -4"):
        fc.solve(fc.Problem(box, [Eq(lap(f), 3.9)], walls))
