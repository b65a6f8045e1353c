"""Anelastic convection: steady rolls in a polytropic layer, whose density falls with height.

S is the entropy. The buoyancy has the form of Lantz, and of Braginsky and Roberts, in which the mass flux rho u is
solenoidal. Viscous heating returns the work of buoyancy, so the same heat must pass both walls; the script prints how
well it does. Without stratification it is Rayleigh-Benard convection. The defaults take about 10 s:

    fcpde run anelastic-convection --contrast 4
"""

import sympy as sp

import fcpde as fc
from fcpde import Eq, advect, div, dt, ez, grad, x, y, z
from fcpde.problems.common import new_plot, report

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
    u, p, S, (bottom, top) = box.vector("u"), box.scalar("p"), box.scalar("S"), box.walls(z)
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
        picture: File for the plot.

    Returns:
        The mean heat flux through the bottom wall and through the top wall.
    """
    box = fc.Domain(x=fc.Periodic(2, nx), z=fc.Walled(1, nz, stretch=1))
    u, S = box.vector("u"), box.scalar("S")
    # Only the steady state matters, so the way there need not be accurate.
    sim = fc.Simulation(declare(box, Ra, contrast), tolerance=0.01)
    sim.set(S, 1 - z + sp.sin(sp.pi * z) * sp.cos(sp.pi * x) / 10)
    sim.run(until=until)

    lower, upper = sim.mean(-rho * T * S.diff(z), over=x)[[0, -1]]
    figure, axes = new_plot(f"Ra = {Ra:g}, density contrast {contrast:g}", xlabel="$x$", ylabel="$z$", size=(8, 4))
    axes.set_aspect(1)
    colours = axes.contourf(box.grid(x), box.grid(z), sim.evaluate(S).T, 20, cmap="RdBu_r")
    along, _, across = sim.evaluate(rho * u)[:, ::2, ::2]
    axes.quiver(box.grid(x)[::2], box.grid(z)[::2], along.T, across.T)
    figure.colorbar(colours, label="entropy")
    report(sim, figure, picture, f"Heat flux: {lower:.5f} in and {upper:.5f} out, {abs(upper / lower - 1):.1e} apart")
    return float(lower), float(upper)


if __name__ == "__main__":
    main()
