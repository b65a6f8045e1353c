"""Magnetoconvection: a small disturbance decays just below the onset, and grows just above it.

The layer has no-slip walls and a vertical magnetic field. At Q = 100 the onset is at
Ra = 3757.2302 and k = 4.0120. The defaults take a few seconds:

    fcpde run magnetoconvection --margin 0.01
"""

from typing import Any, Literal

import numpy as np
import sympy as sp

import fcpde as fc
from fcpde import Eq, advect, cross, curl, div, dt, ez, grad, lap, x, z
from fcpde.problems.common import new_plot, record_means, report

WALLS = {"conducting": fc.Conducting, "vacuum": fc.Vacuum}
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
    B, j = curl(a) + sp.sqrt(Q * Pr * eta) * ez, curl(curl(a))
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
    """Run below and above Ra, plot the size of the disturbance, and print its growth rates.

    Args:
        Q: Chandrasekhar number.
        walls: What lies outside the walls.
        Ra: Rayleigh number around which to run.
        k: Wavenumber of the rolls.
        margin: Relative distance of the two runs from Ra.
        dt: Time step; none adapts it.
        picture: File for the plot.

    Returns:
        The growth rates at the end of the two runs, the one below Ra first.
    """
    box = fc.Domain(x=fc.Periodic(2 * sp.pi / k, 8), z=fc.Walled(1, 71))
    figure, axes = new_plot(f"Q = {Q:g}", xlabel="$t$", ylabel=r"rms of $\theta$")
    times, rates = np.linspace(0, 3, 61), []
    for rayleigh in (1 - margin) * Ra, (1 + margin) * Ra:
        sim = start(declare(box, rayleigh, Q, walls), k, dt=dt)
        [mean_square] = record_means(sim, times, box.scalar("theta") ** 2)
        rms = np.sqrt(mean_square)
        rates.append(float(np.gradient(np.log(rms), times)[-1]))
        axes.plot(times, rms, label=f"Ra = {rayleigh:.1f}: rate {rates[-1]:+.4f}")
    axes.legend()
    report(sim, figure, picture, f"Growth rates: {rates[0]:+.5f} below and {rates[1]:+.5f} above")
    return rates


if __name__ == "__main__":
    main()
