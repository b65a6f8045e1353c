r"""Magnetoconvection: a small disturbance decays just below the onset, and grows just above it.

A vertical magnetic field delays convection in a layer between no-slip walls, and narrows its rolls. Halfway through
the run, the Rayleigh number is raised from 1% below the onset to 1% above it.

Check: at Q = 100, Chebyshev collocation puts the onset at Ra = 3757.2302 and k = 4.0120. So the two growth rates must
be nearly equal and opposite.

The defaults take seconds:

    fcpde run magnetoconvection --margin 0.01

## Equations

$$
\begin{gathered}
\partial_t \mathbf u = \mathbf u \times \boldsymbol\omega + \mathbf j \times \mathbf B - \nabla p
+ Pr\,\nabla^2 \mathbf u + Pr\,Ra\,\theta\,\mathbf e_z, \\
\partial_t \mathbf a = \mathbf u \times \mathbf B - \nabla \phi + \eta \nabla^2 \mathbf a, \qquad
\partial_t \theta + \mathbf u \cdot \nabla \theta = u_z + \nabla^2 \theta, \\
\nabla \cdot \mathbf u = \nabla \cdot \mathbf a = 0, \qquad
\mathbf B = \mathbf b + \sqrt{Q\,Pr\,\eta}\;\mathbf e_z, \qquad \eta = Pr / Pm
\end{gathered}
$$

$Q$ is the Chandrasekhar number, and $Pm$ the magnetic Prandtl number.
"""

from typing import Any, Literal

import numpy as np
import sympy as sp

import fcpde as fc
from fcpde import Eq, advect, cross, curl, div, dt, ez, grad, lap, x, z
from fcpde.problems.common import choose_files, draw_field, draw_streamlines, evenly, new_figure, read, report

WALLS = {"conducting": fc.Conducting, "vacuum": fc.Vacuum}
# For each of the two Rayleigh numbers.
DURATION = 3
SAMPLES = 10
Ra, Pr, Pm, Q = sp.symbols("Ra Pr Pm Q")


def declare(
    box: fc.Domain,
    rayleigh: float,
    chandrasekhar: float,
    walls: str = "vacuum",
    prandtl: float = 1.0,
    magnetic_prandtl: float = 0.2,
) -> fc.Problem:
    """Declare Boussinesq convection between no-slip walls at fixed temperatures, in a uniform field along z.

    Args:
        box: A domain with walls along z, one unit apart.
        rayleigh: The Rayleigh number.
        chandrasekhar: The Chandrasekhar number: the square of the Hartmann number, from the depth.
        walls: What lies outside the walls: "conducting" or "vacuum".
        prandtl: The Prandtl number: viscosity over thermal diffusivity.
        magnetic_prandtl: The magnetic Prandtl number: viscosity over magnetic diffusivity.

    Returns:
        The problem for the velocity `u`, the vector potential `a` of the induced field, the total pressure `p`, the
        electric potential `phi` and the departure `theta` from the conductive temperature. Times are in thermal
        diffusion times.
    """
    u, a = box.vector("u"), box.vector("a")
    p, phi, theta = box.scalar("p"), box.scalar("phi"), box.scalar("theta")
    eta = Pr / Pm
    B = curl(a) + sp.sqrt(Q * Pr * eta) * ez
    j = curl(curl(a))
    return fc.Problem(
        box,
        equations=[
            Eq(dt(u), cross(u, curl(u)) + cross(j, B) - grad(p) + Pr * lap(u) + Pr * Ra * theta * ez),
            Eq(div(u), 0),
            Eq(dt(a), cross(u, B) - grad(phi) + eta * lap(a)),
            Eq(div(a), 0),
            Eq(dt(theta) + advect(u, theta), u[2] + lap(theta)),
        ],
        boundaries={wall: [fc.NoSlip(u), WALLS[walls](a), Eq(theta, 0)] for wall in box.walls(z)},
        parameters={Ra: rayleigh, Pr: prandtl, Pm: magnetic_prandtl, Q: chandrasekhar},
    )


def start(problem: fc.Problem, k: float, amplitude: float = 1e-6, **options: Any) -> fc.Simulation:
    sim = fc.Simulation(problem, **options)
    sim.set(problem.domain.scalar("theta"), amplitude * sp.sin(sp.pi * z) * sp.cos(k * x))
    return sim


def main(
    Q: float = 100.0,
    walls: Literal["conducting", "vacuum"] = "vacuum",
    Ra: float = 3757.2302,
    k: float = 4.0120,
    margin: float = 0.01,
    dt: float | None = 1e-3,
    picture: str = "magnetoconvection.png",
) -> list[float]:
    """Run below Ra and then above it, plot the rolls and their size, and print its growth rates.

    Args:
        Q: Chandrasekhar number.
        walls: What lies outside the walls.
        Ra: Rayleigh number around which to run.
        k: Wavenumber of the rolls.
        margin: Relative distance of the two runs from Ra.
        dt: Time step; none adapts it.
        picture: File for the plot. The data file is named after it.

    Returns:
        The growth rates at the end of the two runs, the one below Ra first.
    """
    box = fc.Domain(x=fc.Periodic(2 * sp.pi / k, 8), z=fc.Walled(1, 71))
    below = (1 - margin) * Ra
    above = (1 + margin) * Ra
    u = box.vector("u")
    theta = box.scalar("theta")
    sim = start(declare(box, below, Q, walls), k, dt=dt)
    picture, data = choose_files(picture)
    sim.write(data, {"theta": theta, "u": u, "mean square of theta": fc.Mean(theta**2)}, evenly(DURATION, SAMPLES))
    sim.run(until=DURATION)
    sim.set(sp.Symbol("Ra"), above)
    sim.run(until=2 * DURATION)

    records = read(data)
    figure = new_figure((9, 3.6))
    rates = []
    left, right = figure.subplots(1, 2)
    values = sim.evaluate(theta)
    draw_field(left, box, (x, z), values / abs(values).max(), rf"$\theta$, scaled, and streamlines at Q = {Q:g}")
    draw_streamlines(left, box, (x, z), sim.evaluate(u[0]))
    for rayleigh, own in (below, slice(1, SAMPLES + 1)), (above, slice(SAMPLES, None)):
        times = records["time"][own]
        rms = np.sqrt(records["mean square of theta"][own])
        rates.append(float(np.gradient(np.log(rms), times)[-1]))
        right.plot(times, rms, label=f"Ra = {rayleigh:.1f}: rate {rates[-1]:+.4f}")
    right.set(xlabel="$t$", title=r"rms of $\theta$")
    right.legend()
    report(sim, figure, picture, f"Growth rates: {rates[0]:+.5f} below and {rates[1]:+.5f} above", data)
    return rates


if __name__ == "__main__":
    main()
