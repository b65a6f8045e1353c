"""What can be measured and written: an expression, or its slices, means, spectra and extremes.

A new quantity is a subclass of `Quantity`, exported from `fcpde/__init__.py`. Writers and `evaluate` need no change.
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from fcpde.bases.line import mode_numbers
from fcpde.compiler.digest import expression_digest
from fcpde.diagnostics.evaluator import Evaluator
from fcpde.diagnostics.measurement import COMPONENT, Measurement, Shape
from fcpde.errors import ProblemError
from fcpde.fields.axis_order import AxisOrder
from fcpde.fields.grid import Grid
from fcpde.language.arguments import real_number
from fcpde.language.expressions import (
    ActsAsExpression,
    Expression,
    ExpressionLike,
    Number,
    as_expression,
    components,
    in_full,
    is_vector,
)
from fcpde.language.means import mean_of
from fcpde.language.symbols import COORDINATES
from fcpde.plan.records import LINE


class Quantity(ABC):
    """Something that `Simulation.evaluate` and `Simulation.write` can measure."""

    @abstractmethod
    def bind(self, evaluator: Evaluator) -> Measurement:
        """For fcpde's own use: check that the quantity makes sense in a simulation, and say how to measure it."""


def as_quantity(value: Quantity | ExpressionLike) -> Quantity:
    return value if isinstance(value, Quantity) else Snapshot(value)


def digest_of(*parts: object) -> str:
    """Files store these hashes, so no quantity may ever change its parts."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _measurement(
    evaluator: Evaluator,
    expression: Expression,
    shape: Shape,
    text: str,
    reduce: Callable[[np.ndarray], np.ndarray],
    grid: Grid | None = None,
) -> Measurement:
    """`reduce` takes one component on the grid to an array of `shape`. In `text`, {} stands for the expression."""
    real, imaginary = evaluator.parts(expression)
    if imaginary is not None:
        first, second = (_measurement(evaluator, part, shape, text, reduce, grid) for part in (real, imaginary))
        return replace(first, imaginary=second)
    evaluator.query(expression)
    if is_vector(expression):
        shape = Shape({COMPONENT: np.array(list("xyz"))} | shape.dimensions, shape.position, shape.shares)

    def measure() -> np.ndarray:
        parts = [reduce(values) for values in evaluator.components(expression, grid)]
        return np.array(parts) if is_vector(expression) else np.array(parts[0], order="C", copy=None)

    def digest() -> str:
        # The dimensions that are left, and the positions along the others, tell means, slices and spectra apart.
        heights = [float(height) for height in shape.dimensions.get("height", ())]
        return digest_of(expression_digest(expression), list(shape.dimensions), sorted(shape.position.items()), heights)

    return Measurement(shape, measure, lambda: text.format(in_full(expression)), digest)


def _dimensions(order: AxisOrder, without: Iterable[int] = ()) -> dict[str, np.ndarray]:
    return {order.names[axis]: order.bases[axis].coordinates() for axis in order.axes if axis not in without}


def _contraction(order: AxisOrder, grid: Grid, weights: dict[int, np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
    return lambda values: order.to_user(grid.contracted(values, weights), weights)


def _interpolation(order: AxisOrder, name: str, position: float) -> tuple[int, np.ndarray]:
    axes = {order.names[axis]: axis for axis in order.axes}
    if name not in axes:
        raise ProblemError(f"The domain has no axis {name}, so {name}={position:g} is nowhere. Use {', '.join(axes)}.")
    basis = order.bases[axes[name]]
    round_off = 1e-12 * basis.length + 4 * np.spacing(abs(basis.origin))
    if basis.walled and not -round_off <= position - basis.origin <= basis.length + round_off:
        raise ProblemError(
            f"{name}={position:g} is outside the walls, at {basis.origin:g} and {basis.origin + basis.length:g}."
        )
    return axes[name], basis.interpolation_weights(position)


class Snapshot(Quantity):
    """An expression on the whole grid."""

    def __init__(self, expression: ExpressionLike) -> None:
        self._expression = as_expression(expression, "The expression")

    def bind(self, evaluator: Evaluator) -> Measurement:
        shape = Shape(_dimensions(evaluator.order), shares=evaluator.region)
        return _measurement(evaluator, self._expression, shape, "{}", evaluator.order.to_user)


class Mean(Quantity, ActsAsExpression):
    """The mean of an expression over the volume, or over some coordinates. It may also be a term of any expression.

    Args:
        expression: A scalar or vector expression of the fields, the coordinates and t.
        over: A coordinate or several, such as (x, y), which leaves a profile along z. By default all.

    Raises:
        ProblemError: If `expression` is not one. A coordinate that the domain lacks is refused when this is measured.

    Example:
        >>> sim = fc.Simulation(heat)
        >>> sim.evaluate(fc.Mean(z**2, over=x)).shape
        (39,)
    """

    def __init__(self, expression: ExpressionLike, over: sp.Symbol | Iterable[sp.Symbol] | None = None) -> None:
        self._expression, self._over = as_expression(expression, "The argument of Mean"), over
        if isinstance(over, Iterable):
            self._over = tuple(over)

    def _sympy_(self) -> Expression:
        over = COORDINATES if self._over is None else self._over if isinstance(self._over, tuple) else [self._over]
        means = [mean_of(part, over) for part in components(self._expression)]
        return sp.ImmutableMatrix(means) if is_vector(self._expression) else means[0]

    def __getitem__(self, index: int) -> sp.Expr:
        """One component of a vector's mean, as an expression."""
        return self._sympy_()[index]

    def diff(self, *variables: sp.Symbol | int) -> Expression:
        """The derivative, as an expression.

        Args:
            variables: As for sympy's `diff`.

        Returns:
            An expression of the same shape.

        Example:
            >>> fc.Mean(T, over=x).diff(z)
            Mean(Derivative(T(x, z, t), z), over=x)
        """
        return self._sympy_().diff(*variables)

    def bind(self, evaluator: Evaluator) -> Measurement:
        order = evaluator.order
        axes = order.axes if self._over is None else evaluator.axes_of(self._over)
        grid, weights = evaluator.averaging(axes)
        shape = Shape(_dimensions(order, axes))
        return _measurement(evaluator, self._expression, shape, "mean of {}", _contraction(order, grid, weights), grid)


class At(Quantity):
    """An expression on a plane, on a line or at a point. Between grid points the Fourier series interpolates.

    Args:
        expression: A scalar or vector expression of the fields, the coordinates and t.
        x: The position along x, or None to keep that axis.
        y: The same along y.
        z: The same along z.

    Raises:
        ProblemError: If no position is given. One outside the walls is refused when this is measured.

    Example:
        >>> sim = fc.Simulation(heat)
        >>> print(sim.evaluate(fc.At(z**2, x=0, z=0.3)).round(6))
        0.09
    """

    def __init__(
        self, expression: ExpressionLike, *, x: Number | None = None, y: Number | None = None, z: Number | None = None
    ) -> None:
        self._expression = as_expression(expression, "The argument of At")
        given = {name: value for name, value in zip("xyz", (x, y, z), strict=True) if value is not None}
        self._position = {name: real_number(value, f"The position {name} in At") for name, value in given.items()}
        if not given:
            raise ProblemError(
                "At needs a position, as in At(u, z=0.5). For the whole grid write the expression alone."
            )

    def bind(self, evaluator: Evaluator) -> Measurement:
        weights = dict(_interpolation(evaluator.order, *item) for item in self._position.items())
        shape = Shape(_dimensions(evaluator.order, weights), self._position)
        text = "{} at " + ", ".join(f"{name} = {value:g}" for name, value in self._position.items())
        return _measurement(
            evaluator, self._expression, shape, text, _contraction(evaluator.order, evaluator.grid, weights)
        )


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
        order, grid, layout = evaluator.order, evaluator.grid, evaluator.grid.layout
        if self._along is None:
            return self._bind_shells(evaluator)
        (axis,) = evaluator.axes_of([self._along])
        basis = order.bases[axis]
        if basis.walled:
            raise ProblemError(f"A Spectrum runs along a periodic axis, and {self._along} is walled. Choose another.")
        if self._heights is not None and not (self._heights and layout.line.walled):
            raise ProblemError("`at` in Spectrum lists one or more heights between walls. Leave it out otherwise.")
        heights = np.array([_interpolation(order, order.names[LINE], height)[1] for height in self._heights or ()])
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

        return _summed(_measurement(evaluator, self._expression, Shape(dimensions), "spectrum of {}", spectrum))

    def _bind_shells(self, evaluator: Evaluator) -> Measurement:
        grid, layout = evaluator.grid, evaluator.grid.layout
        if layout.line.walled or self._heights is not None:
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
        return _summed(_measurement(evaluator, self._expression, shape, "shell spectrum of {}", spectrum))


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


class Largest(Quantity):
    """The largest absolute value of an expression on the grid, or of another quantity.

    Args:
        quantity: An expression, or a quantity such as `At`.

    Raises:
        ProblemError: If `quantity` is neither.

    Example:
        >>> sim = fc.Simulation(heat)
        >>> print(sim.evaluate(fc.Largest(z - 3)))
        3.0
    """

    def __init__(self, quantity: Quantity | ExpressionLike) -> None:
        self._quantity = as_quantity(quantity)

    def bind(self, evaluator: Evaluator) -> Measurement:
        inner, comm = self._quantity.bind(evaluator), evaluator.grid.comm
        return Measurement(
            Shape({}),
            measure=lambda: np.array(comm.max(abs(inner.local()).max(initial=0))),
            describe=lambda: f"largest absolute value of {inner.describe()}",
            digest=lambda: digest_of("largest", *(each.digest() for each in (inner, inner.imaginary) if each)),
        )
