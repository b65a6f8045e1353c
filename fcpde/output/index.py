"""Keep the XDMF index of an output file in step with its records. The index holds no data, so it can be made anew."""

from collections.abc import Iterable

from fcpde.errors import warn
from fcpde.output import files, xdmf
from fcpde.output.location import Location
from fcpde.output.output_file import Variable


class Index:
    """For rank 0."""

    def __init__(self, location: Location, variables: Iterable[Variable]) -> None:
        self._location = location
        self._keys = [variable.key for variable in variables if set("xyz") & variable.shape.dimensions.keys()]
        self._is_behind = False
        self._has_warned = False

    def rewrite(self, may_replace: bool = False) -> None:
        """Only with `may_replace` does the index take the place of another program's file."""
        path = self._location.path
        companion = xdmf.companion_of(path)
        if not self._keys:
            return
        if not may_replace and xdmf.is_foreign(path):
            if not self._has_warned:
                self._has_warned = True
                warn(f"{companion} is not the index of {path.name}, and is left as it is. Rename it to get an index.")
            return
        self._is_behind = True
        with files.opened(path, "output") as file:
            entries = xdmf.entries(file, path, self._keys, range(len(file["time"])))
        assert entries is not None
        with files.write_errors(companion):
            xdmf.rewrite(path, entries)
        self._is_behind = False

    def append(self, entries: xdmf.Entries | None) -> None:
        if entries is None:
            return
        path = self._location.path
        self._is_behind = True
        with files.write_errors(xdmf.companion_of(path)):
            is_added = not xdmf.is_foreign(path) and xdmf.append(path, entries)
        self._is_behind = False
        if not is_added:
            self.rewrite()

    def mend(self) -> None:
        if self._is_behind:
            self.rewrite()
