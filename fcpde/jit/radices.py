"""How the kernels factor the length of an FFT, and the order in which that leaves its coefficients."""

import functools
import math

import numpy as np

from fcpde.jit.processor import LANES

# The values of a larger butterfly would not fit the registers.
LARGEST_COMPOSITE_RADIX = 10
# The work in the butterfly of a prime grows as its square, so larger ones are convolutions.
LARGEST_UNROLLED_PRIME = 23
# A pass costs about this plus its radix. Beyond radix 4, a butterfly needs the 32 registers that come with 8 lanes.
PASS_COST = 4 if LANES == 8 else 2


def smallest_factor(size: int) -> int:
    return next((factor for factor in range(2, math.isqrt(size) + 1) if size % factor == 0), size)


def _cost_per_point(factors: tuple[int, ...]) -> int:
    return PASS_COST * len(factors) + sum(factors)


@functools.cache
def radices(size: int) -> tuple[int, ...]:
    if smallest_factor(size) == size:
        return (size,)
    firsts = [radix for radix in range(2, min(size, LARGEST_COMPOSITE_RADIX + 1)) if size % radix == 0]
    options = [tuple(sorted((radix, *radices(size // radix)))) for radix in firsts or [smallest_factor(size)]]
    if size <= LARGEST_COMPOSITE_RADIX:
        options.append((size,))
    return min(options, key=lambda option: (_cost_per_point(option), len(option)))


def stored_order(size: int) -> np.ndarray:
    """The index, in numpy's FFT order, of the coefficient at each position of a transformed line."""
    order = np.zeros(1, dtype=np.int64)
    for radix in reversed(radices(size)):
        order = (np.arange(radix)[:, None] + radix * order).ravel()
    return order


@functools.cache
def convolution_size(prime: int) -> int:
    """The cheapest length for a cyclic convolution of prime - 1 values: that, or one with room to wrap."""
    sizes = [prime - 1, *range(2 * prime - 3, 3 * prime)]
    unrolled = [size for size in sizes if max(radices(size)) <= LARGEST_UNROLLED_PRIME]
    return min(unrolled, key=lambda size: size * _cost_per_point(radices(size)))
