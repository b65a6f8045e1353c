r"""Hall-MHD: whistler and ion-cyclotron waves along a uniform field, in a periodic box.

The Hall term splits the Alfven wave into two, of opposite circular polarisation. Along the field they solve the ideal
equations at any amplitude, so eight of them run together.

Check: their frequencies are compared with k B0 (sqrt(1 + (hall k / 2)^2) +- hall k / 2).

The defaults take seconds:

    fcpde run hall-mhd --hall 0.5

## Equations

$$
\begin{gathered}
\partial_t \mathbf u = \mathbf u \times \boldsymbol\omega + \mathbf j \times \mathbf B - \nabla p, \qquad
\partial_t \mathbf a = (\mathbf u - d_i\,\mathbf j) \times \mathbf B - \nabla \phi, \\
\nabla \cdot \mathbf u = \nabla \cdot \mathbf a = 0, \qquad \mathbf B = \mathbf b + B_0\,\mathbf e_z
\end{gathered}
$$

$d_i$ is the ion inertial length, `hall`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

import fcpde as fc
from fcpde import Eq, cross, curl, div, dt, ex, ey, ez, grad, z
from fcpde.problems.common import choose_files, evenly, new_plot, phase_rate, read, record_means, report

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
    B = curl(a) + B0 * ez
    j = curl(curl(a))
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


def set_waves(sim: fc.Simulation, speeds: Mapping[tuple[int, int], float | np.ndarray]) -> None:
    """Start a wave for each wavenumber and sign in `speeds`, which has its phase speed over the Alfven speed."""
    u = a = sp.zeros(3, 1)
    for (k, sign), speed in speeds.items():
        b = (sp.cos(k * z) * ex - sign * sp.sin(k * z) * ey) / 10
        u = u - b / speed
        a = a + sign * b / k
    sim.set(sim.problem.domain.vector("a"), a)
    sim.set(sim.problem.domain.vector("u"), u)


def amplitudes(box: fc.Domain, wavenumbers: Sequence[int]) -> dict[str, fc.Mean]:
    """The complex amplitude of each wave, which turns at that wave's frequency."""
    b = curl(box.vector("a"))
    return {
        f"{name}, k = {k}": fc.Mean((b[0] + sp.I * sign * b[1]) * sp.exp(sp.I * k * z))
        for name, sign in BRANCHES.items()
        for k in wavenumbers
    }


def start(problem: fc.Problem, k: int, sign: int, **options: Any) -> fc.Simulation:
    sim = fc.Simulation(problem, **options)
    set_waves(sim, {(k, sign): frequency(problem, k, sign) / (k * problem.parameters[B0])})
    return sim


def measured_frequency(sim: fc.Simulation, k: int) -> float:
    """Run the single wave of `start`, and return its frequency."""
    b = curl(sim.problem.domain.vector("a"))
    times = np.linspace(0, 1, 21)
    return phase_rate(times, record_means(sim, times, b[0] * sp.exp(sp.I * k * z))[0])


def main(hall: float = 0.5, dt: float | None = 1e-3, picture: str = "hall-mhd.png") -> float:
    """Measure the frequencies of both waves at k = 1 to 4, plot them, and print the error.

    Args:
        hall: Ion inertial length.
        dt: Time step; none adapts it.
        picture: File for the plot. The data file is named after it.

    Returns:
        The largest relative difference between a frequency and its closed form.
    """
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 4), z=fc.Periodic(2 * sp.pi, 16))
    problem = declare(box, hall)
    wavenumbers = [1, 2, 3, 4]
    dense_k = np.linspace(0, 4.2)
    sim = fc.Simulation(problem, "rk4", dt)
    set_waves(sim, {(k, sign): frequency(problem, k, sign) / k for k in wavenumbers for sign in BRANCHES.values()})
    picture, data = choose_files(picture)
    sim.write(data, {"b": fc.At(curl(box.vector("a")), x=0), **amplitudes(box, wavenumbers)}, evenly(1, 20))
    sim.run(until=1)

    records = read(data)
    error = 0.0
    figure, axes = new_plot("Hall waves (lines: theory)", xlabel="$k$", ylabel="frequency", size=(6.4, 3.6))
    for name, sign in BRANCHES.items():
        measured = np.array([phase_rate(records["time"], records[f"{name}, k = {k}"]) for k in wavenumbers])
        error = max(error, float(abs(measured / frequency(problem, np.array(wavenumbers), sign) - 1).max()))
        axes.plot(wavenumbers, measured, "o", label=name)
        axes.plot(dense_k, frequency(problem, dense_k, sign), "k", linewidth=0.8)
    axes.legend()
    report(sim, figure, picture, f"Largest relative error in a frequency: {error:.2e}", data)
    return error


if __name__ == "__main__":
    main()
