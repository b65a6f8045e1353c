r"""Isothermal compressible MHD between conducting walls: fast and slow magnetosonic waves.

Weak waves stand between free-slip walls and travel along a uniform field: three fast ones together, and then three
slow ones. The density has no diffusion, and so no wall condition.

Check: the phase speeds are compared with those of ideal MHD.

The defaults take seconds:

    fcpde run compressible-mhd --alfven 0.7

## Equations

$$
\begin{gathered}
\partial_t \rho + \nabla \cdot (\rho \mathbf u) = 0, \qquad
\partial_t \mathbf a = \mathbf u \times \mathbf B + \eta \nabla^2 \mathbf a, \qquad
\mathbf B = \mathbf b + B_0\,\mathbf e_x, \\
\partial_t \mathbf u + \mathbf u \cdot \nabla \mathbf u = \frac{\mathbf j \times \mathbf B - c^2 \nabla \rho}{\rho}
+ \nu \left(\nabla^2 \mathbf u + \tfrac13 \nabla \nabla \cdot \mathbf u\right)
\end{gathered}
$$
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

import fcpde as fc
from fcpde import Eq, advect, cross, curl, div, dn, dt, ex, ey, ez, grad, lap, x, z
from fcpde.problems.common import choose_files, evenly, new_plot, phase_rate, read, record_means, report

BRANCHES = {"fast": 1, "slow": -1}
AMPLITUDE = 1e-5
# For each branch.
DURATION = 4
SAMPLES = 20
nu, eta, c, B0 = sp.symbols("nu eta c B0")


def declare(box: fc.Domain, alfven: float, diffusivity: float = 1e-3) -> fc.Problem:
    """Declare isothermal MHD between free-slip conducting walls, with unit sound speed and a uniform field along x.

    Args:
        box: A domain with walls along z.
        alfven: The Alfven speed of the uniform field at unit density, over the sound speed.
        diffusivity: Both the kinematic viscosity and the magnetic diffusivity.

    Returns:
        The problem for the density `rho`, the velocity `u` and the vector potential `a` of the induced field.
    """
    rho, u, a = box.scalar("rho"), box.vector("u"), box.vector("a")
    B = curl(a) + B0 * ex
    j = curl(curl(a))
    # In the gauge phi = -eta div(a), a conductor has no tangential a and no div(a).
    conditions = [fc.FreeSlip(u), Eq(a[0], 0), Eq(a[1], 0), Eq(dn(a[2]), 0)]
    return fc.Problem(
        box,
        equations=[
            Eq(dt(rho) + div(rho * u), 0),
            Eq(dt(u) + advect(u, u), (cross(j, B) - c**2 * grad(rho)) / rho + nu * (lap(u) + grad(div(u)) / 3)),
            Eq(dt(a), cross(u, B) + eta * lap(a)),
        ],
        boundaries=dict.fromkeys(box.walls(z), conditions),
        parameters={nu: diffusivity, eta: diffusivity, c: 1, B0: alfven},
    )


def phase_speed(problem: fc.Problem, kx: float | np.ndarray, sign: int) -> np.ndarray:
    """Along the wavevector (kx, 0, pi), at unit density. `sign` is one of `BRANCHES`."""
    sound = problem.parameters[c] ** 2
    alfven = problem.parameters[B0] ** 2
    alignment = kx**2 / (kx**2 + np.pi**2)
    return np.sqrt((sound + alfven + sign * np.sqrt((sound + alfven) ** 2 - 4 * sound * alfven * alignment)) / 2)


def linear_wave(problem: fc.Problem, kx: int, sign: int) -> np.ndarray:
    """Complex amplitudes of rho, u_x, u_z and a_y in one damped wave."""
    viscosity, resistivity, sound, field = (problem.parameters[symbol] for symbol in (nu, eta, c, B0))
    squared = kx**2 + np.pi**2
    divergence = np.array([0, 1j * kx, np.pi, 0])
    gradient = np.array([0, 1j * kx, -np.pi, 0])
    rates = np.outer(gradient, viscosity / 3 * divergence - [sound**2, 0, 0, 0])
    rates -= squared * np.diag([0, viscosity, viscosity, resistivity])
    rates[0] = -divergence
    rates[2, 3] = -field * squared
    rates[3, 2] = field
    values, vectors = np.linalg.eig(rates)
    wave = vectors[:, abs(values + 1j * phase_speed(problem, kx, sign) * np.sqrt(squared)).argmin()]
    return np.asarray(AMPLITUDE * wave / wave[0])


def set_waves(sim: fc.Simulation, wavenumbers: Sequence[int], sign: int) -> None:
    """Start one wave of a branch at each kx. They are too weak to disturb each other."""
    box = sim.problem.domain
    even = sp.cos(sp.pi * z)
    odd = sp.sin(sp.pi * z)
    waves = [
        [part.real * sp.cos(kx * x) - part.imag * sp.sin(kx * x) for part in linear_wave(sim.problem, kx, sign)]
        for kx in wavenumbers
    ]
    rho, ux, uz, ay = map(sum, zip(*waves, strict=True))
    sim.set(box.scalar("rho"), 1 + rho * even)
    sim.set(box.vector("u"), ux * even * ex + uz * odd * ez)
    sim.set(box.vector("a"), ay * odd * ey)


def start(problem: fc.Problem, kx: int, sign: int, **options: Any) -> fc.Simulation:
    sim = fc.Simulation(problem, **options)
    set_waves(sim, [kx], sign)
    return sim


def measured_speed(sim: fc.Simulation, kx: int) -> float:
    """Run the single wave of `start`, and return its phase speed."""
    wave = sim.problem.domain.scalar("rho") * sp.cos(sp.pi * z)
    times = np.linspace(0, DURATION, SAMPLES + 1)
    [amplitudes] = record_means(sim, times, wave * sp.exp(sp.I * kx * x))
    return phase_rate(times, amplitudes) / float(np.hypot(kx, np.pi))


def main(alfven: float = 0.7, nz: int = 71, dt: float | None = 4e-3, picture: str = "compressible-mhd.png") -> float:
    """Measure the speeds of fast and slow waves at kx = 1, 3 and 5, plot them, and print the error.

    Args:
        alfven: Alfven speed over sound speed.
        nz: Points from wall to wall.
        dt: Time step; none adapts it.
        picture: File for the plot. The data file is named after it.

    Returns:
        The largest relative difference between a phase speed and that of ideal MHD.
    """
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 16), z=fc.Walled(1, nz, matching=5))
    problem = declare(box, alfven)
    rho = box.scalar("rho")
    wavenumbers = [1, 3, 5]
    sim = fc.Simulation(problem, scheme="rk4", dt=dt)
    picture, data = choose_files(picture)
    amplitudes = {f"kx = {k}": fc.Mean(rho * sp.cos(sp.pi * z) * sp.exp(sp.I * k * x)) for k in wavenumbers}
    sim.write(data, {"density_change": rho - 1, **amplitudes}, evenly(DURATION, SAMPLES))
    for turn, sign in enumerate(BRANCHES.values(), start=1):
        set_waves(sim, wavenumbers, sign)
        sim.run(until=turn * DURATION)

    records = read(data)
    dense_k = np.linspace(0, 6)
    error = 0.0
    figure, axes = new_plot("Magnetosonic waves (lines: theory)", "$k_x$", "phase speed", (6.4, 3.6))
    for turn, (name, sign) in enumerate(BRANCHES.items()):
        own = slice(turn * SAMPLES + 1, (turn + 1) * SAMPLES + 1)
        rates = [phase_rate(records["time"][own], records[amplitude][own]) for amplitude in amplitudes]
        measured = rates / np.hypot(wavenumbers, np.pi)
        error = max(error, float(abs(measured / phase_speed(problem, np.array(wavenumbers), sign) - 1).max()))
        axes.plot(wavenumbers, measured, "o", label=name)
        axes.plot(dense_k, phase_speed(problem, dense_k, sign), "k", linewidth=0.8)
    axes.legend()
    report(sim, figure, picture, f"Largest relative error in a phase speed: {error:.2e}", data)
    return error


if __name__ == "__main__":
    main()
