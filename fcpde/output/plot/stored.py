"""Draw an output file, at one time or as an animation."""

import io
import math
import re
from collections.abc import Collection, Sequence
from pathlib import Path

import h5py
import numpy as np
from PIL import Image

from fcpde.diagnostics.measurement import COMPONENT, COMPONENT_PAIR, Shape
from fcpde.errors import ProblemError
from fcpde.output import files, output_file
from fcpde.output.plot.figure import check_path, rendered, write
from fcpde.output.plot.panels import Source, panels_of
from fcpde.output.plot.planes import choose_plane
from fcpde.output.plot.sheet import Sheet
from fcpde.parallel.communicator import Communicator

MOST_FRAMES = 120
MILLISECONDS_PER_FRAME = 100


def plot_file(
    path: Path, names: Sequence[str], picture: Path | None, time: float | None, animate: bool, overwrite: bool
) -> tuple[Path, list[str]]:
    """Return the picture's path, and the names of what was left out for being zero."""
    formats = ["gif"] if animate else None
    suffix = ".gif" if animate else ".png"
    picture = picture or path.with_suffix(suffix)
    check_path(picture, formats)
    if time is not None and not math.isfinite(time):
        raise ProblemError(f"The time to draw is {time}. Give a finite number.")
    if picture.exists() and not overwrite:
        raise ProblemError(f"{picture} exists already. Pass --overwrite, or name another picture with -o.")
    with files.opened(path, "output") as file:
        chosen = _chosen(file, path, names)
        times = file["time"][:]
        if not len(times):
            raise ProblemError(f"{path} has no records yet.")
        records = _records(times, time, animate)
        periodic = re.findall(r"([xyz])=Periodic", file.attrs["domain"])
        sources = [_source(name, parts, records, periodic) for name, parts in chosen.items()]
        panels, left_out = panels_of(sources, periodic, len(records))
        headings = [f"{path.name},  t = {times[record]:g}" for record in records]
        marked_times = times[records] if animate or time is not None else ()
        sheet = Sheet(panels, left_out, headings, marked_times)
        if animate:
            contents = _animation(sheet, len(records))
        else:
            contents = rendered(sheet.figure, picture.suffix[1:].lower())
    write(picture, contents)
    return picture, left_out


def _records(times: np.ndarray, time: float | None, animate: bool) -> list[int]:
    last = len(times) - 1
    if animate:
        return [round(record) for record in np.linspace(0, last, min(len(times), MOST_FRAMES)).tolist()]
    if time is None:
        return [last]
    return [int(abs(times - time).argmin())]


def _labels(dataset: h5py.Dataset) -> list[str]:
    return [axis.label for axis in dataset.dims]


def _chosen(file: h5py.File, path: Path, names: Sequence[str]) -> dict[str, list[h5py.Dataset]]:
    """By name, the dataset of a real quantity, or the two of a complex one."""
    stored = {dataset.attrs["long_name"]: [dataset] for dataset in output_file.variables_in(file).values()}
    quantities = {}
    for name, parts in stored.items():
        stem, _, suffix = name.rpartition(".")
        pair = stored.get(f"{stem}.re", []) + stored.get(f"{stem}.im", [])
        is_part = suffix in ("re", "im") and stem not in stored and len(pair) == 2
        if is_part and _labels(pair[0]) == _labels(pair[1]):
            quantities[stem] = pair
        else:
            quantities[name] = parts
    for name in names:
        if name not in stored and name not in quantities:
            raise ProblemError(f"{path} holds no {name!r}. It has {', '.join(stored)}.")
    return {name: (stored | quantities)[name] for name in names or quantities}


def _source(name: str, parts: list[h5py.Dataset], records: list[int], periodic: Collection[str]) -> Source:
    def read(*index: int | slice) -> np.ndarray:
        if len(parts) == 1:
            return np.asarray(parts[0][index])
        return np.asarray(parts[0][index] + 1j * parts[1][index])

    first = parts[0]
    dimensions = {label: first.file[label][:] for label in _labels(first)}
    for label in dimensions.keys() & {COMPONENT, COMPONENT_PAIR}:
        dimensions[label] = first.file[label].asstr()[:].astype(str)
    if dimensions.keys() <= {"time", COMPONENT, COMPONENT_PAIR}:
        series = read(slice(None))
        return Source(name, Shape(dimensions), lambda _: series)
    del dimensions["time"]
    if set("xyz") <= dimensions.keys():
        # The file's axes are in the order z, y, x.
        plane = choose_plane(read(records[-1]).T, Shape(dimensions), periodic, Communicator())
        cut: list[int | slice] = [*[slice(None)] * (2 - plane.axis), plane.index]
        return Source(name, plane.shape, lambda frame: read(records[frame], *cut))
    position = {axis: first.attrs[axis] for axis in "xyz" if axis in first.attrs and "at" not in name.split()}
    return Source(name, Shape(dimensions, position), lambda frame: read(records[frame]))


def _animation(sheet: Sheet, frames: int) -> bytes:
    def drawn(frame: int) -> Image.Image:
        sheet.show(frame)
        pixels = io.BytesIO(rendered(sheet.figure, "tiff", dpi="figure"))
        return Image.open(pixels).convert("RGB").quantize(dither=Image.Dither.NONE)

    contents = io.BytesIO()
    rest = map(drawn, range(1, frames))
    drawn(0).save(contents, "gif", save_all=True, append_images=rest, duration=MILLISECONDS_PER_FRAME, loop=0)
    return contents.getvalue()
