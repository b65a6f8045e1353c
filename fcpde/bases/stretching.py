"""Maps that crowd the points of a walled axis, and the check that a grid can follow one."""

from collections.abc import Callable

import numpy as np

from fcpde.bases.cardinal import CardinalFunctions
from fcpde.errors import ProblemError

# Of neighbouring cells. Beyond it the interpolants are too poor to be of use.
LARGEST_RATIO = 2.0
# How far the slope of the interpolated map may stray from that of a cell.
LARGEST_SLOPE_RATIO = 2.0
# A map this close to symmetric about the middle, as a share of its smallest cell, is taken to be so.
ASYMMETRY = 1e-9


def tanh_positions(points: int, stretch: float) -> np.ndarray:
    """(1 + tanh(b (2 s - 1)) / tanh b) / 2, written so that the cells next to the lower wall keep their digits."""
    s = np.linspace(0, 1, points)
    if stretch < 1e-8:
        return s
    with np.errstate(all="ignore"):
        return np.asarray(np.sinh(2 * stretch * s) / (2 * np.sinh(stretch) * np.cosh(stretch * (2 * s - 1))))


def stretch_for_first_cell(points: int, share: float) -> float:
    """The b of the tanh map whose first cell is this share of the length."""
    low = 0.0
    high = 200.0
    for _ in range(80):
        middle = (low + high) / 2
        if tanh_positions(points, middle)[1] > share:
            low = middle
        else:
            high = middle
    return low


def mapped_positions(points: int, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """A user's map of s in [0, 1], scaled to run from 0 to 1."""
    s = np.linspace(0, 1, 16 * (points - 1) + 1)
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(function(s))
        values = values.astype(float, casting="same_kind") if values.dtype != object else values.astype(float)
    except (TypeError, ValueError) as error:
        raise ProblemError(
            f"The map in `stretch` fails on an array of s from 0 to 1 ({error}). Write it with numpy's functions, "
            "as in lambda s: numpy.sinh(3 * s)."
        ) from error
    if values.shape != s.shape or not np.isfinite(values).all():
        raise ProblemError("The map in `stretch` must give one finite number for each s from 0 to 1.")
    if (falling := np.flatnonzero(np.diff(values) <= 0)).size:
        raise ProblemError(
            f"The map in `stretch` does not increase at s = {s[falling[0]]:.3g}. Give one with a positive slope from "
            "s = 0 to 1: adding a multiple of s will do."
        )
    return np.asarray((values[::16] - values[0]) / (values[-1] - values[0]))


def checked_positions(positions: np.ndarray, matching: int) -> tuple[float, ...]:
    """Raise if the map is too harsh for this many points."""
    cells = np.diff(positions)
    count = len(positions)
    if not (cells > 0).all():
        raise ProblemError("The stretch is so strong that points coincide. Use a weaker one.")
    if abs(positions + positions[::-1] - 1).max() <= max(ASYMMETRY * cells.min(), 1e-15):
        positions = np.where(positions <= 0.5, positions, 1 - positions[::-1])
        if count % 2:
            positions[count // 2] = 0.5
    ratio = np.exp(abs(np.diff(np.log(cells))).max(initial=0))
    if ratio > LARGEST_RATIO:
        needed = int(np.ceil((count - 1) * np.log(ratio) / np.log(LARGEST_RATIO))) + 2
        raise ProblemError(
            f"The stretch is too harsh for {count} points: neighbouring cells differ by a factor of {ratio:.3g}, and "
            f"the limit is {LARGEST_RATIO:g}. Use a weaker or smoother one, or at least {needed} points."
        )
    shares = CardinalFunctions(positions, matching).map_slopes() / (cells * (count - 1))[:, None]
    if not (shares.min() > 1 / LARGEST_SLOPE_RATIO and shares.max() < LARGEST_SLOPE_RATIO):
        raise ProblemError(
            f"The stretch is too harsh for {count} points with matching={matching}: the map cannot be interpolated. "
            "Use a weaker or smoother one, more points, or a smaller matching."
        )
    return tuple(positions.tolist())
