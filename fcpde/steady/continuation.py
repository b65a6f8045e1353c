"""Follow a branch of steady states by pseudo-arclength: a step along the tangent, and Newton's method across it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from fcpde.errors import ProblemError
from fcpde.steady.equations import Point, SteadyEquations
from fcpde.steady.krylov import solve_linear
from fcpde.steady.leading_modes import LeadingModes
from fcpde.steady.newton import Iteration
from fcpde.steady.refinement import Refinement

# Steps are in the scaled unknowns, where the parameter's range is 1.
FIRST_STEP, LONGEST_STEP, SHORTEST_STEP = 0.05, 0.2, 1e-7
# A step may turn the tangent by this many radians, and aims for half of that.
LARGEST_TURN = 0.6
# At a fold, the parameter's share of the tangent is below this, and its error about the square of it.
FOLD, NEUTRAL = 1e-6, 1e-7
MOST_REFINEMENTS = 30
# The branch has reached an end of the range within this share of it.
AT_END = 1e-6


@dataclass(frozen=True)
class Station:
    """A point of a branch, of some `kind`: "", "fold" or "bifurcation". `rate` is its leading mode's, if known."""

    point: Point
    kind: str = ""
    rate: complex = complex(np.nan)


class Continuation:
    """`check` is called at each of Newton's steps, and may raise to end the search."""

    def __init__(
        self, equations: SteadyEquations, ends: tuple[float, float], stability: bool, check: Callable[[], None]
    ) -> None:
        self._equations, self._ends, self._stability, self._check = equations, ends, stability, check
        self._refinement = Refinement(equations)
        self._mode: np.ndarray | None = None
        self._shift = 1.0

    def _corrected(self, guess: Point, direction: Point | None) -> Point | None:
        """With no direction, at the guess's own value of the parameter."""
        self._equations.direction = direction
        self._iteration = Iteration(self._equations, lambda residuals: self._check())
        try:
            return self._iteration.newton(guess, is_corrector=True)
        except ProblemError:
            # The step has left the values at which the problem is well posed.
            return None

    def _tangent(self, point: Point, near: Point, share: float = 1e-4, starts: bool = False) -> Point:
        """Of length 1, and on the side of `near`."""
        equations = self._equations
        equations.direction = near
        equations.linearise(point, starts, starts)
        x = equations.scaled(near) / equations.length(near)
        right = -equations.apply(x)
        right[-1] = 0
        tangent = equations.change_of(x + solve_linear(equations.apply, right, share, equations.comm)[0])
        return Point(0 * point.v).plus(1 / equations.length(tangent), tangent)

    def station(self, point: Point, kind: str = "") -> Station:
        if not self._stability:
            return Station(point, kind)
        search = LeadingModes(self._equations, point, self._refinement)
        for count in 3, 8, 20:
            if pairs := search.without_symmetries(search.find(count, self._mode, lambda error: self._check())):
                self._mode, self._shift = pairs[0].v, search.shift
                return Station(point, kind, complex(pairs[0].rate.real, abs(pairs[0].rate.imag)))
        return Station(point, kind, 0j)

    def _root(
        self, ends: list[tuple[Point, float]], function: Callable[[Point, Point], float], tolerance: float
    ) -> Point:
        """Where a function of a point and the chord vanishes between two points, by the Illinois method."""
        chord, kept, point = ends[1][0].plus(-1.0, ends[0][0]), -1, ends[0][0]
        for _ in range(MOST_REFINEMENTS):
            (first, a), (second, b) = ends
            gap = second.plus(-1.0, first)
            if (found := self._corrected(first.plus(a / (a - b), gap), chord)) is None:
                # The equations are singular at a branch point, so the last digits of its place may be out of reach.
                if self._equations.length(gap) < 1e-2 * self._equations.length(chord):
                    return point
                if (found := self._corrected(first.plus(0.5, gap), chord)) is None:
                    raise self._failure(first)
            point, value = found, function(found, chord)
            if abs(value) < tolerance or self._equations.length(gap) < 1e-9:
                break
            replaced = int((value > 0) != (a > 0))
            ends[replaced] = point, value
            if kept == 1 - replaced:
                ends[kept] = ends[kept][0], ends[kept][1] / 2
            kept = 1 - replaced
        return point

    def _slope(self, point: Point, near: Point) -> float:
        return self._tangent(point, near, 1e-7).value / self._equations.unit

    def _between(self, last: Station, new: Station, tangents: tuple[Point, Point]) -> list[Station]:
        """The fold or the change of stability that a step has passed."""
        if tangents[0].value * tangents[1].value < 0:
            ends = [
                (each.point, tangent.value / self._equations.unit)
                for each, tangent in zip((last, new), tangents, strict=True)
            ]
            return [Station(self._root(ends, self._slope, FOLD), "fold")]
        if last.rate.real * new.rate.real < 0:
            found: list[Station] = []

            def growth(point: Point, chord: Point) -> float:
                found.append(self.station(point, "bifurcation"))
                return found[-1].rate.real / self._shift

            self._root([(each.point, each.rate.real / self._shift) for each in (last, new)], growth, NEUTRAL)
            return found[-1:]
        return []

    def _failure(self, point: Point) -> ProblemError:
        return ProblemError(
            f"The branch cannot be followed past {self._equations.parameter} = {point.value:.8g}, however short the "
            f"step. The last residuals were {', '.join(f'{each:.1e}' for each in self._iteration.residuals)}. The "
            "solution may become singular there, or need more points; or narrow `between`."
        )

    def _past_end(self, point: Point, tangent: Point, share: float = 0.0) -> float | None:
        low, high = self._ends
        margin = share * (high - low)
        return (
            high
            if point.value > high - margin and tangent.value > 0
            else low
            if point.value < low + margin and tangent.value < 0
            else None
        )

    def stations(self, known: list[Station], downward: bool) -> Iterator[Station]:
        """Those after the known ones, until the branch leaves the range or comes back to its start."""
        equations, stage, last, start = self._equations, self._equations.stage, known[-1], known[0].point
        heading = (
            last.point.plus(-1.0, known[-2].point)
            if len(known) > 1
            else Point(0 * start.v, value=-1.0 if downward else 1.0)
        )
        step, has_left = FIRST_STEP, False
        stage.choose_tau(last.point.v)
        tangent = self._tangent(last.point, self._tangent(last.point, heading, starts=True))
        equations.measure_at_least(
            np.where(stage.variations(last.point.v) < equations.sizes / 2, 0.3, 0) * equations.sizes
        )
        while self._past_end(last.point, tangent, AT_END) is None:
            guess = last.point.plus(step, tangent)
            if (end := self._past_end(guess, tangent)) is not None:
                # A step to the very end may fail, if the branch turns first or the problem is singular there.
                step = (end - last.point.value) / tangent.value
                guess = replace(last.point.plus(step, tangent), value=end)
            point, turn, steps = self._corrected(guess, tangent if end is None else None), np.inf, 0
            if point is not None and equations.length(point.plus(-1.0, guess)) < LARGEST_TURN / 2 * step:
                steps, ahead = len(self._iteration.residuals), self._tangent(point, tangent)
                turn = float(np.arccos(min(1.0, equations.cosine(tangent, ahead))))
            is_outside = point is not None and not self._ends[0] <= point.value <= self._ends[1]
            if point is None or not turn <= LARGEST_TURN or is_outside:
                if (step := step / 2) < SHORTEST_STEP:
                    raise self._failure(last.point)
                continue
            new = self.station(point)
            for found in self._between(last, new, (tangent, ahead)):
                if not self._ends[0] <= found.point.value <= self._ends[1]:
                    return
                yield found
            yield new
            back = start.plus(-1.0, point)
            if (
                has_left
                and equations.length(back) < step
                and equations.cosine(back, ahead) > 0.9
                and (ahead.value < 0) == downward
            ):
                return
            has_left |= equations.length(back) > 2 * step
            equations.measure_at_least(stage.sizes(back.v))
            equations.set_parameter(point.value)
            stage.choose_tau(point.v)
            equations.linearise(point, rescales=True)
            last, tangent = new, Point(0 * point.v).plus(1 / equations.length(ahead), ahead)
            step = min(LONGEST_STEP, step * min(1.6 if steps <= 5 else 1.0, LARGEST_TURN / 2 / max(turn, 1e-9)))
