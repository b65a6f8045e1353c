"""The eigenfunctions of -d^2/dx^2 along one axis, with a scalar's wall conditions."""

import functools
from dataclasses import dataclass

import numpy as np

from fcpde.core.bands import with_steady_signs
from fcpde.discretisations.tensor.axis_modes import V0, AxisModes
from fcpde.twins import HasTwin

Pair = tuple[float, ...]


@dataclass(frozen=True)
class ScalarModes(HasTwin):
    """Mode j has the coefficients vectors[j], and the eigenvalue squares[j]. `amplitudes` is the way back.

    Both matrices are None if the modes are the slots themselves. There are as many as slots, but only some `exist`.
    """

    vectors: np.ndarray | None
    amplitudes: np.ndarray | None
    squares: np.ndarray
    exist: np.ndarray

    @property
    def loads(self) -> np.ndarray | None:
        """From a right side among the slots to its load on each mode."""
        return None if self.vectors is None else self.vectors.T


@functools.lru_cache(maxsize=64)
def scalar_modes(modes: AxisModes, fixed: tuple[int, ...], stiffness: Pair, mass: Pair) -> ScalarModes:
    """They vanish on the `fixed` sides. With e the values on a wall, K has stiffness e e', and M has mass e e'."""
    series = modes.is_series[V0]
    if not (fixed or any(stiffness) or any(mass)):
        return ScalarModes(None, None, modes.k**2, series)
    e = modes.on_walls(V0)[series]
    k = modes.k[series]
    M = np.eye(len(k)) + (e * mass) @ e.T
    basis = np.linalg.qr(e[:, list(fixed)], mode="complete")[0][:, len(fixed) :]
    basis = basis @ np.linalg.inv(np.linalg.cholesky(basis.T @ M @ basis)).T
    if min(stiffness) >= 0:
        # Singular values keep the digits that the eigenvalues of K would lose.
        _, norms, rotation = np.linalg.svd(np.vstack([np.diag(k), (e * np.sqrt(stiffness)).T]) @ basis)
        squares = norms[::-1] ** 2
        found = rotation[::-1] @ basis.T
    else:
        squares, rotation = np.linalg.eigh(basis.T @ (np.diag(k**2) + (e * stiffness) @ e.T) @ basis)
        found = rotation.T @ basis.T
    found = with_steady_signs(found)
    if not (fixed or any(stiffness)):
        squares[0] = 0
    vectors = np.zeros((modes.size, modes.size))
    amplitudes = np.zeros((modes.size, modes.size))
    count = len(squares)
    vectors[:count, series] = found
    amplitudes[series, :count] = M @ found.T
    return ScalarModes(vectors, amplitudes, np.pad(squares, (0, modes.size - count)), np.arange(modes.size) < count)
