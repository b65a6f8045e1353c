"""Where a step's time goes."""

from collections.abc import Mapping

from fcpde.simulation.parts import Parts

TRIAL_STEPS = 3
# Unless the step is fixed. It only has to be stable, since the cost of a step does not depend on its length.
TRIAL_STEP = 1e-6


class Profile(dict[str, float]):
    """Seconds a step for each part, largest first. It prints as a table."""

    def __init__(self, seconds: Mapping[str, float], steps: int) -> None:
        super().__init__((part, seconds[part] / steps) for part in sorted(seconds, key=lambda part: -seconds[part]))
        self._steps = steps

    def __repr__(self) -> str:
        whole = sum(self.values())
        rows = [f"  {part:22}{1e3 * seconds:10.3f} ms{seconds / whole:8.1%}" for part, seconds in self.items()]
        return "\n".join([f"{1e3 * whole:.3f} ms a step, over {self._steps} steps", *rows])


def trial_profile(parts: Parts) -> Profile:
    """Time a few steps, and put everything back. One more comes first, to build the tables."""
    stepper = parts.stepper
    step = parts.options.dt or TRIAL_STEP
    before = stepper.snapshot()
    try:
        for count in 1, TRIAL_STEPS:
            parts.stopwatch.seconds.clear()
            for _ in range(count):
                stepper.advance(step, stepper.clock.time + step)
    finally:
        stepper.restore(before)
    return Profile(parts.stopwatch.seconds, TRIAL_STEPS)
