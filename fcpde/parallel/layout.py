"""Which rank holds which modes. Plain values: no MPI is involved.

The ranks form a mesh. Its first direction shares out the modes of the lines, or the planes of the grid. Its second,
which is longer than 1 only for a pencil decomposition, shares out the columns of modes, or the rows of points.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from fcpde.arrays import put, xp
from fcpde.bases.basis import Basis
from fcpde.bases.padding import Padding, mode_numbers
from fcpde.errors import GridProblemError
from fcpde.plan.records import COLUMN, LINE, ROW
from fcpde.plan.wavevectors import Wavevectors


def span_of(count: int, parts: int, part: int) -> range:
    """One of several nearly equal parts of range(count). The longer ones come first, as in mpi4py-fft."""
    size, extra = divmod(count, parts)
    start = part * size + min(part, extra)
    return range(start, start + size + (part < extra))


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


@dataclass(frozen=True)
class Layout:
    """Modes are shared out in whole blocks. A back end may choose their size, and the modes' order, in a subclass."""

    block: ClassVar[int] = 1

    lines: tuple[Basis, Basis, Basis]
    two_thirds: bool = False
    mesh: tuple[int, int] = (1, 1)
    place: tuple[int, int] = (0, 0)

    @property
    def line(self) -> Basis:
        return self.lines[LINE]

    @property
    def plane_shape(self) -> tuple[int, int]:
        return self.lines[ROW].points, self.lines[COLUMN].points

    @cached_property
    def paddings(self) -> tuple[Padding, ...]:
        """For each axis, from its coefficients to those of the grid of the products, which may be the same."""
        return tuple(line.padding or Padding(line.size, line.size) for line in self.lines)

    @property
    def dealiasing(self) -> str:
        if any(line.padding for line in self.lines):
            return "3/2"
        return "2/3" if self.two_thirds else "filter"

    @property
    def product_shape(self) -> tuple[int, int]:
        """Of the planes in which products are formed."""
        return self.paddings[ROW].points, self.paddings[COLUMN].points

    def kept(self, axis: int) -> np.ndarray:
        """Which modes along an axis exist at all, in numpy's FFT order."""
        line = self.lines[axis]
        if self.two_thirds and not line.walled:
            return 3 * abs(mode_numbers(line.size)) < line.size
        return self.paddings[axis].is_held

    def damping(self, axis: int) -> np.ndarray:
        """What dealiasing multiplies products by."""
        line = self.lines[axis]
        if self.two_thirds and not line.walled:
            return self.kept(axis).astype(float)
        return line.filter()

    @cached_property
    def column_count(self) -> int:
        return int(self.kept(COLUMN)[: self.plane_shape[COLUMN] // 2 + 1].sum())

    @property
    def columns(self) -> range:
        return span_of(self.column_count, self.mesh[1], self.place[1])

    @property
    def most_ranks(self) -> tuple[int, int]:
        """The longest that each direction of the mesh can be."""
        return self.line.points, min(self.column_count, self.plane_shape[ROW])

    def row_order(self) -> np.ndarray:
        """The indices of the modes of a column, in the order in which they are held."""
        return np.arange(self.plane_shape[ROW])

    def shared_out(self, size: int, rank: int, mesh: tuple[int, int] | None = None) -> Self:
        """The layout of one rank, on a mesh whose second direction is as short as will do."""
        most = self.most_ranks

        def meshes(ranks: int) -> list[tuple[int, int]]:
            return [
                (ranks // n, n) for n in range(1, min(most[1], ranks) + 1) if ranks % n == 0 and ranks // n <= most[0]
            ]

        choices = [choice for choice in meshes(size) if mesh in (None, choice)]
        if not choices:
            fitting = next(ranks for ranks in range(min(size, most[0] * most[1]), 0, -1) if meshes(ranks))
            asked = f"{size} ranks as the mesh {mesh}" if mesh else f"{size} ranks"
            raise GridProblemError(
                f"This grid cannot be split over {asked}. It takes any number of ranks up to {most[0]}, and products "
                f"of such a number with one up to {most[1]}: at most {most[0] * most[1]}. Try {fitting}."
            )
        return replace(self, mesh=choices[0], place=divmod(rank, choices[0][1]))

    def is_own_mirror(self, axis: int, index: np.ndarray) -> np.ndarray:
        return 2 * index % self.plane_shape[axis] == 0

    @cached_property
    def plane_modes(self) -> np.ndarray:
        """The (row, column) indices of the modes in this rank's columns, in stored order.

        Of two modes that are each other's conjugates only one is held, so fields stay real.
        """
        rows = self.row_order()
        column, row = np.meshgrid(self.columns, rows[self.kept(ROW)[rows]], indexing="ij")
        redundant = self.is_own_mirror(COLUMN, column) & (2 * row > self.plane_shape[ROW])
        return np.array([row[~redundant], column[~redundant]])

    @cached_property
    def block_count(self) -> int:
        """The same on every rank that shares these columns; the last blocks are padded."""
        return round_up(self.plane_modes.shape[1], self.block * self.mesh[0]) // (self.block * self.mesh[0])

    @cached_property
    def modes(self) -> np.ndarray:
        """The part of `plane_modes` whose lines this rank holds."""
        capacity = self.block_count * self.block
        return self.plane_modes[:, self.place[0] * capacity : (self.place[0] + 1) * capacity]

    @property
    def mode_count(self) -> int:
        return int(self.modes.shape[1])

    @cached_property
    def wavevectors(self) -> Wavevectors:
        pairs = list(zip(self.lines, self.modes, strict=False))
        k = [2 * np.pi / line.length * mode_numbers(line.size)[index] for line, index in pairs]
        return Wavevectors(np.array(k), np.array([line.is_nyquist()[index] for line, index in pairs]))

    @cached_property
    def is_real(self) -> np.ndarray:
        return self.is_own_mirror(ROW, self.modes[ROW]) & self.is_own_mirror(COLUMN, self.modes[COLUMN])

    @cached_property
    def multiplicity(self) -> np.ndarray:
        return self.multiplicity_of(self.modes)

    def multiplicity_of(self, modes: np.ndarray) -> np.ndarray:
        """2 for a mode that also stands for its conjugate in the same column."""
        return np.where(self.is_own_mirror(COLUMN, modes[COLUMN]) & ~self.is_own_mirror(ROW, modes[ROW]), 2.0, 1.0)

    @cached_property
    def plane_damping(self) -> np.ndarray:
        return np.asarray(self.damping(ROW)[self.modes[ROW]] * self.damping(COLUMN)[self.modes[COLUMN]])

    @cached_property
    def parseval_weights(self) -> np.ndarray:
        return np.where(self.is_real, 1.0, 2.0)

    def to_blocks(self, values: np.ndarray) -> np.ndarray:
        """[mode, ...] to [block, ..., mode in block]. Complex values get a last axis but one, for their two parts."""
        padded = np.zeros((self.block_count * self.block, *values.shape[1:]), dtype=np.result_type(values.dtype, float))
        padded = put(padded, slice(len(values)), values)
        blocks = padded.reshape(self.block_count, self.block, *values.shape[1:])
        blocks = blocks.transpose(0, *range(2, blocks.ndim), 1)
        if not np.iscomplexobj(values):
            return blocks
        return xp.ascontiguousarray(xp.stack([blocks.real, blocks.imag], axis=-2))

    def from_blocks(self, cells: np.ndarray) -> np.ndarray:
        """[block, ..., part, mode in block] to complex [mode, ...]."""
        cells = cells.transpose(0, -1, *range(1, cells.ndim - 1))
        values = np.empty(cells.shape[:-1], dtype=complex)
        values.real = cells[..., 0]
        values.imag = cells[..., 1]
        return values.reshape(len(values) * self.block, *values.shape[2:])[: self.mode_count]
