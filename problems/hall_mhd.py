"""Hall-MHD: whistler and ion-cyclotron waves along a uniform field, in a periodic box.

Circularly polarised waves solve the ideal equations at any amplitude. Their measured frequencies
are compared with k B0 (sqrt(1 + (hall k / 2)^2) +- hall k / 2). The defaults take a few seconds:

    fcpde run hall-mhd --hall 0.5
"""

from typing import Any

import numpy as np
import sympy as sp

import fcpde as fc
from fcpde import Eq, cross, curl, div, dt, ex, ey, ez, grad, z
from fcpde.problems.common import new_plot, record_means, report

BRANCHES = {"whistler": 1, "ion cyclotron": -1}
hall, B0 = sp.symbols("hall B0")


def declare(box: fc.Domain, hall_length: float, field: float = 1.0) -> fc.Problem:
    """Declare ideal incompressible Hall-MHD with a uniform field along z.

    Args:
        box: A domain that is periodic along every axis.
        hall_length: The ion inertial length.
        field: The uniform field, as an Alfven speed.

    Returns:
        The problem for the velocity `u`, the vector potential `a` of the induced field, the total pressure `p` and the
        electric potential `phi`.
    """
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


def frequency(problem: fc.Problem, k: float | np.ndarray, sign: int) -> float | np.ndarray:
    half = problem.parameters[hall] * k / 2
    return k * problem.parameters[B0] * (np.sqrt(1 + half**2) + sign * half)


def start(problem: fc.Problem, k: int, sign: int, **options: Any) -> fc.Simulation:
    b = (sp.cos(k * z) * ex - sign * sp.sin(k * z) * ey) / 10
    sim = fc.Simulation(problem, **options)
    sim.set(problem.domain.vector("a"), sign * b / k)
    sim.set(problem.domain.vector("u"), -k * B0 / frequency(problem, k, sign) * b)
    return sim


def measured_frequency(sim: fc.Simulation, k: int) -> float:
    b, times = curl(sim.problem.domain.vector("a")), np.linspace(0, 1, 21)
    sine, cosine = record_means(sim, times, b[0] * sp.sin(k * z), b[0] * sp.cos(k * z))
    phase = np.unwrap(np.arctan2(sine, cosine))
    return float(np.polyfit(times, phase, 1)[0])


def main(hall: float = 0.5, dt: float | None = 1e-3, picture: str = "hall-mhd.png") -> float:
    """Measure the frequencies of both waves at k = 1 to 4, plot them, and print the error.

    Args:
        hall: Ion inertial length.
        dt: Time step; none adapts it.
        picture: File for the plot.

    Returns:
        The largest relative difference between a frequency and its closed form.
    """
    problem = declare(fc.Domain(x=fc.Periodic(2 * sp.pi, 4), z=fc.Periodic(2 * sp.pi, 16)), hall)
    figure, axes = new_plot("Hall waves (lines: theory)", xlabel="$k$", ylabel="frequency")
    wavenumbers, dense_k, error = np.arange(1, 5), np.linspace(0, 4.2), 0.0
    for name, sign in BRANCHES.items():
        measured = []
        for k in wavenumbers.tolist():
            sim = start(problem, k, sign, scheme="rk4", dt=dt)
            measured.append(measured_frequency(sim, k))
        error = max(error, float(abs(np.array(measured) / frequency(problem, wavenumbers, sign) - 1).max()))
        axes.plot(wavenumbers, measured, "o", label=name)
        axes.plot(dense_k, frequency(problem, dense_k, sign), "k", linewidth=0.8)
    axes.legend()
    report(sim, figure, picture, f"Largest relative error in a frequency: {error:.2e}")
    return error


if __name__ == "__main__":
    main()
