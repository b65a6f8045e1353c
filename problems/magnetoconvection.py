"""Magnetoconvection: a small disturbance decays just below the onset, and grows just above it.

The layer has no-slip walls and a vertical magnetic field. At Q = 100 the onset is at
Ra = 3757.2302 and k = 4.0120. The defaults take a few seconds:

    fcpde run magnetoconvection --margin 0.01
"""

from typing import Annotated, Any, Literal

import numpy as np
import sympy as sp
from matplotlib.figure import Figure

import fcpde as fc
from fcpde import Eq, advect, cross, curl, div, dt, ez, grad, lap, x, z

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
    Q: Annotated[float, "Chandrasekhar number"] = 100.0,
    walls: Annotated[Literal["conducting", "vacuum"], "what lies outside the walls"] = "vacuum",
    Ra: Annotated[float, "Rayleigh number around which to run"] = 3757.2302,
    k: Annotated[float, "wavenumber of the rolls"] = 4.0120,
    margin: Annotated[float, "relative distance of the two runs from Ra"] = 0.01,
    dt: Annotated[float | None, "time step; none adapts it"] = 1e-3,
    picture: Annotated[str, "file for the plot"] = "magnetoconvection.png",
) -> list[float]:
    box = fc.Domain(x=fc.Periodic(2 * sp.pi / k, 8), z=fc.Walled(1, 71))
    figure = Figure(layout="constrained")
    axes = figure.subplots(subplot_kw={"xlabel": "$t$", "ylabel": r"rms of $\theta$", "title": f"Q = {Q:g}"})
    times, rates = np.linspace(0, 3, 61), []
    for rayleigh in (1 - margin) * Ra, (1 + margin) * Ra:
        sim, sizes = start(declare(box, rayleigh, Q, walls), k, dt=dt), []
        for time in times:
            sim.run(until=time)
            sizes.append(sim.mean(box.scalar("theta") ** 2) ** 0.5)
        rates.append(float(np.gradient(np.log(sizes), times)[-1]))
        axes.plot(times, sizes, label=f"Ra = {rayleigh:.1f}: rate {rates[-1]:+.4f}")
    axes.legend()
    if sim.rank == 0:
        figure.savefig(picture)
        print(f"Growth rates: {rates[0]:+.5f} below and {rates[1]:+.5f} above. Saved {picture}")
    return rates


if __name__ == "__main__":
    main()
