"""The solver of Galerkin lines."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fcpde.bases.galerkin import SINES, GalerkinLine, times
from fcpde.bases.line import SIDES
from fcpde.fields.line_fields import LineFields
from fcpde.plan.formula import number
from fcpde.plan.records import LINE, Condition, Solve
from fcpde.solvers.galerkin_modes import GalerkinModeSolver
from fcpde.solvers.per_mode import PerModeSolver


class GalerkinSolver(PerModeSolver[GalerkinModeSolver]):
    projects_exactly = True

    @property
    def line(self) -> GalerkinLine:
        assert isinstance(self._layout.line, GalerkinLine)
        return self._layout.line

    def _mode_solver(self, solve: Solve, weight: float) -> GalerkinModeSolver:
        modes = self._layout.wavevectors
        return GalerkinModeSolver(solve, self.line, modes, self._parameters, weight, self._plan.space_of)

    def projected(self, fields: LineFields, time: float) -> np.ndarray:
        def is_on_slope(condition: Condition) -> bool:
            return any(term.orders[LINE] and term.source in self.solve.components for term in condition.terms)

        def is_kept(condition: Condition) -> bool:
            return condition.is_placeholder or is_on_slope(condition)

        spectra = self._keeping(is_kept, fields, time)
        imposed = [condition for condition in self.solve.conditions if not is_kept(condition)]
        fixed = {(term.source, condition.side) for condition in imposed for term in condition.terms}
        self._move_free_wall_values(spectra, fields, fixed)
        return spectra

    def _move_free_wall_values(self, spectra: np.ndarray, fields: LineFields, fixed: set[tuple[int, int]]) -> None:
        """A tangential wall value that no condition has `fixed` changes as its series does, not to keep a slope."""
        n = self.line.points
        for position, component in enumerate(self.solve.components[:-1]):
            change = spectra[position] - fields.state.read(component)
            excess = change[:, n:] - times(change[:, :n], self.line.series_on_walls[SINES])
            excess[:, [(component, side) in fixed for side in SIDES]] = 0
            excess[self._layout.wavevectors.has_nyquist] = 0
            spectra[position, :, n:] -= excess
            # div v = 0 gives the normal component's slope.
            spectra[-1, :, n:] += 1j * self._layout.wavevectors.k[self.solve.directions[position], :, None] * excess

    def reconstructed(self, fields: LineFields, time: float) -> np.ndarray | None:
        return self._keeping(lambda each: each.is_placeholder, fields, time) if self.solve.conditions else None

    def _keeping(self, is_kept: Callable[[Condition], bool], fields: LineFields, time: float) -> np.ndarray:
        """The present values after a stage of no length, in which some conditions keep the values that they have."""
        solve, data, conditions = self.solve, self._data_for_projection(time), list(self.solve.conditions)
        for index, condition in enumerate(solve.conditions):
            if is_kept(condition):
                conditions[index], data[:, index] = replace(condition, data=number(1)), 0
                for term in condition.terms:
                    space = self._plan.space_of(term.source)
                    weights = self.line.wall_functional(condition.side, term.orders[LINE], space)
                    symbol = self._layout.wavevectors.symbol(term, self._parameters)
                    data[:, index] += symbol * times(fields.state.read(term.source), weights)
        purpose = "keeping", *map(is_kept, solve.conditions)
        solver = self._kept(purpose, lambda: self.build(0.0, replace(solve, conditions=tuple(conditions))))
        return solver.solve(self._present(fields), data, fields.state.read)[0]
