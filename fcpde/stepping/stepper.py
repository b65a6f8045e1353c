"""Advance the state by one step, and keep its clock."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fcpde.clock import Clock
from fcpde.core.fields import Fields
from fcpde.core.protocols import Discretisation
from fcpde.core.workbench import Held
from fcpde.schemes import Scheme
from fcpde.stopwatch import Stopwatch


@dataclass(frozen=True)
class Snapshot:
    """All that a step changes. `spectra` is None if the back end keeps them."""

    clock: Clock
    solver_memory: np.ndarray | None
    spectra: Held | None


class Stepper:
    """It notices when the state has been written, and redoes only what that has put out of date."""

    def __init__(self, scheme: Scheme, discretisation: Discretisation, stopwatch: Stopwatch) -> None:
        self.scheme = scheme
        self.discretisation = discretisation
        self.fields = discretisation.fields
        self.plan = self.fields.plan
        self.phases = discretisation.phases
        self.solvers = [solver for phase in self.phases for solver in phase.solvers]
        self.clock = Clock()
        self.backend = discretisation.backend
        self.workbench = self.backend.workbench
        self.stage_values = self.backend.stage_values
        self._stopwatch = stopwatch
        self._evolution = self.phases[0]
        # It is given the length of each step that is tried, and sets the random forcings for it.
        self.draw_forcing: Callable[[float], None] = lambda step: None
        self.frame_velocity = np.zeros(3)
        self._invalidate()

    def _invalidate(self) -> None:
        self._completed: tuple[float, int] | None = None
        self._has_products = False

    def _version(self) -> tuple[float, int]:
        return self.clock.time, self.backend.state.writes

    def reset(self) -> None:
        """Call after the values of the parameters have changed."""
        for phase in self.phases:
            phase.reset()
        self.backend.reset()
        self._invalidate()

    @property
    def solver_memory(self) -> np.ndarray | None:
        """[solve, side, mode] of what the solvers carry from step to step, or None if they carry nothing."""
        memories = [solver.memory for solver in self._evolution.solvers]
        kept = [memory for memory in memories if memory is not None]
        if not kept:
            return None
        return np.array([0 * kept[0] if memory is None else memory for memory in memories])

    @solver_memory.setter
    def solver_memory(self, memories: np.ndarray | None) -> None:
        for index, solver in enumerate(self._evolution.solvers):
            solver.memory = copy.copy(memories[index]) if memories is not None and solver.has_memory else None

    def watch_stages(self, is_on: bool) -> None:
        """Whether steps fill `stage_values`, and can be undone."""
        if is_on and not self.stage_values.is_on:
            self._invalidate()
        self.stage_values.is_on = is_on

    def move_frame(self, velocity: np.ndarray) -> None:
        """Take the following steps in a frame with this velocity along the Plan's axes. Each ends in the user's."""
        self.frame_velocity = velocity
        self.backend.move_frame(velocity)

    def snapshot(self, for_one_watched_step: bool = False) -> Snapshot:
        """What `restore` needs. The back end itself keeps the fields from before one step whose stages are watched."""
        spectra = None if for_one_watched_step else self.workbench.hold()
        return Snapshot(replace(self.clock), self.solver_memory, spectra)

    def restore(self, snapshot: Snapshot) -> None:
        if snapshot.spectra is not None:
            self.workbench.put_back(snapshot.spectra)
        # A step that failed has left the fields and the clock as they were.
        elif self.clock.steps != snapshot.clock.steps:
            self.backend.undo()
        self.restore_all_but_fields(snapshot)

    def restore_all_but_fields(self, snapshot: Snapshot) -> None:
        vars(self.clock).update(vars(snapshot.clock))
        self.solver_memory = snapshot.solver_memory
        self._invalidate()

    def complete(self) -> None:
        """Bring the fields without dt up to date."""
        if self._completed != self._version():
            self.backend.complete(self.clock.time)
            self._completed = self._version()
            self._has_products = False

    def begin(self) -> None:
        """Do the part of a step that does not need its length."""
        self.complete()
        if not self._has_products:
            self.backend.form_products(self.clock.time)
            self._has_products = True

    def advance(self, step: float, end: float) -> None:
        """`end` is time + step, rounded as the caller wants it recorded.

        If a solve fails, this raises ConvergenceError on every rank, and the fields and the clock are unchanged.
        """
        clock = self.clock
        with self._stopwatch("wall tables and data"):
            self.begin()
            self._invalidate()
            self.backend.take_step(step, self.stage_times(clock.time, step, end))
        clock.time = end
        clock.steps += 1
        clock.last_step = step
        # Putting totals back has changed the evolved fields again.
        if not self.plan.closed_totals:
            self._completed = self._version()

    def stage_times(self, time: float, step: float, end: float) -> list[float]:
        return [*(time + step * self.scheme.times[:-1]), end]

    def impose_constraints(self) -> None:
        """Make new initial values meet deferred wall conditions and held means."""
        self._evolution.impose(self.clock.time)


def seen_from_frame(fields: Fields, component: int, numbers: Sequence[float]) -> np.ndarray:
    """The `Recipe` of the state in the frame of the last step, from that step's length and the frame's velocity."""
    step, *velocity = numbers
    return fields.shifted(fields.state.read(component), component, velocity, -step)
