"""The totals that a search holds, and an estimate of them that is linear in the state and the parameter."""

import numpy as np

from fcpde.parallel.communicator import Communicator
from fcpde.steady.point import Point

# A scaled error below this fraction of the step, or below the floor, may be that of the measurements.
RELATIVE_ERROR = 3e-5
ERROR_FLOOR = 1e-10
# Nothing is learnt from a scaled step that is shorter than this.
SHORTEST_LESSON = 5e-6


class Totals:
    """Each total is counted from its value at `anchor`, in units such that shapes[i] has 1 of total i and no other.

    weights[i] @ v + slopes[i] * parameter is the estimate of total i, but for a constant.
    """

    def __init__(self, anchor: np.ndarray, comm: Communicator) -> None:
        self._comm = comm
        self.shapes = np.zeros((0, len(anchor)))
        self.weights = np.zeros((0, len(anchor)))
        self.slopes = np.zeros(0)
        self.hold(anchor)

    def __len__(self) -> int:
        return len(self.shapes)

    def hold(self, anchor: np.ndarray) -> None:
        self.anchor = anchor
        self._measured: tuple[Point, np.ndarray] | None = None

    def add(self, shape: np.ndarray, scales: np.ndarray) -> None:
        """One more total, of which `shape` has some."""
        self.shapes = np.vstack([self.shapes, shape])
        self.fit(list(self.shapes), list(np.eye(len(self))), scales)

    def fit(self, vectors: list[np.ndarray], totals: list[np.ndarray], scales: np.ndarray) -> None:
        """Start the estimate afresh, with the least weights that give the vectors these totals."""
        scaled = np.array(vectors) / scales
        lengths = np.sqrt(self._comm.sum((scaled**2).sum(axis=1)))[:, None]
        scaled /= lengths
        # A vector may be a sum of the others, to round-off.
        inverse = np.linalg.pinv(self._comm.sum(scaled @ scaled.T), rcond=1e-12, hermitian=True)
        self.weights = (np.array(totals) / lengths).T @ inverse @ scaled / scales
        self.slopes = np.zeros(len(self))
        self._measured = None

    def units(self, scales: np.ndarray) -> np.ndarray:
        """The scaled length of each shape."""
        return np.sqrt(self._comm.sum(((self.shapes / scales) ** 2).sum(axis=1)))

    def _of_change(self, change: Point) -> np.ndarray:
        return self._comm.sum(self.weights @ change.v) + self.slopes * change.value

    def at(self, point: Point) -> np.ndarray:
        if self._measured is None:
            return self._of_change(Point(point.v - self.anchor))
        known, totals = self._measured
        return totals + self._of_change(point - known)

    def take(self, point: Point, totals: np.ndarray, scales: np.ndarray, unit: float) -> bool:
        """The true totals at a point. Returns whether the estimate's weights had to change, by Broyden's update."""
        errors = totals - self.at(point)
        known = self._measured[0] if self._measured else point
        self._measured = point, totals
        step = point - known
        length = np.sqrt(self._comm.sum(((step.v / scales) ** 2).sum()) + (step.value / unit) ** 2)
        error = np.linalg.norm(errors * self.units(scales))
        if length < SHORTEST_LESSON or error < max(RELATIVE_ERROR * length, ERROR_FLOOR):
            return False
        self.weights += np.outer(errors / length**2, step.v / scales**2)
        self.slopes += errors / length**2 * step.value / unit**2
        return True
