"""The order of modes, and the leading eigenvectors of a small matrix in that order."""

from collections.abc import Callable

import numpy as np

# Growth rates are equal if they differ by less than this fraction of the frequency: 100 times a search's tolerance.
TIE = 1e-7

RateAndVector = tuple[complex, np.ndarray]


def ranks(rates: np.ndarray) -> np.ndarray:
    """A mode of higher rank leads: it grows faster, or as fast with a lower frequency."""
    return np.asarray(rates.real - TIE * abs(rates.imag))


def lowest_rank(rates: np.ndarray, count: int) -> float:
    """That of the last of the `count` leading rates, or -inf if there are too few."""
    if len(rates) < count:
        return -np.inf
    return float(np.sort(ranks(rates))[-count])


def leading_eigenvectors(
    matrix: np.ndarray, rates_of: Callable[[np.ndarray], np.ndarray], count: int
) -> list[RateAndVector]:
    """`count` rates and vectors, or one more to complete a pair. An eigenvalue whose rate is NaN is left out."""
    values, vectors = np.linalg.eig(matrix)
    rates = rates_of(values.astype(complex))
    wanted = np.flatnonzero(ranks(rates) >= lowest_rank(rates[np.isfinite(rates)], count))
    wanted = wanted[np.argsort(-ranks(rates[wanted]), kind="stable")][: count + 1]
    found: list[RateAndVector] = []
    for place, index in enumerate(wanted):
        # The vectors of a multiple eigenvalue may come out nearly parallel.
        tolerance = TIE * abs(values[index])
        twins = np.flatnonzero(abs(values[wanted[:place]] - values[index]) <= tolerance)
        vector = np.linalg.qr(vectors[:, [*wanted[twins], index]])[0][:, -1]
        if np.linalg.norm(matrix @ vector - values[index] * vector) > tolerance:
            vector = vectors[:, index]
        found.append((complex(rates[index]), vector))
    return found
