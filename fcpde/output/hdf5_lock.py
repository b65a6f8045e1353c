"""Respect the lock that HDF5 itself holds on an open file: a shared `flock` to read it, and an exclusive one to write.

A program that has a file open for writing keeps its index and its length in memory, and puts them back when it closes
the file. Whatever was added meanwhile would be lost. A shared lock sees such a program, and holds up no reader.
"""

import contextlib
import fcntl
import io
import time
from collections.abc import Iterator
from pathlib import Path

from fcpde.errors import ProblemError
from fcpde.output.disk import try_flock

# Long enough for a script that opens the file, adds something and closes it.
SECONDS_TO_WAIT = 10.0
SECONDS_BETWEEN_TRIES = 0.05


class BusyFileError(ProblemError):
    """Another program has the file open for writing."""


def keep_writers_out(file: io.FileIO, path: Path) -> None:
    """From now until `file` is closed."""
    deadline = time.monotonic() + SECONDS_TO_WAIT
    while try_flock(file.fileno(), fcntl.LOCK_SH) is False:
        if time.monotonic() > deadline:
            raise BusyFileError(
                f"{path} is open for writing, in this program or another, so no record can be added. Close it there, "
                'or open it with the mode "r", and run on.'
            )
        time.sleep(SECONDS_BETWEEN_TRIES)


@contextlib.contextmanager
def without_writers(path: Path) -> Iterator[None]:
    with io.FileIO(path) as file:
        keep_writers_out(file, path)
        yield
