"""Channel flow: a pressure gradient drives a viscous fluid between two plates.

Random 3-D motion decays to the Poiseuille parabola. Lengths are in half-widths, and speeds in
the laminar centreline speed. The defaults take a few seconds:

    fcpde run channel --Re 50
"""

from typing import Any

import sympy as sp

import fcpde as fc
from fcpde import Eq, cross, curl, div, dt, ex, grad, lap, x, y, z
from fcpde.problems.common import new_plot, report

Re = sp.Symbol("Re")


def declare(box: fc.Domain, reynolds: float) -> fc.Problem:
    """Declare incompressible flow between no-slip walls, driven along x.

    Args:
        box: A domain with walls along z, two units apart.
        reynolds: The Reynolds number, from the half-width and the laminar centreline speed.

    Returns:
        The problem for the velocity `u` and the total pressure `p`.
    """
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
    Re: float = 50.0,
    nx: int = 12,
    nz: int = 71,
    until: float = 400.0,
    dt: float | None = None,
    picture: str = "channel.png",
) -> float:
    """Run from noise, plot the mean profile at four times, and print the error.

    Args:
        Re: Reynolds number.
        nx: Points along each periodic axis.
        nz: Points from wall to wall.
        until: End time.
        dt: Time step (default: adaptive).
        picture: File for the plot.

    Returns:
        The largest difference between the final velocity and the parabola.
    """
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, nx), y=fc.Periodic(sp.pi, nx), z=fc.Walled(2, nz, origin=-1))
    u, sim = box.vector("u"), start(declare(box, Re), dt=dt)
    figure, axes = new_plot("Channel flow", xlabel="$z$", ylabel=r"$\langle u_x \rangle$")
    for fraction in 0.02, 0.05, 0.1, 1:
        sim.run(until=fraction * until)
        axes.plot(box.grid(z), sim.mean(u[0], over=(x, y)), label=f"t = {sim.time:g}")
    axes.plot(box.grid(z), 1 - box.grid(z) ** 2, "k--", label="closed form")
    axes.legend()
    error = float(abs(sim.evaluate(u - (1 - z**2) * ex)).max())
    report(sim, figure, picture, f"Largest error against the parabola: {error:.2e}")
    return error


if __name__ == "__main__":
    main()
