"""Draw a panel of two coordinates, in colours."""

import math
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator
from scipy.interpolate import make_interp_spline

from fcpde.output.plot.panels import Panel
from fcpde.output.plot.ticks import label_numbers, widened

# A box is drawn to scale between these ratios of width to height.
TALLEST = 1 / 4
WIDEST = 10.0
# In inches: the side of a square box, the longest side of any, a colour bar's width, and the gap before it.
SIDE = 2.05
LONGEST = 7.0
BAR = 0.12
GAP = 0.1
# The most intervals between the numbers on a colour bar, by its least height in inches.
BAR_INTERVALS = {0: 3, 1: 4, 1.8: 6}
# A field is signed if it reaches this share of its largest size on the other side of zero.
SIGNED = 0.02
SAMPLES_PER_INCH = 200


def _ratio(panel: Panel) -> float:
    width, height = (float(np.ptp(panel.points(name))) for name in panel.coordinates)
    return width / height if width and height else 1.0


def size(panel: Panel) -> tuple[float, float]:
    ratio = min(max(_ratio(panel), TALLEST), WIDEST)
    width = min(SIDE * math.sqrt(ratio), LONGEST)
    return width, width / ratio


def colour_scale(low: float, high: float) -> tuple[float, float, str]:
    largest = max(-low, high)
    if min(-low, high) > SIGNED * largest or not largest:
        return -(largest or 1), largest or 1, "RdBu_r"
    return *widened(low, high), "viridis"


def _resampled(values: np.ndarray, panel: Panel, counts: list[int]) -> np.ndarray:
    """At the centres of equal pixels, whatever the grid. Those next to a value that is not finite are NaN."""
    is_finite = np.isfinite(values)
    unit = abs(values).max(where=is_finite, initial=0) or 1
    values = np.where(is_finite, values / unit, 0)
    gaps = np.where(is_finite, 0.0, 1.0)
    for axis, (name, count) in enumerate(zip(panel.coordinates, counts, strict=True)):
        points = panel.points(name)
        if len(points) == 1:
            continue
        points = (points - points[0]) / np.ptp(points)
        pixels = (np.arange(count) + 0.5) / count
        degree = 3 if is_finite.all() and len(points) > 3 else 1
        ends = "periodic" if name in panel.periodic and degree == 3 else None
        values = make_interp_spline(points, values, degree, bc_type=ends, axis=axis)(pixels)
        gaps = make_interp_spline(points, gaps, 1, axis=axis)(pixels)
    return np.where(gaps > 0.5, np.nan, values * unit)


def draw(axes: Axes, panel: Panel) -> Callable[[int], None]:
    """Return the function that shows a frame."""
    (layer,) = panel.layers
    width, height = size(panel)
    low, high, colours = colour_scale(*panel.limits)
    across, up = panel.coordinates
    extent = (*widened(*panel.points(across)[[0, -1]]), *widened(*panel.points(up)[[0, -1]]))
    image = axes.imshow([[np.nan]], colours, vmin=low, vmax=high, origin="lower", extent=extent, aspect="auto")
    image.set(interpolation="bilinear", cmap=image.get_cmap().with_extremes(bad="0.6"))
    compression = _ratio(panel) * height / width
    _label_axis(axes.xaxis, across, width, compression)
    _label_axis(axes.yaxis, up, height, 1 / compression)
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1 + GAP / width, 0, BAR / width, 1))).ax.yaxis
    intervals = max(count for least_height, count in BAR_INTERVALS.items() if height >= least_height)
    bar.set_major_locator(MaxNLocator(intervals, steps=[1, 2, 5, 10]))
    label_numbers(bar, low, high)
    bar.set_offset_position("left")
    bar.OFFSETTEXTPAD = 7  # points: clear of a number at the top of the bar
    counts = [round(SAMPLES_PER_INCH * width), round(SAMPLES_PER_INCH * height)]
    return lambda frame: image.set_data(_resampled(panel.values(layer, frame), panel, counts).T)


def _label_axis(axis: Axis, name: str, inches: float, compression: float) -> None:
    axis.set_label_text(f"${name}$")
    if compression > 1.005:  # Less would read "1 times".
        axis.set_label_text(f"${name}$ (compressed {compression:.3g} times)")
    label_numbers(axis, *axis.get_view_interval())
    axis.set_major_locator(MaxNLocator(max(3, round(2 * inches)), steps=[1, 2, 5, 10]))
