"""Rayleigh-Benard convection: steady rolls in a layer that is heated from below.

Times are in thermal diffusion times, and theta is the departure from the conductive profile.
At the defaults the Nusselt number is 2.6487, and the run takes a few seconds:

    fcpde run rayleigh-benard --Ra 1e4
"""

from typing import Any, Literal

import sympy as sp

import fcpde as fc
from fcpde import Eq, advect, cross, curl, div, dt, ez, grad, lap, x, z
from fcpde.problems.common import new_plot, report

WALLS = {"no-slip": fc.NoSlip, "free-slip": fc.FreeSlip}
Ra, Pr = sp.symbols("Ra Pr")


def declare(box: fc.Domain, rayleigh: float, prandtl: float = 1.0, walls: str = "no-slip") -> fc.Problem:
    """Declare Boussinesq convection between walls at fixed temperatures.

    Args:
        box: A domain with walls along z, one unit apart.
        rayleigh: The Rayleigh number.
        prandtl: The Prandtl number: viscosity over thermal diffusivity.
        walls: The condition on the velocity: "no-slip" or "free-slip".

    Returns:
        The problem for the velocity `u`, the total pressure `p` and the departure `theta` from the conductive
        temperature. Times are in thermal diffusion times.
    """
    u, p, theta = box.vector("u"), box.scalar("p"), box.scalar("theta")
    return fc.Problem(
        box,
        equations=[
            Eq(dt(u), cross(u, curl(u)) - grad(p) + Pr * lap(u) + Pr * Ra * theta * ez),
            Eq(div(u), 0),
            Eq(dt(theta) + advect(u, theta), u[2] + lap(theta)),
        ],
        boundaries={wall: [WALLS[walls](u), Eq(theta, 0)] for wall in box.walls(z)},
        parameters={Ra: rayleigh, Pr: prandtl},
    )


def start(problem: fc.Problem, **options: Any) -> fc.Simulation:
    sim = fc.Simulation(problem, **options)
    sim.set(problem.domain.scalar("theta"), sp.sin(sp.pi * z) * sp.cos(sp.pi * x) / 10)
    return sim


def main(
    Ra: float = 1e4,
    Pr: float = 1.0,
    walls: Literal["no-slip", "free-slip"] = "no-slip",
    nx: int = 32,
    nz: int = 71,
    until: float = 2.0,
    dt: float | None = None,
    picture: str = "rayleigh-benard.png",
) -> float:
    """Run from one pair of rolls, plot the temperature and streamlines, and print the Nusselt number.

    Args:
        Ra: Rayleigh number.
        Pr: Prandtl number.
        walls: Condition on the velocity.
        nx: Points along the layer.
        nz: Points from wall to wall.
        until: End time.
        dt: Time step (default: adaptive).
        picture: File for the plot.

    Returns:
        The Nusselt number at the end: the mean heat flux over that of conduction alone.
    """
    box = fc.Domain(x=fc.Periodic(2, nx), z=fc.Walled(1, nz))
    u, theta = box.vector("u"), box.scalar("theta")
    sim = start(declare(box, Ra, Pr, walls), dt=dt)
    sim.run(until=until)

    nusselt: float = 1 + sim.mean(u[2] * theta)
    figure, axes = new_plot(f"Ra = {Ra:g}, Pr = {Pr:g}: Nu = {nusselt:.4f}", xlabel="$x$", ylabel="$z$", size=(8, 4))
    axes.set_aspect(1)
    colours = axes.contourf(box.grid(x), box.grid(z), sim.evaluate(1 - z + theta).T, 20, cmap="RdBu_r")
    velocity = sim.evaluate(u)
    axes.streamplot(box.grid(x), box.grid(z), velocity[0].T, velocity[2].T, color="k", linewidth=0.5, density=0.7)
    figure.colorbar(colours, label="temperature")
    report(sim, figure, picture, f"Nusselt number: {nusselt:.5f}")
    return nusselt


if __name__ == "__main__":
    main()
