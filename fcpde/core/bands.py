"""Sort the modes of an axis into bands of wavenumbers, and tell what its grid barely resolves."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from fcpde.bases.basis import Basis

GOLDEN_RATIO = (1 + 5**0.5) / 2
# The tail of a spectrum starts at this fraction of the highest wavenumber.
TAIL = 0.75
# Between walls the tail is measured by this many sums over the line.
TAIL_SUMS = 2


def patternless(index: np.ndarray) -> np.ndarray:
    """Weights of either sign and of a size near 1. A sum with them has about the norm of what is summed."""
    size = 0.7 + 0.6 * (index * GOLDEN_RATIO % 1)
    # The remainder keeps the square exact.
    is_positive = (index % 65521) ** 2 * GOLDEN_RATIO % 1 < 0.5
    return np.asarray(np.where(is_positive, size, -size))


def with_steady_signs(rows: np.ndarray) -> np.ndarray:
    """Eigenvectors whose signs, unlike those that LAPACK gives, stay the same when their matrix changes a little."""
    return np.where((rows @ patternless(np.arange(rows.shape[1])))[:, None] < 0, -rows, rows)


def summing_weights(groups: np.ndarray) -> np.ndarray:
    """Weights for a sum over each group that has about the group's norm, and just that if it has one member."""
    _, members, counts = np.unique(groups, return_inverse=True, return_counts=True)
    return np.where(counts[members] > 1, patternless(np.arange(len(groups))), 1.0)


def octaves(numbers: np.ndarray) -> np.ndarray:
    """The bands of a periodic axis hold the mode numbers 0, 1, 2 to 3, 4 to 7, and so on."""
    return np.asarray(np.frexp(abs(numbers))[1])


def double_octaves(wavenumbers: np.ndarray) -> np.ndarray:
    """Those between walls are twice as wide, since a smooth function has a share in every mode there."""
    numbers = np.argsort(np.argsort(wavenumbers, kind="stable"))
    return (octaves(numbers) + 1) // 2


def band_count(lines: Sequence[Basis]) -> int:
    """Enough for each axis."""
    return 1 + int(octaves(np.array(max(line.size for line in lines))))


def membership(bands: np.ndarray, in_tail: np.ndarray, count: int) -> np.ndarray:
    """[..., band], with the tail after the `count` bands."""
    return np.concatenate([bands[..., None] == np.arange(count), in_tail[..., None]], axis=-1).astype(float)


def bands_at_walls(lines: Sequence[Basis]) -> np.ndarray:
    """[axis, band]: which hold the highest few modes between walls. Those cling to the walls, and are no waves."""
    firsts = [double_octaves(np.arange(line.points))[-3] if line.walled else np.inf for line in lines]
    return np.asarray(np.arange(band_count(lines)) >= np.array(firsts)[:, None])


def is_in_tail(numbers: np.ndarray, highest: int) -> np.ndarray:
    return np.asarray(abs(numbers) > max(2, TAIL * highest))


@functools.lru_cache(maxsize=16)
def tail_sums(line: Basis, space: int) -> np.ndarray:
    """[coefficient, sum]. The squares of the sums add up to about the mean square of what the grid barely resolves.

    That is a high difference of the values, which is 0 for the polynomials that the method reproduces, and whole for
    a wave of two cells.
    """
    inside = line.coordinates()[1:-1]
    order = min(line.matching, len(inside) - 1)
    difference = [math.comb(order, j) * (-1) ** j / 2**order for j in range(order + 1)]
    count = len(inside) - order
    weights = patternless(np.arange(TAIL_SUMS * count)).reshape(TAIL_SUMS, count) / np.sqrt(TAIL_SUMS * count)
    on_points = np.array([np.convolve(row, difference) for row in weights])
    return np.asarray(line.series_at(inside, space) @ on_points.T)
