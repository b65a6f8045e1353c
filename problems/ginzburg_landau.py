r"""The complex Ginzburg-Landau equation in a periodic square: spirals that grow from noise.

The equation describes any medium that has just begun to oscillate. Its complex amplitude vanishes at isolated points,
and each of them sends out a spiral wave.

Check: a second run follows the exact plane wave sqrt(1 - k^2) exp(i (k x - w t)), with w = b k^2 + c (1 - k^2).

The defaults take seconds, and this larger square under a minute:

    fcpde run ginzburg-landau --side 120 --n 256 --until 150

## Equations

$$
\partial_t A = A + (1 + ib)\,\nabla^2 A - (1 + ic)\,|A|^2 A
$$
"""

import sympy as sp
from sympy import I

import fcpde as fc
from fcpde import Eq, dt, lap, t, x, y
from fcpde.problems.common import choose_files, draw_field, evenly, new_figure, report

b, c = sp.symbols("b c")
WAVES = 2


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
    b: float = 0.2,
    c: float = -0.8,
    n: int = 128,
    until: float = 100.0,
    picture: str = "ginzburg-landau.png",
    side: float = 50.0,
) -> float:
    """Run from noise, and plot the amplitude; then follow a plane wave for 10 time units, and print its error.

    Args:
        b: Linear dispersion.
        c: Nonlinear change of frequency.
        n: Points along each axis.
        until: End time of the run from noise.
        picture: File for the plot. The data file is named after it.
        side: Length of the square's side.

    Returns:
        The largest error of the plane wave.
    """
    box = fc.Domain(x=fc.Periodic(side, n), y=fc.Periodic(side, n))
    problem = declare(box, b, c)
    A = box.scalar("A", complex=True)
    k = 2 * sp.pi * WAVES / side
    sim = fc.Simulation(problem)
    sim.set(A, fc.Noise(1e-4, band=(0, 0.5)))
    picture, data = choose_files(picture)
    sim.write(data, {"A": A}, evenly(until))
    sim.run(until=until)

    wave = sp.sqrt(1 - k**2) * sp.exp(I * (k * x - (b * k**2 + c * (1 - k**2)) * t))
    check = fc.Simulation(problem, tolerance=1e-6)
    check.set(A, wave)
    check.run(until=10)
    error = float(check.evaluate(fc.Largest(A - wave)))

    figure = new_figure((9, 4))
    values = sim.evaluate(A)
    left, right = figure.subplots(1, 2)
    draw_field(left, box, (x, y), values.real, f"Real part of $A$ at $t$ = {until:g}", (-1.1, 1.1))
    draw_field(right, box, (x, y), abs(values), "$|A|$", (0, 1.1), "magma")
    report(sim, figure, picture, f"Largest error of the plane wave: {error:.2e}", data)
    return error


if __name__ == "__main__":
    main()
