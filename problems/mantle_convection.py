r"""Mantle convection: a square of creeping rock, heated from below, that is a thousand times stiffer cold than hot.

The flow has no inertia, and all walls slip. A thin, fast plume rises along one side, and stiff, cold rock sinks along
the other. The steady state is found by Newton's method, as the contrast in viscosity is raised from 1. Times are in
units of that of conduction, and Ra holds the viscosity of the top.

Check: the Nusselt number and the root mean square speed are compared with case 2a of Blankenbach and others (1989).

The defaults take under a minute:

    fcpde run mantle-convection --contrast 1000

## Equations

$$
\begin{gathered}
0 = -\nabla p + \nabla \cdot \left[\mu \left(\nabla \mathbf u + \nabla \mathbf u^T\right)\right] + Ra\,T\,\mathbf e_z,
\qquad \nabla \cdot \mathbf u = 0, \\
\partial_t T + \mathbf u \cdot \nabla T = \nabla^2 T, \qquad \mu = e^{-b T}
\end{gathered}
$$
"""

import math
from typing import Any

import numpy as np
import sympy as sp

import fcpde as fc
from fcpde import Eq, advect, div, dn, dot, dt, ez, grad, lap, x, z
from fcpde.problems.common import choose_files, draw_field, draw_streamlines, new_figure, report

Ra, b = sp.symbols("Ra b")
# The Nusselt number and the rms speed of case 2a, by Ra and the contrast.
BLANKENBACH = {(1e4, 1e3): (10.0660, 480.43)}
# Newton's method converges from a state whose b is smaller by this much.
LONGEST_STEP = 1.0


def declare(box: fc.Domain, rayleigh: float, contrast: float) -> fc.Problem:
    """Declare Stokes flow with a viscosity that falls with the temperature, between T = 1 below and 0 above.

    Args:
        box: A domain of unit height, with walls along x and z.
        rayleigh: The Rayleigh number, with the viscosity of the top.
        contrast: The viscosity of the top over that of the bottom.

    Returns:
        The problem for the velocity `u`, the pressure `p` and the temperature `T`.
    """
    u = box.vector("u")
    p = box.scalar("p")
    T = box.scalar("T")
    viscosity = sp.exp(-b * T)
    stress = viscosity * (grad(u) + grad(u).T)
    bottom, top = box.walls(z)
    insulated = {wall: [fc.FreeSlip(u), Eq(dn(T), 0)] for wall in box.walls(x)}
    return fc.Problem(
        box,
        equations=[
            Eq(grad(p), div(stress) + Ra * T * ez),
            Eq(div(u), 0),
            Eq(dt(T) + advect(u, T), lap(T)),
        ],
        boundaries=insulated | {bottom: [fc.FreeSlip(u), Eq(T, 1)], top: [fc.FreeSlip(u), Eq(T, 0)]},
        parameters={Ra: rayleigh, b: math.log(contrast)},
    )


def main(
    Ra: float = 1e4, contrast: float = 1000, n: int = 56, stretch: float = 1.7, picture: str = "mantle-convection.png"
) -> float:
    """Find the steady cell, plot its temperature and flow, and print the Nusselt number.

    Args:
        Ra: Rayleigh number, with the viscosity of the top.
        contrast: The viscosity of the top over that of the bottom.
        n: Points along each side.
        stretch: How closely the points crowd toward the walls.
        picture: File for the plot. The data file is named after it.

    Returns:
        The Nusselt number on the top.
    """

    def square(points: int) -> fc.Domain:
        side = fc.Walled(1, points, stretch=stretch)
        return fc.Domain(x=side, z=side)

    coarse = square(min(n, 32))
    state: Any = {coarse.scalar("T"): 1 - z + sp.cos(sp.pi * x) * sp.sin(sp.pi * z) / 5}
    for ratio in np.geomspace(1, contrast, 1 + math.ceil(abs(math.log(contrast)) / LONGEST_STEP)):
        state = fc.solve(declare(coarse, Ra, ratio), state)
    box = square(n)
    u = box.vector("u")
    T = box.scalar("T")
    state = fc.solve(declare(box, Ra, contrast), state)
    sim = state.simulation()
    picture, data = choose_files(picture)
    sim.write(data, {"T": T, "u": u}, fc.Every(steps=1))
    sim.run(steps=0)

    nusselt = float(sim.evaluate(fc.WallFlux(-grad(T), box.walls(z)[1])))
    speed = sim.mean(dot(u, u)) ** 0.5
    figure = new_figure((9, 4))
    left, right = figure.subplots(1, 2)
    draw_field(left, box, (x, z), sim.evaluate(T), f"Temperature at Ra = {Ra:g}", (0, 1))
    along, _, upward = sim.evaluate(u)
    draw_field(right, box, (x, z), upward, "Vertical velocity", colours="PuOr_r")
    draw_streamlines(right, box, (x, z), along)
    result = f"Nu = {nusselt:.4f}, rms speed {speed:.2f}"
    if (Ra, contrast) in BLANKENBACH:
        result += " (published: {:.4f} and {:.2f})".format(*BLANKENBACH[Ra, contrast])
    report(sim, figure, picture, result, data)
    return nusselt


if __name__ == "__main__":
    main()
