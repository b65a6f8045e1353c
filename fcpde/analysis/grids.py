"""Other grids on the same line, and values moved between them."""

from dataclasses import replace

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.bases.galerkin import MOST_POINTS, GalerkinLine
from fcpde.bases.line import Line
from fcpde.bases.stretching import checked_positions
from fcpde.errors import ProblemError


def regridded(line: Basis, points: float) -> Basis:
    """The line with about that many points, within the numbers that it can have."""
    count = max(round(points), 2 * line.matching, 3)
    if isinstance(line, Line):
        return replace(line, points=count)
    assert isinstance(line, GalerkinLine)
    count = min(count, MOST_POINTS)
    while count != line.points:
        positions = line.functions.cardinal.at(np.linspace(0, 1, count))[0] @ line.positions
        if line.functions.even_count is not None:
            positions = (positions + 1 - positions[::-1]) / 2
        try:
            return replace(line, positions=checked_positions(np.array([0, *positions[1:-1], 1]), line.matching))
        except ProblemError:
            count += 1 if count < line.points else -1
    return line


def interpolate(values: np.ndarray, source: Basis, target: Basis) -> np.ndarray:
    if source == target:
        return values
    if not np.ptp(values, axis=-1).any():
        return np.repeat(values[..., :1], target.points, axis=-1)
    # A constant is taken out, so that an offset adds no error of continuation.
    first = values[..., :1]
    return first + source.transform(values - first) @ source.series_at(target.coordinates())
