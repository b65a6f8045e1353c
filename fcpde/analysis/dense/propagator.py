"""The matrix exp(t A) that takes a disturbance to the time t, and the most that it amplifies any."""

import math
import sys

import numpy as np
import scipy.linalg

from fcpde.errors import ProblemError

# A sum of modes loses as many digits as the condition number of their matrix has. Up to this one, six are left.
WORST_CONDITION = 1e10
# Up to this order a matrix exponential takes milliseconds. Above it, equal rates are moved apart by this fraction,
# which is a little above the square root of round-off, so that the modes may be a basis after all.
SMALL_ORDER = 100
SPLIT = 1e-7
LARGEST_LOG = math.log(sys.float_info.max)


class Propagator:
    """For dc/dt = A c. The `rates` are in the order of their real parts, of which `growth` is the largest.

    `adjoints` is the inverse of the matrix of `modes`, or None if they are too nearly parallel to be a basis.
    """

    def __init__(self, generator: np.ndarray) -> None:
        self.generator = generator
        rates, modes = scipy.linalg.eig(generator)
        adjoints = _inverse(modes)
        if adjoints is None and len(rates) > SMALL_ORDER:
            rates, modes = _split_modes(generator)
            adjoints = _inverse(modes)
        order = np.argsort(-rates.real)
        self.rates = rates[order]
        self.modes = modes[:, order]
        self.adjoints = None if adjoints is None else adjoints[order]
        self.growth = float(self.rates[0].real)

    def factors(self, time: float) -> np.ndarray:
        """Of each mode, without the leading growth, which could overflow or vanish."""
        return np.asarray(np.exp(time * (self.rates - self.growth)))

    def matrix(self, time: float) -> np.ndarray:
        """Also without the leading growth."""
        if self.adjoints is not None:
            return np.asarray(self.modes * self.factors(time) @ self.adjoints)
        with np.errstate(all="ignore"):
            matrix = scipy.linalg.expm(time * (self.generator - self.growth * np.eye(len(self.rates))))
        if not np.isfinite(matrix).all() or not matrix.any():
            raise ProblemError(f"By the time {time:.4g}, round-off has overwhelmed the gain. Give earlier `times`.")
        return np.asarray(matrix)

    def advanced(self, start: np.ndarray, time: float) -> np.ndarray:
        return np.asarray(self.matrix(time) @ start * math.exp(self.growth * time))


def _inverse(modes: np.ndarray) -> np.ndarray | None:
    """None if they are too nearly parallel."""
    factors, pivots, _ = scipy.linalg.lapack.zgetrf(modes)
    reciprocal_condition, _ = scipy.linalg.lapack.zgecon(factors, np.linalg.norm(modes, 1))
    if not reciprocal_condition * WORST_CONDITION > 1:
        return None
    return np.asarray(scipy.linalg.lu_solve((factors, pivots), np.eye(len(modes))))


def _split_modes(generator: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of a nearby matrix in which no two rates are equal. Of two equal ones, only one may have a mode."""
    triangle, vectors = scipy.linalg.schur(generator)
    rates = triangle.diagonal()
    # Along an oblique direction only equal rates are next to each other, and they move different ways.
    places = np.argsort(np.argsort((rates * np.exp(1j)).real))
    np.fill_diagonal(triangle, rates * (1 + SPLIT * (-1.0) ** places))
    rates, modes = scipy.linalg.eig(triangle)
    return rates, vectors @ modes


class Amplifier(Propagator):
    """With the energy |weights @ c|**2. `unweights` is the inverse of `weights`.

    Where the modes are a basis, only those that have not died out are summed, which is by far the quickest way.
    """

    def __init__(self, generator: np.ndarray, weights: np.ndarray, unweights: np.ndarray) -> None:
        super().__init__(generator)
        self._weights = weights
        self._unweights = unweights
        if self.adjoints is not None:
            # The first n modes, and their adjoints, lie in the span of the first n columns of an orthonormal matrix.
            (self._ends,) = scipy.linalg.qr(weights @ self.modes, mode="r")
            self._axes, self._starts = scipy.linalg.qr((self.adjoints @ unweights).conj().T)
            self._sizes = np.linalg.norm(self._ends, axis=0) * np.linalg.norm(self._starts, axis=0)

    def steepest(self) -> tuple[float, np.ndarray]:
        """The largest rate at which the logarithm of an energy can rise, and the disturbance that has it."""
        last = len(self.rates) - 1
        weighted = self._weights @ self.generator @ self._unweights
        (rate,), vectors = scipy.linalg.eigh(weighted + weighted.conj().T, subset_by_index=(last, last))
        return float(rate), self._unweights @ vectors[:, 0]

    def _core(self, time: float) -> np.ndarray:
        """It has the singular values of the weighted `matrix`. With a basis of modes, it acts on the first `_axes`."""
        if self.adjoints is None:
            return np.asarray(self._weights @ self.matrix(time) @ self._unweights)
        factors = self.factors(time)
        alive = slice(1 + np.flatnonzero(abs(factors) * self._sizes > np.finfo(float).eps)[-1])
        return np.asarray(self._ends[alive, alive] * factors[alive] @ self._starts[alive, alive].conj().T)

    def gain(self, time: float) -> float:
        """The largest of any disturbance. It is infinite beyond the range of floats."""
        if not time:
            return 1.0
        log_gain = 2 * (self.growth * time + math.log(scipy.linalg.svdvals(self._core(time))[0]))
        return math.exp(log_gain) if log_gain < LARGEST_LOG else math.inf

    def optimal(self, time: float) -> np.ndarray:
        """The disturbance that has that gain. At the time 0, where all have it, the limit of short times."""
        if not time:
            return self.steepest()[1]
        start = scipy.linalg.svd(self._core(time))[2][0].conj()
        if self.adjoints is not None:
            start = self._axes[:, : len(start)] @ start
        return np.asarray(self._unweights @ start)
