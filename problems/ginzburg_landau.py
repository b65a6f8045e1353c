"""The complex Ginzburg-Landau equation in a periodic square: a plane wave, and spirals that grow from noise.

The plane wave sqrt(1 - k^2) exp(i (k x - w t)), with w = b k^2 + c (1 - k^2), is exact, and gives the printed error.
The defaults take a few seconds:

    fcpde run ginzburg-landau --b 0 --c 1
"""

import sympy as sp
from sympy import I

import fcpde as fc
from fcpde import Eq, dt, lap, t, x, y
from fcpde.problems.common import new_plot, report

b, c = sp.symbols("b c")
SIDE, WAVES = 50, 2


def declare(box: fc.Domain, dispersion: float, detuning: float) -> fc.Problem:
    """Declare dt A = A + (1 + i b) lap A - (1 + i c) |A|^2 A.

    Args:
        box: A domain that is periodic along every axis.
        dispersion: The linear dispersion b.
        detuning: The nonlinear change of frequency c.

    Returns:
        The problem for the complex amplitude `A`.
    """
    A = box.scalar("A", complex=True)
    equation = Eq(dt(A), A + (1 + I * b) * lap(A) - (1 + I * c) * abs(A) ** 2 * A)
    return fc.Problem(box, [equation], parameters={b: dispersion, c: detuning})


def main(
    b: float = 0.2, c: float = -0.8, n: int = 128, until: float = 100.0, picture: str = "ginzburg-landau.png"
) -> float:
    """Follow a plane wave for 10 time units and print its error; then run from noise, and plot the phase.

    Args:
        b: Linear dispersion.
        c: Nonlinear change of frequency.
        n: Points along each axis.
        until: End time of the run from noise.
        picture: File for the plot.

    Returns:
        The largest error of the plane wave.
    """
    box = fc.Domain(x=fc.Periodic(SIDE, n), y=fc.Periodic(SIDE, n))
    problem, A, k = declare(box, b, c), box.scalar("A", complex=True), 2 * sp.pi * WAVES / SIDE
    wave = sp.sqrt(1 - k**2) * sp.exp(I * (k * x - (b * k**2 + c * (1 - k**2)) * t))
    sim = fc.Simulation(problem, tolerance=1e-6)
    sim.set(A, wave)
    sim.run(until=10)
    error = float(sim.evaluate(fc.Largest(A - wave)))

    sim = fc.Simulation(problem)
    sim.set(A, fc.Noise(1e-4, band=(0, 0.5)))
    sim.run(until=until)
    figure, axes = new_plot(f"b = {b:g}, c = {c:g}, t = {until:g}", xlabel="$x$", ylabel="$y$", size=(5.6, 4.6))
    axes.set_aspect(1)
    colours = axes.pcolormesh(box.grid(x), box.grid(y), sim.evaluate(sp.arg(A)).T, cmap="twilight")
    figure.colorbar(colours, label="phase of $A$")
    report(sim, figure, picture, f"Largest error of the plane wave: {error:.2e}")
    return error


if __name__ == "__main__":
    main()
