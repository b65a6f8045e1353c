"""Take steps until a goal is reached. The loop knows no physics, and nothing of what its tasks do."""

import contextlib
import itertools
import signal
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from fcpde.evaluator.launcher import report_failure
from fcpde.model.initial_data import InitialData
from fcpde.model.model import Model, Options
from fcpde.output.schedules import Every
from fcpde.simulation.agenda import Agenda
from fcpde.simulation.health import Health
from fcpde.simulation.interrupts import Interrupts, is_interactive
from fcpde.simulation.profile import Profile
from fcpde.simulation.progress import Progress
from fcpde.simulation.restart import Restart
from fcpde.simulation.step_control import StepControl


@dataclass(frozen=True)
class Goal:
    """`deadline` is on the clock of `time.monotonic`."""

    time: float
    step: float
    deadline: float


@dataclass
class Checkpointing:
    """Unless `eager`, a short run that writes no output leaves no checkpoint behind."""

    path: Path
    every: Every | None
    eager: bool


class RunLoop:
    def __init__(self, model: Model, options: Options) -> None:
        self._model = model
        self.initial, self.agenda, self._health = InitialData(model), Agenda(model), Health(model)
        self._control = StepControl(model, options)
        self.restart = Restart(model, self.initial, self._control, self.agenda)
        self.checkpointing: Checkpointing | None = None
        self.is_running = self.stop_asked = self._is_saved = False
        self._saved_step: int | None = None
        self.profile: Profile | None = None

    def note_change(self) -> None:
        """The user changed a field or a parameter. A callback may do so at every step."""
        self._saved_step = None
        self._model.note_change()
        self._control.check_soon()
        if not self.is_running:
            self._health.start_afresh()

    def note_load(self) -> None:
        self._saved_step = None
        self._health.start_afresh()

    def keep_checkpoints(self, plan: Checkpointing, resumed: bool) -> None:
        self.checkpointing, self._is_saved = plan, resumed
        if plan.every is not None:
            self.agenda.watch(plan.every, at_once=False)

    def run(self, goal: Goal, show_progress: bool | None) -> bool:
        """False if the deadline came first."""
        model, stopwatch = self._model, self._model.stepper.stopwatch
        start_time, start_step = model.time, model.steps
        progress = Progress(show_progress if model.world.rank == 0 else False)
        with self._running(), Interrupts(model.world.size == 1) as interrupts, contextlib.closing(progress):
            self._prepare()
            stopwatch.seconds.clear()
            received, late, began = 0, 0, time.monotonic()
            while model.time < goal.time and model.steps < goal.step and not (received or late or self.stop_asked):
                with stopwatch("checks"):
                    self.initial.project_pending()
                    self._health.before_step()
                    with stopwatch("step control"):
                        step = self._control.advance(goal.time, self.agenda.next_time())
                    now, broken = time.monotonic(), model.survey.not_finite()
                    # Stop now if another step as long as the last would pass the deadline.
                    flags = [bool(broken), interrupts.received, 2 * now - began > goal.deadline]
                    failed, received, late = map(int, model.world.max(flags))
                if failed:
                    raise self._health.blow_up(broken, step)
                began = now
                with stopwatch("output and callbacks"):
                    self._act()
                shares = (
                    (model.time - start_time) / (goal.time - start_time),
                    (model.steps - start_step) / (goal.step - start_step),
                )
                progress.update(max(shares), model.time, model.steps, step)
            if model.steps > start_step:
                self.profile = Profile(stopwatch.seconds, model.steps - start_step)
            unfinished = model.time < goal.time and model.steps < goal.step and not self.stop_asked
            if self.checkpointing is not None and self.checkpointing.eager:
                self._save(self.checkpointing.path)
            received = int(model.world.max(interrupts.received))
            if received or unfinished:
                self._end_early(received)
        if received:
            interrupts.pass_on(received)
        return not unfinished

    @contextlib.contextmanager
    def _running(self) -> Iterator[None]:
        self.is_running, self.stop_asked = True, False
        try:
            yield
        except SystemExit as error:
            # Python calls no hook for this, and MPI would wait for ever for the other ranks.
            if not self._model.world.leaves_together():
                report_failure(error, lambda: print("A callback exited on this rank alone.", file=sys.stderr))
            raise
        finally:
            self.is_running = False

    def _prepare(self) -> None:
        self.initial.project_pending()
        starts_files = self.agenda.claim_files()
        if (plan := self.checkpointing) is not None:
            plan.eager |= starts_files
            # Before any output exists, so that whatever is left after a crash can be resumed.
            if starts_files or (plan.eager and not self._is_saved):
                self._saved_step = None
                self._save(plan.path)
                self._saved_step = None
        self.agenda.open_files()
        self._act()

    def _act(self) -> None:
        due = self.agenda.due()
        self.agenda.act(due)
        self.stop_asked = self.restart.place.stopped = bool(self._model.world.max(self.stop_asked))
        if (plan := self.checkpointing) is not None and plan.every in due:
            self._save(plan.path)

    def _save(self, path: Path) -> None:
        if self._saved_step != self._model.steps:
            self.restart.save(path)
            self._saved_step = self._model.steps
        if self.checkpointing is not None:
            self.checkpointing.eager = self._is_saved = True

    def _end_early(self, received: int) -> None:
        model = self._model
        if self.checkpointing is None and received == signal.SIGINT and is_interactive():
            return
        path = self.checkpointing.path if self.checkpointing else model.world.on_root(_unused_name)
        self._saved_step = self._saved_step if self.checkpointing else None
        self._save(path)
        if model.world.rank == 0:
            reason = signal.Signals(received).name if received else "the wall-time limit"
            print(f"Stopped by {reason} at t = {model.time:.6g}. The checkpoint is {path}", file=sys.stderr, flush=True)


def _unused_name() -> Path:
    return next(path for count in itertools.count(1) if not (path := Path(f"stopped-{count}.checkpoint.h5")).exists())
