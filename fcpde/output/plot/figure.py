"""A figure that needs no screen: its text, how it is saved, and how it shows in a notebook."""

import io
import re
import sys
import textwrap
import uuid
from pathlib import Path
from typing import Any, Literal

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from fcpde.errors import ProblemError
from fcpde.output import disk, files
from fcpde.parallel.communicator import Communicator

# For any text that has been through `literal`, whatever the user's settings are.
TEXT: dict[str, Any] = {"parse_math": True, "usetex": False}
# A picture is about this wide, within these dots per inch. Its inches are few, so its letters are large on a slide.
PIXELS = 1600
DPI = (110, 300)
NOTEBOOK_DPI = 96
CHARACTERS_PER_INCH = 10.5

# The figures of the notebook cell that is running.
_waiting: list["Picture"] = []


class Picture(Figure):
    """pyplot does not know of it, so it opens no window and is freed like any object."""

    def _ipython_display_(self) -> None:
        from IPython.display import display

        while self in _waiting:
            earlier = _waiting.pop(0)
            if earlier is not self:
                display(earlier)
        size = {"width": round(self.get_figwidth() * NOTEBOOK_DPI)}
        display({"image/png": rendered(self, "png"), "text/plain": repr(self)}, metadata={"image/png": size}, raw=True)


def new_figure(width: float, height: float, layout: Literal["constrained", "none"] = "none") -> Picture:
    figure = Picture(figsize=(width, height), dpi=min(max(PIXELS // width, DPI[0]), DPI[1]))
    figure.set_layout_engine(layout)
    FigureCanvasAgg(figure)
    return figure


def literal(text: str, inches: float | None = None) -> str:
    """Text that matplotlib shows as it is, in lines of that width, but that a word such as u_x has a subscript."""
    lines = [text]
    if inches is not None:
        # No line ends at an equals sign.
        wrapped = textwrap.wrap(text.replace(" = ", "\0=\0"), int(inches * CHARACTERS_PER_INCH), break_on_hyphens=False)
        lines = [line.replace("\0", " ") for line in wrapped]
    return "\n".join(map(_escaped, lines))


def _escaped(line: str) -> str:
    if "$" in line or "\\" in line:
        return line.replace("$", r"\$")
    return re.sub(r"(?<![\w.])([^\W_]+)_([xyz])(?![\w.])", r"\1$_\2$", line)


def check_path(path: Path, formats: list[str] | None = None) -> None:
    formats = formats or list(FigureCanvasAgg.get_supported_filetypes())
    if path.suffix[1:].lower() not in formats:
        raise ProblemError(f"{path} does not end in a format that can be drawn. Use one of {', '.join(formats)}.")
    if files.is_hdf5(path):
        raise ProblemError(f"{path} holds data, and no picture replaces that. Give the picture another name.")
    if not path.parent.is_dir():
        raise ProblemError(f"There is no folder {path.parent} for the picture {path.name}.")


def rendered(figure: Figure, kind: str, **options: Any) -> bytes:
    contents = io.BytesIO()
    figure.savefig(contents, format=kind, **options)
    return contents.getvalue()


def write(path: Path, contents: bytes) -> None:
    """An earlier picture stays until the new one is whole, and several processes may write the same."""
    target = path.resolve()
    with files.write_errors(path):
        disk.replace_bytes(target, contents, draft=target.with_name(f".{uuid.uuid4().hex}.tmp"))


def save(figure: Figure, path: Any) -> None:
    if hasattr(path, "write"):
        figure.savefig(path)
        return
    path = files.as_path(path)
    path = path.with_suffix(path.suffix or ".png")
    check_path(path)
    write(path, rendered(figure, path.suffix[1:].lower()))


def deliver(figure: Picture, path: Any, comm: Communicator | None = None) -> Figure:
    """Save it, from the first rank of `comm`. Without a path, a notebook shows it by the end of the cell."""
    if path is not None:
        (comm or Communicator()).on_root(lambda: save(figure, path))
    elif "IPython" in sys.modules:
        _show_after_cell(sys.modules["IPython"].get_ipython(), figure)
    return figure


def _show_after_cell(shell: Any, figure: Picture) -> None:
    # Only the shell of a notebook has a kernel.
    if hasattr(shell, "kernel"):
        _waiting.append(figure)
        if _show_waiting not in shell.events.callbacks["post_execute"]:
            shell.events.register("post_execute", _show_waiting)


def _show_waiting() -> None:
    from IPython.display import display

    while _waiting:
        display(_waiting.pop(0))
