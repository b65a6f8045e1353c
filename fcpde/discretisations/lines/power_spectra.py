"""Fourier spectra in a box with at most one walled axis."""

import numpy as np

from fcpde.bases.padding import mode_numbers
from fcpde.core.protocols import PowerSpectrum
from fcpde.discretisations.lines.grid import LineGrid
from fcpde.plan.records import LINE

# A wavenumber half way between two shells goes to the outer one, whatever the round-off.
HALF = 0.5 + 1e-9


def spectrum_along(grid: LineGrid, axis: int, heights: np.ndarray | None) -> PowerSpectrum:
    layout = grid.layout
    basis = layout.lines[axis]
    numbers = abs(mode_numbers(basis.points))
    bins = numbers if axis == LINE else numbers[layout.modes[axis]]

    def power_of(lines: np.ndarray) -> np.ndarray:
        if axis == LINE:
            return layout.parseval_weights @ abs(np.fft.fft(lines, norm="forward")) ** 2
        if heights is None:
            return layout.parseval_weights * (abs(lines) ** 2 @ layout.line.mean_weights())
        return layout.parseval_weights[:, None] * abs(lines @ heights.T) ** 2

    def spectrum(values: np.ndarray) -> np.ndarray:
        power = power_of(grid.to_lines(values))
        result = np.zeros((numbers.max() + 1, *power.shape[1:]))
        np.add.at(result, bins.astype(int), power)
        return grid.comm.sum(result)

    return PowerSpectrum(2 * np.pi / basis.length * np.arange(numbers.max() + 1), grid, spectrum)


def spectrum_in_shells(grid: LineGrid, axes: list[int]) -> PowerSpectrum:
    """`axes` are those that the box has."""
    layout = grid.layout
    bases = [layout.lines[axis] for axis in axes]
    width = 2 * np.pi / min(basis.length for basis in bases)
    largest = np.linalg.norm([2 * np.pi / basis.length * (basis.points // 2) for basis in bases])
    shells = np.floor(np.hypot.outer(layout.wavevectors.gamma, layout.line.wavenumbers()) / width + HALF)
    count = int(largest / width + HALF) + 1

    def spectrum(values: np.ndarray) -> np.ndarray:
        power = layout.parseval_weights[:, None] * abs(np.fft.fft(grid.to_lines(values), norm="forward")) ** 2
        return grid.comm.sum(np.bincount(shells.astype(int).ravel(), power.ravel(), count).astype(float))

    return PowerSpectrum(width * np.arange(count), grid, spectrum)
