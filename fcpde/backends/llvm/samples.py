"""The values of a sweep's forms at scattered points of the grid, which the plane pass leaves behind."""

import numpy as np

from fcpde.backends.llvm.jit.memory import aligned_zeros
from fcpde.backends.llvm.jit.processor import LANES
from fcpde.backends.llvm.layout import TiledLayout
from fcpde.plan.formula import Leaf
from fcpde.plan.records import COLUMN, LINE, ROW

# Every plane and every pair of rows is sampled; smaller grids are sampled whole.
SAMPLES_WANTED = 16_384


class Samples:
    """`points[slab, pair, i]` is a point of that pair of rows; `values[slab, pair, i, form, plane]` was there."""

    def __init__(self, layout: TiledLayout, forms: int, slabs: np.ndarray) -> None:
        """`slabs` lists the slabs that this rank works on."""
        width, pairs = 2 * layout.product_shape[COLUMN], np.array(layout.pairs)
        count = min(width, -(-SAMPLES_WANTED // (layout.slab_count * LANES * layout.pair_count)))
        # Shifts that follow no pattern of the fields, and do not depend on the number of ranks.
        shifts = (np.add.outer(slabs * 0.7548776662, pairs * 0.5698402910) % 1 * width).astype(np.int64)
        self.points = (shifts[:, :, None] + np.arange(count) * width // count) % width
        self.values = aligned_zeros(*self.points.shape, forms, LANES)
        indices = {
            ROW: np.minimum(2 * pairs[:, None] + self.points % 2, layout.product_shape[ROW] - 1)[..., None],
            COLUMN: self.points[..., None] // 2,
            LINE: slabs[:, None, None, None] * LANES + np.arange(LANES),
        }
        shape = (*self.points.shape, LANES)
        self._real = np.broadcast_to(indices[LINE] < layout.place_count, shape).ravel()
        self.coordinates: dict[Leaf, np.ndarray] = {
            ("coordinate", axis): layout.lines[axis].product_rule.coordinates[
                np.broadcast_to(index, shape).ravel()[self._real]
            ]
            for axis, index in indices.items()
        }

    def forms(self) -> np.ndarray:
        """[form, sample], in the order of `coordinates`."""
        return np.moveaxis(self.values, 3, 0).reshape(self.values.shape[3], self._real.size)[:, self._real]
