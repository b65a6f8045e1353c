"""The kernels of the plane pass. The lanes are the planes of a slab.

Columns are transformed in a buffer [column, slot, row]. Two real rows at a time then make one
complex line, whose parts are the grid values that the fused kernel works on.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fcpde.bases.padding import ABSENT
from fcpde.discretisations.lines.llvm.pointwise import SlabPointwise
from fcpde.discretisations.lines.llvm.samples import Samples
from fcpde.discretisations.lines.llvm.sent_forms import Derivative, SentForms
from fcpde.discretisations.lines.llvm.storage import Storage
from fcpde.jit.fft import Load, Store, Upcoming, trace_fft
from fcpde.jit.memory import Addresses, Cells, Ints, Reals, Scalars, aligned_zeros
from fcpde.jit.processor import LANES
from fcpde.jit.radices import stored_order
from fcpde.jit.routine import Scope
from fcpde.jit.values import Complex, Index, Int, Real, loop, total
from fcpde.plan.records import COLUMN, ROW, Sweep


@dataclass(frozen=True)
class Buffer:
    """[column, slot, row] cells."""

    cells: Cells
    slots: int
    pitch: int

    @staticmethod
    def of(scope: Scope, array: np.ndarray) -> "Buffer":
        """In an array [column, slot, pair of rows, ...]."""
        return Buffer(scope.whole(Cells, array), array.shape[1], 2 * array.shape[2])

    def at(self, column: Index, slot: Index) -> Cells:
        return self.cells + (column * self.slots + slot) * self.pitch


@dataclass(frozen=True)
class Parts:
    """Each rank's part of each slab that this rank works on, slab by slab.

    A part is [tile, slot, ...], with `slots[rank]` slots.
    """

    arrays: list[np.ndarray]
    slots: np.ndarray


@dataclass
class Slab:
    """The slab is number `local` on this rank."""

    scope: Scope
    storage: Storage
    sweep: Sweep
    pointwise: SlabPointwise
    samples: Samples
    local: Int

    def __post_init__(self) -> None:
        self._layout = self.storage.layout
        self._rows, self._points = self._layout.product_shape
        self._forms = SentForms.of(self.sweep, self.storage.fields.plan)
        self._zeros = self.scope.whole(Cells, aligned_zeros(2, 2, LANES))

    def _locate(self, parts: Parts, modes: np.ndarray) -> Callable[[Index], tuple[Cells, Int]]:
        """For an index into `modes`: that mode's first cell, and its offset, which is negative if the mode is."""
        scope = self.scope
        ranks = len(parts.slots)
        rank, tile = divmod(np.maximum(modes, 0) // LANES, self._layout.block_count)
        # A prefetch may ask for a mode past the last.
        rank = np.minimum(rank, ranks - 1)
        offsets = scope.whole(Ints, np.where(modes < 0, -1, tile * parts.slots[rank] * LANES + modes % LANES))
        addresses = np.array([array.ctypes.data for array in parts.arrays], dtype=np.uint64)
        starts = Addresses(scope.address(addresses.ctypes.data, (addresses, parts)).name) + self.local * ranks
        first_start = starts[0]

        def locate(index: Index) -> tuple[Cells, Int]:
            start = first_start if ranks == 1 else starts[scope.whole(Ints, rank)[index]]
            offset = offsets[index]
            return Cells(start.name) + offset, offset

        return locate

    def _mode_cells(self, parts: Parts, column: Int, slot: Index, absent: Cells) -> Callable[[Index], Cells]:
        """The cell for each position in a transformed column; `absent` if that mode is not held."""
        layout = self._layout
        rows, columns = layout.plane_modes
        modes = np.full((len(layout.columns), layout.plane_shape[ROW]), ABSENT)
        modes[columns - layout.columns.start, rows] = range(len(rows))
        locate = self._locate(parts, np.where(layout.stored_rows == ABSENT, ABSENT, modes.take(layout.stored_rows, 1)))

        def cell(position: Index) -> Cells:
            first, offset = locate(column * self._rows + position)
            return (first + slot * LANES).unless_negative(offset, absent)

        return cell

    def _next_column(self, parts: Parts, column: Int, slot: Int, count: int) -> list[Upcoming]:
        """This slot's part of the next column. If all `count` slots are in use, the parts are contiguous."""
        if not self.storage.streams:
            return []
        layout = self._layout
        modes = np.searchsorted(layout.plane_modes[COLUMN], np.array(layout.columns) + 1) // LANES * LANES
        height = int(layout.kept(ROW).sum())
        first, _ = self._locate(parts, modes)(column)
        if (parts.slots == count).all():
            return [Upcoming(first + slot * height, height)]
        gaps = parts.slots.take(modes // (LANES * layout.block_count), mode="clip") * LANES
        return [Upcoming(first + slot * LANES, height, self.scope.whole(Ints, gaps)[column])]

    def _next_pair(self, buffer: Buffer, slot: Int, pair: Int) -> list[Upcoming]:
        if not self.storage.slab_spills:
            return []
        first = buffer.at(0, slot) + 2 * (pair + 1)
        count = 2 * self._layout.column_count
        return [Upcoming(first, count, gap=buffer.slots * buffer.pitch, run=2)]

    def column_to_rows(self, column: Int, parts: Parts, buffer: Buffer) -> None:
        sent = self._forms.sent

        def transform(form: Index, load: Load, upcoming: list[Upcoming]) -> None:
            line = buffer.at(column, form)
            if self.storage.slab_spills:
                upcoming = [*upcoming, Upcoming(line + buffer.pitch, self._rows)]
            trace_fft(self._rows, True, line, load=load, upcoming=upcoming)
            if self._rows % 2:
                line[self._rows] = line[self._rows - 1]

        for slot in loop(len(sent)):
            upcoming = self._next_column(parts, column, slot, len(sent))
            transform(Ints.constant(sent)[slot], self._sent_form(parts, column, slot), upcoming)
        for form, terms in self._forms.derived.items():
            transform(form, self._derived_form(parts, column, terms), [])

    def _sent_form(self, parts: Parts, column: Int, slot: Index) -> Load:
        cell = self._mode_cells(parts, column, slot, self._zeros)
        return lambda position: cell(position)[0]

    def _derived_form(self, parts: Parts, column: Int, terms: list[Derivative]) -> Load:
        layout = self._layout
        indices = {ROW: layout.stored_rows, COLUMN: np.array(layout.columns)}
        loads = [self._sent_form(parts, column, self._forms.sent.index(term.form)) for term in terms]
        factors = [
            self.scope.whole(Scalars, term.factor * layout.lines[term.axis].wavenumbers()[indices[term.axis]])
            for term in terms
        ]

        def derivatives(position: Index) -> Complex:
            along = {ROW: position, COLUMN: column}
            triples = zip(terms, loads, factors, strict=True)
            return total([load(position) * factor[along[term.axis]] for term, load, factor in triples]).times_i()

        return derivatives

    def rows_to_column(self, column: Int, buffer: Buffer, parts: Parts) -> None:
        padding = self._layout.paddings[ROW]
        for slot in loop(len(self.sweep.products)):
            line = buffer.at(column, slot)
            store = self._product_store(parts, column, slot)
            upcoming = self._next_column(parts, column, slot, len(self.sweep.products))
            if padding.splits_nyquist:
                trace_fft(self._rows, False, line, upcoming=upcoming)
                first, second = np.flatnonzero(self._layout.stored_rows == padding.size // 2).tolist()
                line[first] = line[second] = line[first] + line[second]
                for position in loop(self._rows):
                    store(position, line[position])
            else:
                trace_fft(self._rows, False, line, store=store, upcoming=upcoming)

    def _product_store(self, parts: Parts, column: Int, slot: Int) -> Store:
        cell = self._mode_cells(parts, column, slot, Cells.local(1))
        return lambda position, value: cell(position).store(0, value)

    def multiply(self, pair: Int, forms: Buffer, products: Buffer) -> None:
        """The workspace starts with room for one line of the grid for each slot."""
        lines = self.scope.workspace
        count = len(self.sweep.forms)
        pitch = self._points | 1
        for slot in loop(count):
            load = self._joined_rows(forms, slot, pair)
            upcoming = self._next_pair(forms, slot, pair)
            trace_fft(self._points, True, lines + slot * pitch, load=load, upcoming=upcoming)
        self._sample(Reals(lines.name), 2 * pitch, pair)
        for point in loop(2 * self._points):
            values = Reals(lines.name) + point
            inputs = [values[2 * pitch * form] for form in range(count)]
            for index, product in enumerate(self.pointwise.trace(self.scope, inputs, self.local, pair, point)):
                values[2 * pitch * index] = product
        for slot in loop(len(self.sweep.products)):
            trace_fft(self._points, False, lines + slot * pitch)
            self._part_rows(lines + slot * pitch, products, slot, pair)

    def _sample(self, values: Reals, pitch: int, pair: Int) -> None:
        _, pairs, count, forms, _ = self.samples.values.shape
        first = (self.local * pairs + pair) * count
        for index in loop(first, first + count):
            point = self.scope.whole(Ints, self.samples.points)[index]
            for form in range(forms):
                self.scope.whole(Reals, self.samples.values)[index * forms + form] = values[point + form * pitch]

    def _joined_rows(self, buffer: Buffer, slot: Int, pair: Int) -> Load:
        """The spectrum of (first row) + i (second row). Negative wavenumbers are the conjugates of stored ones."""
        size = self._points
        held = self._layout.column_count
        numbers = stored_order(size)
        columns = np.minimum(numbers, size - numbers)
        offsets = self.scope.whole(Ints, np.where(columns < held, columns * buffer.slots * buffer.pitch, -1))
        # A column that is its own mirror image is real, whatever its cells hold.
        is_real = self._layout.is_own_mirror(COLUMN, columns)
        signs = self.scope.whole(Scalars, np.where(is_real, 0.0, np.sign(size - 2.0 * numbers)))
        rows = buffer.at(0, slot) + 2 * pair

        def load(position: Index) -> Complex:
            offset = offsets[position]
            sign = signs[position]
            cells = rows + offset
            if columns.max() >= held:
                cells = cells.unless_negative(offset, self._zeros)
            first = cells[0]
            second = cells[1]
            return Complex(first.re - second.im * sign, first.im * sign + second.re)

        return load

    def _part_rows(self, line: Cells, buffer: Buffer, slot: Int, pair: Int) -> None:
        # Where a transformed line stores each wavenumber, from 0 to n, which is 0 again.
        positions = np.argsort(stored_order(self._points))
        at = self.scope.whole(Ints, np.append(positions, positions[0]))
        for column in loop(self._layout.column_count):
            rows = buffer.at(column, slot) + 2 * pair
            own = line[at[column]]
            mirrored = line[at[self._points - column]].conjugate()
            rows[0] = own + mirrored
            rows[1] = (mirrored - own).times_i()
        if self._layout.paddings[COLUMN].splits_nyquist:
            # The last column gains its conjugate.
            rows = buffer.at(self._layout.column_count - 1, slot) + 2 * pair
            for row in range(2):
                rows[row] = Complex(rows[row].re * 2.0, Real.of(0.0))
