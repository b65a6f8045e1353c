r"""The Cahn-Hilliard equation between walls: a mixture separates into two phases, which then coarsen.

A nearly uniform mixture is unstable. It splits into domains of concentration 1 and -1, whose interfaces meet the walls
at right angles, and the small domains then give way to the large.

Check: nothing passes the walls, so the mean concentration must stay as it is, and the free energy must fall.

The defaults take under a minute:

    fcpde run cahn-hilliard --mean 0.1

## Equations

$$
\partial_t c = \nabla^2 \mu, \qquad \mu = c^3 - c - w^2 \nabla^2 c
$$

$w$ is the width of an interface. On the walls, $\partial_n c = \partial_n \mu = 0$.
"""

import numpy as np
import sympy as sp

import fcpde as fc
from fcpde import Eq, dn, dot, dt, grad, lap, x, z
from fcpde.problems.common import choose_files, draw_field, evenly, new_figure, read, report

width = sp.Symbol("width")


def declare(box: fc.Domain, interface: float) -> fc.Problem:
    """Declare dt c = lap mu, with the chemical potential mu = c^3 - c - width^2 lap c, between neutral walls.

    Args:
        box: A domain with walls along z.
        interface: The width of an interface between the phases.

    Returns:
        The problem for the concentration `c`, which is 1 and -1 in the two phases, and the chemical potential `mu`.
    """
    c, mu = box.scalar("c"), box.scalar("mu")
    return fc.Problem(
        box,
        equations=[Eq(dt(c), lap(mu)), Eq(mu, c**3 - c - width**2 * lap(c))],
        boundaries={wall: [Eq(dn(c), 0), Eq(dn(mu), 0)] for wall in box.walls(z)},
        parameters={width: interface},
    )


def main(
    mean: float = 0.1,
    interface: float = 0.04,
    nx: int = 96,
    nz: int = 49,
    until: float = 0.2,
    picture: str = "cahn-hilliard.png",
) -> tuple[float, float]:
    """Run from noise, plot the concentration and the free energy, and print how well both behave.

    Args:
        mean: Mean concentration.
        interface: Width of an interface.
        nx: Points along the walls, over a length of 2.
        nz: Points from wall to wall, over a length of 1.
        until: End time.
        picture: File for the plot. The data file is named after it.

    Returns:
        The largest change of the mean concentration, and the least fall of the free energy between two samples.
    """
    box = fc.Domain(x=fc.Periodic(2, nx), z=fc.Walled(1, nz))
    c = box.scalar("c")
    sim = fc.Simulation(declare(box, interface))
    sim.set(c, mean)
    sim.add(c, fc.Noise(1e-3, band=(8, 20)))
    picture, data = choose_files(picture)
    energy = (c**2 - 1) ** 2 / 4 + width**2 * dot(grad(c), grad(c)) / 2
    sim.write(data, {"c": c, "mean c": fc.Mean(c), "free energy": fc.Mean(energy)}, evenly(until, 40))
    sim.run(until=until)

    records = read(data)
    figure = new_figure((10, 3.4))
    masses = records["mean c"]
    energies = records["free energy"]
    left, right = figure.subplots(1, 2, width_ratios=(2, 1))
    draw_field(left, box, (x, z), sim.evaluate(c), f"Concentration at $t$ = {until:g}", (-1.2, 1.2))
    right.plot(records["time"], energies)
    right.set(xlabel="$t$", title="Free energy", ylim=0)
    drift = float(abs(masses - masses[0]).max())
    fall = float(-np.diff(energies).max())
    result = f"The mean changed by at most {drift:.1e}, and the free energy fell by at least {fall:.1e} between samples"
    report(sim, figure, picture, result, data)
    return drift, fall


if __name__ == "__main__":
    main()
