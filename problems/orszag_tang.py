r"""The Orszag-Tang vortex in a periodic 3-D box, with the budgets of energy and both helicities.

A smooth vortex folds a smooth magnetic field into sheets of current. A helical field is added to the usual one, so
that magnetic helicity is not zero.

Check: each of the three invariants of ideal MHD must change by the time integral of its dissipation.

The defaults take under a minute:

    fcpde run orszag-tang --n 48

## Equations

$$
\begin{gathered}
\partial_t \mathbf u
= \mathbf u \times \boldsymbol\omega + \mathbf j \times \mathbf b - \nabla p + \nu \nabla^2 \mathbf u, \\
\partial_t \mathbf a = \mathbf u \times \mathbf b - \nabla \phi + \eta \nabla^2 \mathbf a, \qquad
\nabla \cdot \mathbf u = \nabla \cdot \mathbf a = 0
\end{gathered}
$$
"""

from typing import Any

import sympy as sp
from scipy.integrate import cumulative_simpson

import fcpde as fc
from fcpde import Eq, cross, curl, div, dot, dt, ex, ey, ez, grad, lap, x, y, z
from fcpde.problems.common import choose_files, draw_field, evenly, new_figure, read, report

nu, eta = sp.symbols("nu eta")


def declare(box: fc.Domain, diffusivity: float) -> fc.Problem:
    """Declare incompressible MHD without walls or forcing.

    Args:
        box: A domain that is periodic along every axis.
        diffusivity: Both the kinematic viscosity and the magnetic diffusivity.

    Returns:
        The problem for the velocity `u`, the vector potential `a`, the total pressure `p` and the electric potential
        `phi`.
    """
    u, a = box.vector("u"), box.vector("a")
    p, phi = box.scalar("p"), box.scalar("phi")
    b = curl(a)
    return fc.Problem(
        box,
        equations=[
            Eq(dt(u), cross(u, curl(u)) + cross(curl(b), b) - grad(p) + nu * lap(u)),
            Eq(div(u), 0),
            Eq(dt(a), cross(u, b) - grad(phi) + eta * lap(a)),
            Eq(div(a), 0),
        ],
        parameters={nu: diffusivity, eta: diffusivity},
    )


def start(problem: fc.Problem, **options: Any) -> fc.Simulation:
    sim = fc.Simulation(problem, **options)
    sim.set(problem.domain.vector("u"), -sp.sin(y) * ex + sp.sin(x) * ey)
    helical = (sp.sin(z) * ex + sp.cos(z) * ey) / 2
    sim.set(problem.domain.vector("a"), (sp.cos(y) + sp.cos(2 * x) / 2) * ez + helical)
    return sim


def main(
    n: int = 48,
    diffusivity: float = 0.04,
    until: float = 2.0,
    dt: float | None = 0.01,
    picture: str = "orszag-tang.png",
) -> dict[str, float]:
    """Run the vortex, plot the invariants and the final current, and print how well the budgets close.

    Args:
        n: Points along each axis.
        diffusivity: Viscosity and resistivity.
        until: End time.
        dt: Time step; none adapts it.
        picture: File for the plot. The data file is named after it.

    Returns:
        For "energy", "magnetic helicity" and "cross helicity", the largest difference between the invariant and what
        its dissipation predicts, over its initial value.
    """
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, n), y=fc.Periodic(2 * sp.pi, n), z=fc.Periodic(2 * sp.pi, n))
    u, a = box.vector("u"), box.vector("a")
    w = curl(u)
    b = curl(a)
    j = curl(curl(a))
    budgets = {
        "energy": ((dot(u, u) + dot(b, b)) / 2, nu * dot(w, w) + eta * dot(j, j)),
        "magnetic helicity": (dot(a, b), 2 * eta * dot(j, b)),
        "cross helicity": (dot(u, b), (nu + eta) * dot(w, j)),
    }
    sim = start(declare(box, diffusivity), scheme="rk4", dt=dt)
    current = fc.At(j[2], z=0)
    picture, data = choose_files(picture)
    means = {name: fc.Mean(density) for name, (density, _) in budgets.items()}
    losses = {f"dissipation of {name}": fc.Mean(loss) for name, (_, loss) in budgets.items()}
    sim.write(data, {"j_z": current, **means, **losses}, evenly(until, 40))
    sim.run(until=until)

    records = read(data)
    figure = new_figure((9, 4))
    imbalances = {}
    left, right = figure.subplots(1, 2)
    draw_field(left, box, (x, y), sim.evaluate(current), f"Current $j_z$ at $z$ = 0, $t$ = {until:g}")
    for name in budgets:
        times = records["time"]
        invariant = records[name]
        expected = invariant[0] - cumulative_simpson(records[f"dissipation of {name}"], x=times, initial=0)
        imbalances[name] = float(abs(invariant - expected).max() / abs(invariant[0]))
        right.plot(times, invariant, label=name)
        right.plot(times, expected, "k--", linewidth=0.8)
    right.set(xlabel="$t$", title="Invariants (dashed: from their dissipation)")
    right.legend()
    listed = ", ".join(f"{imbalance:.1e} ({name})" for name, imbalance in imbalances.items())
    report(sim, figure, picture, f"Budgets close to {listed}", data)
    return imbalances


if __name__ == "__main__":
    main()
