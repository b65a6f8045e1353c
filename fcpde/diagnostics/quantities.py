"""What can be measured and written: an expression, or its slices, means, spectra and extremes."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fcpde.bases.line import mode_numbers
from fcpde.errors import ProblemError
from fcpde.language.domain import real_number
from fcpde.language.expressions import as_expression, in_full, is_vector
from fcpde.model.model import Model
from fcpde.plan.records import LINE

COMPONENT = "component"


@dataclass(frozen=True)
class Shape:
    """The dimensions of a quantity, in order, with their coordinates. `position` says where a slice lies."""

    dimensions: dict[str, np.ndarray]
    position: dict[str, float] = field(default_factory=dict)
    # Whether each rank holds only its own part of the grid.
    distributed: bool = False

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(map(len, self.dimensions.values()))

    def region(self, model: Model) -> tuple[slice, ...]:
        own = {model.plan.axes[axis].name: model.fields.grid.region[axis] for axis in model.axes}
        return tuple(
            own[name] if self.distributed and name in own else slice(0, len(values))
            for name, values in self.dimensions.items()
        )


class Quantity(ABC):
    def __init__(self, expression: Any) -> None:
        self._expression = as_expression(expression, f"The argument of {type(self).__name__}")

    @abstractmethod
    def _shape(self, model: Model) -> Shape:
        """Also checks that the quantity makes sense for this model."""

    @abstractmethod
    def _measure(self, model: Model) -> np.ndarray: ...

    def _describe(self) -> str:
        return in_full(self._expression)

    def _dimensions(self, model: Model, axes: list[int]) -> dict[str, np.ndarray]:
        model.query(self._expression)
        first = {COMPONENT: np.array(list("xyz"))} if is_vector(self._expression) else {}
        return first | {model.plan.axes[axis].name: model.layout.lines[axis].coordinates() for axis in axes}

    def _each_component(self, model: Model, measure: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        parts = [measure(values) for values in model.components(self._expression)]
        return np.array(parts) if is_vector(self._expression) else np.array(parts[0], order="C", copy=None)


def as_quantity(value: Any) -> Quantity:
    return value if isinstance(value, Quantity) else Snapshot(value)


class Snapshot(Quantity):
    def __init__(self, expression: Any) -> None:
        self._expression = as_expression(expression, "The expression")

    def _shape(self, model: Model) -> Shape:
        return Shape(self._dimensions(model, model.axes), distributed=True)

    def _measure(self, model: Model) -> np.ndarray:
        return self._each_component(model, model.in_user_order)


class _Contraction(Quantity):
    @abstractmethod
    def _weights(self, model: Model) -> dict[int, np.ndarray]: ...

    def _shape(self, model: Model) -> Shape:
        return Shape(self._dimensions(model, [axis for axis in model.axes if axis not in self._weights(model)]))

    def _measure(self, model: Model) -> np.ndarray:
        weights = self._weights(model)
        return self._each_component(
            model, lambda values: model.in_user_order(model.contracted(values, weights), weights)
        )


class Mean(_Contraction):
    """The mean over the volume, or over the coordinates in `over`: over=(x, y) gives a profile."""

    def __init__(self, expression: Any, over: Any = None) -> None:
        super().__init__(expression)
        self._over = over

    def _weights(self, model: Model) -> dict[int, np.ndarray]:
        axes = model.axes if self._over is None else model.axes_of(self._over)
        return {axis: model.layout.lines[axis].mean_weights() for axis in axes}

    def _describe(self) -> str:
        return f"mean of {super()._describe()}"


def _interpolation(model: Model, name: str, position: float) -> tuple[int, np.ndarray]:
    axes = {model.plan.axes[axis].name: axis for axis in model.axes}
    if name not in axes:
        raise ProblemError(f"The domain has no axis {name}, so {name}={position:g} is nowhere. Use {', '.join(axes)}.")
    line = model.layout.lines[axes[name]]
    round_off = 1e-12 * line.length + 4 * np.spacing(abs(line.origin))
    if line.walled and not -round_off <= position - line.origin <= line.length + round_off:
        raise ProblemError(
            f"{name}={position:g} is outside the walls, at {line.origin:g} and {line.origin + line.length:g}."
        )
    return axes[name], line.interpolation_weights(position)


class At(_Contraction):
    """A slice, a line or a point probe: At(u, z=0.5). Between grid points the Fourier series interpolates."""

    def __init__(self, expression: Any, *, x: Any = None, y: Any = None, z: Any = None) -> None:
        super().__init__(expression)
        given = {name: value for name, value in zip("xyz", (x, y, z), strict=True) if value is not None}
        self._position = {name: real_number(value, f"The position {name} in At") for name, value in given.items()}
        if not given:
            raise ProblemError(
                "At needs a position, as in At(u, z=0.5). For the whole grid write the expression alone."
            )

    def _weights(self, model: Model) -> dict[int, np.ndarray]:
        return dict(_interpolation(model, *item) for item in self._position.items())

    def _shape(self, model: Model) -> Shape:
        return Shape(super()._shape(model).dimensions, self._position)

    def _describe(self) -> str:
        return f"{super()._describe()} at {', '.join(f'{name} = {value:g}' for name, value in self._position.items())}"


class Spectrum(Quantity):
    """The squared Fourier amplitudes along one periodic axis, summed over the others' wavenumbers.

    `at` lists heights on the walled axis; without it the spectrum is averaged over them. Both signs
    of a wavenumber are added, so the spectrum sums to the mean square.
    """

    def __init__(self, expression: Any, along: Any, at: Any = None) -> None:
        super().__init__(expression)
        self._along = along
        listed = None if at is None else np.ravel(np.array(at, dtype=object))
        self._heights = None if listed is None else [real_number(height, "A height in Spectrum") for height in listed]

    def _axis(self, model: Model) -> int:
        axes = model.axes_of([self._along])
        if model.layout.lines[axes[0]].walled:
            raise ProblemError(f"A Spectrum runs along a periodic axis, and {self._along} is walled. Choose another.")
        if self._heights is not None and not (self._heights and model.layout.line.walled):
            raise ProblemError("`at` in Spectrum lists one or more heights between walls. Leave it out otherwise.")
        return axes[0]

    def _height_weights(self, model: Model) -> np.ndarray:
        name = model.plan.axes[LINE].name
        return np.array([_interpolation(model, name, height)[1] for height in self._heights or ()])

    def _shape(self, model: Model) -> Shape:
        line, dimensions = model.layout.lines[self._axis(model)], self._dimensions(model, [])
        dimensions[f"k{self._along}"] = 2 * np.pi / line.length * np.arange(line.points // 2 + 1)
        if len(self._height_weights(model)):
            dimensions["height"] = np.array(self._heights)
        return Shape(dimensions)

    def _measure(self, model: Model) -> np.ndarray:
        axis, layout, heights = self._axis(model), model.layout, self._height_weights(model)
        numbers = abs(mode_numbers(layout.lines[axis].points))

        def spectrum(values: np.ndarray) -> np.ndarray:
            lines = model.fields.grid.to_lines(values)
            if axis == LINE:
                bins, power = numbers, layout.parseval_weights @ abs(np.fft.fft(lines, norm="forward")) ** 2
            else:
                squares = abs(lines @ heights.T) ** 2 if len(heights) else abs(lines) ** 2 @ layout.line.mean_weights()
                bins, power = numbers[layout.modes[axis]], (layout.parseval_weights * squares.T).T
            result = np.zeros((numbers.max() + 1, *power.shape[1:]))
            np.add.at(result, bins.astype(int), power)
            return model.comm.sum(result)

        return self._each_component(model, spectrum)

    def _describe(self) -> str:
        return f"spectrum of {super()._describe()}"


class Largest(Quantity):
    """The largest absolute value of an expression or of another quantity."""

    def __init__(self, quantity: Any) -> None:
        self._inner = as_quantity(quantity)

    def _shape(self, model: Model) -> Shape:
        self._inner._shape(model)
        return Shape({})

    def _measure(self, model: Model) -> np.ndarray:
        return np.array(model.fields.largest(self._inner._measure(model)))

    def _describe(self) -> str:
        return f"largest absolute value of {self._inner._describe()}"


def whole(quantity: Quantity, model: Model) -> np.ndarray:
    """The value on every rank."""
    shape, values = quantity._shape(model), quantity._measure(model)
    if not shape.distributed or model.comm.size == 1:
        return values
    gathered = np.zeros(shape.sizes)
    gathered[shape.region(model)] = values
    return model.comm.sum(gathered)
