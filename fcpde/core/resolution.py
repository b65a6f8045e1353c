"""Measure cheaply how well the grid resolves the fields, from the tails of their spectra.

Every 25 steps, each field's *tail* is measured: the top quarter of its spectrum, and the highest term of the polynomial
that continues it at each wall. If the tail is above 1% of the field's departure from its mean, a warning names the
field and the axis. A field at a millionth of what it has been, or of what its terms could make it, is taken for noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fcpde.bases.line import Line
from fcpde.bases.padding import mode_numbers
from fcpde.core.bands import is_in_tail
from fcpde.plan.records import Solve

# Fractions of the line, off the walls and off any simple node.
HEIGHTS = np.array([0.013, 0.071, 0.213, 0.409, 0.557, 0.757, 0.911, 0.983])
# A field is resolved while its tail is below this fraction of it.
HIGHEST_TAIL = 0.01


class Tails(NamedTuple):
    """For each solve: its size, its departure from its mean, and [axis, solve] of its barely resolved part."""

    sizes: np.ndarray
    variations: np.ndarray
    tails: np.ndarray


def tails_of(squares: np.ndarray, solves: Sequence[Solve]) -> Tails:
    """squares[component] has the mean square, the variance, and two measures of the tail along each axis."""
    sizes = np.sqrt([squares[list(solve.components)].sum(axis=0) for solve in solves]).T
    return Tails(sizes[0], sizes[1], np.maximum(sizes[2::2], sizes[3::2]))


def in_tail(line: Line, kept: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Which Fourier modes are barely resolved. Dealiasing may have `kept` only some of a periodic line's."""
    numbers = abs(mode_numbers(line.size))
    return is_in_tail(numbers, numbers[kept].max())
