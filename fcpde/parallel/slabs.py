"""Matrices along the axes of real 3-D arrays, which the ranks share out along the first axis.

A face is an array that is short along one axis. Every rank holds the whole of it.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fcpde.arrays import put
from fcpde.parallel.communicator import Communicator
from fcpde.parallel.layout import span_of
from fcpde.stopwatch import Stopwatch

# With fewer lines than this for each rank, gathering an array is cheaper than transposing it.
FEWEST_LINES = 16


def along(array: np.ndarray, matrix: np.ndarray, axis: int) -> np.ndarray:
    """Sum over one of the last three axes with matrix[old, new]. A diagonal matrix may be given as a vector."""
    axis += array.ndim - 3
    before = array.shape[:axis]
    after = array.shape[axis + 1 :]
    if matrix.ndim == 1:
        return array * matrix.reshape(-1, *[1] * len(after))
    columns = math.prod(after)
    if columns == 1:
        result = array.reshape(math.prod(before), len(matrix)) @ matrix
    else:
        result = matrix.T @ array.reshape(math.prod(before), len(matrix), columns)
    return result.reshape(*before, matrix.shape[1], *after)


def index_along(axis: int, slots: Sequence[int]) -> tuple[Any, ...]:
    """Of increasing slots. A slice serves for any one or two, and is quicker than a list."""
    before = (slice(None),) * axis
    if len(slots) in (1, 2):
        return *before, slice(slots[0], slots[-1] + 1, slots[-1] - slots[0] or 1)
    return *before, np.array(slots, dtype=int)


class Slabs:
    """The arrays of coefficients have `rows` along their first axis. All ranks call each method together."""

    def __init__(self, rows: int, comm: Communicator, stopwatch: Stopwatch) -> None:
        self.comm = comm
        self._rows = rows
        self._stopwatch = stopwatch
        self.own = self.part(rows)
        self._transfer = functools.cache(lambda shape: comm.transfer((comm.size, 1), 0, shape, (1, 0), float))

    def part(self, count: int) -> slice:
        span = span_of(count, self.comm.size, self.comm.rank)
        return slice(span.start, span.stop)

    def local(self, vector: np.ndarray, axis: int) -> np.ndarray:
        """This rank's part of values along one axis of the coefficients, ready to be broadcast."""
        return (vector[self.own] if axis == 0 else vector).reshape(-1, *[1] * (2 - axis))

    def _sum(self, array: np.ndarray) -> np.ndarray:
        if self.comm.size == 1:
            return self.comm.sum(array)
        with self._stopwatch("exchange"):
            return self.comm.sum(array)

    def whole(self, array: np.ndarray, rows: int | None = None) -> np.ndarray:
        if self.comm.size == 1:
            return array
        padded = np.zeros((rows or self._rows, *array.shape[1:]))
        padded[self.part(len(padded))] = array
        return self._sum(padded)

    def along(self, array: np.ndarray, matrix: np.ndarray, axis: int) -> np.ndarray:
        if axis or self.comm.size == 1:
            return along(array, matrix, axis)
        if matrix.ndim == 1:
            return along(array, matrix[self.part(len(matrix))], axis)
        old, new = matrix.shape
        lines = math.prod(array.shape[1:])
        if lines < FEWEST_LINES * self.comm.size:
            return along(self.whole(array, old), matrix[:, self.part(new)], axis)
        result = self.to_rows(matrix.T @ self.to_lines(array.reshape(len(array), lines), old), lines)
        return result.reshape(len(result), *array.shape[1:])

    def to_lines(self, array: np.ndarray, rows: int) -> np.ndarray:
        """From [own row, line] to [row, own line]."""
        transfer = self._transfer((rows, array.shape[1]))
        result = np.empty(transfer.shape_after)
        with self._stopwatch("exchange"):
            transfer.forward(np.ascontiguousarray(array), result)
        return result

    def to_rows(self, array: np.ndarray, lines: int) -> np.ndarray:
        transfer = self._transfer((len(array), lines))
        result = np.empty(transfer.shape_before)
        with self._stopwatch("exchange"):
            transfer.backward(np.ascontiguousarray(array), result)
        return result

    def trace(self, array: np.ndarray, matrix: np.ndarray, axis: int) -> np.ndarray:
        """The face that a matrix with few columns makes of coefficients."""
        if axis:
            return self.whole(along(array, matrix, axis))
        return self._sum(along(array, matrix[self.own], 0))

    def lift(self, face: np.ndarray, matrix: np.ndarray, axis: int) -> np.ndarray:
        """The coefficients that a matrix with few rows makes of a face."""
        if axis:
            return along(face[self.own], matrix, axis)
        return along(face, matrix[:, self.own], 0)

    def take(self, array: np.ndarray, slots: list[int], axis: int) -> np.ndarray:
        """Some slots along one axis, as a face."""
        if axis or self.comm.size == 1:
            return self.whole(array.take(np.array(slots), axis))
        face = np.zeros((len(slots), *array.shape[1:]))
        for index, slot in self._owned(slots):
            face[index] = array[slot]
        return self._sum(face)

    def put(self, array: np.ndarray, slots: list[int], axis: int, face: np.ndarray) -> np.ndarray:
        """The array, which is used up, with a face in some slots along one axis."""
        if axis:
            return put(array, index_along(axis, slots), face[self.own])
        for index, slot in self._owned(slots):
            array = put(array, slot, face[index])
        return array

    def _owned(self, slots: list[int]) -> list[tuple[int, int]]:
        return [(i, slot - self.own.start) for i, slot in enumerate(slots) if self.own.start <= slot < self.own.stop]
