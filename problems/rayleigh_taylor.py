r"""Rayleigh-Taylor mixing: a heavy fluid lies on a light one, falls through it as a spike, and rolls up.

At an Atwood number of 0.5 the upper fluid is three times as dense as the lower. That is far beyond the Boussinesq
approximation: the inertia varies too, so the spike is narrower and faster than the bubble. The box is half a wavelength
wide, with walls that slip. The wavelength and gravity are 1.

Check: in an ideal fluid whose density rises as exp(s z) between the same two values, over a height H, a wave k grows
at the rate sqrt(s k^2 / (k^2 + (pi / H)^2 + s^2 / 4)), as Rayleigh found. The Boussinesq approximation lacks the last
term.

The defaults take under a minute:

    fcpde run rayleigh-taylor --atwood 0.5

## Equations

$$
\begin{gathered}
\rho \left(\partial_t \mathbf u + \mathbf u \cdot \nabla \mathbf u\right)
= -\nabla p + \nabla^2 \mathbf u / Re - \rho\,\mathbf e_z, \qquad \nabla \cdot \mathbf u = 0, \\
\partial_t \rho + \mathbf u \cdot \nabla \rho = \nabla^2 \rho / Re
\end{gathered}
$$
"""

import math

import numpy as np
import sympy as sp

import fcpde as fc
from fcpde import Eq, advect, curl, div, dn, dot, dt, ey, ez, grad, lap, x, z
from fcpde.problems.common import choose_files, draw_field, evenly, new_figure, read, record_means, report

Re = sp.Symbol("Re")
HEIGHT = 2.5
# Of the interface at the start: its half thickness, and how far it is bent.
THICKNESS = 0.04
BEND = 0.1


def declare(box: fc.Domain, reynolds: float) -> fc.Problem:
    """Declare an incompressible fluid of varying density, with gravity along -z.

    Args:
        box: A domain with walls along z, and perhaps along x.
        reynolds: The Reynolds number of the density 1, and the Peclet number. If it is infinite, the fluid is ideal.

    Returns:
        The problem for the velocity `u`, the pressure `p` and the density `rho`.
    """
    u = box.vector("u")
    p = box.scalar("p")
    rho = box.scalar("rho")
    is_ideal = math.isinf(reynolds)
    diffusivity = 0 if is_ideal else 1 / Re
    closed = {wall: [Eq(u[2], 0)] for wall in box.walls(z)}
    if isinstance(box.axes[x], fc.Walled):
        closed |= {wall: [Eq(u[0], 0)] for wall in box.walls(x)}
    slipping = {wall: [fc.FreeSlip(u), Eq(dn(rho), 0)] for wall in closed}
    return fc.Problem(
        box,
        equations=[
            Eq(rho * (dt(u) + advect(u, u)), -grad(p) + diffusivity * lap(u) - rho * ez),
            Eq(div(u), 0),
            Eq(dt(rho) + advect(u, rho), diffusivity * lap(rho)),
        ],
        boundaries=closed if is_ideal else slipping,
        parameters={} if is_ideal else {Re: reynolds},
    )


def growth_rates(atwood: float) -> tuple[float, float]:
    """Of the wave k = pi in a unit layer of exponential density: that of a run, and Rayleigh's."""
    s = math.log((1 + atwood) / (1 - atwood))
    rate = math.sqrt(s * math.pi**2 / (2 * math.pi**2 + s**2 / 4))
    box = fc.Domain(x=fc.Periodic(2, 8), z=fc.Walled(1, 20))
    u = box.vector("u")
    sim = fc.Simulation(declare(box, math.inf), dt=0.05)
    wave = 1e-5 * curl(sp.sin(sp.pi * x) * sp.exp(-s * z / 2) * sp.sin(sp.pi * z) * ey)
    sim.set(box.scalar("rho"), sp.exp(s * z))
    sim.set(u, wave)
    ((start, end),) = record_means(sim, [0, 1], dot(u, u))
    # From an undisturbed density, the wave grows as cosh(rate t).
    return math.acosh(math.sqrt(end / start)), rate


def main(
    atwood: float = 0.5, Re: float = 800, n: int = 28, until: float = 3.2, picture: str = "rayleigh-taylor.png"
) -> float:
    """Let a bent interface fall, plot the density at four times, and print the check of the growth rate.

    Args:
        atwood: The difference of the two densities over their sum.
        Re: Reynolds number of the light fluid.
        n: Points across the box. There are five times as many along its height.
        until: End time.
        picture: File for the plot. The data file is named after it.

    Returns:
        The relative error of the growth rate.
    """
    box = fc.Domain(x=fc.Walled(0.5, n), z=fc.Walled(HEIGHT, 5 * n, origin=-0.55 * HEIGHT))
    rho = box.scalar("rho")
    sim = fc.Simulation(declare(box, Re))
    heavy = (1 + atwood) / (1 - atwood)
    above = (z + BEND * sp.cos(2 * sp.pi * x)) / THICKNESS
    sim.set(rho, 1 + (heavy - 1) * (1 + sp.tanh(above)) / 2)
    picture, data = choose_files(picture)
    sim.write(data, {"rho": rho}, evenly(until, 12))
    sim.run(until=until)

    stored = read(data)
    figure = new_figure((9.5, 5))
    shown = np.linspace(0, len(stored["time"]) - 1, 5).round().astype(int)[1:]
    for axes, index in zip(figure.subplots(1, 4, sharey=True), shown, strict=True):
        title = rf"$\rho$ at t = {stored['time'][index]:g}"
        draw_field(axes, box, (x, z), stored["rho"][index].T, title, (1, heavy))
    measured, exact = growth_rates(atwood)
    report(sim, figure, picture, f"Growth rate {measured:.6f} (Rayleigh's: {exact:.6f})", data)
    return measured / exact - 1


if __name__ == "__main__":
    main()
