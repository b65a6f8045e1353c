"""Draw an output file: a panel for each slice, profile, spectrum and time series."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from fcpde.errors import ProblemError
from fcpde.output import files

MOST_PANELS = 36
MOST_FRAMES = 120
PANELS_PER_ROW = 3


@dataclass(frozen=True)
class Panel:
    """`fixed` holds an index for each dimension that is not drawn."""

    title: str
    dataset: h5py.Dataset
    fixed: dict[str, int]

    @property
    def dimensions(self) -> list[str]:
        return [axis.label for axis in self.dataset.dims if axis.label not in ("time", *self.fixed)]

    def values(self, record: int | slice) -> np.ndarray:
        labels = [axis.label for axis in self.dataset.dims][1:]
        return np.asarray(self.dataset[record, *(self.fixed.get(label, slice(None)) for label in labels)])

    def coordinates(self, dimension: str) -> np.ndarray:
        return np.asarray(self.dataset.file[dimension])


def _panels(dataset: h5py.Dataset) -> list[Panel]:
    labels, title, fixed = [axis.label for axis in dataset.dims], dataset.attrs["long_name"], {}
    spatial = [label for label in labels if label in ("x", "y", "z")]
    if len(spatial) == 3:
        fixed["y"] = len(dataset.file["y"]) // 2
        title += f" at y = {dataset.file['y'][fixed['y']]:.3g}"
    if len(spatial) > 1 and "component" in labels:
        return [Panel(f"{title}, {axis} component", dataset, fixed | {"component": i}) for i, axis in enumerate("xyz")]
    return [Panel(title, dataset, fixed)]


def _draw_image(axes: Axes, panel: Panel, record: int, limits: tuple[float, float]) -> None:
    (vertical, horizontal), (low, high) = panel.dimensions, limits
    signed = low < 0 < high and min(-low, high) > 0.1 * max(-low, high)
    low, high = (-max(-low, high), max(-low, high)) if signed else (low, high)
    grid = panel.coordinates(horizontal), panel.coordinates(vertical)
    mesh = axes.pcolormesh(
        *grid, panel.values(record), vmin=low, vmax=high, cmap="RdBu_r" if signed else "viridis", shading="gouraud"
    )
    axes.set(xlabel=horizontal, ylabel=vertical)
    axes.figure.colorbar(mesh, ax=axes)


def _draw_curves(axes: Axes, panel: Panel, record: int, limits: tuple[float, float]) -> None:
    families = [name for name in panel.dimensions if name.startswith(("component", "height"))]
    along = next((name for name in panel.dimensions if name not in families), "time")
    values = (
        panel.values(slice(None))
        if along == "time"
        else np.moveaxis(panel.values(record), panel.dimensions.index(along), 0)
    )
    first = int(along.startswith("k"))
    # A logarithmic axis has no room for wavenumber 0, or for an empty Nyquist mode.
    shown = slice(first, -1 if first and values[-1].max() < 1e-25 * values.max() else None)
    for index in np.ndindex(values.shape[1:]):
        chosen = dict(zip(families, index, strict=True))
        parts = [
            "xyz"[i] if name == "component" else f"at {panel.coordinates(name)[i]:g}"
            for name, i in reversed(chosen.items())
        ]
        style = ("-", "--", ":", "-.")[sum(i for name, i in chosen.items() if name != "component") % 4]
        axes.plot(
            panel.coordinates(along)[shown],
            values[shown, *index],
            style,
            color=f"C{chosen.get('component', 0)}",
            label=" ".join(parts),
        )
    low, high = limits
    if first and high > 0:
        axes.set(xscale="log", yscale="log", ylim=(max(values[shown].min(initial=high), 1e-20 * high) / 2, 2 * high))
        axes.tick_params(which="minor", labelbottom=False)
    elif along == "time":
        axes.axvline(panel.coordinates("time")[record], color="0.8", zorder=0)
        axes.set(
            yscale="log" if 0 < 1e3 * np.nanmin(values, initial=np.inf) < np.nanmax(values, initial=0) else "linear"
        )
    elif low < high:
        axes.set(ylim=(low - 0.05 * (high - low), high + 0.05 * (high - low)))
    axes.set(xlabel=along)
    if families:
        axes.legend(fontsize="x-small")


def _limits(panel: Panel, records: Sequence[int]) -> tuple[float, float]:
    """Over all frames, so that an animation keeps its scales."""
    finite = [values[np.isfinite(values)] for values in map(panel.values, records)]
    ends = [end for values in finite if values.size for end in (values.min(), values.max())] or [0.0]
    return float(min(ends)), float(max(ends))


def _chosen(file: h5py.File, path: Path, names: Sequence[str]) -> list[Panel]:
    stored = {dataset.attrs["long_name"]: dataset for dataset in file.values() if "long_name" in dataset.attrs}
    names = [
        part
        for name in names
        for part in ([f"{name}.re", f"{name}.im"] if name not in stored and f"{name}.re" in stored else [name])
    ]
    for name in set(names) - set(stored):
        raise ProblemError(f"{path} holds no {name!r}. It has {', '.join(stored)}.")
    if not len(file["time"]):
        raise ProblemError(f"{path} has no records yet.")
    panels = [panel for name in names or stored for panel in _panels(stored[name])]
    if len(panels) > MOST_PANELS:
        raise ProblemError(
            f"That is {len(panels)} panels, and the limit is {MOST_PANELS}. Name some of {', '.join(stored)}."
        )
    return panels


def plot(
    path: Path, names: Sequence[str], picture: Path | None, time: float | None, animate: bool, overwrite: bool
) -> Path:
    picture = picture or path.with_suffix(".gif" if animate else ".png")
    figure = Figure(layout="constrained")
    formats = ["gif"] if animate else list(FigureCanvasAgg(figure).get_supported_filetypes())
    if picture.suffix[1:].lower() not in formats:
        raise ProblemError(f"{picture} does not end in a format that can be drawn. Use one of {', '.join(formats)}.")
    if files.is_hdf5(picture):
        raise ProblemError(f"{picture} holds data, and no picture replaces that. Name another with -o.")
    if time is not None and not math.isfinite(time):
        raise ProblemError(f"The time to draw is {time}. Give a finite number.")
    if picture.exists() and not overwrite:
        raise ProblemError(f"{picture} exists already. Pass --overwrite, or name another picture with -o.")
    with files.opened(path, "output") as file:
        panels, times = _chosen(file, path, names), file["time"][:]
        records = [len(times) - 1 if time is None else int(abs(times - time).argmin())]
        if animate:
            records = np.linspace(0, len(times) - 1, min(len(times), MOST_FRAMES)).round().astype(int).tolist()
        limits = [_limits(panel, records) for panel in panels]
        columns, rows = min(len(panels), PANELS_PER_ROW), math.ceil(len(panels) / PANELS_PER_ROW)
        figure.set_size_inches(4.4 * columns, 3.1 * rows + 0.3)
        movie = PillowWriter(fps=10)
        if animate:
            movie.setup(figure, picture, dpi=70)
        for record in records:
            figure.clear()
            figure.suptitle(f"{path.name}, t = {times[record]:g}", parse_math=False)
            for index, (panel, ends) in enumerate(zip(panels, limits, strict=True), start=1):
                axes = figure.add_subplot(rows, columns, index)
                axes.set_title(panel.title, parse_math=False, fontsize="medium")
                is_image = len(set(panel.dimensions) & set("xyz")) == 2
                (_draw_image if is_image else _draw_curves)(axes, panel, record, ends)
            if animate:
                movie.grab_frame()
    movie.finish() if animate else figure.savefig(picture)
    return picture
