"""Arrays of any size, sent without a copy. Many MPI libraries count in 32 bits, so long arrays go in pieces."""

import copy
import functools
import math
import weakref
from collections.abc import Iterator, Sequence

import numpy as np
from mpi4py import MPI
from mpi4py_fft.pencil import Pencil

from fcpde.parallel.communicator import Message, Pending, Transfer

# No call to MPI spans more than this: half of what a signed count of 32 bits can hold.
MOST_BYTES = 2**30


def _pieces(array: np.ndarray) -> Iterator[np.ndarray]:
    """Views that cover a contiguous array."""
    flat = array.reshape(-1)
    count = MOST_BYTES // array.itemsize
    return (flat[start : start + count] for start in range(0, flat.size, count))


def reduce_in_place(comm: MPI.Intracomm, values: np.ndarray, operation: MPI.Op) -> None:
    for piece in _pieces(values):
        comm.Allreduce(MPI.IN_PLACE, piece, operation)


class _Requests:
    def __init__(self, requests: list[MPI.Request]) -> None:
        self._requests = requests

    def advance(self) -> None:
        if self._requests and MPI.Request.Testall(self._requests):
            self._requests = []

    def wait(self) -> None:
        MPI.Request.Waitall(self._requests)


def start(comm: MPI.Intracomm, sent: Sequence[Message], received: Sequence[Message]) -> Pending:
    receives = [comm.Irecv(piece, source) for array, source in received for piece in _pieces(array)]
    sends = [comm.Isend(piece, target) for array, target in sent for piece in _pieces(array)]
    return _Requests(receives + sends)


def _move_pairwise(comm: MPI.Intracomm, old_axis: int, new_axis: int, old: np.ndarray, new: np.ndarray) -> None:
    """mpi4py-fft's transfer for arrays that are too large for one call, through a copy of one block at a time."""
    outgoing = np.array_split(old, comm.size, old_axis)
    incoming = np.array_split(new, comm.size, new_axis)
    for shift in range(comm.size):
        destination = (comm.rank + shift) % comm.size
        source = (comm.rank - shift) % comm.size
        block = np.empty(incoming[source].shape, new.dtype)
        start(comm, [(np.ascontiguousarray(outgoing[destination]), destination)], [(block, source)]).wait()
        incoming[source][...] = block


def transfer(comm: MPI.Intracomm, shape: tuple[int, ...], axes: tuple[int, int], dtype: type) -> Transfer:
    """From whole along axes[0] and shared along axes[1] to the reverse."""
    whole, shared = axes
    ranks_along: list[MPI.Intracomm] = [MPI.COMM_SELF] * len(shape)
    ranks_along[shared] = comm
    before = Pencil(ranks_along, shape, whole)
    after = before.pencil(shared)
    # The largest part on any rank, so that all ranks choose alike.
    largest = max(math.prod(shape) // shape[axis] * math.ceil(shape[axis] / comm.size) for axis in axes)
    if largest * np.dtype(dtype).itemsize > MOST_BYTES:
        forward = functools.partial(_move_pairwise, comm, before.axis, after.axis)
        backward = functools.partial(_move_pairwise, comm, after.axis, before.axis)
        return Transfer(before.subshape, after.subshape, forward, backward)
    subarrays = before.transfer(after, dtype)
    # A copy frees the MPI datatypes of both, once nobody holds either method of the original.
    destroy = copy.copy(subarrays).destroy
    weakref.finalize(subarrays, lambda: MPI.Is_finalized() or destroy())
    return Transfer(before.subshape, after.subshape, subarrays.forward, subarrays.backward)
