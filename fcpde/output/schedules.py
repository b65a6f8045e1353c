"""When writers, callbacks and checkpoints act."""

import math
from dataclasses import dataclass

from fcpde.clock import Clock, same_time
from fcpde.errors import ProblemError
from fcpde.language.arguments import real_number, whole_number


@dataclass(frozen=True, kw_only=True)
class Every:
    """A schedule for writers, callbacks and checkpoints. Give exactly one argument.

    It is due at the start too. Tasks with equal schedules act on the same steps. Times that differ by round-off count
    as one, so ten steps of 0.1 reach t = 1.

    Args:
        steps: Act every so many steps.
        time: Act at multiples of this simulated time. The steps are shortened to hit them exactly.
        seconds: Act every so many seconds of wall time.

    Raises:
        ProblemError: Unless exactly one argument is given, and is positive.

    Example:
        >>> sim = fc.Simulation(heat)
        >>> sim.call(lambda sim: print(sim.time), fc.Every(time=0.25))
        >>> finished = sim.run(until=0.5)
        0.0
        0.25
        0.5
    """

    steps: int | None = None
    time: float | None = None
    seconds: float | None = None

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not None}
        if len(given) != 1:
            raise ProblemError("Every takes exactly one of steps=, time= and seconds=.")
        ((name, value),) = given.items()
        if name == "steps":
            number: float = whole_number(value, "steps in Every", 1)
        else:
            number = real_number(value, f"{name} in Every")
        if number <= 0:
            raise ProblemError(f"{name} in Every is {value}. Give a positive interval.")
        object.__setattr__(self, name, number)


def is_due(every: Every, clock: Clock) -> bool:
    """Whether a schedule in steps or in simulated time is due."""
    if every.time is not None:
        nearest = round(clock.time / every.time) * every.time
        return same_time(clock.time, nearest, min(clock.last_step, every.time))
    return every.steps is not None and clock.steps % every.steps == 0


def next_time(every: Every, clock: Clock) -> float:
    """The next simulated time that a schedule asks for."""
    if every.time is None:
        return math.inf
    count = clock.time / every.time
    if is_due(every, clock):
        return (round(count) + 1) * every.time
    return math.ceil(count) * every.time


def as_schedule(every: object) -> Every:
    if not isinstance(every, Every):
        raise ProblemError(f"every is {every!r}. Say of what: Every(steps=...), Every(time=...) or Every(seconds=...).")
    return every
