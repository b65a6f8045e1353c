"""The first point of the branch that leaves another at a steady bifurcation.

The neutral mode is added to the state, and Newton's method corrects the sum while it holds the amount of that mode.
So it cannot fall back to the old branch, and finds the parameter instead.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from fcpde.core.krylov import norm
from fcpde.errors import ProblemError
from fcpde.steady.branch_rates import BranchRates
from fcpde.steady.conservation import find_totals
from fcpde.steady.continuation import Continuation, Station
from fcpde.steady.critical_mode import critical_shape
from fcpde.steady.equations import SteadyEquations
from fcpde.steady.point import Point

# The mode is found this fraction of the range into the unstable side. It alone grows there, while at the bifurcation
# it could not be told from the modes of symmetries and totals.
BESIDE = 1e-3
# Within this fraction its rate may pass for theirs, which is below 1e-8 of the rates' scale.
TOO_NEAR = 1e-7
# A frequency below this fraction of the rates' scale is the split of a double real rate by the error of the search.
NO_FREQUENCY = 1e-6
# The first amplitude is that at which the nonlinear terms are this fraction of the linear ones. It is sought in these
# steps, of which there are enough for any units.
WEAKLY_NONLINEAR = 1e-2
AMPLITUDE_STEP = 3.0
MOST_AMPLITUDE_STEPS = 100
# Below this fraction of a field, the round-off of a step could pass for a nonlinear term.
RESOLVED = 1e-10
# A field has vanished if it is below this fraction of that amplitude.
VANISHED = 1e-6
# The amplitude then shrinks, at most this often, until the parameter moves by less than this fraction of its range.
MOST_SHRINKINGS = 8
FIRST_CHANGE = 2e-3
# The first step is this fraction of the scale of each field that it changes.
FIRST_FRACTION = 0.05


class Departure:
    """From `stations[index]`. `check` is called now and then, and may raise to end the search."""

    def __init__(
        self,
        equations: SteadyEquations,
        ends: tuple[float, float],
        stations: Sequence[Station],
        index: int,
        check: Callable[[], None],
    ) -> None:
        self._equations = equations
        self._ends = ends
        self._continuation = Continuation(equations, ends, False, check)
        self._weak = WEAKLY_NONLINEAR
        self._origin = origin = stations[index].point
        self._place = f"{equations.parameter} = {origin.value:.8g}"
        neighbour = self._neighbour(stations, index)
        # At the bifurcation a field without diffusion has no time scale.
        equations.choose_tau(neighbour)
        equations.measure_at_least(equations.stage.sizes(neighbour.v - stations[0].point.v))
        self._rescale_vanished_fields()
        find_totals(equations, neighbour, origin.v)
        beside = self._beside(neighbour)
        self._old_direction = beside - origin
        rates = BranchRates(equations, check)
        found = rates.at(beside)
        if not found or rates.mode is None:
            raise self._failure()
        if abs(found[0].imag) > NO_FREQUENCY * rates.unit:
            raise ProblemError(
                f"The bifurcation at {self._place} is a Hopf bifurcation, of the frequency "
                f"{abs(stations[index].rate.imag):.6g}, so no steady branch leaves it. Run a simulation past it. If "
                "that ends as a travelling wave, give it to `follow` as the guess, with travels=True."
            )
        # A term that saturates may never be strong beside diffusion, but can still match what the parameter does.
        growth_over_range = abs(found[0].real / self._old_direction.value) * equations.unit
        self._weak *= min(1.0, growth_over_range * equations.stage.tau)
        self._shape = critical_shape(equations, rates.mode)
        self._largest = equations.largest

    def _neighbour(self, stations: Sequence[Station], index: int) -> Point:
        """A point of the old branch with no fold or bifurcation on the way. It is unstable, unless the branch ends."""
        found = []
        for side in stations[:index][::-1], stations[index + 1 :]:
            nearby = []
            for station in itertools.takewhile(lambda station: not station.kind, side):
                distance = abs(station.point.value - self._origin.value) / self._equations.unit
                if distance > TOO_NEAR:
                    nearby = [station]
                if distance > BESIDE:
                    break
            found += nearby
        if not found:
            raise self._failure()
        return max(found, key=lambda station: station.rate.real).point

    def _beside(self, neighbour: Point) -> Point:
        """On the old branch, toward one of its points."""
        chord = neighbour - self._origin
        distance = BESIDE * self._equations.unit
        if abs(chord.value) <= distance:
            return neighbour
        guess = self._origin.plus(distance / abs(chord.value), chord)
        return self._continuation.corrected(guess, chord) or neighbour

    def _is_weak(self, step: np.ndarray) -> bool:
        """By the second difference of the residual, over the step. The linear terms of the residual are of order 1."""
        equations = self._equations
        first, second, third = (equations.evaluate(self._origin.plus(count, Point(step))) for count in range(3))
        with np.errstate(all="ignore"):
            return norm(first - 2 * second + third, equations.comm) < self._weak * equations.length(Point(step))

    def _largest_weak(self, shape: np.ndarray, amplitude: float) -> float | None:
        """Upward from a weak amplitude. None if all are weak."""
        for _ in range(MOST_AMPLITUDE_STEPS):
            if not self._is_weak(AMPLITUDE_STEP * amplitude * shape):
                return amplitude
            amplitude *= AMPLITUDE_STEP
        return None

    def _first_amplitude(self) -> float:
        """A field that is 0 has no scale but this."""
        if self._is_weak(FIRST_FRACTION * self._shape) and (found := self._largest_weak(self._shape, FIRST_FRACTION)):
            return found
        # A term that saturates, as a sine does, is also weak far above the amplitude that is sought.
        sizes = self._equations.stage.sizes
        is_moved = sizes(self._shape) > 0
        least = RESOLVED * (sizes(self._origin.v)[is_moved] / sizes(self._shape)[is_moved]).max()
        amplitudes = FIRST_FRACTION / AMPLITUDE_STEP ** np.arange(MOST_AMPLITUDE_STEPS)
        has_been_strong = False
        for amplitude in amplitudes[amplitudes > least].tolist():
            is_weak = self._is_weak(amplitude * self._shape)
            if is_weak and has_been_strong:
                return amplitude
            has_been_strong = not is_weak
        raise ProblemError(
            f"No nonlinear term limits the mode that is neutral at {self._place}. Each multiple of it is steady there, "
            "and at no other value, so there is no branch to follow."
        )

    def _rescale_vanished_fields(self) -> None:
        """What Newton's method has left of a guess that went to 0 must not pass for a pattern."""
        equations = self._equations
        equations.linearise(self._origin, rescales=True)
        for index in range(len(equations.stage.solves)):
            probe = equations.stage.probe(index) * equations.scales
            if self._is_weak(probe / VANISHED):
                amplitude = self._largest_weak(probe, 1 / VANISHED) or 0.0
                equations.measure_at_least(equations.stage.sizes(amplitude * probe))

    def _corrected(self, amplitude: float) -> Point | None:
        equations = self._equations
        step = Point(amplitude * self._shape)
        guess = self._origin.plus(1.0, step)
        equations.largest = self._largest
        equations.measure_at_least(equations.stage.sizes(step.v) / FIRST_FRACTION)
        equations.direction = None
        equations.linearise(guess, rescales=True)
        # Newton's steps are at right angles to this direction, so they may slide along the old branch but not onto it.
        old = self._old_direction
        across = equations.normalised(step).plus(-equations.cosine(step, old), equations.normalised(old))
        return self._continuation.corrected(guess, across)

    def _near(self, amplitude: float) -> Point:
        """At that amplitude or a smaller one."""
        best = None
        for _ in range(MOST_SHRINKINGS):
            found = self._corrected(amplitude)
            amplitude /= AMPLITUDE_STEP
            if found is None or not self._ends[0] <= found.value <= self._ends[1]:
                continue
            # The bifurcation may have been found on a finer grid, so the change need not tend to 0.
            change = min(abs(found.value - point.value) for point in (self._origin, best or self._origin))
            best = found
            if change < FIRST_CHANGE * self._equations.unit:
                break
        if best is None:
            raise self._failure()
        return best

    def first_point(self, other_half: bool) -> Point:
        """Of the two halves, that of the positive shape comes first, unless only the other goes to larger values."""
        amplitude = self._first_amplitude()
        positive, negative = (self._near(sign * amplitude) for sign in (1, -1))
        is_reversed = positive.value < self._origin.value < negative.value
        point = negative if is_reversed != other_half else positive
        self._equations.largest = self._largest
        self._equations.measure_at_least(self._equations.stage.sizes(point.v - self._origin.v) / FIRST_FRACTION)
        return point

    def _failure(self) -> ProblemError:
        return ProblemError(
            f"No branch was found to leave the bifurcation at {self._place}. Several modes may be neutral there, or "
            "the grid may be too coarse. Add a mode to a simulation of the state, run it, and give that to `follow` as "
            "the guess."
        )
