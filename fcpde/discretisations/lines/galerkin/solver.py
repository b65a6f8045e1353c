"""The solver of Galerkin lines."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fcpde.arrays import add, xp
from fcpde.bases.galerkin import SINES, GalerkinLine, times
from fcpde.bases.line import SIDES
from fcpde.discretisations.lines.galerkin.modes import GalerkinModeSolver
from fcpde.discretisations.lines.per_mode import SOME_DATA, PerModeSolver
from fcpde.plan.records import LINE, Condition
from fcpde.twins import on_host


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
        return self._with_free_wall_values(spectra, fixed)

    def _with_free_wall_values(self, spectra: np.ndarray, fixed: set[tuple[int, int]]) -> np.ndarray:
        """A tangential wall value that no condition has `fixed` changes as its series does, not to keep a slope."""
        n = self.line.points
        for position, component in enumerate(self.solve.components[:-1]):
            change = spectra[position] - self.fields.state.read(component)
            excess = change[:, n:] - times(change[:, :n], self.line.series_on_walls[SINES])
            is_fixed = np.array([(component, side) in fixed for side in SIDES])
            excess = xp.where(is_fixed | self._modes.has_nyquist[:, None], 0, excess)
            spectra = add(spectra, -excess, np.s_[position, :, n:])
            # div v = 0 gives the normal component's slope.
            slopes = 1j * self._modes.k[self.solve.directions[position], :, None] * excess
            spectra = add(spectra, slopes, np.s_[-1, :, n:])
        return spectra

    def reconstructed(self, time: float) -> np.ndarray | None:
        if not self.solve.conditions:
            return None
        return self._keeping(lambda condition: condition.is_placeholder, time)

    def _keeping(self, is_kept: Callable[[Condition], bool], time: float) -> np.ndarray:
        """The present values after a stage of no length, in which some conditions keep the values that they have."""
        kept = tuple(map(is_kept, self.solve.conditions))
        data = xp.where(np.array(kept, dtype=bool), 0, self._data_for_projection(time))
        for index in np.flatnonzero(kept):
            condition = self.solve.conditions[index]
            for term in condition.terms:
                space = self.fields.plan.space_of(term.source)
                weights = self.line.wall_functional(condition.side, term.orders[LINE], space)
                symbol = self._modes.symbol(term, self.fields.parameters)
                data = add(data, symbol * times(self.fields.state.read(term.source), weights), np.s_[:, index])
        return self._keeper(kept).solve(self._present(), data, self.fields.state.read)[0]

    @on_host
    def _keeper(self, kept: tuple[bool, ...]) -> GalerkinModeSolver:
        """The tables of a stage of no length, in which the `kept` conditions take any data."""
        pairs = zip(self.solve.conditions, kept, strict=True)
        conditions = tuple(replace(condition, data=SOME_DATA) if is_kept else condition for condition, is_kept in pairs)
        return self._kept(("keeping", *kept), lambda: self.build(0.0, replace(self.solve, conditions=conditions)))
