"""Change an HDF5 file so that a crash or a full disk at any moment leaves its earlier content whole.

HDF5 appends new data but patches its index in place. Here the patches wait in memory until all that
is new is on disk, and are then applied under an undo journal.
"""

import contextlib
import io
import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py

_PAIR = struct.Struct("<QQ")


def _journal_of(path: Path) -> Path:
    return path.with_name(path.name + ".journal")


def _write_all(file: io.FileIO, offset: int, data: bytes | memoryview) -> None:
    file.seek(offset)
    rest = memoryview(data).cast("B")
    while rest:
        rest = rest[file.write(rest) :]


class _Staged(io.RawIOBase):
    """A file whose first `committed` bytes are only changed in memory."""

    def __init__(self, file: io.FileIO, committed: int) -> None:
        self._file, self._committed, self._position = file, committed, 0
        self.size, self.patches, self.failure = committed, list[tuple[int, bytes]](), list[OSError]()

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self._position
        self._file.seek(start)
        view[:] = self._file.read(len(view)).ljust(len(view), b"\0")
        for offset, data in self.patches:
            low, high = max(start, offset), min(start + len(view), offset + len(data))
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]
        self._position += len(view)
        return len(view)

    def write(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        if self._position >= self._committed and not self.failure:
            try:
                _write_all(self._file, self._position, view)
            except OSError as error:
                # HDF5 does not recover from a failed write, so it is not told.
                self.failure.append(error)
        if self._position < self._committed or self.failure:
            self.patches.append((self._position, bytes(view)))
        self._position += len(view)
        self.size = max(self.size, self._position)
        return len(view)


def _undo_record(path: Path) -> tuple[int, list[tuple[int, bytes]]] | None:
    """A journal that was not written to its end means that nothing was patched yet."""
    try:
        content = _journal_of(path).read_bytes()
    except FileNotFoundError:
        return None
    if len(content) < _PAIR.size or zlib.crc32(content[8:]) != _PAIR.unpack_from(content)[0]:
        return None
    patches, position = [], _PAIR.size
    while position < len(content):
        offset, length = _PAIR.unpack_from(content, position)
        position += _PAIR.size + length
        patches.append((offset, content[position - length : position]))
    return _PAIR.unpack_from(content)[1], patches


def _apply(file: io.FileIO, size: int, patches: list[tuple[int, bytes]]) -> None:
    for offset, data in patches:
        _write_all(file, offset, data)
    file.truncate(size)
    os.fsync(file.fileno())


def _commit(path: Path, file: io.FileIO, committed: int, staged: _Staged) -> None:
    record = [struct.pack("<Q", committed)]
    for offset, data in staged.patches:
        file.seek(offset)
        old = file.read(len(data))
        record += [_PAIR.pack(offset, len(old)), old]
    file.truncate(max(committed, staged.size))
    os.fsync(file.fileno())
    with io.FileIO(_journal_of(path), "w") as journal:
        _write_all(journal, 0, struct.pack("<Q", zlib.crc32(b"".join(record))) + b"".join(record))
        os.fsync(journal.fileno())
    _apply(file, max(committed, staged.size), staged.patches)
    _journal_of(path).unlink()


def _roll_back(path: Path, file: io.FileIO) -> None:
    if undo := _undo_record(path):
        _apply(file, *undo)
    _journal_of(path).unlink(missing_ok=True)


@contextlib.contextmanager
def changing(path: Path) -> Iterator[h5py.File]:
    """All of the change happens, or none of it."""
    with io.FileIO(path, "r+") as file:
        _roll_back(path, file)
        committed = file.seek(0, os.SEEK_END)
        staged = _Staged(file, committed)
        try:
            with h5py.File(staged, "r+") as opened:
                yield opened
            if staged.failure:
                raise staged.failure[0]
            _commit(path, file, committed, staged)
        except BaseException:
            with contextlib.suppress(OSError):
                _roll_back(path, file)
                file.truncate(committed)
            raise


@contextlib.contextmanager
def creating(path: Path) -> Iterator[h5py.File]:
    """The file appears, or replaces an earlier one, only when it is complete."""
    draft = path.with_name(path.name + ".draft")
    try:
        with io.FileIO(draft, "w+") as file:
            staged = _Staged(file, 0)
            with h5py.File(staged, "w", track_order=True) as opened:
                yield opened
            if staged.failure:
                raise staged.failure[0]
            _apply(file, staged.size, [])
        _journal_of(path).unlink(missing_ok=True)
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """The last complete state, even after a crash. Takes no lock and changes nothing."""
    with io.FileIO(path) as file:
        size, patches = _undo_record(path) or (file.seek(0, os.SEEK_END), [])
        staged = _Staged(file, size)
        staged.patches = patches
        with h5py.File(staged, "r") as opened:
            yield opened
