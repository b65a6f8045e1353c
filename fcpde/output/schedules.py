"""When writers, callbacks and checkpoints act."""

import math
from dataclasses import dataclass

from fcpde.errors import ProblemError
from fcpde.language.domain import real_number, whole_number

# Times this close, as a fraction of the step or in units of the last place, are the same time.
SAME_TIME, ROUND_OFF_ULPS = 1e-9, 4


def same_time(one: float, other: float, step: float) -> bool:
    """Whether two times differ by no more than round-off, or than a negligible part of the step."""
    if math.isinf(one) or math.isinf(other):
        return one == other
    return abs(one - other) <= max(SAME_TIME * step, ROUND_OFF_ULPS * math.ulp(max(abs(one), abs(other))))


def has_reached(time: float, target: float, step: float, steps: int) -> bool:
    """The last `step` may be far longer than the next, so only what `steps` additions can round off is forgiven."""
    is_round_off = target - time <= (ROUND_OFF_ULPS + steps) * math.ulp(time)
    return time >= target or (is_round_off and same_time(time, target, step))


@dataclass(frozen=True, kw_only=True)
class Every:
    """Every so many `steps`, at multiples of a model `time`, or every so many `seconds` of wall time."""

    steps: int | None = None
    time: float | None = None
    seconds: float | None = None

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not None}
        if len(given) != 1:
            raise ProblemError("Every takes exactly one of steps=, time= and seconds=.")
        ((name, value),) = given.items()
        number = whole_number(value, "steps in Every", 1) if name == "steps" else real_number(value, f"{name} in Every")
        if number <= 0:
            raise ProblemError(f"{name} in Every is {value}. Give a positive interval.")
        object.__setattr__(self, name, number)

    def _is_due(self, steps: int, time: float, step: float) -> bool:
        """For schedules that do not watch the clock. `step` is the length of the last step."""
        if self.time is not None:
            return same_time(time, round(time / self.time) * self.time, min(step, self.time))
        return self.steps is not None and steps % self.steps == 0

    def _next_time(self, time: float, step: float) -> float:
        if self.time is None:
            return math.inf
        multiple = round(time / self.time) + 1 if self._is_due(0, time, step) else math.ceil(time / self.time)
        return multiple * self.time


def as_schedule(every: object) -> Every:
    if not isinstance(every, Every):
        raise ProblemError(f"every is {every!r}. Say of what: Every(steps=...), Every(time=...) or Every(seconds=...).")
    return every
