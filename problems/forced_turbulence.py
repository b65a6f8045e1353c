r"""MHD turbulence in a periodic box, stirred by a force that is white in time.

A random force at large scales stirs a conducting fluid, which stretches a weak uniform field into sheets of current.

Check: the force puts in energy at a known mean rate. That must equal the rise of the energy plus all that was
dissipated, to within the scatter of a finite run.

The defaults take under a minute:

    fcpde run forced-turbulence --power 0.1

## Equations

$$
\begin{gathered}
\partial_t \mathbf u
= \mathbf u \times \boldsymbol\omega + \mathbf j \times \mathbf B - \nabla p + \nu \nabla^2 \mathbf u + \mathbf F, \\
\partial_t \mathbf a = \mathbf u \times \mathbf B - \nabla \phi + \nu \nabla^2 \mathbf a, \qquad
\nabla \cdot \mathbf u = \nabla \cdot \mathbf a = 0, \qquad \mathbf B = \mathbf b + \tfrac14 \mathbf e_z
\end{gathered}
$$
"""

import numpy as np
import sympy as sp

import fcpde as fc
from fcpde import Eq, cross, curl, div, dt, ez, grad, lap, x, y
from fcpde.problems.common import choose_files, draw_field, evenly, new_figure, read, report

nu, P = sp.symbols("nu P")
BAND = (2, 4)
SAMPLING_INTERVAL = 0.2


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
    B = curl(a) + ez / 4
    j = curl(curl(a))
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
        picture: File for the plot. The data file is named after it.

    Returns:
        The measured energy input over the stated power.
    """
    axis = fc.Periodic(2 * sp.pi, n)
    box = fc.Domain(x=axis, y=axis, z=axis)
    u, a = box.vector("u"), box.vector("a")
    sim = fc.Simulation(declare(box, power, diffusivity, seed))
    picture, data = choose_files(picture)
    current = fc.At(curl(curl(a))[2], z=0)
    quantities = {
        "energy": fc.Mean(fc.mhd.kinetic_energy(u) + fc.mhd.magnetic_energy(a)),
        "dissipation": fc.Mean(fc.mhd.dissipation(u, a, nu, nu)),
        "spectrum of u": fc.Spectrum(u),
        "spectrum of b": fc.Spectrum(curl(a)),
        "j_z": current,
    }
    sim.write(data, quantities, evenly(until, round(until / SAMPLING_INTERVAL)))
    sim.run(until=until)

    records = read(data)
    figure = new_figure((9, 4))
    dissipated = np.trapezoid(records["dissipation"], records["time"])
    measured = float(records["energy"][-1] - records["energy"][0] + dissipated) / until
    left, right = figure.subplots(1, 2)
    draw_field(left, box, (x, y), sim.evaluate(current), f"Current $j_z$ at $z$ = 0, $t$ = {until:g}")
    for name, field in ("kinetic", "u"), ("magnetic", "b"):
        spectrum = records[f"spectrum of {field}"][-1].sum(axis=-1) / 2
        right.loglog(np.arange(1, n // 2), spectrum[1 : n // 2], "o-", label=name)
    right.axvspan(*BAND, color="0.9", label="forced")
    right.set(title="Energy in shells", xlabel="$k$")
    right.legend()
    result = f"Energy input: {measured:.4f}, {measured / power - 1:+.1%} from the stated power"
    report(sim, figure, picture, result, data)
    return measured / power


if __name__ == "__main__":
    main()
