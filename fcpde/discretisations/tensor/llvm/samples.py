"""The values of a sweep's forms at scattered places of a box with corners, which its pass leaves behind."""

import math
from collections.abc import Sequence

import numpy as np

from fcpde.core.bands import GOLDEN_RATIO
from fcpde.discretisations.tensor.fields import TensorFields
from fcpde.discretisations.tensor.llvm.folding import Folding
from fcpde.jit.memory import aligned_zeros
from fcpde.jit.processor import LANES
from fcpde.plan.records import ROW

# Every plane is sampled, and every place of a plane in some; smaller grids are sampled whole.
SAMPLES_WANTED = 32_768


class PlaneSamples:
    """`slots[row, column, vector]` says where a vector and its mirror images go in `values[row, slot, form, image]`.

    The last slot takes those that are not wanted.
    """

    def __init__(self, fields: TensorFields, foldings: Sequence[Folding], forms: int) -> None:
        columns, line = foldings
        grid = fields.product_grid
        rows, across, along = map(np.ravel, grid.coordinates().values())
        every_row = grid.rules[ROW].coordinates
        vectors = line.stride // LANES
        size = columns.length * vectors
        images = columns.parts * line.parts
        wanted = max(size, SAMPLES_WANTED // (images * LANES))
        count = min(size, math.ceil(wanted / len(every_row)))
        # Shifts that follow no pattern of the fields, and do not depend on the number of ranks.
        shuffled = np.argsort(np.argsort(np.arange(len(every_row)) * GOLDEN_RATIO % 1))
        shifts = shuffled * size // (count * len(every_row))
        chosen = shifts[np.searchsorted(every_row, rows), None] + np.arange(count) * size // count
        self.slots = np.full((len(rows), size), count)
        np.put_along_axis(self.slots, chosen, np.arange(count), axis=1)
        self.values = aligned_zeros(len(rows), count + 1, forms, images, LANES)
        column, vector = divmod(chosen, vectors)
        # [row, slot, image across, image along, lane]
        across = across[columns.places().T[column]][..., None, None]
        along = along[line.places().reshape(line.parts, vectors, LANES).swapaxes(0, 1)[vector]][:, :, None]
        is_real = (vector[..., None] * LANES + np.arange(LANES) < line.length)[:, :, None, None]
        *places, is_real = np.broadcast_arrays(rows.reshape(-1, 1, 1, 1, 1), across, along, is_real)
        self.coordinates = np.array(places)[:, is_real]
        self._is_real = is_real.ravel()

    def forms(self) -> np.ndarray:
        """[form, sample], in the order of `coordinates`."""
        values = np.moveaxis(self.values[:, :-1], 2, 0)
        return values.reshape(len(values), self._is_real.size)[:, self._is_real]
