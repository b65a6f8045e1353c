"""The options of `fcpde run` that apply to every Simulation that a script makes."""

import math
import re
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

# The exit status of a run that reached its wall-time limit: "temporary failure, try again".
OUT_OF_TIME = 75
SECONDS_BETWEEN_CHECKPOINTS = 600.0


@dataclass
class CommandOptions:
    """`deadline` is on the clock of `time.monotonic`."""

    name: str
    resume: bool = False
    overwrite: bool = False
    checkpoint_seconds: float | None = None
    deadline: float = math.inf
    simulations: int = 0
    has_resumed: bool = False

    def next_checkpoint(self) -> Path:
        self.simulations += 1
        return Path(self.name + (f".{self.simulations}" if self.simulations > 1 else "") + ".checkpoint.h5")

    def later_checkpoints(self) -> list[Path]:
        """Those of the simulations after the latest one."""
        pattern = re.compile(rf"{re.escape(self.name)}\.(\d+)\.checkpoint\.h5")
        matches = filter(None, (pattern.fullmatch(path.name) for path in Path().glob("*.checkpoint.h5")))
        return sorted(Path(match[0]) for match in matches if int(match[1]) > self.simulations)

    def has_checkpoints(self) -> bool:
        return any(path.name.startswith(f"{self.name}.") for path in Path().glob("*.checkpoint.h5"))


current: ContextVar[CommandOptions | None] = ContextVar("command options", default=None)
