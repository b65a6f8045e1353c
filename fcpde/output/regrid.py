"""Carry Fourier coefficients from one resolution to another."""

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.bases.padding import mode_numbers
from fcpde.parallel.layout import Layout
from fcpde.plan.records import COLUMN, LINE, ROW


def _shared(numbers: np.ndarray, old: Basis, new: Basis) -> np.ndarray:
    """A Nyquist mode means something else on any other grid."""
    return np.asarray((2 * abs(numbers) < min(old.size, new.size)) | (old.size == new.size))


def matching_rows(stored: np.ndarray, lines: list[Basis], layout: Layout) -> np.ndarray:
    """For each of this rank's modes, its row among the `stored` mode numbers, or -1."""
    rows = {pair: row for row, pair in enumerate(map(tuple, stored.tolist()))}
    numbers = [mode_numbers(layout.lines[axis].size)[layout.modes[axis]] for axis in (ROW, COLUMN)]
    found = np.array([rows.get(pair, -1) for pair in zip(*(each.tolist() for each in numbers), strict=True)], dtype=int)
    shared = [_shared(numbers[axis], lines[axis], layout.lines[axis]) for axis in (ROW, COLUMN)]
    return np.where(shared[ROW] & shared[COLUMN], found, -1)


def on_line(spectrum: np.ndarray, old: Basis, space: int, new: Basis, new_space: int) -> np.ndarray:
    if old == new:
        return new.convert(spectrum, space, new_space)
    if new.walled:
        return new.transform(spectrum @ old.series_at(new.coordinates(), space), new_space)
    numbers = mode_numbers(new.size)
    return np.where(_shared(numbers, old, new), spectrum[:, numbers % old.size], 0) * (new.size / old.size)


def on_new_line(spectrum: np.ndarray, old: Basis, space: int, layout: Layout, new_space: int) -> np.ndarray:
    return np.where(layout.kept(LINE), on_line(spectrum, old, space, layout.line, new_space), 0)
