"""FFTs of several lines at once, one line in each lane.

The forward transform leaves its output in digit-reversed order and the inverse takes that order,
so both work in place and nothing is ever permuted. Neither is normalised.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fcpde.jit.memory import Cells, Ints, Scalars, accumulator, call
from fcpde.jit.native import address_of
from fcpde.jit.processor import LANES
from fcpde.jit.radices import LARGEST_UNROLLED_PRIME, convolution_size, radices, smallest_factor, stored_order
from fcpde.jit.routine import Scope
from fcpde.jit.trace import tracing
from fcpde.jit.values import Complex, Index, Int, Real, loop, total

# A convolution is held on the thread's stack, which may have only 1 MB.
LARGEST_CONVOLVED_PRIME = 4096
Load = Callable[[Index], Complex]
Store = Callable[[Index, Complex], None]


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
    size = len(values)
    first = values[0]
    half = range(1, (size + 1) // 2)
    sums = [values[j] + values[-j] for j in half]
    differences = [values[j] - values[-j] for j in half]
    result = [total([first, *sums])] * size
    for k in half:
        angles = [2 * math.pi * (j * k % size) / size for j in half]
        even = total([first, *(term * math.cos(angle) for term, angle in zip(sums, angles, strict=True))])
        odd = total([term * math.sin(angle) for term, angle in zip(differences, angles, strict=True)]).times_i()
        result[k] = even - odd
        result[-k] = even + odd
    return result


def _dft(values: list[Complex]) -> list[Complex]:
    size = len(values)
    if size == 2:
        return [values[0] + values[1], values[0] - values[1]]
    inner = 4 if size % 4 == 0 and size > 4 else smallest_factor(size)
    if inner == size:
        return _prime_dft(values)
    outer = size // inner
    columns = [_dft(values[j::outer]) for j in range(outer)]
    rows = [_dft([_rotate(columns[j][k], j * k, size) for j in range(outer)]) for k in range(inner)]
    return [rows[k % inner][k // inner] for k in range(size)]


def _roots(steps: np.ndarray, size: int) -> Load:
    values = np.exp(-2j * np.pi * ((steps.ravel() + size // 2) % size - size // 2) / size)
    return Scalars.constant(values.view(float)).complex_at


def _butterfly(radix: int, load: Load, store: Store) -> None:
    if radix <= LARGEST_UNROLLED_PRIME:
        for position, value in enumerate(_dft([load(j) for j in range(radix)])):
            store(position, value)
        return
    if radix <= LARGEST_CONVOLVED_PRIME:
        _rader(radix, load, store)
        return
    inputs = Cells.local(radix)
    root = _roots(np.arange(radix), radix)
    for j in loop(radix):
        inputs[j] = load(j)
    for k in loop(radix):
        result = accumulator()
        for j in loop(radix):
            result[0] += inputs[j] * root(j * k % radix)
        store(k, result[0])


def _rader(prime: int, load: Load, store: Store) -> None:
    """A DFT as a cyclic convolution, which two FFTs take (Rader 1968).

    X[g**-m] = x[0] + the sum over q of x[g**q] w**(g**(q - m)), with g a primitive root and w = exp(-2 pi i / prime).
    """
    count = prime - 1
    size = convolution_size(prime)
    candidates = ([pow(g, q, prime) for q in range(count)] for g in range(2, prime))
    powers = np.array(next(powers for powers in candidates if len(set(powers)) == count))
    # In extended precision, so that the table adds no round-off to that of the two FFTs.
    lags = np.arange(1 - count, count)
    kernel = np.zeros(size, dtype=np.clongdouble)
    kernel[lags % size] = np.exp(-8j * np.arctan(np.longdouble(1)) * powers[-lags % count] / prime)
    table = Scalars.constant((np.fft.fft(kernel)[stored_order(size)] / size).astype(complex).view(float))
    line = Cells.local(size)
    first = load(0)
    indices = Ints.constant([*powers, 1])
    for q in loop(count):
        line[q] = load(indices[q])
    for q in loop(count, size):
        line[q] = Complex.zero()
    trace_fft(size, False, line)
    store(0, first + line[0])
    trace_fft(size, True, line, load=lambda k: line[k] * table.complex_at(k))
    for m in loop(count):
        store(indices[count - m], first + line[m])


@dataclass(frozen=True)
class Upcoming:
    """Cells that will be needed soon, in runs that start `gap` cells apart.

    An FFT leaves the memory bus idle, so it fetches them meanwhile, a few with each butterfly.
    """

    start: Cells
    count: int
    gap: Index = LANES
    run: int = LANES

    def fetch(self, part: int, parts: int, turn: Int, turns: int) -> None:
        """The cells come in equal parts, one in each pass, and each part in as many turns as that has butterflies."""
        start = part * self.count // parts
        length = (part + 1) * self.count // parts - start
        first = turn * length // turns + start
        for extra in range(math.ceil(length / turns)):
            offset = first + extra
            if self.gap != self.run:
                offset = offset // self.run * self.gap + offset % self.run
            (self.start + offset).prefetch()


def _twiddled_butterfly(radix: int, stride: int, inverse: bool, load: Load, store: Store, first: Int, k: Int) -> None:
    """On the points `stride` apart from `first` on, which is point k of its block.

    Swapping the real and imaginary parts, before and after, turns a DFT into its inverse.
    """
    twiddles = _roots(np.outer(np.arange(stride), np.arange(radix)), radix * stride) if stride > 1 else None

    def twiddled(value: Complex, j: Index) -> Complex:
        if twiddles is None or j == 0:
            return value
        return value * twiddles(k * radix + j)

    def at(j: Index) -> Int:
        return first + j * stride

    if inverse:
        _butterfly(radix, lambda j: twiddled(load(at(j)).swapped(), j), lambda j, value: store(at(j), value.swapped()))
    else:
        _butterfly(radix, lambda j: load(at(j)), lambda j, value: store(at(j), twiddled(value, j)))


def trace_fft(
    size: int,
    inverse: bool,
    line: Cells,
    load: Load | None = None,
    store: Store | None = None,
    upcoming: Sequence[Upcoming] = (),
) -> None:
    """Transform `line`. The first pass may `load` from elsewhere, and the last may `store` elsewhere."""
    factors = radices(size)
    # A pass has butterflies within each block of `span` points.
    passes = [(math.prod(factors[index:]), radix) for index, radix in enumerate(factors)]
    if inverse:
        passes.reverse()
    loads = [load or line.__getitem__] + [line.__getitem__] * (len(passes) - 1)
    stores = [line.__setitem__] * (len(passes) - 1) + [store or line.__setitem__]
    for index, (span, radix) in enumerate(passes):
        stride = span // radix
        for block in loop(size // span):
            for k in loop(stride):
                turn = block * stride + k
                for cells in upcoming:
                    cells.fetch(index, len(passes), turn, size // radix)
                _twiddled_butterfly(radix, stride, inverse, loads[index], stores[index], block * span + k, k)


@functools.cache
def fft_kernel(size: int, inverse: bool, weighted: bool = False, fetches: bool = False) -> int:
    """The address of `kernel(source, target, weights, upcoming, gap)`.

    The source is left alone, unless it is the target. If `weighted`, it is multiplied by `weights` on the way in.
    """
    with tracing("ptr %source, ptr %target, ptr %weights, ptr %upcoming, i64 %gap") as trace:
        source = Cells("%source")
        weights = Scalars("%weights")
        load = (lambda k: source[k] * weights[k]) if weighted else source.__getitem__
        upcoming = [Upcoming(Cells("%upcoming"), size, Int("%gap"))] if fetches else []
        trace_fft(size, inverse, Cells("%target"), load, upcoming=upcoming)
    return address_of(trace.text())


def call_fft(
    scope: Scope,
    size: int,
    inverse: bool,
    source: Cells,
    target: Cells,
    weights: Scalars | None = None,
    upcoming: Sequence[Upcoming] = (),
) -> None:
    """Call the `fft_kernel`, which all routines share. It can fetch one upcoming line of its own size."""
    kernel = fft_kernel(size, inverse, weights is not None, bool(upcoming))
    (ahead,) = upcoming or [Upcoming(target, 0)]
    call(scope.address(kernel), source, target, weights or target, ahead.start, ahead.gap)
