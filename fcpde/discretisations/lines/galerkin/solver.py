"""The solver of Galerkin lines."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fcpde.bases.galerkin import SINES, GalerkinLine, times
from fcpde.bases.line import SIDES
from fcpde.discretisations.lines.galerkin.modes import GalerkinModeSolver
from fcpde.discretisations.lines.per_mode import PerModeSolver
from fcpde.plan.formula import number
from fcpde.plan.records import LINE, Condition


class GalerkinSolver(PerModeSolver[GalerkinModeSolver]):
    @property
    def is_diagonal(self) -> bool:
        """Whether its tables are those of `modes.py` alone, with no dense matrix."""
        return self.solve.varying is None and self.solve.weight is None

    @property
    def line(self) -> GalerkinLine:
        assert isinstance(self.fields.line, GalerkinLine)
        return self.fields.line

    def projected(self, time: float) -> np.ndarray:
        def is_on_slope(condition: Condition) -> bool:
            return any(term.orders[LINE] and term.source in self.solve.components for term in condition.terms)

        def is_kept(condition: Condition) -> bool:
            return condition.is_placeholder or is_on_slope(condition)

        spectra = self._keeping(is_kept, time)
        imposed = [condition for condition in self.solve.conditions if not is_kept(condition)]
        fixed = {(term.source, condition.side) for condition in imposed for term in condition.terms}
        self._move_free_wall_values(spectra, fixed)
        return spectra

    def _move_free_wall_values(self, spectra: np.ndarray, fixed: set[tuple[int, int]]) -> None:
        """A tangential wall value that no condition has `fixed` changes as its series does, not to keep a slope."""
        n = self.line.points
        for position, component in enumerate(self.solve.components[:-1]):
            change = spectra[position] - self.fields.state.read(component)
            excess = change[:, n:] - times(change[:, :n], self.line.series_on_walls[SINES])
            excess[:, [(component, side) in fixed for side in SIDES]] = 0
            excess[self._modes.has_nyquist] = 0
            spectra[position, :, n:] -= excess
            # div v = 0 gives the normal component's slope.
            spectra[-1, :, n:] += 1j * self._modes.k[self.solve.directions[position], :, None] * excess

    def reconstructed(self, time: float) -> np.ndarray | None:
        if not self.solve.conditions:
            return None
        return self._keeping(lambda condition: condition.is_placeholder, time)

    def _keeping(self, is_kept: Callable[[Condition], bool], time: float) -> np.ndarray:
        """The present values after a stage of no length, in which some conditions keep the values that they have."""
        solve = self.solve
        data = self._data_for_projection(time)
        conditions = list(self.solve.conditions)
        for index, condition in enumerate(solve.conditions):
            if is_kept(condition):
                conditions[index] = replace(condition, data=number(1))
                data[:, index] = 0
                for term in condition.terms:
                    space = self.fields.plan.space_of(term.source)
                    weights = self.line.wall_functional(condition.side, term.orders[LINE], space)
                    symbol = self._modes.symbol(term, self.fields.parameters)
                    data[:, index] += symbol * times(self.fields.state.read(term.source), weights)
        purpose = "keeping", *map(is_kept, solve.conditions)
        solver = self._kept(purpose, lambda: self.build(0.0, replace(solve, conditions=tuple(conditions))))
        return solver.solve(self._present(), data, self.fields.state.read)[0]
