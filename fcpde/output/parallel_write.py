"""Put arrays that the ranks share into one HDF5 file, with an HDF5 library that knows nothing of MPI.

Rank 0 allocates the *chunks*, the blocks in which HDF5 stores an array. Each rank collects some of them from the ranks
that hold their values, writes them about 4 MB at a time, and syncs. Only then does rank 0 rename the draft or patch the
index. This needs no parallel HDF5. Each rank also reads its own part of a checkpoint.

Rank 0 does it for the others when:

- Writing, with a warning: A rank does not find rank 0's random mark in the file, or rank 0 does not find that rank's:
  they share no file system.
- Writing: The fields are under 1 MB, or another program has compressed the file or changed its chunks. Also branches.
- Reading: A rank has no checkpoint of that name with rank 0's `token`.

A network file system must show what one machine has synced to another that opens the file afterwards, as NFS promises.
No two ranks write to one memory page of the file, so their caches cannot undo each other's writes. This is tested on a
local disk only. All ranks of a killed job must have ended before it is resumed.
"""

import contextlib
import mmap
import os
import zlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Generic

import numpy as np

from fcpde.output import blocks, files, transaction
from fcpde.output.checksums import Fletcher32, joined_crc
from fcpde.output.shared_file import Marks, PageWriter
from fcpde.parallel.communicator import Communicator, Value
from fcpde.parallel.layout import round_up
from fcpde.parallel.stored_array import Array

# Less than this is not worth a sync on every rank.
FEWEST_BYTES = 2**20
FLETCHER32_BYTES = 4

# The CRC and the length of each block, by the number of its array and its first row.
_Crcs = dict[tuple[int, int], tuple[int, int]]


@dataclass(frozen=True)
class Change(Generic[Value]):
    """A change to the file at `path`, whose bytes meanwhile go to `written`.

    Rank 0 calls `begin`, which makes room for the arrays, and then `finish`, with `crc` continued over them.
    """

    path: Path
    written: Path
    begin: Callable[[], AbstractContextManager[transaction.Transaction]]
    arrays: Sequence[Array]
    finish: Callable[[transaction.Transaction, int], Value]
    crc: int | None = None


@dataclass(frozen=True)
class _Chunks:
    """The chunks of one array: the rows in each, whether they end in a checksum, and where they are in the file."""

    rows: int
    has_fletcher32: bool
    offsets: list[int]


class _NotSharedError(Exception):
    """Some rank does not have rank 0's file."""


class _UnsuitableLayoutError(Exception):
    """Only HDF5 can fill these chunks, as when another program has compressed the file."""


def write(comm: Communicator, change: Change[Value]) -> Value:
    """All ranks call this together, and get what `finish` returns. If it fails on one, it fails on all."""
    shared_bytes = sum(array.sizes[0] * array.row_bytes for array in change.arrays if array.region is not None)
    with files.write_errors(change.path):
        if comm.size > 1 and shared_bytes >= FEWEST_BYTES:
            try:
                return _Attempt(comm, change).run(on_each_rank=True)
            except _NotSharedError:
                comm.warn(f"The ranks do not all see {change.path}, so it is written through rank 0, which is slower.")
            except _UnsuitableLayoutError:
                pass
        return _Attempt(comm, change).run(on_each_rank=False)


class _Attempt(Generic[Value]):
    # Only rank 0 has it.
    _file: transaction.Transaction

    def __init__(self, comm: Communicator, change: Change[Value]) -> None:
        self._comm = comm
        self._change = change
        self._crcs: _Crcs = {}
        # The arrays that the ranks hold in parts, by their numbers.
        self._shared = {number: array for number, array in enumerate(change.arrays) if array.region is not None}

    def run(self, on_each_rank: bool) -> Value:
        with contextlib.ExitStack() as open_file:
            self._comm.on_root(lambda: self._begin(open_file))
            if on_each_rank:
                self._write_on_each_rank()
            elif self._shared:
                self._for_each_block(self._comm.on_root(self._chunk_rows), blocks.all_on_root, self._write_through_hdf5)
            return self._comm.on_root(lambda: self._commit(open_file))

    def _begin(self, open_file: contextlib.ExitStack) -> None:
        self._file = open_file.enter_context(self._change.begin())
        for number, array in enumerate(self._change.arrays):
            if array.region is None:
                values = np.asarray(array.values(), array.dtype, order="C")
                self._file[array.key][array.index] = values
                self._note_crc(number, 0, values)

    def _commit(self, open_file: contextlib.ExitStack) -> Value:
        crc = self._change.crc or 0
        for _, (block_crc, length) in sorted(self._crcs.items()):
            crc = joined_crc(crc, block_crc, length)
        with open_file:
            return self._change.finish(self._file, crc)

    def _chunk_rows(self) -> dict[int, int]:
        """The rows in a chunk of each shared array."""
        return {number: self._file[array.key].chunks[len(array.index)] for number, array in self._shared.items()}

    def _note_crc(self, number: int, first_row: int, values: np.ndarray) -> None:
        if self._change.crc is not None:
            self._crcs[number, first_row] = zlib.crc32(values.data), values.nbytes

    def _for_each_block(
        self, chunk_rows: Mapping[int, int], assign: blocks.Assign, store: Callable[[int, range, np.ndarray], None]
    ) -> None:
        failure = None
        regions_by_rank = self._comm.allgather({number: array.region or () for number, array in self._shared.items()})
        for number, array in self._shared.items():
            regions = [theirs[number] for theirs in regions_by_rank]
            for rows, block in blocks.assembled(self._comm, array, regions, assign(array, regions, chunk_rows[number])):
                # After a failure the others still need this rank in their exchanges.
                if failure is None:
                    try:
                        store(number, rows, block)
                        self._note_crc(number, rows.start, block)
                    except Exception as error:
                        failure = error

        def raise_failure() -> None:
            if failure is not None:
                raise failure

        self._comm.on_all(raise_failure)

    def _write_through_hdf5(self, number: int, rows: range, block: np.ndarray) -> None:
        array = self._shared[number]
        self._file[array.key][*array.index, rows.start : rows.stop] = block

    def _write_on_each_rank(self) -> None:
        comm = self._comm
        change = self._change
        page = int(comm.max(mmap.PAGESIZE))
        chunks, marks = comm.on_root(lambda: self._reserve(page))
        with contextlib.ExitStack() as stack:
            descriptor = marks.open(change.written, stack)
            if comm.max(descriptor is None) or descriptor is None:
                raise _NotSharedError
            writer = PageWriter(descriptor, marks)
            filters = stack.enter_context(Fletcher32())

            def store(number: int, rows: range, block: np.ndarray) -> None:
                own = chunks[number]
                for start in range(0, len(block), own.rows):
                    chunk = _padded(block[start : start + own.rows], own.rows)
                    data = filters.stored(chunk) if own.has_fletcher32 else chunk.reshape(-1).view(np.uint8).data
                    writer.write(own.offsets[(rows.start + start) // own.rows], data)

            def sync_and_close() -> None:
                writer.finish(comm.rank)
                stack.close()

            self._for_each_block({number: own.rows for number, own in chunks.items()}, blocks.near_their_holders, store)
            comm.on_all(sync_and_close)

        def check_marks() -> None:
            if not marks.are_all_in(change.written):
                raise _NotSharedError
            self._file.cut_spare_tail()

        def take_over(leftovers: list[tuple[int, bytes]], crcs: _Crcs) -> None:
            self._crcs.update(crcs)
            for offset, data in leftovers:
                self._file.write_reserved(offset, data)

        comm.on_root(check_marks)
        comm.asking_root(take_over, lambda hand_over: hand_over(writer.leftovers, self._crcs))

    def _reserve(self, page: int) -> tuple[dict[int, _Chunks], Marks]:
        chunk_rows = self._chunk_rows().items()
        chunks = {number: _reserve_chunks(self._file, self._shared[number], rows) for number, rows in chunk_rows}
        marks = Marks(round_up(self._file.flushed_size(), page), page, self._comm.size, os.urandom(16))
        marks.offer(self._file.descriptor)
        return chunks, marks


def _reserve_chunks(file: transaction.Transaction, array: Array, rows: int) -> _Chunks:
    dataset = file[array.key]
    others = array.sizes[1:]
    is_whole_rows = dataset.chunks == (*[1] * len(array.index), rows, *others)
    filters = dataset.id.get_create_plist().get_nfilters()
    if not is_whole_rows or dataset.dtype != array.dtype or filters != int(dataset.fletcher32):
        raise _UnsuitableLayoutError
    length = rows * array.row_bytes + FLETCHER32_BYTES * dataset.fletcher32
    corners = [(*array.index, row, *[0] * len(others)) for row in range(0, array.sizes[0], rows)]
    offsets = file.reserve_chunks(dataset, corners, length)
    if offsets is None:
        raise _UnsuitableLayoutError
    return _Chunks(rows, dataset.fletcher32, offsets)


def _padded(chunk: np.ndarray, rows: int) -> np.ndarray:
    if len(chunk) == rows:
        return chunk
    return np.pad(chunk, [(0, rows - len(chunk))] + [(0, 0)] * (chunk.ndim - 1))
