"""Hold the signals that ask a run to stop until a step has ended."""

import signal
import sys
import threading
from types import FrameType
from typing import Any, Self

# Batch systems send these as a warning, and launchers forward them without a SIGKILL to follow. Windows lacks them.
_WARNINGS = [getattr(signal, name) for name in ("SIGUSR1", "SIGUSR2") if hasattr(signal, name)]


class Interrupts:
    """`received` is the number of the first signal, or 0. A second Ctrl-C acts at once."""

    def __init__(self, impatient: bool = True) -> None:
        self.received, self._impatient = 0, impatient
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            # A program that handles one of the warnings itself has given it another meaning.
            unclaimed = [number for number in _WARNINGS if signal.getsignal(number) == signal.SIG_DFL]
            for number in signal.SIGINT, signal.SIGTERM, *unclaimed:
                if signal.getsignal(number) not in (None, signal.SIG_IGN):
                    self._previous[number] = signal.signal(number, self._receive)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def _receive(self, number: int, frame: FrameType | None) -> None:
        if self.received and number == signal.SIGINT and self._impatient:
            raise KeyboardInterrupt
        self.received = self.received or number

    def pass_on(self, number: int) -> None:
        """Do what would have happened without us."""
        handler = self._previous.get(number)
        if not callable(handler):
            raise SystemExit(128 + number)
        handler(number, None)


def is_interactive() -> bool:
    return hasattr(sys, "ps1") or "ipykernel" in sys.modules
