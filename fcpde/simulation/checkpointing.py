"""When and where a simulation writes checkpoints, and the locks on the files that it writes.

A run that is stopped without `sim.checkpoint` leaves `stopped-1.checkpoint.h5`. Ctrl-C in an interactive interpreter
just keeps the state in memory.
"""

import contextlib
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from fcpde import blas
from fcpde.errors import ProblemError
from fcpde.output import checkpoint_file, files, xdmf
from fcpde.output.location import Location, same_file
from fcpde.output.lock import Lock
from fcpde.output.schedules import Every
from fcpde.parallel.communicator import Communicator
from fcpde.simulation.restart import Restart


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

    def note_saved(self, token: str) -> None:
        self.token = token
        self.overwrite = False

    def check_replaceable(self) -> None:
        """Raise unless a save would replace nothing but what it may. For rank 0."""
        found = files.identify(self.location.path)
        name = self.location.given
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


def locate(path: str | os.PathLike[str], comm: Communicator) -> Location:
    return comm.on_all(lambda: Location(files.as_path(path)))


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
        self._comm.on_root(lambda: self._take_on_root(location))

    def _take_on_root(self, location: Location) -> None:
        if not any(location.path == held.path for held, _ in self._held):
            with files.write_errors(location.given):
                self._held.append((location, Lock(location)))

    def take_unused_name(self) -> Path:
        """Lock the first name stopped-N.checkpoint.h5 that no file and no other job has. For rank 0."""
        count = 0
        while True:
            count += 1
            path = Path(f"stopped-{count}.checkpoint.h5")
            with contextlib.suppress(ProblemError):
                if not path.exists():
                    self._take_on_root(Location(path))
                # Another job may have finished it in the meantime.
                if not path.exists():
                    return path


class Keeper:
    """It loads and saves checkpoints, and brings the one that is `kept` up to date."""

    def __init__(self, restart: Restart, locks: Locks) -> None:
        self._restart = restart
        self._comm = restart.parts.comm
        self._clock = restart.parts.stepper.clock
        self._locks = locks
        self.kept: Checkpointing | None = None
        # Those of the checkpoints that `save` has written, or that were loaded.
        self._known_tokens: set[str] = set()
        self.note_change()

    def note_change(self) -> None:
        """The state was changed from outside."""
        self._saved_step: int | None = None
        self.is_as_run_left_it = False

    def load(self, path: Path, resume: bool = False) -> str:
        """Go on from a checkpoint, and return its token."""
        token = self._restart.load(path, resume)
        self._known_tokens.add(token)
        self.note_change()
        return token

    def load_fields(self, path: Path) -> None:
        self._restart.load_fields(path)
        self.note_change()

    def keep(self, kept: Checkpointing, resume: bool = False) -> None:
        self._comm.on_root(lambda: self._check_not_output(kept.location))
        if resume:
            kept.note_saved(self.load(self._comm.on_root(lambda: kept.location.given), resume=True))
        self._comm.on_root(kept.check_replaceable)
        self.kept = kept
        self._saved_step = None
        self._restart.scheduler.schedule_checkpoints(kept.every)

    def check_not_kept(self, output: Location) -> None:
        paths = output.path, xdmf.companion_of(output.path)
        kept = self.kept
        if kept is not None and any(same_file(kept.location.path, path) for path in paths):
            raise ProblemError(f"The checkpoint is kept at {kept.location.given}. Give the output a name of its own.")

    def _check_not_output(self, checkpoint: Location) -> None:
        if self._restart.writers.user_of(checkpoint.path) is not None:
            raise ProblemError(f"A writer has {checkpoint.given}. Give the checkpoint a name of its own.")

    def save(self, location: Location, overwrite: bool) -> None:
        """Write a checkpoint that the user asked for."""
        self._comm.on_root(lambda: self._check_not_output(location))
        with self._locks.scope():
            self._locks.take(location)
            self._comm.on_root(lambda: self._check_saveable(location, overwrite))
            token = self._restart.save(location.path)
        self._known_tokens.add(token)
        kept = self.kept
        if kept is not None and self._comm.on_root(lambda: kept.location.path == location.path):
            kept.note_saved(token)

    def _check_saveable(self, location: Location, overwrite: bool) -> None:
        found = files.identify(location.path)
        if found.kind in ("output", "other"):
            what = "an output file" if found.kind == "output" else "not a readable checkpoint"
            raise ProblemError(f"{location.given} exists already, and is {what}. Save to another file, or remove that.")
        is_planned = self.kept is not None and self.kept.overwrite and self.kept.location.path == location.path
        if found.kind != "checkpoint" or overwrite or is_planned or found.token in self._known_tokens:
            return
        parts = self._restart.parts
        if not checkpoint_file.is_of_problem(location.path, parts.header, parts.fields):
            raise ProblemError(
                f"{location.given} is a checkpoint of other equations, parameters or grid. Save to another file, or "
                "replace it with overwrite=True (--overwrite)."
            )

    def before_output(self, starts_files: bool) -> None:
        """Claim the kept checkpoint. It is written before any output, so that what a crash leaves can be resumed."""
        kept = self.kept
        if kept is not None and (kept.eager or starts_files):
            self._claim(kept)
            if starts_files or kept.token is None:
                self._saved_step = None
                self.update(kept)
                self._saved_step = None

    def _claim(self, kept: Checkpointing) -> None:
        self._locks.take(kept.location)
        self._comm.on_root(kept.check_replaceable)

    def update(self, kept: Checkpointing) -> None:
        if self._saved_step != self._clock.steps:
            self._claim(kept)
            kept.note_saved(self._restart.save(kept.location.path))
            kept.eager = True
            self._saved_step = self._clock.steps

    def leave_checkpoint(self, reason: str) -> None:
        """For a run that stops early, whether it keeps one or not."""
        if self.kept is not None:
            self.update(self.kept)
            path = self.kept.location.given
        else:
            path = self._comm.on_root(self._locks.take_unused_name)
            self._restart.save(Location(path).path)
        if self._comm.rank == 0:
            message = f"Stopped by {reason} at t = {self._clock.time:.6g}. The checkpoint is {path}"
            print(message, file=sys.stderr, flush=True)

    @blas.on_one_thread
    def secure(self) -> Path | None:
        """Between runs: the checkpoint that holds the last run, written now if need be. None if there can be none."""
        if self.kept is None or self._comm.size > 1:
            return None
        if self.is_as_run_left_it:
            with self._locks.scope():
                self.update(self.kept)
        return None if self.kept.token is None else self.kept.location.given
