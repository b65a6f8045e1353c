"""One call of `follow`: the loop that records each point, shows progress, saves, and heeds signals."""

import contextlib
import math
import os
import signal
import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import sympy as sp

from fcpde.diagnostics.quantities import Quantity, as_quantity
from fcpde.errors import ProblemError
from fcpde.language.expressions import ExpressionLike
from fcpde.language.problem import Problem
from fcpde.output import files
from fcpde.output.location import Location
from fcpde.simulation.checkpointing import Locks
from fcpde.simulation.interrupts import Interrupts
from fcpde.simulation.progress import Progress
from fcpde.simulation.simulation import parts_of
from fcpde.steady.branch import Branch
from fcpde.steady.branch_file import BranchFile
from fcpde.steady.conservation import find_totals
from fcpde.steady.continuation import Continuation, Station
from fcpde.steady.equations import Point, SteadyEquations
from fcpde.steady.memory import check_room
from fcpde.steady.newton import Iteration
from fcpde.steady.solution import Guess, doubts, take_guess, under_resolved
from fcpde.steady.stage_map import StageMap
from fcpde.steady.workspace import Workspace

# The file is written whole, so the search goes on for this many times as long as that took.
WORK_PER_SAVE = 20


class _InterruptedError(Exception):
    pass


class Tracing:
    def __init__(
        self,
        problem: Problem,
        parameter: sp.Symbol,
        ends: tuple[float, float],
        quantities: Mapping[str, ExpressionLike | Quantity] | None,
        stability: bool,
        travels: bool,
        method: Mapping[str, str],
    ) -> None:
        """`method` has those options of a `Simulation` that a resumed branch began with."""
        self._problem, self._parameter, self._ends, self._travels = problem, parameter, ends, travels
        self._method = method
        self._sim = Workspace(problem, **method)
        parts = parts_of(self._sim)
        check_room(parts)
        self._stage, self._comm = StageMap(parts), parts.fields.comm
        if parameter.name in parts.compilation.unused_parameters:
            raise ProblemError(f"No equation or wall condition uses {parameter}, so there is no branch to follow.")
        if stability and not self._stage.plan.evolved_count:
            raise ProblemError("The problem has no dt, so its solutions have no stability. Give its equations a dt.")
        self._equations = SteadyEquations(self._stage, parameter, ends[1] - ends[0])
        self._continuation = Continuation(self._equations, ends, stability, self._check)
        self._measurements = {
            name: as_quantity(each).bind(parts.evaluator) for name, each in (quantities or {}).items()
        }
        names = self._measurements or [f"rms of {solve.name}" for solve in self._stage.solves]
        self._recorded: dict[str, list[np.ndarray]] = {name: [] for name in names}
        self._stations: list[Station] = []
        self._file: BranchFile | None = None
        self._save_at, self._has_warned = 0.0, False

    def _check(self) -> None:
        if self._comm.max(self._interrupts.received):
            raise _InterruptedError
        if self._stations:
            value, (low, high) = self._stations[-1].point.value, self._ends
            self._progress.show(
                (value - low) / (high - low), f"point {len(self._stations)}, {self._parameter} = {value:.6g}"
            )

    def _record(self, station: Station) -> None:
        stage, equations = self._stage, self._equations
        equations.set_parameter(station.point.value)
        stage.write(station.point.v)
        values = [each.whole(self._comm) for each in self._measurements.values()] or [
            np.sqrt(sum(stage.fields.mean_square(stage.fields.state.read(c), c) for c in solve.components))
            for solve in stage.solves
        ]
        for recorded, value in zip(self._recorded.values(), values, strict=True):
            recorded.append(value)
        self._stations.append(station)

    def _check_room(self, points: int) -> None:
        """The first rank also holds what it writes of each point, and the quantities."""
        state_bytes = self._comm.max(self._equations.scales.nbytes)
        recorded = sum(np.asarray(values[0]).nbytes for values in self._recorded.values() if values)
        # The quantities are copied once, into the Branch.
        copies = 1 + (self._file is not None) + 2 * recorded / state_bytes
        check_room(self._stage.parts, math.ceil(points * copies))

    def _add(self, station: Station) -> None:
        self._check_room(len(self._stations) + 1)
        self._record(station)
        if not self._has_warned and (doubt := under_resolved(self._equations, self._equations.sizes)):
            self._has_warned = True
            self._comm.warn(f"From {self._parameter} = {station.point.value:.6g} on, {doubt}")
        if self._comm.max(time.monotonic() >= self._save_at):
            self._save()

    def _save(self) -> None:
        began = time.monotonic()
        if self._file is not None and self._stations:
            self._file.write(self._stations, self._recorded)
        self._save_at = began + (1 + WORK_PER_SAVE) * (time.monotonic() - began)

    def _start(self, guess: Guess) -> None:
        speeds = take_guess(self._sim, guess)
        start = Point(self._stage.read(), speeds, self._problem.parameters[self._parameter])
        point = Iteration(self._equations, lambda residuals: self._check()).converged(start)
        for doubt in doubts(self._equations, start, point, self._travels):
            self._comm.warn(doubt)
        self._add(self._continuation.station(point))

    def _open(self, path: Path, resume: bool, overwrite: bool) -> None:
        self._file = BranchFile(path, self._equations, self._method)
        if resume:
            for station in self._file.read(self._check_room):
                self._record(station)
            last = self._stations[-1].point
            self._stage.choose_tau(last.v)
            find_totals(self._equations, last, self._stations[0].point.v)
        elif self._comm.on_root(path.exists):
            self._comm.on_root(lambda: _check_replaceable(path, overwrite))

    def run(
        self,
        guess: Guess,
        downward: bool,
        points: int,
        path: str | os.PathLike[str] | None,
        resume: bool,
        overwrite: bool,
    ) -> Branch:
        comm, locks = self._comm, Locks(self._comm)
        self._progress, self._interrupts = Progress(None if comm.rank == 0 else False), Interrupts(comm.size == 1)
        with locks.scope(), self._interrupts, contextlib.closing(self._progress):
            if path is not None:
                locks.take(location := comm.on_all(lambda: Location(files.as_path(path))))
                self._open(location.path, resume, overwrite)
            try:
                if not self._stations:
                    self._start(guess)
                for station in self._continuation.stations(list(self._stations), downward):
                    if len(self._stations) >= points:
                        comm.warn(
                            f"The branch has its {points} points, and has not left the range. Give more `points`."
                        )
                        break
                    self._add(station)
            except _InterruptedError:
                self._save()
                if (number := int(comm.max(self._interrupts.received))) != signal.SIGINT or not self._stations:
                    self._interrupts.pass_on(number)
                comm.warn(
                    f"The search was interrupted. The branch has the {len(self._stations)} points that were found."
                )
            except ProblemError as error:
                error.branch = self._branch() if self._stations else None  # type: ignore[attr-defined]
                self._save()
                raise
            else:
                self._save()
        return self._branch()

    def _branch(self) -> Branch:
        return Branch(self._problem, self._parameter, self._stations, self._recorded, self._travels, self._method)


def _check_replaceable(path: Path, overwrite: bool) -> None:
    with files.opened(path, "branch"):
        if not overwrite:
            raise ProblemError(
                f"The branch {path} exists already. Carry on from it with resume=True, or replace it with "
                "overwrite=True."
            )
