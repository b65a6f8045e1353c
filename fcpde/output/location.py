"""Where a file is, whatever happens later to the working folder, to symbolic links or to its folder's name."""

import contextlib
import os
import weakref
from pathlib import Path

from fcpde.errors import ProblemError

AUXILIARY_SUFFIXES = ".draft", ".lock", ".journal"


class _Folder:
    """An open folder, which can be found again after it was renamed."""

    def __init__(self, path: Path) -> None:
        self._descriptor = os.open(path, os.O_RDONLY)
        weakref.finalize(self, os.close, self._descriptor)

    def current_path(self) -> Path | None:
        with contextlib.suppress(OSError):
            for path in Path.cwd(), Path(os.path.realpath(f"/proc/self/fd/{self._descriptor}")):
                if os.path.samestat(path.stat(), os.fstat(self._descriptor)):
                    return path
        return None


# Locations in one folder share its descriptor.
_folders: weakref.WeakValueDictionary[tuple[int, int], _Folder] = weakref.WeakValueDictionary()


def _open_folder(path: Path) -> _Folder | None:
    try:
        status = path.stat()
        return _folders.setdefault((status.st_dev, status.st_ino), _Folder(path))
    except OSError:
        return None


class Location:
    """A file to write, resolved when it is named."""

    def __init__(self, given: Path) -> None:
        self.given = given
        self._resolved = Path(os.path.realpath(given))
        if self._resolved.suffix in AUXILIARY_SUFFIXES:
            raise ProblemError(f"{given} ends in {self._resolved.suffix}, as fcpde's own files do. Use another name.")
        self._folder = _open_folder(self._resolved.parent)

    @property
    def path(self) -> Path:
        """The absolute path, which follows a renamed folder unless another has taken the old name."""
        if self._resolved.parent.is_dir():
            self._folder = self._folder or _open_folder(self._resolved.parent)
        elif self._folder is not None and (folder := self._folder.current_path()):
            return folder / self._resolved.name
        return self._resolved

    @property
    def has_moved(self) -> bool:
        return self.path != self._resolved


def same_file(one: Path, other: Path) -> bool:
    """Whether two resolved paths are equal, or are hard links to one file."""
    return one == other or (one.exists() and other.exists() and one.samefile(other))
