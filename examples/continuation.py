"""The paper's first figure: J0(25 z) exp(3 z) - 1, continued from second-derivative and from Robin data.

It rebuilds the function's values on the walls from those data, and then continues it past them. It takes a second:

    fcpde run examples/continuation.py

## Results

![The continued function](images/continuation.png)
"""

import numpy as np
import sympy as sp
from matplotlib.figure import Figure

import fcpde as fc
from fcpde.problems.common import choose_files

CONDITIONS = {"$f''$ given": {2: 1.0}, "$f' + 5f$ given": {1: 1.0, 0: 5.0}}


def main(points=113, matching=5, continuation=15, picture="continuation.png"):
    picture, _ = choose_files(picture)
    line = fc.Walled(1, points, matching, continuation).line
    function, height = sp.besselj(0, 25 * fc.z) * sp.exp(3 * fc.z) - 1, line.coordinates()
    # The recurrences for the derivatives have no division by z, so they hold at z = 0 too.
    exact = [sp.lambdify(fc.z, function.diff(fc.z, order), "scipy")(height) for order in range(3)]

    figure = Figure(figsize=(11, 3.2), layout="constrained")
    values_axes, slope_axes, error_axes = figure.subplots(1, 3, subplot_kw={"xlabel": "$z$"})
    errors = {}
    for (label, weights), marker in zip(CONDITIONS.items(), "x+", strict=True):
        values = exact[0].copy()
        for side in 0, 1:
            values[-side] = np.nan
            data = sum(weight * exact[order][-side] for order, weight in weights.items())
            values[-side] = line.wall_value(values, side, weights, data)
        gap, slope = line.extend(values)[points:], line.derivative(values)
        errors[label] = abs(slope - exact[1]).max() / abs(exact[1]).max()
        values_axes.plot(1 + height[1] * np.arange(1, continuation + 1), gap, marker + "-", label=label)
        slope_axes.plot(height[::3], slope[::3], marker)
        error_axes.semilogy(height, abs(slope - exact[1]), label=label)
        print(f"{label}: the derivative is off by {errors[label]:.1e} of its largest value")
    values_axes.plot(height, exact[0], "k", label="$f$")
    slope_axes.plot(height, exact[1], "k")
    centred = (exact[0][:-4] - 8 * exact[0][1:-3] + 8 * exact[0][3:-1] - exact[0][4:]) / (12 * height[1])
    error_axes.semilogy(height[2:-2], abs(centred - exact[1][2:-2]), "k--", label="4th-order differences")
    for axes, title in (values_axes, "continuation"), (slope_axes, "derivative"), (error_axes, "its error"):
        axes.set(title=title)
    values_axes.legend()
    error_axes.legend(fontsize="small")
    figure.savefig(picture, dpi=80)
    return errors


if __name__ == "__main__":
    main()
