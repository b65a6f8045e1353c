"""The processes that share a simulation. This is the world of one; `fcpde.evaluator.mpi` has the other."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

Value = TypeVar("Value")


class World:
    """Every method is collective."""

    rank, size = 0, 1

    def everyones(self, value: Value) -> list[Value]:
        return [value]

    def sum(self, values: Any) -> np.ndarray:
        return np.asarray(values, dtype=float)

    def max(self, values: Any) -> np.ndarray:
        return np.asarray(values, dtype=float)

    def on_root(self, function: Callable[[], Value]) -> Value:
        """Call it on rank 0 alone. Every rank gets its result, or its exception."""
        return function()

    def on_all(self, function: Callable[[], Value]) -> Value:
        """Call something that does not communicate. If it fails on any rank, it fails on all."""
        return function()

    def to_root(self, items: Iterable[Value], consume: Callable[[Iterator[Value]], None]) -> None:
        """Rank 0 consumes each rank's items in turn, and holds only one at a time."""
        consume(iter(items))
