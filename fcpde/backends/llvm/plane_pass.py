"""The plane pass: forms in the exchange array become products."""

import ctypes
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from fcpde.backends.llvm.jit.memory import CELL_BYTES, Cells, Ints, aligned_zeros, call
from fcpde.backends.llvm.jit.processor import LANES
from fcpde.backends.llvm.jit.routine import Pass, Routine, Scope
from fcpde.backends.llvm.jit.values import Index, Int, loop
from fcpde.backends.llvm.kernels.pointwise import SlabPointwise
from fcpde.backends.llvm.kernels.slab import Buffer, Slab
from fcpde.backends.llvm.layout import TiledLayout
from fcpde.backends.llvm.rounds import Rounds
from fcpde.backends.llvm.samples import Samples
from fcpde.backends.llvm.storage import Storage
from fcpde.parallel.communicator import Communicator
from fcpde.plan.records import COLUMN, Sweep
from fcpde.stopwatch import Stopwatch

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
    def __init__(
        self, sweep: Sweep, storage: Storage, comm: Communicator, workspaces: Sequence[np.ndarray], stopwatch: Stopwatch
    ) -> None:
        self._storage, self._stopwatch = storage, stopwatch
        self._sweep, self._layout, self._comm, self._workspaces = sweep, storage.layout, comm, workspaces
        layout, self._slots = storage.layout, storage.plane_slots
        self._rounds = Rounds(sweep, storage, comm, len(workspaces) if layout.mesh[1] == 1 else 1, stopwatch)
        self.pointwise = SlabPointwise(sweep.products, storage.plan, layout, storage.parameters)
        self.samples = Samples(layout, len(sweep.forms), self._rounds.slabs)
        # How many of this rank's slabs are done.
        self._done = np.zeros(1, dtype=np.int64)
        self._work = self._slab_work() if layout.mesh[1] == 1 else self._pencil_work()

    def __call__(self, time: float) -> None:
        with self._stopwatch("planes"):
            self.pointwise.load(time)
            self._rounds.run(self._work)
            if self.pointwise.calls_python:
                self._comm.on_all(self.pointwise.raise_failure)

    def _exchanging(self, move: Callable[..., None], *arguments: object) -> None:
        with self._stopwatch("exchange"):
            move(*arguments)

    def _slab(self, scope: Scope, item: Index) -> Slab:
        local = scope.whole(Ints, self._done)[0] + item
        slab = scope.whole(Ints, self._rounds.slabs)[local]
        return Slab(scope, self._storage, self._sweep, self.pointwise, self.samples, local, slab)

    def _loop(self, scope: Scope, count: int) -> Iterator[Int]:
        """Over a slab's columns or pairs of rows, with pauses in which messages advance."""
        if not self._rounds.has_messages:
            yield from loop(count)
            return
        callback = ctypes.CFUNCTYPE(None)(self._rounds.advance)
        advance = scope.address(ctypes.cast(callback, ctypes.c_void_p).value or 0, callback)
        length = max(1, count * BYTES_BETWEEN_CALLS // (CELL_BYTES * plane_workspace(self._layout, self._slots)))
        for group in loop(-(-count // length)):
            call(advance)
            yield from loop(group * length, (group * length + length).minimum(count))

    def _slab_work(self) -> Callable[[range], None]:
        """Each thread takes whole slabs, and keeps them in its own cache."""
        layout, rounds = self._layout, self._rounds

        def body(scope: Scope) -> None:
            slab = self._slab(scope, scope.item)
            buffer = Buffer(scope.workspace + _line_cells(layout, self._slots), self._slots, _row_pitch(layout))
            for column in self._loop(scope, len(layout.columns)):
                slab.column_to_rows(column, rounds.forms, buffer)
            for pair in self._loop(scope, len(layout.pairs)):
                slab.multiply(pair, buffer, buffer)
            for column in self._loop(scope, len(layout.columns)):
                slab.rows_to_column(column, buffer, rounds.products)

        routine = Routine(body)
        passes = functools.cache(lambda count: Pass([routine], count, self._workspaces))

        def work(slabs: range) -> None:
            self._done[0] = slabs.start
            passes(len(slabs))()

        return work

    def _pencil_work(self) -> Callable[[range], None]:
        """A slab is shared by several ranks, which trade columns for rows and back."""
        layout, counts = self._layout, (max(1, len(self._sweep.forms)), len(self._sweep.products))
        by_column = [aligned_zeros(len(layout.columns), count, layout.pair_count, 4 * LANES) for count in counts]
        by_row = [aligned_zeros(layout.column_count, count, len(layout.pairs), 4 * LANES) for count in counts]
        inward, outward = (
            self._comm.transfer(layout.mesh, 1, (layout.column_count, *array.shape[1:]), (2, 0), float)
            for array in by_column
        )

        def over(count: int, body: Callable[[Scope, Slab, Callable[[np.ndarray], Buffer]], None]) -> Pass:
            def traced(scope: Scope) -> None:
                body(scope, self._slab(scope, 0), lambda a: Buffer(scope.whole(Cells, a), a.shape[1], 2 * a.shape[2]))

            return Pass([Routine(traced)], count, self._workspaces)

        forms, products = self._rounds.forms, self._rounds.products
        steps: tuple[Callable[[], None], ...] = (
            over(len(layout.columns), lambda s, slab, of: slab.column_to_rows(s.item, forms, of(by_column[0]))),
            functools.partial(self._exchanging, inward.forward, by_column[0], by_row[0]),
            over(len(layout.pairs), lambda s, slab, of: slab.multiply(s.item, of(by_row[0]), of(by_row[1]))),
            functools.partial(self._exchanging, outward.backward, by_row[1], by_column[1]),
            over(len(layout.columns), lambda s, slab, of: slab.rows_to_column(s.item, of(by_column[1]), products)),
        )

        def work(slabs: range) -> None:
            for local, step in itertools.product(slabs, steps):
                self._done[0] = local
                step()

        return work
