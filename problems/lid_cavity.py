r"""The lid-driven cavity: a closed square of fluid whose top wall slides at unit speed.

The lid drives one large vortex, which drives a weak eddy in each lower corner. The wall's velocity jumps at the lid's
two ends, and needs no smoothing.

Check: at Re = 1000 the extremes of the velocity on the two centre lines are compared with those of Botella and Peyret
(1998).

The defaults take under a minute:

    fcpde run lid-cavity --Re 1000

## Equations

$$
\partial_t \mathbf u + \mathbf u \cdot \nabla \mathbf u = -\nabla p + \nabla^2 \mathbf u / Re,
\qquad \nabla \cdot \mathbf u = 0
$$
"""

import numpy as np
import sympy as sp
from scipy.optimize import minimize_scalar

import fcpde as fc
from fcpde import Eq, advect, curl, div, dt, ex, grad, lap, x, y
from fcpde.problems.common import choose_files, draw_field, draw_streamlines, evenly, new_figure, report

Re = sp.Symbol("Re")
# At Re = 1000: the least u_x on x = 1/2, and the largest and least u_y on y = 1/2.
BOTELLA_PEYRET = -0.3885698, 0.3769447, -0.5270771


def declare(box: fc.Domain, reynolds: float) -> fc.Problem:
    """Declare flow in a closed square, whose upper wall moves along x.

    Args:
        box: A domain with walls along x and y.
        reynolds: The Reynolds number, from the side and the lid's speed.

    Returns:
        The problem for the velocity `u` and the pressure `p`.
    """
    u = box.vector("u")
    p = box.scalar("p")
    floor, lid = box.walls(y)
    return fc.Problem(
        box,
        equations=[Eq(dt(u) + advect(u, u), -grad(p) + lap(u) / Re), Eq(div(u), 0)],
        boundaries={wall: [fc.NoSlip(u)] for wall in (*box.walls(x), floor)} | {lid: [fc.NoSlip(u, ex)]},
        parameters={Re: reynolds},
    )


def least(sim: fc.Simulation, expression: sp.Expr, fixed: str, free: sp.Symbol) -> float:
    """The least value on the line where the coordinate named `fixed` is 1/2, between the grid points too."""
    points = sim.problem.domain.grid(free)
    nearest = int(np.clip(sim.evaluate(fc.At(expression, **{fixed: 0.5})).argmin(), 1, len(points) - 2))
    found = minimize_scalar(
        lambda position: float(sim.evaluate(fc.At(expression, **{fixed: 0.5, str(free): position}))),
        bounds=(points[nearest - 1], points[nearest + 1]),
    )
    return float(found.fun)


def main(
    Re: float = 1000.0, n: int = 48, stretch: float = 1.5, until: float = 150.0, picture: str = "lid-cavity.png"
) -> tuple[float, float, float]:
    """Run from rest to the steady state, plot its streamlines, and print the extremes on the centre lines.

    Args:
        Re: Reynolds number.
        n: Points along each side.
        stretch: How closely the points crowd toward the walls.
        until: End time.
        picture: File for the plot. The data file is named after it.

    Returns:
        The least u_x on x = 1/2, and the largest and the least u_y on y = 1/2.
    """
    box = fc.Domain(x=fc.Walled(1, n, stretch=stretch), y=fc.Walled(1, n, stretch=stretch))
    u = box.vector("u")
    sim = fc.Simulation(declare(box, Re))
    picture, data = choose_files(picture)
    sim.write(data, {"u": u, "vorticity": curl(u)[2]}, evenly(until))
    sim.run(until=until)
    extremes = least(sim, u[0], "x", y), -least(sim, -u[1], "y", x), least(sim, u[1], "y", x)

    figure = new_figure((9, 4))
    velocity = sim.evaluate(u)
    left, right = figure.subplots(1, 2)
    draw_field(left, box, (x, y), np.hypot(*velocity[:2]), f"Speed and streamlines at Re = {Re:g}", (0, 1), "Blues")
    levels = [-0.115, -0.1, -0.08, -0.06, -0.04, -0.02, -0.005, 5e-5, 2e-4, 7e-4, 1.4e-3]
    draw_streamlines(left, box, (x, y), velocity[0], levels)
    draw_field(right, box, (x, y), sim.evaluate(curl(u)[2]), "Vorticity, cut off at 5", (-5, 5))
    published = f" (Botella and Peyret: {', '.join(map(str, BOTELLA_PEYRET))})" if Re == 1000 else ""
    result = f"Extremes on the centre lines: {', '.join(f'{e:.7f}' for e in extremes)}{published}"
    report(sim, figure, picture, result, data)
    return extremes


if __name__ == "__main__":
    main()
