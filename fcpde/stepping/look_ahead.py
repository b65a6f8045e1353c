"""Keep a step from passing over what its stages do not sample, and so what no estimate of its error can see.

- Given functions of time are known before the step. It ends where one jumps, and is shortened where one has a pulse or
  a swing, however narrow that is in space.
- Functions of the fields are known only once the step has been tried. It is rejected if one of them acted between its
  stages, as a latent heat does, and the next try ends short of that place. A jump that the whole box meets at once is
  foreseen, and crossed with a step of next to no length.
"""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from fcpde.parallel.communicator import Communicator
from fcpde.stepping.amplification import step_at_level, step_level
from fcpde.stepping.forcing import Forcing
from fcpde.stepping.landmarks import ROUGHNESS
from fcpde.stepping.passages import Finding
from fcpde.stepping.step_paths import StepPaths
from fcpde.stepping.stepper import Stepper

# A step is shortened to at most this share of itself. What lay after its last stage is then amid those of the next.
SHORTER = 0.6
# The try after a rejection goes this share of the way to what was passed over.
APPROACH = 0.9
# Jumps that are closer than this share of a step are crossed as one.
SAME_JUMP = 1e-12
# A search for pulses covers so many steps. It is made anew if the step falls to a quarter.
STEPS_SEARCHED = 42
# Each step toward a jump in a function of the fields goes this share of the way that is foreseen.
APPROACH_TO_A_JUMP = 0.99
# The jump is crossed with this share of the longest step on the way there.
JUMP_STEP = 1e-9
# No step is short enough for a term that is singular or that chatters. So each step that is shortened for a function of
# the fields adds 1 to a debt, and none is shortened while that is as large as this.
LARGEST_DEBT = 100
# A window has two jumps. A third with hardly a full step since them is chatter.
DEBT_FOR_A_JUMP = 30
# Any step pays this much of the debt for hidden terms. A full step that is not rough pays this much of the other.
HIDDEN_REPAYMENT = 1 / 16
ROUGH_REPAYMENT = 15

# Looking costs about as much as a small step. Where all is calm, one look serves for up to so many steps.
STEPS_FOR_A_LOOK = 20

# From a step to the length and the end of one that is evened out toward the next time to be hit.
Fit = Callable[[float], tuple[float, float]]


@dataclass
class _Approach:
    """The steps toward what a function of the fields does. The next is at most `limit`, unless that is 0."""

    limit: float = 0.0
    longest: float = 0.0
    hidden_debt: float = 0.0
    rough_debt: float = 0.0


@dataclass
class _Cleared:
    """Up to these times, a step need not look at the forcing, or at the functions of the fields.

    The latter holds only while the steps are not far below `step`, since they shrink when something sudden happens.
    """

    forcing: float = -math.inf
    fields: float = -math.inf
    step: float = 0.0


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
            "cleared": asdict(self._cleared),
            "approach": asdict(self._approach),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._approach = _Approach(**saved.get("approach", {}))
        self._forget_ranges()
        self._cleared = _Cleared(**saved.get("cleared", {}))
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
        self._approach.limit = 0.0
        self._cleared = _Cleared()
        self._forget_ranges()

    def _forget_ranges(self) -> None:
        self._ranges: np.ndarray = np.zeros(len(self._forcing.signals))
        self._searched: tuple[float, ...] = ()
        for passages in self._paths.passages:
            passages.forget()

    def next_try(self, wanted: float, fit: Fit, unit: float) -> tuple[float, float, bool]:
        """Its length and end, and whether it does nothing but cross a jump in the forcing.

        Steps that are shortened for the forcing lie on the ladder of `step_at_level` with this `unit`.
        """
        self._is_limited = 0 < self._approach.limit < wanted
        longest = self._approach.limit if self._is_limited else wanted
        step, end, crosses_jump = self._within_forcing(longest, fit, unit)
        self._step = step
        self._unit = unit
        cleared = self._cleared
        if crosses_jump or step < cleared.step / 2:
            cleared.fields = -math.inf
        self._is_watched = bool(self._paths.passages) and end > cleared.fields
        if self._is_watched:
            self._paths.note_start()
        return step, end, crosses_jump

    def passed_over(self) -> bool:
        """Whether the try that has just been taken must be rejected. The next is then shorter, whatever is wanted."""
        if not self._is_watched:
            return False
        approach = self._approach
        step = self._step
        found = self._paths.examine(step)
        if self._is_limited or found.rough <= 1 or found.next_jump < math.inf:
            approach.longest = max(approach.longest, step)
        jump_step = max(JUMP_STEP * approach.longest, _round_off(self._clock.time, 0.0))
        may_shorten = step > 2 * jump_step
        if may_shorten and found.rough <= 1 and approach.rough_debt < LARGEST_DEBT:
            approach.rough_debt += 1
        elif may_shorten and found.hidden <= 1 and approach.hidden_debt + 1 <= LARGEST_DEBT:
            approach.hidden_debt += 1
        else:
            self._accept(found, jump_step)
            return False
        longest = step * min(APPROACH * found.hidden, APPROACH * found.rough, SHORTER)
        approach.limit = step_at_level(step_level(max(longest, jump_step), self._unit), self._unit)
        return True

    def _accept(self, found: Finding, jump_step: float) -> None:
        approach = self._approach
        approach.hidden_debt = max(0.0, approach.hidden_debt - HIDDEN_REPAYMENT)
        if found.rough <= 1:
            approach.rough_debt = min(approach.rough_debt + DEBT_FOR_A_JUMP, 2 * LARGEST_DEBT)
        elif self._is_limited:
            approach.rough_debt += 1
        else:
            approach.rough_debt = max(0.0, approach.rough_debt - ROUGH_REPAYMENT)
        approach.limit = 0.0
        if found.next_jump < math.inf and approach.rough_debt < LARGEST_DEBT:
            approach.limit = max(APPROACH_TO_A_JUMP * found.next_jump * self._step, jump_step)
        elif not approach.rough_debt:
            approach.longest = 0.0
        if not approach.limit and not approach.hidden_debt:
            cleared = self._cleared
            cleared.step = self._step
            cleared.fields = self._clock.time + self._step * min(found.calm, STEPS_FOR_A_LOOK + 0.5)
            if not self._forcing.is_steady:
                # The forcing could end the calm.
                cleared.fields = min(cleared.fields, cleared.forcing)

    def _within_forcing(self, wanted: float, fit: Fit, unit: float) -> tuple[float, float, bool]:
        time = self._clock.time
        step, end = fit(wanted)
        if self._forcing.is_steady or end <= self._cleared.forcing or self._clears_forcing(step):
            return step, end, False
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

    def _clears_forcing(self, step: float) -> bool:
        """Now and then, see whether the forcing would allow one step as long as the next several."""
        time = self._clock.time
        if self._clock.steps % STEPS_FOR_A_LOOK:
            return False
        self._search_ahead(step)
        span = min(step * (STEPS_FOR_A_LOOK + 0.5), self._searched[1] - time)
        if self._forcing.next_jump(time, span) or self._forcing.next_edge(time) < time + span:
            return False
        departures, ranges = self._forcing.roughness(time, span)
        if (departures > ROUGHNESS * np.maximum(ranges, self._ranges)).any():
            return False
        self._cleared.forcing = time + span
        return True

    def _is_smooth(self, step: float) -> bool:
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
