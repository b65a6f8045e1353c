"""Who holds what, and where it lies in memory. Plain values: no MPI is involved.

Along lines, a rank holds tiles of four modes. Across planes, it holds slabs of four planes.
The ranks form a mesh: its first direction shares out modes or slabs, and its second, which is
longer than 1 only for pencils, shares out columns of modes or pairs of rows of points.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fcpde.backends.llvm.jit.values import LANES
from fcpde.backends.llvm.kernels.fft import stored_order
from fcpde.bases.line import Line, mode_numbers
from fcpde.errors import ProblemError
from fcpde.plan.records import COLUMN, LINE, ROW
from fcpde.plan.wavevectors import Wavevectors


def share(count: int, parts: int, part: int) -> range:
    """The larger shares come first, as in mpi4py-fft."""
    size, extra = divmod(count, parts)
    start = part * size + min(part, extra)
    return range(start, start + size + (part < extra))


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


@dataclass(frozen=True)
class Layout:
    lines: tuple[Line, Line, Line]
    two_thirds: bool = False
    mesh: tuple[int, int] = (1, 1)
    place: tuple[int, int] = (0, 0)

    @property
    def line(self) -> Line:
        return self.lines[LINE]

    @property
    def plane_shape(self) -> tuple[int, int]:
        return self.lines[ROW].points, self.lines[COLUMN].points

    def kept(self, axis: int) -> np.ndarray:
        """Which modes along an axis exist at all, in numpy's FFT order."""
        line = self.lines[axis]
        return (3 * abs(mode_numbers(line.size)) < line.size) | (line.walled or not self.two_thirds)

    def damping(self, axis: int) -> np.ndarray:
        """What dealiasing multiplies products by."""
        line = self.lines[axis]
        return self.kept(axis) * 1.0 if self.two_thirds and not line.walled else line.filter()

    @cached_property
    def column_count(self) -> int:
        return int(self.kept(COLUMN)[: self.plane_shape[COLUMN] // 2 + 1].sum())

    @property
    def columns(self) -> range:
        return share(self.column_count, self.mesh[1], self.place[1])

    @property
    def pair_count(self) -> int:
        return round_up(self.plane_shape[ROW], 2) // 2

    @property
    def pairs(self) -> range:
        return share(self.pair_count, self.mesh[1], self.place[1])

    @property
    def slab_count(self) -> int:
        return round_up(self.line.points, LANES) // LANES

    def rounds(self, batch: int) -> list[tuple[range, range]]:
        """The slabs that are exchanged together, padding included, and those of them that this rank works on."""
        ranks, rounds = self.mesh[0], []
        padded = round_up(self.slab_count, ranks)
        for start in range(0, padded, batch * ranks):
            slabs = range(start, min(start + batch * ranks, padded))
            mine = share(len(slabs), ranks, self.place[0])
            rounds.append((slabs, range(start + mine.start, min(start + mine.stop, self.slab_count))))
        return rounds

    def shared_out(self, size: int, rank: int, mesh: tuple[int, int] | None = None) -> "Layout":
        """Slabs if there are enough, and otherwise as few ranks on each slab as will do."""
        most = self.slab_count, min(self.column_count, self.pair_count)

        def meshes(ranks: int) -> list[tuple[int, int]]:
            return [
                (ranks // n, n) for n in range(1, min(most[1], ranks) + 1) if ranks % n == 0 and ranks // n <= most[0]
            ]

        if (mesh not in meshes(size)) if mesh else not meshes(size):
            fitting = next(ranks for ranks in range(min(size, most[0] * most[1]), 0, -1) if meshes(ranks))
            asked = f"{size} ranks" + (f" as the mesh {mesh}" if mesh else "")
            raise ProblemError(
                f"This grid cannot be split over {asked}. It takes any number of ranks up to {most[0]}, and products "
                f"of such a number with one up to {most[1]}: at most {most[0] * most[1]}. Try {fitting}."
            )
        chosen = mesh or meshes(size)[0]
        return replace(self, mesh=chosen, place=divmod(rank, chosen[1]))

    def is_own_mirror(self, axis: int, index: np.ndarray) -> np.ndarray:
        return 2 * index % self.plane_shape[axis] == 0

    @cached_property
    def plane_modes(self) -> np.ndarray:
        """The (row, column) indices of the modes in this rank's columns, in stored order.

        Of two modes that are each other's conjugates only one is held, so fields stay real.
        """
        rows = stored_order(self.plane_shape[ROW])
        column, row = np.meshgrid(self.columns, rows[self.kept(ROW)[rows]], indexing="ij")
        redundant = self.is_own_mirror(COLUMN, column) & (2 * row > len(rows))
        return np.array([row[~redundant], column[~redundant]])

    @cached_property
    def tile_count(self) -> int:
        """The same on every rank that shares these columns; the last tiles are padded."""
        return round_up(self.plane_modes.shape[1], LANES * self.mesh[0]) // (LANES * self.mesh[0])

    @cached_property
    def modes(self) -> np.ndarray:
        """The part of `plane_modes` whose lines this rank holds."""
        capacity = self.tile_count * LANES
        return self.plane_modes[:, self.place[0] * capacity : (self.place[0] + 1) * capacity]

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
        """2 for a mode that also stands for its conjugate in the same column."""
        return 1.0 + (self.is_own_mirror(COLUMN, self.modes[COLUMN]) & ~self.is_real)

    @cached_property
    def plane_damping(self) -> np.ndarray:
        return np.asarray(self.damping(ROW)[self.modes[ROW]] * self.damping(COLUMN)[self.modes[COLUMN]])

    @cached_property
    def parseval_weights(self) -> np.ndarray:
        return 2.0 - self.is_real

    @cached_property
    def line_order(self) -> np.ndarray:
        return stored_order(self.line.size)

    @property
    def pitch(self) -> int:
        """Cells from one line to the next: odd, so that lines do not compete for cache sets."""
        return round_up(self.line.size, LANES) + 1

    def to_tiles(self, values: np.ndarray) -> np.ndarray:
        """[mode, ...] to [tile, ..., lane]. Complex values get an axis for their two parts before the lane."""
        if np.iscomplexobj(values):
            values = np.stack([values.real, values.imag], axis=-1)
        padded = np.zeros((self.tile_count * LANES, *values.shape[1:]))
        padded[: len(values)] = values
        return np.moveaxis(padded.reshape(self.tile_count, LANES, *values.shape[1:]), 1, -1)

    def from_tiles(self, cells: np.ndarray) -> np.ndarray:
        """[tile, ..., part, lane] to complex [mode, ...]."""
        values = np.ascontiguousarray(np.moveaxis(cells, -1, 1)).view(complex)
        return values.reshape(-1, *cells.shape[1:-2])[: self.modes.shape[1]]
