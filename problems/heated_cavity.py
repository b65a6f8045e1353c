r"""The heated cavity: a closed square or cube of air, hot on one side and cold on the opposite one.

The air rises in a thin layer along the hot wall and sinks along the cold one, around a core that is stably layered.
The other walls are insulated. Times are in free-fall units.

Check: the Nusselt number, the heat flux over that of conduction alone, is compared with de Vahl Davis's problem as
solved by Le Quere (1991), and with Tric, Labrosse and Betrouni (2000) for the cube.

The defaults take under a minute:

    fcpde run heated-cavity --Ra 1e6

## Equations

$$
\begin{gathered}
\partial_t \mathbf u + \mathbf u \cdot \nabla \mathbf u
= -\nabla p + \sqrt{Pr / Ra}\;\nabla^2 \mathbf u + T\,\mathbf e_z, \qquad \nabla \cdot \mathbf u = 0, \\
\partial_t T + \mathbf u \cdot \nabla T = \nabla^2 T / \sqrt{Ra\,Pr}
\end{gathered}
$$
"""

import sympy as sp

import fcpde as fc
from fcpde import Eq, advect, div, dn, dt, ez, grad, lap, x, z
from fcpde.problems.common import choose_files, draw_field, draw_streamlines, evenly, new_figure, report

Ra, Pr = sp.symbols("Ra Pr")
# At Pr = 0.71, by the number of dimensions and Ra.
NUSSELT = {(2, 1e4): 2.2448, (2, 1e6): 8.8252, (2, 1e7): 16.523, (3, 1e4): 2.0542, (3, 1e5): 4.3371}


def declare(box: fc.Domain, rayleigh: float, prandtl: float = 0.71) -> fc.Problem:
    """Declare Boussinesq convection, with T = 1/2 and -1/2 on the walls of x, and gravity along -z.

    Args:
        box: A domain of unit size, all of whose axes are walled.
        rayleigh: The Rayleigh number.
        prandtl: The Prandtl number.

    Returns:
        The problem for the velocity `u`, the pressure `p` and the temperature `T`.
    """
    u = box.vector("u")
    p = box.scalar("p")
    T = box.scalar("T")
    hot, cold = box.walls(x)
    insulated = {wall: [fc.NoSlip(u), Eq(dn(T), 0)] for axis in box.axes if axis != x for wall in box.walls(axis)}
    return fc.Problem(
        box,
        equations=[
            Eq(dt(u) + advect(u, u), -grad(p) + sp.sqrt(Pr / Ra) * lap(u) + T * ez),
            Eq(div(u), 0),
            Eq(dt(T) + advect(u, T), lap(T) / sp.sqrt(Ra * Pr)),
        ],
        boundaries=insulated | {hot: [fc.NoSlip(u), Eq(T, 0.5)], cold: [fc.NoSlip(u), Eq(T, -0.5)]},
        parameters={Ra: rayleigh, Pr: prandtl},
    )


def main(
    Ra: float = 1e6,
    n: int = 32,
    stretch: float = 1.5,
    dimensions: int = 2,
    until: float = 0.0,
    picture: str = "heated-cavity.png",
) -> float:
    """Run from rest to the steady state, plot the temperature, and print the Nusselt number.

    Args:
        Ra: Rayleigh number.
        n: Points along each side.
        stretch: How closely the points crowd toward the walls.
        dimensions: 2 for the square, or 3 for the cube.
        until: End time (default: long enough to settle).
        picture: File for the plot. The data file is named after it.

    Returns:
        The Nusselt number on the cold wall.
    """
    side = fc.Walled(1, n, stretch=stretch)
    box = fc.Domain(x=side, y=side if dimensions == 3 else None, z=side)
    u = box.vector("u")
    T = box.scalar("T")
    sim = fc.Simulation(declare(box, Ra))
    sim.set(T, 0.5 - x)
    picture, data = choose_files(picture)
    until = until or 40 + 0.15 * Ra**0.5
    heat_flux = fc.WallFlux(-grad(T), box.walls(x)[1])
    temperature, velocity = (fc.At(field, y=0.5) if dimensions == 3 else field for field in (T, u))
    sim.write(data, {"T": temperature, "u": velocity, "Nusselt number": heat_flux}, evenly(until))
    sim.run(until=until)

    nusselt = float(sim.evaluate(heat_flux))
    figure = new_figure((9, 4))
    left, right = figure.subplots(1, 2)
    draw_field(left, box, (x, z), sim.evaluate(temperature), f"Temperature at Ra = {Ra:g}", (-0.5, 0.5))
    along, _, upward = sim.evaluate(velocity)
    draw_field(right, box, (x, z), upward, "Vertical velocity", colours="PuOr_r")
    if dimensions != 3:
        draw_streamlines(right, box, (x, z), along)
    published = f" (published: {NUSSELT[dimensions, Ra]})" if (dimensions, Ra) in NUSSELT else ""
    report(sim, figure, picture, f"Nu = {nusselt:.6f}{published}", data)
    return nusselt


if __name__ == "__main__":
    main()
