"""The processes that share a simulation. `Communicator` is a single process; `mpi.py` extends it to several."""

import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from fcpde.arrays import xp
from fcpde.errors import warn

Value = TypeVar("Value")
# A contiguous array, and the rank or the place in the mesh that it goes to or comes from.
Message = tuple[np.ndarray, int]


def own_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


class Transfer(NamedTuple):
    """`forward` and `backward` each fill their second array from their first."""

    shape_before: tuple[int, ...]
    shape_after: tuple[int, ...]
    forward: Callable[[np.ndarray, np.ndarray], None]
    backward: Callable[[np.ndarray, np.ndarray], None]


class Pending(Protocol):
    """Messages on their way. Their arrays must be left alone until `wait` returns."""

    def advance(self) -> None: ...

    def wait(self) -> None: ...


class Communicator:
    """Every method but `ranks_sharing` is collective."""

    rank = 0
    size = 1

    def __init__(self, ranks_on_machine: int = 1) -> None:
        self.ranks_per_core = max(1.0, ranks_on_machine * len(own_cores()) / (os.cpu_count() or 1))

    def ranks_sharing(self, owner: str) -> int:
        """How many ranks are under the limits of this owner: a machine, a control group or a process."""
        return 1

    def warn(self, message: str) -> None:
        """Warn once, from rank 0."""
        if self.rank == 0:
            warn(message)

    def leaves_together(self) -> bool:
        """Whether every rank calls this within a few seconds."""
        return True

    def transfer(
        self, mesh: tuple[int, int], direction: int, shape: tuple[int, ...], axes: tuple[int, int], dtype: type
    ) -> Transfer:
        """Along one direction of the mesh, from whole along axes[0] and shared along axes[1] to the reverse."""
        raise ValueError("one rank has nobody to exchange with")

    def start_messages(self, mesh: tuple[int, int], sent: Sequence[Message], received: Sequence[Message]) -> Pending:
        """Along the mesh's first direction. Two ranks must start the messages between them in the same order."""
        raise ValueError("one rank has nobody to exchange with")

    def exchange(self, sent: Sequence[Message], received: Sequence[Message]) -> None:
        """Send contiguous arrays to some other ranks, and fill some from others. Only those ranks take part."""

    def shared_zeros(self, mesh: tuple[int, int], shape: tuple[int, ...]) -> dict[int, np.ndarray]:
        """An array for each place along the mesh's first direction that is on this host, in memory that they share.

        There are none if this rank is alone there, or if the system does not let them share.
        """
        return {}

    def wait_for_host(self, mesh: tuple[int, int]) -> None:
        """Wait for the ranks of `shared_zeros`."""

    def allgather(self, value: Value) -> list[Value]:
        return [value]

    def sum(self, values: Any) -> np.ndarray:
        return xp.asarray(values, dtype=float)

    def max(self, values: Any) -> np.ndarray:
        """The largest of each entry over the ranks, or NaN if any rank has NaN there."""
        return xp.asarray(values, dtype=float)

    def on_root(self, function: Callable[[], Value]) -> Value:
        """Call it on rank 0 alone. Every rank gets its result, or its exception."""
        return function()

    def on_all(self, function: Callable[[], Value]) -> Value:
        """Call something that does not communicate. If it fails on any rank, it fails on all."""
        return function()

    def asking_root(self, answer: Callable[..., Any], work: Callable[[Callable[..., Any]], Value]) -> Value:
        """As `on_all`, but `work` gets a function by which it calls `answer` on rank 0. The ranks take turns."""
        return work(answer)
