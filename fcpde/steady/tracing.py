"""One call of `follow` or `switch`: the loop that records each point, shows progress, saves, and heeds signals."""

import contextlib
import math
import signal
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from fcpde.diagnostics.quantities import as_quantity
from fcpde.errors import ProblemError
from fcpde.output import files
from fcpde.simulation.checkpointing import Locks, locate
from fcpde.simulation.interrupts import Interrupts
from fcpde.simulation.parts import steady_parts
from fcpde.simulation.progress import Progress
from fcpde.steady.branch import Branch
from fcpde.steady.branch_file import BranchFile
from fcpde.steady.conservation import find_totals
from fcpde.steady.continuation import TOGETHER, Continuation, Station
from fcpde.steady.course import Course, Keeping
from fcpde.steady.departure import Departure
from fcpde.steady.equations import SteadyEquations
from fcpde.steady.memory import check_room
from fcpde.steady.newton import Iteration
from fcpde.steady.point import Point
from fcpde.steady.solution import Guess, doubts, take_guess, under_resolved
from fcpde.steady.stage_map import StageMap

# The file is written whole, so the search goes on for this many times as long as that took.
WORK_PER_SAVE = 20


class _InterruptedError(Exception):
    pass


class Tracing:
    def __init__(self, course: Course) -> None:
        self._course = course
        self._parameter = parameter = course.parameter
        self._ends = ends = course.ends
        parts = steady_parts(course.problem, **course.method)
        check_room(parts)
        self._stage = StageMap(parts)
        self._comm = parts.fields.comm
        if parameter.name in parts.compilation.unused_parameters:
            raise ProblemError(f"No equation or wall condition uses {parameter}, so there is no branch to follow.")
        if course.stability and not self._stage.plan.evolved_count:
            raise ProblemError("The problem has no dt, so its solutions have no stability. Give its equations a dt.")
        self._equations = SteadyEquations(self._stage, parameter, ends[1] - ends[0])
        self._continuation = Continuation(self._equations, ends, course.stability, self._check)
        quantities = course.quantities
        self._measurements = {name: as_quantity(given).bind(parts.evaluator) for name, given in quantities.items()}
        names = self._measurements or [f"rms of {solve.name}" for solve in self._stage.solves]
        self._recorded: dict[str, list[np.ndarray]] = {name: [] for name in names}
        self._stations: list[Station] = []
        self._file: BranchFile | None = None
        self._save_at = 0.0
        self._doubt: str | None = None

    def _check(self) -> None:
        if self._comm.max(self._interrupts.received):
            raise _InterruptedError
        if self._stations:
            value = self._stations[-1].point.value
            low, high = self._ends
            status = f"point {len(self._stations)}, {self._parameter} = {value:.6g}"
            self._progress.show((value - low) / (high - low), status)

    def _record(self, station: Station) -> None:
        fields = self._stage.fields
        self._equations.set_parameter(station.point.value)
        self._stage.write(station.point.v)
        values = [measurement.whole(self._comm) for measurement in self._measurements.values()]
        if not values:
            for solve in self._stage.solves:
                values.append(np.sqrt(sum(fields.mean_square(fields.state.read(c), c) for c in solve.components)))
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
        if self._doubt is None:
            self._doubt = under_resolved(self._equations)
            if self._doubt is not None:
                self._comm.warn(f"From {self._parameter} = {station.point.value:.6g} on, {self._doubt}")
        if self._comm.max(time.monotonic() >= self._save_at):
            self._save()

    def _save(self) -> None:
        began = time.monotonic()
        if self._file is not None and self._stations:
            self._file.write(self._stations, self._recorded)
        self._save_at = began + (1 + WORK_PER_SAVE) * (time.monotonic() - began)

    def _start(self, guess: Guess) -> None:
        speeds = take_guess(self._stage.parts, guess)
        start = Point(self._stage.read(), speeds, self._course.problem.parameters[self._parameter])
        point = Iteration(self._equations, lambda residuals: self._check()).converged(start)
        for doubt in doubts(self._equations, start, point, self._course.travels):
            self._comm.warn(doubt)
        self._add(self._continuation.station(point))

    def _depart(self, stations: Sequence[Station], index: int, other_half: bool) -> None:
        departure = Departure(self._equations, self._ends, stations, index, self._check)
        first = self._continuation.station(departure.first_point(other_half))
        neutral = 0j if self._course.stability else complex(np.nan)
        # It is not saved alone, since one point would not tell the two branches apart.
        self._record(Station(stations[index].point, rate=neutral))
        self._add(first)

    def _extend(self, downward: bool | None, points: int) -> None:
        for station in self._continuation.stations(list(self._stations), downward):
            if len(self._stations) >= points:
                self._comm.warn(f"The branch has its {points} points, and has not left the range. Give more `points`.")
                return
            self._add(station)

    def _open(self, path: Path, resume: bool, overwrite: bool) -> None:
        self._file = BranchFile(path, self._equations, self._course.method)
        if resume:
            for station in self._file.read(self._check_room):
                self._record(station)
            last = self._stations[-1].point
            self._stage.choose_tau(last.v)
            find_totals(self._equations, last, self._stations[0].point.v)
        elif self._comm.on_root(path.exists):
            self._comm.on_root(lambda: _check_replaceable(path, overwrite))

    def from_guess(self, guess: Guess, downward: bool, keeping: Keeping) -> Branch:
        def begin() -> None:
            if not keeping.resume:
                self._start(guess)

        return self._run(begin, downward, keeping)

    def from_bifurcation(self, stations: Sequence[Station], index: int, other_half: bool, keeping: Keeping) -> Branch:
        """From one of the stations of another branch."""

        def begin() -> None:
            value = stations[index].point.value
            if not keeping.resume:
                self._depart(stations, index, other_half)
            elif abs(self._stations[0].point.value - value) > TOGETHER * self._equations.unit:
                # Without points nothing is saved, and the error holds no branch.
                self._stations = []
                raise ProblemError(
                    f"{keeping.path} is of another branch: it does not start at {self._parameter} = {value:.8g}. Give "
                    "another path."
                )

        return self._run(begin, None, keeping)

    def _run(self, begin: Callable[[], None], downward: bool | None, keeping: Keeping) -> Branch:
        """`begin` finds the first points, or checks those of the file."""
        comm = self._comm
        locks = Locks(comm)
        self._progress = Progress(comm)
        self._interrupts = Interrupts(comm)
        with locks.scope(), self._interrupts, contextlib.closing(self._progress):
            if keeping.path is not None:
                location = locate(keeping.path, comm)
                locks.take(location)
                self._open(location.path, keeping.resume, keeping.overwrite)
            try:
                begin()
                self._extend(downward, keeping.points)
            except _InterruptedError:
                self._save()
                number = int(comm.max(self._interrupts.received))
                count = len(self._stations)
                if number != signal.SIGINT or not count:
                    self._interrupts.pass_on(number)
                comm.warn(f"The search was interrupted. The branch has the {count} points that were found.")
            except ProblemError as error:
                error.branch = self._branch() if self._stations else None  # type: ignore[attr-defined]
                self._save()
                raise
            else:
                self._save()
        return self._branch()

    def _branch(self) -> Branch:
        return Branch(self._course, self._stations, self._recorded, _switched)


def _switched(course: Course, stations: Sequence[Station], index: int, other_half: bool, keeping: Keeping) -> Branch:
    return Tracing(course).from_bifurcation(stations, index, other_half, keeping)


def _check_replaceable(path: Path, overwrite: bool) -> None:
    with files.opened(path, "branch"):
        if not overwrite:
            raise ProblemError(
                f"The branch {path} exists already. Carry on from it with resume=True, or replace it with "
                "overwrite=True."
            )
