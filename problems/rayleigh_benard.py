"""Rayleigh-Benard convection: steady rolls in a layer that is heated from below.

Times are in thermal diffusion times, and theta is the departure from the conductive profile.
At the defaults the Nusselt number is 2.6487, and the run takes a few seconds:

    fcpde run rayleigh-benard --Ra 1e4
"""

from typing import Annotated, Any, Literal

import sympy as sp
from matplotlib.figure import Figure

import fcpde as fc
from fcpde import Eq, advect, cross, curl, div, dt, ez, grad, lap, x, z

WALLS = {"no-slip": fc.NoSlip, "free-slip": fc.FreeSlip}
Ra, Pr = sp.symbols("Ra Pr")


def declare(box: fc.Domain, rayleigh: float, prandtl: float = 1.0, walls: str = "no-slip") -> fc.Problem:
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
    Ra: Annotated[float, "Rayleigh number"] = 1e4,
    Pr: Annotated[float, "Prandtl number"] = 1.0,
    walls: Annotated[Literal["no-slip", "free-slip"], "condition on the velocity"] = "no-slip",
    nx: Annotated[int, "points along the layer"] = 32,
    nz: Annotated[int, "points from wall to wall"] = 71,
    until: Annotated[float, "end time"] = 2.0,
    dt: Annotated[float | None, "time step (default: adaptive)"] = None,
    picture: Annotated[str, "file for the plot"] = "rayleigh-benard.png",
) -> float:
    box = fc.Domain(x=fc.Periodic(2, nx), z=fc.Walled(1, nz))
    u, theta = box.vector("u"), box.scalar("theta")
    sim = start(declare(box, Ra, Pr, walls), dt=dt)
    sim.run(until=until)

    nusselt: float = 1 + sim.mean(u[2] * theta)
    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.subplots(subplot_kw={"xlabel": "$x$", "ylabel": "$z$", "aspect": 1})
    colours = axes.contourf(box.grid(x), box.grid(z), sim.evaluate(1 - z + theta).T, 20, cmap="RdBu_r")
    velocity = sim.evaluate(u)
    axes.streamplot(box.grid(x), box.grid(z), velocity[0].T, velocity[2].T, color="k", linewidth=0.5, density=0.7)
    axes.set(title=f"Ra = {Ra:g}, Pr = {Pr:g}: Nu = {nusselt:.4f}")
    figure.colorbar(colours, label="temperature")
    if sim.rank == 0:
        figure.savefig(picture)
        print(f"Nusselt number: {nusselt:.5f}. Saved {picture}")
    return nusselt


if __name__ == "__main__":
    main()
