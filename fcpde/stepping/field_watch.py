"""Shorten the steps toward what `passages.py` finds in the functions of the fields, and never stall there.

A try in which a term was hidden or rough is rejected, and the next ends short of that place. A jump that much of the
box meets together is foreseen, and crossed with a step of next to no length.
"""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from fcpde.stepping.ladder import rounded_down, shortest_at
from fcpde.stepping.landmarks import SHORTER, STEPS_FOR_A_LOOK
from fcpde.stepping.passages import Finding
from fcpde.stepping.step_paths import StepPaths
from fcpde.stepping.stepper import Stepper

# The next try goes this share of the way to what was passed over, and the other share of that to a foreseen jump.
APPROACH = 0.9
APPROACH_TO_A_JUMP = 0.99
# A step on the way to a jump is a sliver if it is less than this share of the one that is wanted.
SLIVER = 0.1
# A jump is crossed with this share of the recent longest step.
JUMP_STEP = 1e-9
# That takes two or three such steps. So many of them soon after each other are chatter, as that of sign(f) at f = 0.
CHATTER = 15
# No step is short enough for a singular term. So there are at most so many rejections for hidden terms in a row, and
# in the long run one for so many steps.
MOST_REJECTIONS = 100
STEPS_FOR_A_REJECTION = 16


@dataclass
class _State:
    """The next try is at most `limit`. `longest`, `jump_steps` and `rejections` fade as the run goes on.

    No step need be examined before `calm_until`, unless something sudden has cut it to half of `calm_step`.
    """

    limit: float = math.inf
    longest: float = 0.0
    jump_steps: float = 0.0
    rejections: float = 0.0
    calm_until: float = -math.inf
    calm_step: float = 0.0


class FieldWatch:
    def __init__(self, stepper: Stepper) -> None:
        self._paths = StepPaths(stepper)
        self._clock = stepper.clock
        self._state = _State()
        self._is_watched = False

    def shorten(self, wanted: float) -> tuple[float, bool]:
        """The longest next try, and whether that is a sliver which closes in on a jump."""
        limit = self._state.limit
        return min(wanted, limit), self._paths.has_jumps and limit < SLIVER * wanted

    def save(self) -> dict[str, Any]:
        ranges = [passages.ranges.tolist() for passages in self._paths.passages]
        return {"state": asdict(self._state), "ranges": ranges}

    def restore(self, saved: dict[str, Any]) -> None:
        self.forget()
        self._state = _State(**saved.get("state", {}))
        # A run may go on from the checkpoint of a problem with other terms.
        for passages, ranges in zip(self._paths.passages, saved.get("ranges", []), strict=False):
            if len(ranges) == len(passages.ranges):
                passages.ranges = np.array(ranges)

    def forget(self) -> None:
        """The guards against stalling stay, since a callback may change the fields at every step."""
        self._state.limit = math.inf
        self._state.calm_until = -math.inf
        for passages in self._paths.passages:
            passages.ranges.fill(0)

    def note_try(self, step: float) -> None:
        """Call before it is taken."""
        state = self._state
        is_calm = self._clock.time + step <= state.calm_until and step > state.calm_step / 2
        self._is_watched = bool(self._paths.passages) and not is_calm
        if self._is_watched:
            self._paths.note_start()

    def rejects(self, step: float, unit: float, forcing_smooth_until: float) -> bool:
        """The try that has just been taken."""
        if not self._is_watched:
            return False
        state = self._state
        found = self._paths.examine(step)
        if state.jump_steps > CHATTER:
            # From here on, what the stages show is left to the estimate of the error.
            found = Finding(hidden=found.hidden, calm=found.calm)
        if state.rejections > MOST_REJECTIONS:
            found = Finding(rough=found.rough, next_jump=found.next_jump, calm=0.0)
        state.longest = max(state.longest, step)
        jump_step = max(JUMP_STEP * state.longest, shortest_at(self._clock.time))

        fraction = min(found.hidden, found.rough)
        if fraction <= 1 and step > 2 * jump_step:
            state.rejections += found.rough > 1
            longest = max(step * min(APPROACH * fraction, SHORTER), jump_step)
            state.limit = rounded_down(longest, unit)
            return True

        state.limit = max(APPROACH_TO_A_JUMP * found.next_jump * step, jump_step)
        state.rejections = max(0.0, state.rejections - 1 / STEPS_FOR_A_REJECTION)
        if state.jump_steps <= CHATTER:
            fading = math.exp(-step / state.longest)
            state.jump_steps = fading * state.jump_steps + (step <= 2 * jump_step)
            state.longest *= fading
        if state.limit == math.inf and not state.rejections:
            calm_until = self._clock.time + step * min(found.calm, STEPS_FOR_A_LOOK + 0.5)
            state.calm_until = min(calm_until, forcing_smooth_until)
            state.calm_step = step
        return False
