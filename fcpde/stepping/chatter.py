"""Keep the step from shrinking for ever where a term jumps with the fields, as sign(f) does at f = 0."""

from dataclasses import dataclass

import numpy as np

from fcpde.stepping.local_error import Estimate, whole
from fcpde.stepping.stepper import Stepper

# A try that fails is rough if its error is over half its change. After this many, shortening them has not helped.
MOST_ROUGH_STEPS = 40
# A step without such a try takes this much off the count.
SMOOTH_STEP = 0.2
# The step is then held at this share of what it was before.
HELD_SHARE = 0.01


@dataclass
class ChatterCount:
    """A step of the length `shortest` is accepted whatever its error. That is 0 unless a term chatters."""

    rough_steps: float = 0.0
    step_before: float = 0.0
    shortest: float = 0.0


class Chatter:
    def __init__(self, stepper: Stepper) -> None:
        self._stepper = stepper
        self._has_warned = False
        self._rough_solve: int | None = None
        self.count = ChatterCount()

    def note_try(self, estimate: Estimate, factors: np.ndarray) -> None:
        if factors.min() >= 1:
            return
        is_rough = (factors < 1) & (whole(estimate.error) > whole(estimate.change) / 2)
        if is_rough.any():
            self._rough_solve = int(is_rough.argmax())

    def note_step(self, step: float) -> None:
        count = self.count
        if self._rough_solve is None:
            count.rough_steps -= SMOOTH_STEP
            if count.rough_steps <= 0:
                self.count = ChatterCount(step_before=step)
            return
        count.step_before = count.step_before or step
        count.rough_steps = min(MOST_ROUGH_STEPS, count.rough_steps + 1)
        held = HELD_SHARE * count.step_before
        if count.rough_steps == MOST_ROUGH_STEPS and step < held and not count.shortest:
            count.shortest = held
            self._warn(self._stepper.plan.evolution.solves[self._rough_solve].name)
        self._rough_solve = None

    def _warn(self, name: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            self._stepper.fields.comm.warn(
                f"The tolerance cannot be met at t = {self._stepper.clock.time:.6g}: the error in {name} does not fall "
                f"with the step. A term may jump with the fields, as sign(f) does. The run goes on at dt = "
                f"{self.count.shortest:.3g}; smooth the term, or give dt and check the result by halving it."
            )
