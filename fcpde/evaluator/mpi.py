"""The world of several ranks. This module alone talks to MPI, and a serial run never imports it."""

import socket
import time
import weakref
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, cast

import numpy as np
from mpi4py import MPI
from mpi4py_fft.pencil import Pencil, Subcomm

from fcpde.evaluator.launcher import launched_on_this_machine
from fcpde.evaluator.world import Transfer, Value, World, own_cores

SECONDS_TO_LEAVE_TOGETHER = 3.0


class MpiWorld(World):
    """It has communicators of its own, so that its messages never meet the user's."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm, self._farewells = comm.Dup(), comm.Dup()
        self.rank, self.size = comm.rank, comm.size
        self._meshes: dict[tuple[int, int], Subcomm] = {}
        host, cores = socket.gethostname(), own_cores()
        neighbours = [theirs for name, theirs in self.everyones((host, cores)) if name == host]
        users = Counter(core for theirs in neighbours for core in theirs)
        self.share_of_machine = len(neighbours) / self.size
        # The other members of an ensemble are known only to the launcher.
        strangers = max(1.0, launched_on_this_machine() / len(neighbours)) if len(users) == len(cores) else 1.0
        self.ranks_per_core = strangers * len(cores) / sum(1 / users[core] for core in cores)

    def free(self) -> None:
        for mesh in self._meshes.values():
            mesh.destroy()
        self._comm.Free()
        self._farewells.Free()

    def everyones(self, value: Value) -> list[Value]:
        return self._comm.allgather(value)

    def _reduced(self, values: Any, operation: MPI.Op) -> np.ndarray:
        result = np.array(values, dtype=float, order="C")
        self._comm.Allreduce(MPI.IN_PLACE, result, operation)
        return result

    def sum(self, values: Any) -> np.ndarray:
        return self._reduced(values, MPI.SUM)

    def max(self, values: Any) -> np.ndarray:
        return self._reduced(values, MPI.MAX)

    def on_root(self, function: Callable[[], Value]) -> Value:
        result, error = self._comm.bcast(_attempt(function) if self.rank == 0 else None)
        if error is not None:
            raise error
        return result

    def on_all(self, function: Callable[[], Value]) -> Value:
        result, own = _attempt(function)
        if self.max(own is not None):
            raise next(error for error in self.everyones(own) if error is not None)
        return result

    def to_root(self, items: Iterable[Value], consume: Callable[[Iterator[Value]], None]) -> None:
        def received() -> Iterator[Value]:
            yield from items
            for rank in range(1, self.size):
                while (item := self._comm.recv(source=rank)) is not None:
                    yield item

        def consume_all() -> None:
            arriving = received()
            try:
                # Through a second generator, so that closing it leaves the first to be drained.
                consume(item for item in arriving)
            finally:
                for _ in arriving:
                    pass

        if self.rank:
            for item in items:
                self._comm.ssend(item, dest=0)
            self._comm.ssend(None, dest=0)
        self.on_root(consume_all)

    def leaves_together(self) -> bool:
        request, deadline = self._farewells.Ibarrier(), time.monotonic() + SECONDS_TO_LEAVE_TOGETHER
        while not request.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.01)
        return True

    def _along(self, mesh: tuple[int, int], direction: int) -> MPI.Intracomm:
        if mesh not in self._meshes:
            # A plain duplicate, since Subcomm would adopt the shape of a Cartesian communicator.
            plain = self._comm.Split()
            self._meshes[mesh] = Subcomm(plain, mesh, reorder=False)
            plain.Free()
        return cast(MPI.Intracomm, self._meshes[mesh][direction])

    def all_to_all(self, mesh: tuple[int, int], sent: np.ndarray, received: np.ndarray, count: int) -> None:
        # The messages of a step are contiguous, and MPI moves those far faster than a Transfer's subarrays.
        comm, ranks = self._along(mesh, 0), np.arange(mesh[0])
        counts = count * (ranks != comm.rank)
        comm.Alltoallv(*([array, (counts, array.size // mesh[0] * ranks), MPI.DOUBLE] for array in (sent, received)))

    def transfer(
        self, mesh: tuple[int, int], direction: int, shape: tuple[int, ...], axes: tuple[int, int], dtype: type
    ) -> Transfer:
        whole, shared = axes
        comms = [self._along(mesh, direction) if axis == shared else MPI.COMM_SELF for axis in range(len(shape))]
        before = Pencil(comms, shape, whole)
        transfer = before.transfer(before.pencil(shared), dtype)
        weakref.finalize(transfer, _free_types, transfer._subtypesA + transfer._subtypesB)
        return transfer


def _free_types(types: tuple[MPI.Datatype, ...]) -> None:
    for datatype in () if MPI.Is_finalized() else types:
        datatype.Free()


def _attempt(function: Callable[[], Value]) -> tuple[Any, Exception | None]:
    try:
        return function(), None
    except Exception as error:
        return None, error


# A world lives as long as the user's communicator, however many simulations use it.
_KEY = MPI.Comm.Create_keyval(delete_fn=lambda _comm, _key, world: world.free())


def world_of(comm: MPI.Intracomm) -> MpiWorld:
    if comm.Get_attr(_KEY) is None:
        comm.Set_attr(_KEY, MpiWorld(comm))
    return cast(MpiWorld, comm.Get_attr(_KEY))
