"""The first seam: what the rest of the package may ask of an axis."""

from typing import Protocol

import numpy as np


class Basis(Protocol):
    """The functions along one axis that represent a field.

    A field has two forms: its values at the `points` grid points, and its `size` coefficients. Both lie along the
    last axis of an array, and may be complex. Every method is linear in them, and uses numpy alone.

    `restore(transform(values))` returns the values to round-off, and a constant is represented exactly. Derivatives,
    means and interpolation are those of the function that the coefficients represent, to the order of the basis.
    A basis is immutable, and equal bases have the same points and coefficients.
    """

    @property
    def points(self) -> int: ...

    @property
    def size(self) -> int: ...

    @property
    def origin(self) -> float: ...

    @property
    def length(self) -> float: ...

    @property
    def walled(self) -> bool:
        """Whether the first and last points lie on walls. If not, the axis is periodic."""

    def coordinates(self) -> np.ndarray:
        """The grid points, in increasing order."""

    def transform(self, values: np.ndarray) -> np.ndarray:
        """Values to coefficients."""

    def restore(self, coefficients: np.ndarray) -> np.ndarray:
        """Coefficients to values."""

    def derivative(self, values: np.ndarray, order: int = 1) -> np.ndarray:
        """The values of a derivative."""

    def at_wall(self, values: np.ndarray, side: int, order: int = 0) -> np.ndarray:
        """A derivative on the lower wall (side 0) or the upper one (side 1)."""

    def mean_weights(self) -> np.ndarray:
        """Weights on the values that give the mean over the axis."""

    def interpolation_weights(self, position: float) -> np.ndarray:
        """Weights on the values that give the function at one position."""

    def series_at(self, positions: np.ndarray) -> np.ndarray:
        """The matrix [coefficient, position] that gives the function at any positions."""
