r"""Channel flow: a pressure gradient drives a viscous fluid between two plates.

Random 3-D motion decays while the mean flow builds up. Lengths are in half-widths, and speeds in the laminar
centreline speed. This is the shortest script, and the one to copy first.

Check: the flow must end as Poiseuille's parabola, u_x = 1 - z^2.

The defaults take seconds:

    fcpde run channel --Re 50

## Equations

$$
\partial_t \mathbf u = \mathbf u \times \boldsymbol\omega - \nabla p + \frac{\nabla^2 \mathbf u + 2\,\mathbf e_x}{Re},
\qquad \nabla \cdot \mathbf u = 0
$$
"""

from typing import Any

import sympy as sp

import fcpde as fc
from fcpde import Eq, cross, curl, div, dt, ex, grad, lap, x, y, z
from fcpde.problems.common import choose_files, evenly, new_plot, read, report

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
        picture: File for the plot. The data file is named after it.

    Returns:
        The largest difference between the final velocity and the parabola.
    """
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, nx), y=fc.Periodic(sp.pi, nx), z=fc.Walled(2, nz, origin=-1))
    u = box.vector("u")
    sim = start(declare(box, Re), dt=dt)
    picture, data = choose_files(picture)
    sim.write(data, {"u_x": fc.Mean(u[0], over=(x, y)), "flow rate": fc.Mean(2 * u[0])}, evenly(until, 25))
    sim.run(until=until)

    records = read(data)
    figure, axes = new_plot("Channel flow", xlabel="$z$", ylabel=r"$\langle u_x \rangle$", size=(6.4, 3.6))
    for fraction in 0.04, 0.08, 0.16, 1:
        index = abs(records["time"] - fraction * until).argmin()
        axes.plot(box.grid(z), records["u_x"][index], label=f"t = {records['time'][index]:g}")
    axes.plot(box.grid(z), 1 - box.grid(z) ** 2, "k--", label="closed form")
    figure.legend(loc="outside right center")
    error = float(abs(sim.evaluate(u - (1 - z**2) * ex)).max())
    report(sim, figure, picture, f"Largest error against the parabola: {error:.2e}", data)
    return error


if __name__ == "__main__":
    main()
