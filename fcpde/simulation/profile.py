"""Where a step's time goes."""

from collections.abc import Mapping

from fcpde.stepping.stepper import Stepper
from fcpde.stopwatch import Stopwatch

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


def trial_profile(stepper: Stepper, stopwatch: Stopwatch, step: float) -> Profile:
    """Time a few steps, and put everything back. One more comes first, to build the tables."""
    before = stepper.snapshot()
    try:
        for count in 1, TRIAL_STEPS:
            stopwatch.seconds.clear()
            for _ in range(count):
                stepper.advance(step, stepper.clock.time + step)
    finally:
        stepper.restore(before)
    return Profile(stopwatch.seconds, TRIAL_STEPS)
