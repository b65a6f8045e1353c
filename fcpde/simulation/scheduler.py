"""Run callbacks and writers on their schedules."""

import functools
import math
import time
from collections.abc import Callable
from typing import NamedTuple

from fcpde.clock import Clock
from fcpde.output.schedules import Every, is_due, next_time
from fcpde.output.writer import Writer
from fcpde.parallel.communicator import Communicator


class Task(NamedTuple):
    every: Every
    action: Callable[[], object]
    writer: Writer | None = None
    # A writer knows which step it wrote last, so one that is added between runs can start at once.
    skips_repeats: bool = False


class Scheduler:
    """Tasks act in the order in which they were added, and at most once a step."""

    def __init__(self, clock: Clock, comm: Communicator) -> None:
        self._clock = clock
        self._comm = comm
        self._tasks: list[Task] = []
        self._last_acted: dict[Every, float] = {}
        self._checkpoint_schedule: Every | None = None
        self.done_step = -1
        # The tasks that were due at `done_step`, and that an error kept from acting.
        self._owed: list[Task] = []

    def add(self, task: Task) -> None:
        self._last_acted.setdefault(task.every, -math.inf)
        self._tasks.append(task)

    @property
    def has_callbacks(self) -> bool:
        return any(task.writer is None for task in self._tasks)

    def add_writer(self, writer: Writer, every: Every) -> None:
        for name, average in writer.averages.items():
            self.add(Task(average.every, functools.partial(writer.sample, name), writer))
        self.add(Task(every, writer.write, writer, skips_repeats=True))

    def remove_writer(self, writer: Writer) -> None:
        self._tasks = [task for task in self._tasks if task.writer is not writer]
        self._forget_unused_schedules()

    def schedule_checkpoints(self, every: Every | None) -> None:
        self._checkpoint_schedule = every
        if every is not None:
            self._last_acted.setdefault(every, time.monotonic())
        self._forget_unused_schedules()

    def _forget_unused_schedules(self) -> None:
        used = {self._checkpoint_schedule, *(task.every for task in self._tasks)}
        self._last_acted = {every: last for every, last in self._last_acted.items() if every in used}

    def _writers(self) -> list[Writer]:
        return list(dict.fromkeys(task.writer for task in self._tasks if task.writer is not None))

    def next_time(self) -> float:
        """The next simulated time at which a step must end."""
        starts = [average.since for writer in self._writers() for average in writer.averages.values()]
        ahead = [start for start in starts if not self._clock.has_reached(start)]
        return min([*ahead, *(next_time(every, self._clock) for every in self._last_acted)], default=math.inf)

    def due(self) -> set[Every]:
        """Call once a step: it restarts the intervals of wall time that have run out."""
        now = time.monotonic()
        due = {every for every in self._last_acted if is_due(every, self._clock)}
        timed = [every for every in self._last_acted if every.seconds is not None]
        if timed:
            late = self._comm.max([now - self._last_acted[every] >= (every.seconds or 0) for every in timed])
            due |= {every for every, is_late in zip(timed, late, strict=True) if is_late}
        self._last_acted |= dict.fromkeys(due, now)
        return due

    def act(self, due: set[Every]) -> None:
        repeated = self.done_step == self._clock.steps
        self.done_step = self._clock.steps
        for writer in self._writers():
            writer.start_averages()
        if not repeated:
            self._owed = []
        owed = self._owed

        def is_wanted(task: Task) -> bool:
            return task in owed or (task.every in due and (task.skips_repeats or not repeated))

        for index, task in enumerate(self._tasks):
            if is_wanted(task) and (task.writer is None or task.writer.is_open):
                try:
                    task.action()
                except BaseException:
                    # A writer tries again. A callback that has raised has had its turn.
                    first = index if task.skips_repeats else index + 1
                    self._owed = list(filter(is_wanted, self._tasks[first:]))
                    raise
        self._owed = []
