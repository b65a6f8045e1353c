"""MHD turbulence in a periodic box, stirred by a force that is white in time.

The force puts in energy at a known mean rate. The script measures that rate, as the rise of the energy plus all that
was dissipated, and draws the shell spectra. The defaults take about 30 s:

    fcpde run forced-turbulence --power 0.1
"""

import numpy as np
import sympy as sp

import fcpde as fc
from fcpde import Eq, cross, curl, div, dt, ez, grad, lap
from fcpde.problems.common import new_plot, record_means, report

nu, P = sp.symbols("nu P")
BAND, SAMPLING_INTERVAL = (2, 4), 0.2


def declare(box: fc.Domain, power: float, diffusivity: float, seed: int = 1) -> fc.Problem:
    """Declare incompressible MHD with a weak uniform field along z, and a random force.

    Args:
        box: A domain that is periodic along every axis.
        power: The mean rate at which the force puts in energy.
        diffusivity: Both the kinematic viscosity and the magnetic diffusivity.
        seed: The seed of the force.

    Returns:
        The problem for the velocity `u`, the vector potential `a` of the induced field, the total pressure `p` and the
        electric potential `phi`.
    """
    u, a = box.vector("u"), box.vector("a")
    p, phi = box.scalar("p"), box.scalar("phi")
    force = box.random_forcing("F", power=P, band=BAND, seed=seed, vector=True)
    B, j = curl(a) + ez / 4, curl(curl(a))
    return fc.Problem(
        box,
        equations=[
            Eq(dt(u), cross(u, curl(u)) + cross(j, B) - grad(p) + nu * lap(u) + force),
            Eq(div(u), 0),
            Eq(dt(a), cross(u, B) - grad(phi) + nu * lap(a)),
            Eq(div(a), 0),
        ],
        parameters={nu: diffusivity, P: power},
    )


def main(
    power: float = 0.1,
    diffusivity: float = 0.03,
    n: int = 32,
    until: float = 50.0,
    seed: int = 1,
    picture: str = "forced-turbulence.png",
) -> float:
    """Run from rest, plot the last spectra, and print the energy input beside the stated power.

    Args:
        power: Mean rate at which the force puts in energy.
        diffusivity: Viscosity and magnetic diffusivity.
        n: Points along each axis.
        until: End time.
        seed: Seed of the force.
        picture: File for the plot.

    Returns:
        The measured energy input over the stated power.
    """
    axis = fc.Periodic(2 * sp.pi, n)
    box = fc.Domain(x=axis, y=axis, z=axis)
    u, a = box.vector("u"), box.vector("a")
    # Statistics do not need the default accuracy of each step.
    sim = fc.Simulation(declare(box, power, diffusivity, seed), tolerance=1e-3)
    times = np.linspace(0, until, round(until / SAMPLING_INTERVAL) + 1)
    energy = fc.mhd.kinetic_energy(u) + fc.mhd.magnetic_energy(a)
    energies, losses = record_means(sim, times, energy, fc.mhd.dissipation(u, a, nu, nu))
    measured = float(energies[-1] - energies[0] + np.trapezoid(losses, times)) / until

    figure, axes = new_plot(f"Shell spectra at t = {until:g}", xlabel="$k$", ylabel="energy")
    for name, field in ("kinetic", u), ("magnetic", curl(a)):
        spectrum = sim.evaluate(fc.Spectrum(field)).sum(axis=0) / 2
        axes.loglog(np.arange(1, n // 2), spectrum[1 : n // 2], "o-", label=name)
    axes.axvspan(*BAND, color="0.9", label="forced")
    axes.legend()
    report(sim, figure, picture, f"Energy input: {measured:.4f}, {measured / power - 1:+.1%} from the stated power")
    return measured / power


if __name__ == "__main__":
    main()
