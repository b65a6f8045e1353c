"""Fourier spectra of expressions, as quantities."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from fcpde.bases.axis_modes import V0, axis_modes
from fcpde.bases.padding import mode_numbers
from fcpde.diagnostics.evaluator import Evaluator
from fcpde.diagnostics.measurement import Measurement, Shape
from fcpde.diagnostics.quantities import Quantity, digest_of, interpolation, measurement
from fcpde.errors import ProblemError
from fcpde.fields.line_grid import LineGrid
from fcpde.fields.tensor_space import AxisSpace, project_matrix
from fcpde.language.arguments import real_number
from fcpde.language.expressions import (
    ExpressionLike,
    Number,
    as_expression,
)
from fcpde.parallel.slabs import Slabs
from fcpde.plan.records import LINE


class Spectrum(Quantity):
    """The squared Fourier amplitudes along one periodic axis, summed over the wavenumbers of the others.

    Both signs of a wavenumber are added, so the spectrum sums to the mean square.

    Args:
        expression: A scalar or vector expression of the fields, the coordinates and t.
        along: The coordinate of a periodic axis. Left out, in a periodic box, it sums over shells of |k|, each as
            thick as the lowest wavenumber of the shortest axis.
        at: One or more heights on the walled axis. By default the spectrum is averaged over that axis.

    Raises:
        ProblemError: When it is measured, if `along` is walled or a height is outside the walls.

    Example:
        >>> sim = fc.Simulation(heat)
        >>> sim.evaluate(fc.Spectrum(sp.sin(x), along=x)).round(6)
        array([0. , 0.5, 0. , 0. , 0. ])
    """

    def __init__(
        self,
        expression: ExpressionLike,
        along: sp.Symbol | None = None,
        at: Number | Sequence[Number] | np.ndarray | None = None,
    ) -> None:
        self._expression, self._along = as_expression(expression, "The argument of Spectrum"), along
        listed = None if at is None else np.ravel(np.array(at, dtype=object))
        self._heights = None if listed is None else [real_number(height, "A height in Spectrum") for height in listed]

    def bind(self, evaluator: Evaluator) -> Measurement:
        order, grid = evaluator.order, evaluator.grid
        if self._along is None:
            return self._bind_shells(evaluator)
        (axis,) = evaluator.axes_of([self._along])
        basis = order.bases[axis]
        if basis.walled:
            raise ProblemError(f"A Spectrum runs along a periodic axis, and {self._along} is walled. Choose another.")
        if not isinstance(grid, LineGrid):
            return self._bind_in_duct(evaluator, axis)
        layout = grid.layout
        if self._heights is not None and not (self._heights and layout.line.walled):
            raise ProblemError("`at` in Spectrum lists one or more heights between walls. Leave it out otherwise.")
        heights = np.array([interpolation(order, order.names[LINE], height)[1] for height in self._heights or ()])
        dimensions = {f"k{self._along}": 2 * np.pi / basis.length * np.arange(basis.points // 2 + 1)}
        if len(heights):
            dimensions["height"] = np.array(self._heights)
        numbers = abs(mode_numbers(basis.points))

        def spectrum(values: np.ndarray) -> np.ndarray:
            lines = grid.to_lines(values)
            if axis == LINE:
                bins, power = numbers, layout.parseval_weights @ abs(np.fft.fft(lines, norm="forward")) ** 2
            else:
                squares = abs(lines @ heights.T) ** 2 if len(heights) else abs(lines) ** 2 @ layout.line.mean_weights()
                bins, power = numbers[layout.modes[axis]], (layout.parseval_weights * squares.T).T
            result = np.zeros((numbers.max() + 1, *power.shape[1:]))
            np.add.at(result, bins.astype(int), power)
            return grid.comm.sum(result)

        return _summed(measurement(evaluator, self._expression, Shape(dimensions), "spectrum of {}", spectrum))

    def _bind_in_duct(self, evaluator: Evaluator, axis: int) -> Measurement:
        if self._heights is not None:
            raise ProblemError("`at` in Spectrum needs a box with a single walled axis. Leave it out.")
        basis, (grid, weights) = evaluator.order.bases[axis], evaluator.averaging(set(range(3)) - {axis})
        modes, slabs = axis_modes(basis, (False, False)), Slabs(basis.size, grid.comm)

        def spectrum(values: np.ndarray) -> np.ndarray:
            amplitudes = slabs.along(values, project_matrix(AxisSpace(modes, V0), 0, basis.grid_rule), axis)
            return np.bincount(modes.numbers, grid.contracted(amplitudes**2, weights).ravel())

        shape = Shape({f"k{self._along}": modes.k[: basis.points // 2 + 1]})
        return _summed(measurement(evaluator, self._expression, shape, "spectrum of {}", spectrum, grid))

    def _bind_shells(self, evaluator: Evaluator) -> Measurement:
        grid = evaluator.grid
        if not isinstance(grid, LineGrid) or (layout := grid.layout).line.walled or self._heights is not None:
            raise ProblemError(
                "A Spectrum in shells needs a periodic box. Between walls give `along`, such as along=x."
            )
        bases = [evaluator.order.bases[axis] for axis in evaluator.order.axes]
        width = 2 * np.pi / min(basis.length for basis in bases)
        largest = np.linalg.norm([2 * np.pi / basis.length * (basis.points // 2) for basis in bases])
        shells = np.floor(np.hypot.outer(layout.wavevectors.gamma, layout.line.wavenumbers()) / width + 0.5 + 1e-9)
        count = int(largest / width + 0.5 + 1e-9) + 1

        def spectrum(values: np.ndarray) -> np.ndarray:
            power = layout.parseval_weights[:, None] * abs(np.fft.fft(grid.to_lines(values), norm="forward")) ** 2
            return grid.comm.sum(np.bincount(shells.astype(int).ravel(), power.ravel(), count).astype(float))

        shape = Shape({"k_shell": width * np.arange(count)})
        return _summed(measurement(evaluator, self._expression, shape, "shell spectrum of {}", spectrum))


def _summed(power: Measurement) -> Measurement:
    """The power of a complex expression is that of its two parts."""
    if (other := power.imaginary) is None:
        return power
    return Measurement(
        power.shape,
        measure=lambda: power.measure() + other.measure(),
        describe=lambda: f"{power.describe()} plus {other.describe()}",
        digest=lambda: digest_of(power.digest(), other.digest()),
    )
