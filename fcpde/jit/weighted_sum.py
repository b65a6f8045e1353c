"""A weighted sum of real arrays, in one pass over their memory."""

import math
from collections.abc import Sequence

import numpy as np

from fcpde.jit.memory import Ints, Reals, Scalars
from fcpde.jit.processor import LANES
from fcpde.jit.routine import Pass, Routine, Scope, new_workspaces, useful_threads
from fcpde.jit.values import Real, blocks, loop


class WeightedSum:
    """Of at most `most` contiguous arrays of one shape. Threads share out its first axis."""

    def __init__(self, shape: Sequence[int], most: int, threads: int) -> None:
        self._length = math.prod(shape[1:])
        self._count = np.zeros(1, dtype=np.int64)
        self._weights = np.zeros(most)
        workspaces = new_workspaces(1, useful_threads(threads, math.prod(shape)))
        self._pass = Pass([Routine(self._trace)], shape[0], workspaces)

    def __call__(self, weights: np.ndarray, arrays: Sequence[np.ndarray], result: np.ndarray) -> None:
        self._count[0] = len(arrays)
        self._weights[: len(arrays)] = weights
        self._pass(result, *arrays)

    def _trace(self, scope: Scope) -> None:
        arrays = scope.arguments(1 + len(self._weights))
        weights = scope.whole(Scalars, self._weights)
        count = scope.whole(Ints, self._count)[0]
        total = Reals.local(1)
        for offset, lanes in blocks(self._length, LANES):
            place = scope.item * self._length + offset
            total[0] = Real.of(0.0)
            for index in loop(count):
                total[0] += weights[index] * arrays[index + 1].load(place, lanes)
            arrays[0].store(place, total[0], lanes)
