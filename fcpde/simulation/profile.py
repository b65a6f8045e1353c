"""Where a step's time goes."""

import copy
from collections.abc import Mapping

from fcpde.model.model import Model

TRIAL_STEPS = 3


class Profile(dict[str, float]):
    """Seconds a step for each part, largest first. It prints as a table."""

    def __init__(self, seconds: Mapping[str, float], steps: int) -> None:
        super().__init__((part, seconds[part] / steps) for part in sorted(seconds, key=lambda part: -seconds[part]))
        self._steps = steps

    def __repr__(self) -> str:
        whole = sum(self.values())
        rows = [f"  {part:22}{1e3 * seconds:10.3f} ms{seconds / whole:8.1%}" for part, seconds in self.items()]
        return "\n".join([f"{1e3 * whole:.3f} ms a step, over {self._steps} steps", *rows])


def trial_profile(model: Model, step: float) -> Profile:
    """Time a few steps, and put everything back. One more comes first, to build the tables."""
    stepper = model.stepper
    state, lagged = stepper.storage.state.copy(), copy.copy(model.splitting.lagged) if model.splitting else None
    clock = model.time, model.steps, stepper.last_step
    try:
        for count in 1, TRIAL_STEPS:
            stepper.stopwatch.seconds.clear()
            for _ in range(count):
                model.advance(step, model.time + step)
    finally:
        stepper.storage.state[:] = state
        model.time, model.steps, stepper.last_step = clock
        model.note_change(lagged)
    return Profile(stepper.stopwatch.seconds, TRIAL_STEPS)
