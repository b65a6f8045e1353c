"""The leading modes of a small problem, from the whole matrix of its shifted inverse, so that none can be missed."""

import functools
from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse

from fcpde.steady.ranking import RateAndVector, leading_eigenvectors, lowest_rank, ranks
from fcpde.steady.shifted_inverse import SMALLEST_EIGENVALUE, ShiftedInverse

# Entries and singular values below this fraction are round-off.
ROUND_OFF = 1e-12


class WholeSpectrum:
    """`size` is about the order of the matrix, and the same on any number of ranks."""

    def __init__(self, inverse: ShiftedInverse, length: int) -> None:
        self._inverse = inverse
        lengths = inverse.comm.allgather(length)
        first = sum(lengths[: inverse.comm.rank])
        self._own = slice(first, first + length)
        scrambled = 2 + np.sin(np.arange(first, first + length) ** 2.0)
        self._is_used = abs(inverse.admitted(scrambled)) > ROUND_OFF
        self.size = int(inverse.comm.sum(np.count_nonzero(self._is_used))) // (1 + inverse.is_complex)

    def _gathered(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate(self._inverse.comm.allgather(x))

    @functools.cached_property
    def _basis(self) -> scipy.sparse.csr_array:
        """Orthonormal rows. Each joins the few entries that hold one wave's real and imaginary parts, or its twins."""
        is_left = self._gathered(self._is_used)
        rows = []
        for entry in np.flatnonzero(is_left).tolist():
            if is_left[entry]:
                unit = np.eye(1, len(is_left), entry)[0, self._own]
                row = self._gathered(self._inverse.admitted(unit))
                row[abs(row) < ROUND_OFF] = 0
                is_left &= row == 0
                rows.append(scipy.sparse.csr_array(row[None] / np.linalg.norm(row)))
        return scipy.sparse.vstack(rows, format="csr")

    def _matrix(self, apply: Callable[[np.ndarray], np.ndarray], check: Callable[[], None]) -> np.ndarray:
        adjoint = self._basis.conj()
        columns = []
        for row in self._basis:
            check()
            image = apply(self._inverse.real_field(row.toarray().ravel()[self._own]))
            columns.append(adjoint @ self._gathered(image))
        return np.array(columns).T

    def _between(self, least: float, most: float, count: int, check: Callable[[], None]) -> list[RateAndVector]:
        """The leading modes of those whose rates have a size between `least` and `most`."""
        inverse = self._inverse
        left = self._matrix(inverse.left, check)
        right = self._matrix(inverse.right, check)

        def rates_of(eigenvalues: np.ndarray) -> np.ndarray:
            rates = inverse.rates(eigenvalues)
            return np.where((least <= abs(rates)) & (abs(rates) < most), rates, np.nan)

        def solved() -> list[RateAndVector]:
            # The constant of a vector potential may be left open, which makes `left` singular.
            matrix = scipy.linalg.lstsq(left, right, ROUND_OFF, lapack_driver="gelsy")[0]
            return leading_eigenvectors(matrix, rates_of, count)

        return [(rate, (self._basis.T @ vector)[self._own]) for rate, vector in inverse.comm.on_root(solved)]

    def leading(self, shift: float, fastest: float, count: int, check: Callable[[], None]) -> list[RateAndVector]:
        """Among the rates as far as `fastest`, with further shifts where the first does not reach that."""
        found: list[RateAndVector] = []
        least = 0.0
        while least < fastest:
            self._inverse.move_to(max(shift, least))
            reach = self._inverse.shift / (2 * SMALLEST_EIGENVALUE)
            found += self._between(least, reach, count, check)
            least = reach
        rates = np.array([rate for rate, _ in found], dtype=complex)
        order = np.argsort(-ranks(rates), kind="stable")
        return [found[index] for index in order if ranks(rates[index]) >= lowest_rank(rates, count)]
