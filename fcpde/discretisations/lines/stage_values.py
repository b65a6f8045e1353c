"""Stage values of a box with at most one walled axis."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fcpde.arrays import put
from fcpde.bases.galerkin import GalerkinLine, times
from fcpde.bases.line import SIDES, Line
from fcpde.bases.padding import mode_numbers
from fcpde.core import bands
from fcpde.core.stage_values import StageValues, plain_zeros
from fcpde.parallel.layout import Layout
from fcpde.plan.plan import Plan
from fcpde.plan.records import COLUMN, LINE, ROW
from fcpde.schemes import Scheme

# A component with more values than this is compressed to about as many.
MOST_VALUES = 2048
# The fewest entries of a band between walls, and of a collocated line, which is all one band.
FEWEST_BINS = 2
FEWEST_COLLOCATED_BINS = 8
# The error in space of collocation's wall solve, over the last Gram coefficients.
WALL_ERROR = 0.3
NO_BAND = -1


class Compression(NamedTuple):
    """Entry j is the sum of weights[i] * values[sources[i]], for i from starts[j] up to starts[j + 1]."""

    sources: np.ndarray
    weights: np.ndarray
    starts: np.ndarray

    def scaled(self, factor: float) -> "Compression":
        return self._replace(weights=factor * self.weights)

    def matrix(self, size: int) -> np.ndarray:
        """[value, entry]"""
        entries = np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))
        matrix = np.zeros((size, len(self.starts) - 1))
        matrix[self.sources, entries] = self.weights
        return matrix

    def followed_by(self, rows: np.ndarray) -> "Compression":
        """With a further entry for each row of weights on the values."""
        entries, sources = np.nonzero(rows)
        ends = self.starts[-1] + np.bincount(entries, minlength=len(rows)).cumsum()
        weights = np.append(self.weights, rows[entries, sources])
        return Compression(np.append(self.sources, sources), weights, np.append(self.starts, ends))


def _bins(groups: np.ndarray, most: int) -> tuple[Compression, np.ndarray]:
    """Sum each group's values into at most `most` entries. Also return the index of one value of each entry."""
    turns = np.argsort(np.argsort(groups, kind="stable")) % most
    _, firsts, entries = np.unique(groups * most + turns, return_index=True, return_inverse=True)
    sources = np.argsort(entries, kind="stable")
    starts = np.append(0, np.bincount(entries).cumsum())
    return Compression(sources, bands.summing_weights(entries)[sources], starts), firsts


def _highest(layout: Layout, axis: int) -> int:
    return int(abs(mode_numbers(layout.lines[axis].size))[layout.kept(axis)].max())


def _entries(layout: Layout, count: int) -> tuple[list[Compression], np.ndarray]:
    """A line's compression in each space, and the entries' membership of the bands."""
    line = layout.line
    rows, columns = layout.plane_shape
    budget = MOST_VALUES // (rows * (columns // 2 + 1))
    if not line.walled:
        numbers = mode_numbers(line.size)
        band_of = bands.octaves(numbers)
        in_tail = bands.is_in_tail(numbers, _highest(layout, LINE))
        bins, firsts = _bins(2 * band_of + in_tail, max(1, budget // (band_of.max() + 1)))
        return [bins.scaled(1 / line.size)], bands.membership(band_of[firsts], in_tail[firsts], count)
    if isinstance(line, GalerkinLine):
        band_of = bands.double_octaves(line.wavenumbers()[: line.points])
        bins, firsts = _bins(band_of, max(FEWEST_BINS, budget // (band_of.max() + 1)))
        tails = [bands.tail_sums(line, space)[: line.points].T for space in range(line.spaces)]
    else:
        assert isinstance(line, Line)
        band_of = np.zeros(line.points, dtype=int)
        bins, firsts = _bins(band_of, max(FEWEST_COLLOCATED_BINS, budget))
        bins = bins.scaled(line.points**-0.5)
        tails = [np.zeros((len(SIDES), line.points))]
        for side in SIDES:
            tails[0][side, line.near_wall(side)] = line.table.projector[-1]
    entry_bands = np.append(band_of[firsts], [NO_BAND] * bands.TAIL_SUMS)
    compressions = [bins.followed_by(tail) for tail in tails]
    return compressions, bands.membership(entry_bands, entry_bands == NO_BAND, count)


def _by_place(layout: Layout, values: np.ndarray) -> np.ndarray:
    """From [mode, ...] to [place, ...]. The places of a block are its modes' real parts, then their imaginary parts."""
    blocks = np.moveaxis(layout.to_blocks(values), -1, 1)
    return np.stack([blocks, blocks], axis=1).reshape(2 * layout.block_count * layout.block, *values.shape[1:])


class LineStageValues(StageValues):
    """Each line is compressed to a few entries by `compressions[component]`, which acts on its coefficients.

    If it `is_collocated` it acts on the values at the points instead, since continuation magnifies an error.
    While `is_on`, the back end fills `latest`: [mode, component, entry] in the blocks of its layout, made by `zeros`.
    """

    def __init__(
        self, layout: Layout, plan: Plan, scheme: Scheme, zeros: Callable[..., np.ndarray] = plain_zeros
    ) -> None:
        self._layout = layout
        self.is_collocated = isinstance(layout.line, Line) and layout.line.walled
        self.wall_error = WALL_ERROR if self.is_collocated else 0.0
        count = bands.band_count(layout.lines)
        by_space, along = _entries(layout, count)
        self.compressions = [by_space[plan.space_of(component)] for component in range(plan.evolved_count)]

        members = []
        for axis in ROW, COLUMN:
            numbers = mode_numbers(layout.lines[axis].size)[layout.modes[axis]]
            in_tail = bands.is_in_tail(numbers, _highest(layout, axis))
            members.append(bands.membership(bands.octaves(numbers), in_tail, count))
        across = _by_place(layout, np.stack(members, axis=1) * layout.parseval_weights[:, None, None])
        modes = _by_place(layout, layout.modes[ROW] * layout.plane_shape[COLUMN] + layout.modes[COLUMN])
        parts = np.arange(len(modes)) // layout.block % 2
        latest = zeros(layout.block_count, plan.evolved_count, len(along), 2, layout.block)
        super().__init__(latest, scheme, along[None], across[None], 2 * modes.astype(int) + parts, zeros)

    @cached_property
    def _matrices(self) -> list[np.ndarray]:
        line = self._layout.line
        return [
            compression.matrix(line.points if self.is_collocated else line.size) for compression in self.compressions
        ]

    def compress(self, spectra: Sequence[np.ndarray]) -> None:
        for component, matrix in enumerate(self._matrices):
            line = spectra[component]
            if self.is_collocated:
                line = self._layout.line.restore(line)
            entries = times(line, matrix)
            self.latest = put(self.latest, (slice(None), component), self._layout.to_blocks(entries))

    def _tables(self, values: np.ndarray) -> np.ndarray:
        rows, blocks, components, entries, parts, block = values.shape
        return values.transpose(0, 2, 3, 1, 4, 5).reshape(rows, components, entries, blocks * parts * block)
