"""How far a simulation has come, and when two times count as one."""

import math
from dataclasses import dataclass

# Times this close, as a fraction of the step or in units of the last place, are the same time.
SAME_TIME = 1e-9
ROUND_OFF_ULPS = 4


def same_time(one: float, other: float, step: float) -> bool:
    """Whether two times differ by no more than round-off, or than a negligible part of the step."""
    if math.isinf(one) or math.isinf(other):
        return one == other
    return abs(one - other) <= max(SAME_TIME * step, ROUND_OFF_ULPS * math.ulp(max(abs(one), abs(other))))


@dataclass
class Clock:
    """The simulated time, the number of steps taken, and the length of the last of them."""

    time: float = 0.0
    steps: int = 0
    last_step: float = 0.0

    def has_reached(self, target: float) -> bool:
        """The last step may be far longer than the next, so only what the additions can round off is forgiven."""
        is_round_off = target - self.time <= (ROUND_OFF_ULPS + self.steps) * math.ulp(self.time)
        return self.time >= target or (is_round_off and same_time(self.time, target, self.last_step))
