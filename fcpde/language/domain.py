"""The box, its axes and walls, and the fields declared on it."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
import sympy as sp

from fcpde.bases import galerkin, stretching
from fcpde.bases.basis import Basis
from fcpde.bases.line import OUTWARD, Line, fastest_continuation
from fcpde.errors import ProblemError
from fcpde.fcgram.tables import CONTINUATION_LIMITS, MATCHING_LIMITS
from fcpde.language.expressions import Expression, Number, components, is_vector
from fcpde.language.symbols import COORDINATES, t

MOST_POINTS = 131_072
LONGEST_NAME = 200


def real_number(value: Any, role: str) -> float:
    try:
        result = float(value) if isinstance(value, numbers.Real | sp.Expr) or hasattr(value, "dtype") else math.nan
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if not math.isfinite(result) or isinstance(value, bool):
        raise ProblemError(f"{role} is {value!r}. Give a finite real number.")
    return result


def whole_number(value: Any, role: str, least: int, most: float = math.inf) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or not least <= int(value) <= most:
        span = f"from {least} to {most:,}" if most < math.inf else f"of at least {least}"
        raise ProblemError(f"{role} is {value!r}. Give a whole number {span}.")
    return int(value)


class _Axis:
    def __init__(self, length: Number, n: int, origin: Number) -> None:
        kind = type(self).__name__
        self.n = whole_number(n, f"The number of points n in {kind}(length, n)", 1, MOST_POINTS)
        if real_number(length, f"The length in {kind}(length, n)") <= 0:
            raise ProblemError(f"The length in {kind}(length, n) is {length}. Give a positive length.")
        real_number(origin, f"The origin of a {kind} axis")
        self.length, self.origin = length, origin
        self.line: Basis = Line(self.n, float(length), float(origin))

    def __repr__(self) -> str:
        extras = "".join(f", {name}={value}" for name, value in vars(self).items() if name in _KEYWORDS and value)
        return f"{type(self).__name__}({self.length}, {self.n}{extras})"


_KEYWORDS = ("origin", "matching", "continuation")


class Periodic(_Axis):
    """A periodic axis, with points at origin + i * length / n.

    Args:
        length: The period: a positive number, or a sympy number such as 2 * pi.
        n: The number of points.
        origin: The position of the first point.

    Raises:
        ProblemError: If the length is not positive, or n is not a whole number from 1 to 131,072.

    Example:
        >>> fc.Domain(x=fc.Periodic(1, 4)).grid(x)
        array([0.  , 0.25, 0.5 , 0.75])
    """

    def __init__(self, length: Number, n: int, origin: Number = 0) -> None:
        super().__init__(length, n, origin)


class Walled(_Axis):
    """An axis between two walls, with points that include both.

    Fields are extended past the walls to periodic ones, by Fourier continuation. The attribute `line` applies these
    numerics to plain arrays.

    Args:
        length: The distance between the walls.
        n: The number of points: at least twice `matching`, and at most 512 if the axis is stretched.
        matching: The order d of the continuation, from 2 to 12: the number of points next to each wall that it uses.
        continuation: The number C of points that collocation adds, from 6 to 64. By default the one from 25 to 33 that
            gives the fastest FFT.
        origin: The position of the lower wall.
        stretch: A number b puts the points at origin + length (1 + tanh(b (2 s - 1)) / tanh b) / 2, for s equally
            spaced from 0 to 1, so that they crowd toward both walls. 0 is uniform. Or give any smooth increasing
            function of an array of s; its values are shifted and scaled to fit between the walls.
        first_cell: In place of `stretch`, the distance from each wall to the next point.

    Raises:
        ProblemError: If the length is not positive, a count is out of its range, or the stretch does not increase or is
            too harsh for n points.

    Example:
        >>> fc.Walled(2, 49, origin=-1, stretch=1.5)
        Walled(2, 49, origin=-1, matching=7, stretch=1.5; spacing 0.0132 to 0.069)
    """

    def __init__(
        self,
        length: Number,
        n: int,
        matching: int = 7,
        continuation: int | None = None,
        origin: Number = 0,
        stretch: Number | Callable[[np.ndarray], np.ndarray] = 0,
        first_cell: Number | None = None,
    ) -> None:
        super().__init__(length, n, origin)
        self.matching = whole_number(matching, "matching (d) in Walled", *MATCHING_LIMITS)
        if self.n < 2 * self.matching:
            raise ProblemError(
                f"Walled({length}, {n}) has too few points for matching={matching}: each wall needs {matching}. "
                f"Use at least {2 * matching} points, or a smaller matching."
            )
        if continuation is None:
            continuation = fastest_continuation(self.n)
        self.continuation = whole_number(continuation, "continuation (C) in Walled", *CONTINUATION_LIMITS)
        self.line = Line(self.n, float(length), float(origin), self.matching, self.continuation)
        if first_cell is not None:
            stretch = self._stretch_for(first_cell, stretch)
        if not callable(stretch) and real_number(stretch, "stretch in Walled") < 0:
            raise ProblemError(f"stretch in Walled is {stretch}. Give a number that is not negative, or a function.")
        self.stretch = stretch
        if callable(stretch) or stretch != 0:
            if self.n > galerkin.MOST_POINTS:
                raise ProblemError(
                    f"A stretched axis has at most {galerkin.MOST_POINTS} points, not {self.n}. Use fewer, and a "
                    "stronger stretch."
                )
            if callable(stretch):
                positions = stretching.mapped_positions(self.n, stretch)
            else:
                positions = stretching.tanh_positions(self.n, float(stretch))
            checked = stretching.checked_positions(positions, self.matching)
            self.line = galerkin.GalerkinLine(checked, float(length), float(origin), self.matching)

    def _stretch_for(self, first_cell: Number, stretch: object) -> float:
        if stretch != 0:
            raise ProblemError("first_cell chooses the stretch of a Walled axis. Give only one of them.")
        share, uniform = real_number(first_cell, "first_cell in Walled") / float(self.length), 1 / (self.n - 1)
        if not 0 < share <= uniform * (1 + 1e-12):
            raise ProblemError(
                f"first_cell in Walled is {first_cell}. Give a positive size of at most the uniform spacing, "
                f"{uniform * float(self.length):.6g}."
            )
        return stretching.stretch_for_first_cell(self.n, share) if share < uniform * (1 - 1e-12) else 0.0

    def __str__(self) -> str:
        return f"{self!r}"[:-1] + f"; spacing {self.line.spacing:.3g})" if isinstance(self.line, Line) else repr(self)

    def __repr__(self) -> str:
        if isinstance(self.line, Line):
            return super().__repr__()
        cells, origin = np.diff(self.line.coordinates()), f", origin={self.origin}" if self.origin else ""
        stretch = "a map" if callable(self.stretch) else f"{float(self.stretch):.6g}"
        return (
            f"Walled({self.length}, {self.n}{origin}, matching={self.matching}, stretch={stretch}; "
            f"spacing {cells.min():.3g} to {cells.max():.3g})"
        )


@dataclass(frozen=True)
class Wall:
    """The plane `coordinate` = `position`. Side 0 is the lower wall."""

    coordinate: sp.Symbol
    side: int
    position: Number

    @property
    def axis(self) -> int:
        return COORDINATES.index(self.coordinate)

    @property
    def outward(self) -> int:
        return OUTWARD[self.side]

    def tangential(self, vector: sp.ImmutableMatrix) -> list[sp.Expr]:
        return [part for axis, part in enumerate(vector) if axis != self.axis]

    def __repr__(self) -> str:
        return f"the {('bottom', 'top')[self.side]} wall ({self.coordinate} = {self.position})"


class Domain:
    """A box with one to three axes, of which at most one is walled. Fields are constant along an axis that is left out.

    Args:
        x: A `Periodic` or `Walled` axis, or None.
        y: The same for y.
        z: The same for z.

    Raises:
        ProblemError: If there is no axis, or more than one is walled.

    Example:
        >>> fc.Domain(x=fc.Periodic(1, 8), y=fc.Periodic(2, 16))
        Domain(x=Periodic(1, 8), y=Periodic(2, 16))
    """

    def __init__(
        self, x: Periodic | Walled | None = None, y: Periodic | Walled | None = None, z: Periodic | Walled | None = None
    ) -> None:
        self._axes = {symbol: axis for symbol, axis in zip(COORDINATES, (x, y, z), strict=True) if axis is not None}
        self._fields: dict[str, Expression] = {}
        if not self._axes:
            raise ProblemError("A Domain needs an axis, as in Domain(z=Walled(1, 103)).")
        for symbol, axis in self._axes.items():
            if not isinstance(axis, _Axis):
                raise ProblemError(f"Axis {symbol} is {axis!r}. Write Periodic(length, n) or Walled(length, n).")
        walled = [str(symbol) for symbol, axis in self._axes.items() if isinstance(axis, Walled)]
        if len(walled) > 1:
            raise ProblemError(
                f"Axes {' and '.join(walled)} are Walled, but only one walled axis is supported. "
                "Make the others Periodic."
            )

    @property
    def axes(self) -> Mapping[sp.Symbol, Periodic | Walled]:
        """The axes, by their coordinates."""
        return MappingProxyType(self._axes)

    @property
    def fields(self) -> Mapping[str, Expression]:
        """The fields that have been declared, by their names."""
        return MappingProxyType(self._fields)

    def grid(self, coordinate: sp.Symbol) -> np.ndarray:
        """The grid points along one axis.

        Args:
            coordinate: One of x, y and z.

        Returns:
            A 1-D array, in increasing order.

        Raises:
            ProblemError: If the domain lacks that axis.

        Example:
            >>> box.grid(z).shape
            (39,)
        """
        return axis_of(self, coordinate).line.coordinates()

    def walls(self, coordinate: sp.Symbol) -> tuple[Wall, Wall]:
        """The two walls of an axis, which are the keys of `boundaries` in `Problem`.

        Args:
            coordinate: One of x, y and z.

        Returns:
            The wall at the lower end, and the one at the upper end.

        Raises:
            ProblemError: If the axis is periodic, or the domain lacks it.

        Example:
            >>> box.walls(z)
            (the bottom wall (z = 0), the top wall (z = 1))
        """
        axis = axis_of(self, coordinate)
        if not isinstance(axis, Walled):
            raise ProblemError(
                f"Axis {coordinate} is periodic, so it has no walls and takes no conditions. "
                f"For walls write {coordinate}=Walled(length, n)."
            )
        return Wall(coordinate, 0, axis.origin), Wall(coordinate, 1, axis.origin + axis.length)

    def scalar(self, name: str) -> sp.Expr:
        """Declare a scalar field.

        Args:
            name: Any printable text of up to 200 characters. Asking again for a name returns the same field.

        Returns:
            A sympy function of the coordinates and t.

        Raises:
            ProblemError: If the name is not valid, or clashes with a vector's.

        Example:
            >>> box.scalar("p")
            p(x, z, t)
        """
        return self._declare(name, field_function(self, _checked(name)))

    def vector(self, name: str) -> sp.ImmutableMatrix:
        """Declare a vector field. It has three components on any domain.

        Args:
            name: Any printable text of up to 200 characters. Asking again for a name returns the same field.

        Returns:
            A 3x1 sympy matrix of the functions name_x, name_y and name_z.

        Raises:
            ProblemError: If the name is not valid, or clashes with a scalar's.

        Example:
            >>> box.vector("b")[2]
            b_z(x, z, t)
        """
        return self._declare(
            name, sp.ImmutableMatrix([field_function(self, f"{_checked(name)}_{axis}") for axis in "xyz"])
        )

    def _declare(self, name: str, field: Expression) -> Expression:
        for taken, other in self._fields.items():
            same_field = taken == name and is_vector(other) == is_vector(field)
            if not same_field and (taken == name or set(components(other)) & set(components(field))):
                kind = "vector" if is_vector(other) else "scalar"
                raise ProblemError(f"The name {name!r} clashes with the {kind} field {taken!r}. Choose another.")
        self._fields[name] = field
        return field

    def __repr__(self) -> str:
        return f"Domain({', '.join(f'{symbol}={axis!r}' for symbol, axis in self._axes.items())})"


def axis_of(domain: Domain, coordinate: Any) -> _Axis:
    if not isinstance(coordinate, sp.Symbol) or coordinate not in domain.axes:
        raise ProblemError(
            f"{coordinate!r} is not a coordinate of this domain. Use one of "
            f"{', '.join(map(str, domain.axes))}, imported from fcpde: a Symbol of your own is a different one."
        )
    return domain.axes[coordinate]


def field_function(domain: Domain, name: str) -> sp.Expr:
    return sp.Function(name, real=True)(*domain.axes, t)


def all_walls(domain: Domain) -> tuple[Wall, ...]:
    walled = [symbol for symbol, axis in domain.axes.items() if isinstance(axis, Walled)]
    return domain.walls(walled[0]) if walled else ()


def _checked(name: Any) -> str:
    if not isinstance(name, str) or not name.strip() or not name.isprintable() or len(name) > LONGEST_NAME:
        raise ProblemError(f"A field's name is 1 to {LONGEST_NAME} printable characters, not {str(name)[:60]!r}.")
    return name
