"""Bands along the walls on which all fields have given values, and the longest wave that each band can hold.

A disturbance vanishes on such a wall. One that peaks at a distance d from it has a wavenumber of pi / (2 d) or more
across it, so a lid's speed or a wall's vorticity acts on short, damped waves alone. Longer ones peak further out.
"""

from collections.abc import Sequence

import numpy as np

from fcpde.plan.plan import Plan
from fcpde.plan.records import Solve

# Band n reaches to 2^-(n + 1) of the axis' length. Those below this one are left to the interior.
FIRST_BAND = 3


def _is_given(solve: Solve, axis: int, side: int) -> bool:
    given = {
        condition.terms[0].source
        for condition in solve.conditions
        if (condition.axis, condition.side, len(condition.terms)) == (axis, side, 1)
        and not (condition.is_placeholder or any(condition.terms[0].orders))
    }
    return axis in solve.layered_axes and given >= set(solve.components)


class WallBands:
    """Points are columns that start with their coordinates. Collocation has no bands: it can be unstable at a wall."""

    def __init__(self, plan: Plan, axes: Sequence[int]) -> None:
        """Along those walls of `axes` that can have them."""
        solves = [solve for solve in plan.evolution.solves if not solve.is_forcing]
        self._walls = [
            (axis, side, plan.axes[axis].line)
            for axis in axes
            for side in (0, 1)
            if plan.method.is_weak and all(_is_given(solve, axis, side) for solve in solves)
        ]

    def _bands(self, points: np.ndarray) -> np.ndarray:
        """[axis, point]. A point lies in the band of one axis at most, and is in band 0 of the others."""
        bands = np.zeros((3, points.shape[1]), dtype=int)
        for axis, side, line in self._walls:
            distance = np.maximum(abs(points[axis] - line.coordinates()[-side]), line.spacing / 8)
            bands[axis] = np.maximum(bands[axis], np.floor(np.log2(line.length / 2 / distance) + 1e-6))
        return np.where((bands >= FIRST_BAND) & (np.arange(3)[:, None] == bands.argmax(axis=0)), bands, 0)

    def least_wavenumbers(self, points: np.ndarray) -> np.ndarray:
        """[axis, point], or 0. Each band has that of its outer edge, so that any of its points can stand for it."""
        bands = self._bands(points)
        least = np.zeros((3, points.shape[1]))
        for axis, _, line in self._walls:
            highest = np.pi / line.spacing * line.resolution(points[axis])
            least[axis] = np.where(bands[axis] > 0, np.minimum(highest, np.pi * 2.0 ** bands[axis] / line.length), 0)
        return least

    def groups(self, points: np.ndarray) -> list[np.ndarray]:
        """The indices of the points that hold the same waves: those in the interior, and then those in each band."""
        if not self._walls:
            return [np.arange(points.shape[1])]
        bands = self._bands(points)
        labels = 3 * bands.max(axis=0) + bands.argmax(axis=0)
        return [np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels))]
