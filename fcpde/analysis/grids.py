"""Other grids on the same line, and values moved between them."""

from dataclasses import replace

import numpy as np

from fcpde.bases.line import Line


def regridded(line: Line, points: float) -> Line:
    """The line with about that many points, and at least as many as it can have."""
    return replace(line, points=max(round(points), 2 * line.matching, 3))


def interpolate(values: np.ndarray, source: Line, target: Line) -> np.ndarray:
    if source == target:
        return values
    # A constant is taken out, so that an offset adds no error of continuation.
    first = values[..., :1]
    return first + source.transform(values - first) @ source.series_at(target.coordinates())
