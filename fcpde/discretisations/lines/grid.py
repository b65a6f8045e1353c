"""Transform whole fields between lines of modes and the points of the grid, in numpy."""

import copy
import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from fcpde.arrays import add, is_on_host, put, xp
from fcpde.bases.padding import Padding
from fcpde.bases.quadrature import Quadrature
from fcpde.core.grid import Grid
from fcpde.discretisations.lines import short_transforms
from fcpde.parallel.communicator import Communicator
from fcpde.parallel.layout import Layout, span_of
from fcpde.plan.records import COLUMN, LINE, ROW

Transform = Callable[..., np.ndarray]
# Larger arrays are transformed in parts, which bounds numpy's temporaries and can use threads.
VALUES_IN_A_PART = 2**17


class LineGrid(Grid):
    """Along the line its values lie at the places of `rule`, which by default are the grid points.

    If it `is_padded`, its planes are those in which products are formed.
    """

    def __init__(
        self, layout: Layout, comm: Communicator, threads: int, rule: Quadrature | None = None, is_padded: bool = False
    ) -> None:
        self.rule = rule or layout.line.grid_rule
        self.layout = layout
        self._others = {self.rule: self}
        if is_padded:
            self._paddings = layout.paddings[:LINE]
            plane_rules = [line.product_rule for line in layout.lines[:LINE]]
        else:
            self._paddings = tuple(Padding(size, size) for size in layout.plane_shape)
            plane_rules = [line.grid_rule for line in layout.lines[:LINE]]
        rows, columns = (padding.points for padding in self._paddings)
        points = len(self.rule.weights)
        mesh = layout.mesh
        place = layout.place
        spans = span_of(rows, mesh[1], place[1]), range(columns), span_of(points, mesh[0], place[0])
        super().__init__([*plane_rules, self.rule], spans, comm, threads)
        self._capacity = layout.block_count * layout.block
        self._modes = layout.plane_modes[ROW], layout.plane_modes[COLUMN] - layout.columns.start
        # The modes are then the columns, in their order.
        self._is_one_row = rows == 1 and comm.size == 1
        wholes = (self._capacity * mesh[0], points), (rows, layout.column_count, self.shape[LINE])
        axes = (1, 0), (ROW, COLUMN)
        self._transfer = functools.cache(lambda along: comm.transfer(mesh, along, wholes[along], axes[along], complex))

    def with_rule(self, rule: Quadrature) -> "LineGrid":
        if rule not in self._others:
            self._others[rule] = LineGrid(self.layout, self.comm, self.threads, rule)
        return self._others[rule]

    @functools.cached_property
    def for_products(self) -> "LineGrid":
        return LineGrid(self.layout, self.comm, self.threads, self.layout.line.product_rule, is_padded=True)

    def one_plane(self) -> "LineGrid":
        """For the transforms of any single plane, on one rank."""
        grid = copy.copy(self)
        grid.shape = *self.shape[:LINE], 1
        return grid

    def _moved(self, along: int, values: np.ndarray, forward: bool, size: int = 0) -> np.ndarray:
        """The first axis is padded to `size` before it travels."""
        if self.layout.mesh[along] == 1:
            return values
        if len(values) < size:
            values = np.pad(values, [(0, size - len(values)), (0, 0)])
        transfer = self._transfer(along)
        move, shape = (
            (transfer.forward, transfer.shape_after) if forward else (transfer.backward, transfer.shape_before)
        )
        result = np.empty(shape, dtype=complex)
        move(np.ascontiguousarray(values), result)
        return result

    def _in_parts(self, transform: Transform, values: np.ndarray, out: np.ndarray, axis: int, size: int) -> np.ndarray:
        """Along one axis of the planes, with the other cut into parts that do not depend on the number of threads."""
        # Counted from the end, since further axes may come first.
        other = 1 - axis - 3
        axis -= 3
        if values.size <= VALUES_IN_A_PART or not is_on_host(values):
            return transform(values, size, axis, "forward")
        count = values.shape[other]
        step = max(1, count * VALUES_IN_A_PART // values.size)

        def work(start: int) -> None:
            part: Any = ..., slice(start, start + step), *[slice(None)] * (-other - 1)
            with np.errstate(all="ignore"):
                transform(values[part], size, axis, "forward", out[part])

        with ThreadPoolExecutor(self.threads) as pool:
            for_all = pool.map if self.threads > 1 else map
            list(for_all(work, range(0, count, step)))
        return out

    @functools.cached_property
    def _spreading(self) -> tuple[np.ndarray, np.ndarray]:
        """For each row and column of the spectrum of a plane: which of the `plane_modes` it holds, and a factor."""
        rows = self._paddings[ROW]
        layout = self.layout
        sources = np.zeros((rows.size, len(layout.columns)), dtype=int)
        factors = np.zeros(sources.shape)
        sources[self._modes] = np.arange(len(self._modes[ROW]))
        factors[self._modes] = layout.multiplicity_of(layout.plane_modes)
        return sources[rows.sources % rows.size], rows.pad(factors, -2)

    def _is_short(self, array: np.ndarray) -> bool:
        return not is_on_host(array) and self.shape[COLUMN] <= short_transforms.MOST_POINTS

    def from_lines(self, lines: np.ndarray) -> np.ndarray:
        """[row, column, place] from [mode, place]. On one rank, further axes may come first."""
        rows, columns = self._paddings
        leading = lines.shape[:-2]
        if self._is_one_row:
            spectrum = lines[..., None, :, :]
        else:
            sources, factors = self._spreading
            spectrum = self._moved(0, lines, forward=True, size=self._capacity).take(sources, axis=-2)
            del lines
            spectrum *= factors[..., None]
            spectrum = self._in_parts(xp.fft.ifft, spectrum, spectrum, ROW, rows.points)
            spectrum = self._moved(1, spectrum, forward=True)
        if columns.splits_nyquist:
            # The real transform adds the other half.
            spectrum = xp.concatenate([spectrum[..., :-1, :], spectrum[..., -1:, :].real / 2], axis=-2)
        if self._is_short(spectrum):
            return short_transforms.to_points(spectrum, columns.points, COLUMN - 3)
        return self._in_parts(xp.fft.irfft, spectrum, np.empty((*leading, *self.shape)), COLUMN, columns.points)

    def to_lines(self, values: np.ndarray) -> np.ndarray:
        """The way back, from values that may be of length 1 along an axis."""
        layout = self.layout
        rows, columns = self._paddings
        leading = np.shape(values)[:-3]
        values = xp.asarray(values, dtype=float)
        if values.shape[-3:] != self.shape:
            values = xp.broadcast_to(values, (*leading, *self.shape))
        if self._is_short(values):
            spectrum = short_transforms.to_modes(values, layout.column_count, COLUMN - 3)
        else:
            spectrum = np.empty((*leading, self.shape[ROW], columns.points // 2 + 1, self.shape[LINE]), dtype=complex)
            spectrum = self._in_parts(xp.fft.rfft, values, spectrum, COLUMN, columns.points)
            spectrum = spectrum[..., : layout.column_count, :]
        if columns.splits_nyquist:
            spectrum = put(spectrum, np.s_[..., -1, :], 2 * spectrum[..., -1, :].real)
        if self._is_one_row:
            return spectrum[..., 0, :, :]
        spectrum = self._moved(1, spectrum, forward=False)
        spectrum = self._in_parts(xp.fft.fft, spectrum, spectrum, ROW, rows.points)
        row, column = self._modes
        lines = spectrum[..., rows.targets[row], column, :]
        if rows.splits_nyquist:
            nyquist = np.flatnonzero(2 * row == rows.size)
            lines = add(lines, spectrum[..., rows.size // 2, column[nyquist], :], np.s_[..., nyquist, :])
        return self._moved(0, lines, forward=False, size=self._capacity * layout.mesh[0])[..., : layout.mode_count, :]
