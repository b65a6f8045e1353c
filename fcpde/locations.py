"""Where shipped data and cached files live."""

import contextlib
import os
import stat
import uuid
from pathlib import Path

import platformdirs

_PACKAGE = Path(__file__).resolve().parent


def shipped_folder(name: str) -> Path:
    """`tables` or `problems`: inside the package in a wheel, beside it in a checkout."""
    inside = _PACKAGE / name
    return inside if inside.is_dir() else _PACKAGE.parent / name


def cache_folder(part: str) -> Path:
    """A folder of the cache, closed to all but its owner, since what is in it gets run. It may fail to exist."""
    chosen = os.environ.get("FCPDE_CACHE")
    folder = Path(chosen or platformdirs.user_cache_dir("fcpde"), part)
    with contextlib.suppress(OSError):
        for missing in (*reversed(folder.parents), folder):
            if not missing.exists():
                missing.mkdir(mode=stat.S_IRWXU, exist_ok=True)
    # A folder that the user chose keeps its permissions.
    if not chosen:
        _close_to_others(folder.parent)
    _close_to_others(folder)
    return folder


def _close_to_others(folder: Path) -> None:
    with contextlib.suppress(OSError):
        mode = folder.stat().st_mode
        if mode & (stat.S_IRWXG | stat.S_IRWXO):
            folder.chmod(mode & stat.S_IRWXU)


def read_if_private(path: Path) -> bytes:
    """Nothing if the file cannot be read, or if another user could have written it."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        status = os.fstat(file.fileno())
        if status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
            return file.read()
    return b""


def write_if_possible(path: Path, content: bytes) -> None:
    """Write by rename, so that processes can fill a cache together. A failure is no error."""
    draft = path.with_name(f"{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch(mode=0o644, exist_ok=False)
        draft.write_bytes(content)
        draft.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()
