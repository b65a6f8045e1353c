"""Arrays that the ranks of one host can all read and write.

They lie in an anonymous file of Linux. Unlike an MPI window, it is freed with the last array on it, without a
collective call, and the size of /dev/shm does not limit it.
"""

import contextlib
import math
import mmap
import os
import uuid

import numpy as np
from mpi4py import MPI

from fcpde.parallel.layout import round_up


def _create(size: int, cleanup: contextlib.ExitStack) -> tuple[str, str] | None:
    """The path by which other processes can open a new file, and what that path links to."""
    try:
        descriptor = os.memfd_create(f"fcpde-{uuid.uuid4()}")
        cleanup.callback(os.close, descriptor)
        os.ftruncate(descriptor, size)
        path = f"/proc/{os.getpid()}/fd/{descriptor}"
        return path, os.readlink(path)
    except (OSError, AttributeError):  # Only Linux has memfd_create.
        return None


def _map(path: str, target: str) -> mmap.mmap | None:
    with contextlib.suppress(OSError):
        # In another container, the same process number is another process.
        if os.readlink(path) == target:
            with open(path, "r+b") as file:
                return mmap.mmap(file.fileno(), 0)
    return None


def shared_zeros(host: MPI.Intracomm, shape: tuple[int, ...]) -> list[np.ndarray]:
    """An array for each rank of the host, aligned to a page, or none at all if any rank cannot reach them."""
    count = math.prod(shape)
    # A problem with no products has an empty array, and an empty file cannot be mapped.
    pitch = round_up(8 * max(1, count), mmap.PAGESIZE)
    with contextlib.ExitStack() as cleanup:
        name = None
        if host.rank == 0:
            name = _create(pitch * host.size, cleanup)
        name = host.bcast(name)
        if name is None:
            return []
        memory = _map(*name)
        if not all(host.allgather(memory is not None)) or memory is None:
            return []
    arrays = [np.frombuffer(memory, float, count, rank * pitch).reshape(shape) for rank in range(host.size)]
    # A page is placed near the core that first touches it.
    arrays[host.rank].fill(0)
    return arrays
