"""Under `fcpde run`, turn a batch system's signal into a checkpoint wherever in the script it arrives.

A resumed script goes on from inside a call of `run`, so a checkpoint can only be of a state that a run has left. If the
script has changed that state since, or has not run yet, the signal waits for the next run. So it does under MPI, where
the other ranks may not have had it.
"""

import contextlib
import functools
import os
import signal
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FrameType
from typing import Any, NoReturn, Protocol

from fcpde.blas import Arguments, Result
from fcpde.parallel.launcher import report_failure
from fcpde.simulation import workers
from fcpde.simulation.command_options import status_after

# Batch systems send these as a warning, and launchers forward them without a SIGKILL to follow.
WARNINGS = signal.SIGUSR1, signal.SIGUSR2
# How long SIGTERM waits for a run. Slurm sends SIGKILL after 30 s.
SECONDS_OF_GRACE = 20.0


class Resumable(Protocol):
    def secure(self) -> Path | None:
        """Between runs: the checkpoint that holds the last run, written now if need be. None if there can be none."""


class ScriptGuard:
    """`received` is the number of the first signal, or 0."""

    def __init__(self) -> None:
        self.received = 0
        self.simulations: weakref.WeakKeyDictionary[Resumable, None] = weakref.WeakKeyDictionary()
        self.previous: dict[int, Any] = {}
        self._open_calls = 0
        self._is_leaving = False
        self._terminated_at: float | None = None
        self._reminder: threading.Timer | None = None

    def receive(self, number: int, frame: FrameType | None) -> None:
        self.received = self.received or number
        workers.ask_to_stop(self.received)
        self.stop_if_possible()
        if number == signal.SIGTERM:
            self._insist()

    @contextlib.contextmanager
    def holding(self) -> Iterator[None]:
        """Within it a state may be half changed, so a signal waits for its end."""
        self._open_calls += 1
        try:
            yield
        finally:
            self._open_calls -= 1

    def stop_if_possible(self) -> None:
        if not self.received or self._open_calls or self._is_leaving:
            return
        paths = self._secure_all()
        if paths and None not in paths:
            name = signal.Signals(self.received).name
            print(f"Stopped by {name} between runs. The checkpoint is {paths[-1]}", file=sys.stderr, flush=True)
            self.leave(self.received)

    def _secure_all(self) -> list[Path | None]:
        # A second signal must not start another save inside this one.
        with self.holding():
            return [simulation.secure() for simulation in list(self.simulations)]

    def leave(self, number: int) -> NoReturn:
        self._is_leaving = True
        workers.ask_to_stop(number)
        self._secure_all()
        raise SystemExit(status_after(number))

    def _insist(self) -> None:
        """SIGTERM must end a script that comes to no run."""
        now = time.monotonic()
        self._terminated_at = self._terminated_at or now
        if now - self._terminated_at >= SECONDS_OF_GRACE and not self._open_calls:
            stop = SystemExit(status_after(signal.SIGTERM))
            report_failure(stop, lambda: print("Stopped by SIGTERM, with no new checkpoint.", file=sys.stderr))
            raise stop
        self.cancel_reminder()
        self._reminder = threading.Timer(SECONDS_OF_GRACE, signal.pthread_kill, (threading.get_ident(), signal.SIGTERM))
        self._reminder.daemon = True
        self._reminder.start()

    def cancel_reminder(self) -> None:
        if self._reminder is not None:
            self._reminder.cancel()


_guard: ScriptGuard | None = None


def active() -> ScriptGuard | None:
    """The guard, for the thread that runs the script."""
    return _guard if threading.current_thread() is threading.main_thread() else None


def holding_signals(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @functools.wraps(function)
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        if (guard := active()) is None:
            return function(*arguments, **options)
        with guard.holding():
            result = function(*arguments, **options)
        guard.stop_if_possible()
        return result

    return call


def watch(simulation: Resumable) -> None:
    if (guard := active()) is not None:
        guard.simulations[simulation] = None


@contextlib.contextmanager
def guarding() -> Iterator[None]:
    """Around the script."""
    global _guard
    guard = ScriptGuard()
    if threading.current_thread() is threading.main_thread():
        _guard = guard
        for number in signal.SIGTERM, *WARNINGS:
            if signal.getsignal(number) == signal.SIG_DFL:
                guard.previous[number] = signal.signal(number, guard.receive)
    try:
        yield
    finally:
        guard.cancel_reminder()
        _stand_down()


def _stand_down() -> None:
    global _guard
    if _guard is not None:
        for number, handler in _guard.previous.items():
            if signal.getsignal(number) == _guard.receive:
                signal.signal(number, handler)
    _guard = None


def relay_warnings() -> None:
    """In a worker. Some batch systems warn every process, and a pool does not survive the death of an idle worker."""
    if threading.current_thread() is threading.main_thread():
        for number in WARNINGS:
            if signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, lambda received, _: workers.ask_to_stop(received))


def _after_fork() -> None:
    """The script's simulations are not the child's to save, and a pool ends its workers by SIGTERM."""
    if _guard is not None:
        _stand_down()
        relay_warnings()


os.register_at_fork(after_in_child=_after_fork)
