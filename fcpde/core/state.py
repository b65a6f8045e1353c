"""The coefficients of all the fields, however a back end stores them."""

from collections.abc import Iterable
from typing import Protocol

import numpy as np

from fcpde.arrays import frozen, xp


class State(Protocol):
    """This rank's *spectrum* of each component of a Plan: the array of its coefficients.

    `writes` counts the calls of `write`, so that whatever follows from the state can tell when it is out of date.
    A spectrum that has been read or written may be shared, and must not be changed.
    """

    writes: int

    def read(self, component: int) -> np.ndarray: ...

    def write(self, component: int, spectrum: np.ndarray) -> None: ...

    def is_finite(self) -> np.ndarray:
        """A boolean for each component."""


class ArrayState:
    """A write replaces one of the `arrays`, and changes none."""

    def __init__(self, arrays: Iterable[np.ndarray]) -> None:
        self.arrays = [frozen(array, array.dtype) for array in arrays]
        self.writes = 0

    def read(self, component: int) -> np.ndarray:
        return self.arrays[component]

    def write(self, component: int, spectrum: np.ndarray) -> None:
        self.arrays[component] = frozen(spectrum, self.arrays[component].dtype)
        self.writes += 1

    def is_finite(self) -> np.ndarray:
        return xp.array([xp.isfinite(array).all() for array in self.arrays])
