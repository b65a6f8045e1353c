"""Hall-MHD: whistler and ion-cyclotron waves along a uniform field, in a periodic box.

Circularly polarised waves solve the ideal equations at any amplitude. Their measured frequencies
are compared with k B0 (sqrt(1 + (hall k / 2)^2) +- hall k / 2). The defaults take a few seconds:

    fcpde run hall-mhd --hall 0.5
"""

from typing import Annotated, Any

import numpy as np
import sympy as sp
from matplotlib.figure import Figure

import fcpde as fc
from fcpde import Eq, cross, curl, div, dt, ex, ey, ez, grad, z

BRANCHES = {"whistler": 1, "ion cyclotron": -1}
hall, B0 = sp.symbols("hall B0")


def declare(box: fc.Domain, hall_length: float, field: float = 1.0) -> fc.Problem:
    u, a = box.vector("u"), box.vector("a")
    p, phi = box.scalar("p"), box.scalar("phi")
    B, j = curl(a) + B0 * ez, curl(curl(a))
    return fc.Problem(
        box,
        equations=[
            Eq(dt(u), cross(u, curl(u)) + cross(j, B) - grad(p)),
            Eq(div(u), 0),
            Eq(dt(a), cross(u - hall * j, B) - grad(phi)),
            Eq(div(a), 0),
        ],
        parameters={hall: hall_length, B0: field},
    )


def frequency(problem: fc.Problem, k: Any, sign: int) -> Any:
    half = problem.parameters[hall] * k / 2
    return k * problem.parameters[B0] * (np.sqrt(1 + half**2) + sign * half)


def start(problem: fc.Problem, k: int, sign: int, **options: Any) -> fc.Simulation:
    b = (sp.cos(k * z) * ex - sign * sp.sin(k * z) * ey) / 10
    sim = fc.Simulation(problem, **options)
    sim.set(problem.domain.vector("a"), sign * b / k)
    sim.set(problem.domain.vector("u"), -k * B0 / frequency(problem, k, sign) * b)
    return sim


def measured_frequency(sim: fc.Simulation, k: int) -> float:
    b, times, phases = curl(sim.problem.domain.vector("a")), np.linspace(0, 1, 21), []
    for time in times:
        sim.run(until=time)
        phases.append(np.arctan2(sim.mean(b[0] * sp.sin(k * z)), sim.mean(b[0] * sp.cos(k * z))))
    return float(np.polyfit(times, np.unwrap(phases), 1)[0])


def main(
    hall: Annotated[float, "ion inertial length"] = 0.5,
    dt: Annotated[float | None, "time step; none adapts it"] = 1e-3,
    picture: Annotated[str, "file for the plot"] = "hall-mhd.png",
) -> float:
    problem = declare(fc.Domain(x=fc.Periodic(2 * sp.pi, 4), z=fc.Periodic(2 * sp.pi, 16)), hall)
    figure = Figure(layout="constrained")
    axes = figure.subplots(subplot_kw={"xlabel": "$k$", "ylabel": "frequency", "title": "Hall waves (lines: theory)"})
    wavenumbers, smooth, error = np.arange(1, 5), np.linspace(0, 4.2), 0.0
    for name, sign in BRANCHES.items():
        measured = []
        for k in wavenumbers.tolist():
            sim = start(problem, k, sign, scheme="rk4", dt=dt)
            measured.append(measured_frequency(sim, k))
        error = max(error, float(abs(measured / frequency(problem, wavenumbers, sign) - 1).max()))
        axes.plot(wavenumbers, measured, "o", label=name)
        axes.plot(smooth, frequency(problem, smooth, sign), "k", linewidth=0.8)
    axes.legend()
    if sim.rank == 0:
        figure.savefig(picture)
        print(f"Largest relative error in a frequency: {error:.2e}. Saved {picture}")
    return error


if __name__ == "__main__":
    main()
