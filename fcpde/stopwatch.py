"""Wall time, booked to the part of a step that spends it."""

import contextlib
import time
from collections import defaultdict
from collections.abc import Iterator


class Stopwatch:
    """Parts nest, and only the innermost one is charged."""

    def __init__(self) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self._part: str | None = None
        self._since = 0.0

    def _switch(self, part: str | None) -> str | None:
        now = time.perf_counter()
        before = self._part
        if before is not None:
            self.seconds[before] += now - self._since
        self._part = part
        self._since = now
        return before

    @contextlib.contextmanager
    def __call__(self, part: str) -> Iterator[None]:
        outer = self._switch(part)
        try:
            yield
        finally:
            self._switch(outer)
