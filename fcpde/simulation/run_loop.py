"""Take steps until a goal is reached. The loop knows no physics, and nothing of what its tasks do."""

import contextlib
import signal
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from fcpde import blas
from fcpde.diagnostics.health import Health
from fcpde.errors import ProblemError
from fcpde.fields.fields import Fields
from fcpde.initial.initial_data import InitialData
from fcpde.output import checkpoint_file, xdmf
from fcpde.output.files import Header
from fcpde.output.hdf5_lock import BusyFileError
from fcpde.output.location import Location, same_file
from fcpde.output.schedules import Every
from fcpde.output.writer import Writer
from fcpde.parallel.launcher import report_failure
from fcpde.simulation.checkpointing import Checkpointing, Locks, check_saveable
from fcpde.simulation.heap import release_freed_memory
from fcpde.simulation.implicit_parts import ImplicitParts
from fcpde.simulation.interrupts import Interrupts, is_interactive
from fcpde.simulation.profile import Profile
from fcpde.simulation.progress import Progress
from fcpde.simulation.restart import Restart
from fcpde.simulation.scheduler import Scheduler
from fcpde.simulation.writers import Writers
from fcpde.stepping.step_control import StepControl
from fcpde.stepping.stepper import Stepper
from fcpde.stopwatch import Stopwatch


@dataclass(frozen=True)
class Goal:
    """`deadline` is on the clock of `time.monotonic`."""

    time: float
    step: float
    deadline: float


class RunLoop:
    def __init__(
        self,
        stepper: Stepper,
        fields: Fields,
        initial: InitialData,
        implicit_parts: ImplicitParts,
        control: StepControl,
        health: Health,
        scheduler: Scheduler,
        writers: Writers,
        restart: Restart,
        stopwatch: Stopwatch,
    ) -> None:
        self._stepper, self._clock, self._fields, self._comm = stepper, stepper.clock, fields, fields.comm
        self._initial, self._control, self._health, self._scheduler = initial, control, health, scheduler
        self._writers, self._restart, self._stopwatch, self._locks = writers, restart, stopwatch, Locks(fields.comm)
        self._implicit_parts = implicit_parts
        self.checkpointing: Checkpointing | None = None
        self.is_running = self.stop_asked = self._has_stepped = False
        self._saved_step: int | None = None
        self._is_as_run_left_it = False
        # Those of the checkpoints that `save` has written, or that were loaded.
        self._known_tokens: set[str] = set()
        self.profile: Profile | None = None

    @property
    def outputs(self) -> list[Writer]:
        return self._writers.active

    def note_change(self, is_parameter: bool = False) -> None:
        """The user changed a field or a parameter. A callback may do so at every step."""
        self._saved_step = None
        self._is_as_run_left_it = False
        self._stepper.solver_memory = None
        self._implicit_parts.forget()
        self._control.check_soon(may_recur=self.is_running and not is_parameter)
        if not self.is_running:
            self._health.start_afresh()

    def note_load(self, token: str | None = None) -> None:
        """`token` is that of the checkpoint, if the run goes on from it."""
        if token is not None:
            self._known_tokens.add(token)
        self._saved_step = None
        self._is_as_run_left_it = False
        self._health.start_afresh()

    def add_writer(self, writer: Writer, every: Every, may_replace: bool) -> None:
        """With `may_replace`, it takes the place of an earlier writer of the same file."""
        self._comm.on_root(lambda: self._check_not_checkpoint(writer.location))
        if (replaced := self._writers.add(writer, may_replace)) is not None:
            self._scheduler.remove_writer(replaced)
        self._scheduler.add_writer(writer, every)

    def keep_checkpoints(self, plan: Checkpointing, resume: bool) -> None:
        comm = self._comm
        comm.on_root(lambda: self._check_not_output(plan.location))
        if resume:
            plan.token, plan.overwrite = self._restart.load(comm.on_root(lambda: plan.location.given), True), False
            self.note_load(plan.token)
        comm.on_root(plan.check_replaceable)
        self.checkpointing, self._saved_step = plan, None
        self._scheduler.schedule_checkpoints(plan.every)

    def _check_not_output(self, checkpoint: Location) -> None:
        if self._writers.user_of(checkpoint.path) is not None:
            raise ProblemError(f"A writer has {checkpoint.given}. Give the checkpoint a name of its own.")

    def _check_not_checkpoint(self, output: Location) -> None:
        paths = output.path, xdmf.companion_of(output.path)
        if (plan := self.checkpointing) is not None and any(same_file(plan.location.path, path) for path in paths):
            raise ProblemError(f"The checkpoint is kept at {plan.location.given}. Give the output a name of its own.")

    def save(self, location: Location, header: Header, overwrite: bool) -> None:
        """Write a checkpoint that the user asked for."""
        comm, plan = self._comm, self.checkpointing

        def may_replace(token: str | None) -> bool:
            is_planned = plan is not None and plan.overwrite and plan.location.path == location.path
            if overwrite or is_planned or token in self._known_tokens:
                return True
            return checkpoint_file.is_of_problem(location.path, header, self._fields)

        comm.on_root(lambda: self._check_not_output(location))
        with self._locks.scope():
            self._locks.take(location)
            comm.on_root(lambda: check_saveable(location, may_replace))
            token = self._restart.save(location.path)
        self._known_tokens.add(token)
        if plan is not None and comm.on_root(lambda: plan.location.path == location.path):
            plan.token, plan.overwrite = token, False

    @blas.on_one_thread
    def secure(self) -> Path | None:
        """Between runs: the checkpoint that holds the last run, written now if need be. None if there can be none."""
        plan = self.checkpointing
        if plan is None or self._comm.size > 1:
            return None
        if self._is_as_run_left_it:
            with self._locks.scope():
                self._save(plan)
        return None if plan.token is None else plan.location.given

    def run(self, goal: Goal, show_progress: bool | None) -> bool:
        """False if the deadline came first."""
        clock, stopwatch = self._clock, self._stopwatch
        start_time, start_step = clock.time, clock.steps
        progress = Progress(show_progress if self._comm.rank == 0 else False)
        with self._running(), Interrupts(self._comm.size == 1) as interrupts, contextlib.closing(progress):
            self._absorb_round_off(goal.time)
            self._prepare()
            stopwatch.seconds.clear()
            received, late, began = 0, 0, time.monotonic()
            while clock.time < goal.time and clock.steps < goal.step and not (received or late or self.stop_asked):
                with stopwatch("checks"):
                    self._initial.project_pending()
                    self._implicit_parts.update()
                    self._health.before_step()
                    if not self._has_stepped:
                        self._has_stepped = True
                        release_freed_memory()
                    with stopwatch("step control"):
                        step = self._control.advance(goal.time, self._scheduler.next_time())
                    now, broken = time.monotonic(), self._fields.not_finite()
                    # Stop now if another step as long as the last would pass the deadline.
                    flags = [bool(broken), interrupts.received, 2 * now - began > goal.deadline]
                    failed, received, late = map(int, self._comm.max(flags))
                if failed:
                    raise self._health.blow_up(broken, step)
                began = now
                with stopwatch("output and callbacks"):
                    self._act_after_step()
                shares = (
                    (clock.time - start_time) / (goal.time - start_time),
                    (clock.steps - start_step) / (goal.step - start_step),
                )
                progress.update(max(shares), clock.time, clock.steps, step)
            if clock.steps > start_step:
                self.profile = Profile(stopwatch.seconds, clock.steps - start_step)
            unfinished = clock.time < goal.time and clock.steps < goal.step and not self.stop_asked
            if self.checkpointing is not None and self.checkpointing.eager:
                self._save(self.checkpointing)
            received = int(self._comm.max(interrupts.received))
            if received or unfinished:
                self._end_early(received)
        self._is_as_run_left_it = True
        if self._comm.size == 1:
            # One may have come while the last checkpoint was written.
            received = interrupts.received
        if received:
            interrupts.pass_on(received)
        return not unfinished

    @contextlib.contextmanager
    def _running(self) -> Iterator[None]:
        self.is_running, self.stop_asked = True, False
        self._is_as_run_left_it = False
        try:
            with self._locks.scope():
                yield
        except SystemExit as error:
            # Python calls no hook for this, and MPI would wait for ever for the other ranks.
            if not self._comm.leaves_together():
                report_failure(error, lambda: print("A callback exited on this rank alone.", file=sys.stderr))
            raise
        finally:
            self.is_running = False

    def _absorb_round_off(self, until: float) -> None:
        """Ten steps of 0.1 have reached t = 1, and no sliver of a step is due."""
        if self._clock.time < until and self._clock.has_reached(until):
            self._clock.time = until

    def _prepare(self) -> None:
        self._initial.project_pending()
        self._open_files()
        self._act()

    def _open_files(self) -> None:
        """Every refusal comes before the first change to a file."""
        for writer in self._writers.active:
            self._locks.take(writer.location)
        self._writers.check_open_files()
        starts_files = self._writers.claim_files(self._clock.steps)
        if (plan := self.checkpointing) is not None and (plan.eager or starts_files):
            self._claim(plan)
            # Before any output exists, so that whatever is left after a crash can be resumed.
            if starts_files or plan.token is None:
                self._saved_step = None
                self._save(plan)
                self._saved_step = None
        self._writers.open_files()

    def _act(self) -> None:
        due = self._scheduler.due()
        self._scheduler.act(due)
        if not all(writer.is_open for writer in self._writers.active):
            # A callback has added a writer, or loaded a checkpoint.
            self._open_files()
            self._scheduler.act(due)
        self.stop_asked = self._restart.place.stopped = bool(self._comm.max(self.stop_asked))
        if (plan := self.checkpointing) is not None and plan.every in due:
            self._save(plan)

    def _act_after_step(self) -> None:
        try:
            self._act()
        except BusyFileError:
            self._leave_checkpoint("an output file that is open for writing")
            raise

    def _claim(self, plan: Checkpointing) -> None:
        self._locks.take(plan.location)
        self._comm.on_root(plan.check_replaceable)

    def _save(self, plan: Checkpointing) -> None:
        if self._saved_step != self._clock.steps:
            self._claim(plan)
            plan.token = self._restart.save(plan.location.path)
            plan.eager, plan.overwrite, self._saved_step = True, False, self._clock.steps

    def _end_early(self, received: int) -> None:
        if self.checkpointing is None and received == signal.SIGINT and is_interactive():
            return
        self._leave_checkpoint(signal.Signals(received).name if received else "the wall-time limit")

    def _leave_checkpoint(self, reason: str) -> None:
        if self.checkpointing is not None:
            self._save(self.checkpointing)
            path = self.checkpointing.location.given
        else:
            path = self._locks.take_unused_name()
            self._restart.save(Location(path).path)
        if self._comm.rank == 0:
            message = f"Stopped by {reason} at t = {self._clock.time:.6g}. The checkpoint is {path}"
            print(message, file=sys.stderr, flush=True)
