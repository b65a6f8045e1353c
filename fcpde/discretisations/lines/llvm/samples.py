"""The values of a sweep's forms at scattered points of the grid, which the plane pass leaves behind."""

import math

import numpy as np

from fcpde.discretisations.lines.llvm.layout import TiledLayout
from fcpde.jit.memory import aligned_zeros
from fcpde.jit.processor import LANES
from fcpde.plan.records import COLUMN, LINE

# Every plane and every pair of rows is sampled; smaller grids are sampled whole.
SAMPLES_WANTED = 16_384
# The R2 low-discrepancy sequence, 1 / G and 1 / G**2 with G**3 = G + 1, follows no pattern of the fields or the ranks.
STRIDES = 0.7548776662, 0.5698402910


class Samples:
    """`points[slab, pair, i]` is a point of that pair of rows; `values[slab, pair, i, form, plane]` was there."""

    def __init__(self, layout: TiledLayout, forms: int, slabs: np.ndarray) -> None:
        """`slabs` lists the slabs that this rank works on."""
        width = 2 * layout.product_shape[COLUMN]
        count = min(width, math.ceil(SAMPLES_WANTED / (layout.slab_count * LANES * layout.pair_count)))
        fractions = np.add.outer(slabs * STRIDES[0], np.array(layout.pairs) * STRIDES[1]) % 1
        shifts = (fractions * width).astype(np.int64)
        self.points = (shifts[:, :, None] + np.arange(count) * width // count) % width
        self.values = aligned_zeros(*self.points.shape, forms, LANES)
        rows, columns = layout.rows_and_columns(self.points)
        planes = slabs[:, None, None, None] * LANES + np.arange(LANES)
        indices = np.broadcast_arrays(rows[..., None], columns[..., None], planes)
        self._real = indices[LINE].ravel() < layout.place_count
        axes = zip(layout.lines, indices, strict=True)
        self.coordinates = np.array([line.product_rule.coordinates[index.ravel()[self._real]] for line, index in axes])

    def forms(self) -> np.ndarray:
        """[form, sample], in the order of `coordinates`."""
        return np.moveaxis(self.values, 3, 0).reshape(self.values.shape[3], self._real.size)[:, self._real]
