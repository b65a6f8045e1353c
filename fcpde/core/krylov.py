"""Arnoldi's process on vectors that are shared out among the ranks, which scipy's cannot do, and GMRES on it."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from fcpde.arrays import add, found_by_iteration, put, require, while_loop, with_leading_rows, xp
from fcpde.errors import ConvergenceError
from fcpde.parallel.communicator import Communicator

Operator = Callable[[np.ndarray], np.ndarray]
# A basis may have this many vectors, and take this many bytes on a rank.
MOST_VECTORS = 800
MOST_BYTES = 2**30
FEWEST_VECTORS = 40
MOST_RESTARTS = 6
# Gram and Schmidt's method is repeated if it leaves less than this share of a vector, which is about 1 / sqrt(2).
CANCELLING = 0.7
# Less than this share of a vector is round-off.
ROUND_OFF = 1e-13
# A restart that leaves more than this share of the residual has stalled.
STALLED = 0.9
# Anything below this counts as 0.
SMALLEST = 1e-250
# Of the residual in the solves of a gradient: what they aim for, and what they may not exceed.
TANGENT_TOLERANCE = 1e-11
WORST_TANGENT_RESIDUAL = 1e-8


def dots(vectors: np.ndarray, other: np.ndarray, comm: Communicator) -> np.ndarray:
    own = xp.conj(vectors @ other.conj())
    if np.iscomplexobj(own):
        return comm.sum(own.real) + 1j * comm.sum(own.imag)
    return comm.sum(own)


def norm(vector: np.ndarray, comm: Communicator) -> Any:
    with np.errstate(all="ignore"):
        return xp.sqrt(comm.sum(xp.vdot(vector, vector).real))


def _nonzero(value: Any) -> Any:
    return value + (value == 0)


class Arnoldi:
    """apply(basis[j]) is the sum over i of H[i, j] basis[i], for j below `count`."""

    def __init__(self, apply: Operator, start: np.ndarray, most: int, comm: Communicator) -> None:
        self._apply = apply
        self._comm = comm
        self.most = min(most, max(FEWEST_VECTORS, int(MOST_BYTES // comm.max(start.nbytes + 1))))
        self.size = norm(start, comm)
        self.count = 0
        self.basis = put(xp.empty_like(start, shape=(self.most + 1, len(start))), 0, start / _nonzero(self.size))
        self.H = xp.zeros_like(start, shape=(self.most + 1, self.most))

    def extend(self) -> bool:
        """False if the basis holds all that the operator makes of it."""
        self.basis, self.H, goes_on = self._extended(self.basis, self.H, self.count)
        self.count += 1
        return bool(goes_on)

    def _extended(self, basis: np.ndarray, H: np.ndarray, j: Any) -> tuple[np.ndarray, np.ndarray, Any]:
        def is_cancelling(state: tuple[Any, ...]) -> Any:
            _, _, rest, before, passes = state
            return (passes == 0) | ((passes == 1) & (rest <= CANCELLING * before))

        def without_known(vector: np.ndarray, column: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
            weights = dots(basis[:count], vector, self._comm)
            return vector - weights @ basis[:count], add(column, weights, slice(count))

        def orthogonalise(state: tuple[Any, ...]) -> tuple[Any, ...]:
            vector, column, rest, _, passes = state
            vector, column = with_leading_rows(functools.partial(without_known, vector, column), j + 1, len(basis))
            return vector, column, norm(vector, self._comm), rest, passes + 1

        image = self._apply(basis[j])
        size = norm(image, self._comm)
        vector, column, rest, _, _ = while_loop(is_cancelling, orthogonalise, (image, H[:, j], size, size, 0))
        goes_on = rest > ROUND_OFF * size
        column = put(column, j + 1, xp.where(goes_on, rest, 0))
        basis = put(basis, j + 1, xp.where(goes_on, vector / _nonzero(rest), 0))
        return basis, put(H, (slice(None), j), column), goes_on

    def extend_until(self, tolerance: Any) -> None:
        """Until the residual of GMRES is below this fraction of the start, or the basis is full."""

        # That fraction is 1 / |z|, where z H = 0 and z[0] = 1.
        def is_needed(state: tuple[Any, ...]) -> Any:
            _, _, z, count, goes_on = state
            return goes_on & (count < self.most) & (xp.linalg.norm(z) * tolerance < 1)

        def extend(state: tuple[Any, ...]) -> tuple[Any, ...]:
            basis, H, z, j, _ = state
            basis, H, goes_on = self._extended(basis, H, j)
            return basis, H, put(z, j + 1, -(z @ H[:, j]) / _nonzero(H[j + 1, j])), j + 1, goes_on

        z = np.eye(1, self.most + 1, dtype=self.H.dtype)[0]
        self.basis, self.H, _, self.count, _ = while_loop(is_needed, extend, (self.basis, self.H, z, 0, True))


class LeastSquares:
    """The best x among the first vectors of a process. It has `coordinates` in the singular vectors of H."""

    def __init__(self, process: Arnoldi, count: int) -> None:
        self._process = process
        self.count = count
        self._H = process.H[: count + 1, :count]
        self.is_finite = xp.isfinite(self._H).all()
        left, values, self._right = xp.linalg.svd(xp.where(self.is_finite, self._H, 0), full_matrices=False)
        is_round_off = values <= 1e-14 * values.max(initial=0)
        self.loads = xp.where(is_round_off, 0, self._process.size * left[0].conj())
        # Their squares must not underflow.
        self.singular_values = xp.maximum(values, 1e-150)

    def coordinates(self, damping: float = 0.0) -> np.ndarray:
        return self.loads * self.singular_values / (self.singular_values**2 + damping)

    def solution(self, damping: float = 0.0) -> tuple[np.ndarray, Any]:
        """The x that minimises |apply(x) - right|**2 + damping |x|**2, and the norm of its residual."""
        y = self.coordinates(damping) @ self._right.conj()
        residual = add(self._H @ y, -self._process.size, 0)
        return y @ self._process.basis[: len(y)], xp.linalg.norm(residual)


def least_squares(apply: Operator, right: np.ndarray, tolerance: float, comm: Communicator) -> LeastSquares:
    """One cycle of GMRES for apply(x) = right, on the host."""
    process = Arnoldi(apply, right, MOST_VECTORS, comm)
    process.extend_until(tolerance)
    return LeastSquares(process, process.count)


def _cycle(apply: Operator, right: np.ndarray, tolerance: Any, comm: Communicator, most: int) -> tuple[np.ndarray, Any]:
    """The `solution` of one, on the host or in a program."""
    process = Arnoldi(apply, right, most, comm)
    process.extend_until(tolerance)
    return with_leading_rows(lambda count: LeastSquares(process, count).solution(), process.count, process.most)


def solve_linear(
    apply: Operator, right: np.ndarray, tolerance: Any, comm: Communicator, most: int = MOST_VECTORS
) -> tuple[np.ndarray, Any]:
    """By GMRES, restarted until it stalls. The tolerance, and the residual that is returned, are relative to `right`.

    The caller judges that residual. One that misses the tolerance has been measured by applying the operator.
    """
    size = norm(right, comm)

    def is_needed(state: tuple[Any, ...]) -> Any:
        _, left, _, _, goes_on = state
        return goes_on & (left > 1.01 * tolerance * size)

    def restart(state: tuple[Any, ...]) -> tuple[Any, ...]:
        x, _, before, cycles, _ = state
        rest = right - apply(x)
        measured = norm(rest, comm)
        goes_on = (measured < STALLED * before) & (cycles < MOST_RESTARTS)
        aim = xp.where(goes_on, tolerance * size / _nonzero(measured), 1.0)
        change, left = _cycle(apply, rest, aim, comm, most)
        return x + change, left, measured, cycles + 1, goes_on

    # A right side of 0 is solved as it stands.
    x, left = _cycle(apply, right, tolerance + (size == 0), comm, most)
    x, left, *_ = while_loop(is_needed, restart, (x, left, size, 1, True))
    return x, left / _nonzero(size)


def solve_for_spectra(
    apply: Operator, right: np.ndarray, tolerance: Any, comm: Communicator, most: int, onto: Operator | None = None
) -> tuple[np.ndarray, Any]:
    """As `solve_linear`, for arrays of any shape and scale. `apply` need only be linear with real factors.

    If it is regular only on a subspace that holds `right`, `onto` projects onto that.
    """

    def residual(x: np.ndarray) -> np.ndarray:
        if onto is None:
            return apply(x) - right
        inside = onto(x)
        return apply(inside) + (x - inside) - right

    return found_by_iteration(
        lambda: solve_without_derivative(apply, right, tolerance, comm, most),
        residual,
        functools.partial(solve_tangent, comm, most),
    )


def solve_tangent(comm: Communicator, most: int, apply: Operator, right: np.ndarray) -> np.ndarray:
    """For `found_by_iteration`."""
    x, residual = solve_without_derivative(apply, right, TANGENT_TOLERANCE, comm, most)
    require(residual <= WORST_TANGENT_RESIDUAL, ConvergenceError)
    return x


def solve_without_derivative(
    apply: Operator, right: np.ndarray, tolerance: Any, comm: Communicator, most: int
) -> tuple[np.ndarray, Any]:
    """As `solve_for_spectra`, for use inside an iteration whose own derivative is known."""
    unit = xp.maximum(comm.max(abs(right).max(initial=0)), SMALLEST)

    def packed(array: np.ndarray) -> np.ndarray:
        return (array / unit).ravel().view(float)

    def unpacked(vector: np.ndarray) -> np.ndarray:
        return (vector * unit).view(right.dtype).reshape(right.shape)

    x, residual = solve_linear(lambda vector: packed(apply(unpacked(vector))), packed(right), tolerance, comm, most)
    return unpacked(x), residual
