"""The gap of a field on a wall of a Galerkin line: the value that arrives from inside, less the given one.

Where flow leaves through a wall, a layer joins the two values. If the grid does not resolve that layer, an advective
term must read the value upstream, which is the field plus its gap. A smooth field has next to no gap.

Among the sines the given value is carried beside the series, and the gap is the series' own value less that one.

Among the cosines the given value is that of the series. The gap is then a multiple of the wall point's cardinal
function, and is held as its antiderivative. So one derivative gives the gap as a flux, with no flux on the wall itself.

A scalar's slope has a gap too, between that of the series and the carried one. It matters where the flow enters
through a wall that gives the slope.
"""

import functools
from typing import NamedTuple

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.bases.cardinal import Eigenfunctions
from fcpde.bases.galerkin import COSINES, GalerkinLine

# A scalar's gap vanishes for polynomials up to this degree, and is measured over this many points. With other choices,
# advection without diffusion had slowly growing modes on some grids of 8 to 96 points.
DEGREE = 4
POINTS = 10


class Gap(NamedTuple):
    """On one wall of an axis, of a field's value or of its slope."""

    axis: int
    side: int
    of_slope: bool = False


def peak_height(line: Basis, side: int) -> float:
    """The value on a wall of the cosines' nearest function to a delta function there."""
    return float(np.sum(line.series_at(line.coordinates()[[-side]])[: line.points] ** 2)) / line.length


def thinnest_layer(line: Basis, side: int) -> float:
    """The thickness, diffusivity / speed, of the thinnest layer that a wall's cells resolve: about half a cell.

    With the share 1 - layer / thinnest of the gap, a steady layer leaves under 1% of its jump in the far half of the
    axis, at any Peclet number.
    """
    return 4 / peak_height(line, side)


@functools.lru_cache(maxsize=64)
def gap_factors(line: Basis, space: int, gap: Gap) -> tuple[np.ndarray, np.ndarray]:
    """Weights on the coefficients that give the gap's size, and the coefficients of a gap of size 1."""
    assert isinstance(line, GalerkinLine)
    if space != COSINES or gap.of_slope:
        carried = np.eye(1, line.size, line.points + gap.side)[0]
        return np.pad(line.series_on_walls[space, :, gap.side], (0, 2)) - carried, carried
    n = line.points
    k = line.wavenumbers()[:n]
    to_sines = line.conversions[COSINES, :n, :n]
    cardinal = line.functions.inverse[:, -gap.side]
    # The mean of the field's slope times a peak without moments: the derivative takes c to -k c.
    weights = -k * (_peak_without_moments(line.functions, gap.side) @ to_sines)
    weights /= -(weights @ cardinal)
    antiderivative = np.divide(cardinal @ to_sines, -k, out=np.zeros(n), where=k > 0)
    return np.pad(weights, (0, 2)), np.pad(antiderivative, (0, 2))


def gap_of(coefficients: np.ndarray, line: Basis, space: int, gap: Gap | None) -> np.ndarray:
    """The coefficients of a gap, or with none those of the field itself."""
    if gap is None:
        return coefficients
    weights, shape = gap_factors(line, space, gap)
    return (coefficients @ weights)[..., None] * shape


def _peak_without_moments(functions: Eigenfunctions, side: int) -> np.ndarray:
    """The cosines of a function that is 1 on the wall, 0 beyond a few points, and orthogonal to low powers."""
    count = min(POINTS, functions.cardinal.line.points // 2 + 1)
    powers = min(DEGREE, functions.cardinal.line.matching - 1, count - 1)
    distances = abs(functions.cardinal.positions - side)
    nearest = np.argsort(distances)[:count]
    inverse = functions.inverse
    monomials = np.vander(distances / distances[nearest[1]], powers, increasing=True)
    moments = (inverse @ monomials).T @ inverse[:, nearest]
    inner = np.linalg.lstsq(moments[:, 1:], -moments[:, 0], rcond=None)[0]
    return np.asarray(inverse[:, nearest] @ np.append(1.0, inner))
