"""Keep a step from passing over what its stages do not sample, and so what no estimate of its error can see.

- Given functions of time are known before the step. It ends where one jumps, and is shortened where one has a pulse or
  a swing, however narrow that is in space.
- Functions of the fields are known only once the step has been tried. It is rejected if one of them acted between its
  stages, as a latent heat does, and the next try ends short of that place.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fcpde.parallel.communicator import Communicator
from fcpde.stepping.amplification import step_at_level, step_level
from fcpde.stepping.forcing import Forcing
from fcpde.stepping.step_paths import StepPaths
from fcpde.stepping.stepper import Stepper

# A signal may depart from a parabola within a step by this share of its range.
ROUGHNESS = 0.01
# A step is shortened to at most this share of itself. What lay after its last stage is then amid those of the next.
SHORTER = 0.6
# The try after a rejection goes this share of the way to what was passed over.
APPROACH = 0.9
# Jumps that are closer than this share of a step are crossed as one.
SAME_JUMP = 1e-12
# A search for pulses covers so many steps. It is made anew if the step falls to a quarter.
STEPS_SEARCHED = 32
# No step is short enough for a singular term. So there is a stock of rejections, and four tries that pass earn one.
MOST_REJECTIONS = 60
EARNED_BY_A_PASS = 0.25

# From a step to the length and the end of one that is evened out toward the next time to be hit.
Fit = Callable[[float], tuple[float, float]]


class LookAhead:
    """All ranks call each method together, and get the same answers."""

    def __init__(self, stepper: Stepper, forcing: Forcing, comm: Communicator) -> None:
        self._clock = stepper.clock
        self._forcing = forcing
        self._paths = StepPaths(stepper, comm)
        self.restore({})

    def save(self) -> dict[str, Any]:
        return {
            "signal_ranges": self._ranges.tolist(),
            "term_ranges": [each.ranges.tolist() for each in self._paths.passages],
            "searched": list(self._searched),
            "rejections": self._rejections,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.forget()
        self._rejections: float = saved.get("rejections", 0.0)
        # A run may go on from the checkpoint of a problem with other terms.
        if len(ranges := saved.get("signal_ranges", [])) == len(self._ranges):
            self._ranges = np.array(ranges)
        for passages, ranges in zip(self._paths.passages, saved.get("term_ranges", []), strict=False):
            if len(ranges) == len(passages.ranges):
                passages.ranges = np.array(ranges)
        if searched := saved.get("searched"):
            self._search(*searched)

    def forget(self) -> None:
        """The fields or the parameters were changed from outside."""
        self._ranges: np.ndarray = np.zeros(len(self._forcing.signals))
        self._searched: tuple[float, ...] = ()
        self._longest = math.inf
        for passages in self._paths.passages:
            passages.forget()

    def next_try(self, wanted: float, fit: Fit, unit: float) -> tuple[float, float, bool]:
        """Its length and end, and whether it does nothing but cross a jump in the forcing.

        Steps that are shortened here lie on the ladder of `step_at_level` with this `unit`.
        """
        if self._longest < wanted:
            wanted = step_at_level(step_level(self._longest, unit), unit)
        self._longest = math.inf
        step, end, crosses_jump = self._within_forcing(wanted, fit, unit)
        self._step = step
        self._paths.note_start()
        return step, end, crosses_jump

    def passed_over(self) -> bool:
        """Whether the try that has just been taken must be rejected. The next is then shorter, whatever is wanted."""
        fraction = self._paths.hidden(self._step) if self._rejections + 1 <= MOST_REJECTIONS else None
        longest = math.inf if fraction is None else self._step * min(APPROACH * fraction, SHORTER)
        if not _round_off(self._clock.time - self._step, self._step) < longest < math.inf:
            self._rejections = max(0.0, self._rejections - EARNED_BY_A_PASS)
            return False
        self._rejections += 1
        self._longest = longest
        return True

    def _within_forcing(self, wanted: float, fit: Fit, unit: float) -> tuple[float, float, bool]:
        time = self._clock.time
        step, end = fit(wanted)
        if jump := self._forcing.next_jump(time, step):
            before, after = jump
            if before - time <= _round_off(time, 100 * step):
                # Far enough to pass all the jumps that round-off has set apart, but never past a time to be hit.
                end = min(end, after + _round_off(after, step))
                return end - time, end, True
            end = before
            step = before - time
        while True:
            self._search_ahead(step)
            if (edge := self._forcing.next_edge(time + _round_off(time, step) + 1e-6 * step)) < end:
                end = edge
                step = edge - time
            if step <= 64 * math.ulp(max(abs(time), 1e-20 * wanted)) or self._is_smooth(step):
                return step, end, False
            step, end = fit(step_at_level(step_level(step * SHORTER, unit), unit))

    def _is_smooth(self, step: float) -> bool:
        if not self._forcing.signals:
            return True
        departures, ranges = self._forcing.roughness(self._clock.time, step)
        self._ranges = np.maximum(self._ranges, ranges)
        return bool((departures <= ROUGHNESS * self._ranges).all())

    def _search_ahead(self, step: float) -> None:
        time = self._clock.time
        start, end = self._searched or (math.inf, math.inf)
        is_covered = start <= time and time + step <= end
        if not is_covered or end - start > 4 * STEPS_SEARCHED * step:
            self._search(time, time + STEPS_SEARCHED * step)

    def _search(self, start: float, end: float) -> None:
        self._searched = start, end
        self._forcing.search(start, end)


def _round_off(time: float, step: float) -> float:
    """The shortest interval that counts, beside this time and this step."""
    return max(SAME_JUMP * step, 64 * math.ulp(time))
