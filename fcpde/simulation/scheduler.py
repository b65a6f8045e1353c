"""Run callbacks and writers on their schedules."""

import functools
import math
import time
from collections.abc import Callable
from typing import NamedTuple

from fcpde.model.model import Model
from fcpde.output.schedules import Every, has_reached
from fcpde.output.writer import Writer


class _Task(NamedTuple):
    every: Every
    action: Callable[[], object]
    writer: Writer | None = None
    # A writer knows which step it wrote last, so one that is added between runs can start at once.
    skips_repeats: bool = False


class Scheduler:
    """Tasks act in the order in which they were added, and at most once a step."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._tasks: list[_Task] = []
        self._clocks: dict[Every, float] = {}
        self._checkpoint_schedule: Every | None = None
        self.done_step = -1

    def add(self, every: Every, action: Callable[[], object]) -> None:
        self._add(_Task(every, action))

    def add_writer(self, writer: Writer, every: Every) -> None:
        for name, average in writer.averages.items():
            self._add(_Task(average._every, functools.partial(writer.sample, name), writer))
        self._add(_Task(every, writer.write, writer, skips_repeats=True))

    def _add(self, task: _Task) -> None:
        self._clocks.setdefault(task.every, -math.inf)
        self._tasks.append(task)

    def remove_writer(self, writer: Writer) -> None:
        self._tasks = [task for task in self._tasks if task.writer is not writer]
        self._forget_unused_schedules()

    def schedule_checkpoints(self, every: Every | None) -> None:
        self._checkpoint_schedule = every
        if every is not None:
            self._clocks.setdefault(every, time.monotonic())
        self._forget_unused_schedules()

    def _forget_unused_schedules(self) -> None:
        used = {self._checkpoint_schedule, *(task.every for task in self._tasks)}
        self._clocks = {every: clock for every, clock in self._clocks.items() if every in used}

    def _writers(self) -> list[Writer]:
        return list(dict.fromkeys(task.writer for task in self._tasks if task.writer is not None))

    def next_time(self) -> float:
        """The next model time at which a step must end."""
        now, step = self._model.time, self._model.stepper.last_step
        starts = [average._since for writer in self._writers() for average in writer.averages.values()]
        ahead = [start for start in starts if not has_reached(now, start, step, self._model.steps)]
        return min([*ahead, *(every._next_time(now, step) for every in self._clocks)], default=math.inf)

    def due(self) -> set[Every]:
        """Call once a step: it restarts the clocks that have run out."""
        model, now = self._model, time.monotonic()
        due = {every for every in self._clocks if every._is_due(model.steps, model.time, model.stepper.last_step)}
        if timed := [every for every in self._clocks if every.seconds is not None]:
            late = model.comm.max([now - self._clocks[every] >= (every.seconds or 0) for every in timed])
            due |= {every for every, is_late in zip(timed, late, strict=True) if is_late}
        self._clocks |= dict.fromkeys(due, now)
        return due

    def act(self, due: set[Every]) -> None:
        repeated, self.done_step = self.done_step == self._model.steps, self._model.steps
        for writer in self._writers():
            writer.start_averages()
        for task in self._tasks:
            is_ready = task.writer is None or task.writer.is_open
            if task.every in due and is_ready and (task.skips_repeats or not repeated):
                task.action()
