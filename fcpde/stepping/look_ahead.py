"""Keep a step from passing over what its stages do not sample, and so what no estimate of its error can see.

- Given functions of time are known before the step. It ends where one jumps, and is shortened where one has a pulse or
  a swing, however narrow that is in space.
- Functions of the fields, such as a latent heat, are known only once the step has been tried. `field_watch.py` may then
  reject it.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fcpde.stepping.field_watch import FieldWatch
from fcpde.stepping.forcing import Forcing
from fcpde.stepping.ladder import rounded_down, shortest_at
from fcpde.stepping.landmarks import ROUGHNESS, SHORTER, STEPS_FOR_A_LOOK
from fcpde.stepping.stepper import Stepper

# Jumps of the forcing that are closer than this share of a step are crossed as one.
SAME_JUMP = 1e-12
# A search for pulses covers so many steps. It is made anew if the step falls to a quarter.
STEPS_SEARCHED = 2 * STEPS_FOR_A_LOOK + 1.5

# From a step to the length and the end of one that is evened out toward the next time to be hit.
Fit = Callable[[float], tuple[float, float]]


class LookAhead:
    """All ranks call each method together, and get the same answers.

    If the latest try `closes_in` on a jump in a function of the fields, it says nothing of the steps to come.
    """

    def __init__(self, stepper: Stepper) -> None:
        self._clock = stepper.clock
        self._forcing = Forcing(stepper.plan, stepper.fields.parameters)
        self._watch = FieldWatch(stepper)
        self.closes_in = False
        self.restore({})

    def forget(self) -> None:
        """The fields or the parameters were changed from outside."""
        self._ranges = np.zeros(len(self._forcing.signals))
        self._smooth_until = math.inf if self._forcing.is_steady else -math.inf
        self._watch.forget()

    def save(self) -> dict[str, Any]:
        return {
            "ranges": self._ranges.tolist(),
            "searched": self._searched,
            "smooth_until": self._smooth_until,
            "fields": self._watch.save(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.forget()
        self._watch.restore(saved.get("fields", {}))
        self._searched: list[float] = saved.get("searched", [])
        # A run may go on from the checkpoint of a problem with other terms.
        if "ranges" in saved and not self._forcing.is_steady and len(saved["ranges"]) == len(self._ranges):
            self._ranges = np.array(saved["ranges"])
            self._smooth_until = saved.get("smooth_until", -math.inf)

    def next_try(self, wanted: float, fit: Fit, unit: float) -> tuple[float, float, bool]:
        """Its length and end, and whether it does nothing but cross a jump in the forcing. `unit` is the ladder's."""
        wanted, self.closes_in = self._watch.shorten(wanted)
        step, end, crosses_jump = self._within_forcing(wanted, fit, unit)
        self._watch.note_try(step)
        return step, end, crosses_jump

    def passed_over(self, step: float, unit: float) -> bool:
        """Whether the try that has just been taken must be rejected. The next is then shorter, whatever is wanted."""
        return self._watch.rejects(step, unit, self._smooth_until)

    def _within_forcing(self, wanted: float, fit: Fit, unit: float) -> tuple[float, float, bool]:
        time = self._clock.time
        step, end = fit(wanted)
        if end <= self._smooth_until or self._is_smooth_for_long(step):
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
            # The search places an edge only so well, and the next one may find it again.
            edge = self._forcing.next_edge(time + _round_off(time, 1e6 * step))
            if edge < end:
                end = edge
                step = edge - time
            if step <= shortest_at(max(abs(time), 1e-20 * wanted)) or self._is_smooth(step):
                return step, end, False
            step, end = fit(rounded_down(step * SHORTER, unit))

    def _is_smooth_for_long(self, step: float) -> bool:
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
        self._smooth_until = time + span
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
            self._searched = [time, time + STEPS_SEARCHED * step]
        self._forcing.search(*self._searched)


def _round_off(time: float, step: float) -> float:
    """The shortest interval that counts, beside this time and this step."""
    return max(SAME_JUMP * step, shortest_at(time))
