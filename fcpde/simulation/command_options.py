"""The options of `fcpde run` and `fcpde scaling` that apply to every Simulation that a script makes.

`fcpde run` adds checkpoints to any script, as `NAME.checkpoint.h5`. A short run that writes no output leaves none.
Further simulations of the script get `NAME.2.checkpoint.h5` and so on. On resuming, each looks for the checkpoint of a
simulation that began with its problem, parameters and fields, so the script may leave out those that are done. If
several begin alike, or from unseeded random fields, only their order tells them apart: leave none out, or name their
files with `sim.checkpoint`.

`--checkpoint-every` sets the interval, 10 minutes by default. `--overwrite` starts again. A script's `main` receives
the two flags if it has the arguments `resume: bool` and `overwrite: bool`.

`--backend` is for each simulation that names none. If `main` has an argument `backend`, the flag is the script's own.

`--resume`, like `resume=True`, runs the script from its top. Calls of `set`, `add`, `load` and `run` from before the
checkpoint do nothing. Records from after it are replaced, so files have no gap or repeat, even after SIGKILL. A missing
checkpoint is an error. The script's own variables are not restored: measure with writers, not between calls of `run`.

SIGTERM, SIGUSR1 and SIGUSR2 end the script in a checkpoint, with the status 128 plus the signal's number. Between runs
they act at once, or at the next `run` if there is no state that a run has left, or under MPI. SIGTERM waits for 20 s
at most.

The script may hand simulations to *workers*: the processes of a pool, by any start method, or its threads. The options
and the signals reach those too. A worker's checkpoint is named after its simulation's first output file, since workers
have no fixed order. A simulation there without output is resumed only if it calls `sim.checkpoint`, and otherwise
starts again.
"""

import contextlib
import hashlib
import math
import os
import re
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

from fcpde.simulation.starting_point import StartingPoint, stored_starting_point

# The exit status of a run that reached its wall-time limit: "temporary failure, try again".
OUT_OF_TIME = 75
SECONDS_BETWEEN_CHECKPOINTS = 600.0


@dataclass
class CommandOptions:
    """The defaults, with no `name`, are for a script that runs without the command.

    `deadline` is on the clock of `time.monotonic`. `instead_of_run` is given the simulation that was to run.
    """

    name: str = ""
    resume: bool = False
    overwrite: bool = False
    checkpoint_seconds: float | None = None
    deadline: float = math.inf
    backend: str | None = None
    instead_of_run: Callable[[Any], NoReturn] | None = None
    is_worker: bool = False
    simulations: int = 0
    has_resumed: bool = False
    starting_points: list[StartingPoint] = field(default_factory=list)

    def unless_repeated(self, start: StartingPoint) -> StartingPoint | None:
        """None if an earlier simulation began alike, and so could take this one's checkpoint for its own."""
        is_repeated = any(map(start.matches, self.starting_points))
        self.starting_points.append(start)
        return None if is_repeated else start

    def next_number(self, start: StartingPoint | None) -> int:
        """The number of the next simulation. A resumed script may leave out those that are done. For rank 0."""
        if self.resume and start is not None:
            for number in self.simulations + 1, *self.later_numbers():
                if start.matches(stored_starting_point(self.checkpoint(number))):
                    return number
        return self.simulations + 1

    def checkpoint_of_problem(self, start: StartingPoint) -> Path | None:
        """The first that is yet to be resumed and is of the same problem, grid and parameters. For rank 0."""
        for path in map(self.checkpoint, [self.simulations + 1, *self.later_numbers()]):
            stored = stored_starting_point(path)
            if stored is not None and stored.problem == start.problem:
                return path
        return None

    def checkpoint(self, number: int) -> Path:
        stem = f"{self.name}.{number}" if number > 1 else self.name
        return Path(f"{stem}.checkpoint.h5")

    def checkpoint_of_output(self, output: Path) -> Path:
        """For a worker. The hash tells apart files of one name in different folders."""
        relative = os.path.relpath(output, os.path.realpath(Path(self.name).parent))
        digest = hashlib.sha256(os.fsencode(relative)).hexdigest()
        return Path(f"{self.name}.{output.stem[:40]}-{digest[:10]}.checkpoint.h5")

    def later_numbers(self) -> list[int]:
        """Those of the checkpoints after the latest simulation's."""
        pattern = re.compile(rf"{re.escape(Path(self.name).name)}\.(\d+)\.checkpoint\.h5")
        matches = filter(None, map(pattern.fullmatch, self._checkpoint_names()))
        numbers = sorted(int(match[1]) for match in matches)
        return [number for number in numbers if number > self.simulations]

    def has_checkpoints(self) -> bool:
        return any(name.startswith(f"{Path(self.name).name}.") for name in self._checkpoint_names())

    def _checkpoint_names(self) -> list[str]:
        return [path.name for path in Path(self.name).parent.glob("*.checkpoint.h5")]


current: ContextVar[CommandOptions | None] = ContextVar("command options", default=None)


@contextlib.contextmanager
def applying(options: CommandOptions) -> Iterator[None]:
    token = current.set(options)
    try:
        yield
    finally:
        current.reset(token)


def status_after(signal_number: int) -> int:
    """The exit status that a shell gives to a program which that signal has ended."""
    return 128 + signal_number
