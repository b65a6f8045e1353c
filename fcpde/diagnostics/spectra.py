"""Fourier spectra of expressions, as quantities."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from fcpde.diagnostics.evaluator import Evaluator
from fcpde.diagnostics.measurement import Measurement, Shape
from fcpde.diagnostics.quantities import Quantity, digest_of, interpolation, measurement
from fcpde.errors import ProblemError
from fcpde.language.arguments import real_number
from fcpde.language.expressions import ExpressionLike, Number, as_expression
from fcpde.plan.records import LINE


class Spectrum(Quantity):
    """The squared Fourier amplitudes along one periodic axis, summed over the wavenumbers of the others.

    Both signs of a wavenumber are added, so the spectrum sums to the mean square.

    Args:
        expression: An expression of the fields, the coordinates and t.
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
        self._expression = as_expression(expression, "The argument of Spectrum")
        self._along = along
        self._heights = None
        if at is not None:
            listed = np.array(at, dtype=object).ravel()
            self._heights = [real_number(height, "A height in Spectrum") for height in listed]

    def bind(self, evaluator: Evaluator) -> Measurement:
        order = evaluator.order
        is_periodic = not any(basis.walled for basis in order.bases)
        if self._along is None:
            if not is_periodic or self._heights is not None:
                raise ProblemError(
                    "A Spectrum in shells needs a periodic box. Between walls give `along`, such as along=x."
                )
            wavenumbers, grid, power = evaluator.discretisation.power_spectrum(None, None)
            shape = Shape({"k_shell": wavenumbers})
            return _summed(measurement(evaluator, self._expression, shape, "shell spectrum of {}", power, grid))
        axis = evaluator.axis_of(self._along)
        if order.bases[axis].walled:
            raise ProblemError(f"A Spectrum runs along a periodic axis, and {self._along} is walled. Choose another.")
        weights = None
        heights = {}
        if self._heights is not None:
            if is_periodic or not self._heights:
                raise ProblemError("`at` in Spectrum lists one or more heights between walls. Leave it out otherwise.")
            weights = np.array([interpolation(order, order.names[LINE], height)[1] for height in self._heights])
            heights = {"height": np.array(self._heights)}
        wavenumbers, grid, power = evaluator.discretisation.power_spectrum(axis, weights)
        shape = Shape({f"k{self._along}": wavenumbers} | heights)
        return _summed(measurement(evaluator, self._expression, shape, "spectrum of {}", power, grid))


def _summed(power: Measurement) -> Measurement:
    """The power of a complex expression is that of its two parts."""
    if (other := power.imaginary) is None:
        return power
    return replace(
        power,
        measure=lambda: power.measure() + other.measure(),
        describe=lambda: f"{power.describe()} plus {other.describe()}",
        digest=lambda: digest_of(power.digest(), other.digest()),
        imaginary=None,
    )
