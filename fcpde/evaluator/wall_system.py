"""The small linear system, one for each mode, that the wall conditions give for the homogeneous parts."""

from typing import NamedTuple

import numpy as np

from fcpde.errors import ProblemError
from fcpde.evaluator.wall_basis import Solution, WallBasis
from fcpde.evaluator.wavevectors import Parameters, Wavevectors
from fcpde.fcgram.line import Line
from fcpde.plan.records import LINE, Solve

WORST_CONDITION = 1e12


class Probe(NamedTuple):
    """A number that the wall system takes in.

    wall: derivative `order` of component `source` on wall `side`. multiplier: its value on `side`.
    mean: of component `source`. data: of condition `source`.
    """

    kind: str
    source: int = 0
    side: int = 0
    order: int = 0


def _gauge(solve: Solve) -> list[Probe]:
    """What is set to zero in the mean mode if the conditions leave a constant free."""
    normal = solve.components[-1:] * (solve.multiplier is not None)
    means = [] if solve.evolved else [Probe("mean", c) for c in solve.components if c not in normal]
    return means + [Probe("wall", component) for component in normal]


def probes_of(solve: Solve) -> list[Probe]:
    probes = _gauge(solve)
    for index, condition in enumerate(solve.conditions):
        probes += [Probe("wall", term.source, condition.side, term.orders[LINE]) for term in condition.terms]
        probes += [Probe("multiplier", side=condition.side)] * (not condition.terms)
        probes += [Probe("data", index)] * (not condition.data.is_number(0))
    return sorted(set(probes))


class WallSystem:
    """`response[mode, solution, probe]` gives each homogeneous solution's amplitude from the probes."""

    def __init__(self, solve: Solve, line: Line, modes: Wavevectors, parameters: Parameters, basis: WallBasis):
        self._solve, self._line, self._basis, self._modes = solve, line, basis, modes
        self.probes = probes_of(solve)
        rows = self._rows(parameters)
        seen = [[self._measure(probe, solution) for solution in basis.solutions] for probe in self.probes]
        matrices = rows @ np.moveaxis(np.array(seen, dtype=complex), -1, 0)

        self.response = np.zeros((len(modes), len(basis.solutions), len(self.probes)), dtype=complex)
        count = len(solve.conditions)
        mean = (modes.gamma == 0) & bool(_gauge(solve))
        regular = ~mean & ~(modes.has_nyquist & (solve.multiplier is not None))
        self.response[regular] = -self._inverse(matrices[regular, :count], modes.gamma[regular]) @ rows[regular, :count]
        for mode in np.flatnonzero(mean):
            self.response[mode] = -self._mean_inverse(matrices[mode]) @ rows[mode]

    def _rows(self, parameters: Parameters) -> np.ndarray:
        """Each condition, then the gauge, as weights on the probes that sum to zero; scaled to order 1."""
        conditions, count = self._solve.conditions, len(self._modes)
        rows = np.zeros((count, len(conditions) + len(_gauge(self._solve)), len(self.probes)), dtype=complex)
        for index, condition in enumerate(conditions):
            row, size = rows[:, index], np.zeros(count)
            for term in condition.terms:
                symbol = self._modes.symbol(term, parameters)
                row[:, self.probes.index(Probe("wall", term.source, condition.side, term.orders[LINE]))] += symbol
                size += abs(symbol) / self._line.spacing ** term.orders[LINE] * (term.source in self._solve.components)
            if not condition.terms:
                row[:, self.probes.index(Probe("multiplier", side=condition.side))] = 1
                size += self._line.length
            if Probe("data", index) in self.probes:
                row[:, self.probes.index(Probe("data", index))] = -1
            row /= np.where(size > 0, size, 1)[:, None]
        for index, probe in enumerate(_gauge(self._solve), start=len(conditions)):
            rows[:, index, self.probes.index(probe)] = 1
        return rows

    def _measure(self, probe: Probe, solution: Solution) -> np.ndarray:
        line, near = self._line, self._line.near_wall(probe.side)
        if probe.kind == "multiplier":
            return self._basis.multiplier(solution, near[:1])[:, 0]
        if probe.kind == "data" or probe.source not in self._solve.components:
            return np.zeros(len(self._modes))
        position = self._solve.components.index(probe.source)
        if probe.kind == "mean":
            return self._basis.values(solution, position, np.arange(line.points)) @ line.mean_weights()
        return self._basis.values(solution, position, near) @ line.wall_weights(probe.side, probe.order)

    def _inverse(self, matrices: np.ndarray, gamma: np.ndarray) -> np.ndarray:
        try:
            inverses = np.linalg.inv(matrices)
        except np.linalg.LinAlgError:
            raise self._undetermined(gamma[abs(np.linalg.det(matrices)).argmin()]) from None
        growth = abs(inverses).max(axis=2, initial=0).max(axis=1) * np.minimum(
            1, gamma + (self._solve.multiplier is None)
        )
        if not (growth < WORST_CONDITION).all():
            raise self._undetermined(gamma[np.argmin(growth < WORST_CONDITION)])
        return inverses

    def _mean_inverse(self, matrix: np.ndarray) -> np.ndarray:
        """A least-squares inverse, with a gauge row only if the conditions need it."""

        def rank(rows: np.ndarray) -> int:
            return int(np.linalg.matrix_rank(rows, tol=100 / WORST_CONDITION))

        kept = np.arange(len(matrix)) < len(self._solve.conditions)
        for row in np.flatnonzero(~kept):
            kept[row] = rank(np.vstack([matrix[kept], matrix[row]])) > rank(matrix[kept])
        matrix = matrix * kept[:, None]
        # A multiplier's own constant, the first solution, has no effect and may stay free.
        idle = self._solve.multiplier is not None and not matrix[:, 0].any()
        if rank(matrix) < matrix.shape[1] - idle:
            raise self._undetermined(0.0)
        return np.linalg.pinv(matrix, rtol=10 / WORST_CONDITION) * kept

    def _undetermined(self, gamma: float) -> ProblemError:
        texts = "; ".join(condition.text for condition in self._solve.conditions)
        return ProblemError(
            f"The wall conditions do not determine {self._solve.name} at horizontal wavenumber {gamma:.6g}, with these "
            f"parameter values ({texts}). Give each component a condition on its value or its dn there."
        )
