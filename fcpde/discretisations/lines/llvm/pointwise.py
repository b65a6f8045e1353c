"""The products of a slab of planes."""

from collections.abc import Sequence

import numpy as np

from fcpde.core.fields import Fields
from fcpde.discretisations.lines.llvm.layout import TiledLayout
from fcpde.jit.memory import Reals, Scalars, aligned_zeros
from fcpde.jit.pointwise import Pointwise
from fcpde.jit.processor import LANES
from fcpde.jit.routine import Scope
from fcpde.jit.values import Int, Real
from fcpde.plan.formula import Formula
from fcpde.plan.records import COLUMN, LINE


class SlabPointwise(Pointwise):
    """Tables are [slab, table, plane in slab] along the line, and [pair, point, table] across planes.

    Those of the whole grid are [slab, pair, point, table, plane in slab].
    """

    def __init__(self, products: Sequence[Formula], fields: Fields, layout: TiledLayout, slabs: np.ndarray) -> None:
        """The tables hold only `slabs`, which are those that this rank works on."""
        super().__init__(products, fields, LINE)
        points = np.arange(2 * layout.product_shape[COLUMN])
        planes = slabs[:, None] * LANES + np.arange(LANES)
        # Padding repeats the last point, so that it is as finite as the rest.
        self._places = [*layout.rows_and_columns(points), np.minimum(planes, layout.place_count - 1)]
        self._line_table = aligned_zeros(len(slabs), len(self._along), LANES)
        self._plane_table = aligned_zeros(len(layout.pairs), len(points), len(self._across))
        self._grid_table = aligned_zeros(len(slabs), len(layout.pairs), len(points), len(self._whole), LANES)
        whole = self._grid_table.transpose(3, 0, 4, 1, 2)
        self._tables = self._line_table.swapaxes(0, 1), self._plane_table.transpose(2, 0, 1), whole

    def trace(self, scope: Scope, inputs: Sequence[Real], slab: Int, pair: Int, point: Int) -> list[Real]:
        _, pairs, points, tables, _ = self._grid_table.shape
        along = scope.whole(Reals, self._line_table) + slab * len(self._along)
        across = scope.whole(Scalars, self._plane_table) + (pair * points + point) * len(self._across)

        def whole(index: int) -> Real:
            return scope.whole(Reals, self._grid_table)[((slab * pairs + pair) * points + point) * tables + index]

        return self._trace(scope, inputs, along.__getitem__, across.__getitem__, whole)
