"""Lay panels out on a figure. Their places are fixed, so boxes keep their shapes and an animation does not jitter."""

import itertools
from collections.abc import Iterable, Sequence

from fcpde.output.plot import curves, images
from fcpde.output.plot.figure import TEXT, literal, new_figure
from fcpde.output.plot.panels import Panel

# In inches: the room about a panel for its numbers, colour bar and legend, a line of text, and the narrowest figure.
LEFT = 0.75
RIGHT = 0.95
BELOW = 0.55
ABOVE = 0.2
LINE = 0.21
NARROWEST = 3.6
# The room on the right if no panel has a colour bar or a legend.
BARE = 0.25
# The heading and the note lie so many inches from the edge, and get this multiple of the height of their text.
EDGE = 0.08
TEXT_ROOM = 1.3
SLIDE = 16 / 9


class _Cell:
    """A panel, the size of its axes, and the room that it takes with its numbers and its title."""

    def __init__(self, panel: Panel, right: float) -> None:
        self.panel = panel
        self.width, self.height = images.size(panel) if panel.is_image else curves.SIZE
        self.title = literal(panel.title, max(self.width + 0.2, 1.8))
        self.outer_width = LEFT + self.width + right
        self.outer_height = BELOW + self.height + ABOVE + _text_height(self.title)


_Row = list[_Cell]


def _text_height(text: str) -> float:
    return LINE * len(text.splitlines())


def _width(row: _Row) -> float:
    return sum(cell.outer_width for cell in row)


def _height(row: _Row) -> float:
    return max(cell.outer_height for cell in row)


def _filled(groups: Iterable[_Row], limit: float) -> list[_Row]:
    """Rows no wider than `limit`, but for round-off. A group joins the row before it whole, or not at all."""
    limit += 1e-6
    rows: list[_Row] = []
    for group in groups:
        if rows and _width(rows[-1] + group) <= limit:
            rows[-1] += group
        else:
            columns = max(1, int(limit / group[0].outer_width))
            rows += [group[first : first + columns] for first in range(0, len(group), columns)]
    return rows


def _rows(cells: Sequence[_Cell]) -> list[_Row]:
    """The rows that come out largest on a slide, and waste least. Panels of one shape stay together."""
    groups: dict[tuple[float, float], _Row] = {}
    for cell in cells:
        groups.setdefault((cell.width, cell.height), []).append(cell)

    def cost(rows: list[_Row]) -> float:
        width = max(map(_width, rows))
        height = sum(map(_height, rows))
        return max(width, SLIDE * height) * width * height

    widths = [cell.outer_width for group in groups.values() for cell in group]
    limits = {limit for first in range(len(widths)) for limit in itertools.accumulate(widths[first:])}
    return min((_filled(groups.values(), limit) for limit in sorted(limits)), key=cost)


def _corners(rows: list[_Row], width: float, top: float) -> dict[_Cell, tuple[float, float]]:
    """The lower left corner of each panel's axes."""
    corners = {}
    bottom = top
    for row in rows:
        # Rows that begin alike begin at one place, and so form columns.
        left = (width - max(_width(other) for other in rows if other[0].width == row[0].width)) / 2
        bottom -= _height(row)
        for cell in row:
            corners[cell] = (left + LEFT, bottom + BELOW)
            left += cell.outer_width
    return corners


class Sheet:
    """A figure with a frame for each of the `headings`. `times` are those of the frames, to mark in time series."""

    def __init__(
        self, panels: Sequence[Panel], left_out: Sequence[str], headings: Sequence[str], times: Sequence[float] = ()
    ) -> None:
        right = RIGHT if any(panel.is_image or panel.family for panel in panels) else BARE
        cells = [_Cell(panel, right) for panel in panels]
        rows = _rows(cells)
        width = max(*map(_width, rows), NARROWEST)
        self._headings = [literal(heading, 0.9 * width) for heading in headings]
        note = ""
        if left_out:
            note = literal(f"Zero, and not drawn: {'; '.join(left_out)}", 1.2 * width)
        above = TEXT_ROOM * max(map(_text_height, self._headings))
        height = TEXT_ROOM * _text_height(note) + sum(map(_height, rows)) + above
        self.figure = new_figure(width, height)
        self._heading = self.figure.suptitle("", y=1 - EDGE / height, fontsize=13, **TEXT)
        if note:
            self.figure.text(0.5, EDGE / height, note, ha="center", va="bottom", color="0.35", **TEXT)
        corners = _corners(rows, width, height - above)
        self._updates = []
        for cell in cells:
            left, bottom = corners[cell]
            axes = self.figure.add_axes((left / width, bottom / height, cell.width / width, cell.height / height))
            axes.set_title(cell.title, fontsize=12, **TEXT)
            if cell.panel.is_image:
                self._updates.append(images.draw(axes, cell.panel))
            else:
                self._updates.append(curves.draw(axes, cell.panel, len(headings), times))
        self.show(0)

    def show(self, frame: int) -> None:
        self._heading.set_text(self._headings[frame])
        for update in self._updates:
            update(frame)
