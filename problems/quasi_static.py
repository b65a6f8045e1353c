"""Quasi-static MHD: a liquid metal at low magnetic Reynolds number, with an electric potential.

Random 3-D motion between insulating walls decays to the Hartmann profile. The potential is
periodic, so the mean current closes across the span, as in a short-circuited channel. Lengths are
in half-widths. The defaults take a few seconds:

    fcpde run quasi-static --Ha 5
"""

from typing import Annotated, Any

import sympy as sp
from matplotlib.figure import Figure

import fcpde as fc
from fcpde import Eq, cross, curl, div, dt, ex, ez, grad, lap, x, y, z

Re, Ha = sp.symbols("Re Ha")


def declare(box: fc.Domain, hartmann: float, reynolds: float = 50.0) -> fc.Problem:
    u, p, phi = box.vector("u"), box.scalar("p"), box.scalar("phi")
    j = -grad(phi) + cross(u, ez)
    return fc.Problem(
        box,
        equations=[
            Eq(dt(u), cross(u, curl(u)) - grad(p) + (lap(u) + Ha**2 * (cross(j, ez) + ex)) / Re),
            Eq(div(u), 0),
            Eq(div(j), 0),
        ],
        boundaries={wall: [fc.NoSlip(u), Eq(j[2], 0)] for wall in box.walls(z)},
        parameters={Re: reynolds, Ha: hartmann},
    )


def start(problem: fc.Problem, **options: Any) -> fc.Simulation:
    sim = fc.Simulation(problem, **options)
    sim.set(problem.domain.vector("u"), fc.Noise(energy=1e-2))
    return sim


def main(
    Ha: Annotated[float, "Hartmann number"] = 5.0,
    Re: Annotated[float, "Reynolds number"] = 50.0,
    nx: Annotated[int, "points along each periodic axis"] = 12,
    nz: Annotated[int, "points from wall to wall"] = 103,
    until: Annotated[float, "end time"] = 120.0,
    dt: Annotated[float | None, "time step (default: adaptive)"] = None,
    picture: Annotated[str, "file for the plot"] = "quasi-static.png",
) -> float:
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, nx), y=fc.Periodic(sp.pi, nx), z=fc.Walled(2, nz, origin=-1))
    u, sim = box.vector("u"), start(declare(box, Ha, Re), dt=dt)
    sim.run(until=until)

    laminar = 1 - sp.cosh(Ha * z) / sp.cosh(Ha)
    figure = Figure(layout="constrained")
    axes = figure.subplots(subplot_kw={"xlabel": "$z$", "ylabel": r"$\langle u_x \rangle$", "title": f"Ha = {Ha:g}"})
    axes.plot(box.grid(z), sim.mean(u[0], over=(x, y)), label="computed")
    axes.plot(box.grid(z), sim.mean(laminar, over=(x, y)), "k--", label="closed form")
    axes.legend()
    error = float(abs(sim.evaluate(u - laminar * ex)).max())
    if sim.rank == 0:
        figure.savefig(picture)
        print(f"Largest error against the Hartmann profile: {error:.2e}. Saved {picture}")
    return error


if __name__ == "__main__":
    main()
