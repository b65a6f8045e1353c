"""The 3/2 rule: along a periodic axis, products are formed on so many points that those of two fields do not alias.

Modes up to the number K make products up to 2 K. On M points, mode 2 K is taken for mode 2 K - M, which lies beyond
-K if M > 3 K. So the product, cut back to the modes up to K, is exact.

An even number of points n has a *Nyquist mode*, cos(pi n x / length), whose sine vanishes at every point. On a finer
grid it is the mean of the two modes n / 2 and -n / 2.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fcpde.arrays import add, xp

ABSENT = -1


def mode_numbers(size: int) -> np.ndarray:
    return (np.arange(size) + size // 2) % size - size // 2


@dataclass(frozen=True)
class Padding:
    """From the `size` Fourier coefficients of an axis to those of a grid of `points`, and back.

    Both are in numpy's FFT order, and scaled as amplitudes.
    """

    size: int
    points: int
    holds_nyquist: bool = True

    @staticmethod
    def for_products(size: int, holds_nyquist: bool) -> "Padding":
        highest = size // 2 if holds_nyquist else (size - 1) // 2
        fewest = max(size, 3 * highest + 1)
        if size == 1:
            return Padding(size, 1)
        return Padding(size, next(filter(_is_fast, itertools.count(fewest))), holds_nyquist)

    @cached_property
    def is_held(self) -> np.ndarray:
        """For each mode of the axis."""
        return np.asarray((2 * np.arange(self.size) != self.size) | self.holds_nyquist)

    @property
    def splits_nyquist(self) -> bool:
        """Whether the axis has a Nyquist mode that is two modes of the finer grid."""
        return self.holds_nyquist and self.size % 2 == 0 and self.points > self.size

    @cached_property
    def sources(self) -> np.ndarray:
        """For each mode of the finer grid, the mode of the axis that it holds, or ABSENT."""
        numbers = mode_numbers(self.points)
        sources = numbers % self.size
        return np.where((2 * abs(numbers) <= self.size) & self.is_held[sources], sources, ABSENT)

    @cached_property
    def shares(self) -> np.ndarray:
        """For each mode of the axis, the share of it that each of its modes on the finer grid gets."""
        shares = self.is_held.astype(float)
        if self.splits_nyquist:
            shares[self.size // 2] = 0.5
        return shares

    @cached_property
    def targets(self) -> np.ndarray:
        """For each mode of the axis, its mode on the finer grid. For the Nyquist mode that is -n / 2."""
        return np.asarray(mode_numbers(self.size) % self.points)

    def pad(self, coefficients: np.ndarray, axis: int = -1) -> np.ndarray:
        if self.points == self.size:
            return coefficients
        if (self.shares != 1).any():
            coefficients = coefficients * _along(self.shares, axis)
        # A Nyquist mode is at both ends.
        positive = coefficients[_part(slice(self.size // 2 + 1), axis)]
        negative = coefficients[_part(slice((self.size + 1) // 2, None), axis)]
        shape = list(coefficients.shape)
        shape[axis] = self.points - positive.shape[axis] - negative.shape[axis]
        return xp.concatenate([positive, xp.zeros_like(coefficients, shape=shape), negative], axis)

    def truncate(self, coefficients: np.ndarray, axis: int = -1) -> np.ndarray:
        """The nearest function that the axis holds, but for a Nyquist mode that is not held, which is left in."""
        if self.points == self.size:
            return coefficients
        positive = coefficients[_part(slice((self.size + 1) // 2), axis)]
        negative = coefficients[_part(slice(self.points - self.size // 2, None), axis)]
        truncated = xp.concatenate([positive, negative], axis)
        if self.splits_nyquist:
            nyquist = _part(self.size // 2, axis)
            truncated = add(truncated, coefficients[nyquist], nyquist)
        return truncated


def _is_fast(points: int) -> bool:
    """Whether it is even, as the kernels take rows in pairs, and has no prime factors but 2, 3 and 5."""
    return points % 2 == 0 and (2 * 3 * 5) ** points.bit_length() % points == 0


def _part(index: int | slice, axis: int) -> Any:
    """Along an axis that is counted from the end."""
    return ..., index, *[slice(None)] * (-1 - axis)


def _along(factors: np.ndarray, axis: int) -> np.ndarray:
    """Ready to multiply an array along an axis that is counted from the end."""
    return factors.reshape(-1, *[1] * (-1 - axis))
