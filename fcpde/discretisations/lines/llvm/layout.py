"""Where the kernels find their data. Along lines a rank holds tiles of modes, and across planes slabs of planes.

A tile has a mode in each lane of a vector, and a slab has a plane in each.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from fcpde.bases.line import Line
from fcpde.bases.padding import ABSENT
from fcpde.jit.processor import LANES
from fcpde.jit.radices import stored_order
from fcpde.parallel.layout import Layout, round_up, span_of
from fcpde.plan.records import COLUMN, ROW

# The fewest. It is not the vector width, so that the meshes of ranks that a grid takes are the same on every machine.
PLANES_A_RANK = 4


@dataclass(frozen=True)
class TiledLayout(Layout):
    """Tiles are the blocks of `Layout`. Rows of points are shared out in pairs, which make one complex line."""

    block: ClassVar[int] = LANES

    @property
    def most_ranks(self) -> tuple[int, int]:
        groups = round_up(self.place_count, PLANES_A_RANK) // PLANES_A_RANK
        return min(groups, self.line.points), min(self.column_count, self.pair_count)

    def row_order(self) -> np.ndarray:
        return np.array(list(dict.fromkeys(self.stored_rows[self.stored_rows != ABSENT].tolist())))

    @cached_property
    def stored_rows(self) -> np.ndarray:
        """The row of modes, or ABSENT, at each position of a transformed column of the plane pass."""
        padding = self.paddings[ROW]
        return np.asarray(padding.sources[stored_order(padding.points)])

    @cached_property
    def form_scale(self) -> np.ndarray:
        """The factor on each mode of a form that goes to the plane pass."""
        shares = [self.paddings[axis].shares[self.modes[axis]] for axis in (ROW, COLUMN)]
        return np.asarray(self.multiplicity * shares[ROW] * shares[COLUMN])

    @cached_property
    def product_scale(self) -> np.ndarray:
        """The same for a product that comes back. The pass normalises nothing, and its real transforms double."""
        return np.asarray(self.plane_damping / (2 * np.prod(self.product_shape)))

    @cached_property
    def line_order(self) -> np.ndarray:
        return stored_order(self.line.size) if isinstance(self.line, Line) else np.arange(self.line.size)

    @property
    def place_count(self) -> int:
        """The number of planes in which products are formed."""
        return len(self.line.product_rule.coordinates)

    @property
    def pair_count(self) -> int:
        return round_up(self.product_shape[ROW], 2) // 2

    @property
    def pairs(self) -> range:
        return span_of(self.pair_count, self.mesh[1], self.place[1])

    def rows_and_columns(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of points[..., pair, i]. A pair's points alternate between its two rows. Padding repeats the last row."""
        rows = 2 * np.array(self.pairs, dtype=int)[:, None] + points % 2
        return np.minimum(rows, self.product_shape[ROW] - 1), points // 2

    @property
    def slab_count(self) -> int:
        return round_up(self.place_count, LANES) // LANES

    def rounds(self, slabs_each: int) -> list[list[range]]:
        """[round][place along the mesh's first direction]: the slabs that are worked on there."""
        ranks = self.mesh[0]
        slabs = range(self.slab_count)
        rounds = []
        for start in slabs[:: slabs_each * ranks]:
            count = min(slabs_each * ranks, len(slabs) - start)
            parts = [span_of(count, ranks, place) for place in range(ranks)]
            rounds.append([range(start + part.start, start + part.stop) for part in parts])
        return rounds

    @property
    def pitch(self) -> int:
        """Cells from one line to the next: odd, so that lines do not compete for cache sets."""
        return round_up(max(self.line.size, self.place_count), LANES) + 1
