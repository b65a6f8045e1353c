"""Real Fourier transforms along a short axis, as products with matrices that leave out the padded modes.

In a program of JAX they are faster than its FFTs, which must first pad and transpose their lines.
"""

import numpy as np

from fcpde.arrays import complex_of, without_derivative, xp

# On a CPU, a stage of a channel is 15 to 40% faster with them for 48 to 72 points, and 10% slower for 192.
MOST_POINTS = 128


def to_points(spectrum: np.ndarray, points: int, axis: int) -> np.ndarray:
    """As `irfft`, from amplitudes."""
    spectrum = xp.moveaxis(spectrum, axis, -1)
    units = np.eye(spectrum.shape[-1])
    matrix = np.fft.irfft(np.vstack([units, 1j * units]), points, norm="forward")
    return xp.moveaxis(xp.concatenate([spectrum.real, spectrum.imag], axis=-1) @ matrix, -1, axis)


def to_modes(values: np.ndarray, modes: int, axis: int) -> np.ndarray:
    """The first amplitudes that `rfft` gives."""
    values = xp.moveaxis(values, axis, -1)
    matrix = np.fft.rfft(np.eye(values.shape[-1]), norm="forward")[:, :modes]
    # An offset is taken off first, so that it leaves no round-off in the other modes.
    offset = without_derivative(values[..., :1])
    real, imaginary = xp.split((values - offset) @ np.hstack([matrix.real, matrix.imag]), 2, axis=-1)
    return xp.moveaxis(complex_of(real + offset * np.eye(1, modes), imaginary), -1, axis)
