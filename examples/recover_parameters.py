"""Recover a viscosity and a wall's heat flux from the noisy readings of three probes.

A layer is heated through its floor, and begins to convect. The misfit is the mean square of the differences between a
run and the readings, and `fc.gradient` gives scipy its slopes. It needs JAX, and takes under a minute:

    fcpde run examples/recover_parameters.py

## Results

The guesses are off by a factor of 2, and the readings have noise of 0.003. After 8 gradients the viscosity is within
0.6% of its true value, and the flux within 0.3%.

![The readings of three probes, with the runs of the guess and of the fit](images/recover-parameters.png)
"""

import numpy as np
import scipy.optimize
import sympy as sp
from matplotlib.figure import Figure

import fcpde as fc
from fcpde import Eq, advect, div, dn, dt, ez, grad, lap, t, x, z
from fcpde.problems.common import choose_files

box = fc.Domain(x=fc.Periodic(2, 24), z=fc.Walled(1, 24))
u, p, T = box.vector("u"), box.scalar("p"), box.scalar("T")
bottom, top = box.walls(z)
nu, flux = sp.symbols("nu flux")
KAPPA = 0.02
TRUTH = {nu: 0.015, flux: 0.03}
GUESS = {nu: 0.03, flux: 0.015}
problem = fc.Problem(
    box,
    equations=[
        Eq(dt(u) + advect(u, u), nu * lap(u) - grad(p) + T * ez),
        Eq(div(u), 0),
        Eq(dt(T) + advect(u, T), KAPPA * lap(T)),
    ],
    boundaries={bottom: [fc.NoSlip(u), Eq(KAPPA * dn(T), flux)], top: [fc.NoSlip(u), Eq(T, 0)]},
    parameters=TRUTH,
)
PROBES = {
    "T near the floor": (T, {"x": 0.5, "z": 0.1}),
    "T at mid-height": (T, {"x": 1.0, "z": 0.5}),
    "vertical speed": (u[2], {"x": 0.0, "z": 0.5}),
}


def started(values):
    sim = fc.Simulation(problem, "imex2", dt=0.05)
    sim.set(T, 1 - z + sp.sin(sp.pi * z) ** 2 * sp.cos(sp.pi * x) / 5)
    for symbol, value in values.items():
        sim.set(symbol, value)
    return sim


def readings(values, times):
    """[probe, time]"""
    sim = started(values)
    rows = []
    for time in times:
        sim.run(until=time)
        rows.append([sim.evaluate(fc.At(field, **place)) for field, place in PROBES.values()])
    return np.transpose(rows)


def main(until=8, noise=0.003, picture="recover-parameters.png"):
    picture, _ = choose_files(picture)
    times = np.arange(until + 1.0)
    measured = readings(TRUTH, times)
    measured += noise * np.random.default_rng(1).normal(size=measured.shape)

    # Each reading becomes a function of t, and is compared at the times at which it was taken.
    misfit = []
    for (field, place), values in zip(PROBES.values(), measured, strict=True):
        reading = sp.Piecewise(*((value, t < time + 0.5) for time, value in zip(times, values, strict=True)), (0, True))
        misfit.append(fc.TimeAverage(fc.At((field - reading) ** 2, **place), every=fc.Every(time=1)))

    sim = started(GUESS)

    def misfit_and_slopes(logarithms):
        """Logarithms keep both parameters positive, and on one scale."""
        values = dict(zip(GUESS, np.exp(logarithms), strict=True))
        for symbol, value in values.items():
            sim.set(symbol, value)
        found = fc.gradient(sim, misfit, list(values), until=until)
        return found.value, [found[symbol] * value for symbol, value in values.items()]

    start = np.log(list(GUESS.values()))
    best = scipy.optimize.minimize(misfit_and_slopes, start, jac=True, method="L-BFGS-B", tol=1e-9)
    recovered = dict(zip(GUESS, np.exp(best.x), strict=True))
    for symbol, value in recovered.items():
        print(f"{symbol}: guessed {GUESS[symbol]}, recovered {value:.5f}, true {TRUTH[symbol]}")
    print(f"That took {best.nfev} gradients.")
    draw(times, measured, recovered, picture)
    return [recovered[symbol] / TRUTH[symbol] for symbol in TRUTH]


def draw(times, measured, recovered, picture):
    figure = Figure(figsize=(9, 2.8), layout="constrained")
    fine = np.linspace(0, times[-1], 41)
    curves = zip(readings(GUESS, fine), readings(recovered, fine), measured, strict=True)
    for axes, title, (first, last, data) in zip(figure.subplots(1, 3), PROBES, curves, strict=True):
        axes.plot(fine, first, "C1--", label="guess")
        axes.plot(fine, last, "C0", label="recovered")
        axes.plot(times, data, "k.", label="readings")
        axes.set(title=title, xlabel="$t$")
    figure.axes[-1].legend()
    figure.savefig(picture, dpi=80)


if __name__ == "__main__":
    main()
