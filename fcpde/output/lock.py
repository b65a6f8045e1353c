"""Keep two jobs from writing one file.

During `run` and `save`, each file being written has a `NAME.lock` beside it, and a second job that wants the file gets
an error. The lock is a second file, since an exclusive lock on the data would shut out HDF5's readers. Its owner holds
`flock` on it, which the system releases even after SIGKILL. Not every file system has `flock` or shares it between
machines, so the owner also names its process and host in it, and touches it every second.
Under MPI the owner is rank 0.

A lock is taken over:

- At once: its process on this host has ended, or it was last touched over 10 minutes ago.
- After 15 s without a touch: its owner is on another host, or cannot be identified.
- Never: while `flock` is held on it, or if the file holds anything but a process number and a host.

Where the file system does not share `flock`, a job on another host that is suspended for over 15 s can lose its lock.
It then stops at its next record or checkpoint if the other job has changed that file.
"""

import contextlib
import fcntl
import os
import re
import socket
import stat
import threading
import time
from pathlib import Path

from fcpde.errors import ProblemError
from fcpde.output.disk import try_flock
from fcpde.output.location import Location

SECONDS_BETWEEN_TOUCHES = 1.0
# An owner that cannot be asked is dead if it does not touch the lock for this long.
SECONDS_OF_SILENCE = 15.0
# A lock of this age is not watched. It allows for the clocks of two machines.
SECONDS_UNTIL_OLD = 600.0
# A process number and a host, or nothing if the disk was full. POSIX limits the name of a host to 255 bytes.
_CONTENT = re.compile(r"(?:([0-9]{1,10}) (\S{1,255}))?")


class Lock:
    """Held from its creation until `release`. Raises ProblemError if a live job holds it."""

    def __init__(self, location: Location) -> None:
        self._location = location
        while (descriptor := self._try_to_create()) is None:
            with contextlib.suppress(FileNotFoundError):
                self._remove_if_abandoned()
        self._descriptor = descriptor
        self._released = threading.Event()
        self._toucher = threading.Thread(target=self._keep_touching, daemon=True)
        self._toucher.start()

    @property
    def _path(self) -> Path:
        return Path(f"{self._location.path}.lock")

    def _try_to_create(self) -> int | None:
        try:
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
        except FileExistsError:
            return None
        if try_flock(descriptor, fcntl.LOCK_EX) is False or not _is_at(descriptor, self._path):
            os.close(descriptor)
            return None
        # On a full disk the lock works without a name in it.
        with contextlib.suppress(OSError):
            os.write(descriptor, f"{os.getpid()} {socket.gethostname()}".encode())
        return descriptor

    def _remove_if_abandoned(self) -> None:
        if not stat.S_ISREG(self._path.lstat().st_mode):
            raise self._name_is_taken()
        with self._path.open("r+b") as file:
            is_free = try_flock(file.fileno(), fcntl.LOCK_EX)
            content = _CONTENT.fullmatch(file.read(300).decode(errors="replace"))
            if content is None:
                raise self._name_is_taken()
            process, host = content.groups()
            is_local = host == socket.gethostname()
            has_ended = (is_free and (is_local or not host)) or (is_local and not _is_alive(int(process)))
            if is_free is False or (not has_ended and _is_being_touched(self._path)):
                owner = f" (process {process} on {host})" if host else ""
                raise ProblemError(
                    f"Another run{owner} is writing {self._location.given}. Let it end, or write to another file."
                )
            if _is_at(file.fileno(), self._path):
                self._path.unlink()

    def _name_is_taken(self) -> ProblemError:
        return ProblemError(
            f"{self._path} is not a lock of fcpde's, which needs that name while it writes {self._location.given}. "
            "Rename it, or write to another file."
        )

    def _keep_touching(self) -> None:
        while not self._released.wait(SECONDS_BETWEEN_TOUCHES):
            with contextlib.suppress(OSError):
                os.utime(self._descriptor)

    def release(self) -> None:
        self._released.set()
        self._toucher.join()
        with contextlib.suppress(OSError):
            if _is_at(self._descriptor, self._path):
                self._path.unlink()
        os.close(self._descriptor)


def _is_at(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


def _is_alive(process: int) -> bool:
    try:
        os.getpgid(process)
    except (ProcessLookupError, OverflowError):
        return False
    except PermissionError:
        pass
    return True


def _is_being_touched(path: Path) -> bool:
    def touched_at() -> float:
        # Opening it makes a network file system refresh its cached times.
        with path.open("rb") as file:
            return os.fstat(file.fileno()).st_mtime

    first = touched_at()
    deadline = time.monotonic() + SECONDS_OF_SILENCE
    while time.time() - first < SECONDS_UNTIL_OLD and time.monotonic() < deadline:
        time.sleep(SECONDS_BETWEEN_TOUCHES / 10)
        if touched_at() != first:
            return True
    return False
