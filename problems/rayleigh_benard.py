r"""Rayleigh-Benard convection: steady rolls, or plumes, in a layer that is heated from below.

Hot fluid rises and cold fluid sinks, in a pair of steady rolls. At higher Rayleigh numbers the thin layers on the
walls break up into plumes. Times are in thermal diffusion times.

Check: at Ra = 1e4 the Nusselt number, the heat flux over that of conduction alone, is 2.6487. Newton's method finds
the same on another grid.

The defaults take seconds:

    fcpde run rayleigh-benard --Ra 1e4

## Equations

$$
\begin{gathered}
\partial_t \mathbf u
= \mathbf u \times \boldsymbol\omega - \nabla p + Pr\,\nabla^2 \mathbf u + Pr\,Ra\,\theta\,\mathbf e_z, \\
\nabla \cdot \mathbf u = 0, \qquad \partial_t \theta + \mathbf u \cdot \nabla \theta = u_z + \nabla^2 \theta
\end{gathered}
$$
"""

from typing import Any, Literal

import sympy as sp

import fcpde as fc
from fcpde import Eq, advect, cross, curl, div, dt, ez, grad, lap, x, z
from fcpde.problems.common import choose_files, draw_field, draw_streamlines, evenly, new_figure, report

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
    pairs: int = 1,
    stretch: float = 0.0,
    noise: float = 0.0,
) -> float:
    """Run from weak rolls, plot the temperature and streamlines, and print the Nusselt number.

    Args:
        Ra: Rayleigh number.
        Pr: Prandtl number.
        walls: Condition on the velocity.
        nx: Points along the layer.
        nz: Points from wall to wall.
        until: End time.
        dt: Time step (default: adaptive).
        picture: File for the plot. The data file is named after it.
        pairs: Length of the layer, in pairs of rolls that are each as wide as it is deep.
        stretch: How strongly the points crowd toward the walls.
        noise: If not 0, start from a random temperature of this energy, and not from rolls.

    Returns:
        The Nusselt number at the end: the mean heat flux over that of conduction alone.
    """
    box = fc.Domain(x=fc.Periodic(2 * pairs, nx), z=fc.Walled(1, nz, stretch=stretch))
    u, theta = box.vector("u"), box.scalar("theta")
    sim = start(declare(box, Ra, Pr, walls), dt=dt)
    if noise:
        sim.set(theta, fc.Noise(noise, band=(0, 30), seed=1))
    picture, data = choose_files(picture)
    temperature = 1 - z + theta
    heat_flux = 1 + u[2] * theta
    sim.write(data, {"temperature": temperature, "u": u, "Nusselt number": fc.Mean(heat_flux)}, evenly(until))
    sim.run(until=until)

    nusselt: float = sim.mean(heat_flux)
    figure = new_figure((8, 1 + 3 / pairs))
    axes = figure.subplots()
    title = f"Temperature at Ra = {Ra:g}, Pr = {Pr:g}: Nu = {nusselt:.4f}"
    draw_field(axes, box, (x, z), sim.evaluate(temperature), title, (0, 1))
    draw_streamlines(axes, box, (x, z), sim.evaluate(u[0]))
    report(sim, figure, picture, f"Nusselt number: {nusselt:.5f}", data)
    return nusselt


if __name__ == "__main__":
    main()
