r"""Anelastic convection: steady rolls in a polytropic layer, whose density falls with height.

The layer is heated from below, and is four times as dense at the bottom as at the top. The buoyancy has the form of
Lantz, and of Braginsky and Roberts. Without stratification it is Rayleigh-Benard convection.

Check: viscous heating returns the work of buoyancy, so the same heat must pass both walls.

The defaults take seconds:

    fcpde run anelastic-convection --contrast 4

## Equations

$$
\begin{gathered}
\partial_t \mathbf u + \mathbf u \cdot \nabla \mathbf u
= -\nabla p + Pr\,Ra\,S\,\mathbf e_z + \frac{Pr}{\rho} \nabla \cdot \tau, \qquad \nabla \cdot (\rho \mathbf u) = 0, \\
\rho T\,(\partial_t S + \mathbf u \cdot \nabla S)
= \nabla \cdot (\rho T\,\nabla S) + \frac{D}{Ra}\,\tau : \nabla \mathbf u
\end{gathered}
$$

$S$ is the entropy, and $\tau$ the viscous stress. The background has $T = 1 - Dz$ and $\rho = T^{3/2}$.
"""

import sympy as sp

import fcpde as fc
from fcpde import Eq, advect, div, dt, ez, grad, x, y, z
from fcpde.problems.common import choose_files, draw_field, draw_streamlines, evenly, new_figure, report

Ra, Pr, drop = sp.symbols("Ra Pr drop")
INDEX = sp.Rational(3, 2)
# The background's temperature and density, both 1 on the bottom wall.
T = 1 - drop * z
rho = T**INDEX


def declare(box: fc.Domain, rayleigh: float, contrast: float, prandtl: float = 1.0) -> fc.Problem:
    """Declare anelastic convection between no-slip walls at fixed entropy, with uniform kinematic diffusivities.

    Args:
        box: A domain with walls along z, at 0 and 1.
        rayleigh: The Rayleigh number.
        contrast: The density on the bottom wall over that on the top wall.
        prandtl: The Prandtl number.

    Returns:
        The problem for the velocity `u`, the pressure over the density `p`, and the entropy `S`. Times are in thermal
        diffusion times.
    """
    u = box.vector("u")
    p = box.scalar("p")
    S = box.scalar("S")
    bottom, top = box.walls(z)
    slopes = u.jacobian([x, y, z])
    stress = rho * (slopes + slopes.T - 2 * div(u) * sp.eye(3) / 3)
    force = sp.Matrix([div(stress[:, i]) for i in range(3)])
    heating = drop / Ra * sum(stress.multiply_elementwise(slopes))
    return fc.Problem(
        box,
        equations=[
            Eq(dt(u) + advect(u, u), -grad(p) + Pr * Ra * S * ez + Pr * force / rho),
            Eq(div(rho * u), 0),
            Eq(rho * T * (dt(S) + advect(u, S)), div(rho * T * grad(S)) + heating),
        ],
        boundaries={bottom: [fc.NoSlip(u), Eq(S, 1)], top: [fc.NoSlip(u), Eq(S, 0)]},
        parameters={Ra: rayleigh, Pr: prandtl, drop: 1 - contrast ** float(-1 / INDEX)},
    )


def main(
    Ra: float = 1e4,
    contrast: float = 4.0,
    nx: int = 32,
    nz: int = 32,
    until: float = 1.5,
    picture: str = "anelastic-convection.png",
) -> tuple[float, float]:
    """Run from one pair of rolls, plot the entropy and the mass flux, and print the heat flux through both walls.

    Args:
        Ra: Rayleigh number.
        contrast: Density on the bottom wall over that on the top wall.
        nx: Points along the layer.
        nz: Points from wall to wall.
        until: End time.
        picture: File for the plot. The data file is named after it.

    Returns:
        The mean heat flux through the bottom wall and through the top wall.
    """
    box = fc.Domain(x=fc.Periodic(2, nx), z=fc.Walled(1, nz, stretch=1))
    u, S = box.vector("u"), box.scalar("S")
    sim = fc.Simulation(declare(box, Ra, contrast))
    sim.set(S, 1 - z + sp.sin(sp.pi * z) * sp.cos(sp.pi * x) / 10)
    picture, data = choose_files(picture)
    heat_flux = fc.Mean(-rho * T * S.diff(z), over=x)
    sim.write(data, {"entropy": S, "mass_flux": rho * u, "conducted_heat": heat_flux}, evenly(until))
    sim.run(until=until)

    lower, upper = sim.evaluate(heat_flux)[[0, -1]]
    figure = new_figure((8, 4))
    axes = figure.subplots()
    title = f"Entropy and mass flux at Ra = {Ra:g}, density contrast {contrast:g}"
    draw_field(axes, box, (x, z), sim.evaluate(S), title, (0, 1))
    draw_streamlines(axes, box, (x, z), sim.evaluate(rho * u[0]))
    result = f"Heat flux: {lower:.5f} in and {upper:.5f} out, {abs(upper / lower - 1):.1e} apart"
    report(sim, figure, picture, result, data)
    return float(lower), float(upper)


if __name__ == "__main__":
    main()
