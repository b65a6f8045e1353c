"""Whole fields between lines of modes and points of the grid, for work outside the steps."""

import functools

import ducc0.fft
import numpy as np

from fcpde.backends.llvm.jit.values import LANES
from fcpde.parallel.communicator import Communicator
from fcpde.parallel.layout import Layout, share
from fcpde.plan.formula import Leaf
from fcpde.plan.records import COLUMN, LINE, ROW


class Grid:
    """Values on the grid are indexed like a Plan's axes: [row, column, line]. A rank has its `region` of them."""

    def __init__(self, layout: Layout, comm: Communicator, threads: int) -> None:
        self._layout, self._threads = layout, threads
        (rows, columns), points, (mesh, place) = layout.plane_shape, layout.line.points, (layout.mesh, layout.place)
        spans = share(rows, mesh[1], place[1]), range(columns), share(points, mesh[0], place[0])
        self.region = tuple(slice(span.start, span.stop) for span in spans)
        self.shape = tuple(map(len, spans))
        self._capacity = layout.tile_count * LANES
        self._modes = layout.plane_modes[ROW], layout.plane_modes[COLUMN] - layout.columns.start
        wholes = (self._capacity * mesh[0], points), (rows, layout.column_count, self.shape[LINE])
        axes = (1, 0), (ROW, COLUMN)
        self._transfer = functools.cache(lambda along: comm.transfer(mesh, along, wholes[along], axes[along], complex))

    def coordinates(self) -> dict[Leaf, np.ndarray]:
        mesh = np.ix_(*(line.coordinates()[part] for line, part in zip(self._layout.lines, self.region, strict=True)))
        return {("coordinate", axis): mesh[axis] for axis in (ROW, COLUMN, LINE)}

    def _moved(self, along: int, values: np.ndarray, forward: bool) -> np.ndarray:
        if self._layout.mesh[along] == 1:
            return values
        transfer = self._transfer(along)
        result = np.empty(transfer.shape_after if forward else transfer.shape_before, dtype=complex)
        (transfer.forward if forward else transfer.backward)(np.ascontiguousarray(values), result)
        return result

    def from_lines(self, lines: np.ndarray) -> np.ndarray:
        layout, (rows, columns) = self._layout, self._layout.plane_shape
        lines = self._moved(0, _padded(lines * layout.multiplicity[:, None], 0, self._capacity), forward=True)
        spectrum = np.zeros((rows, len(layout.columns), self.shape[LINE]), dtype=complex)
        spectrum[self._modes] = lines[: len(self._modes[ROW])]
        ducc0.fft.c2c(spectrum, axes=(ROW,), forward=False, out=spectrum, nthreads=self._threads)
        spectrum = _padded(self._moved(1, spectrum, forward=True), COLUMN, columns // 2 + 1)
        return np.asarray(
            ducc0.fft.c2r(spectrum, axes=(COLUMN,), lastsize=columns, forward=False, nthreads=self._threads)
        )

    def to_lines(self, values: np.ndarray) -> np.ndarray:
        layout = self._layout
        values = np.ascontiguousarray(np.broadcast_to(values, self.shape), dtype=float)
        spectrum = ducc0.fft.r2c(values, axes=(COLUMN,), inorm=2, nthreads=self._threads)[:, : layout.column_count]
        spectrum = ducc0.fft.c2c(self._moved(1, spectrum, forward=False), axes=(ROW,), inorm=2, nthreads=self._threads)
        lines = self._moved(0, _padded(spectrum[self._modes], 0, self._capacity * layout.mesh[0]), forward=False)
        return lines[: layout.modes.shape[1]]


def _padded(values: np.ndarray, axis: int, size: int) -> np.ndarray:
    widths = [(0, size - length if index == axis else 0) for index, length in enumerate(values.shape)]
    return values if values.shape[axis] == size else np.pad(values, widths)
