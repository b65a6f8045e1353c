"""The small linear system, one for each mode, that the wall conditions give for the homogeneous parts."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from fcpde.core.borders import WORST_CONDITION
from fcpde.errors import ProblemError
from fcpde.plan.records import LINE, Solve
from fcpde.plan.wavevectors import Parameters, Wavevectors


class Probe(NamedTuple):
    """A number that the wall system takes in.

    wall: derivative `order` of component `source` on wall `side`. multiplier: its value on `side`.
    mean: of component `source`. data: of condition `source`. A solver may have more kinds of its own.
    """

    kind: str
    source: int = 0
    side: int = 0
    order: int = 0


def _gauge(solve: Solve) -> list[Probe]:
    """What is set to zero in the mean mode if the conditions leave a constant free."""
    normal = solve.components[-1:] if solve.multiplier is not None else ()
    means = [] if solve.evolved else [Probe("mean", c) for c in solve.components if c not in normal]
    return means + [Probe("wall", component) for component in normal]


def probes_of(solve: Solve) -> list[Probe]:
    probes = _gauge(solve)
    for index, condition in enumerate(solve.conditions):
        probes += [Probe("wall", term.source, condition.side, term.orders[LINE]) for term in condition.terms]
        if not condition.terms:
            probes.append(Probe("multiplier", side=condition.side))
        if condition.has_data:
            probes.append(Probe("data", index))
    return sorted(set(probes))


# Weights, for each mode, on probes that then sum to zero.
Equation = list[tuple[Probe, np.ndarray]]


class Solutions(Protocol):
    """As many homogeneous solutions as there are equations. The first of a vector is the constant of its multiplier."""

    @property
    def count(self) -> int: ...

    def measure(self, probe: Probe) -> tuple[np.ndarray, np.ndarray]:
        """[mode, solution] of what a probe reads, and the size of the terms that each reading is a sum of."""


class WallSystem:
    """`response[mode, solution, probe]` gives each homogeneous solution's amplitude from the probes.

    `closures` are equations besides the conditions. The conditions numbered in `waived` are not imposed: they ask only
    that the solutions numbered in `layers` leave them as they are.
    """

    def __init__(
        self,
        solve: Solve,
        modes: Wavevectors,
        parameters: Parameters,
        solutions: Solutions,
        closures: Sequence[Equation] = (),
        waived: Sequence[int] = (),
        layers: Sequence[int] = (),
    ) -> None:
        self._solve = solve
        self._modes = modes
        self.probes = sorted({*probes_of(solve), *(probe for equation in closures for probe, _ in equation)})
        equations = [*(self._weights(index, parameters) for index in range(len(solve.conditions))), *closures]
        self.response = np.zeros((len(modes), solutions.count, len(self.probes)), dtype=complex)
        count = len(equations)
        gauge = _gauge(solve)
        rows = np.zeros((len(modes), count, len(self.probes)), dtype=complex)
        matrices = np.zeros((len(modes), count, solutions.count), dtype=complex)
        sizes = np.zeros(matrices.shape)
        for index, equation in enumerate(equations):
            for probe, weight in equation:
                rows[:, index, self.probes.index(probe)] += weight
                if probe.kind == "multiplier" or (probe.kind != "data" and probe.source in solve.components):
                    values, size = solutions.measure(probe)
                    matrices[:, index] += weight[:, None] * values
                    sizes[:, index] += abs(weight)[:, None] * size
        for index in waived:
            rows[:, index] = 0
            matrices[:, index, ~np.isin(np.arange(solutions.count), layers)] = 0
        # Each row is scaled to order 1, which removes its units.
        scales = _scales(sizes, axis=2)
        rows = rows * scales
        matrices = matrices * scales
        sizes = sizes * scales

        mean = (modes.gamma == 0) & bool(gauge)
        regular = ~mean & ~(modes.has_nyquist & (solve.multiplier is not None))
        self.response[regular] = -self._inverse(matrices[regular], sizes[regular], modes.gamma[regular]) @ rows[regular]
        if mean.any():
            gauges = np.stack([solutions.measure(probe)[0] for probe in gauge], axis=1)
            # With a term in v itself no constant is free, and a mean of 0 would only hide a resonance.
            if modes.by_line_order(solve.operator, parameters)[0][mean].any():
                gauges[:, [probe.kind == "mean" for probe in gauge]] = 0
            gauge_rows = np.eye(len(self.probes))[[self.probes.index(probe) for probe in gauge]]
            for mode in np.flatnonzero(mean):
                inverse = self._mean_inverse(matrices[mode], sizes[mode], gauges[mode])
                self.response[mode] = -inverse @ np.vstack([rows[mode], gauge_rows])

    def _weights(self, index: int, parameters: Parameters) -> Equation:
        condition = self._solve.conditions[index]
        ones = np.ones(len(self._modes))
        weights = [
            (Probe("wall", term.source, condition.side, term.orders[LINE]), self._modes.symbol(term, parameters))
            for term in condition.terms
        ] or [(Probe("multiplier", side=condition.side), ones)]
        return [*weights, (Probe("data", index), -ones)] if condition.has_data else weights

    def _inverse(self, matrices: np.ndarray, sizes: np.ndarray, gamma: np.ndarray) -> np.ndarray:
        try:
            inverses = np.linalg.inv(matrices)
        except np.linalg.LinAlgError:
            raise self._undetermined(gamma[abs(np.linalg.det(matrices)).argmin()]) from None
        # d log det A = sum of inv(A)_ji dA_ij. Its bound for |dA| = sizes ignores the scale of rows and columns.
        determined = np.einsum("mji,mij->m", abs(inverses), sizes) < WORST_CONDITION
        if not determined.all():
            raise self._undetermined(gamma[determined.argmin()])
        return inverses

    def _mean_inverse(self, matrix: np.ndarray, sizes: np.ndarray, gauges: np.ndarray) -> np.ndarray:
        """A least-squares inverse of the conditions and gauges, with a gauge only if the conditions need it."""

        def rank(rows: np.ndarray) -> int:
            return int(np.linalg.matrix_rank(rows, tol=100 / WORST_CONDITION))

        # A solution that the conditions feel at all, however weakly, is determined by them.
        columns = _scales(sizes, axis=0)
        rows = np.vstack([np.ones((len(matrix), 1)), _scales(abs(gauges * columns), axis=1)])
        matrix = np.vstack([matrix, gauges]) * columns * rows
        kept = np.arange(len(matrix)) < len(matrix) - len(gauges)
        for row in np.flatnonzero(~kept):
            kept[row] = rank(np.vstack([matrix[kept], matrix[row]])) > rank(matrix[kept])
        matrix[~kept] = rows[~kept] = 0
        # A multiplier's own constant, the first solution, has no effect and may stay free.
        idle = self._solve.multiplier is not None and not matrix[:, 0].any()
        if rank(matrix) < matrix.shape[1] - int(idle):
            raise self._undetermined(0.0)
        return np.asarray(columns.T * np.linalg.pinv(matrix, rtol=10 / WORST_CONDITION) * rows.T)

    def _undetermined(self, gamma: float) -> ProblemError:
        texts = "; ".join(condition.text for condition in self._solve.conditions)
        return ProblemError(
            f"The wall conditions do not determine {self._solve.name} at horizontal wavenumber {gamma:.6g}, with these "
            f"parameter values ({texts}). Give each component a condition on its value or its dn there."
        )


def _scales(sizes: np.ndarray, axis: int) -> np.ndarray:
    """The factors that make the largest size along an axis 1."""
    largest = sizes.max(axis=axis, keepdims=True)
    return np.asarray(1 / np.where(largest > 0, largest, 1))
