"""The callbacks and writers of a simulation, and the schedules that they share."""

import functools
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from fcpde.errors import ProblemError
from fcpde.model.model import Model
from fcpde.output import xdmf
from fcpde.output.schedules import Every
from fcpde.output.writer import Writer, WriterState


class _Task(NamedTuple):
    every: Every
    action: Callable[[], object]
    # A writer knows which step it wrote last, so one that is added between runs can start at once.
    knows_its_past: bool


class Agenda:
    """Tasks act in the order in which they were added, and at most once a step."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._tasks: list[_Task] = []
        self._clocks: dict[Every, float] = {}
        self._stops: list[float] = []
        self.writers: dict[str, Writer] = {}
        self.done_step = -1
        self._stored: dict[str, WriterState] = {}
        self._may_drop = False

    def add(self, every: Every, action: Callable[[], object], knows_its_past: bool = False) -> None:
        self.watch(every)
        self._tasks.append(_Task(every, action, knows_its_past))

    def watch(self, every: Every, at_once: bool = True) -> None:
        self._clocks.setdefault(every, -math.inf if at_once else time.monotonic())

    def add_writer(self, writer: Writer, every: Every) -> None:
        def place(path: Path) -> Path:
            return xdmf.companion_of(path.resolve())

        if any(place(other.path) == place(writer.path) for other in self.writers.values()):
            raise ProblemError(f"Another writer has {writer.path}, or its XDMF companion. Give each a name of its own.")
        self.writers[str(writer.path)] = writer
        for name, average in writer.averages.items():
            self.add(average._every, functools.partial(writer.sample, name))
            self._stops.append(average._since)
        self.add(every, writer.write, knows_its_past=True)

    def restore(self, stored: dict[str, WriterState], done_step: int, may_drop: bool) -> None:
        self._stored, self.done_step, self._may_drop = stored, done_step, may_drop
        for writer in self.writers.values():
            # Leave to overwrite was for an earlier run's file, not for what this one has written.
            writer.overwrite &= not writer.is_open
            writer.is_open, writer.state = False, WriterState()

    def claim_files(self) -> bool:
        """Decide for each new writer whether it carries a file on. True if one starts a file."""
        fresh = False
        for key, writer in self.writers.items():
            if not writer.is_open:
                stored = self._stored.get(key)
                if stored is not None and (self._may_drop or not writer.overwrite):
                    writer.state = stored
                    # Its averages go on even if its file was moved away.
                    if not self._may_drop and not self._model.world.on_root(writer.path.exists):
                        stored.records = 0
                if writer.state is not stored or not (stored.records or self._may_drop):
                    self._model.world.on_root(writer.check_unused)
                fresh |= not writer.state.records
        return fresh

    def open_files(self) -> None:
        for writer in self.writers.values():
            if not writer.is_open:
                writer.open(self._may_drop)

    def next_time(self) -> float:
        now = self._model.time
        stops = [stop for stop in self._stops if stop > now + 1e-12 * abs(now)]
        return min([*stops, *(every._next_time(now) for every in self._clocks)], default=math.inf)

    def due(self) -> set[Every]:
        """Call once a step: it restarts the clocks that have run out."""
        model, now = self._model, time.monotonic()
        due = {every for every in self._clocks if every._is_due(model.steps, model.time)}
        if timed := [every for every in self._clocks if every.seconds is not None]:
            late = model.world.max([now - self._clocks[every] >= (every.seconds or 0) for every in timed])
            due |= {every for every, is_late in zip(timed, late, strict=True) if is_late}
        self._clocks |= dict.fromkeys(due, now)
        return due

    def act(self, due: set[Every]) -> None:
        repeated, self.done_step = self.done_step == self._model.steps, self._model.steps
        for writer in self.writers.values():
            writer.start_averages()
        for task in self._tasks:
            if task.every in due and (task.knows_its_past or not repeated):
                task.action()
