"""The range of an axis or a colour bar, and the numbers along it."""

import math

from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, ScalarFormatter

# As shares of its size: a range below the first is round-off, and one below the second is labelled from an offset.
ROUND_OFF = 1e-12
NARROW = 1e-3


def widened(low: float, high: float) -> tuple[float, float]:
    """A constant gets a range about it."""
    size = max(abs(low), abs(high))
    if high - low > ROUND_OFF * size:
        return low, high
    margin = 0.1 * size or 1
    return low - margin, high + margin


def label_numbers(axis: Axis, low: float, high: float) -> None:
    if not 0 < high - low < NARROW * max(abs(low), abs(high)):
        formatter = ScalarFormatter(useOffset=False, useMathText=True)
        formatter.set_powerlimits((-3, 5))
        axis.set_major_formatter(formatter)
        return
    digits = -math.ceil(math.log10(high - low))
    offset = round((low + high) / 2, digits)
    deviations = FuncFormatter(lambda value, _: _short(f"{round(value - offset, digits + 3) + 0.0:.4g}"))
    deviations.set_offset_string(_short(f"{offset:+.13g}"))
    axis.set_major_formatter(deviations)


def _short(number: str) -> str:
    return number.replace("e-0", "e-").replace("e+0", "e").replace("-", "\N{MINUS SIGN}")
