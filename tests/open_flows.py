"""Exact flows through the walls of a box, whose outflow layers the grid does not resolve."""

import sympy as sp
from boxes_with_corners import walls_of

import fcpde as fc
from fcpde import Eq, advect, cross, curl, div, dn, dot, dt, ex, ez, grad, lap, t, x, y, z

FORMS = {
    "advective": lambda u: advect(u, u),
    "rotational": lambda u: grad(dot(u, u) / 2) - cross(u, curl(u)),
    "divergence": lambda u: sp.ImmutableMatrix([div(u * component) for component in u]),
}
PARABOLA = 6 * z * (1 - z) * ex


def navier_stokes(u, p, viscosity, form="advective"):
    return [Eq(dt(u) + FORMS[form](u), -grad(p) + viscosity * lap(u)), Eq(div(u), 0)]


def open_end(u, p, wall, pressure):
    return [Eq(p, pressure), *(Eq(component, 0) for component in wall.tangential(u))]


def poiseuille(reynolds, open_ends=0, form="advective", points=(16, 14)):
    """The mean speed is 1 in a box of 4 x 1. The pressure is given on the outlet, and then on the inlet too."""
    box = fc.Domain(x=fc.Walled(4, points[0]), z=fc.Walled(1, points[1]))
    u, p = box.vector("u"), box.scalar("p")
    inlet, outlet = box.walls(x)
    walls = {wall: [fc.NoSlip(u, PARABOLA)] for wall in walls_of(box)}
    for wall, pressure in [(outlet, 0), (inlet, 48 / reynolds)][:open_ends]:
        walls[wall] = open_end(u, p, wall, pressure)
    return fc.Problem(box, navier_stokes(u, p, 1 / reynolds, form), walls), u


def suction(peclet, form="advective", speed=1, points=24):
    """The asymptotic suction profile over the bottom wall, for a velocity and a scalar, at a cell Peclet number."""
    box = fc.Domain(x=fc.Periodic(4, 4), z=fc.Walled(1, points))
    u, p, T = box.vector("u"), box.scalar("p"), box.scalar("T")
    nu = 1 / (peclet * (points - 1))
    profile = 1 - sp.exp(-z / nu)
    exact = {u: profile * ex - speed * ez, T: profile}
    carried = div(u * T) if form == "divergence" else advect(u, T)
    equations = [*navier_stokes(u, p, nu, form), Eq(dt(T) + carried, nu * lap(T))]
    walls = {wall: [fc.NoSlip(u, exact[u]), Eq(T, profile)] for wall in box.walls(z)}
    return fc.Problem(box, equations, walls, dict.fromkeys(sp.sympify(speed).free_symbols, 1)), exact, nu


def stirred_through(box, **options):
    """Rough fields, in a flow that crosses every wall in both directions. One wall has a given pressure."""
    u, p, T, a = box.vector("u"), box.scalar("p"), box.scalar("T"), box.vector("a")
    gauge, nu = box.scalar("gauge"), sp.Symbol("nu")
    waves = [sp.cos(2 * sp.pi * coordinate + t) if coordinate in box.axes else 1 for coordinate in (y, z, x)]
    velocity = sp.ImmutableMatrix(waves)
    equations = [
        *navier_stokes(u, p, nu),
        Eq(dt(T) + advect(u, T) + T.diff(z), nu * lap(T)),
        Eq(dt(a), cross(u, curl(a)) - grad(gauge) + nu * lap(a)),
        Eq(div(a), 0),
    ]
    walls = {wall: [fc.NoSlip(u, velocity), Eq(T, 0), Eq(a, 0)] for wall in walls_of(box)}
    top = box.walls(z)[1]
    walls[top] = [*open_end(u, p, top, 101325), Eq(dn(T), 0), Eq(a, 0)]
    sim = fc.Simulation(fc.Problem(box, equations, walls, {nu: 1e-3}), dt=2e-3, **options)
    for field in u, T, a:
        sim.set(field, fc.Noise(1.0, seed=2))
    # With its level, the last digit of the pressure is 1.5e-11, which would hide or mimic a difference.
    return sim, (u, p - 101325, T, a)


def channel():
    return fc.Domain(x=fc.Periodic(1, 6), y=fc.Periodic(1, 4), z=fc.Walled(1, 15))


def cavity():
    return fc.Domain(x=fc.Walled(1, 11, matching=5), y=fc.Walled(1, 10, matching=5), z=fc.Walled(1, 12, matching=5))
