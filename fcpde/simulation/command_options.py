"""The options of `fcpde run` and `fcpde scaling` that apply to every Simulation that a script makes.

`fcpde run` adds checkpoints to any script, as `NAME.checkpoint.h5`. A short run that writes no output leaves none.
Further simulations of the script get `NAME.2.checkpoint.h5` and so on. On resuming, each looks for the checkpoint of a
simulation that began with its problem, parameters and fields, so the script may leave out those that are done. If
several begin alike, or from unseeded random fields, only their order tells them apart: leave none out, or name their
files with `sim.checkpoint`.

`--checkpoint-every` sets the interval, 10 minutes by default. `--overwrite` starts again. A script's `main` receives
the two flags if it has the arguments `resume: bool` and `overwrite: bool`.

`--resume`, like `resume=True`, runs the script from its top. Calls of `set`, `add`, `load` and `run` from before the
checkpoint do nothing. Records from after it are replaced, so files have no gap or repeat, even after SIGKILL. A missing
checkpoint is an error. The script's own variables are not restored: measure with writers, not between calls of `run`.
"""

import math
import re
from collections.abc import Callable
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
    """`deadline` is on the clock of `time.monotonic`. `instead_of_run` is given the simulation that was to run."""

    name: str
    resume: bool = False
    overwrite: bool = False
    checkpoint_seconds: float | None = None
    deadline: float = math.inf
    instead_of_run: Callable[[Any], NoReturn] | None = None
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
            if (stored := stored_starting_point(path)) is not None and stored.problem == start.problem:
                return path
        return None

    def checkpoint(self, number: int) -> Path:
        return Path(self.name + (f".{number}" if number > 1 else "") + ".checkpoint.h5")

    def later_numbers(self) -> list[int]:
        """Those of the checkpoints after the latest simulation's."""
        pattern = re.compile(rf"{re.escape(Path(self.name).name)}\.(\d+)\.checkpoint\.h5")
        matches = filter(None, map(pattern.fullmatch, self._checkpoint_names()))
        return sorted(number for match in matches if (number := int(match[1])) > self.simulations)

    def has_checkpoints(self) -> bool:
        return any(name.startswith(f"{Path(self.name).name}.") for name in self._checkpoint_names())

    def _checkpoint_names(self) -> list[str]:
        return [path.name for path in Path(self.name).parent.glob("*.checkpoint.h5")]


current: ContextVar[CommandOptions | None] = ContextVar("command options", default=None)
