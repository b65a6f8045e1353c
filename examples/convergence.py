"""The paper's convergence study in Nz and dt, for one kind of wall, with its splitting and with the direct solve.

The paper's splitting meets the wall conditions one after another. The direct solve, which is fcpde's default, meets
them all at once. A smooth 3-D Hartmann flow is run for a short time from one state, with 8x8 points in a plane, d = 10
and the scheme `rk2`. Nz is 39, 77 and 153, against 305; the paper studies a finer flow, against 2023.

Errors are mean squares, as in the paper, so a scheme of order p has slope 2p; those of energy and helicity are mean
absolute values. It takes three minutes for conducting walls, and seven for vacuum:

    fcpde run examples/convergence.py --walls conducting
    fcpde run examples/convergence.py --walls vacuum

## Results

| | Conducting, splitting | Conducting, direct | Vacuum, splitting | Vacuum, direct |
|---|---|---|---|---|
| error in u, b at Nz = 153 | 6e-22, 2e-19 | 1e-22, 3e-22 | 8e-15, 3e-11 | 3e-20, 2e-19 |
| their slopes in Nz | 11.7, 9.9 | 12.8, 13.7 | 4.2, 3.0 | 12.5, 12.9 |
| their slopes in 1 / dt | 4.1, 4.0 | 4.1, 4.1 | 1.2, 1.7 | 4.1, 4.0 |
| slip on the wall | slope 4.0 in 1 / dt | round-off | slope 4.0 in 1 / dt | round-off |
| div a at Nz = 153 | | | 4e-10, slope 1.7 in 1 / dt | 4e-24 |

In every case mean-square div b is at most about 1e-32 on the Fourier coefficients, as the paper measures it, and about
1e-28 from grid values.

The direct solve has each scheme's order, for both kinds of wall: `euler` 1.00, `rk2` 2.00, `rk3` 3.01, `rk4` 4.00,
`imex2` 1.92 and `imex3` 3.01. Its current has a slope near 2 in 1 / dt only where that error is already below the
grid's error in z.

**One claim of the paper does not come out.** Next to a vacuum, its splitting is only about first order in u and b here,
where the paper reports second. The error in the normal Robin condition and in div a is first order, as the paper says,
and over some hundreds of steps it spreads to the fields. The study takes 16 times as many steps in that case, so that
it has settled.

![Convergence between conducting walls](images/convergence-conducting.png)

![Convergence between vacuum walls](images/convergence-vacuum.png)
"""

import json
import tempfile
import warnings
from pathlib import Path

import h5py
import numpy as np
import sympy as sp
from matplotlib.figure import Figure

import fcpde as fc
from fcpde import At, curl, div, mhd
from fcpde.problems import hartmann
from fcpde.problems.common import choose_files

DIFFUSIVITY, SPAN = 5e-3, 0.05
# Steps are divided by this: low orders need short ones to show their slope, where high ones would reach round-off.
SCHEMES = {"euler": 4, "rk2": 4, "rk3": 1, "rk4": 1, "imex2": 4, "imex3": 1}
# Next to a vacuum the splitting's error takes hundreds of steps to build up, whatever their length.
STEPS_TO_SETTLE = 16
GROUPS = {
    "fields": ["u", "b", "vorticity", "current"],
    "densities": ["energy", "magnetic helicity", "cross helicity"],
    "wall conditions": ["slip", "normal u", "tangential a", "normal a"],
    "divergences": ["div u", "div a", "div b, grid", "div b, coefficients"],
}


def declare(walls, points, matching):
    return hartmann.declare(hartmann.channel(8, 8, points, matching, 25), walls, Ha=2.5, diffusivity=DIFFUSIVITY)


def div_b_from_coefficients(sim, path):
    """Differentiate the stored Fourier coefficients twice, with no return to the grid in between."""
    sim.save(path, overwrite=True)
    with h5py.File(path) as file:
        record, modes, coefficients = json.loads(file["record"][:].tobytes()), file["modes"][:], file["coefficients"][:]
    (rows, columns, line), size = record["axes"], coefficients.shape[-1]
    a = np.moveaxis(coefficients[[record["components"].index(f"a_{axis}") for axis in "xyz"]], 0, -1)
    across = np.fft.fftfreq(size, line["length"] / (line["points"] - 1))
    k = (
        2
        * np.pi
        * np.stack(
            np.broadcast_arrays(modes[:, :1] / rows["length"], modes[:, 1:] / columns["length"], across), axis=-1
        )
    )
    divergence = (1j * k * np.cross(1j * k, a)).sum(axis=-1)
    # Nearly every stored mode stands for its conjugate too.
    return 2 * (abs(np.fft.ifft(divergence)[:, : line["points"]]) ** 2).sum(axis=0).mean()


def measure(sim, walls, coarsest, folder):
    """Fields on the points that all grids share, and mean-square residuals."""
    box = sim.problem.domain
    u, a = box.vector("u"), box.vector("a")
    stride = (len(box.grid(fc.z)) - 1) // (coarsest - 1)
    energy = 2 * (mhd.kinetic_energy(u) + mhd.magnetic_energy(a))
    expressions = u, curl(a), curl(u), curl(curl(a)), energy, mhd.magnetic_helicity(a), mhd.cross_helicity(u, a)
    names = GROUPS["fields"] + GROUPS["densities"]
    fields = {name: sim.evaluate(each)[..., ::stride] for name, each in zip(names, expressions, strict=True)}
    magnetic = a.diff(fc.z) + fc.gamma * a if walls == "vacuum" else [a[0], a[1], a[2].diff(fc.z)]
    on_wall = np.concatenate([sim.evaluate(At(each, z=1)) for each in (u, magnetic)]) ** 2
    residuals = {
        name: on_wall[rows].sum(axis=0).mean()
        for name, rows in zip(GROUPS["wall conditions"], ([0, 1], [2], [3, 4], [5]), strict=True)
    }
    residuals |= {
        name: sim.mean(each**2)
        for name, each in zip(GROUPS["divergences"], (div(u), div(a), mhd.div_b(a)), strict=False)
    }
    return fields, residuals | {"div b, coefficients": div_b_from_coefficients(sim, folder / "measured.h5")}


def errors(runs):
    """Of each run but the last, which is the reference."""
    table = {name: [abs(residuals[name]) for _, residuals in runs[:-1]] for name in runs[0][1]}
    for name, reference in runs[-1][0].items():
        differences = [fields[name] - reference for fields, _ in runs[:-1]]
        table[name] = [3 * (each**2).mean() if name in GROUPS["fields"] else abs(each).mean() for each in differences]
    return {name: np.array(values) for name, values in table.items()}


def slope(sizes, values):
    return -np.polyfit(np.log(sizes), np.log(np.maximum(values, 1e-300)), 1)[0]


def main(walls="conducting", matching=10, intervals=38, refinements=3, steps=32, picture=""):
    picture, _ = choose_files(picture or f"convergence-{walls}.png")
    points = intervals * 2 ** np.arange(refinements + 1) + 1
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        folder = Path(name)
        # Long enough for the layers of the start to spread over the coarsest grid.
        first = hartmann.start(declare(walls, points[-1], matching), energy=1e-2, **hartmann.PAPER_METHOD)
        first.run(until=2, progress=False)
        first.save(folder / "start.h5")

        def run(count, steps, wall_solve, scheme="rk2"):
            problem = declare(walls, count, matching)
            sim = fc.Simulation(problem, scheme, SPAN / steps, wall_solve=wall_solve, **hartmann.PAPER_METHOD)
            sim.load(folder / "start.h5", fields_only=True)
            sim.run(steps=steps, progress=False)
            return measure(sim, walls, points[0], folder)

        # The explicit limit on the finest grid, and on the one that the study in time uses.
        fine_steps = max(steps, int(6 * SPAN * DIFFUSIVITY * (points[-1] - 1) ** 2))
        results = {}
        for wall_solve in "paper", "direct":
            results[wall_solve, "Nz"] = points[:-1], errors([run(count, fine_steps, wall_solve) for count in points])
            settles = (walls, wall_solve) == ("vacuum", "paper")
            counts = steps * np.array([1, 2, 4]) * (STEPS_TO_SETTLE if settles else 1)
            runs = [run(points[-2], count, wall_solve) for count in counts]
            runs.append(run(points[-2], 16 * steps, "direct" if settles else wall_solve))
            results[wall_solve, "1 / dt"] = counts / SPAN, errors(runs)
        orders = orders_in_time(declare(walls, points[-2], matching), folder / "start.h5", steps)
    report(results, walls, picture)
    print("Order in time of the direct solve:", ", ".join(f"{name} {order:.2f}" for name, order in orders.items()))
    return results, orders


def orders_in_time(problem, start, steps):
    """A fast force lifts the errors of the higher schemes above the error in z."""
    u, a = problem.domain.vector("u"), problem.domain.vector("a")
    force = curl(sp.sin(sp.pi * fc.z) ** 6 * sp.sin(fc.x + 2 * fc.y) * fc.ey) * sp.cos(steps / 2 / SPAN * fc.t)
    momentum, *others = problem.equations
    forced = fc.Problem(
        problem.domain, [fc.Eq(momentum.lhs, momentum.rhs + force), *others], problem.boundaries, problem.parameters
    )

    def run(scheme, count):
        sim = fc.Simulation(forced, scheme, SPAN / count, **hartmann.PAPER_METHOD)
        sim.load(start, fields_only=True)
        sim.run(steps=count, progress=False)
        return np.array([sim.evaluate(u), sim.evaluate(curl(a))])

    reference = run("rk4", 16 * steps)
    return {
        scheme: slope([1, 2], [np.std(run(scheme, count * finer * steps) - reference) for count in (1, 2)])
        for scheme, finer in SCHEMES.items()
    }


def report(results, walls, picture):
    figure = Figure(figsize=(11, 6), layout="constrained")
    figure.suptitle(f"{walls} walls, rk2: the direct solve (solid) and the paper's splitting (dashed)")
    grid = figure.subplots(2, len(GROUPS))
    print(f"{'finest error and slope':22}", *(f"{f'{key[0]}, in {key[1]}':>18}" for key in results))
    for column, (title, names) in zip(grid.T, GROUPS.items(), strict=True):
        for colour, name in enumerate(names):
            print(
                f"{name:22}",
                *(f"{table[name][-1]:12.1e}{slope(sizes, table[name]):6.1f}" for sizes, table in results.values()),
            )
            for (wall_solve, variable), (sizes, table) in results.items():
                axes, direct = column[int(variable != "Nz")], wall_solve == "direct"
                axes.loglog(
                    sizes,
                    np.maximum(table[name], 1e-36),
                    "o-" if direct else "x--",
                    color=f"C{colour}",
                    markersize=3,
                    label=name * direct,
                )
                ticks = np.union1d(results["paper", variable][0], results["direct", variable][0])
                axes.set(xlabel=variable, title=title, xticks=ticks, xticklabels=[f"{tick:.0f}" for tick in ticks])
                axes.tick_params(which="minor", labelbottom=False)
                axes.tick_params(labelsize="x-small")
        column[0].legend(fontsize="x-small", loc="lower center", bbox_to_anchor=(0.5, 1.12), ncols=2)
    figure.savefig(picture, dpi=80)


if __name__ == "__main__":
    main()
