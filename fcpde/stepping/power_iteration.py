"""Measure the longest stable step, by power iteration on the step itself.

Plane waves act as if the worst coefficients held everywhere, but a real disturbance must fit where they do. So noise is
added to the present fields, and one step that is too long is taken again and again. The noise turns into the most
unstable mode, and its growth at two lengths of the step shows the length at which it stops growing.

It costs 15 to 45 steps, holds three copies of the evolved fields, and leaves the simulation as it was, to the bit.
"""

import math

import numpy as np

from fcpde.errors import ProblemError
from fcpde.plan.plan import Plan
from fcpde.schemes import Scheme
from fcpde.stepping.amplification import wave_radians
from fcpde.stepping.disturbance import Disturbance
from fcpde.stepping.stepper import Stepper

# Each length that is tried on the way up is this many times the last.
CLIMB = 1.35
# A stride on the way down is long enough to show a slope.
LEAST_DESCENT = 1.06
MOST_DESCENTS = 5
# Growth in a step that stands out from that of the flow's own instabilities.
CLEAR_GROWTH = 1.6
# Growth that is looked into when a limit is checked.
SUSPECT_GROWTH = 1.1
# The way down aims first at this growth, and ends where the limit is at most so many of its last stride away.
SLIGHT_GROWTH = 1.25
MOST_EXTRAPOLATED = 1.5
# Growth that goes as a lower power of the step than this is not the scheme's.
LEAST_SLOPE = 0.25


def can_be_measured(scheme: Scheme) -> bool:
    """Schemes below third order amplify waves slowly at any step."""
    return scheme.order >= 3


def measurement_bytes(plan: Plan) -> int:
    """Over all ranks."""
    return 3 * 8 * plan.evolved_count * math.prod(axis.line.size for axis in plan.axes)


def measure_stable_step(stepper: Stepper, guess: float, trusted: float, most: float) -> float:
    """The search starts above `guess`. A result that is well above `trusted` is checked.

    It is 0 if no step up to `most` is clearly unstable.
    """
    before = stepper.snapshot()
    try:
        with np.errstate(all="ignore"):
            disturbance = Disturbance(stepper, before)
            limit = _search(disturbance, stepper.scheme, guess, most)
            # A mode that grows slowly may have an earlier limit, and have been outgrown at longer steps.
            if limit > LEAST_DESCENT * trusted:
                growth = disturbance.grow_from_noise(limit, CLEAR_GROWTH)
                if growth > SUSPECT_GROWTH:
                    return _descend(disturbance, stepper.scheme, limit, growth) or limit
            return limit
    except (ProblemError, ArithmeticError):
        # The steps are too long on purpose, so a solve may fail, or a function leave its domain.
        return 0.0
    finally:
        stepper.restore(before)


def _search(disturbance: Disturbance, scheme: Scheme, guess: float, most: float) -> float:
    step = CLIMB * guess
    while step < most:
        growth = disturbance.grow_from_noise(step, CLEAR_GROWTH)
        if growth > CLEAR_GROWTH:
            return _descend(disturbance, scheme, step, growth)
        step *= CLIMB
    return 0.0


def _descend(disturbance: Disturbance, scheme: Scheme, step: float, growth: float) -> float:
    """Follow a growing disturbance down to the step at which it stops growing. 0 if that is not the scheme's doing."""
    # No mode loses its growth sooner than an undamped wave, so the first stride does not pass the limit.
    descent = wave_radians(scheme, growth) / wave_radians(scheme, SLIGHT_GROWTH)
    for _ in range(MOST_DESCENTS):
        descent = min(max(descent, LEAST_DESCENT), CLIMB)
        step /= descent
        earlier = growth
        growth = disturbance.grow_on(step)
        if earlier < growth * descent**LEAST_SLOPE:
            return 0.0
        strides = _strides_left(scheme, earlier, max(growth, 1))
        if growth < CLEAR_GROWTH and strides < MOST_EXTRAPOLATED:
            return float(step / descent**strides)
        # Two thirds of the way leave little enough to extrapolate.
        descent **= 2 / 3 * strides
    return 0.0


def _strides_left(scheme: Scheme, earlier: float, growth: float) -> float:
    """A stride took the growth from `earlier` to `growth`. How many more will take it to 1.

    The growth of a damped mode is about a power of the step. For an undamped one it is the angle that is. The larger of
    the two answers is the safe one.
    """
    growths = np.array([earlier, growth, 1])
    angles = np.array([wave_radians(scheme, value) for value in growths])
    taken, left = np.diff(np.log([growths, angles])).T
    return float((left / taken).max())
