"""What fcpde asks of a file system: to store bytes in order, to replace a file whole, and to lock one."""

import contextlib
import errno
import fcntl
import hashlib
import io
import os
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path

_UNSUPPORTED = errno.ENOTSUP, errno.EINVAL, errno.ENOTTY


def sync(descriptor: int) -> None:
    """Return once what was written would survive a loss of power."""
    # On macOS, fsync only hands the bytes to the drive, which may store them in any order.
    if hasattr(fcntl, "F_FULLFSYNC"):
        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            # Its network file systems have only fsync.
            if error.errno not in _UNSUPPORTED:
                raise
    os.fsync(descriptor)


def sync_folder(folder: Path) -> None:
    """Make a rename survive a loss of power, on file systems that can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)


def try_flock(descriptor: int, kind: int) -> bool | None:
    """Whether the lock was got, or None if the file system has no locks."""
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def write_all(file: io.FileIO, offset: int, data: bytes | memoryview) -> None:
    file.seek(offset)
    rest = memoryview(data).cast("B")
    while rest:
        rest = rest[file.write(rest) :]


def draft_of(path: Path) -> Path:
    """A name that no user would choose. It is the same each time, so that the draft of a killed job is cleared away."""
    digest = hashlib.sha256(os.fsencode(path.name)).hexdigest()
    return path.with_name(f"fcpde-{digest[:20]}.draft")


@contextlib.contextmanager
def replacing(path: Path, draft: Path | None = None) -> Iterator[io.FileIO]:
    """An empty draft, which takes the place and the permissions of `path` once it is complete and on disk.

    A caller that holds no lock on `path` names a `draft` of its own.
    """
    draft = draft or draft_of(path)
    # The draft of an existing file is private until it has that file's permissions.
    mode = 0o600 if path.exists() else 0o666
    try:
        # A draft that a crash left may since have been linked to another name.
        draft.unlink(missing_ok=True)
        with io.FileIO(draft, "x+", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            _copy_permissions(path, draft)
            sync(file.fileno())
        draft.replace(path)
        sync_folder(path.parent)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def replace_bytes(path: Path, content: bytes, draft: Path | None = None) -> None:
    with replacing(path, draft) as file:
        write_all(file, 0, content)


def _copy_permissions(source: Path, copy: Path) -> None:
    """The owner, the group, the mode and the access control list, as far as the system lets this user set them."""
    with contextlib.suppress(OSError):
        old = source.stat()
        for owner, group in (-1, old.st_gid), (old.st_uid, -1):
            with contextlib.suppress(OSError):
                os.chown(copy, owner, group)
        shutil.copystat(source, copy)
        if copy.stat().st_gid != old.st_gid:
            # What one group was allowed must not pass to another.
            copy.chmod(stat.S_IMODE(old.st_mode) & ~stat.S_IRWXG)
        # copystat copies the times too.
        os.utime(copy)
