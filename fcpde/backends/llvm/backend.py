"""The compiled back end: put the kernels together into the passes of each stage."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from fcpde.backends.line_stage_values import LineStageValues
from fcpde.backends.llvm.fourier.kernels import FourierKernels
from fcpde.backends.llvm.galerkin.kernels import GalerkinKernels
from fcpde.backends.llvm.jit.memory import aligned_zeros
from fcpde.backends.llvm.jit.processor import LANES
from fcpde.backends.llvm.jit.routine import Pass, Routine, Scope, new_workspaces
from fcpde.backends.llvm.kernels.stage import Stepping, keep_start, store_work_lines
from fcpde.backends.llvm.kernels.tile import Tile
from fcpde.backends.llvm.layout import TiledLayout
from fcpde.backends.llvm.line_kernels import LineKernels
from fcpde.backends.llvm.plane_pass import PlanePass, plane_workspace
from fcpde.backends.llvm.state import TiledState
from fcpde.backends.llvm.storage import Storage, memory_needed, slot_count
from fcpde.bases.galerkin import GalerkinLine
from fcpde.bases.line import Line
from fcpde.errors import ConvergenceError, ProblemError
from fcpde.fields.line_fields import LineFields
from fcpde.fields.line_grid import LineGrid
from fcpde.parallel.layout import Layout
from fcpde.plan.plan import Plan
from fcpde.plan.records import Phase, Sweep
from fcpde.plan.wavevectors import Parameters
from fcpde.schemes import Combination, Scheme, Stage
from fcpde.solvers.phase import PhaseSolver
from fcpde.stopwatch import Stopwatch

# Waking a thread costs about as much as a pass over this many values.
VALUES_PER_THREAD = 40_000
# Something to run at a given time: a plane pass, a line pass, or solvers in Python.
Task = Callable[[float], None]
LINE_KERNELS: dict[type, Callable[[Plan, Storage], LineKernels]] = {Line: FourierKernels, GalerkinLine: GalerkinKernels}


class LlvmBackend:
    """Routines that follow each other are fused into one line pass, so that a tile stays in the cache.

    A phase is compiled whole if the line kernels know all its solvers. In any other, they stop at the right sides.
    """

    layout_class: ClassVar[type[Layout]] = TiledLayout

    def __init__(
        self,
        plan: Plan,
        scheme: Scheme,
        phases: Sequence[PhaseSolver],
        grid: LineGrid,
        parameters: Parameters,
        stopwatch: Stopwatch,
        is_plain_step: bool = False,
    ) -> None:
        if len(widths := set(grid.comm.allgather(LANES))) > 1:
            raise ProblemError(
                "The ranks' processors have vectors of different widths, and would lay out the fields differently. "
                f"Set FCPDE_LANES={min(widths)} for all of them."
            )
        layout = grid.layout
        assert isinstance(layout, TiledLayout)
        self._plan, self._scheme, self._grid, self._layout, self._stopwatch = plan, scheme, grid, layout, stopwatch
        self._storage = storage = Storage(plan, scheme, layout, parameters, grid.comm, is_plain_step)
        self.state = TiledState(storage.state, layout)
        self.stage_values = LineStageValues(layout, plan, scheme, aligned_zeros)
        self._phases = phases
        self._lines = LINE_KERNELS[type(plan.line)](plan, storage)
        self._is_compiled = [
            phase.is_plain and self._lines.compile_solvers(index, phase.solvers) for index, phase in enumerate(phases)
        ]

        stage_cells = len(plan.components) * layout.pitch if storage.is_low_storage else 0
        cells = max(storage.first_stage_cell + stage_cells, plane_workspace(layout, slot_count(plan)))
        self._workspaces = new_workspaces(cells, max(1, min(grid.threads, storage.state.size // VALUES_PER_THREAD)))
        self._routines: dict[tuple[object, ...], Routine] = {}
        self._planes = {
            index: PlanePass(phase.sweep, storage, grid.comm, self._workspaces, stopwatch)
            for index, phase in enumerate(plan.phases)
            if phase.sweep.products
        }
        self._starting = self._fused(self._completing(storage.state, fresh=False))
        self._stages = [self._stage_tasks(stage) for stage in range(scheme.stage_count) if plan.evolution.solves]

    @staticmethod
    def memory_needed(plan: Plan, scheme: Scheme, is_plain_step: bool = False) -> int:
        return memory_needed(plan, scheme, is_plain_step)

    def reset(self) -> None:
        self._storage.refresh_tables()
        self._lines.reset()
        for planes in self._planes.values():
            planes.pointwise.reset()

    def start(self, time: float) -> None:
        self._run(self._starting, time)

    def form_products(self, time: float) -> None:
        if 0 in self._planes:
            self._planes[0](time)

    def end_stage(self, stage: int, step: float, time: float) -> None:
        self._lines.load(0, stage)
        self._storage.step[0] = step
        is_last = stage == self._scheme.stage_count - 1
        tasks = self._stages[stage]
        frame = self._storage.frame
        if is_last and frame is not None and frame.is_moving:
            frame.load_phases(step)
            tasks = self._last_stage_in_frame
        # The last stage is solved in the state itself, and an iteration may fail half way.
        may_spoil_state = is_last and (self._plan.deferred or self._plan.systems)
        start = self._storage.state.copy() if may_spoil_state else None
        try:
            self._run(tasks, time)
        except ConvergenceError:
            if start is not None:
                self._storage.state[:] = start
            raise

    def move_frame(self, velocity: np.ndarray) -> None:
        assert self._storage.frame is not None
        self._storage.frame.move(velocity)

    def read_start(self, component: int) -> np.ndarray:
        return self._start.read(component)

    def undo(self) -> None:
        evolved = self._plan.evolved_count
        self._storage.state[:, :evolved] = self._storage.stage[:, :evolved]

    def samples(self) -> np.ndarray:
        samples = [planes.samples for planes in self._planes.values()]
        return np.concatenate([list(samples[0].coordinates.values()), *(part.forms() for part in samples)])

    def _run(self, tasks: list[Task], time: float) -> None:
        for phase in range(1, len(self._plan.phases)):
            self._lines.load(phase, 0)
        self._storage.watches_stages[0] = 1 if self.stage_values.is_on else 0
        with self._stopwatch("lines"):
            for task in tasks:
                task(time)

    @functools.cached_property
    def _start(self) -> TiledState:
        return TiledState(self._storage.stage, self._layout)

    @functools.cached_property
    def _last_stage_in_frame(self) -> list[Task]:
        """Most runs never need it, so it is compiled when the frame first moves."""
        state = self._storage.state
        frame = self._storage.frame
        assert frame is not None
        at_end = self.stage_values.at_end()
        compress = Routine(lambda scope: self._lines.send(scope, Sweep((), ()), state, False, at_end))
        shift = Routine(lambda scope: frame.shift(scope, state))
        return self._stage_tasks(self._scheme.stage_count - 1, after_solves=[compress, shift])

    def _stage_tasks(self, stage: int, after_solves: Sequence[Routine] = ()) -> list[Task]:
        storage, evolved, is_last = self._storage, self._plan.evolved_count, stage == self._scheme.stage_count - 1
        if storage.is_low_storage:
            return self._fused(self._low_storage_work(stage))
        latest, target = storage.stage if stage else storage.state, storage.state if is_last else storage.stage
        rights, solves = self._solving(0, latest, target, stage)
        if is_last:
            rights.append(self._routine(("keep start",), lambda scope: keep_start(Tile(scope, storage), evolved)))
        # A step's last forms come from the stored state, as they will after a restart.
        fresh = not is_last and not self._plan.updates and self._is_compiled[0]
        return self._fused([*rights, *solves, *after_solves, *self._completing(target, fresh)])

    def _low_storage_work(self, stage: int) -> list[Routine | Task]:
        state, within, lines, scheme = self._storage.state, self._storage.stage, self._lines, self._scheme
        assert isinstance(lines, FourierKernels) and self._is_compiled[0]
        last = Stepping(scheme.stages[1], scheme.is_implicit)
        if stage:
            rest = Stage(Combination(None, 1.0, 0.0, last.stage.right.rate), {})
            rights, solves = self._solving(0, state, state, 1, replace(last, stage=rest, has_linear_terms=False))
            return [*rights, *solves, *self._completing(state, fresh=False)]
        rights, solves = self._solving(0, state, within, 0)
        add = functools.partial(lines.add_to_state, latest=within, stepping=replace(last, has_products=False))
        return [*rights, *solves, Routine(add), *self._completing(within, fresh=True)]

    def _completing(self, values: np.ndarray, fresh: bool) -> list[Routine | Task]:
        """Solve the equations without dt, and send the forms of the next stage."""
        work: list[Routine | Task] = []
        for index, phase in enumerate(self._plan.updates, start=1):
            if is_in_system := self._phases[index].is_in_system:
                work.append(functools.partial(self._solve_system, index, self._fields_in(values)))
            # A system needs the plane pass only for `samples`.
            if phase.sweep.products:
                work += [*self._sending(phase, values, False), self._planes[index]]
            if not is_in_system:
                rights, solves = self._solving(index, values, values, None)
                work += [*rights, *solves]
        return [*work, *self._sending(self._plan.evolution, values, fresh)]

    def _fused(self, work: Sequence[Routine | Task]) -> list[Task]:
        tasks: list[Task] = []
        routines: list[Routine] = []
        for item in (*work, None):
            if isinstance(item, Routine):
                routines.append(item)
                continue
            if routines:
                tasks.append(functools.partial(_timeless, Pass(routines, self._layout.block_count, self._workspaces)))
            if item is not None:
                tasks.append(item)
            routines = []
        return tasks

    def _routine(self, key: tuple[object, ...], body: Callable[[Scope], None]) -> Routine:
        if key not in self._routines:
            self._routines[key] = Routine(body)
        return self._routines[key]

    def _sending(self, phase: Phase, values: np.ndarray, fresh: bool) -> list[Routine]:
        stages = self.stage_values if phase is self._plan.evolution and phase.solves else None

        def body(scope: Scope) -> None:
            self._lines.send(scope, phase.sweep, values, fresh, stages)

        return [self._routine(("send", id(phase), id(values), fresh), body)] if phase.sweep.forms or stages else []

    def _solving(
        self, index: int, latest: np.ndarray, target: np.ndarray, stage: int | None, stepping: Stepping | None = None
    ) -> tuple[list[Routine], list[Routine | Task]]:
        """The routines of a phase that only read `latest`, and the work that then writes `target`."""
        phase, lines, scheme = self._plan.phases[index], self._lines, self._scheme
        if stepping is None and stage is not None:
            stepping = Stepping(scheme.stages[stage], scheme.is_implicit)
        take = functools.partial(lines.take, phase=phase, latest=latest)
        update = functools.partial(lines.update, phase=index, latest=latest, stepping=stepping)

        def finish(scope: Scope) -> None:
            if self._is_compiled[index]:
                lines.finish(scope, index, target)
            else:
                for solve in phase.solves:
                    store_work_lines(Tile(scope, self._storage), solve, target)

        rights = [self._routine(("take", index, id(latest)), take)] if phase.sweep.products else []
        rights.append(self._routine(("update", index, id(latest), stage), update))
        solves: list[Routine | Task] = [self._routine(("finish", index, id(target)), finish)]
        if not self._is_compiled[index]:
            solves.append(functools.partial(self._apply_solvers, index, self._fields_in(target), stage or 0))
        return rights, solves

    def _fields_in(self, values: np.ndarray) -> LineFields:
        return LineFields(self._plan, TiledState(values, self._layout), self._grid, self._storage.parameters)

    def _apply_solvers(self, phase: int, fields: LineFields, stage: int, time: float) -> None:
        """Replace the right sides in `fields` by the solutions."""
        with self._stopwatch("solvers in numpy"), np.errstate(all="ignore"):
            components = (component for solve in self._plan.phases[phase].solves for component in solve.components)
            self._phases[phase].solve(np.array(list(map(fields.state.read, components))), stage, time, fields)

    def _solve_system(self, phase: int, fields: LineFields, time: float) -> None:
        with self._stopwatch("solvers in numpy"), np.errstate(all="ignore"):
            self._phases[phase].solve_system(time, fields)


def _timeless(line_pass: Pass, _: float) -> None:
    line_pass()
