"""Places along an axis at which fields are evaluated, and the way from there back to coefficients.

Products are not formed at the grid points, but at the *places* of a quadrature rule: Gauss's points, made nearly
uniform by the map of Kosloff and Tal-Ezer (1993). Nothing is filtered across the walls.

For n points there are n + 14 places if only the equations of solenoidal vectors are nonlinear, as cross products do no
work at any one place. If a scalar's is too, there are 3 n / 2 + 20, so that products of two fields do not alias.
"""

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
