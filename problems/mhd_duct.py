r"""A liquid metal in a square duct, across a uniform magnetic field: quasi-static MHD with an electric potential.

The side walls insulate. The two walls across the field insulate too (c = 0, Shercliff's flow), or are thin conductors
(c > 0, Hunt's flow, which has a jet along each side wall). Random 3-D motion decays to that flow. Lengths are in
half-widths, and times in viscous units.

Check: the flow rate is compared with the sum of Hunt's series (1965).

The defaults take under a minute:

    fcpde run mhd-duct --Ha 100 --c 0.01

## Equations

$$
\begin{gathered}
\partial_t \mathbf u + \mathbf u \cdot \nabla \mathbf u
= -\nabla p + \nabla^2 \mathbf u + Ha^2\,\mathbf j \times \mathbf e_z + \mathbf e_x, \\
\mathbf j = -\nabla \phi + \mathbf u \times \mathbf e_z, \qquad \nabla \cdot \mathbf u = \nabla \cdot \mathbf j = 0
\end{gathered}
$$
"""

import sympy as sp

import fcpde as fc
from fcpde import Eq, advect, cross, div, dt, ex, ez, grad, lap, x, y, z
from fcpde.problems.common import choose_files, draw_field, evenly, new_figure, report

Ha, c = sp.symbols("Ha c")
# By Ha and c.
FLOW_RATES: dict[tuple[float, float], float] = {
    (20, 0): 0.1532871344,
    (20, 0.01): 0.1332673318,
    (100, 0): 0.03621759578,
    (100, 0.01): 0.01930959107,
}


def declare(box: fc.Domain, hartmann: float, conductance: float) -> fc.Problem:
    """Declare quasi-static MHD in a duct along x, driven by a unit pressure gradient, with the field along z.

    Args:
        box: A domain with walls along y and z, two units apart.
        hartmann: The Hartmann number, from the half-width.
        conductance: The conductance ratio of the two walls of z.

    Returns:
        The problem for the velocity `u`, the pressure `p` and the electric potential `phi`.
    """
    u, p, phi = box.vector("u"), box.scalar("p"), box.scalar("phi")
    j = -grad(phi) + cross(u, ez)
    return fc.Problem(
        box,
        equations=[
            Eq(dt(u) + advect(u, u), -grad(p) + lap(u) + Ha**2 * cross(j, ez) + ex),
            Eq(div(u), 0),
            Eq(div(j), 0),
        ],
        boundaries={wall: [fc.NoSlip(u), Eq(j[1], 0)] for wall in box.walls(y)}
        | {wall: [fc.NoSlip(u), fc.ThinWall(phi, j, c)] for wall in box.walls(z)},
        parameters={Ha: hartmann, c: conductance},
    )


def main(
    Ha: float = 100.0, c: float = 0.01, nx: int = 6, n: int = 32, until: float = 0.0, picture: str = "mhd-duct.png"
) -> float:
    """Run from noise to the steady flow, plot it, and print its rate.

    Args:
        Ha: Hartmann number.
        c: Conductance ratio of the walls across the field.
        nx: Points along the duct.
        n: Points from wall to wall.
        until: End time (default: long enough to settle).
        picture: File for the plot. The data file is named after it.

    Returns:
        The flow rate: the integral of u_x over the cross-section.
    """
    # The first cell is a fraction of that wall's layer: 1 / sqrt(Ha) thick on the sides, and 1 / Ha across the field.
    side, across = (fc.Walled(2, n, origin=-1, first_cell=min(cell, 1 / n)) for cell in (0.2 / Ha**0.5, 0.4 / Ha))
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, nx), y=side, z=across)
    u = box.vector("u")
    sim = fc.Simulation(declare(box, Ha, c))
    sim.set(u, fc.Noise(energy=1 / Ha**2))
    picture, data = choose_files(picture)
    until = until or 18 / Ha
    section = fc.Mean(u[0], over=x)
    middle = fc.At(u[0], x=0, z=0)
    sim.write(data, {"u_x": section, "profile": middle, "flow rate": fc.Mean(4 * u[0])}, evenly(until))
    sim.run(until=until)

    rate = 4 * sim.mean(u[0])
    values = Ha * sim.evaluate(section)
    figure = new_figure((9, 4))
    left, right = figure.subplots(1, 2)
    draw_field(left, box, (y, z), values, f"$u_x$ Ha at Ha = {Ha:g}, c = {c:g}", (0, abs(values).max()), "viridis")
    left.set(ylabel="$z$, along the field")
    right.plot(box.grid(y), Ha * sim.evaluate(middle), ".-")
    right.set(xlabel="$y$", title="The same at $z$ = 0, on the grid's points")
    published = f" (Hunt's series: {FLOW_RATES[Ha, c]})" if (Ha, c) in FLOW_RATES else ""
    report(sim, figure, picture, f"Flow rate: {rate:.10g}{published}", data)
    return rate


if __name__ == "__main__":
    main()
