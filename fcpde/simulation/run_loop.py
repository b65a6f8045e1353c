"""Take steps until a goal is reached. The loop knows no physics, and nothing of what its tasks do."""

import contextlib
import ctypes
import math
import signal
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

from fcpde.diagnostics.health import Health
from fcpde.initial.targets import follower_forms
from fcpde.output.hdf5_lock import BusyFileError
from fcpde.output.schedules import Every
from fcpde.output.writer import Writer
from fcpde.parallel.launcher import report_failure
from fcpde.simulation.checkpointing import Keeper, Locks
from fcpde.simulation.interrupts import Interrupts
from fcpde.simulation.parts import Parts
from fcpde.simulation.profile import Profile
from fcpde.simulation.progress import Progress
from fcpde.simulation.restart import Restart
from fcpde.simulation.scheduler import Scheduler
from fcpde.simulation.writers import Writers
from fcpde.stepping.adaptive_step import AdaptiveStep
from fcpde.stepping.fixed_step import FixedStep


@dataclass(frozen=True)
class Goal:
    """`deadline` is on the clock of `time.monotonic`."""

    time: float
    step: float
    deadline: float


class RunLoop:
    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        self._clock = parts.stepper.clock
        self._comm = parts.comm
        options = parts.options
        self._control: FixedStep | AdaptiveStep
        if options.dt is None:
            self._control = AdaptiveStep(parts.stepper, parts.frozen, options.tolerance, options.max_dt or math.inf)
        else:
            self._control = FixedStep(parts.stepper, parts.frozen, options.dt)
        followers = follower_forms(parts.compilation)
        self._health = Health(parts.stepper, parts.frozen, parts.solvability, followers)
        self.scheduler = Scheduler(self._clock, parts.comm)
        self.writers = Writers(parts.comm)
        self._locks = Locks(parts.comm)
        self.restart = Restart(parts, self._control, self._health, self.scheduler, self.writers)
        self.keeper = Keeper(self.restart, self._locks)
        self.is_running = self.stop_asked = self._has_stepped = False
        self.profile: Profile | None = None

    def note_change(self, is_parameter: bool = False) -> None:
        """The user changed a field or a parameter. A callback may do so at every step."""
        self.keeper.note_change()
        self.parts.stepper.solver_memory = None
        self.parts.implicit_parts.forget()
        self._control.note_change(may_recur=self.is_running and not is_parameter)
        if not self.is_running:
            self._health.start_afresh()

    def add_writer(self, writer: Writer, every: Every, may_replace: bool) -> None:
        """With `may_replace`, it takes the place of an earlier writer of the same file."""
        self._comm.on_root(lambda: self.keeper.check_not_kept(writer.location))
        replaced = self.writers.add(writer, may_replace)
        if replaced is not None:
            self.scheduler.remove_writer(replaced)
        self.scheduler.add_writer(writer, every)

    def run(self, goal: Goal, show_progress: bool | None) -> bool:
        """False if the deadline came first."""
        keeper = self.keeper
        progress = Progress(self._comm, show_progress)
        with self._running(), Interrupts(self._comm) as interrupts, contextlib.closing(progress):
            self._step_toward(goal, interrupts, progress)
            unfinished = self._is_short_of(goal)
            if keeper.kept is not None and keeper.kept.eager:
                keeper.update(keeper.kept)
            received = int(self._comm.max(interrupts.received))
            is_interactive = hasattr(sys, "ps1") or "ipykernel" in sys.modules
            stays_in_memory = keeper.kept is None and received == signal.SIGINT and is_interactive
            if received and not stays_in_memory:
                keeper.leave_checkpoint(signal.Signals(received).name)
            elif unfinished and not received:
                keeper.leave_checkpoint("the wall-time limit")
        keeper.is_as_run_left_it = True
        if self._comm.size == 1:
            # One may have come while the last checkpoint was written.
            received = interrupts.received
        if received:
            interrupts.pass_on(received)
        return not unfinished

    def _is_short_of(self, goal: Goal) -> bool:
        return self._clock.time < goal.time and self._clock.steps < goal.step and not self.stop_asked

    def _step_toward(self, goal: Goal, interrupts: Interrupts, progress: Progress) -> None:
        """Until it is reached, or a signal or the deadline comes."""
        parts = self.parts
        clock = self._clock
        start = replace(clock)
        # Ten steps of 0.1 have reached t = 1, and no sliver of a step is due.
        if clock.time < goal.time and clock.has_reached(goal.time):
            clock.time = goal.time
        parts.initial.project_pending()
        self._open_files()
        self._act()
        parts.stopwatch.seconds.clear()
        must_stop = False
        began = time.monotonic()
        while self._is_short_of(goal) and not must_stop:
            with parts.stopwatch("checks"):
                step = self._step(goal.time, self.scheduler.next_time())
                now = time.monotonic()
                # Stop now if another step as long as the last would pass the deadline.
                is_late = 2 * now - began > goal.deadline
                began = now
                broken = parts.fields.not_finite()
                failed, must_stop = self._comm.max([bool(broken), bool(interrupts.received or is_late)])
            if failed:
                raise self._health.blow_up(broken, step)
            with parts.stopwatch("output and callbacks"):
                self._act_after_step()
            of_time = (clock.time - start.time) / (goal.time - start.time)
            of_steps = (clock.steps - start.steps) / (goal.step - start.steps)
            progress.show(max(of_time, of_steps), f"t = {clock.time:.6g}, step {clock.steps}, dt = {step:.3g}")
        if clock.steps > start.steps:
            self.profile = Profile(parts.stopwatch.seconds, clock.steps - start.steps)

    def take_checked_step(self, until: float, next_stop: float) -> None:
        """Outside any run, and with no task acting. For one rank."""
        step = self._step(until, next_stop)
        if broken := self.parts.fields.not_finite():
            raise self._health.blow_up(broken, step)

    def copy_from(self, other: "RunLoop") -> None:
        """Take over all on which the next steps depend, from a loop that differs only in its back end. For one rank."""
        parts = self.parts
        theirs = other.parts
        parts.parameters.set(theirs.parameters.by_symbol)
        for component in range(len(parts.plan.components)):
            spectrum = theirs.fields.state.read(component)
            parts.fields.state.write(component, parts.fields.in_own_order(spectrum, theirs.fields))
        vars(self._clock).update(vars(theirs.stepper.clock))
        parts.initial.pending = theirs.initial.pending
        parts.implicit_parts.forget()
        parts.implicit_parts.restore(theirs.implicit_parts.values)
        self._control.restore(other.restart.control.save())
        self._health.start_afresh()

    def _step(self, until: float, next_stop: float) -> float:
        self.parts.initial.project_pending()
        self.parts.implicit_parts.update()
        self._health.before_step()
        if not self._has_stepped:
            self._has_stepped = True
            _release_freed_memory()
        with self.parts.stopwatch("step control"):
            return self._control.advance(until, next_stop)

    @contextlib.contextmanager
    def _running(self) -> Iterator[None]:
        self.is_running = True
        self.stop_asked = False
        self.keeper.is_as_run_left_it = False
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

    def _open_files(self) -> None:
        """Every refusal comes before the first change to a file."""
        for writer in self.writers.active:
            self._locks.take(writer.location)
        self.writers.check_open_files()
        self.keeper.before_output(starts_files=self.writers.claim_files(self._clock.steps))
        self.writers.open_files()

    def _act(self) -> None:
        due = self.scheduler.due()
        self.scheduler.act(due)
        if not all(writer.is_open for writer in self.writers.active):
            # A callback has added a writer, or loaded a checkpoint.
            self._open_files()
            self.scheduler.act(due)
        self.stop_asked = self.restart.place.stopped = bool(self._comm.max(self.stop_asked))
        if self.keeper.kept is not None and self.keeper.kept.every in due:
            self.keeper.update(self.keeper.kept)

    def _act_after_step(self) -> None:
        try:
            self._act()
        except BusyFileError:
            self.keeper.leave_checkpoint("an output file that is open for writing")
            raise


def _release_freed_memory() -> None:
    """glibc keeps freed blocks of up to 32 MB for reuse, and a step, which allocates none, would hold them for ever."""
    with contextlib.suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
