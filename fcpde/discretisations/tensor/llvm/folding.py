"""Use the symmetry of an axis to halve its matrices.

A function at the places of a symmetric axis is held as its even part and its odd part on the first half of them. Each
half of the slots then gives one of those parts.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fcpde.bases.quadrature import Quadrature
from fcpde.bases.wall_gaps import Gap
from fcpde.discretisations.tensor.axis_modes import V0, AxisModes
from fcpde.discretisations.tensor.space import AxisSpace, sample_matrix
from fcpde.jit.processor import LANES
from fcpde.parallel.layout import round_up


@dataclass(frozen=True)
class Folding:
    """There are `parts` of `length` places, which begin `stride` apart. The axis has `count` places."""

    count: int
    parts: int
    is_vectorised: bool

    @staticmethod
    def of(modes: list[AxisModes], is_vectorised: bool) -> "Folding":
        is_symmetric = all(basis.line.walled and basis.even_count is not None for basis in modes)
        parts = 2 if is_symmetric else 1
        return Folding(len(modes[0].line.product_rule.weights), parts, is_vectorised)

    @property
    def length(self) -> int:
        return math.ceil(self.count / self.parts)

    @property
    def stride(self) -> int:
        return round_up(self.length, LANES) if self.is_vectorised else self.length

    @property
    def size(self) -> int:
        return self.parts * self.stride

    def places(self) -> np.ndarray:
        """[half, place in it] of the indices of the places. Padding repeats the last."""
        first = np.minimum(np.arange(self.stride), self.length - 1)
        return np.array([first, self.count - 1 - first][: self.parts])

    def blocks(
        self, matrix: np.ndarray, space: AxisSpace, order: int, projects: bool
    ) -> Iterator[tuple[range, int, np.ndarray]]:
        """Of matrix[slot, place] for a derivative: each part's slots, its first place, and its block of the matrix."""
        if self.parts == 1:
            yield range(len(matrix)), 0, matrix
            return
        even = space.modes.even_count
        assert even is not None
        for family, slots in enumerate([range(even), range(even, len(matrix))]):
            part = (family + (space.space != V0) + order) % 2
            block = self._part(matrix[slots], part)
            if projects and self.count % 2:
                # The middle place is in both halves.
                block[:, -1] /= 2
            yield slots, part * self.stride, block

    def sample_blocks(
        self, space: AxisSpace, order: int, gap: Gap | None, rule: Quadrature, factor: float = 1.0
    ) -> Iterator[tuple[range, int, np.ndarray]]:
        """The `blocks` that take a derivative to the places. A gap is on one wall, so each slot gives both parts."""
        matrix = factor * sample_matrix(space, order, rule, gap)
        if gap is None or self.parts == 1:
            yield from self.blocks(matrix, space, order, False)
            return
        for part in range(self.parts):
            yield range(len(matrix)), part * self.stride, self._part(matrix, part)

    def _part(self, rows: np.ndarray, part: int) -> np.ndarray:
        return np.asarray((rows[:, : self.length] + (-1) ** part * rows[:, ::-1][:, : self.length]) / 2)
