"""The order of the states, the cost and the memory of going backward through a run."""

import weakref

import pytest

from fcpde.gradients.reversal import StoredStates

ALIVE = weakref.WeakSet()


class State:
    def __init__(self, index):
        self.index = index
        ALIVE.add(self)


@pytest.mark.parametrize(
    ("steps", "most_repeats", "most_states"),
    [(0, 0, 0), (1, 0, 1), (32, 0, 32), (33, 16, 18), (100, 75, 29), (1000, 968, 63), (20_000, 39_000, 84)],
)
def test_every_state_comes_in_reverse_while_few_are_stored(steps, most_repeats, most_states):
    repeats = []

    def advance(state, first, end):
        assert state.index == first
        repeats.append(end - first)
        return State(end)

    stored = StoredStates()
    for index in range(steps):
        stored.offer(index, lambda index=index: State(index))
    seen = [(index, state.index, len(ALIVE)) for index, state in stored.backward(steps, advance)]
    assert [(index, own) for index, own, _ in seen] == [(index, index) for index in reversed(range(steps))]
    assert sum(repeats) <= most_repeats
    assert max([0, *(alive for *_, alive in seen)]) <= most_states
