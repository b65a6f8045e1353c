r"""Hartmann flow: a conducting fluid driven along a channel, across a uniform magnetic field.

The field brakes the flow and flattens its profile, leaving a thin layer on each wall. The run starts from random 3-D
fields, between walls that are perfect conductors or have a vacuum behind them.

Check: the mean velocity must end as the closed form of the laminar flow.

The defaults take seconds, and these vacuum walls under a minute:

    fcpde run hartmann --walls vacuum --Ha 5

A preset is one of the 28 runs in the tables of Fontana et al. (2022), by their method: collocation with 10 matching
and 25 continuation points, and a filter. It starts from the run before it plus 10% noise, and first makes that run if
this folder does not hold it (as C22.h5). At the paper's grids the turbulent ones need a cluster:

    fcpde run hartmann --preset C23

## Equations

$$
\begin{gathered}
\partial_t \mathbf u
= \mathbf u \times \boldsymbol\omega + \mathbf j \times \mathbf B - \nabla p + \nu \nabla^2 \mathbf u
+ G\,\mathbf e_x, \\
\partial_t \mathbf a = \mathbf u \times \mathbf B - \nabla \phi + \eta \nabla^2 \mathbf a, \qquad
\nabla \cdot \mathbf u = \nabla \cdot \mathbf a = 0, \qquad \mathbf B = \mathbf b + b_0\,\mathbf e_z
\end{gathered}
$$

## Results

With the last checkpoint of `examples/turbulence.py --preset C23` as `C23.h5`,
`fcpde run hartmann --preset C24 --steps 100` runs at the full 256x128x487. An `imex3` step takes 4.6 s on two threads,
at dt = 0.0085, and the process peaks at 6.0 GB. At that rate the whole run to t = 200 is 23,500 steps, or 30 hours on
two cores.
"""

from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import sympy as sp

import fcpde as fc
from fcpde import Eq, cross, curl, div, dt, ex, ez, grad, lap, x, y, z
from fcpde.problems.common import choose_files, evenly, new_figure, report

WALLS = {"conducting": fc.Conducting, "vacuum": fc.Vacuum}
HALF_WIDTH = 0.5
# The presets are computed as in the paper.
PAPER_METHOD: dict[str, Any] = {"discretisation": "collocation", "dealias": "filter"}
nu, eta, G, b0 = sp.symbols("nu eta G b0")


class Preset(NamedTuple):
    """G is 10 times the diffusivity in all runs. `Re0` is the paper's result."""

    Ha: float
    diffusivity: float
    Re0: float
    after: str | None = None
    grid: tuple[int, int, int] = (128, 64, 231)


FINE = 256, 128, 487
PRESETS = {
    "C0": Preset(0, 5e-3, 125),
    "C1": Preset(1, 5e-3, 88),
    "C2": Preset(2.5, 5e-3, 33),
    "C3": Preset(5, 5e-3, 10),
    "C4": Preset(10, 5e-3, 2.50),
    "C21": Preset(2.5, 2.5e-3, 67, "C2"),
    "C22": Preset(2.5, 1e-3, 168, "C21"),
    "C23": Preset(2.5, 2.5e-4, 916, "C22"),
    "C24": Preset(2.5, 1e-4, 2885, "C23", FINE),
    "C31": Preset(5, 2.5e-3, 20, "C3"),
    "C32": Preset(5, 1e-3, 49, "C31"),
    "C33": Preset(5, 2.5e-4, 200, "C32"),
    "C34": Preset(5, 1e-4, 822, "C33"),
    "C35": Preset(5, 5e-5, 2178, "C34"),
    "C36": Preset(5, 2.5e-5, 4877, "C35", FINE),
    "V1": Preset(1, 5e-3, 116),
    "V2": Preset(2.5, 5e-3, 85),
    "V3": Preset(3.75, 5e-3, 64),
    "V4": Preset(5, 5e-3, 49),
    "V5": Preset(7.5, 5e-3, 33),
    "V21": Preset(2.5, 2.5e-3, 170, "V2"),
    "V22": Preset(2.5, 1e-3, 405, "V21"),
    "V23": Preset(2.5, 2.5e-4, 1648, "V22"),
    "V24": Preset(2.5, 1e-4, 3198, "V23", FINE),
    "V41": Preset(5, 2.5e-3, 91, "V4"),
    "V42": Preset(5, 1e-3, 215, "V41"),
    "V43": Preset(5, 2.5e-4, 824, "V42"),
    "V44": Preset(5, 1e-4, 2170, "V43", FINE),
}


def channel(
    nx: int, ny: int, nz: int, matching: int = 7, continuation: int | None = None, stretch: float = 0
) -> fc.Domain:
    across = fc.Walled(2 * HALF_WIDTH, nz, matching, continuation, stretch=stretch)
    return fc.Domain(x=fc.Periodic(2 * sp.pi, nx), y=fc.Periodic(sp.pi, ny), z=across)


def declare(box: fc.Domain, walls: str, Ha: float, diffusivity: float = 5e-3) -> fc.Problem:
    """Declare incompressible MHD between no-slip walls, driven along x, across a uniform field along z.

    Args:
        box: A domain with walls along z, one unit apart.
        walls: What lies outside the walls: "conducting" or "vacuum".
        Ha: The Hartmann number, from the half-width.
        diffusivity: Both the kinematic viscosity and the magnetic diffusivity. The driving force is 10 times this.

    Returns:
        The problem for the velocity `u`, the vector potential `a` of the induced field, the total pressure `p` and the
        electric potential `phi`.
    """
    u, a = box.vector("u"), box.vector("a")
    p, phi = box.scalar("p"), box.scalar("phi")
    b = curl(a)
    B = b + b0 * ez
    j = curl(b)
    return fc.Problem(
        box,
        equations=[
            Eq(dt(u), cross(u, curl(u)) + cross(j, B) - grad(p) + nu * lap(u) + G * ex),
            Eq(div(u), 0),
            Eq(dt(a), cross(u, B) - grad(phi) + eta * lap(a)),
            Eq(div(a), 0),
        ],
        boundaries={wall: [fc.NoSlip(u), WALLS[walls](a)] for wall in box.walls(z)},
        parameters={nu: diffusivity, eta: diffusivity, G: 10 * diffusivity, b0: Ha * diffusivity / HALF_WIDTH},
    )


def start(problem: fc.Problem, seed: int = 1, energy: float = 1e-4, **options: Any) -> fc.Simulation:
    u, a = problem.domain.vector("u"), problem.domain.vector("a")
    sim = fc.Simulation(problem, **options)
    sim.set(u, fc.Noise(energy, band=(0, 3.3), seed=seed))
    sim.set(a, fc.Noise(energy, band=(0, 3.3), seed=seed, of=curl(a)))
    return sim


def add_noise(sim: fc.Simulation, seed: int = 1) -> None:
    """10% of the velocity's root mean square, at the largest scales."""
    u = sim.problem.domain.vector("u")
    sim.add(u, fc.Noise(0.1**2 * sim.mean(fc.mhd.kinetic_energy(u)), seed=seed))


def walls_of(preset: str) -> str:
    return "conducting" if preset.startswith("C") else "vacuum"


def declare_preset(
    name: str, grid: tuple[int | None, ...] = (None, None, None), matching: int = 10, stretch: float = 0
) -> fc.Problem:
    nx, ny, nz = (chosen or own for chosen, own in zip(grid, PRESETS[name].grid, strict=True))
    return declare(channel(nx, ny, nz, matching, 25, stretch), walls_of(name), *PRESETS[name][:2])


def start_preset(
    name: str, grid: tuple[int | None, ...], matching: int, until: float, seed: int, **options: Any
) -> fc.Simulation:
    options = PAPER_METHOD | options
    if (before := PRESETS[name].after) is None:
        return start(declare_preset(name, grid, matching), seed, energy=1e-2, **options)
    if not Path(f"{before}.h5").exists():
        earlier = start_preset(before, grid, matching, until, seed, **options)
        earlier.run(until=until, progress=True)
        earlier.save(f"{before}.h5")
        del earlier
    sim = fc.Simulation(declare_preset(name, grid, matching), **options)
    sim.load(f"{before}.h5", fields_only=True)
    add_noise(sim, seed)
    return sim


def diagnostics(problem: fc.Problem) -> dict[str, fc.Mean | fc.Largest | fc.Spectrum | fc.At]:
    u, a = problem.domain.vector("u"), problem.domain.vector("a")
    return {
        "kinetic energy": fc.Mean(fc.mhd.kinetic_energy(u)),
        "magnetic energy": fc.Mean(fc.mhd.magnetic_energy(a)),
        "div(u)": fc.Largest(div(u)),
        "mean u": fc.Mean(u, over=(x, y)),
        "mean b": fc.Mean(curl(a), over=(x, y)),
        "spectrum of u": fc.Spectrum(u, along=x, at=[0.01, 0.5]),
        "b": fc.At(curl(a), y=0),
    }


def laminar_profile(problem: fc.Problem, walls: str) -> np.ndarray:
    value = problem.parameters
    across = problem.domain.grid(z) / HALF_WIDTH - 1
    Ha = abs(value[b0]) * HALF_WIDTH / np.sqrt(value[nu] * value[eta])
    speed = value[G] * HALF_WIDTH**2 / value[nu]
    if Ha == 0:
        return speed * (1 - across**2) / 2
    # 1 - cosh(Ha * across) / cosh(Ha), in a form that neither overflows nor cancels.
    shape = np.expm1(-Ha * (1 + across)) * np.expm1(-Ha * (1 - across)) / (1 + np.exp(-2 * Ha))
    return speed * shape / (Ha * (Ha if walls == "conducting" else np.tanh(Ha)))


def main(
    walls: Literal["conducting", "vacuum"] | None = None,
    Ha: float | None = None,
    preset: str | None = None,
    nx: int | None = None,
    ny: int | None = None,
    nz: int | None = None,
    matching: int | None = None,
    until: float | None = None,
    steps: int | None = None,
    scheme: str = "imex3",
    dt: float | None = None,
    wall_solve: Literal["direct", "paper"] = "direct",
    seed: int = 1,
    output: str | None = None,
    picture: str = "hartmann.png",
    resume: bool = False,
    overwrite: bool = False,
    stretch: float = 0.0,
) -> float:
    """Run from noise or as a preset, plot the mean profiles, and print the error.

    A preset also prints its centreline Reynolds number, and is saved (as C22.h5, say) if it reaches the end time.

    Args:
        walls: What lies outside (default: conducting).
        Ha: Hartmann number (default: 5).
        preset: A run of the paper, C0 to C36 or V1 to V44.
        nx: Points along the flow (default: 12, or the preset's).
        ny: Points across the span (default: 8, or the preset's).
        nz: Points from wall to wall (default: 231, or the preset's).
        matching: Points fitted at each wall, the order d (default: 7, or 10 in a preset).
        until: End time (default: 400, or 200 in a preset).
        steps: Stop after this many steps.
        scheme: Time scheme.
        dt: Time step (default: adaptive).
        wall_solve: How a stage meets the wall conditions.
        seed: Seed of the initial fields.
        output: Data file, for 51 records of diagnostics (default: named after the picture).
        picture: File for the plot.
        resume: Whether `fcpde run --resume` is carrying on, and so may replace a preset's saved result.
        overwrite: Whether to replace a preset's saved result.
        stretch: How strongly the points crowd toward the walls. Presets are uniform.

    Returns:
        The largest difference between the mean velocity and the laminar profile, over the laminar centreline speed.
    """
    options: dict[str, Any] = {"scheme": scheme, "dt": dt, "wall_solve": wall_solve}
    outside: str
    picture, data = choose_files(picture)
    if preset is None:
        outside = walls or "conducting"
        Ha = 5.0 if Ha is None else Ha
        until = 400.0 if until is None else until
        box = channel(nx or 12, ny or 8, nz or 231, matching or 7, stretch=stretch)
        sim = start(declare(box, outside, Ha), seed, **options)
    elif preset not in PRESETS or walls is not None or Ha is not None or stretch:
        raise fc.ProblemError(f"A preset sets the walls, Ha and stretch itself, and is one of {', '.join(PRESETS)}.")
    elif Path(f"{preset}.h5").exists() and not (overwrite or resume):
        raise fc.ProblemError(f"{preset}.h5 holds an earlier result. Move it away, or pass --overwrite to replace it.")
    else:
        outside = walls_of(preset)
        Ha = PRESETS[preset].Ha
        until = 200.0 if until is None else until
        sim = start_preset(preset, (nx, ny, nz), matching or 10, until, seed, **options)
    data = output or data
    is_scheduled = output is not None or steps is None
    if is_scheduled:
        sim.write(data, diagnostics(sim.problem), evenly(until))
    sim.run(until=until, steps=steps, progress=True)
    if not is_scheduled:
        # A count of steps may end between two records, so the one record is of the end.
        sim.write(data, diagnostics(sim.problem), fc.Every(steps=1))
        sim.run(steps=0)
    if preset is not None:
        centre = sim.mean(sim.problem.domain.vector("u")[0], over=(x, y))
        Re0 = np.interp(HALF_WIDTH, sim.problem.domain.grid(z), centre) * HALF_WIDTH / PRESETS[preset].diffusivity
        if sim.time == until:
            sim.save(f"{preset}.h5")
        if sim.rank == 0:
            print(f"Re0 = {Re0:.2f} at t = {sim.time:g}; the paper has {PRESETS[preset].Re0:g}.")
    return compare_with_laminar(sim, outside, Ha, picture, data)


def compare_with_laminar(sim: fc.Simulation, walls: str, Ha: float, picture: str, data: str | None = None) -> float:
    box = sim.problem.domain
    u, a = box.vector("u"), box.vector("a")
    profile = sim.mean(u[0], over=(x, y))
    laminar = laminar_profile(sim.problem, walls)
    error = abs(profile - laminar) / laminar.max()
    figure = new_figure((10, 3.4))
    figure.suptitle(f"Hartmann flow, {walls} walls, Ha = {Ha:g}, t = {sim.time:g}")
    flow, field, errors = figure.subplots(1, 3, sharex=True, subplot_kw={"xlabel": "$z$"})
    flow.plot(box.grid(z), profile, label="computed")
    flow.plot(box.grid(z), laminar, "k--", label="closed form")
    flow.set(ylabel=r"$\langle u_x \rangle$")
    flow.legend()
    field.plot(box.grid(z), sim.mean(curl(a)[0], over=(x, y)))
    field.set(ylabel=r"$\langle b_x \rangle$")
    errors.semilogy(box.grid(z)[1:-1], error[1:-1])
    errors.set(ylabel="relative error in $u_x$")
    result = f"Largest error against the closed form, relative to the centre: {error.max():.2e}"
    report(sim, figure, picture, result, data)
    return float(error.max())


if __name__ == "__main__":
    main()
