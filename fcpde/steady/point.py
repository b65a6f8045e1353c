"""All the unknowns of a steady state."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

# The most conserved totals that a search can hold apart.
MOST_TOTALS = 64


@dataclass(frozen=True)
class Point:
    """A state, its speed along each axis, and the value of the free parameter; or a change of those.

    `leaks` are the rates at which the grid's error would drain each conserved total.
    """

    v: np.ndarray
    speeds: np.ndarray = field(default_factory=lambda: np.zeros(3))
    value: float = 0.0
    leaks: np.ndarray = field(default_factory=lambda: np.zeros(MOST_TOTALS))

    def plus(self, factor: float, other: Self) -> "Point":
        return Point(
            self.v + factor * other.v,
            self.speeds + factor * other.speeds,
            self.value + factor * other.value,
            self.leaks + factor * other.leaks,
        )

    def __sub__(self, other: Self) -> "Point":
        return self.plus(-1.0, other)
