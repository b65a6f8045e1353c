"""Solve a singular system, by splitting off the part of its right side that lies in the eigenvectors near 0."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from fcpde.core.krylov import MOST_VECTORS, Arnoldi, Operator
from fcpde.parallel.communicator import Communicator

# Of the right side: what a split may leave unexplained. The products themselves are good to about 1e-13.
TOLERANCE = 1e-12
# An eigenvalue is known if its vector's residual is below this fraction of it, or below the floor.
KNOWN = 0.1
RESIDUAL_FLOOR = 1e-9
# An eigenvector counts as present in a vector that has more than this fraction in it.
PRESENT = 1e-4
# A split needs the small eigenvalues only as a group. This many more steps tell them apart.
FURTHER_STEPS = 20


@dataclass(frozen=True)
class Split:
    """right = apply(x) + neutral, but for the fraction `error`."""

    x: np.ndarray
    neutral: np.ndarray
    error: float


def split(apply: Operator, right: np.ndarray, bound: float, comm: Communicator) -> Split:
    """Eigenvalues smaller than `bound` are neutral."""
    process = Arnoldi(apply, right, MOST_VECTORS, comm)
    x, neutral, error = _converge(process, bound, TOLERANCE)
    basis = process.basis[: process.count]
    return Split(process.size * x @ basis, process.size * neutral @ basis, error)


def small_eigenvalues(apply: Operator, start: np.ndarray, bound: float, comm: Communicator) -> np.ndarray:
    """Those below `bound` whose vectors are present in `start`. A multiple one may be listed once."""
    process = Arnoldi(apply, start, MOST_VECTORS, comm)
    if not _converge(process, bound, PRESENT)[1].any():
        return np.zeros(0)
    last = min(process.count + FURTHER_STEPS, process.most)
    while process.count < last and _link(process):
        process.extend()
    values, vectors = np.linalg.eig(process.H[: process.count, : process.count])
    is_known = _link(process) * abs(vectors[-1]) < np.maximum(KNOWN * abs(values), RESIDUAL_FLOOR)
    return values[is_known & (abs(values) < bound)]


def _link(process: Arnoldi) -> float:
    """How far the operator leads out of the basis."""
    return float(abs(process.H[process.count, process.count - 1]))


def _converge(process: Arnoldi, bound: float, regular: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The split of the first vector, in the basis. While no eigenvalue is neutral, its error may be `regular`."""
    next_look = 1
    while True:
        goes_on = process.extend() and process.count < process.most
        count = process.count
        if goes_on and count < next_look:
            continue
        # A look costs the cube of the count.
        next_look = count + 1 + count // 6
        H = process.H[:count, :count]
        if not np.isfinite(H).all():
            return np.zeros(count), np.zeros(count), np.inf
        x, neutral = _split_first_unit_vector(H, bound)
        error = _link(process) * (abs(x[-1]) + abs(neutral[-1]))
        if not goes_on or error < TOLERANCE or (error < regular and not neutral.any()):
            return x, neutral, error


def _split_first_unit_vector(H: np.ndarray, bound: float) -> tuple[np.ndarray, np.ndarray]:
    T, Z, m = scipy.linalg.schur(H, "real", sort=lambda real, imaginary: np.hypot(real, imaginary) < bound)
    # In the Schur basis, [[1, Y], [0, 0]] projects onto the first m eigenvectors along the others.
    Y = scipy.linalg.solve_sylvester(T[:m, :m], -T[m:, m:], T[:m, m:])
    rest = np.linalg.solve(T[m:, m:], Z[0, m:])
    x = (Z[:, m:] - Z[:, :m] @ Y) @ rest
    neutral = Z[:, :m] @ (Z[0, :m] + Y @ Z[0, m:])
    return x, neutral
