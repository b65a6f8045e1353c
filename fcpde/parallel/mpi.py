"""The communicator of several ranks. A serial run never imports this module."""

import functools
import socket
import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5
from mpi4py_fft.pencil import Subcomm

from fcpde.parallel import mpi_messages as messages
from fcpde.parallel.communicator import Communicator, Message, Pending, Transfer, Value, own_cores
from fcpde.parallel.limits import core_limits, memory_limits
from fcpde.parallel.shared_memory import shared_zeros

# A rank that exits waits this long for the others, before it counts as having left alone.
SECONDS_TO_LEAVE_TOGETHER = 3.0


class MpiCommunicator(Communicator):
    """It has communicators of its own, so that its messages never meet the user's."""

    def __init__(self, comm: MPI.Intracomm, launched_on_machine: int) -> None:
        # Unlike a plain communicator, this one sends Python objects of over 2 GB.
        self._comm = pkl5.Intracomm(comm).Dup()
        self._farewells = comm.Dup()
        self.rank = comm.rank
        self.size = comm.size
        self._meshes: dict[tuple[int, int], Subcomm] = {}
        self._hosts: dict[tuple[int, int], MPI.Intracomm] = {}
        host = socket.gethostname()
        cores = own_cores()
        limit_owners = {limit.owner for limit in memory_limits() + core_limits()}
        everyone = self.allgather((host, cores, limit_owners))
        neighbours = [(their_cores, owners) for name, their_cores, owners in everyone if name == host]
        self._sharers = Counter(owner for _, owners in neighbours for owner in owners)
        users = Counter(core for their_cores, _ in neighbours for core in their_cores)
        strangers = 1.0
        if len(users) == len(cores):
            # Ranks that are not bound share their cores with the other members of an ensemble, too.
            strangers = max(1.0, launched_on_machine / len(neighbours))
        self.ranks_per_core = strangers * len(cores) / sum(1 / users[core] for core in cores)

    def free(self) -> None:
        for mesh in self._meshes.values():
            mesh.destroy()
        for host in self._hosts.values():
            host.Free()
        self._comm.Free()
        self._farewells.Free()

    def ranks_sharing(self, owner: str) -> int:
        return max(1, self._sharers[owner])

    def exchange(self, sent: Sequence[Message], received: Sequence[Message]) -> None:
        messages.start(self._comm, sent, received).wait()

    def allgather(self, value: Value) -> list[Value]:
        return self._comm.allgather(value)

    def sum(self, values: Any) -> np.ndarray:
        result = np.array(values, dtype=float, order="C")
        messages.reduce_in_place(self._comm, result, MPI.SUM)
        return result

    def max(self, values: Any) -> np.ndarray:
        # MPI_MAX may drop a NaN, so a mark for each travels beside the values.
        values = np.asarray(values, dtype=float)
        is_nan = np.isnan(values)
        both = np.array([np.where(is_nan, -np.inf, values), np.where(is_nan, 1.0, 0.0)], order="C")
        messages.reduce_in_place(self._comm, both, MPI.MAX)
        return np.where(both[1] > 0, np.nan, both[0])

    def on_root(self, function: Callable[[], Value]) -> Value:
        outcome = _attempt(function) if self.rank == 0 else None
        return _result_of(self._comm.bcast(outcome))

    def on_all(self, function: Callable[[], Value]) -> Value:
        result, own = _attempt(function)
        if self.max(own is not None):
            raise next(error for error in self.allgather(own) if error is not None)
        return result

    def asking_root(self, answer: Callable[..., Any], work: Callable[[Callable[..., Any]], Value]) -> Value:
        def ask(*question: Any) -> Any:
            self._comm.ssend(question, 0)
            return _result_of(self._comm.recv(source=0))

        def take_turn() -> Value:
            if self.rank:
                try:
                    return work(ask)
                finally:
                    self._comm.ssend((), 0)  # No more questions.
            for rank in range(1, self.size):
                while question := self._comm.recv(source=rank):
                    self._comm.ssend(_attempt(functools.partial(answer, *question)), rank)
            return work(answer)

        return self.on_all(take_turn)

    def leaves_together(self) -> bool:
        request = self._farewells.Ibarrier()
        deadline = time.monotonic() + SECONDS_TO_LEAVE_TOGETHER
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

    def start_messages(self, mesh: tuple[int, int], sent: Sequence[Message], received: Sequence[Message]) -> Pending:
        return messages.start(self._along(mesh, 0), sent, received)

    def shared_zeros(self, mesh: tuple[int, int], shape: tuple[int, ...]) -> dict[int, np.ndarray]:
        along = self._along(mesh, 0)
        if mesh not in self._hosts:
            self._hosts[mesh] = ranks_of_host(along)
        host = self._hosts[mesh]
        if host.size == 1:
            return {}
        places = host.allgather(along.rank)
        return dict(zip(places, shared_zeros(host, shape), strict=False))

    def wait_for_host(self, mesh: tuple[int, int]) -> None:
        self._hosts[mesh].Barrier()

    def transfer(
        self, mesh: tuple[int, int], direction: int, shape: tuple[int, ...], axes: tuple[int, int], dtype: type
    ) -> Transfer:
        return messages.transfer(self._along(mesh, direction), shape, axes, dtype)


def ranks_of_host(comm: MPI.Intracomm) -> MPI.Intracomm:
    return cast(MPI.Intracomm, comm.Split_type(MPI.COMM_TYPE_SHARED))


def _attempt(function: Callable[[], Value]) -> tuple[Any, Exception | None]:
    try:
        return function(), None
    except Exception as error:
        return None, error


def _result_of(outcome: tuple[Any, Exception | None]) -> Any:
    result, error = outcome
    if error is not None:
        raise error
    return result


# A communicator lives as long as the user's communicator, however many simulations use it.
_KEY = MPI.Comm.Create_keyval(delete_fn=lambda _comm, _key, communicator: communicator.free())


def communicator_of(comm: MPI.Intracomm, launched_on_machine: int) -> MpiCommunicator:
    if comm.Get_attr(_KEY) is None:
        comm.Set_attr(_KEY, MpiCommunicator(comm, launched_on_machine))
    return cast(MpiCommunicator, comm.Get_attr(_KEY))
