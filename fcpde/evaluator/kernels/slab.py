"""The kernels of the plane pass. The four lanes are the four planes of a slab.

Columns are transformed in a buffer [column, slot, row]. Two real rows at a time then make one
complex line, whose parts are the grid values that the fused kernel works on.
"""

from dataclasses import dataclass

import numpy as np

from fcpde.evaluator.kernels.fft import fft_kernel, stored_order
from fcpde.evaluator.kernels.pointwise import Pointwise
from fcpde.evaluator.layout import Layout
from fcpde.evaluator.samples import Samples
from fcpde.jit.memory import Cells, Ints, Reals, call
from fcpde.jit.routine import Scope
from fcpde.jit.values import LANES, Complex, Index, Int, loop, when
from fcpde.plan.records import COLUMN, ROW, Sweep


@dataclass(frozen=True)
class Buffer:
    """[column, slot, row] cells."""

    cells: Cells
    slots: int
    pitch: int

    def at(self, column: Index, slot: Index) -> Cells:
        return self.cells + (column * self.slots + slot) * self.pitch


class Slab:
    """The slab is number `place` in the arrays that it comes from, `local` on this rank, and `slab` in the grid."""

    def __init__(
        self,
        scope: Scope,
        layout: Layout,
        sweep: Sweep,
        pointwise: Pointwise,
        samples: Samples,
        place: Int,
        local: Int,
        slab: Int,
    ) -> None:
        self._scope, self._layout, self._sweep = scope, layout, sweep
        self._pointwise, self._samples = pointwise, samples
        self._place, self._local, self._slab = place, local, slab
        self._rows, self._points = layout.plane_shape

    def _transform(self, size: int, line: Cells, inverse: bool) -> None:
        if size > 1:
            call(self._scope.address(fft_kernel(size, inverse)), line, line, line)

    def _mode_tables(self) -> tuple[Ints, Ints]:
        """Where each column's modes start, and the row at which each mode is stored."""
        layout = self._layout
        starts = np.searchsorted(layout.plane_modes[COLUMN], np.arange(layout.columns.start, layout.columns.stop + 1))
        rows = np.argsort(stored_order(self._rows))[layout.plane_modes[ROW]]
        return self._scope.whole(Ints, starts), self._scope.whole(Ints, rows)

    def _cells_of(self, exchange: np.ndarray, mode: Int) -> Cells:
        _, tiles, slots = exchange.shape[:3]
        return self._scope.whole(Cells, exchange) + (
            (self._place * tiles + mode // LANES) * (slots * LANES) + mode % LANES
        )

    def column_to_rows(self, column: Int, exchange: np.ndarray, buffer: Buffer) -> None:
        (starts, rows), count = self._mode_tables(), len(self._sweep.forms)
        first, stop = starts[column], starts[column + 1]
        for _ in when(self._rows - (stop - first)):
            for cell in loop(count * buffer.pitch):
                buffer.at(column, 0)[cell] = Complex.zero()
        for mode in loop(first, stop):
            source, target = self._cells_of(exchange, mode), buffer.at(column, 0) + rows[mode]
            for slot in range(count):
                target[slot * buffer.pitch] = source[slot * LANES]
        for index in loop(count):
            line = buffer.at(column, index)
            self._transform(self._rows, line, inverse=True)
            if self._rows % 2:
                line[self._rows] = line[self._rows - 1]

    def rows_to_column(self, column: Int, buffer: Buffer, exchange: np.ndarray) -> None:
        (starts, rows), count = self._mode_tables(), len(self._sweep.products)
        for index in loop(count):
            self._transform(self._rows, buffer.at(column, index), inverse=False)
        for mode in loop(starts[column], starts[column + 1]):
            source, target = buffer.at(column, 0) + rows[mode], self._cells_of(exchange, mode)
            for slot in range(count):
                target[slot * LANES] = source[slot * buffer.pitch]

    def multiply(self, pair: Int, forms: Buffer, products: Buffer) -> None:
        """The workspace starts with room for one line of the grid for each slot."""
        lines, count, pitch = self._scope.workspace, len(self._sweep.forms), self._points | 1
        for slot in loop(count):
            self._join_rows(forms, slot, pair, lines + slot * pitch)
            self._transform(self._points, lines + slot * pitch, inverse=True)
        self._sample(Reals(lines.name), 2 * pitch, pair)
        for point in loop(2 * self._points):
            values = Reals(lines.name) + point
            inputs = [values[2 * pitch * form] for form in range(count)]
            for index, product in enumerate(self._pointwise.trace(self._scope, inputs, self._slab, pair, point)):
                values[2 * pitch * index] = product
        for slot in loop(len(self._sweep.products)):
            self._transform(self._points, lines + slot * pitch, inverse=False)
            self._part_rows(lines + slot * pitch, products, slot, pair)

    def _sample(self, values: Reals, pitch: int, pair: Int) -> None:
        _, pairs, count, forms, _ = self._samples.values.shape
        first = (self._local * pairs + pair) * count
        for index in loop(first, first + count):
            point = self._scope.whole(Ints, self._samples.points)[index]
            for form in range(forms):
                self._scope.whole(Reals, self._samples.values)[index * forms + form] = values[point + form * pitch]

    def _positions(self) -> Ints:
        """Where a transformed line stores each wavenumber, from 0 to n, which is 0 again."""
        positions = np.argsort(stored_order(self._points))
        return self._scope.whole(Ints, np.append(positions, positions[0]))

    def _join_rows(self, buffer: Buffer, slot: Int, pair: Int, line: Cells) -> None:
        at, size, columns = self._positions(), self._points, self._layout.column_count
        for real_column in [0, size // 2] if 2 * (columns - 1) == size else [0]:
            rows = buffer.at(real_column, slot) + 2 * pair
            line[at[real_column]] = Complex(rows[0].re, rows[1].re)
        for column in loop(1, min(columns, (size + 1) // 2)):
            rows = buffer.at(column, slot) + 2 * pair
            first, second = rows[0], rows[1]
            line[at[column]] = first + second.times_i()
            line[at[size - column]] = first.conjugate() + second.conjugate().times_i()
        for column in loop(columns, size - columns + 1):
            line[at[column]] = Complex.zero()

    def _part_rows(self, line: Cells, buffer: Buffer, slot: Int, pair: Int) -> None:
        at = self._positions()
        for column in loop(self._layout.column_count):
            rows = buffer.at(column, slot) + 2 * pair
            own, mirrored = line[at[column]], line[at[self._points - column]].conjugate()
            rows[0], rows[1] = own + mirrored, (mirrored - own).times_i()
