"""Advance the state by one step: the passes of each stage, in order."""

from collections.abc import Callable, Sequence

import numpy as np

from fcpde.backends.llvm.jit.routine import Pass, Routine, new_workspaces
from fcpde.backends.llvm.kernels.tile import Tile
from fcpde.backends.llvm.kernels.transfer import keep_start, send_forms, take_products
from fcpde.backends.llvm.kernels.update import Stepping, Update
from fcpde.backends.llvm.kernels.walls import finish_solve
from fcpde.backends.llvm.plane_pass import PlanePass, plane_workspace
from fcpde.backends.llvm.solve_tables import SolveTables
from fcpde.backends.llvm.storage import Storage, evolved_count, slot_count
from fcpde.backends.stage_values import StageValues
from fcpde.parallel.communicator import Communicator
from fcpde.parallel.layout import Layout
from fcpde.plan.check_parameters import check_parameters
from fcpde.plan.records import Phase, Plan
from fcpde.schemes import Scheme
from fcpde.stopwatch import Stopwatch

# Waking a thread costs about as much as a pass over this many values.
VALUES_PER_THREAD = 40_000


class Stepper:
    def __init__(
        self, plan: Plan, scheme: Scheme, layout: Layout, comm: Communicator, values: Sequence[float], threads: int
    ) -> None:
        self.plan, self.scheme, self.layout = plan, scheme, layout
        self.stopwatch = Stopwatch()
        self.storage = storage = Storage(plan, scheme, layout)
        self.tables = {
            solve.components: SolveTables(solve, scheme, layout, comm, storage.parameters) for solve in plan.solves
        }
        self.stage_values = StageValues(layout, evolved_count(plan), len(scheme.error_weights) - 1)
        self.planes: dict[int, PlanePass] = {}
        self.set_parameters(values)

        cells = max(
            storage.work_lines * layout.pitch + 2 * len(plan.components), plane_workspace(layout, slot_count(plan))
        )
        self._workspaces = new_workspaces(cells, max(1, min(threads, storage.state.size // VALUES_PER_THREAD)))
        self._step = np.zeros(1)
        self._routines: dict[tuple[object, ...], Routine] = {}
        for index, phase in enumerate(plan.phases):
            if phase.sweep.products:
                self.planes[index] = PlanePass(phase.sweep, storage, comm, self._workspaces, self.stopwatch)
        self._priming = self._passes([], storage.state, fresh=False)
        self._stages = [self._stage_passes(index) for index in range(scheme.stage_count) if plan.evolution.solves]

    def set_parameters(self, values: Sequence[float]) -> None:
        parameters = {("parameter", index): value for index, value in enumerate(values)}
        check_parameters(self.plan, parameters)
        self.storage.parameters.update(parameters)
        self.storage.refresh_tables()
        for tables in self.tables.values():
            tables.reset()
        for planes in self.planes.values():
            planes.pointwise.reset()
        self.invalidate()

    @property
    def last_step(self) -> float:
        return float(self._step[0])

    @last_step.setter
    def last_step(self, step: float) -> None:
        self._step[0] = step

    def invalidate(self) -> None:
        """Call after writing to the state."""
        self._primed_at: float | None = None
        self._has_products = False

    def watch_stages(self, on: bool) -> None:
        """Whether steps fill `stage_values`, and can be undone."""
        if on and not self.stage_values.is_on[0]:
            self.invalidate()
        self.stage_values.is_on[0] = on

    def undo(self) -> None:
        """Put back the evolved fields from before the last step, whose stages were watched."""
        evolved = evolved_count(self.plan)
        self.storage.state[:, :evolved] = self.storage.stage[:, :evolved]
        self.invalidate()

    def prime(self, time: float) -> None:
        """Bring all that follows from the evolved fields up to date."""
        if self._primed_at != time:
            self._run(self._priming, time)
            self._primed_at, self._has_products = time, False

    def begin(self, time: float) -> None:
        """The part of a step that does not need its length."""
        self.prime(time)
        if not self._has_products and 0 in self.planes:
            self.planes[0](time)
        self._has_products = True

    def advance(self, time: float, step: float, end: float) -> None:
        """`end` is time + step, rounded as the caller will record it."""
        evolved = [self.tables[solve.components] for solve in self.plan.evolution.solves]
        for tables in evolved:
            tables.prepare(step)
            tables.prepare_data(time, step)
        self.begin(time)
        self.stage_values.record(0)
        self.invalidate()
        self._step[0] = step
        times = [*(time + step * self.scheme.times[:-1]), end]
        for index, passes in enumerate(self._stages):
            if index and 0 in self.planes:
                self.planes[0](times[index])
            for tables in evolved:
                tables.load_data(index)
            self._run(passes, times[index + 1])
            self.stage_values.record(index + 1)
        self._primed_at = end

    def _run(self, passes: list[Pass | PlanePass], time: float) -> None:
        for phase in self.plan.updates:
            tables = self.tables[phase.solves[0].components]
            tables.prepare(0.0)
            tables.prepare_data(time)
            tables.load_data()
        for run in passes:
            with self.stopwatch("lines"):
                run(time) if isinstance(run, PlanePass) else run()

    def _stage_passes(self, index: int) -> list[Pass | PlanePass]:
        storage, last = self.storage, index == self.scheme.stage_count - 1
        latest, target = storage.stage if index else storage.state, storage.state if last else storage.stage
        routines = self._solving(0, latest, target, index)
        if last:
            routines.insert(-1, self._routine(("keep start",), lambda tile: keep_start(tile, self.stage_values)))
        # A step's last forms come from the stored state, as they will after a restart.
        return self._passes(routines, target, fresh=self.layout.line.walled and not last and not self.plan.updates)

    def _passes(self, routines: list[Routine], values: np.ndarray, fresh: bool) -> list[Pass | PlanePass]:
        """Follow `routines` by the solves without dt, and by sending the next stage's forms."""
        passes: list[Pass | PlanePass] = []
        for index, phase in enumerate(self.plan.updates, start=1):
            if phase.sweep.products:
                passes += [self._line_pass(routines + self._sending(phase, values, False)), self.planes[index]]
                routines = []
            routines = routines + self._solving(index, values, values, None)
        return [*passes, self._line_pass(routines + self._sending(self.plan.evolution, values, fresh))]

    def _line_pass(self, routines: list[Routine]) -> Pass:
        return Pass(routines, self.layout.tile_count if routines else 0, self._workspaces)

    def _routine(self, key: tuple[object, ...], body: Callable[[Tile], None]) -> Routine:
        if key not in self._routines:
            self._routines[key] = Routine(lambda scope: body(Tile(scope, self.storage)))
        return self._routines[key]

    def _sending(self, phase: Phase, values: np.ndarray, fresh: bool) -> list[Routine]:
        stages = self.stage_values if phase is self.plan.evolution and phase.solves else None

        def body(tile: Tile) -> None:
            send_forms(tile, phase.sweep, values, range(len(self.plan.components) * fresh), stages)

        return [self._routine(("send", id(phase), id(values), fresh), body)] if phase.sweep.forms or stages else []

    def _solving(self, index: int, latest: np.ndarray, target: np.ndarray, stage: int | None) -> list[Routine]:
        phase = self.plan.phases[index]
        tables = [self.tables[solve.components] for solve in phase.solves]
        stepping = None if stage is None else Stepping(self.scheme.stages[stage], self._step)

        def take(tile: Tile) -> None:
            take_products(tile, len(phase.sweep.products), len(self.plan.components), latest)

        def update(tile: Tile) -> None:
            for part in tables:
                Update(tile, part, latest, stepping).trace()

        def finish(tile: Tile) -> None:
            for part in tables:
                finish_solve(tile, part, target)

        return [
            *([self._routine(("take", index, id(latest)), take)] if phase.sweep.products else []),
            self._routine(("update", index, id(latest), stage), update),
            self._routine(("finish", index, id(target)), finish),
        ]
