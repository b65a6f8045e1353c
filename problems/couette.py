"""Couette flow: the top wall slides, steadily or back and forth (Stokes' oscillating wall).

The fluid is compared with the closed form once the transient has gone. The defaults take a few seconds:

    fcpde run couette --frequency 0
"""

from typing import Annotated, Any

import numpy as np
import sympy as sp
from matplotlib.figure import Figure

import fcpde as fc
from fcpde import Eq, advect, div, dt, ex, grad, lap, t, x, z

nu, omega = sp.symbols("nu omega")


def declare(box: fc.Domain, viscosity: float, frequency: float) -> fc.Problem:
    u, p = box.vector("u"), box.scalar("p")
    bottom, top = box.walls(z)
    return fc.Problem(
        box,
        equations=[Eq(dt(u) + advect(u, u), -grad(p) + nu * lap(u)), Eq(div(u), 0)],
        boundaries={bottom: [fc.NoSlip(u)], top: [fc.NoSlip(u, velocity=sp.cos(omega * t) * ex)]},
        parameters={nu: viscosity, omega: frequency},
    )


def start(problem: fc.Problem, **options: Any) -> fc.Simulation:
    sim = fc.Simulation(problem, **options)
    sim.set(problem.domain.vector("u"), (z + sp.sin(sp.pi * z) / 2) * ex)
    return sim


def closed_form(problem: fc.Problem, time: float) -> np.ndarray:
    height, frequency = problem.domain.grid(z), problem.parameters[omega]
    if frequency == 0:
        return height
    rate = np.sqrt(1j * frequency / problem.parameters[nu])
    return np.real(np.sinh(rate * height) / np.sinh(rate) * np.exp(1j * frequency * time))


def main(
    frequency: Annotated[float, "angular frequency of the wall; 0 for steady sliding"] = 2.0,
    viscosity: Annotated[float, "kinematic viscosity"] = 0.05,
    nz: Annotated[int, "points from wall to wall"] = 71,
    until: Annotated[float, "end time"] = 40.0,
    dt: Annotated[float | None, "time step; none adapts it"] = 0.005,
    picture: Annotated[str, "file for the plot"] = "couette.png",
) -> float:
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 8), z=fc.Walled(1, nz))
    problem = declare(box, viscosity, frequency)
    sim, error = start(problem, dt=dt), 0.0
    figure = Figure(layout="constrained")
    axes = figure.subplots(
        subplot_kw={"xlabel": "$u_x$", "ylabel": "$z$", "title": "Couette flow (dashed: closed form)"}
    )
    for time in np.linspace(0.97 * until, until, 4):
        sim.run(until=time)
        profile, exact = sim.mean(box.vector("u")[0], over=x), closed_form(problem, time)
        error = max(error, float(abs(profile - exact).max()))
        axes.plot(profile, box.grid(z), label=f"t = {time:g}")
        axes.plot(exact, box.grid(z), "k--", linewidth=0.8)
    axes.legend()
    if sim.rank == 0:
        figure.savefig(picture)
        print(f"Largest error against the closed form: {error:.2e}. Saved {picture}")
    return error


if __name__ == "__main__":
    main()
