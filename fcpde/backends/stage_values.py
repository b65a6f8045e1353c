"""The evolved fields at each stage of a step, compressed so that an error estimate costs little."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np

from fcpde.schemes import Scheme

DIRECTIONS = 4
GOLDEN_RATIO = (1 + 5**0.5) / 2


def patternless(count: int) -> np.ndarray:
    """Weights of either sign and of a size near 1. A sum with them has about the norm of what is summed."""
    index = np.arange(count)
    return np.asarray((0.7 + 0.6 * (index * GOLDEN_RATIO % 1)) * np.where(index**2 * GOLDEN_RATIO % 1 < 0.5, 1, -1))


def plain_zeros(*shape: int) -> np.ndarray:
    return np.zeros(shape)


class StageValues(ABC):
    """While `is_on`, the back end fills `latest` whenever the latest values change."""

    def __init__(self, latest: np.ndarray, scheme: Scheme, zeros: Callable[..., np.ndarray] = plain_zeros) -> None:
        self.is_on = False
        self.latest = latest
        self._stages = zeros(len(scheme.error_weights), *latest.shape)

    def at_end(self) -> Self:
        """A twin whose `latest` is the record of the last stage, for a back end that fills that record itself."""
        twin = copy.copy(self)
        twin.latest = self._stages[-1]
        return twin

    def record(self, stage: int) -> None:
        """Keep the latest values as those of `stage`, where stage 0 is the start of the step."""
        if self.is_on:
            self._stages[stage] = self.latest

    def copy(self, source: int, target: int) -> None:
        self._stages[target] = self._stages[source]

    @abstractmethod
    def mean_squares(self, combinations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """This rank's share for each row of weights on the stages, as [row, component].

        One is of the fields, and the other of what measures the error in space at the walls.
        """

    @abstractmethod
    def projected_change(self) -> np.ndarray:
        """This rank's share of the change in the step along a few fixed directions, as [component, direction]."""
