"""Follow a branch of steady states by pseudo-arclength: a step along the tangent, and Newton's method across it."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from fcpde.core.krylov import solve_linear
from fcpde.errors import ProblemError
from fcpde.steady.branch_rates import BranchRates
from fcpde.steady.conservation import find_totals, is_leaking, measure
from fcpde.steady.equations import SteadyEquations
from fcpde.steady.newton import Iteration
from fcpde.steady.point import Point
from fcpde.steady.poles import has_pole_between
from fcpde.steady.windows import step_for_trends, step_to_extremum

# Steps are in the scaled unknowns, where the parameter's range is 1.
FIRST_STEP = 0.05
LONGEST_STEP = 0.2
SHORTEST_STEP = 1e-7
# A step may turn the tangent by this many radians, and aims for half of that.
LARGEST_TURN = 0.6
# The step grows by this factor after a correction of at most this many long steps.
GROWTH = 1.6
EASY = 3
# At a fold, the parameter's part of the tangent is below this, and its error about the square of it.
FOLD = 1e-6
# A tangent is solved for to the first tolerance, and to the second if the parameter's part of it is below NEAR_FOLD.
ROUGH = 1e-4
FINE = 1e-7
NEAR_FOLD = 1e-2
# At a bifurcation the growth is below these fractions: of the scale of the rates, and of the growth on either side.
NEUTRAL = 1e-7
NEUTRAL_BESIDE = 1e-5
# A fold and a bifurcation that are closer than this are not told apart.
TOGETHER = 1e-4
# The true totals are compared with their estimate this far along a tangent, at most this often.
TOTALS_STEP = 1e-5
MOST_LESSONS = 6
MOST_REFINEMENTS = 30
# The search for a fold or a bifurcation ends in a gap this narrow, which is ten times Newton's tolerance. The equations
# are singular at a branch point, so a correction may fail once the gap is below NEAR_SINGULAR of the step.
NARROWEST_GAP = 1e-9
NEAR_SINGULAR = 1e-2
# A branch has closed if it heads for its start to within this cosine.
HEADING_HOME = 0.9
# The branch has reached an end of the range within this fraction of it.
AT_END = 1e-6
# A step that is aimed at an end misses it by less than this fraction of the range.
ROUNDING = 1e-12


@dataclass(frozen=True)
class Station:
    """A point of a branch, of some `kind`: "", "fold" or "bifurcation". `rate` is its leading mode's, if known.

    `rates` are those of all the modes that were found.
    """

    point: Point
    kind: str = ""
    rate: complex = complex(np.nan)
    rates: tuple[complex, ...] = ()


class Continuation:
    """`check` is called at each of Newton's steps, and may raise to end the search."""

    def __init__(
        self, equations: SteadyEquations, ends: tuple[float, float], stability: bool, check: Callable[[], None]
    ) -> None:
        self._equations = equations
        self._ends = ends
        self._stability = stability
        self._check = check
        self._rates = BranchRates(equations, check)
        self._iteration = Iteration(equations)

    def corrected(self, guess: Point, direction: Point | None) -> Point | None:
        """With no direction, at the guess's own value of the parameter."""
        equations = self._equations
        equations.direction = direction
        self._iteration = Iteration(equations, lambda residuals: self._check())
        try:
            point = self._iteration.newton(guess, is_corrector=True)
            if point is not None and is_leaking(equations, point):
                # A total may be conserved at just one value of the parameter.
                find_totals(equations, guess, equations.totals.anchor)
                point = self._iteration.newton(replace(guess, leaks=0 * guess.leaks), is_corrector=True)
                if point is not None and is_leaking(equations, point):
                    return None
            return point
        except ProblemError:
            # The step has left the values at which the problem is well posed.
            return None

    def _tangent(self, point: Point, near: Point, tolerance: float = ROUGH, starts: bool = False) -> Point:
        """Of length 1, and on the side of `near`."""
        equations = self._equations
        equations.direction = near
        if equations.totals:
            tolerance = FINE
        for _ in range(MOST_LESSONS):
            equations.linearise(point, starts, starts)
            x = equations.scaled(near) / equations.length(near)
            right = -equations.apply(x)
            right[-1] = 0
            correction, _ = solve_linear(equations.apply, right, tolerance, equations.comm)
            tangent = equations.normalised(equations.change_of(x + correction))
            if not equations.totals or not self._learns_totals(point, tangent):
                break
        return tangent

    def _learns_totals(self, point: Point, tangent: Point) -> bool:
        """Whether their estimate was wrong along a tangent. It is tried toward the middle of the range."""
        equations = self._equations
        measure(equations)
        inward = np.copysign(TOTALS_STEP, tangent.value * (np.mean(self._ends) - point.value))
        equations.linearise(point.plus(inward, tangent))
        return measure(equations)

    def station(self, point: Point, kind: str = "") -> Station:
        if not self._stability:
            return Station(point, kind)
        rates = self._rates.at(point)
        leading = rates[0] if rates else 0j
        return Station(point, kind, complex(leading.real, abs(leading.imag)), rates)

    def _growth(self, station: Station) -> float:
        """Neutral modes may hide all that decay."""
        return station.rate.real if station.rates else -self._rates.unit

    def _root(
        self, ends: list[tuple[Point, float]], function: Callable[[Point, Point], float], tolerance: float
    ) -> Point:
        """Where a function of a point and the chord vanishes between two points, by the Illinois method."""
        chord = ends[1][0] - ends[0][0]
        length = self._equations.length
        kept = -1
        point = ends[0][0]
        for _ in range(MOST_REFINEMENTS):
            (first, a), (second, b) = ends
            gap = second - first
            found = self.corrected(first.plus(a / (a - b), gap), chord)
            if found is None and length(gap) < NEAR_SINGULAR * length(chord):
                return point
            found = found or self.corrected(first.plus(0.5, gap), chord)
            if found is None:
                raise self._failure(first)
            point = found
            value = function(found, chord)
            if abs(value) < tolerance or length(gap) < NARROWEST_GAP:
                break
            replaced = int((value > 0) != (a > 0))
            ends[replaced] = point, value
            if kept == 1 - replaced:
                ends[kept] = ends[kept][0], ends[kept][1] / 2
            kept = 1 - replaced
        return point

    def _between(self, last: Station, new: Station, tangents: tuple[Point, Point]) -> list[Station]:
        """The fold or the change of stability that a step has passed."""
        if tangents[0].value * tangents[1].value < 0:
            ends = [(last.point, tangents[0].value), (new.point, tangents[1].value)]
            tolerance = FOLD * self._equations.unit
            fold = self._root(ends, lambda point, chord: self._tangent(point, chord, FINE).value, tolerance)
            return [Station(fold, "fold")]
        if not self._stability or self._growth(last) * self._growth(new) >= 0:
            return []
        found: list[Station] = []

        def growth(point: Point, chord: Point) -> float:
            found.append(self.station(point, "bifurcation"))
            return self._growth(found[-1])

        ends = [(station.point, self._growth(station)) for station in (last, new)]
        tolerance = min(NEUTRAL * self._rates.unit, NEUTRAL_BESIDE * max(abs(value) for _, value in ends))
        self._root(ends, growth, tolerance)
        return found[-1:]

    def _limited(self, step: float, recent: list[tuple[Station, Point]]) -> float:
        """A step that misses no change of stability, after some stations with their tangents."""
        equations = self._equations
        points = [station.point for station, _ in recent]
        gaps = [equations.length(after - before) for before, after in itertools.pairwise(points)]
        rates = [station.rates for station, _ in recent]
        slopes = [tangent.value for _, tangent in recent]
        step = min(step, step_for_trends(np.cumsum([0.0, *gaps]).tolist(), rates, slopes))
        return step_to_extremum(equations, points[-1], recent[-1][1], step)

    def _advanced(self, point: Point, tangent: Point, step: float) -> tuple[Point, Point, float] | None:
        """The next point, its tangent, and the angle between the tangents. None if the step is too long."""
        equations = self._equations
        guess = point.plus(step, tangent)
        if self._is_past_end(guess, tangent, ROUNDING):
            # A step to the very end may fail, if the branch turns first or the problem is singular there.
            guess = replace(guess, value=self._end_ahead(tangent))
            found = self.corrected(guess, None)
        else:
            found = self.corrected(guess, tangent)
        if found is None or not self._ends[0] <= found.value <= self._ends[1]:
            return None
        if not equations.length(found - guess) < LARGEST_TURN / 2 * step:
            return None
        if has_pole_between(equations, point, found):
            return None
        ahead = self._tangent(found, tangent)
        if self._stability and abs(ahead.value) < NEAR_FOLD * equations.unit:
            # The tangent and the rate must agree on which side of a fold the point is.
            ahead = self._tangent(found, ahead, FINE)
        turn = float(np.arccos(min(1.0, equations.cosine(tangent, ahead))))
        return (found, ahead, turn) if turn <= LARGEST_TURN else None

    def _next(self, last: Station, tangent: Point, step: float) -> tuple[Station, Point, float, float]:
        """The next station and its tangent, the angle between the tangents, and the step, which is halved as needed."""
        while step >= SHORTEST_STEP:
            advanced = self._advanced(last.point, tangent, step)
            if advanced is not None:
                point, ahead, turn = advanced
                new = self.station(point)
                has_folded = tangent.value * ahead.value < 0
                if not (has_folded and step > TOGETHER and _differ_by_more_than_a_fold(last, new)):
                    return new, ahead, turn, step
            step /= 2
        raise self._failure(last.point)

    def _failure(self, point: Point) -> ProblemError:
        residuals = ", ".join(f"{residual:.1e}" for residual in self._iteration.residuals)
        return ProblemError(
            f"The branch cannot be followed past {self._equations.parameter} = {point.value:.8g}, however short the "
            f"step. The last residuals were {residuals}. The solution may become singular there, or need more points; "
            "or narrow `between`."
        )

    def _end_ahead(self, tangent: Point) -> float:
        return self._ends[int(tangent.value > 0)]

    def _is_past_end(self, point: Point, tangent: Point, margin: float = 0.0) -> bool:
        """Or short of it by less than `margin`, which is a fraction of the range."""
        to_end = np.sign(tangent.value) * (self._end_ahead(tangent) - point.value)
        return tangent.value != 0 and to_end < margin * self._equations.unit

    def _first_tangent(self, known: list[Station], downward: bool) -> Point:
        equations = self._equations
        point = known[-1].point
        heading = Point(0 * point.v, value=-1.0 if downward else 1.0)
        if len(known) > 1:
            heading = point - known[-2].point
        equations.choose_tau(point)
        equations.totals.hold(known[0].point.v)
        tangent = self._tangent(point, self._tangent(point, heading, starts=True))
        # A field that the parameter has yet to drive keeps much of the scale that it has been given for that.
        is_driven = equations.stage.variations(point.v) < equations.sizes / 2
        equations.measure_at_least(np.where(is_driven, 0.3, 0) * equations.sizes)
        return tangent

    def stations(self, known: list[Station], downward: bool | None) -> Iterator[Station]:
        """Those after the known ones, until the branch leaves the range or comes back to its start.

        `downward` is the way that it left its start, or None from a bifurcation, to which it may return either way.
        """
        equations = self._equations
        tangent = self._first_tangent(known, bool(downward))
        last = known[-1]
        if self._stability and not last.rates:
            last = self.station(last.point)
        recent = [(last, tangent)]
        step = FIRST_STEP
        has_left = False
        while not self._is_past_end(last.point, tangent, AT_END):
            tried = step
            if self._is_past_end(last.point.plus(step, tangent), tangent):
                tried = (self._end_ahead(tangent) - last.point.value) / tangent.value
            if self._stability:
                tried = self._limited(tried, recent)
            new, ahead, turn, taken = self._next(last, tangent, max(tried, SHORTEST_STEP))
            if taken < tried:
                step = taken
            if self._iteration.long_steps <= EASY:
                step *= GROWTH
            step = min(LONGEST_STEP, step, taken * LARGEST_TURN / 2 / max(turn, 1e-9))
            for found in self._between(last, new, (tangent, ahead)):
                if not self._ends[0] <= found.point.value <= self._ends[1]:
                    return
                yield found
            yield new

            back = known[0].point - new.point
            distance = equations.length(back)
            is_near_start = has_left and distance < taken
            goes_as_it_left = downward is None or (ahead.value < 0) == downward
            if is_near_start and goes_as_it_left and equations.cosine(back, ahead) > HEADING_HOME:
                return
            has_left |= distance > 2 * taken
            equations.measure_at_least(equations.stage.sizes(back.v))
            equations.choose_tau(new.point)
            equations.linearise(new.point, rescales=True)
            last = new
            tangent = equations.normalised(ahead)
            recent = [*recent[-2:], (last, tangent)]


def _differ_by_more_than_a_fold(first: Station, second: Station) -> bool:
    """In their stability. A fold makes one real mode grow, or stop growing."""
    growing = [[rate for rate in station.rates if rate.real > 0] for station in (first, second)]
    fewer, more = sorted(map(len, growing))
    oscillate = [any(rate.imag for rate in rates) for rates in growing]
    return fewer <= 1 and (more - fewer > 1 or oscillate[0] != oscillate[1])
