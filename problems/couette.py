r"""Couette flow: the top wall slides, steadily or back and forth (Stokes' oscillating wall).

Viscosity carries the wall's motion into the fluid, as a wave that dies away with depth. The script shows a wall
condition that varies in time.

Check: once the transient has gone, four profiles are compared with the closed form.

The defaults take seconds:

    fcpde run couette --frequency 2

## Equations

$$
\partial_t \mathbf u + \mathbf u \cdot \nabla \mathbf u = -\nabla p + \nu \nabla^2 \mathbf u,
\qquad \nabla \cdot \mathbf u = 0, \qquad \mathbf u|_{z = 1} = \cos(\omega t)\,\mathbf e_x
$$
"""

from typing import Any

import numpy as np
import sympy as sp

import fcpde as fc
from fcpde import Eq, advect, div, dt, ex, grad, lap, t, x, z
from fcpde.problems.common import choose_files, evenly, new_plot, read, report

nu, omega = sp.symbols("nu omega")


def declare(box: fc.Domain, viscosity: float, frequency: float) -> fc.Problem:
    """Declare incompressible flow between a wall at rest and a top wall that moves along x at cos(frequency t).

    Args:
        box: A domain with walls along z.
        viscosity: The kinematic viscosity.
        frequency: The angular frequency of the top wall; 0 for steady sliding.

    Returns:
        The problem for the velocity `u` and the pressure `p`.
    """
    u, p = box.vector("u"), box.scalar("p")
    bottom, top = box.walls(z)
    return fc.Problem(
        box,
        equations=[Eq(dt(u) + advect(u, u), -grad(p) + nu * lap(u)), Eq(div(u), 0)],
        boundaries={bottom: [fc.NoSlip(u)], top: [fc.NoSlip(u, velocity=sp.cos(omega * t) * ex)]},
        parameters={nu: viscosity, omega: frequency},
    )


def start(problem: fc.Problem, **options: Any) -> fc.Simulation:
    sim = fc.Simulation(problem, **options)
    sim.set(problem.domain.vector("u"), (z + sp.sin(sp.pi * z) / 2) * ex)
    return sim


def closed_form(problem: fc.Problem, time: float) -> np.ndarray:
    height = problem.domain.grid(z)
    frequency = problem.parameters[omega]
    if frequency == 0:
        return height
    rate = np.sqrt(1j * frequency / problem.parameters[nu])
    return np.real(np.sinh(rate * height) / np.sinh(rate) * np.exp(1j * frequency * time))


def main(
    frequency: float = 2.0,
    viscosity: float = 0.05,
    nz: int = 71,
    until: float = 40.0,
    dt: float | None = 0.005,
    picture: str = "couette.png",
) -> float:
    """Run, plot the profile at four times near the end, and print the error.

    Args:
        frequency: Angular frequency of the wall; 0 for steady sliding.
        viscosity: Kinematic viscosity.
        nz: Points from wall to wall.
        until: End time.
        dt: Time step; none adapts it.
        picture: File for the plot. The data file is named after it.

    Returns:
        The largest difference between those profiles and the closed form.
    """
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 8), z=fc.Walled(1, nz))
    problem = declare(box, viscosity, frequency)
    sim = start(problem, dt=dt)
    error = 0.0
    picture, data = choose_files(picture)
    sim.run(until=0.97 * until)
    sim.write(data, {"u_x": fc.Mean(box.vector("u")[0], over=x)}, evenly(until, 100))
    sim.run(until=until)

    records = read(data)
    figure, axes = new_plot("Couette flow (dashed: closed form)", xlabel="$u_x$", ylabel="$z$", size=(6.4, 3.6))
    for time, profile in zip(records["time"], records["u_x"], strict=True):
        exact = closed_form(problem, time)
        error = max(error, float(abs(profile - exact).max()))
        axes.plot(profile, box.grid(z), label=f"t = {time:g}")
        axes.plot(exact, box.grid(z), "k--", linewidth=0.8)
    axes.legend()
    report(sim, figure, picture, f"Largest error against the closed form: {error:.2e}", data)
    return error


if __name__ == "__main__":
    main()
