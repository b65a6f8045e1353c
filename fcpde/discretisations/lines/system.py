"""The blocks of a system without dt: a dense matrix for each horizontal mode, which counts in the memory estimate.

They hold the terms whose coefficients are constant, or vary across the walls alone.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fcpde.arrays import xp
from fcpde.core.fields import Spectra
from fcpde.core.solver import Solver
from fcpde.core.system import Blocks, SystemSolver
from fcpde.discretisations.lines.deferred import DeferredSolver
from fcpde.discretisations.lines.fields import LineFields
from fcpde.discretisations.lines.linear_terms import LinearTerms
from fcpde.discretisations.lines.mode_matrices import ModeMatrices
from fcpde.plan.records import System


class LineSystem(SystemSolver):
    def __init__(self, fields: LineFields, system: System, members: Sequence[Solver[Any]]) -> None:
        super().__init__(system, members)
        self._fields = fields
        self._matrices = ModeMatrices(self.components, fields)
        self.is_direct = not system.has_other_terms
        conditions = [condition for condition in fields.plan.deferred if condition.solve in system.coupling.solves]
        self.refuse_nonlinear(conditions)
        if conditions:
            self.border = DeferredSolver(conditions, fields)

    def build(self) -> Blocks | None:
        fields = self._fields
        terms = fields.comm.on_all(lambda: LinearTerms(self.system.coupling, fields))
        matrices = self._matrices
        inverse = None
        if self.system.coupling.terms:
            inverse = fields.comm.on_all(lambda: matrices.inverse(terms.on_modes(matrices.chosen).swept))
            inverse = self.checked(inverse, fields.comm, self.is_direct)

        def respond(_: Spectra, data: Mapping[int, np.ndarray]) -> Spectra:
            swept = terms.swept(dict.fromkeys(range(len(fields.plan.components)), terms.zero()), data)
            return swept if inverse is None else swept | matrices.times(inverse, swept)

        if self.border is not None:
            self.border.find_responses(respond)
        if inverse is None:
            return None
        return functools.partial(self._inverted, inverse)

    def _inverted(self, inverse: np.ndarray, changes: np.ndarray) -> np.ndarray:
        spectra = dict(zip(self.components, changes, strict=True))
        return xp.stack(list(self._matrices.times(inverse, spectra).values()))
