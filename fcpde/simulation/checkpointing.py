"""The checkpoint that a simulation keeps, and the locks on the files that it writes.

A run that is stopped without `sim.checkpoint` leaves `stopped-1.checkpoint.h5`. Ctrl-C in an interactive interpreter
just keeps the state in memory.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from fcpde.errors import ProblemError
from fcpde.output import files
from fcpde.output.location import Location
from fcpde.output.lock import Lock
from fcpde.output.schedules import Every
from fcpde.parallel.communicator import Communicator


@dataclass
class Checkpointing:
    """Unless `eager`, a short run that writes no output leaves no checkpoint behind.

    `token` is that of the checkpoint which this run last wrote or resumed. `overwrite` holds until the first save.
    """

    location: Location
    every: Every | None
    eager: bool
    overwrite: bool = False
    token: str | None = None

    def check_replaceable(self) -> None:
        """Raise unless a save would replace nothing but what it may. For rank 0."""
        found, name = files.identify(self.location.path), self.location.given
        if found.kind == "output":
            raise ProblemError(f"{name} exists already, and is an output file. Give the checkpoint a name of its own.")
        is_own = found.kind == "checkpoint" and found.token == self.token
        if found.kind == "nothing" or is_own or (self.overwrite and not self.location.has_moved):
            return
        fault = "exists already" if self.token is None else "has been replaced since this run saved it"
        raise ProblemError(
            f"The checkpoint {name} {fault}. Carry on from it with resume=True (--resume), or replace "
            "it with overwrite=True (--overwrite)."
        )


def check_saveable(location: Location, may_replace: Callable[[str | None], bool]) -> None:
    """Raise unless `save` would replace at most a checkpoint whose token `may_replace` accepts. For rank 0."""
    found = files.identify(location.path)
    if found.kind in ("output", "other"):
        what = "an output file" if found.kind == "output" else "not a readable checkpoint"
        raise ProblemError(f"{location.given} exists already, and is {what}. Save to another file, or remove that.")
    if found.kind == "checkpoint" and not may_replace(found.token):
        raise ProblemError(
            f"{location.given} is a checkpoint of other equations, parameters or grid. Save to another file, or "
            "replace it with overwrite=True (--overwrite)."
        )


class Locks:
    """The locks that a simulation holds, all of them on rank 0."""

    def __init__(self, comm: Communicator) -> None:
        self._comm = comm
        self._held: list[tuple[Location, Lock]] = []

    @contextlib.contextmanager
    def scope(self) -> Iterator[None]:
        """Release at its end the locks that were taken inside it."""
        count = len(self._held)
        try:
            yield
        finally:
            while len(self._held) > count:
                self._held.pop()[1].release()

    def take(self, location: Location) -> None:
        self._comm.on_root(functools.partial(self.take_on_root, location))

    def take_on_root(self, location: Location) -> None:
        if not any(location.path == held.path for held, _ in self._held):
            with files.write_errors(location.given):
                self._held.append((location, Lock(location)))

    def take_unused_name(self) -> Path:
        """Lock the first name stopped-N.checkpoint.h5 that no file and no other job has."""

        def search() -> Path:
            count = 0
            while True:
                count += 1
                path = Path(f"stopped-{count}.checkpoint.h5")
                with contextlib.suppress(ProblemError):
                    if not path.exists():
                        self.take_on_root(Location(path))
                    if not path.exists():
                        return path

        return self._comm.on_root(search)
