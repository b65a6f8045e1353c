"""The axes of a box: periodic, or between walls."""

from collections.abc import Callable

import numpy as np

from fcpde.bases import stretching
from fcpde.bases.basis import Basis
from fcpde.bases.galerkin import stretched_line
from fcpde.bases.line import Line, fastest_continuation
from fcpde.errors import ProblemError
from fcpde.fcgram.tables import CONTINUATION_LIMITS, MATCHING_LIMITS
from fcpde.language.arguments import real_number, whole_number
from fcpde.language.expressions import Number

MOST_POINTS = 131_072
_KEYWORDS = ("origin", "matching", "continuation")


class DeclaredAxis:
    def __init__(self, length: Number, n: int, origin: Number = 0) -> None:
        kind = type(self).__name__
        self.n = whole_number(n, f"The number of points n in {kind}(length, n)", 1, MOST_POINTS)
        if real_number(length, f"The length in {kind}(length, n)") <= 0:
            raise ProblemError(f"The length in {kind}(length, n) is {length}. Give a positive length.")
        real_number(origin, f"The origin of a {kind} axis")
        self.length = length
        self.origin = origin
        self.line: Basis = Line(self.n, float(length), float(origin))

    def __repr__(self) -> str:
        extras = "".join(f", {name}={value}" for name, value in vars(self).items() if name in _KEYWORDS and value)
        return f"{type(self).__name__}({self.length}, {self.n}{extras})"


class Periodic(DeclaredAxis):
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


class Walled(DeclaredAxis):
    """An axis between two walls, with points that include both.

    Fields are extended past the walls to periodic ones, by Fourier continuation. The attribute `line` applies these
    numerics to plain arrays.

    On a uniform axis, `line` has `coordinates()`, `extend(values)`, `derivative(values, order)`, and
    `wall_value(values, side, {order: coefficient}, data)`, for the last axis of any array.

    Args:
        length: The distance between the walls.
        n: The number of points: at least twice `matching`, and at most 2048 unless collocation is asked for.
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
        if callable(stretch):
            self.line = stretched_line(self.line, stretching.mapped_positions(self.n, stretch))
        elif stretch != 0:
            self.line = stretched_line(self.line, stretching.tanh_positions(self.n, float(stretch)))

    def _stretch_for(self, first_cell: Number, stretch: object) -> float:
        if stretch != 0:
            raise ProblemError("first_cell chooses the stretch of a Walled axis. Give only one of them.")
        fraction = real_number(first_cell, "first_cell in Walled") / float(self.length)
        uniform = 1 / (self.n - 1)
        if not 0 < fraction <= uniform * (1 + 1e-12):
            raise ProblemError(
                f"first_cell in Walled is {first_cell}. Give a positive size of at most the uniform spacing, "
                f"{uniform * float(self.length):.6g}."
            )
        is_uniform = fraction >= uniform * (1 - 1e-12)
        return 0.0 if is_uniform else stretching.stretch_for_first_cell(self.n, fraction)

    def __str__(self) -> str:
        if self.stretch != 0:
            return repr(self)
        return f"{self!r}"[:-1] + f"; spacing {self.line.spacing:.3g})"

    def __repr__(self) -> str:
        if self.stretch == 0:
            return super().__repr__()
        cells = np.diff(self.line.coordinates())
        origin = f", origin={self.origin}" if self.origin else ""
        stretch = "a map" if callable(self.stretch) else f"{float(self.stretch):.6g}"
        return (
            f"Walled({self.length}, {self.n}{origin}, matching={self.matching}, stretch={stretch}; "
            f"spacing {cells.min():.3g} to {cells.max():.3g})"
        )


def with_points(axis: Periodic | Walled, n: int) -> Periodic | Walled:
    if isinstance(axis, Walled):
        return Walled(axis.length, n, axis.matching, origin=axis.origin, stretch=axis.stretch)
    return Periodic(axis.length, n, axis.origin)
