"""Whole fields between lines of modes and points of the grid, for work outside the steps."""

import ducc0.fft
import numpy as np

from fcpde.evaluator.layout import Layout
from fcpde.evaluator.world import World
from fcpde.plan.formula import Leaf
from fcpde.plan.records import COLUMN, LINE, ROW


class Grid:
    """Values on the grid are indexed like a Plan's axes: [row, column, line]."""

    def __init__(self, layout: Layout, world: World, threads: int) -> None:
        self._layout, self._threads = layout, threads
        self.region = tuple(slice(0, line.points) for line in layout.lines)
        self.shape = (*layout.plane_shape, layout.line.points)

    def coordinates(self) -> dict[Leaf, np.ndarray]:
        mesh = np.ix_(*(line.coordinates() for line in self._layout.lines))
        return {("coordinate", axis): mesh[axis] for axis in (ROW, COLUMN, LINE)}

    def from_lines(self, lines: np.ndarray) -> np.ndarray:
        layout, (rows, columns, points) = self._layout, self.shape
        spectrum = np.zeros((rows, columns // 2 + 1, points), dtype=complex)
        spectrum[*layout.modes] = lines * layout.multiplicity[:, None]
        ducc0.fft.c2c(spectrum, axes=(ROW,), forward=False, out=spectrum, nthreads=self._threads)
        return np.asarray(
            ducc0.fft.c2r(spectrum, axes=(COLUMN,), lastsize=columns, forward=False, nthreads=self._threads)
        )

    def to_lines(self, values: np.ndarray) -> np.ndarray:
        values = np.ascontiguousarray(np.broadcast_to(values, self.shape), dtype=float)
        spectrum = ducc0.fft.r2c(values, axes=(ROW, COLUMN), inorm=2, nthreads=self._threads)
        return np.asarray(spectrum[*self._layout.modes])
