"""Channel flow: a pressure gradient drives a viscous fluid between two plates.

Random 3-D motion decays to the Poiseuille parabola. Lengths are in half-widths, and speeds in
the laminar centreline speed. The defaults take a few seconds:

    fcpde run channel --Re 50
"""

from typing import Annotated, Any

import sympy as sp
from matplotlib.figure import Figure

import fcpde as fc
from fcpde import Eq, cross, curl, div, dt, ex, grad, lap, x, y, z

Re = sp.Symbol("Re")


def declare(box: fc.Domain, reynolds: float) -> fc.Problem:
    u, p = box.vector("u"), box.scalar("p")
    return fc.Problem(
        box,
        equations=[Eq(dt(u), cross(u, curl(u)) - grad(p) + (lap(u) + 2 * ex) / Re), Eq(div(u), 0)],
        boundaries={wall: [fc.NoSlip(u)] for wall in box.walls(z)},
        parameters={Re: reynolds},
    )


def start(problem: fc.Problem, **options: Any) -> fc.Simulation:
    sim = fc.Simulation(problem, **options)
    sim.set(problem.domain.vector("u"), fc.Noise(energy=1e-3))
    return sim


def main(
    Re: Annotated[float, "Reynolds number"] = 50.0,
    nx: Annotated[int, "points along each periodic axis"] = 12,
    nz: Annotated[int, "points from wall to wall"] = 71,
    until: Annotated[float, "end time"] = 400.0,
    dt: Annotated[float | None, "time step (default: adaptive)"] = None,
    picture: Annotated[str, "file for the plot"] = "channel.png",
) -> float:
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, nx), y=fc.Periodic(sp.pi, nx), z=fc.Walled(2, nz, origin=-1))
    u, sim = box.vector("u"), start(declare(box, Re), dt=dt)
    figure = Figure(layout="constrained")
    axes = figure.subplots(subplot_kw={"xlabel": "$z$", "ylabel": r"$\langle u_x \rangle$", "title": "Channel flow"})
    for fraction in 0.02, 0.05, 0.1, 1:
        sim.run(until=fraction * until)
        axes.plot(box.grid(z), sim.mean(u[0], over=(x, y)), label=f"t = {sim.time:g}")
    axes.plot(box.grid(z), 1 - box.grid(z) ** 2, "k--", label="closed form")
    axes.legend()
    error = float(abs(sim.evaluate(u - (1 - z**2) * ex)).max())
    if sim.rank == 0:
        figure.savefig(picture)
        print(f"Largest error against the parabola: {error:.2e}. Saved {picture}")
    return error


if __name__ == "__main__":
    main()
