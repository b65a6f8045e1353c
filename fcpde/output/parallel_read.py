"""Let each rank read its own part of a file, through rank 0 if it does not have that rank's file."""

import contextlib
import io
from collections.abc import Callable
from pathlib import Path

import h5py

from fcpde.errors import ProblemError
from fcpde.output import files, transaction
from fcpde.parallel.communicator import Communicator, Value


def read(comm: Communicator, path: Path, kind: str, reader: Callable[[h5py.File], Value]) -> Value:
    """All ranks call this together, and all fail if one does. `reader` must not communicate, nor return None."""

    def identify() -> tuple[str | None, int]:
        with files.opened(path, kind) as file:
            return file.attrs.get("token"), path.stat().st_size

    def read_from(source: io.RawIOBase | None) -> Value:
        with files.opened(path, kind, source=source) as file:
            if file.attrs.get("token") != token:
                raise ProblemError(f"{path} was replaced while it was being read. Try again.")
            return reader(file)

    def read_own() -> Value | None:
        if comm.rank == 0:
            return read_from(None)
        # Without a token, as in version 1, another file of this name could pass for rank 0's.
        if token is not None:
            with contextlib.suppress(ProblemError, OSError):
                return read_from(None)
        return None

    def fetch(length: int, offset: int) -> bytes:
        with path.open("rb") as file:
            file.seek(offset)
            return file.read(length)

    def read_through_root(ask: Callable[[int, int], bytes]) -> Value:
        return read_from(transaction.View(ask, size)) if found is None else found

    token, size = comm.on_root(identify)
    found = comm.on_all(read_own)
    if comm.max(found is None) or found is None:
        return comm.asking_root(fetch, read_through_root)
    return found
