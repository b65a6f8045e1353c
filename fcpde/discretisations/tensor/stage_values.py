"""Stage values of a box with corners."""

from collections.abc import Sequence

import numpy as np

from fcpde.arrays import put
from fcpde.core import bands
from fcpde.core.stage_values import StageValues
from fcpde.discretisations.tensor.fields import TensorFields
from fcpde.discretisations.tensor.space import AxisSpace
from fcpde.parallel.slabs import along
from fcpde.plan.records import COLUMN, LINE, ROW
from fcpde.schemes import Scheme


def _members(space: AxisSpace, kept: np.ndarray, count: int) -> np.ndarray:
    """[slot, band]. Slots that hold no function are in no band, and between walls no slot is in the tail."""
    modes = space.modes
    is_series = modes.is_series[space.space]
    if modes.line.walled:
        band_of = bands.double_octaves(np.where(is_series, modes.k, np.inf))
        in_tail = np.zeros(modes.size, dtype=bool)
    else:
        band_of = bands.octaves(modes.numbers)
        in_tail = bands.is_in_tail(modes.numbers, modes.numbers[kept[modes.numbers]].max())
    return bands.membership(band_of, in_tail, count) * is_series[:, None]


def _tail_sums(space: AxisSpace) -> np.ndarray:
    """[slot, sum], for an axis between walls."""
    return space.modes.to_line[space.space] @ bands.tail_sums(space.modes.line, space.space)


class TensorStageValues(StageValues):
    """Along the middle axis, the orthonormal coefficients of each band are summed into one bin.

    If that axis is there, it has walls, and the sums that measure its tail follow the bins.
    """

    def __init__(self, fields: TensorFields, scheme: Scheme) -> None:
        self._slabs = fields.slabs
        # A problem without dt takes no steps, and any field will do.
        spaces = fields.spaces[: max(1, fields.plan.evolved_count)]
        count = bands.band_count(fields.layout.lines)
        rows, columns, lines = (
            np.array([_members(space[axis], fields.layout.kept(axis), count) for space in spaces])
            for axis in (ROW, COLUMN, LINE)
        )
        self._tails = {
            axis: np.array([_tail_sums(space[axis]) for space in spaces]) for axis in fields.plan.walled_axes
        }

        bin_bands = np.flatnonzero(columns.any(axis=(0, 1)))
        column_bands = np.where(columns.any(axis=2), columns.argmax(axis=2), -1)
        weights = np.array(list(map(bands.summing_weights, column_bands)))
        self._bins = columns[..., bin_bands] * weights[..., None]
        if COLUMN in self._tails:
            self._bins = np.concatenate([self._bins, self._tails.pop(COLUMN)], axis=-1)
            bin_bands = np.append(bin_bands, [count] * bands.TAIL_SUMS)
        bins = np.eye(count + 1)[bin_bands]

        # A place is a row and a bin. It counts along one axis only if it is in a band of the other.
        rows = rows[:, fields.slabs.own, None]
        by_row = rows * bins[:, :-1].sum(axis=-1, keepdims=True)
        by_bin = bins * rows[..., :-1].sum(axis=-1, keepdims=True)
        across = np.stack([by_row, by_bin], axis=-2).reshape(len(spaces), -1, 2, count + 1)
        labels = np.arange(across.shape[1]) + fields.slabs.own.start * len(bins)
        self._is_bin = bin_bands < count
        latest = np.zeros((len(spaces), fields.shape[ROW], len(bins), fields.shape[LINE]))
        super().__init__(latest, scheme, lines, across, labels)

    def compress(self, spectra: Sequence[np.ndarray]) -> None:
        for component, spectrum in enumerate(spectra):
            self.latest = put(self.latest, component, along(spectrum, self._bins[component], COLUMN))

    def _tables(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(*values.shape[:2], -1, values.shape[-1]).swapaxes(-1, -2)

    def mean_squares(self, combinations: np.ndarray) -> np.ndarray:
        """Of the tails between walls, only those of the last row are measured."""
        squares = super().mean_squares(combinations)
        values = self._combined(combinations[-1:])[0]
        sums = self._tables(values[None])[0].swapaxes(1, 2) @ self._tails[LINE]
        squares = put(squares, np.s_[-1, :, LINE, -1], (sums**2 * self._place_weights).sum(axis=(1, 2)))
        if ROW in self._tails:
            comm = self._slabs.comm
            own_rows = self._tails[ROW][:, self._slabs.own].swapaxes(1, 2)
            sums = comm.sum(own_rows @ values.reshape(*values.shape[:2], -1))
            sums = sums.reshape(len(values), bands.TAIL_SUMS, *values.shape[2:])[:, :, self._is_bin]
            tails = (sums**2 * self._entry_weights[:, None]).sum(axis=(1, 2, 3))
            squares = put(squares, np.s_[-1, :, ROW, -1], tails / comm.size)
        return squares
