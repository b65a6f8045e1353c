"""The plane pass: forms in the exchange array become products."""

from collections.abc import Sequence

import numpy as np

from fcpde.evaluator.kernels.pointwise import Pointwise
from fcpde.evaluator.kernels.slab import Buffer, Slab
from fcpde.evaluator.layout import Layout
from fcpde.evaluator.samples import Samples
from fcpde.evaluator.storage import Storage
from fcpde.jit.routine import Pass, Routine, Scope
from fcpde.plan.records import COLUMN, Sweep


def _row_pitch(layout: Layout) -> int:
    # An odd number of pairs keeps a row's cells in different cache sets.
    return 2 * (layout.pair_count | 1)


def _line_cells(layout: Layout, slots: int) -> int:
    return slots * (layout.plane_shape[COLUMN] | 1)


def plane_workspace(layout: Layout, slots: int) -> int:
    return _line_cells(layout, slots) + len(layout.columns) * slots * _row_pitch(layout)


class PlanePass:
    def __init__(self, sweep: Sweep, storage: Storage, workspaces: Sequence[np.ndarray]) -> None:
        layout, exchange = storage.layout, storage.exchange
        self.pointwise = Pointwise(sweep.products, layout, storage.parameters)
        self.samples = Samples(layout, len(sweep.forms), np.arange(layout.slab_count))

        def body(scope: Scope) -> None:
            slab, slots = Slab(scope, layout, sweep), exchange.shape[2]
            buffer = Buffer(scope.workspace + _line_cells(layout, slots), slots, _row_pitch(layout))
            slab.columns_to_rows(exchange, buffer)
            slab.multiply(buffer, scope.workspace, self.pointwise, self.samples, scope.item)
            slab.rows_to_columns(buffer, exchange)

        self._pass = Pass([Routine(body)], layout.slab_count, workspaces)

    def __call__(self, time: float) -> None:
        self.pointwise.load(time)
        self._pass()
