"""What the library's scripts share: naming their files, reading their data, and drawing and saving a picture."""

import itertools
import math
import os
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

import fcpde as fc
from fcpde.output import files
from fcpde.output.output_file import variables_in
from fcpde.parallel.launcher import find_communicator
from fcpde.simulation import command_options, workers

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A field is interpolated to at least this many points along each axis, so that its contours have no corners.
POINTS_DRAWN = 300


def choose_files(picture: str) -> tuple[str, str]:
    """Name a run's picture and its data file, such as a.png and a-data.h5. Call it before the first `sim.run`.

    If there is a picture, data or a checkpoint under that name, this run takes a-2.png and a-2-data.h5, and so on, and
    says so. Under `fcpde run` the checkpoint is named alike, `--overwrite` takes the name without a number, and
    `--resume` takes that of the run which wrote last.

    Args:
        picture: The name that was asked for.

    Returns:
        The names of the picture and of the data file.
    """
    asked = Path(picture)
    command = workers.options_in_force()
    comm = find_communicator(None)
    # matplotlib would add the suffix itself.
    asked = asked.with_suffix(asked.suffix or ".png")
    chosen = comm.on_root(lambda: _choose_picture(asked, command))
    stem = str(chosen.with_suffix(""))
    if command is not None:
        command.name = stem
    return str(chosen), f"{stem}-data.h5"


def _earlier_runs(asked: Path) -> dict[Path, float]:
    """The picture of each run that left data or a checkpoint under this name or a numbered one, and when it wrote."""
    pattern = re.compile(rf"({re.escape(asked.stem)}(?:-\d+)?)(?:-data|\.checkpoint)\.h5")
    matches = [(path, match[1]) for path in asked.parent.glob("*.h5") if (match := pattern.fullmatch(path.name))]
    written = sorted((path.lstat().st_mtime, asked.with_name(stem + asked.suffix)) for path, stem in matches)
    return {picture: time for time, picture in written}


def _choose_picture(asked: Path, command: command_options.CommandOptions | None) -> Path:
    earlier = _earlier_runs(asked)
    if command is not None and command.resume:
        chosen = max(earlier, key=earlier.__getitem__, default=asked)
        if chosen != asked or len(earlier) > 1:
            print(f"Resuming the run that wrote last, {chosen.stem}.", file=sys.stderr)
        return chosen
    if command is not None and command.overwrite:
        return asked
    numbered = (asked.with_name(f"{asked.stem}-{number}{asked.suffix}") for number in itertools.count(2))
    names = itertools.chain([asked], numbered)
    chosen = next(path for path in names if path not in earlier and not os.path.lexists(path))
    if chosen != asked:
        flags = "" if command is None else " --overwrite would replace them, and --resume continue the last run."
        print(f"There are files named {asked.stem} already, so this run's are {chosen.stem}.{flags}", file=sys.stderr)
    return chosen


def evenly(until: float, intervals: int = 50) -> fc.Every:
    """A schedule that is due at the start of a run, and at the end of each of its equal intervals."""
    return fc.Every(time=until / intervals) if intervals > 0 and 0 < until < math.inf else fc.Every(steps=1)


def read(data: str) -> dict[str, np.ndarray]:
    """The `time` and the quantities of an output file, with axes in the order time, z, y, x, component."""

    def load() -> dict[str, np.ndarray]:
        with files.opened(Path(data), "output") as file:
            stored = {dataset.attrs["long_name"]: dataset[:] for dataset in variables_in(file).values()}
            stored["time"] = file["time"][:]
        for name in [name.removesuffix(".im") for name in stored if name.endswith(".im")]:
            stored[name] = stored.pop(f"{name}.re") + 1j * stored.pop(f"{name}.im")
        return stored

    return find_communicator(None).on_root(load)


def phase_rate(times: np.ndarray, amplitudes: np.ndarray) -> float:
    """How fast a complex amplitude turns, by a straight line fitted to its phase."""
    return float(np.polyfit(times, np.unwrap(np.angle(amplitudes)), 1)[0])


def record_means(sim: fc.Simulation, times: Iterable[float], *expressions: sp.Expr | sp.Matrix) -> np.ndarray:
    """Run to each time in turn, and return the volume means: the first axis is the expression, and the last is time."""
    records = []
    for time in times:
        sim.run(until=time)
        records.append([sim.mean(expression) for expression in expressions])
    return np.stack(records, axis=-1)


def new_figure(size: tuple[float, float] | None = None) -> "Figure":
    """A figure that needs no display; `size` is its width and height in inches."""
    from matplotlib.figure import Figure  # slow and large, and a run needs it only at its end

    return Figure(figsize=size, layout="constrained")


def new_plot(title: str, xlabel: str, ylabel: str, size: tuple[float, float] | None = None) -> "tuple[Figure, Axes]":
    """A `new_figure` with one pair of axes."""
    figure = new_figure(size)
    return figure, figure.add_subplot(title=title, xlabel=xlabel, ylabel=ylabel)


def _refine(box: fc.Domain, plane: Sequence[sp.Symbol], values: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Finer points along the plane's two axes, which close each period, and the values there."""
    from scipy.interpolate import CubicSpline

    grid = []
    for index, coordinate in enumerate(plane):
        points = box.grid(coordinate)
        is_periodic = isinstance(box.axes[coordinate], fc.Periodic)
        if is_periodic:
            points = np.append(points, points[0] + float(box.axes[coordinate].length))
            values = np.concatenate([values, values.take([0], index)], index)
        count = len(points)
        grid.append(np.interp(np.linspace(0, count - 1, max(count, POINTS_DRAWN)), np.arange(count), points))
        values = CubicSpline(points, values, index, "periodic" if is_periodic else "not-a-knot")(grid[-1])
    return grid, values


def draw_field(
    axes: "Axes",
    box: fc.Domain,
    plane: Sequence[sp.Symbol],
    values: np.ndarray,
    title: str,
    limits: tuple[float, float] | None = None,
    colours: str = "RdBu_r",
) -> None:
    """Draw filled contours at the box's aspect, with a colour bar.

    Args:
        axes: Where to draw.
        box: The domain.
        plane: The horizontal and the vertical coordinate.
        values: The field on the grid of those two, in their order.
        title: What the field is.
        limits: The ends of the colour scale. By default it is centred on zero.
        colours: The name of a matplotlib colour map.
    """
    from matplotlib.ticker import MaxNLocator

    grid, values = _refine(box, plane, values)
    largest = float(abs(values).max()) or 1.0
    low, high = limits or (-largest, largest)
    contours = axes.contourf(*grid, values.T.clip(low, high), np.linspace(low, high, 26), cmap=colours)
    axes.set(title=title, xlabel=f"${plane[0]}$", ylabel=f"${plane[1]}$", aspect=1)
    width = 0.05 * np.ptp(grid[1]) / np.ptp(grid[0])
    axes.figure.colorbar(contours, cax=axes.inset_axes((1 + 0.7 * width, 0, width, 1)), ticks=MaxNLocator(5))


def draw_streamlines(
    axes: "Axes", box: fc.Domain, plane: Sequence[sp.Symbol], flux: np.ndarray, levels: Sequence[float] | None = None
) -> None:
    """Draw contours of the stream function of a solenoidal flow in a plane, above a wall.

    Args:
        axes: Where to draw.
        box: The domain.
        plane: The horizontal coordinate, and the vertical one, which is walled.
        flux: The flow's horizontal component, on the grid of those two.
        levels: The values of the stream function, which is 0 on the lower wall. By default ten, evenly spaced.
    """
    from scipy.integrate import cumulative_simpson

    grid, flux = _refine(box, plane, flux)
    stream = cumulative_simpson(flux, x=grid[1], initial=0)
    if np.ptp(stream) > 0:
        shown = np.linspace(stream.min(), stream.max(), 12)[1:-1] if levels is None else levels
        axes.contour(*grid, stream.T, shown, colors="k", linewidths=0.6, linestyles="-")


def report(sim: fc.Simulation, figure: "Figure", picture: str, result: str, data: str | None = None) -> None:
    """Save the figure in the file `picture`, and print the result and the files' names, on the first MPI rank only."""
    if sim.rank == 0:
        figure.savefig(picture)
        print(f"{result}. Saved {picture}" + (f" and {data}" if data else ""))
