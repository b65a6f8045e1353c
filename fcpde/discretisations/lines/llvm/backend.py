"""The compiled back end: put the kernels together into the passes of each stage."""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from fcpde.bases.galerkin import GalerkinLine
from fcpde.bases.line import Line
from fcpde.core.fields import Velocity
from fcpde.core.phase import PhaseSolver
from fcpde.core.protocols import Settings
from fcpde.core.step import StagedBackend
from fcpde.discretisations.lines.fields import LineFields
from fcpde.discretisations.lines.llvm.fourier.kernels import FOURIER_KERNELS, add_to_state
from fcpde.discretisations.lines.llvm.galerkin.kernels import GALERKIN_KERNELS
from fcpde.discretisations.lines.llvm.layout import TiledLayout
from fcpde.discretisations.lines.llvm.line_kernels import LineKernels
from fcpde.discretisations.lines.llvm.plane_pass import PlanePass, plane_workspace
from fcpde.discretisations.lines.llvm.stage import Stepping, keep_start
from fcpde.discretisations.lines.llvm.state import TiledState
from fcpde.discretisations.lines.llvm.storage import Storage, memory_needed, slot_count
from fcpde.discretisations.lines.llvm.tile import Tile
from fcpde.discretisations.lines.stage_values import LineStageValues
from fcpde.errors import ConvergenceError, ProblemError
from fcpde.jit.memory import aligned_zeros
from fcpde.jit.processor import LANES
from fcpde.jit.routine import Pass, Routine, new_workspaces, useful_threads
from fcpde.parallel.layout import Layout
from fcpde.plan.records import Phase, Solve, Sweep
from fcpde.schemes import Combination, Stage

# Something to run at a given time: a plane pass, a line pass, or solvers in Python.
Task = Callable[[float], None]
LINE_KERNELS: dict[type, LineKernels[Any, Any]] = {Line: FOURIER_KERNELS, GalerkinLine: GALERKIN_KERNELS}


class LlvmBackend(StagedBackend):
    """Routines that follow each other are fused into one line pass, so that a tile stays in the cache.

    A phase is compiled whole if the line kernels know all its solvers. In any other, they stop at the right sides.
    """

    layout_class: ClassVar[type[Layout]] = TiledLayout
    memory_needed = staticmethod(memory_needed)

    def __init__(self, fields: LineFields, phases: Sequence[PhaseSolver], settings: Settings) -> None:
        """It gives `fields` its own state."""
        super().__init__(fields, phases, settings)
        plan = fields.plan
        widths = set(fields.comm.allgather(LANES))
        if len(widths) > 1:
            raise ProblemError(
                "The ranks' processors have vectors of different widths, and would lay out the fields differently. "
                f"Set FCPDE_LANES={min(widths)} for all of them."
            )
        layout = fields.layout
        assert isinstance(layout, TiledLayout)
        storage = Storage(fields, layout, settings)
        self._storage = storage
        self.state = fields.state = TiledState(storage.state, layout)
        self.stage_values = LineStageValues(layout, plan, self._scheme, aligned_zeros)
        self._kernels = LINE_KERNELS[type(plan.line)]
        # Of the phases that are compiled whole.
        self._tables = {
            index: [self._kernels.tables(solver, layout) for solver in phase.solvers]
            for index, phase in enumerate(phases)
            if settings.takes_steps and phase.is_plain and all(map(self._kernels.tables.fit, phase.solvers))
        }
        self._plain_tables = self._tables

        cells = max(storage.workspace_cells, plane_workspace(layout, slot_count(plan)))
        self._workspaces = new_workspaces(cells, useful_threads(fields.grid.threads, storage.state.size))
        self._routines: dict[tuple[object, ...], tuple[Routine, object]] = {}
        self._planes = {
            index: PlanePass(phase.sweep, storage, self._workspaces)
            for index, phase in enumerate(plan.phases)
            if phase.sweep.products
        }
        if settings.takes_steps:
            self._starting = self._fused(self._completing(storage.state, fresh=False))
            self._stages = [self._stage_tasks(i) for i in range(self._scheme.stage_count) if plan.evolution.solves]
        else:
            self._forming = [self._right_side_tasks(index) for index in range(len(plan.phases))]

    def reset(self) -> None:
        # The evolution is not plain while it has iterated terms.
        still_plain = {index: own for index, own in self._plain_tables.items() if self._phases[index].is_plain}
        if still_plain.keys() != self._tables.keys():
            self._tables = still_plain
            self._stages = [self._stage_tasks(i) for i in range(self._scheme.stage_count)]
            vars(self).pop("_last_stage_in_frame", None)
        self._storage.refresh_tables()
        for tables in itertools.chain(*self._tables.values()):
            tables.reset()
        for planes in self._planes.values():
            planes.pointwise.reset()

    def start(self, time: float) -> None:
        self._run(self._starting, time)

    def form_products(self, time: float) -> None:
        if 0 in self._planes:
            self._planes[0](time)

    def end_stage(self, stage: int, step: float, time: float) -> None:
        self._load_tables(0, stage)
        self._storage.step[0] = step
        is_last = stage == self._scheme.stage_count - 1
        tasks = self._stages[stage]
        frame = self._storage.frame
        if is_last and frame is not None and frame.is_moving:
            frame.load_phases(step)
            tasks = self._last_stage_in_frame
        # The last stage is solved in the state itself, and an iteration may fail half way.
        may_spoil_state = is_last and (self._plan.systems or not self._phases[0].is_plain or self._plan.deferred)
        start = self._storage.state.copy() if may_spoil_state else None
        try:
            self._run(tasks, time)
        except ConvergenceError:
            if start is not None:
                self._storage.state[:] = start
            raise

    def right_sides(self, solves: Sequence[Solve], time: float) -> list[np.ndarray]:
        self._run(self._forming[self._plan.phase_of(solves[0])], time)
        return [np.array(list(map(self._start.read, solve.components))) for solve in solves]

    def move_frame(self, velocity: Velocity) -> None:
        assert self._storage.frame is not None
        super().move_frame(velocity)
        self._storage.frame.move(np.asarray(velocity))

    def read_start(self, component: int) -> np.ndarray:
        return self._start.read(component)

    def undo(self) -> None:
        evolved = self._plan.evolved_count
        self._storage.state[:, :evolved] = self._storage.stage[:, :evolved]

    def samples(self) -> np.ndarray:
        samples = [planes.samples for planes in self._planes.values()]
        return np.concatenate([samples[0].coordinates, *(part.forms() for part in samples)])

    def _load_tables(self, phase: int, stage: int) -> None:
        for tables in self._tables.get(phase, ()):
            tables.load(stage)

    def _run(self, tasks: list[Task], time: float) -> None:
        for phase in range(1, len(self._plan.phases)):
            self._load_tables(phase, 0)
        self._storage.watches_stages[0] = self.stage_values.is_on
        with self._storage.stopwatch("lines"):
            for task in tasks:
                task(time)

    @functools.cached_property
    def _start(self) -> TiledState:
        return TiledState(self._storage.stage, self._storage.layout)

    @functools.cached_property
    def _last_stage_in_frame(self) -> list[Task]:
        """Most runs never need it, so it is compiled when the frame first moves."""
        state = self._storage.state
        frame = self._storage.frame
        assert frame is not None
        compress = self._routine(self._kernels.send, Sweep((), ()), state, False, self.stage_values.at_end())
        shift = Routine(lambda scope: frame.shift(scope, state))
        return self._stage_tasks(self._scheme.stage_count - 1, after_solves=[compress, shift])

    def _stage_tasks(self, stage: int, after_solves: Sequence[Routine] = ()) -> list[Task]:
        storage = self._storage
        if storage.is_low_storage:
            return self._fused(self._low_storage_work(stage))
        latest = storage.stage if stage else storage.state
        work = self._right_sides(0, latest, self._stepping(stage))
        if stage == self._scheme.stage_count - 1:
            work += [self._routine(keep_start), *self._solving(0, storage.state, stage), *after_solves]
            # A step's last forms come from the stored state, as they will after a restart.
            return self._fused(work + self._completing(storage.state, fresh=False))
        work += self._solving(0, storage.stage, stage)
        return self._fused(work + self._completing(storage.stage, fresh=0 in self._tables and not self._plan.updates))

    def _stepping(self, stage: int) -> Stepping:
        return Stepping(self._scheme.stages[stage], self._scheme.is_implicit)

    def _right_side_tasks(self, index: int) -> list[Task]:
        """They leave a phase's right sides in the array `stage`."""
        state = self._storage.state
        store = self._routine(self._store_right_sides, index, self._storage.stage)
        return self._fused([*self._products(index, state), *self._right_sides(index, state, None), store])

    def _products(self, index: int, values: np.ndarray) -> list[Routine | Task]:
        if index not in self._planes:
            return []
        return [*self._sending(self._plan.phases[index], values, False), self._planes[index]]

    def _low_storage_work(self, stage: int) -> list[Routine | Task]:
        """The first stage adds the linear terms of the second to the state, and the second adds its products."""
        state = self._storage.state
        within = self._storage.stage
        assert self._kernels is FOURIER_KERNELS and 0 in self._tables
        last = self._stepping(1)
        if stage == 0:
            work = self._right_sides(0, state, self._stepping(0)) + self._solving(0, within)
            work.append(self._routine(add_to_state, within, replace(last, has_products=False)))
            return work + self._completing(within, fresh=True)
        rest = Stage(Combination(None, 1.0, 0.0, last.stage.right.rate), {})
        work = self._right_sides(0, state, replace(last, stage=rest, has_linear_terms=False))
        return work + self._solving(0, state) + self._completing(state, fresh=False)

    def _completing(self, values: np.ndarray, fresh: bool) -> list[Routine | Task]:
        """Solve the equations without dt, and send the forms of the next stage."""
        work: list[Routine | Task] = []
        for index in range(1, len(self._phases)):
            is_in_system = self._phases[index].is_in_system
            if is_in_system:
                work.append(functools.partial(self._solve_system, index, self._fields_in(values)))
            # A system needs the plane pass only for `samples`.
            work += self._products(index, values)
            if not is_in_system:
                work += self._right_sides(index, values, None) + self._solving(index, values)
        return [*work, *self._sending(self._plan.evolution, values, fresh)]

    def _fused(self, work: Sequence[Routine | Task]) -> list[Task]:
        tasks: list[Task] = []
        for are_routines, group in itertools.groupby(work, lambda item: isinstance(item, Routine)):
            items: list[Any] = list(group)
            if are_routines:
                line_pass = Pass(items, self._storage.layout.block_count, self._workspaces)
                items = [lambda time, run=line_pass: run()]
            tasks += items
        return tasks

    def _routine(self, kernel: Callable[..., None], *arguments: object) -> Routine:
        """kernel(tile, *arguments), traced once for the very same arguments. They are kept, so that their ids last."""
        key = kernel, *map(id, arguments)
        if key not in self._routines:
            routine = Routine(lambda scope: kernel(self._kernels.tile(scope, self._storage), *arguments))
            self._routines[key] = routine, arguments
        return self._routines[key][0]

    def _sending(self, phase: Phase, values: np.ndarray, fresh: bool) -> list[Routine]:
        stages = self.stage_values if phase is self._plan.evolution and phase.solves else None
        if not phase.sweep.forms and not stages:
            return []
        return [self._routine(self._kernels.send, phase.sweep, values, fresh, stages)]

    def _right_sides(self, index: int, latest: np.ndarray, stepping: Stepping | None) -> list[Routine | Task]:
        """The routines of a phase that only read `latest`."""
        phase = self._plan.phases[index]
        work: list[Routine | Task] = []
        if phase.sweep.products:
            work.append(self._routine(self._kernels.take, phase.sweep, latest))
        return [*work, self._routine(self._kernels.update, phase, latest, stepping, self._tables.get(index, ()))]

    def _solving(self, index: int, target: np.ndarray, stage: int = 0) -> list[Routine | Task]:
        """The work of a phase that then writes `target`."""
        if index in self._tables:
            return [self._routine(self._finish, index, target)]
        solvers = functools.partial(self._apply_solvers, index, self._fields_in(target), stage)
        return [self._routine(self._store_right_sides, index, target), solvers]

    def _finish(self, tile: Tile, phase: int, target: np.ndarray) -> None:
        for tables in self._tables[phase]:
            self._kernels.finish(tile, tables, target)

    def _store_right_sides(self, tile: Tile, phase: int, target: np.ndarray) -> None:
        for solve in self._plan.phases[phase].solves:
            for component in solve.components:
                tile.lines(target, component).copy_from(tile.work(component), tile.line.size)

    def _fields_in(self, values: np.ndarray) -> LineFields:
        return self._storage.fields.with_state(TiledState(values, self._storage.layout))

    def _apply_solvers(self, phase: int, fields: LineFields, stage: int, time: float) -> None:
        """Replace the right sides in `fields` by the solutions."""
        with self._storage.stopwatch("solvers in numpy"), np.errstate(all="ignore"):
            solves = self._plan.phases[phase].solves
            rights = [np.array(list(map(fields.state.read, solve.components))) for solve in solves]
            self._phases[phase].solve(rights, stage, time, fields)

    def _solve_system(self, phase: int, fields: LineFields, time: float) -> None:
        with self._storage.stopwatch("solvers in numpy"), np.errstate(all="ignore"):
            self._phases[phase].solve_system(time, fields)
