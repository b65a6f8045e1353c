"""The lengths that a step may have: rungs of a ladder, evened out so that given times are hit exactly.

Rung n is unit * 2^(n / 16). With such steps alone, round-off changes no choice.
"""

import math

import numpy as np

from fcpde.clock import ROUND_OFF_ULPS, Clock, same_time
from fcpde.errors import BlowUpError

# Neighbours differ by 4%, which is about as well as a limit of stability is known.
RUNGS_PER_OCTAVE = 16


def rung_within(step: float, unit: float) -> int:
    return int(np.floor(RUNGS_PER_OCTAVE * np.log2(step / unit) + 1e-6))


def step_at(rung: int, unit: float) -> float:
    return float(unit * 2 ** (rung / RUNGS_PER_OCTAVE))


def rounded_down(step: float, unit: float) -> float:
    return step_at(rung_within(step, unit), unit)


def shortest_at(time: float) -> float:
    """A shorter interval is lost in the round-off of the time."""
    return 64 * math.ulp(time)


def evened_out(clock: Clock, until: float, next_stop: float, step: float) -> tuple[float, float]:
    """The length and the end of a step of at most `step`, such that the last before either time is no sliver."""
    target = until if same_time(next_stop, until, step) else min(until, next_stop)
    time = clock.time
    end = time + step
    if target < math.inf:
        slack = max(1e-6, min(ROUND_OFF_ULPS * math.ulp(target) / step, 0.01))
        count = max(1, math.ceil((target - time) / step - slack))
        even = (target - time) / count
        # Round-off in the time must not rebuild the wall solve.
        step = next(near for near in (step, clock.last_step, even) if math.isclose(near, even, rel_tol=1e-9))
        end = target if count == 1 else time + step
    if end == time:
        raise BlowUpError(
            f"At t = {end:.6g} the step, {step:.3g}, no longer advances the time. The solution may be singular."
        )
    return step, end
