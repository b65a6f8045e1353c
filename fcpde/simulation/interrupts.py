"""Hold the signals that ask a run to stop until a step has ended."""

import signal
import threading
from types import FrameType
from typing import Any, Self

from fcpde.parallel.communicator import Communicator
from fcpde.simulation import script_guard, workers
from fcpde.simulation.command_options import status_after


class Interrupts:
    """On one rank, a second Ctrl-C acts at once."""

    def __init__(self, comm: Communicator) -> None:
        self._impatient = comm.size == 1
        self._first = 0
        self._previous: dict[int, Any] = {}
        self._is_in_worker = workers.is_worker()
        # Only if this takes over from the script's guard, and not from another run.
        self._guard: script_guard.ScriptGuard | None = None

    def __enter__(self) -> Self:
        if threading.current_thread() is not threading.main_thread():
            return self
        guard = script_guard.active()
        for number in signal.SIGINT, signal.SIGTERM, *script_guard.WARNINGS:
            handler = signal.getsignal(number)
            if guard is not None and handler == guard.receive:
                self._guard = guard
            elif number in script_guard.WARNINGS and handler != signal.SIG_DFL:
                # A program that handles one of the warnings itself has given it another meaning.
                continue
            if handler not in (None, signal.SIG_IGN):
                self._previous[number] = signal.signal(number, self._receive)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    @property
    def received(self) -> int:
        """The number of the first signal, or 0. It may have come before the run, or to the script of this worker."""
        if self._first:
            return self._first
        if self._is_in_worker:
            return workers.requested_signal()
        return 0 if self._guard is None else self._guard.received

    def _receive(self, number: int, frame: FrameType | None) -> None:
        if self._first and number == signal.SIGINT and self._impatient:
            raise KeyboardInterrupt
        self._first = self._first or number

    def pass_on(self, number: int) -> None:
        """Do what would have happened without us."""
        if self._is_in_worker and not self._first:
            raise workers.leaving(status_after(number))
        handler = self._previous.get(number)
        if self._guard is not None and (handler is None or handler == self._guard.receive):
            self._guard.leave(number)
        if not callable(handler):
            raise SystemExit(status_after(number))
        handler(number, None)
