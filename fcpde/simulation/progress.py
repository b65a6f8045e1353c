"""Show how far a run or a search is: a bar on a terminal, plain lines in a log. Both go to standard error."""

import sys
import time
from typing import Any

from fcpde.parallel.communicator import Communicator

SECONDS_BEFORE_BAR = 1.0
SECONDS_BETWEEN_REDRAWS = 0.1
SECONDS_BETWEEN_LINES = 10.0


class Progress:
    """`show` is True for always, False for never, and None for runs that take a while. Only rank 0 shows it."""

    def __init__(self, comm: Communicator, show: bool | None = None) -> None:
        self._is_shown = comm.rank == 0 and show is not False
        self._started = time.monotonic()
        self._on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._due = SECONDS_BEFORE_BAR if self._on_terminal else SECONDS_BETWEEN_LINES
        if show:
            self._due = 0.0
        self._bar: Any = None
        self._latest = 0.0, ""
        self._drawn: tuple[float, str] | None = None

    def show(self, fraction: float, status: str) -> None:
        self._latest = fraction, status
        if self._is_shown and time.monotonic() - self._started >= self._due:
            self._draw()

    def _draw(self) -> None:
        fraction, status = self._drawn = self._latest
        elapsed = time.monotonic() - self._started
        if self._on_terminal:
            self._bar = self._bar or _start_bar()
            self._bar.update(self._bar.task_ids[0], completed=fraction, description=status, refresh=True)
            self._due = elapsed + SECONDS_BETWEEN_REDRAWS
        else:
            print(f"{fraction:4.0%}  {status}, {elapsed:.0f} s", file=sys.stderr, flush=True)
            # A long run logs ever fewer lines.
            self._due = elapsed + max(SECONDS_BETWEEN_LINES, elapsed / 50)

    def close(self) -> None:
        if self._drawn is not None and self._drawn != self._latest:
            self._draw()
        if self._bar is not None:
            self._bar.stop()


def _start_bar() -> Any:
    from rich import console, progress

    bar = progress.Progress(
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        progress.TextColumn("{task.description}"),
        console=console.Console(stderr=True),
        auto_refresh=False,
        redirect_stdout=sys.stdout.isatty(),
    )
    bar.add_task("", total=1.0)
    bar.start()
    return bar
