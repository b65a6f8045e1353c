r"""Hall-MHD with electron inertia: whistler and ion-cyclotron waves along a uniform field, in a periodic box.

The electrons' mass puts an operator under the time derivative, and caps the whistler's frequency. Circularly polarised
waves along the field solve the ideal equations at any amplitude, so eight of them run together.

Check: their frequencies w are compared with the roots of (1 + (skin k)^2) w^2 -+ hall k^2 w - k^2 = 0.

The defaults take seconds:

    fcpde run electron-inertia --skin 0.3

## Equations

$$
\begin{gathered}
\partial_t \mathbf u = \mathbf u \times \boldsymbol\omega + \mathbf j \times \mathbf B - \nabla p, \qquad
\mathbf B = \nabla \times (\mathbf a + d_e^2\,\mathbf j) + \mathbf e_z, \qquad
\nabla \cdot \mathbf u = \nabla \cdot \mathbf a = 0, \\
\partial_t (\mathbf a + d_e^2\,\mathbf j)
= (\mathbf u - d_i\,\mathbf j) \times \mathbf B + d_e^2\,\mathbf j \times \boldsymbol\omega - \nabla \phi
\end{gathered}
$$

$d_i$ and $d_e$ are the inertial lengths of the ions and the electrons, `hall` and `skin`.
"""

import numpy as np
import sympy as sp

import fcpde as fc
from fcpde import Eq, cross, curl, div, dt, ez, grad
from fcpde.problems.common import choose_files, evenly, new_plot, phase_rate, read, report
from fcpde.problems.hall_mhd import BRANCHES, amplitudes, set_waves

hall, skin = sp.symbols("hall skin")


def declare(box: fc.Domain, hall_length: float, skin_depth: float) -> fc.Problem:
    """Declare ideal incompressible two-fluid MHD, with a uniform field of unit Alfven speed along z.

    Args:
        box: A domain that is periodic along every axis.
        hall_length: The ion inertial length.
        skin_depth: The electron inertial length.

    Returns:
        The problem for the velocity `u`, the vector potential `a` of the induced field, the total pressure `p` and the
        electric potential `phi`.
    """
    u, a = box.vector("u"), box.vector("a")
    p, phi = box.scalar("p"), box.scalar("phi")
    j = curl(curl(a))
    # The field that is frozen into the electrons.
    B = curl(a + skin**2 * j) + ez
    return fc.Problem(
        box,
        equations=[
            Eq(dt(u), cross(u, curl(u)) + cross(j, B) - grad(p)),
            Eq(div(u), 0),
            Eq(dt(a + skin**2 * j), cross(u - hall * j, B) + skin**2 * cross(j, curl(u)) - grad(phi)),
            Eq(div(a), 0),
        ],
        parameters={hall: hall_length, skin: skin_depth},
    )


def frequency(problem: fc.Problem, k: float | np.ndarray, sign: int) -> float | np.ndarray:
    half = problem.parameters[hall] * k / 2
    inertia = 1 + (problem.parameters[skin] * k) ** 2
    return k * (np.sqrt(inertia + half**2) + sign * half) / inertia


def main(hall: float = 0.5, skin: float = 0.3, dt: float | None = 5e-3, picture: str = "electron-inertia.png") -> float:
    """Measure the frequencies of both waves at k = 1, 3, 5 and 7, plot them, and print the error.

    Args:
        hall: Ion inertial length.
        skin: Electron inertial length.
        dt: Time step; none adapts it.
        picture: File for the plot. The data file is named after it.

    Returns:
        The largest relative difference between a frequency and its closed form.
    """
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 4), z=fc.Periodic(2 * sp.pi, 24))
    problem = declare(box, hall, skin)
    wavenumbers = [1, 3, 5, 7]
    dense_k = np.linspace(0, 8)
    sim = fc.Simulation(problem, "rk4", dt)
    set_waves(sim, {(k, sign): frequency(problem, k, sign) / k for k in wavenumbers for sign in BRANCHES.values()})
    picture, data = choose_files(picture)
    sim.write(data, {"b": fc.At(curl(box.vector("a")), x=0), **amplitudes(box, wavenumbers)}, evenly(1, 20))
    sim.run(until=1)

    records = read(data)
    error = 0.0
    figure, axes = new_plot(
        "Waves with electron inertia (lines: theory)", xlabel="$k$", ylabel="frequency", size=(6.4, 3.6)
    )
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
