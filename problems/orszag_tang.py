"""The Orszag-Tang vortex in a periodic 3-D box, with the budgets of energy and both helicities.

Each invariant of ideal MHD must change by the time integral of its dissipation. A helical field is
added to the usual one, so that magnetic helicity is not zero. The defaults take about 15 s:

    fcpde run orszag-tang --n 48
"""

from typing import Annotated, Any

import numpy as np
import sympy as sp
from matplotlib.figure import Figure
from scipy.integrate import cumulative_simpson

import fcpde as fc
from fcpde import Eq, cross, curl, div, dot, dt, ex, ey, ez, grad, lap, x, y, z

nu, eta = sp.symbols("nu eta")


def declare(box: fc.Domain, diffusivity: float) -> fc.Problem:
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
    n: Annotated[int, "points along each axis"] = 48,
    diffusivity: Annotated[float, "viscosity and resistivity"] = 0.04,
    until: Annotated[float, "end time"] = 2.0,
    dt: Annotated[float | None, "time step; none adapts it"] = 0.01,
    picture: Annotated[str, "file for the plot"] = "orszag-tang.png",
) -> dict[str, float]:
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, n), y=fc.Periodic(2 * sp.pi, n), z=fc.Periodic(2 * sp.pi, n))
    u, a = box.vector("u"), box.vector("a")
    w, b, j = curl(u), curl(a), curl(curl(a))
    budgets = {
        "energy": ((dot(u, u) + dot(b, b)) / 2, nu * dot(w, w) + eta * dot(j, j)),
        "magnetic helicity": (dot(a, b), 2 * eta * dot(j, b)),
        "cross helicity": (dot(u, b), (nu + eta) * dot(w, j)),
    }
    amounts, losses = map(sp.Matrix, zip(*budgets.values(), strict=True))
    sim, times, history = start(declare(box, diffusivity), scheme="rk4", dt=dt), np.linspace(0, until, 41), []
    for time in times:
        sim.run(until=time)
        history.append([sim.mean(amounts), sim.mean(losses)])

    figure = Figure(figsize=(10, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    imbalances = {}
    for name, (amount, loss) in zip(budgets, np.transpose(history), strict=True):
        expected = amount[0] - cumulative_simpson(loss, x=times, initial=0)
        imbalances[name] = float(abs(amount - expected).max() / abs(amount[0]))
        left.plot(times, amount, label=name)
        left.plot(times, expected, "k--", linewidth=0.8)
    left.set(xlabel="$t$", title="Invariants (dashed: from their dissipation)")
    left.legend()
    current = sim.evaluate(j[2])[:, :, 0].T
    figure.colorbar(right.contourf(box.grid(x), box.grid(y), current, 30, cmap="RdBu_r"))
    right.set(xlabel="$x$", ylabel="$y$", title="$j_z$ at $z = 0$", aspect=1)
    if sim.rank == 0:
        figure.savefig(picture)
        print(
            "Budgets close to", ", ".join(f"{v:.1e} ({name})" for name, v in imbalances.items()) + f". Saved {picture}"
        )
    return imbalances


if __name__ == "__main__":
    main()
