"""The matrix exp(t A) that takes a disturbance to the time t, and the most that it amplifies any."""

import math
import sys

import numpy as np
import scipy.linalg

from fcpde.errors import ProblemError

# A sum of modes loses as many digits as the condition number of their matrix has. Up to this one, six are left.
WORST_CONDITION = 1e10
LARGEST_LOG = math.log(sys.float_info.max)


class Propagator:
    """For dc/dt = A c. The `rates` are in the order of their real parts, of which `growth` is the largest.

    `adjoints` is the inverse of the matrix of `modes`, or None if they are too nearly parallel to be a basis.
    """

    def __init__(self, generator: np.ndarray) -> None:
        rates, modes = scipy.linalg.eig(generator)
        order = np.argsort(-rates.real)
        self.generator = generator
        self.rates = rates[order]
        self.modes = modes[:, order]
        self.growth = float(self.rates[0].real)
        self.adjoints: np.ndarray | None = None
        factors, pivots, _ = scipy.linalg.lapack.zgetrf(self.modes)
        reciprocal_condition, _ = scipy.linalg.lapack.zgecon(factors, np.linalg.norm(self.modes, 1))
        if reciprocal_condition * WORST_CONDITION > 1:
            self.adjoints = scipy.linalg.lu_solve((factors, pivots), np.eye(len(rates)))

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
