r"""Quasi-static MHD: a liquid metal at low magnetic Reynolds number, with an electric potential.

The flow is too slow to bend the imposed field, and random 3-D motion between insulating walls decays. The potential is
periodic, so the mean current closes across the span, as in a short-circuited channel. Lengths are in half-widths.

Check: the flow must end as the Hartmann profile, u_x = 1 - cosh(Ha z) / cosh(Ha).

The defaults take seconds:

    fcpde run quasi-static --Ha 5

## Equations

$$
\begin{gathered}
\partial_t \mathbf u = \mathbf u \times \boldsymbol\omega - \nabla p
+ \frac{\nabla^2 \mathbf u + Ha^2\,(\mathbf j \times \mathbf e_z + \mathbf e_x)}{Re}, \\
\mathbf j = -\nabla \phi + \mathbf u \times \mathbf e_z, \qquad \nabla \cdot \mathbf u = \nabla \cdot \mathbf j = 0
\end{gathered}
$$
"""

from typing import Any

import sympy as sp

import fcpde as fc
from fcpde import Eq, cross, curl, div, dt, ex, ez, grad, lap, x, y, z
from fcpde.problems.common import choose_files, evenly, new_plot, report

Re, Ha = sp.symbols("Re Ha")


def declare(box: fc.Domain, hartmann: float, reynolds: float = 50.0) -> fc.Problem:
    """Declare quasi-static MHD between insulating no-slip walls, driven along x, across a uniform field along z.

    Args:
        box: A domain with walls along z, two units apart.
        hartmann: The Hartmann number, from the half-width.
        reynolds: The Reynolds number, from the half-width and the speed at which the Lorentz force balances the drive.

    Returns:
        The problem for the velocity `u`, the total pressure `p` and the electric potential `phi`.
    """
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
    Ha: float = 5.0,
    Re: float = 50.0,
    nx: int = 12,
    nz: int = 103,
    until: float = 120.0,
    dt: float | None = None,
    picture: str = "quasi-static.png",
) -> float:
    """Run from noise, plot the mean profile, and print the error.

    Args:
        Ha: Hartmann number.
        Re: Reynolds number.
        nx: Points along each periodic axis.
        nz: Points from wall to wall.
        until: End time.
        dt: Time step (default: adaptive).
        picture: File for the plot. The data file is named after it.

    Returns:
        The largest difference between the final velocity and the Hartmann profile.
    """
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, nx), y=fc.Periodic(sp.pi, nx), z=fc.Walled(2, nz, origin=-1))
    u = box.vector("u")
    sim = start(declare(box, Ha, Re), dt=dt)
    picture, data = choose_files(picture)
    sim.write(data, {"u_x": fc.Mean(u[0], over=(x, y)), "flow rate": fc.Mean(2 * u[0])}, evenly(until, 20))
    sim.run(until=until)

    laminar = 1 - sp.cosh(Ha * z) / sp.cosh(Ha)
    figure, axes = new_plot(f"Ha = {Ha:g}", xlabel="$z$", ylabel=r"$\langle u_x \rangle$", size=(6.4, 3.6))
    axes.plot(box.grid(z), sim.mean(u[0], over=(x, y)), label="computed")
    axes.plot(box.grid(z), sim.mean(laminar, over=(x, y)), "k--", label="closed form")
    axes.legend()
    error = float(abs(sim.evaluate(u - laminar * ex)).max())
    report(sim, figure, picture, f"Largest error against the Hartmann profile: {error:.2e}", data)
    return error


if __name__ == "__main__":
    main()
