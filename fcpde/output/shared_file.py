"""One rank's writes to a file that other ranks write too, perhaps from other machines.

A client of a network file system may write back whole pages of its cache, and with them stale copies of a neighbour's
bytes. So a rank writes whole pages only, and leaves what it has of other pages to rank 0.
"""

import contextlib
import errno
import os
from dataclasses import dataclass
from pathlib import Path

from fcpde.output import disk

# Adjacent bytes are collected until there are this many.
WRITE_BYTES = 2**22


@dataclass(frozen=True)
class Marks:
    """Pages past the end of the data, by which the ranks prove that they have the same file.

    Rank 0 puts a random `nonce` in the first. Each rank finds it there, and after its data copies it to its own page.
    """

    start: int
    page: int
    ranks: int
    nonce: bytes

    def offset_of(self, rank: int) -> int:
        return self.start + (1 + rank) * self.page

    def is_at(self, descriptor: int, offset: int) -> bool:
        return os.pread(descriptor, len(self.nonce), offset) == self.nonce

    def put(self, descriptor: int, offset: int) -> None:
        _write_at(descriptor, offset, memoryview(self.nonce.ljust(self.page, b"\0")))

    def offer(self, descriptor: int) -> None:
        """For rank 0. The file gets its full length, so that no other rank changes that."""
        os.ftruncate(descriptor, self.offset_of(self.ranks))
        self.put(descriptor, self.start)
        disk.sync(descriptor)

    def are_all_in(self, path: Path) -> bool:
        """For rank 0. Opening the file anew makes a network file system refresh its cache."""
        with contextlib.ExitStack() as cleanup:
            descriptor = self.open(path, cleanup)
            offsets = map(self.offset_of, range(self.ranks))
            return descriptor is not None and all(self.is_at(descriptor, offset) for offset in offsets)

    def open(self, path: Path, cleanup: contextlib.ExitStack) -> int | None:
        """A descriptor, if the file that this rank has at `path` is rank 0's."""
        with contextlib.suppress(OSError):
            descriptor = os.open(path, os.O_RDWR)
            cleanup.callback(os.close, descriptor)
            if self.is_at(descriptor, self.start):
                return descriptor
        return None


class PageWriter:
    """`leftovers` are the offsets and bytes that did not fill a page."""

    def __init__(self, descriptor: int, marks: Marks) -> None:
        self._descriptor = descriptor
        self._marks = marks
        self._start = 0
        self._pending = bytearray()
        self.leftovers: list[tuple[int, bytes]] = []

    def write(self, offset: int, data: bytes | memoryview) -> None:
        if offset != self._start + len(self._pending):
            self._write_pages()
            self._leave(len(self._pending))
            self._start = offset
        self._pending += data
        if len(self._pending) >= WRITE_BYTES:
            self._write_pages()

    def finish(self, rank: int) -> None:
        self._write_pages()
        self._leave(len(self._pending))
        self._check_marks()
        self._marks.put(self._descriptor, self._marks.offset_of(rank))
        disk.sync(self._descriptor)

    def _write_pages(self) -> None:
        self._leave(min(-self._start % self._marks.page, len(self._pending)))
        if count := len(self._pending) - len(self._pending) % self._marks.page:
            self._check_marks()
            _write_at(self._descriptor, self._start, memoryview(self._pending)[:count])
            self._advance(count)

    def _check_marks(self) -> None:
        """A rank that has outlived rank 0 must not write into the file of the resumed run, which cuts the marks off."""
        if not self._marks.is_at(self._descriptor, self._marks.start):
            raise OSError(errno.ESTALE, "another run has changed it")

    def _leave(self, count: int) -> None:
        if count:
            self.leftovers.append((self._start, bytes(self._pending[:count])))
            self._advance(count)

    def _advance(self, count: int) -> None:
        self._start += count
        del self._pending[:count]


def _write_at(descriptor: int, offset: int, data: memoryview) -> None:
    done = 0
    while done < len(data):
        done += os.pwrite(descriptor, data[done:], offset + done)
