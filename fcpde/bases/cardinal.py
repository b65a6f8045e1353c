"""The FC-Gram cardinal functions of a mapped axis, and the eigenfunctions of d^2/dx^2 among them.

The axis is x(s) for s in [0, 1], and has length 1. Cardinal function i is the Fourier continuation, in s, of the values
that are 1 at point i and 0 at the others. The map itself is the continuation of the points' positions, so that x is
among the functions, as the constant is.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legder, legvander

from fcpde import blas
from fcpde.bases.line import Line

CONTINUATION = 25
GAUSS_POINTS_PER_CELL = 10
# Over many cells, Gauss's rule needs fewer points in each.
CELLS_PER_PANEL = 16
GAUSS_POINTS_PER_PANEL = 52
NEWTON_STEPS = 8


class CardinalFunctions:
    """`positions` are those of the points, from 0 to 1."""

    def __init__(self, positions: np.ndarray, matching: int) -> None:
        self.positions = positions
        self.line = Line(len(positions), 1.0, 0.0, matching, CONTINUATION)
        self._cells = len(positions) - 1
        # In radians a cell.
        self._k = 2 * np.pi * np.fft.rfftfreq(self.line.size)
        # [point, degree] of Legendre's, and the matrix that fits them to values at the points.
        self._polynomials = legvander(np.linspace(-1, 1, len(positions)), matching - 1)
        self._fit = np.linalg.pinv(self._polynomials)

    def at(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values and the derivatives d/dx, both as [place, function], and dx/ds."""
        line = self.line
        # Whole cells are a shift of the indices, so that the phases stay small and keep their digits.
        whole, fraction = np.divmod(np.asarray(s) * self._cells, 1)
        phases = np.exp(1j * np.outer(fraction, self._k))
        shifted = (whole.astype(int)[:, None] - np.arange(line.size)) % line.size

        def on_points(spectra: np.ndarray) -> np.ndarray:
            return line.fold_weights(np.take_along_axis(np.fft.irfft(spectra, line.size), shifted, axis=1))

        values = on_points(phases)
        slopes = on_points(phases * (1j * self._k * self._cells))
        # The continuation's tables reproduce a polynomial to about 1e-11. This makes it exact.
        places = 2 * np.asarray(s) - 1
        degree = line.matching - 1
        polynomial_slopes = 2 * legvander(places, degree - 1) @ legder(np.eye(degree + 1))
        values += (legvander(places, degree) - values @ self._polynomials) @ self._fit
        slopes += (polynomial_slopes - slopes @ self._polynomials) @ self._fit
        jacobian = slopes @ self.positions
        return values, slopes / jacobian[:, None], jacobian

    def map_slopes(self) -> np.ndarray:
        """dx/ds as [cell, place], at the places of `cell_rule`."""
        fractions, _ = cell_rule(np.array([0.0, 1.0]))
        spectrum = np.fft.rfft(self.line.extend(self.positions)) * (1j * self._k * self._cells)
        return np.fft.irfft(spectrum * np.exp(1j * np.outer(fractions, self._k)), self.line.size).T[: self._cells]

    def exact_rule(self) -> tuple[np.ndarray, np.ndarray]:
        """Places s and weights with which the product of two functions has its integral to round-off."""
        panels = -(-self._cells // CELLS_PER_PANEL)
        return cell_rule(np.linspace(0, 1, panels + 1), GAUSS_POINTS_PER_PANEL)

    def inverse_map(self, x: np.ndarray) -> np.ndarray:
        """The s of each x, by Newton's method."""
        s = np.interp(x, self.positions, self.line.coordinates())
        for _ in range(NEWTON_STEPS):
            values, _, jacobian = self.at(s)
            change = (values @ self.positions - x) / jacobian
            s = np.clip(s - change, 0, 1)
            if abs(change).max(initial=0) < 1e-11:
                break
        return s


@functools.lru_cache(maxsize=16)
def gauss_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights on [-1, 1], by Newton's method. numpy's takes a time of count**3, and loses digits."""
    points = -np.cos(np.pi * (np.arange(count) + 0.75) / (count + 0.5))
    for _ in range(NEWTON_STEPS):
        lower = np.ones(count)
        legendre = points
        for degree in range(2, count + 1):
            higher = ((2 * degree - 1) * points * legendre - (degree - 1) * lower) / degree
            lower = legendre
            legendre = higher
        slopes = count * (lower - points * legendre) / (1 - points**2)
        change = legendre / slopes
        if abs(change).max() < np.finfo(float).eps:
            break
        points = points - change
    return points, 2 / ((1 - points**2) * slopes**2)


def cell_rule(edges: np.ndarray, count: int = GAUSS_POINTS_PER_CELL) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's points and weights in each cell between increasing edges."""
    points, weights = gauss_rule(count)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * (points + 1) / 2).ravel(), (widths * weights / 2).ravel()


def mapped_rule(count: int, error: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's points and weights on [0, 1], made nearly uniform by the map of Kosloff and Tal-Ezer (1993).

    The map costs about this relative `error`. The larger that is, the fewer points the shortest waves need.
    """
    # s = (1 + arcsin(alpha g) / arcsin(alpha)) / 2, for the Gauss points g
    g, weights = gauss_rule(count)
    alpha = 1 / np.cosh(-np.log(error) / count / 2)
    slope = alpha / np.sqrt(1 - (alpha * g) ** 2) / np.arcsin(alpha)
    return (1 + np.arcsin(alpha * g) / np.arcsin(alpha)) / 2, weights * slope / 2


@dataclass(frozen=True)
class Eigenfunctions:
    """The orthonormal phi_j whose derivatives are orthogonal too, with norms `wavenumbers[j]`. phi_0 is 1.

    They are discrete cosines, and `values[point, j]` gives them at the points. If the axis is symmetric, the first
    `even_count` are even about its middle and the others odd. Otherwise `even_count` is None.
    """

    cardinal: CardinalFunctions
    wavenumbers: np.ndarray
    values: np.ndarray
    even_count: int | None

    @functools.cached_property
    def inverse(self) -> np.ndarray:
        return np.linalg.inv(self.values)

    def at(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[place, j] of phi_j, and of the discrete sines psi_j = -phi_j' / wavenumber_j, with psi_0 = 0."""
        values, slopes, _ = self.cardinal.at(s)
        cosines = values @ self.values
        sines = -slopes @ self.values
        cosines[:, 0] = 1
        sines[:, 0] = 0
        sines[:, 1:] /= self.wavenumbers[1:]
        return cosines, sines


@functools.lru_cache(maxsize=16)
@blas.on_one_thread
def eigenfunctions(positions: tuple[float, ...], matching: int) -> Eigenfunctions:
    x = np.array(positions)
    count = len(positions)
    cardinal = CardinalFunctions(x, matching)
    s, weights = cardinal.exact_rule()
    values, slopes, jacobian = cardinal.at(s)
    roots = np.sqrt(weights * jacobian)[:, None]
    # Each family is a set of combinations of the cardinal functions. The first begins with the constant.
    unit = np.eye(count)
    half = count // 2
    is_symmetric = abs(x + x[::-1] - 1).max() <= 1e-15
    families = [unit]
    even_count = None
    if is_symmetric:
        even_count = count - half
        families = [(unit + unit[::-1])[:, :even_count], (unit - unit[::-1])[:, :half]]
    # The constant replaces the function of the widest cell, which keeps the family well conditioned.
    widest = np.gradient(x)[: families[0].shape[1]].argmax()
    families[0] = np.column_stack([np.ones(count), np.delete(families[0], widest, axis=1)])
    wavenumbers = [np.zeros(1)]
    functions = [np.ones((count, 1))]
    for family in families:
        orthonormal = family @ np.linalg.inv(np.linalg.qr(roots * values @ family, mode="r"))
        if family is families[0]:
            orthonormal = orthonormal[:, 1:]
        # Singular values keep the digits that the eigenvalues of the stiffness matrix would lose.
        _, norms, rotation = np.linalg.svd(np.linalg.qr(roots * slopes @ orthonormal, mode="r"))
        wavenumbers.append(norms[::-1])
        functions.append(orthonormal @ rotation[::-1].T)
    at_points = np.concatenate(functions, axis=1)
    # LAPACK leaves the signs open.
    at_points *= np.where(np.exp(-np.sqrt(np.arange(count))) @ at_points < 0, -1, 1)
    return Eigenfunctions(cardinal, np.concatenate(wavenumbers), at_points, even_count)
