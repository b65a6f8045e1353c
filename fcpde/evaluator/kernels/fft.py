"""FFTs of four lines at once, one line in each lane.

The forward transform leaves its output in digit-reversed order and the inverse takes that order,
so both work in place and nothing is ever permuted. Neither is normalised.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from fcpde.jit.memory import Cells, Scalars, accumulator
from fcpde.jit.native import address_of
from fcpde.jit.trace import tracing
from fcpde.jit.values import Complex, Index, Real, loop, total

LARGEST_COMPOSITE_RADIX = 16
LARGEST_UNROLLED_PRIME = 23


def _smallest_factor(size: int) -> int:
    return next((factor for factor in range(2, math.isqrt(size) + 1) if size % factor == 0), size)


@functools.cache
def radices(size: int) -> tuple[int, ...]:
    """The fewest passes, and among those the most even ones."""
    factors = [radix for radix in range(2, LARGEST_COMPOSITE_RADIX + 1) if size % radix == 0]
    if size <= LARGEST_COMPOSITE_RADIX or _smallest_factor(size) == size:
        return (size,)
    options = [tuple(sorted((radix, *radices(size // radix)))) for radix in factors or [_smallest_factor(size)]]
    return min(options, key=lambda option: (len(option), sum(option)))


def stored_order(size: int) -> np.ndarray:
    """The index, in numpy's FFT order, of the coefficient at each position of a transformed line."""
    order = np.zeros(1, dtype=np.int64)
    for radix in reversed(radices(size)):
        order = (np.arange(radix)[:, None] + radix * order).ravel()
    return order


def _rotate(value: Complex, step: int, size: int) -> Complex:
    """value * exp(-2 pi i step / size)"""
    if 4 * step % size == 0:
        for _ in range(-4 * step // size % 4):
            value = value.times_i()
        return value
    angle = -2 * math.pi * step / size
    if 8 * step % size == 0:
        return _rotate(value - value.times_i(), step - size // 8, size) * math.sqrt(0.5)
    return value * Complex(Real.of(math.cos(angle)), Real.of(math.sin(angle)))


def _prime_dft(values: list[Complex]) -> list[Complex]:
    size, first = len(values), values[0]
    half = range(1, (size + 1) // 2)
    sums, differences = [values[j] + values[-j] for j in half], [values[j] - values[-j] for j in half]
    result = [total([first, *sums])] * size
    for k in half:
        angles = [2 * math.pi * (j * k % size) / size for j in half]
        even = total([first, *(term * math.cos(angle) for term, angle in zip(sums, angles, strict=True))])
        odd = total([term * math.sin(angle) for term, angle in zip(differences, angles, strict=True)]).times_i()
        result[k], result[-k] = even - odd, even + odd
    return result


def _dft(values: list[Complex]) -> list[Complex]:
    size = len(values)
    if size == 2:
        return [values[0] + values[1], values[0] - values[1]]
    inner = 4 if size % 4 == 0 and size > 4 else _smallest_factor(size)
    if inner == size:
        return _prime_dft(values)
    outer = size // inner
    columns = [_dft(values[j::outer]) for j in range(outer)]
    rows = [_dft([_rotate(columns[j][k], j * k, size) for j in range(outer)]) for k in range(inner)]
    return [rows[k % inner][k // inner] for k in range(size)]


def _roots(steps: np.ndarray, size: int) -> Callable[[Index], Complex]:
    values = np.exp(-2j * np.pi * ((steps.ravel() + size // 2) % size - size // 2) / size)
    table = Scalars.constant(values.view(float))
    return lambda index: Complex(table[2 * index], table[2 * index + 1])


def _butterfly(radix: int, load: Callable[[Index], Complex], store: Callable[[Index, Complex], None]) -> None:
    if radix <= LARGEST_UNROLLED_PRIME:
        for position, value in enumerate(_dft([load(j) for j in range(radix)])):
            store(position, value)
        return
    inputs, root = Cells.local(radix), _roots(np.arange(radix), radix)
    for j in loop(radix):
        inputs[j] = load(j)
    for k in loop(radix):
        result = accumulator()
        for j in loop(radix):
            result[0] += inputs[j] * root(j * k % radix)
        store(k, result[0])


def _pass(
    size: int, span: int, radix: int, source: Cells, target: Cells, inverse: bool, weights: Scalars | None
) -> None:
    """Butterflies within each block of `span` points. Swapping parts turns a DFT into its inverse."""
    stride = span // radix
    twiddle = _roots(np.outer(np.arange(stride), np.arange(radix)), span) if stride > 1 else None

    def trace_butterfly(first: Index, k: Index) -> None:
        inputs, outputs = source + first, target + first

        def twiddled(value: Complex, j: Index) -> Complex:
            return value if twiddle is None or j == 0 else value * twiddle(k * radix + j)

        def load(j: Index) -> Complex:
            value = inputs[j * stride]
            if weights is not None:
                value *= (weights + first)[j * stride]
            return twiddled(Complex(value.im, value.re), j) if inverse else value

        def store(j: Index, value: Complex) -> None:
            outputs[j * stride] = Complex(value.im, value.re) if inverse else twiddled(value, j)

        _butterfly(radix, load, store)

    for block in loop(size // span):
        for k in loop(stride):
            trace_butterfly(block * span + k, k)


@functools.cache
def fft_kernel(size: int, inverse: bool, weighted: bool = False) -> int:
    """The address of `kernel(source, target, weights)`.

    The source is left alone, unless it is the target. If `weighted`, an inverse transform multiplies
    it by `weights` on the way in.
    """
    spans = [math.prod(radices(size)[index:]) for index in range(len(radices(size)))]
    passes = list(zip(spans, radices(size), strict=True))
    with tracing("ptr %source, ptr %target, ptr %weights") as trace:
        source, target, weights = Cells("%source"), Cells("%target"), Scalars("%weights") if weighted else None
        for span, radix in reversed(passes) if inverse else passes:
            _pass(size, span, radix, source, target, inverse, weights)
            source, weights = target, None
    return address_of(trace.text())
