"""The constant that stands for a varying diffusivity in the implicit solve.

Unless the Galerkin method takes it whole, a term `k lap f` whose k varies is split as `K lap f + (k - K) lap f`, with a
constant K that the `imex` schemes take implicitly. k is found by differentiating the equation with respect to each even
derivative of f, so it does not depend on how the equation is written. K is the largest value of k, taken with the
fields' derivatives at 0, so that k does not limit the step. But where k is far below K the two parts nearly cancel.
That slows short waves, and at a wall lets one grow once K passes about 30 k. So K is lowered to at most 10 k on the
walls, and at most 10 k on three quarters of the points. Where k is then above K, the remainder would limit the
step. A run then takes that implicitly too, as `diffusive_terms.py` says.

A steady k is sampled on up to 64 points along each axis. One that depends on `t` or on fields is measured on the grid:
after `set` and `add`, before each of the first 10 steps, and then every 10 steps. K is renewed if it would fall below
0.55 or rise above 1.1 times its value.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

# Of the constant to the diffusivity, as above.
LARGEST_RATIO = 10
# Away from the walls, this share of the points may pass that ratio.
SHARE_EXEMPT = 0.25
# The constant is found in steps of 19%, down to 2**-64 of the largest value.
LEVELS_PER_OCTAVE = 4
LEVELS = 256

Reduction = Callable[[Any], Any]


def implicit_value(
    values: Any, on_walls: Any = (), total: Reduction = np.asarray, highest: Reduction = np.asarray
) -> float:
    """The largest value, within the limits above, and never negative. `total` and `highest` reduce over ranks."""
    values = np.asarray(values)[np.isfinite(values)]
    least_on_walls = np.nan_to_num(np.asarray(on_walls, dtype=float)).min(initial=np.inf)
    largest, negated = highest([values.max(initial=0), -least_on_walls])
    if largest <= 0:
        return 0.0
    # Counting the values at each level finds the quantile without gathering the values.
    with np.errstate(divide="ignore", over="ignore"):
        needed = LEVELS_PER_OCTAVE * np.log2(largest / (LARGEST_RATIO * np.where(values > 0, values, 0)))
    counts = total(np.bincount(np.ceil(needed - 1e-6).clip(0, LEVELS).astype(int), minlength=LEVELS + 1))
    level = int(np.searchsorted(np.cumsum(counts), (1 - SHARE_EXEMPT) * counts.sum()))
    value = largest * 2 ** (-level / LEVELS_PER_OCTAVE) if level < LEVELS else 0.0
    return max(0.0, min(float(value), -LARGEST_RATIO * float(negated)))
