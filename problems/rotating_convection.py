"""Rotating convection: a small disturbance decays just below the onset, and grows just above it.

The layer has no-slip walls and rotates about the vertical. At Ta = 1000 the onset is at
Ra = 2151.3412 and k = 3.4847. The defaults take a few seconds:

    fcpde run rotating-convection --margin 0.01
"""

from typing import Any

import numpy as np
import sympy as sp

import fcpde as fc
from fcpde import Eq, advect, cross, curl, div, dt, ez, grad, lap, x, z
from fcpde.problems.common import new_plot, record_means, report

Ra, Pr, Ta = sp.symbols("Ra Pr Ta")


def declare(box: fc.Domain, rayleigh: float, taylor: float, prandtl: float = 1.0) -> fc.Problem:
    """Declare Boussinesq convection between no-slip walls at fixed temperatures, rotating about z.

    Args:
        box: A domain with walls along z, one unit apart.
        rayleigh: The Rayleigh number.
        taylor: The Taylor number: (2 Omega depth^2 / viscosity)^2, at the rate of rotation Omega.
        prandtl: The Prandtl number: viscosity over thermal diffusivity.

    Returns:
        The problem for the velocity `u`, the total pressure `p` and the departure `theta` from the conductive
        temperature. Times are in thermal diffusion times.
    """
    u, p, theta = box.vector("u"), box.scalar("p"), box.scalar("theta")
    return fc.Problem(
        box,
        equations=[
            Eq(dt(u), cross(u, curl(u) + Pr * sp.sqrt(Ta) * ez) - grad(p) + Pr * lap(u) + Pr * Ra * theta * ez),
            Eq(div(u), 0),
            Eq(dt(theta) + advect(u, theta), u[2] + lap(theta)),
        ],
        boundaries={wall: [fc.NoSlip(u), Eq(theta, 0)] for wall in box.walls(z)},
        parameters={Ra: rayleigh, Pr: prandtl, Ta: taylor},
    )


def start(problem: fc.Problem, k: float, amplitude: float = 1e-6, **options: Any) -> fc.Simulation:
    sim = fc.Simulation(problem, **options)
    sim.set(problem.domain.scalar("theta"), amplitude * sp.sin(sp.pi * z) * sp.cos(k * x))
    return sim


def main(
    Ta: float = 1000.0,
    Ra: float = 2151.3412,
    k: float = 3.4847,
    margin: float = 0.01,
    dt: float | None = 1e-3,
    picture: str = "rotating-convection.png",
) -> list[float]:
    """Run below and above Ra, plot the size of the disturbance, and print its growth rates.

    Args:
        Ta: Taylor number.
        Ra: Rayleigh number around which to run.
        k: Wavenumber of the rolls.
        margin: Relative distance of the two runs from Ra.
        dt: Time step; none adapts it.
        picture: File for the plot.

    Returns:
        The growth rates at the end of the two runs, the one below Ra first.
    """
    box = fc.Domain(x=fc.Periodic(2 * sp.pi / k, 8), z=fc.Walled(1, 71))
    figure, axes = new_plot(f"Ta = {Ta:g}", xlabel="$t$", ylabel=r"rms of $\theta$")
    times, rates = np.linspace(0, 3, 61), []
    for rayleigh in (1 - margin) * Ra, (1 + margin) * Ra:
        sim = start(declare(box, rayleigh, Ta), k, dt=dt)
        [mean_square] = record_means(sim, times, box.scalar("theta") ** 2)
        rms = np.sqrt(mean_square)
        rates.append(float(np.gradient(np.log(rms), times)[-1]))
        axes.plot(times, rms, label=f"Ra = {rayleigh:.1f}: rate {rates[-1]:+.4f}")
    axes.legend()
    report(sim, figure, picture, f"Growth rates: {rates[0]:+.5f} below and {rates[1]:+.5f} above")
    return rates


if __name__ == "__main__":
    main()
