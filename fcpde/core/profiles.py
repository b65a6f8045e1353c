"""A profile is one wave along the planes, with any shape along the line. This is what a dense matrix needs of it."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.bases.quadrature import Quadrature
from fcpde.bases.wall_gaps import Gap
from fcpde.plan.records import Solve
from fcpde.plan.wavevectors import Parameters, Wavevectors

# From spectra[component, mode, k], with right sides for the solve's own components, and data[mode, condition]
ProfileSolve = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Unknowns(Protocol):
    """The `width` numbers that stand for each component's profile, all in its own unit. On one line they are equal."""

    @property
    def line(self) -> Basis: ...

    @property
    def width(self) -> int: ...

    @property
    def rule(self) -> Quadrature | None:
        """The places at which the factor of a `term` is given, or None for the grid's points."""

    def term(self, factor: np.ndarray, order: int, source: int, target: int, gap: Gap | None) -> np.ndarray:
        """The matrix of factor * (a derivative along the line of `source` or its gap), in the equation for `target`."""

    def to_spectra(self, unknowns: np.ndarray, component: int) -> np.ndarray: ...

    def from_spectra(self, spectra: np.ndarray, component: int) -> np.ndarray: ...

    def solver(self, solve: Solve, modes: Wavevectors, parameters: Parameters, tau: float) -> ProfileSolve:
        """The time stepper's own, for 1 + tau D with its wall conditions."""

    def regridded(self, points: float) -> "Unknowns":
        """On about that many points, within the numbers that the line can have."""

    def one_wave(self, k: float) -> "Unknowns":
        """The amplitude of exp(i k z) alone, for a periodic line along which nothing varies."""


def interpolate(values: np.ndarray, source: Basis, target: Basis) -> np.ndarray:
    if source == target:
        return values
    # A constant is taken out, so that an offset adds no error of continuation.
    first = values[..., :1]
    if (values == first).all():
        return np.repeat(first, target.points, axis=-1)
    return first + source.transform(values - first) @ source.series_at(target.coordinates())
