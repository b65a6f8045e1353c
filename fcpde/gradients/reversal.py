"""Go through the states of a run from last to first, while only a few of them are stored.

The run keeps evenly spaced states. Each stretch between two of them is then run again, and treated in the same way.
Up to MOST_STORED**n steps so cost n runs, and hold at most n * MOST_STORED states.
"""

import math
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

State = TypeVar("State")
# With this many, a thousand steps are run twice.
MOST_STORED = 32


class StoredStates(Generic[State]):
    """Those of a run whose length is not known beforehand. When they grow too many, every second one is dropped."""

    def __init__(self) -> None:
        self._states: dict[int, State] = {}
        self._stride = 1

    def offer(self, index: int, copy: Callable[[], State]) -> None:
        """Call with the state before each step, from step 0 on."""
        if index % self._stride == 0 and len(self._states) == MOST_STORED:
            self._stride *= 2
            self._states = {own: state for own, state in self._states.items() if own % self._stride == 0}
        if index % self._stride == 0:
            self._states[index] = copy()

    def backward(self, end: int, advance: Callable[[State, int, int], State]) -> Iterator[tuple[int, State]]:
        """Each step before `end`, with the state before it. advance(state, first, end) repeats some steps."""
        while self._states:
            first, state = self._states.popitem()
            if end - first == 1:
                end = first
                yield first, state
                continue
            stride = math.ceil((end - first) / MOST_STORED)
            self._states[first] = state
            for index in range(first + stride, end, stride):
                state = self._states[index] = advance(state, index - stride, index)
