"""Compute FC-Gram tables in arbitrary precision.

``python -m fcpde.fcgram.generate FOLDER`` writes the tables that ship with the package.

Each curve is a trigonometric polynomial of period d + C + 12 + 25, fitted by least squares to its Gram polynomial and
to zero on 12 points past the gap, 20 times oversampled, at 260 digits. `tables/` holds d = 4..10 and C = 15..33, from
`python -m fcpde.fcgram.generate tables`. Other pairs take a few seconds once, and are cached. Projection and blend are
applied one after the other: their product has entries up to 1e7.
"""

import sys
from pathlib import Path
from typing import Any

import mpmath
import numpy as np

from fcpde.fcgram.table_file import SHIPPED_CONTINUATION, SHIPPED_MATCHING, Table, file_name, write

ZERO_POINTS = 12
FREE_POINTS = 25
OVERSAMPLING = 20
# The normal equations square a condition number of about 1e100.
DIGITS = 260


def generate(matching: int, continuation: int) -> Table:
    """Fit each Gram polynomial, and zero past the gap, by one trigonometric polynomial."""
    mp = mpmath.mp.clone()
    mp.dps = DIGITS + 4 * max(0, continuation - max(SHIPPED_CONTINUATION))
    period = matching + continuation + ZERO_POINTS + FREE_POINTS
    highest = (period - 1) // 2
    wavenumbers = range(-highest, highest + 1)
    turn = period * OVERSAMPLING
    phases = [mp.expjpi(mp.mpf(2 * step) / turn) for step in range(turn)]

    # Positions are counted in steps of the oversampled grid.
    matched = range((matching - 1) * OVERSAMPLING + 1)
    first_zero = (matching + continuation) * OVERSAMPLING
    fitted = [*matched, *range(first_zero, first_zero + (ZERO_POINTS - 1) * OVERSAMPLING + 1)]
    toeplitz_row = [mp.fsum(phases[lag * s % turn] for s in fitted) for lag in range(2 * highest + 1)]
    factor = _cholesky_of_toeplitz(mp, toeplitz_row)

    projector = []
    blend = []
    for polynomial in _gram_polynomials(mp, matching):
        samples = [mp.polyval(polynomial[::-1], mp.mpf(s) / OVERSAMPLING) for s in matched]
        moments = [mp.fdot(samples, [phases[-k * s % turn] for s in matched]) for k in wavenumbers]
        series = _solve_factored(mp, factor, moments)
        gap = range(matching * OVERSAMPLING, first_zero, OVERSAMPLING)
        blend.append([mp.fdot(series, [phases[k * s % turn] for k in wavenumbers]).real for s in gap])
        projector.append(samples[::OVERSAMPLING])
    return Table(np.array(projector, dtype=float), np.array(blend, dtype=float).T.copy())


def _gram_polynomials(mp: Any, points: int) -> list[list[Any]]:
    """Monomial coefficients of the polynomials that are orthonormal on 0, 1, ..., points - 1."""
    vandermonde = mp.matrix([[mp.mpf(node) ** power for power in range(points)] for node in range(points)])
    coefficients: list[list[Any]] = (mp.cholesky(vandermonde.T * vandermonde) ** -1).tolist()
    return coefficients


def _cholesky_of_toeplitz(mp: Any, first_row: list[Any]) -> list[list[Any]]:
    # mpmath's own solvers work on a dictionary of entries and take ten times as long.
    lower: list[list[Any]] = []
    for i in range(len(first_row)):
        row: list[Any] = []
        for j in range(i):
            known = mp.fdot(row, lower[j][:j], conjugate=True)
            row.append((mp.conj(first_row[i - j]) - known) / lower[j][j])
        row.append(mp.sqrt((first_row[0] - mp.fdot(row, row, conjugate=True)).real))
        lower.append(row)
    return lower


def _solve_factored(mp: Any, lower: list[list[Any]], right: list[Any]) -> list[Any]:
    values: list[Any] = []
    for i, row in enumerate(lower):
        values.append((right[i] - mp.fdot(values, row[:i])) / row[i])
    for i in reversed(range(len(lower))):
        column = [row[i] for row in lower[i + 1 :]]
        values[i] = (values[i] - mp.fdot(values[i + 1 :], column, conjugate=True)) / lower[i][i]
    return values


def write_shipped_tables(folder: Path) -> None:
    for matching in SHIPPED_MATCHING:
        tables = {size: generate(matching, size) for size in SHIPPED_CONTINUATION}
        write(folder / file_name(matching), tables)


if __name__ == "__main__":
    write_shipped_tables(Path(sys.argv[1]))
