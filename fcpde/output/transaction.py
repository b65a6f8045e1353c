"""Change an HDF5 file so that a crash or a full disk at any moment leaves its earlier content whole.

HDF5 appends new data but patches its index in place. Here the patches wait in memory until all that
is new is on disk, and are then applied under an undo journal. The journal is the tail of the file itself,
which HDF5 ignores, so it follows the file through any move or copy.
"""

import contextlib
import functools
import io
import os
import shutil
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fcpde.output import disk, hdf5_lock

_PAIR = struct.Struct("<QQ")
# A journal ends in its own length and this mark.
_FOOTER = struct.Struct("<Q16s")
_MARK = b"fcpde undo 2\0\r\n\x1a"

# Bytes and their offset; a file's earlier size, and its earlier bytes.
_Patch = tuple[int, bytes]
_Undo = tuple[int, list[_Patch]]


def _separate_journal(path: Path) -> Path:
    """Where the journal of a file of version 1 is."""
    return path.with_name(path.name + ".journal")


class View(io.RawIOBase):
    """A file for HDF5 to read. `fetch` gives the bytes of a length at an offset, and `patches` lie over those."""

    def __init__(self, fetch: Callable[[int, int], bytes], size: int, patches: Iterable[_Patch] = ()) -> None:
        self._fetch = fetch
        self._position = 0
        self.size = size
        self.patches = list(patches)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        start = self._position
        view[:] = self._fetch(len(view), start).ljust(len(view), b"\0")
        for offset, data in self.patches:
            low = max(start, offset)
            high = min(start + len(view), offset + len(data))
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]
        self._position += len(view)
        return len(view)


class _Staged(View):
    """A file whose first `committed` bytes are only changed in memory."""

    def __init__(self, file: io.FileIO, committed: int) -> None:
        super().__init__(functools.partial(os.pread, file.fileno()), committed)
        self.file = file
        self.committed = committed
        self.failure: OSError | None = None
        self.is_being_applied = False
        # A write of this very buffer is left out, and its offset is noted.
        self.placeholder = np.empty(0, np.uint8)
        self.reserved: list[int] = []

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size

    def write(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        if len(view) == len(self.placeholder) and np.may_share_memory(view, self.placeholder):
            self.reserved.append(self._position)
        else:
            self._write(view)
        self._position += len(view)
        self.size = max(self.size, self._position)
        return len(view)

    def _write(self, view: memoryview) -> None:
        if self._position >= self.committed and not self.failure:
            try:
                disk.write_all(self.file, self._position, view)
            except OSError as error:
                # HDF5 does not recover from a failed write, so it is not told.
                self.failure = error
        if self._position < self.committed or self.failure:
            self.patches.append((self._position, bytes(view)))


class Transaction(h5py.File):
    """An HDF5 file that is being changed. It can also set chunks aside for other processes to fill."""

    def __init__(self, staged: _Staged, mode: str, **options: Any) -> None:
        super().__init__(staged, mode, **options)
        self._staged = staged
        self.descriptor = staged.file.fileno()

    def reserve_chunks(
        self, dataset: h5py.Dataset, corners: Sequence[tuple[int, ...]], length: int
    ) -> list[int] | None:
        """The offsets of new chunks of `length` bytes, or None if they cannot be filled without a risk to the rest."""
        staged = self._staged
        staged.placeholder = np.zeros(length, np.uint8)
        staged.reserved = []
        for corner in corners:
            dataset.id.write_direct_chunk(corner, staged.placeholder)
        is_safe = len(staged.reserved) == len(corners) and min(staged.reserved) >= staged.committed
        return staged.reserved if is_safe else None

    def write_reserved(self, offset: int, data: bytes) -> None:
        disk.write_all(self._staged.file, offset, data)

    def flushed_size(self) -> int:
        """Whatever lies past this size is a spare tail, which must be cut before HDF5 is used again."""
        self.flush()
        if self._staged.failure:
            raise self._staged.failure
        return max(self._staged.committed, self._staged.size)

    def cut_spare_tail(self) -> None:
        self._staged.file.truncate(max(self._staged.committed, self._staged.size))


def _undo_record(path: Path, file: io.FileIO) -> _Undo | None:
    """The earlier size and the earlier bytes, if a change was cut short."""
    size = file.seek(0, os.SEEK_END)
    if size > _FOOTER.size:
        length, mark = _FOOTER.unpack(os.pread(file.fileno(), _FOOTER.size, size - _FOOTER.size))
        if mark == _MARK and length <= size - _FOOTER.size:
            return _parse_journal(os.pread(file.fileno(), length, size - _FOOTER.size - length))
    return _separate_undo_record(path, file)


def _separate_undo_record(path: Path, file: io.FileIO) -> _Undo | None:
    if _separate_journal(path).is_file() and _may_be_version_1(file):
        return _parse_journal(_separate_journal(path).read_bytes())
    return None


def _may_be_version_1(file: io.FileIO) -> bool:
    try:
        with h5py.File(file, "r") as opened:
            return bool(opened.attrs["format_version"] == 1)
    except (OSError, KeyError, RuntimeError, ValueError):
        return True


def _parse_journal(content: bytes) -> _Undo | None:
    """A journal that was not written to its end means that nothing was patched yet."""
    if len(content) < _PAIR.size or zlib.crc32(content[8:]) != _PAIR.unpack_from(content)[0]:
        return None
    patches = []
    position = _PAIR.size
    while position < len(content):
        offset, length = _PAIR.unpack_from(content, position)
        position += _PAIR.size + length
        patches.append((offset, content[position - length : position]))
    return _PAIR.unpack_from(content)[1], patches


def _apply(file: io.FileIO, size: int, patches: list[_Patch]) -> None:
    for offset, data in patches:
        disk.write_all(file, offset, data)
    if patches:
        disk.sync(file.fileno())
    # This removes the journal, so it comes last.
    file.truncate(size)
    disk.sync(file.fileno())


def _commit(file: io.FileIO, staged: _Staged) -> None:
    record = [struct.pack("<Q", staged.committed)]
    for offset, data in staged.patches:
        old = os.pread(file.fileno(), len(data), offset)
        record += [_PAIR.pack(offset, len(old)), old]
    journal = struct.pack("<Q", zlib.crc32(b"".join(record))) + b"".join(record)
    size = max(staged.committed, staged.size)
    file.truncate(size)
    disk.write_all(file, size, journal + _FOOTER.pack(len(journal), _MARK))
    disk.sync(file.fileno())
    staged.is_being_applied = True
    # This also drops what a crash left past HDF5's end, so that new chunks lie outside the committed bytes again.
    _apply(file, staged.size, staged.patches)


def _roll_back(path: Path, file: io.FileIO) -> None:
    # Any other file of the journal's name is the user's.
    has_separate_journal = _separate_undo_record(path, file) is not None
    undo = _undo_record(path, file)
    if undo:
        _apply(file, *undo)
    if has_separate_journal:
        _separate_journal(path).unlink()
        disk.sync_folder(path.parent)


@contextlib.contextmanager
def changing(path: Path) -> Iterator[Transaction]:
    """All of the change happens, or none of it."""
    with io.FileIO(path, "r+") as file:
        hdf5_lock.keep_writers_out(file, path)
        _roll_back(path, file)
        committed = file.seek(0, os.SEEK_END)
        staged = _Staged(file, committed)
        try:
            with Transaction(staged, "r+") as opened:
                yield opened
            if staged.failure:
                raise staged.failure
            _commit(file, staged)
        except BaseException:
            with contextlib.suppress(OSError):
                if not staged.is_being_applied:
                    file.truncate(committed)
                _roll_back(path, file)
            raise


@contextlib.contextmanager
def creating(path: Path) -> Iterator[Transaction]:
    """The file appears, or replaces an earlier one, only when it is complete."""
    with disk.replacing(path) as file:
        staged = _Staged(file, 0)
        with Transaction(staged, "w", track_order=True) as opened:
            yield opened
        if staged.failure:
            raise staged.failure
        file.truncate(staged.size)


def detach(path: Path) -> None:
    """Give `path` a copy of its own, so that changing it leaves the file's other names and its readers as they are."""
    with hdf5_lock.without_writers(path), disk.replacing(path) as copy:
        shutil.copyfile(path, str(copy.name))


@contextlib.contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """The last complete state, even after a crash. Takes no lock and changes nothing."""
    with io.FileIO(path) as file:
        size, patches = _undo_record(path, file) or (file.seek(0, os.SEEK_END), [])
        with h5py.File(View(functools.partial(os.pread, file.fileno()), size, patches), "r") as opened:
            yield opened
