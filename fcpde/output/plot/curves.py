"""Draw a panel of one coordinate: profiles, spectra or time series."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator

from fcpde.diagnostics.measurement import COMPONENT
from fcpde.output.plot.panels import PART, ROUND_OFF, Layer, Panel
from fcpde.output.plot.ticks import label_numbers, widened

SIZE = 2.5, 1.9  # inches
MOST_LABELS = 8
# A positive time series that spans this factor gets a logarithmic axis. A spectrum is shown down to the other.
WIDE_SPAN = 1e3
SPECTRUM_SPAN = 1e20
LABELS = {"time": "$t$", "kx": "$k_x$", "ky": "$k_y$", "kz": "$k_z$", "k_shell": "$k$"}


def draw(axes: Axes, panel: Panel, frames: int, times: Sequence[float]) -> Callable[[int], None]:
    """Return the function that shows a frame. A time series marks the frame's time, if there are `times`."""
    (along,) = panel.coordinates
    points = panel.points(along)
    axes.set_xlabel(LABELS.get(along, f"${along}$"))
    axes.grid(color="0.92")
    axes.set_axisbelow(True)
    shown = slice(None)
    if along.startswith("k") and (spectrum := _spectrum_range(panel, frames)):
        shown, low, high = spectrum
        axes.set(xscale="log", yscale="log", ylim=(low / 2, 2 * high))
        _label_wavenumbers(axes, points[shown])
    else:
        _set_ranges(axes, points, *panel.limits, is_series=along == "time")
    lines = []
    for layer in panel.layers:
        values = panel.values(layer, 0)[shown]
        lines += axes.plot(points[shown], values, **_style(panel, layer, len(values)))
    if panel.family:
        title = "height" if panel.family.startswith("height") else None
        axes.legend(
            handles=lines[:: math.ceil(len(lines) / MOST_LABELS)],
            title=title,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            borderaxespad=0.1,
            handlelength=1.4,
            handletextpad=0.4,
            frameon=False,
        )
    marker = None
    if along == "time" and len(times):
        marker = axes.axvline(times[0], color="0.5", linewidth=1)

    def show(frame: int) -> None:
        for line, layer in zip(lines, panel.layers, strict=True):
            line.set_ydata(panel.values(layer, frame)[shown])
        if marker is not None:
            marker.set_xdata([times[frame]] * 2)

    return show


def _set_ranges(axes: Axes, points: np.ndarray, low: float, high: float, is_series: bool) -> None:
    axes.set_xlim(*widened(points[0], points[-1]))
    label_numbers(axes.xaxis, points[0], points[-1])
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    if is_series and 0 < WIDE_SPAN * low < high:
        axes.set(yscale="log", ylim=(low / 2, 2 * high))
        return
    low, high = widened(low, high)
    margin = 0.05 * (high - low)
    axes.set_ylim(low - margin, high + margin)
    label_numbers(axes.yaxis, low, high)


def _style(panel: Panel, layer: Layer, points: int) -> dict[str, Any]:
    style = {"color": f"C{layer.number}", "linestyle": "-", "linewidth": 2, "label": layer.label}
    curves = 1 + panel.layers[-1].number
    if curves > MOST_LABELS:
        style["color"] = matplotlib.colormaps["viridis"](layer.number / curves)
    if panel.family.startswith(COMPONENT):
        style["label"] = f"${layer.label}$"
    if points == 1:
        style.update(marker="o", linestyle="none")
    elif panel.family == PART and layer.number:
        style["linestyle"] = "--"
    return style


def _spectrum_range(panel: Panel, frames: int) -> tuple[slice, float, float] | None:
    """Logarithmic axes have no room for wavenumber 0 or for empty modes at the end. None if no other has power."""
    power = np.array([layer.read(frame) for frame in range(frames) for layer in panel.layers])
    power = np.where(np.isfinite(power), power, 0)
    floor = max(power[:, 1:].max(initial=0) / SPECTRUM_SPAN, ROUND_OFF**2 * power.max())
    filled = 1 + np.flatnonzero(power.max(axis=0)[1:] > floor)
    if not len(filled):
        return None
    shown = slice(1, filled[-1] + 1)
    if len(filled) < filled[-1] or len(filled) == 1:
        # Lone peaks need the modes on both sides.
        shown = slice(1, None)
    return shown, max(power[:, shown].min(), floor), power[:, shown].max()


def _label_wavenumbers(axes: Axes, wavenumbers: np.ndarray) -> None:
    """Powers of ten alone would leave a short range without numbers."""
    axes.tick_params(which="minor", labelbottom=False)
    span = wavenumbers[-1] / wavenumbers[0]
    if span < 100:
        multiples = (1, 2, 5) if span > 3 else (1, 1.5, 2, 3, 4, 6, 8)
        axes.xaxis.set_major_locator(LogLocator(subs=multiples))
        axes.xaxis.set_major_formatter("{x:g}")
