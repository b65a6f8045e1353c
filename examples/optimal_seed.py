"""Find the seed field that a dynamo amplifies most in a given time.

The flow is Roberts's array of helical vortices. The gain is the magnetic energy at the end over that at the start, and
`fc.gradient` gives scipy its derivative by the whole seed. It needs JAX, and takes under a minute:

    fcpde run examples/optimal_seed.py

## Results

After 13 gradients the best seed has a gain of 95.9 at t = 10. The fastest mode alone would gain 30.9.

![The gain of the best seed and of noise against time, and where the best seed has its energy](images/optimal-seed.png)
"""

import numpy as np
import scipy.optimize
import sympy as sp
from matplotlib.figure import Figure

import fcpde as fc
from fcpde import Eq, cross, curl, div, dot, dt, ex, ey, ez, grad, lap, x, y
from fcpde.problems.common import choose_files

FLOW = sp.cos(y) * ex + sp.sin(x) * ey + (sp.sin(y) + sp.cos(x)) * ez
DIFFUSIVITY = 1 / 8
# Of the fastest mode along the vortices.
WAVENUMBER = 0.538462


def main(points=16, until=10.0, picture="optimal-seed.png"):
    picture, _ = choose_files(picture)
    side = fc.Periodic(2 * sp.pi, points)
    box = fc.Domain(x=side, y=side, z=fc.Periodic(2 * sp.pi / WAVENUMBER, 4))
    b, psi = box.vector("b"), box.scalar("psi")
    induction = Eq(dt(b), curl(cross(FLOW, b)) + DIFFUSIVITY * lap(b) - grad(psi))
    problem = fc.Problem(box, [induction, Eq(div(b), 0)])
    energy = fc.Mean(dot(b, b) / 2)

    sim = fc.Simulation(problem, dt=0.1)
    sim.set(b, fc.Noise(1, band=(0, 3), seed=1))
    noise = sim.evaluate(b)

    def loss_and_slopes(values):
        """Minus the logarithm of the gain. A mean is a sum over the points, divided by their number."""
        seed = values.reshape(noise.shape)
        sim.set(b, seed)
        first = sim.evaluate(energy)
        last = fc.gradient(sim, energy, b, until=until)
        slopes = (seed / first - last[b] / last.value) / seed[0].size
        return np.log(first / last.value), slopes.ravel()

    best = scipy.optimize.minimize(loss_and_slopes, noise.ravel(), jac=True, method="L-BFGS-B", tol=1e-10)
    seeds = {"the best seed": best.x.reshape(noise.shape), "noise": noise}
    print(f"The best seed has a gain of {np.exp(-best.fun):.5g}. That took {best.nfev} gradients.")
    draw(problem, b, seeds, until, picture)
    return np.exp(-best.fun)


def draw(problem, b, seeds, until, picture):
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    growth, plane = figure.subplots(1, 2)
    times = np.linspace(0, 2 * until, 41)
    for label, seed in seeds.items():
        sim = fc.Simulation(problem)
        sim.set(b, seed)
        energies = []
        for time in times:
            sim.run(until=time)
            energies.append(sim.mean(dot(b, b)))
        growth.semilogy(times, np.divide(energies, energies[0]), label=label)
    growth.axvline(until, color="grey", linewidth=0.5)
    growth.set(xlabel="$t$", ylabel="gain in magnetic energy")
    growth.legend()
    squares = (seeds["the best seed"] ** 2).sum(axis=0).mean(axis=-1)
    nodes = np.linspace(0, 2 * np.pi, len(squares) + 1)
    image = plane.contourf(nodes, nodes, np.pad(squares / squares.mean(), (0, 1), "wrap").T, 12)
    plane.set(title="energy of the best seed", xlabel="$x$", ylabel="$y$", aspect=1)
    figure.colorbar(image)
    figure.savefig(picture, dpi=80)


if __name__ == "__main__":
    main()
