"""The first seam: what the rest of the package may ask of an axis."""

from typing import ClassVar, Protocol

import numpy as np

from fcpde.bases.galerkin import GalerkinLine
from fcpde.bases.line import Line
from fcpde.bases.padding import Padding
from fcpde.bases.quadrature import Quadrature


class Basis(Protocol):
    """The functions along one axis that represent a field.

    A field has two forms: its values at the `points` grid points, and its `size` coefficients. Both lie along the
    last axis of an array, and may be complex. Every method is linear in them, and uses numpy alone.

    A basis has `spaces` sets of functions, numbered from 0, and a derivative takes each to the next, in a cycle. In
    space 0, `restore(transform(values))` returns the values to round-off, and a constant is represented exactly.
    Derivatives, means and interpolation are those of the function that the coefficients represent, to the order of
    the basis. A basis is immutable, and equal bases have the same points and coefficients.
    """

    spaces: ClassVar[int]
    # The arguments that fix the points and the coefficients. A checkpoint stores them, and knows the class by them.
    recorded: ClassVar[tuple[str, ...]]

    def __hash__(self) -> int: ...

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

    @property
    def spacing(self) -> float:
        """The smallest distance between two points."""

    @property
    def matching(self) -> int:
        """The order d of the Fourier continuation, or 0 if there are no walls."""

    @property
    def padding(self) -> Padding | None:
        """For a periodic axis whose products are formed on a finer grid."""

    @property
    def integrates_edges(self) -> bool:
        """Whether functions with jumps can be projected in a box with this axis. If not, they are sampled."""

    @property
    def uniform(self) -> Line:
        """The Fourier line of the same values, taken as equally spaced. It measures how well they are resolved."""

    @property
    def grid_rule(self) -> Quadrature:
        """The grid points themselves."""

    @property
    def product_rule(self) -> Quadrature:
        """The places at which the products of the equations are formed."""

    @property
    def mean_rule(self) -> Quadrature:
        """The places at which means are taken."""

    def coordinates(self) -> np.ndarray:
        """The grid points, in increasing order."""

    def transform(self, values: np.ndarray, space: int = 0) -> np.ndarray:
        """Values to coefficients."""

    def restore(self, coefficients: np.ndarray, space: int = 0) -> np.ndarray:
        """Coefficients to values."""

    def differentiate(self, coefficients: np.ndarray, order: int, space: int) -> np.ndarray:
        """The coefficients of a derivative, in the space (space + order) % spaces."""

    def convert(self, coefficients: np.ndarray, space: int, target: int) -> np.ndarray:
        """The coefficients of the nearest function in another space."""

    def real_part(self, coefficients: np.ndarray) -> np.ndarray:
        """The coefficients of the function's real part."""

    def wavenumbers(self, power: int = 1) -> np.ndarray:
        """k**power for each coefficient, where k**2 is its eigenvalue of -d^2/dx^2 away from the walls."""

    def is_nyquist(self) -> np.ndarray:
        """Which coefficients have no first derivative."""

    def filter(self) -> np.ndarray:
        """The factor on each coefficient of a product."""

    def resolution(self, coordinates: np.ndarray) -> np.ndarray:
        """The highest wavenumber that the grid holds around some places, over pi / `spacing`."""

    def derivative(self, values: np.ndarray, order: int = 1) -> np.ndarray:
        """The values of a derivative."""

    def at_wall(self, values: np.ndarray, side: int, order: int = 0) -> np.ndarray:
        """A derivative on the lower wall (side 0) or the upper one (side 1)."""

    def mean_weights(self) -> np.ndarray:
        """Weights on the values that give the mean over the axis."""

    def interpolation_weights(self, position: float) -> np.ndarray:
        """Weights on the values that give the function at one position."""

    def series_at(self, positions: np.ndarray, space: int = 0) -> np.ndarray:
        """The matrix [coefficient, position] that gives the function at any positions."""


BASES: tuple[type[Basis], ...] = Line, GalerkinLine
