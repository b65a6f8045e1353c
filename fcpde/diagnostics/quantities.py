"""What can be measured and written: an expression, or its slices, means, fluxes and extremes.

A new quantity is a subclass of `Quantity`, exported from `fcpde/__init__.py`. Writers and `evaluate` need no change.
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from fcpde.arrays import xp
from fcpde.compiler.digest import expression_digest
from fcpde.core.axis_order import AxisOrder
from fcpde.core.grid import Grid
from fcpde.diagnostics.evaluator import Evaluator, Reduction, shaped_like
from fcpde.diagnostics.measurement import COMPONENT, SECOND_COMPONENT, Measurement, Shape
from fcpde.errors import ProblemError
from fcpde.language import expressions
from fcpde.language.arguments import real_number
from fcpde.language.domain import Wall
from fcpde.language.expressions import ActsAsExpression, Expression, ExpressionLike, Number, as_expression, is_matrix
from fcpde.language.means import mean_of
from fcpde.language.operators import dot
from fcpde.language.symbols import COORDINATES

# From one component on the grid to an array of a quantity's shape.
Reduce = Callable[[np.ndarray], np.ndarray]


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


def measurement(
    evaluator: Evaluator, expression: Expression, shape: Shape, text: str, reduce: Reduce, grid: Grid | None = None
) -> Measurement:
    """In `text`, {} stands for the expression."""
    real, imaginary = evaluator.parts(expression)
    if imaginary is not None:
        first, second = (measurement(evaluator, part, shape, text, reduce, grid) for part in (real, imaginary))
        return replace(first, imaginary=second)
    evaluator.query(expression)
    indices = (COMPONENT, SECOND_COMPONENT)[: expressions.rank_of(expression)]
    shape = replace(shape, dimensions=dict.fromkeys(indices, np.array(list("xyz"))) | shape.dimensions)

    def measure_by(evaluator: Evaluator) -> np.ndarray:
        parts = [reduce(values) for values in evaluator.components(expression, grid)]
        if is_matrix(expression):
            return xp.array(parts).reshape(*expressions.component_shape(expression), *np.shape(parts[0]))
        return xp.ascontiguousarray(parts[0]).reshape(np.shape(parts[0]))

    def measure() -> np.ndarray:
        if isinstance(reduce, _Contraction):
            return evaluator.reduced(Reduction(expression, reduce.key, measure_by))
        return measure_by(evaluator)

    def digest() -> str:
        # The dimensions that are left, and the positions along the others, tell means, slices and spectra apart.
        heights = [float(height) for height in shape.dimensions.get("height", ())]
        return digest_of(expression_digest(expression), list(shape.dimensions), sorted(shape.position.items()), heights)

    return Measurement(shape, measure, lambda: text.format(expressions.in_full(expression)), digest, expression)


def _dimensions(order: AxisOrder, without: Iterable[int] = ()) -> dict[str, np.ndarray]:
    return {order.names[axis]: order.coordinates[axis] for axis in order.axes if axis not in without}


@dataclass(frozen=True)
class _Contraction:
    """The `Reduce` that sums over some axes with weights."""

    order: AxisOrder
    grid: Grid
    weights: dict[int, np.ndarray]

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self.order.to_user(self.grid.contracted(values, self.weights), self.weights)

    @property
    def key(self) -> Hashable:
        return (
            self.grid.rules,
            self.grid.integrated_axes,
            *((axis, own.tobytes()) for axis, own in self.weights.items()),
        )


def interpolation(order: AxisOrder, name: str, position: float) -> tuple[int, np.ndarray]:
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
        shape = Shape(_dimensions(evaluator.order), held=evaluator.region)
        return measurement(evaluator, self._expression, shape, "{}", evaluator.order.to_user)


class Mean(Quantity, ActsAsExpression):
    """The mean of an expression over the volume, or over some coordinates. It may also be a term of any expression.

    Args:
        expression: An expression of the fields, the coordinates and t.
        over: A coordinate or several, such as (x, y), which leaves a profile along z. By default all.

    Raises:
        ProblemError: If `expression` is not one. A coordinate that the domain lacks is refused when this is measured.

    Example:
        >>> sim = fc.Simulation(heat)
        >>> sim.evaluate(fc.Mean(z**2, over=x)).shape
        (39,)
    """

    def __init__(self, expression: ExpressionLike, over: sp.Symbol | Iterable[sp.Symbol] | None = None) -> None:
        self._expression = as_expression(expression, "The argument of Mean")
        self._over = None
        if isinstance(over, Iterable):
            self._over = tuple(over)
        elif over is not None:
            self._over = (over,)

    def _sympy_(self) -> Expression:
        over = COORDINATES if self._over is None else self._over
        means = [mean_of(part, over) for part in expressions.components(self._expression)]
        return shaped_like(self._expression, means)

    def __getitem__(self, index: int | tuple[int, int]) -> sp.Expr:
        """One component of the mean, as an expression."""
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
        axes = order.axes if self._over is None else sorted(set(map(evaluator.axis_of, self._over)))
        grid, weights = evaluator.averaging(axes)
        shape = Shape(_dimensions(order, axes))
        return measurement(evaluator, self._expression, shape, "mean of {}", _Contraction(order, grid, weights), grid)


class At(Quantity):
    """An expression on a plane, on a line or at a point. Between grid points the Fourier series interpolates.

    Args:
        expression: An expression of the fields, the coordinates and t.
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
        weights = dict(interpolation(evaluator.order, *item) for item in self._position.items())
        shape = Shape(_dimensions(evaluator.order, weights), self._position)
        text = "{} at " + ", ".join(f"{name} = {value:g}" for name, value in self._position.items())
        reduce = _Contraction(evaluator.order, evaluator.grid, weights)
        return measurement(evaluator, self._expression, shape, text, reduce)


class WallFlux(Quantity):
    """The mean over one wall of a vector's outward component: a heat flux, a Nusselt number or a drag.

    Args:
        flux: A vector expression, such as -grad(T) for heat, or -nu * grad(u[0]) for the drag along x. A tensor S gives
            the vector dot(normal, S).
        wall: One of `Domain.walls`.

    Raises:
        ProblemError: If `flux` is a scalar. A wall of another domain is refused when this is measured.

    Example:
        >>> sim = fc.Simulation(heat)
        >>> sim.set(T, z * (1 - z))
        >>> print(sim.evaluate(fc.WallFlux(-fc.grad(T), top)).round(6))
        1.0
    """

    def __init__(self, flux: ExpressionLike, wall: Wall) -> None:
        self._flux = as_expression(flux, "The argument of WallFlux")
        self._wall = wall
        if not is_matrix(self._flux):
            raise ProblemError(
                f"WallFlux needs a vector, and {expressions.quote(self._flux)} is a scalar. For heat write -grad(T)."
            )
        if not isinstance(wall, Wall):
            raise ProblemError(f"WallFlux needs a wall, as from `bottom, top = box.walls(z)`, but got {wall!r}.")

    def bind(self, evaluator: Evaluator) -> Measurement:
        order = evaluator.order
        wall = self._wall
        if wall not in evaluator.domain.walls(wall.coordinate):
            raise ProblemError(f"WallFlux was given {wall}, which is not a wall of this domain.")
        axis = evaluator.axis_of(wall.coordinate)
        grid, weights = evaluator.averaging(other for other in order.axes if other != axis)
        weights[axis] = np.eye(order.bases[axis].points)[-wall.side]
        shape = Shape({}, {str(wall.coordinate): float(wall.position)})
        outward = dot(wall.outward * sp.eye(3)[:, wall.axis], self._flux)
        reduce = _Contraction(order, grid, weights)
        return measurement(evaluator, outward, shape, f"mean of {{}} on {wall}", reduce, grid)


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
        inner = self._quantity.bind(evaluator)
        return Measurement(
            Shape({}),
            measure=lambda: xp.array(evaluator.grid.comm.max(abs(inner.local()).max(initial=0))),
            describe=lambda: f"largest absolute value of {inner.describe()}",
            digest=lambda: digest_of("largest", *(part.digest() for part in (inner, inner.imaginary) if part)),
            expression=inner.expression,
        )
