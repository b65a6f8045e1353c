"""Carry the coefficients along an axis to another resolution."""

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.bases.padding import mode_numbers


def is_shared(numbers: np.ndarray, old: Basis, new: Basis) -> np.ndarray:
    """A Nyquist mode means something else on any other grid."""
    return np.asarray((2 * abs(numbers) < min(old.size, new.size)) | (old.size == new.size))


def on_line(spectrum: np.ndarray, old: Basis, space: int, new: Basis, new_space: int) -> np.ndarray:
    if old == new:
        return new.convert(spectrum, space, new_space)
    if new.walled:
        return new.transform(spectrum @ old.series_at(new.coordinates(), space), new_space)
    numbers = mode_numbers(new.size)
    return np.where(is_shared(numbers, old, new), spectrum[:, numbers % old.size], 0) * (new.size / old.size)
