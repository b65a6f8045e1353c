"""The solver of a field that is a mean of its right side, or that side's value on a wall."""

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.core.solver import Reader
from fcpde.discretisations.lines.per_mode import PerModeSolver
from fcpde.plan.records import LINE, Solve
from fcpde.plan.wavevectors import Parameters, Wavevectors
from fcpde.twins import HasTwin


class ReducedModes(HasTwin):
    def __init__(self, solve: Solve, line: Basis, modes: Wavevectors, parameters: Parameters) -> None:
        assert solve.reduction is not None
        side = solve.reduction.side
        is_kept = ~modes.k[[axis for axis in solve.reduction.axes if axis != LINE]].any(axis=0)
        self._factors = np.where(is_kept, 1.0, 0.0)[:, None]
        if not solve.evolved:
            self._factors /= modes.by_line_order(solve.operator, parameters)[0][:, None]
        self._constant = line.transform(np.ones(line.points))
        self._weights = None
        if side is not None or LINE in solve.reduction.axes:
            values = line.restore(np.eye(line.size))
            self._weights = values @ line.mean_weights() if side is None else values[:, -side]

    def solve(self, right: np.ndarray, data: np.ndarray, other: Reader) -> tuple[np.ndarray, np.ndarray]:
        v = right * self._factors + 0j
        if self._weights is not None:
            v = (v @ self._weights)[..., None] * self._constant
        return v, np.zeros(v.shape[1:], dtype=complex)


class ReducedSolver(PerModeSolver[ReducedModes]):
    def projected(self, time: float) -> np.ndarray:
        tables = self._without_length(self.solve)
        return self.invert(tables, self._present(), self._data_for_projection(time), self.fields.state.read)
