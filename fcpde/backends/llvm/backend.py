"""The compiled back end: put the kernels together into the passes of each stage."""

import functools
from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np

from fcpde.backends.llvm.jit.memory import aligned_zeros
from fcpde.backends.llvm.jit.routine import Pass, Routine, new_workspaces
from fcpde.backends.llvm.kernels.right_side import RightSide, Stepping
from fcpde.backends.llvm.kernels.tile import Tile
from fcpde.backends.llvm.kernels.transfer import keep_start, send_forms, store_work_lines, take_products
from fcpde.backends.llvm.kernels.update import Update
from fcpde.backends.llvm.kernels.walls import finish_solve
from fcpde.backends.llvm.layout import TiledLayout
from fcpde.backends.llvm.plane_pass import PlanePass, plane_workspace
from fcpde.backends.llvm.solve_tables import SolveTables
from fcpde.backends.llvm.state import TiledState
from fcpde.backends.llvm.storage import Storage, memory_needed, slot_count
from fcpde.backends.stage_values import StageValues
from fcpde.fields.fields import Fields
from fcpde.fields.grid import Grid
from fcpde.parallel.layout import Layout
from fcpde.plan.plan import Plan
from fcpde.plan.records import Phase
from fcpde.plan.wavevectors import Parameters
from fcpde.schemes import Scheme
from fcpde.solvers.direct import DirectSolver
from fcpde.solvers.solver import Solver
from fcpde.stopwatch import Stopwatch

# Waking a thread costs about as much as a pass over this many values.
VALUES_PER_THREAD = 40_000
# Something to run at a given time: a plane pass, a line pass, or solvers in Python.
Task = Callable[[float], None]


class LlvmBackend:
    """Routines that follow each other are fused into one line pass, so that a tile stays in the cache.

    A phase whose solvers are all direct is compiled whole. In any other, the kernels stop at the right sides.
    """

    layout_class: ClassVar[type[Layout]] = TiledLayout

    def __init__(
        self,
        plan: Plan,
        scheme: Scheme,
        solvers: Sequence[Solver],
        grid: Grid,
        parameters: Parameters,
        stopwatch: Stopwatch,
    ) -> None:
        layout = grid.layout
        assert isinstance(layout, TiledLayout)
        self._plan, self._scheme, self._grid, self._layout, self._stopwatch = plan, scheme, grid, layout, stopwatch
        self._storage = storage = Storage(plan, scheme, layout, parameters)
        self.state = TiledState(storage.state, layout)
        self.stage_values = StageValues(layout, plan.evolved_count, scheme, aligned_zeros)
        self._solvers = [[solver for solver in solvers if solver.solve in phase.solves] for phase in plan.phases]
        self._tables = [_tables_of(each, layout) for each in self._solvers]

        cells = max(
            storage.work_lines * layout.pitch + 2 * len(plan.components), plane_workspace(layout, slot_count(plan))
        )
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
    def memory_needed(plan: Plan, scheme: Scheme) -> int:
        return memory_needed(plan, scheme)

    def reset(self) -> None:
        self._storage.refresh_tables()
        for phase in self._tables:
            for tables in phase:
                tables.reset()
        for planes in self._planes.values():
            planes.pointwise.reset()

    def start(self, time: float) -> None:
        self._run(self._starting, time)

    def form_products(self, time: float) -> None:
        if 0 in self._planes:
            self._planes[0](time)

    def end_stage(self, stage: int, step: float, time: float) -> None:
        for tables in self._tables[0]:
            tables.load(stage)
        self._storage.step[0] = step
        self._run(self._stages[stage], time)

    def undo(self) -> None:
        evolved = self._plan.evolved_count
        self._storage.state[:, :evolved] = self._storage.stage[:, :evolved]

    def samples(self) -> np.ndarray:
        samples = [planes.samples for planes in self._planes.values()]
        return np.concatenate([list(samples[0].coordinates.values()), *(part.forms() for part in samples)])

    def _run(self, tasks: list[Task], time: float) -> None:
        for phase in self._tables[1:]:
            for tables in phase:
                tables.load(0)
        self._storage.watches_stages[0] = 1 if self.stage_values.is_on else 0
        with self._stopwatch("lines"):
            for task in tasks:
                task(time)

    def _stage_tasks(self, stage: int) -> list[Task]:
        storage, is_last = self._storage, stage == self._scheme.stage_count - 1
        latest, target = storage.stage if stage else storage.state, storage.state if is_last else storage.stage
        rights, solves = self._solving(0, latest, target, stage)
        if is_last:
            rights.append(self._routine(("keep start",), lambda tile: keep_start(tile, self._plan.evolved_count)))
        # A step's last forms come from the stored state, as they will after a restart.
        fresh = self._layout.line.walled and not is_last and not self._plan.updates and bool(self._tables[0])
        return self._fused([*rights, *solves, *self._completing(target, fresh)])

    def _completing(self, values: np.ndarray, fresh: bool) -> list[Routine | Task]:
        """Solve the equations without dt, and send the forms of the next stage."""
        work: list[Routine | Task] = []
        for index, phase in enumerate(self._plan.updates, start=1):
            if phase.sweep.products:
                work += [*self._sending(phase, values, False), self._planes[index]]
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

    def _routine(self, key: tuple[object, ...], body: Callable[[Tile], None]) -> Routine:
        if key not in self._routines:
            self._routines[key] = Routine(lambda scope: body(Tile(scope, self._storage)))
        return self._routines[key]

    def _sending(self, phase: Phase, values: np.ndarray, fresh: bool) -> list[Routine]:
        stages = self.stage_values if phase is self._plan.evolution and phase.solves else None

        def body(tile: Tile) -> None:
            send_forms(tile, phase.sweep, values, range(len(self._plan.components) if fresh else 0), stages)

        return [self._routine(("send", id(phase), id(values), fresh), body)] if phase.sweep.forms or stages else []

    def _solving(
        self, index: int, latest: np.ndarray, target: np.ndarray, stage: int | None
    ) -> tuple[list[Routine], list[Routine | Task]]:
        """The routines of a phase that only read `latest`, and the work that then writes `target`."""
        phase, tables, scheme = self._plan.phases[index], self._tables[index], self._scheme
        stepping = None if stage is None else Stepping(scheme.stages[stage], scheme.is_implicit)

        def take(tile: Tile) -> None:
            take_products(tile, len(phase.sweep.products), len(self._plan.components), latest)

        def update(tile: Tile) -> None:
            for position, solve in enumerate(phase.solves):
                right = RightSide(tile, solve, latest, stepping)
                Update(tile, tables[position], right).trace() if tables else right.trace()

        def finish(tile: Tile) -> None:
            for position, solve in enumerate(phase.solves):
                finish_solve(tile, tables[position], target) if tables else store_work_lines(tile, solve, target)

        rights = [self._routine(("take", index, id(latest)), take)] if phase.sweep.products else []
        rights.append(self._routine(("update", index, id(latest), stage), update))
        solves: list[Routine | Task] = [self._routine(("finish", index, id(target)), finish)]
        if not tables:
            fields = Fields(self._plan, TiledState(target, self._layout), self._grid, self._storage.parameters)
            solves.append(lambda _: self._apply_solvers(self._solvers[index], fields, stage or 0))
        return rights, solves

    def _apply_solvers(self, solvers: Sequence[Solver], fields: Fields, stage: int) -> None:
        """Replace the right sides in `fields` by the solutions."""
        with self._stopwatch("solvers in numpy"), np.errstate(all="ignore"):
            for solver in solvers:
                components = solver.solve.components
                right = np.array([fields.state.read(component) for component in components])
                for component, lines in zip(components, solver.apply(right, stage, fields.lines), strict=True):
                    fields.set_real_lines(component, lines)


def _tables_of(solvers: Sequence[Solver], layout: TiledLayout) -> list[SolveTables]:
    """The tables for each solver of a phase, or none if any of them cannot be compiled."""
    direct = [solver for solver in solvers if isinstance(solver, DirectSolver)]
    return [SolveTables(solver, layout) for solver in direct] if len(direct) == len(solvers) else []


def _timeless(line_pass: Pass, _: float) -> None:
    line_pass()
