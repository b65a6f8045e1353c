r"""A polymer solution starts to flow along a channel (the Oldroyd-B model).

The flow stretches the polymers, which pull back. So it overshoots its final parabola, and swings about it in elastic
waves. The script shows a tensor field: the polymers' conformation C, which needs no wall condition.

Check: the velocity is compared with the closed form of the start-up, a series of damped oscillators.

The defaults take seconds:

    fcpde run viscoelastic-channel --relaxation 0.5

## Equations

$$
\partial_t \mathbf u + \mathbf u \cdot \nabla \mathbf u = -\nabla p + \beta \nabla^2 \mathbf u
+ \frac{1 - \beta}{\lambda} \nabla \cdot \mathsf C + 8 \mathbf e_x, \qquad \nabla \cdot \mathbf u = 0
$$

$$
\partial_t \mathsf C + \mathbf u \cdot \nabla \mathsf C = (\nabla \mathbf u)^T \mathsf C + \mathsf C \nabla \mathbf u
- \frac{\mathsf C - \mathsf I}{\lambda}
$$
"""

from typing import Any

import numpy as np
import sympy as sp

import fcpde as fc
from fcpde import Eq, advect, div, dt, ex, grad, lap, x, z
from fcpde.problems.common import choose_files, evenly, new_plot, read, report

beta, lam = sp.symbols("beta lambda")
# The steady flow is then 4 z (1 - z), with the speed 1 in the middle.
FORCE = 8
# The series' terms fall as the cube of their number, so these leave less than 1e-7.
TERMS = 4000


def declare(box: fc.Domain, relaxation: float, solvent: float) -> fc.Problem:
    """Declare an Oldroyd-B fluid that a uniform force drives along x. Its density and total viscosity are 1.

    Args:
        box: A domain with walls along z.
        relaxation: The time in which the polymers relax.
        solvent: The solvent's share of the viscosity.

    Returns:
        The problem for the velocity `u`, the pressure `p` and the conformation `C`.
    """
    u = box.vector("u")
    p = box.scalar("p")
    C = box.tensor("C", symmetric=True)
    stress = (1 - beta) / lam * (C - sp.eye(3))
    return fc.Problem(
        box,
        equations=[
            Eq(dt(u) + advect(u, u), -grad(p) + beta * lap(u) + div(stress) + FORCE * ex),
            Eq(div(u), 0),
            Eq(dt(C) + advect(u, C), grad(u).T * C + C * grad(u) - (C - sp.eye(3)) / lam),
        ],
        boundaries={wall: [fc.NoSlip(u)] for wall in box.walls(z)},
        parameters={beta: solvent, lam: relaxation},
    )


def start(problem: fc.Problem, **options: Any) -> fc.Simulation:
    sim = fc.Simulation(problem, **options)
    sim.set(problem.domain.tensor("C", symmetric=True), sp.eye(3))
    return sim


def closed_form(problem: fc.Problem, time: float) -> np.ndarray:
    """Each sine's amplitude a obeys lambda a'' + (1 + beta lambda k**2) a' + k**2 a = f, from a = 0 and a' = f."""
    relaxation = problem.parameters[lam]
    k = np.pi * np.arange(1, 2 * TERMS, 2)
    f = 4 * FORCE / k
    steady = f / k**2
    damping = 1 + problem.parameters[beta] * relaxation * k**2
    fast = -(damping + np.emath.sqrt(damping**2 - 4 * relaxation * k**2)) / (2 * relaxation)
    slow = k**2 / (relaxation * fast)
    fast_part = (f + slow * steady) / (fast - slow)
    amplitudes = steady + fast_part * np.exp(fast * time) - (steady + fast_part) * np.exp(slow * time)
    return np.sin(np.outer(problem.domain.grid(z), k)) @ amplitudes.real


def main(
    relaxation: float = 1.0,
    solvent: float = 0.1,
    nz: int = 41,
    until: float = 6.0,
    picture: str = "viscoelastic-channel.png",
) -> float:
    """Run from rest, plot the speed in the middle against time, and print the error.

    Args:
        relaxation: Relaxation time of the polymers, over the viscous time of the channel.
        solvent: The solvent's share of the viscosity.
        nz: Points from wall to wall.
        until: End time.
        picture: File for the plot. The data file is named after it.

    Returns:
        The largest difference from the closed form, over all heights and times.
    """
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 8), z=fc.Walled(1, nz))
    problem = declare(box, relaxation, solvent)
    sim = start(problem)
    picture, data = choose_files(picture)
    profiles = {"u_x": fc.Mean(box.vector("u")[0], over=x), "C": fc.Mean(box.tensor("C", symmetric=True), over=x)}
    sim.write(data, profiles, evenly(until, 120))
    sim.run(until=until)

    records = read(data)
    exact = np.array([closed_form(problem, time) for time in records["time"]])
    error = float(abs(records["u_x"] - exact).max())
    title = "Start-up of a viscoelastic channel (dashed: closed form)"
    figure, axes = new_plot(title, xlabel="$t$", ylabel="$u_x$ in the middle", size=(6.4, 3.6))
    axes.plot(records["time"], records["u_x"][:, nz // 2])
    axes.plot(records["time"], exact[:, nz // 2], "k--", linewidth=0.8)
    report(sim, figure, picture, f"Largest error against the closed form: {error:.2e}", data)
    return error


if __name__ == "__main__":
    main()
