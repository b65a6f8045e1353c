"""Products of small real matrices, blocked so that a tile of the result stays in registers."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from fcpde.jit.memory import Cells, Doubles, Reals, Scalars, call
from fcpde.jit.native import address_of
from fcpde.jit.processor import LANES, REGISTERS
from fcpde.jit.routine import Scope
from fcpde.jit.trace import tracing
from fcpde.jit.values import Index, Real, blocks, loop

# The sums take three quarters of the registers. The rest hold a row of the tile of b, and a number of a.
SUMS = 3 * REGISTERS // 4
USUAL_WIDTH = 2 + REGISTERS // 16
# Of a tile, in rows or in vectors.
LONGEST_SIDE = 8


class Block(NamedTuple):
    """A matrix in memory, whose rows begin `stride` numbers apart."""

    start: Doubles
    stride: int

    @staticmethod
    def constant(scope: Scope, matrix: np.ndarray) -> "Block":
        """A copy, with its rows padded to whole vectors."""
        padded = np.ascontiguousarray(np.pad(matrix, ((0, 0), (0, -matrix.shape[1] % LANES))), dtype=float)
        return Block(scope.whole(Doubles, padded), padded.shape[1])

    def at(self, row: Index, column: Index) -> "Block":
        return Block(self.start + (row * self.stride + column), self.stride)


def _tile(a: Block, b: Block, c: Block, height: int, inner: int, counts: list[int], adds: bool) -> None:
    """`counts` are the numbers in each vector of a row of the tile."""
    sums = Reals.local(height * len(counts))
    places = [(row, column, count) for row in range(height) for column, count in enumerate(counts)]
    for index, (row, column, count) in enumerate(places):
        sums[index] = c.start.load(row * c.stride + LANES * column, count) if adds else Real.of(0.0)
    for k in loop(inner):
        right = b.start + k * b.stride
        left = Scalars(a.start.name) + k
        vectors = [right.load(LANES * column) for column in range(len(counts))]
        for row in range(height):
            factor = left[row * a.stride]
            for column, vector in enumerate(vectors):
                sums[row * len(counts) + column] += factor * vector
    for index, (row, column, count) in enumerate(places):
        c.start.store(row * c.stride + LANES * column, sums[index], count)


@functools.cache
def _kernel(rows: int, inner: int, columns: int, strides: tuple[int, int, int], adds: bool) -> int:
    counts = [min(LANES, columns - first) for first in range(0, columns, LANES)]
    widest = max(USUAL_WIDTH, min(LONGEST_SIDE, SUMS // rows))
    *panels, last = (panel.tolist() for panel in np.array_split(counts, math.ceil(len(counts) / widest)))
    # Equal panels share a loop. The last may end in part of a vector.
    runs = [(panel, len(list(equals))) for panel, equals in itertools.groupby(panels)]
    with tracing("ptr %a, ptr %b, ptr %c") as trace:
        a, b, c = (Block(Doubles(f"%{name}"), stride) for name, stride in zip("abc", strides, strict=True))
        done = 0
        for panel, repeats in [*runs, (last, 1)]:
            width = len(panel)
            for repeat in loop(repeats):
                column = (repeat * width + done) * LANES
                right = b.at(0, column)
                result = c.at(0, column)
                for row, height in blocks(rows, min(rows, LONGEST_SIDE, SUMS // width)):
                    _tile(a.at(row, 0), right, result.at(row, 0), height, inner, panel, adds)
            done += width * repeats
    return address_of(trace.text())


def gemm(scope: Scope, a: Block, b: Block, c: Block, shape: tuple[int, int, int], adds: bool = False) -> None:
    """c = a b, or c += a b, for `shape` = (rows, inner, columns). The rows of b are read in whole vectors."""
    call(scope.address(_kernel(*shape, (a.stride, b.stride, c.stride), adds)), a.start, b.start, c.start)


def multiply_cells(scope: Scope, matrix: np.ndarray, source: Cells, target: Cells) -> None:
    """target = matrix source. A line of cells is a real matrix whose rows are two vectors long."""
    rows, inner = matrix.shape
    b, c = (Block(Doubles(line.name), 2 * LANES) for line in (source, target))
    gemm(scope, Block(scope.whole(Doubles, matrix), inner), b, c, (rows, inner, 2 * LANES))
