"""The time of the largest gain, where every mode decays.

The gain over two spans of time is at most the product of their gains. So once it has fallen to 1, no later gain exceeds
the earlier ones, and the search ends.
"""

import math

import numpy as np
import scipy.optimize

from fcpde.analysis.dense.propagator import Amplifier
from fcpde.errors import ProblemError

# The gain is sampled from the time at which it may have risen by this fraction, in steps of this fraction of the time.
FIRST_RISE = 0.01
STEP = 0.2
# Modes that are within this factor of the leading one make the gain beat. Each beat gets this many samples.
ALIVE = 100
SAMPLES_PER_BEAT = 8
# A sample is then below its peak by at most sin(pi / 16)**2, or 4%. Peaks within five times that of the best are tried.
CONTENDING = 0.8
MOST_SAMPLES = 5000
# The time is found to this fraction, and the gain, which is flat there, to about its square.
TIME_TOLERANCE = 1e-6


def peak_time(amplifier: Amplifier, round_off: float) -> float:
    """It is 0 if no disturbance grows at all. `round_off` is that of the rates."""
    steepest = amplifier.steepest()[0]
    if steepest <= round_off:
        return 0.0
    times = [0.0, FIRST_RISE / steepest]
    gains = [amplifier.gain(time) for time in times]
    while gains[-1] > 1:
        if len(times) > MOST_SAMPLES:
            raise ProblemError(
                f"The gain still oscillates at the time {times[-1]:.3g}, after {MOST_SAMPLES} samples, so its largest "
                "value is not known. Give `times`."
            )
        times.append(times[-1] + _step(amplifier, times[-1]))
        gains.append(amplifier.gain(times[-1]))
    peaks = []
    least = CONTENDING * max(gains)
    for index, gain in enumerate(gains):
        around = slice(max(index - 1, 0), index + 2)
        if gain >= max(least, *gains[around]):
            peaks.append(_peak_between(amplifier, times[around][0], times[around][-1]))
    return max(peaks)[1]


def _step(amplifier: Amplifier, time: float) -> float:
    rates = amplifier.rates
    is_alive = (amplifier.growth - rates.real) * time < math.log(ALIVE)
    beats = np.ptp(rates.imag[is_alive]) / (2 * np.pi)
    return float(1 / max(1 / (STEP * time), SAMPLES_PER_BEAT * beats))


def _peak_between(amplifier: Amplifier, early: float, late: float) -> tuple[float, float]:
    """The gain and its time."""
    found = scipy.optimize.minimize_scalar(
        lambda time: -amplifier.gain(time), bounds=(early, late), options={"xatol": TIME_TOLERANCE * late}
    )
    return -float(found.fun), float(found.x)
