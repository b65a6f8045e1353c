"""The plane pass: forms in the exchange array become products."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from fcpde.discretisations.lines.llvm.layout import TiledLayout
from fcpde.discretisations.lines.llvm.pointwise import SlabPointwise
from fcpde.discretisations.lines.llvm.rounds import Rounds
from fcpde.discretisations.lines.llvm.samples import Samples
from fcpde.discretisations.lines.llvm.slab import Buffer, Slab
from fcpde.discretisations.lines.llvm.storage import Storage, slot_count
from fcpde.jit.memory import CELL_BYTES, Ints, aligned_zeros, call
from fcpde.jit.processor import LANES
from fcpde.jit.routine import Pass, Routine, Scope
from fcpde.jit.values import Index, Int, loop
from fcpde.plan.records import COLUMN, Sweep

# While messages travel, MPI is called each time that about this much of a slab has been worked on.
BYTES_BETWEEN_CALLS = 2**20


def _row_pitch(layout: TiledLayout) -> int:
    # An odd number of pairs keeps a row's cells in different cache sets.
    return 2 * (layout.pair_count | 1)


def _line_cells(layout: TiledLayout, slots: int) -> int:
    return slots * (layout.product_shape[COLUMN] | 1)


def plane_workspace(layout: TiledLayout, slots: int) -> int:
    buffer = len(layout.columns) * slots * _row_pitch(layout) if layout.mesh[1] == 1 else 0
    return _line_cells(layout, slots) + buffer


class PlanePass:
    def __init__(self, sweep: Sweep, storage: Storage, workspaces: Sequence[np.ndarray]) -> None:
        layout = storage.layout
        self._sweep = sweep
        self._storage = storage
        has_pencils = layout.mesh[1] > 1
        slabs_at_once = 1 if has_pencils else len(workspaces)
        self._rounds = Rounds(sweep, storage, slabs_at_once)
        self.pointwise = SlabPointwise(sweep.products, storage.fields, layout, self._rounds.slabs)
        self.samples = Samples(layout, len(sweep.forms), self._rounds.slabs)
        # How many of this rank's slabs are done.
        self._done = np.zeros(1, dtype=np.int64)
        self._work = self._pencil_work(workspaces) if has_pencils else self._slab_work(workspaces)

    def __call__(self, time: float) -> None:
        with self._storage.stopwatch("planes"):
            self.pointwise.load(time)
            self._rounds.run(self._work)
            self.pointwise.raise_failure()

    def _slab(self, scope: Scope, item: Index) -> Slab:
        local = scope.whole(Ints, self._done)[0] + item
        return Slab(scope, self._storage, self._sweep, self.pointwise, self.samples, local)

    def _loop(self, scope: Scope, count: int) -> Iterator[Int]:
        """Over a slab's columns or pairs of rows, with pauses in which messages advance."""
        if not self._rounds.has_messages:
            yield from loop(count)
            return
        advance = scope.callback(self._rounds.advance)
        slab_bytes = CELL_BYTES * plane_workspace(self._storage.layout, slot_count(self._storage.fields.plan))
        length = max(1, count * BYTES_BETWEEN_CALLS // slab_bytes)
        for group in loop(math.ceil(count / length)):
            call(advance)
            yield from loop(group * length, (group * length + length).minimum(count))

    def _slab_work(self, workspaces: Sequence[np.ndarray]) -> Callable[[range], None]:
        """Each thread takes whole slabs, and keeps them in its own cache."""
        layout = self._storage.layout
        slots = slot_count(self._storage.fields.plan)
        rounds = self._rounds

        def body(scope: Scope) -> None:
            slab = self._slab(scope, scope.item)
            buffer = Buffer(scope.workspace + _line_cells(layout, slots), slots, _row_pitch(layout))
            for column in self._loop(scope, len(layout.columns)):
                slab.column_to_rows(column, rounds.forms, buffer)
            for pair in self._loop(scope, len(layout.pairs)):
                slab.multiply(pair, buffer, buffer)
            for column in self._loop(scope, len(layout.columns)):
                slab.rows_to_column(column, buffer, rounds.products)

        routine = Routine(body)
        passes = functools.cache(lambda count: Pass([routine], count, workspaces))

        def work(slabs: range) -> None:
            self._done[0] = slabs.start
            passes(len(slabs))()

        return work

    def _pencil_work(self, workspaces: Sequence[np.ndarray]) -> Callable[[range], None]:
        """A slab is shared by several ranks, which trade columns for rows and back."""
        layout = self._storage.layout
        # Of the forms, and of the products.
        counts = max(1, len(self._sweep.forms)), len(self._sweep.products)
        by_column = [aligned_zeros(len(layout.columns), count, layout.pair_count, 4 * LANES) for count in counts]
        by_row = [aligned_zeros(layout.column_count, count, len(layout.pairs), 4 * LANES) for count in counts]
        shapes = [(layout.column_count, *array.shape[1:]) for array in by_column]
        inward, outward = (self._storage.fields.comm.transfer(layout.mesh, 1, shape, (2, 0), float) for shape in shapes)

        def to_rows(scope: Scope) -> None:
            self._slab(scope, 0).column_to_rows(scope.item, self._rounds.forms, Buffer.of(scope, by_column[0]))

        def multiply(scope: Scope) -> None:
            self._slab(scope, 0).multiply(scope.item, Buffer.of(scope, by_row[0]), Buffer.of(scope, by_row[1]))

        def to_columns(scope: Scope) -> None:
            self._slab(scope, 0).rows_to_column(scope.item, Buffer.of(scope, by_column[1]), self._rounds.products)

        form_columns = Pass([Routine(to_rows)], len(layout.columns), workspaces)
        pairs_of_rows = Pass([Routine(multiply)], len(layout.pairs), workspaces)
        product_columns = Pass([Routine(to_columns)], len(layout.columns), workspaces)

        def work(slabs: range) -> None:
            for local in slabs:
                self._done[0] = local
                form_columns()
                with self._storage.stopwatch("exchange"):
                    inward.forward(by_column[0], by_row[0])
                pairs_of_rows()
                with self._storage.stopwatch("exchange"):
                    outward.backward(by_row[1], by_column[1])
                product_columns()

        return work
