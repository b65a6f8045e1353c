"""Places along an axis at which fields are evaluated, and the way from there back to coefficients."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Quadrature:
    """`weights` on the values at `coordinates` give the mean over the axis.

    `sample(coefficients, space)` gives those values, and `project(values, space)` takes values to coefficients.
    """

    coordinates: np.ndarray
    weights: np.ndarray
    sample: Callable[[np.ndarray, int], np.ndarray]
    project: Callable[[np.ndarray, int], np.ndarray]
