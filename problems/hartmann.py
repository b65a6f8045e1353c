"""Hartmann flow: a conducting fluid driven along a channel, across a uniform magnetic field.

Random 3-D fields decay to the laminar profile, which is compared with its closed form.
The defaults take about 10 s:

    fcpde run hartmann --walls vacuum --Ha 5
"""

from typing import Annotated, Any, Literal

import numpy as np
import sympy as sp
from matplotlib.figure import Figure

import fcpde as fc
from fcpde import Eq, cross, curl, div, dt, ex, ez, grad, lap, x, y, z

WALLS = {"conducting": fc.Conducting, "vacuum": fc.Vacuum}
HALF_WIDTH = 0.5
nu, eta, G, b0 = sp.symbols("nu eta G b0")


def declare(box: fc.Domain, walls: str, Ha: float, diffusivity: float = 5e-3, forcing: float = 5e-2) -> fc.Problem:
    u, a = box.vector("u"), box.vector("a")
    p, phi = box.scalar("p"), box.scalar("phi")
    b = curl(a)
    B, j = b + b0 * ez, curl(b)
    return fc.Problem(
        box,
        equations=[
            Eq(dt(u), cross(u, curl(u)) + cross(j, B) - grad(p) + nu * lap(u) + G * ex),
            Eq(div(u), 0),
            Eq(dt(a), cross(u, B) - grad(phi) + eta * lap(a)),
            Eq(div(a), 0),
        ],
        boundaries={wall: [fc.NoSlip(u), WALLS[walls](a)] for wall in box.walls(z)},
        parameters={nu: diffusivity, eta: diffusivity, G: forcing, b0: Ha * diffusivity / HALF_WIDTH},
    )


def start(problem: fc.Problem, seed: int = 1, **options: Any) -> fc.Simulation:
    u, a = problem.domain.vector("u"), problem.domain.vector("a")
    sim = fc.Simulation(problem, **options)
    sim.set(u, fc.Noise(energy=1e-4, band=(0, 3.3), seed=seed))
    sim.set(a, fc.Noise(energy=1e-4, band=(0, 3.3), seed=seed, of=curl(a)))
    return sim


def diagnostics(problem: fc.Problem) -> dict[str, Any]:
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
    value, across = problem.parameters, problem.domain.grid(z) / HALF_WIDTH - 1
    Ha = abs(value[b0]) * HALF_WIDTH / np.sqrt(value[nu] * value[eta])
    speed = value[G] * HALF_WIDTH**2 / value[nu]
    if Ha == 0:
        return speed * (1 - across**2) / 2
    # 1 - cosh(Ha * across) / cosh(Ha), in a form that neither overflows nor cancels.
    shape = np.expm1(-Ha * (1 + across)) * np.expm1(-Ha * (1 - across)) / (1 + np.exp(-2 * Ha))
    return speed * shape / (Ha * (Ha if walls == "conducting" else np.tanh(Ha)))


def main(
    walls: Annotated[Literal["conducting", "vacuum"], "what lies outside the walls"] = "conducting",
    Ha: Annotated[float, "Hartmann number"] = 5.0,
    nx: Annotated[int, "points along the flow"] = 12,
    ny: Annotated[int, "points across the span"] = 8,
    nz: Annotated[int, "points from wall to wall"] = 231,
    until: Annotated[float, "end time"] = 400.0,
    scheme: Annotated[str, "time scheme"] = "imex3",
    dt: Annotated[float | None, "time step (default: adaptive)"] = None,
    seed: Annotated[int, "seed of the initial fields"] = 1,
    output: Annotated[str | None, "HDF5 file for 51 records of diagnostics"] = None,
    picture: Annotated[str, "file for the plot"] = "hartmann.png",
) -> float:
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, nx), y=fc.Periodic(sp.pi, ny), z=fc.Walled(1, nz))
    u, a = box.vector("u"), box.vector("a")
    problem = declare(box, walls, Ha)
    sim = start(problem, seed, scheme=scheme, dt=dt)
    if output is not None:
        sim.write(output, diagnostics(problem), every=fc.Every(time=until / 50))
    sim.run(until=until, progress=True)

    profile, laminar = sim.mean(u[0], over=(x, y)), laminar_profile(problem, walls)
    error = abs(profile - laminar) / laminar.max()
    figure = Figure(figsize=(10, 3.4), layout="constrained")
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
    figure.savefig(picture)
    print(f"Largest error against the closed form, relative to the centre: {error.max():.2e}. Saved {picture}")
    return float(error.max())


if __name__ == "__main__":
    main()
