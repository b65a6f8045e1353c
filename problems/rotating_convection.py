"""Rotating convection: a small disturbance decays just below the onset, and grows just above it.

The layer has no-slip walls and rotates about the vertical. At Ta = 1000 the onset is at
Ra = 2151.3412 and k = 3.4847. The defaults take a few seconds:

    fcpde run rotating-convection --margin 0.01
"""

from typing import Annotated, Any

import numpy as np
import sympy as sp
from matplotlib.figure import Figure

import fcpde as fc
from fcpde import Eq, advect, cross, curl, div, dt, ez, grad, lap, x, z

Ra, Pr, Ta = sp.symbols("Ra Pr Ta")


def declare(box: fc.Domain, rayleigh: float, taylor: float, prandtl: float = 1.0) -> fc.Problem:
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
    Ta: Annotated[float, "Taylor number"] = 1000.0,
    Ra: Annotated[float, "Rayleigh number around which to run"] = 2151.3412,
    k: Annotated[float, "wavenumber of the rolls"] = 3.4847,
    margin: Annotated[float, "relative distance of the two runs from Ra"] = 0.01,
    dt: Annotated[float | None, "time step; none adapts it"] = 1e-3,
    picture: Annotated[str, "file for the plot"] = "rotating-convection.png",
) -> list[float]:
    box = fc.Domain(x=fc.Periodic(2 * sp.pi / k, 8), z=fc.Walled(1, 71))
    figure = Figure(layout="constrained")
    axes = figure.subplots(subplot_kw={"xlabel": "$t$", "ylabel": r"rms of $\theta$", "title": f"Ta = {Ta:g}"})
    times, rates = np.linspace(0, 3, 61), []
    for rayleigh in (1 - margin) * Ra, (1 + margin) * Ra:
        sim, sizes = start(declare(box, rayleigh, Ta), k, dt=dt), []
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
