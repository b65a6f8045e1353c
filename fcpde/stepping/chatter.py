"""Keep the step from shrinking for ever where a term jumps with the fields, as sign(f) does at f = 0."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from fcpde.parallel.communicator import Communicator
from fcpde.stepping.local_error import Estimate, whole
from fcpde.stepping.stepper import Stepper

# A try that fails is rough if its error is over half its change. After this many, shortening them has not helped.
MOST_ROUGH_STEPS = 40
# A step without such a try takes this much off the count.
SMOOTH_STEP = 0.2
# The step is then held at this share of what it was before.
HELD_SHARE = 0.01


@dataclass
class _Count:
    rough_steps: float = 0.0
    step_before: float = 0.0
    shortest: float = 0.0


class Chatter:
    def __init__(self, stepper: Stepper, comm: Communicator) -> None:
        self._stepper = stepper
        self._comm = comm
        self._has_warned = False
        self._rough_solve: int | None = None
        self.forget()

    def forget(self) -> None:
        self._count = _Count()

    def save(self) -> dict[str, Any]:
        return asdict(self._count)

    def restore(self, saved: dict[str, Any]) -> None:
        self._count = _Count(**saved)

    @property
    def shortest(self) -> float:
        """A step of this length is accepted whatever its error. It is 0 unless a term chatters."""
        return self._count.shortest

    def note_try(self, estimate: Estimate, factors: np.ndarray) -> None:
        if factors.min() >= 1:
            return
        is_rough = (factors < 1) & (whole(estimate.error) > whole(estimate.change) / 2)
        if is_rough.any():
            self._rough_solve = int(is_rough.argmax())

    def note_step(self, step: float) -> None:
        count = self._count
        if self._rough_solve is None:
            count.rough_steps -= SMOOTH_STEP
            if count.rough_steps <= 0:
                self._count = _Count(step_before=step)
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
            self._comm.warn(
                f"The tolerance cannot be met at t = {self._stepper.clock.time:.6g}: the error in {name} does not fall "
                f"with the step. A term may jump with the fields, as sign(f) does. The run goes on at dt = "
                f"{self.shortest:.3g}; smooth the term, or give dt and check the result by halving it."
            )
