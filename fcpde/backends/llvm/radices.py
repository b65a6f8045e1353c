"""How the kernels factor the length of an FFT, and the order in which that leaves its coefficients."""

import functools
import math

import numpy as np

LARGEST_COMPOSITE_RADIX = 10


def smallest_factor(size: int) -> int:
    return next((factor for factor in range(2, math.isqrt(size) + 1) if size % factor == 0), size)


@functools.cache
def radices(size: int) -> tuple[int, ...]:
    """A pass costs about 2 + radix: beyond radix 4, a butterfly no longer fits in 16 registers."""
    if smallest_factor(size) == size:
        return (size,)
    factors = [radix for radix in range(2, LARGEST_COMPOSITE_RADIX + 1) if size % radix == 0]
    options = [
        tuple(sorted((radix, *radices(size // radix)))) if radix < size else (size,)
        for radix in factors or [smallest_factor(size)]
    ]
    return min(options, key=lambda option: (2 * len(option) + sum(option), len(option)))


def stored_order(size: int) -> np.ndarray:
    """The index, in numpy's FFT order, of the coefficient at each position of a transformed line."""
    order = np.zeros(1, dtype=np.int64)
    for radix in reversed(radices(size)):
        order = (np.arange(radix)[:, None] + radix * order).ravel()
    return order
