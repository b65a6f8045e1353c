"""The border of deferred wall conditions, with a single walled axis. `core/deferred.py` has its Newton iteration.

The solves are linear, so data s on the placeholders changes the fields by H s, and the traces on the walls by T s.
H and T act on each mode by itself. Conditions with constant coefficients are then a small system for each mode. Others
are solved on the planes of the walls, with GMRES preconditioned by their mean coefficients.

They use the Galerkin method, and their solves run in numpy, which is several times slower.
"""

import functools
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fcpde.arrays import add, inverse_or_nan, put, require, xp
from fcpde.bases.galerkin import GalerkinLine, times
from fcpde.core.borders import WORST_CONDITION, Respond, add_to, superposed
from fcpde.core.deferred import DeferredBorder, OnWalls
from fcpde.core.fields import Fields
from fcpde.core.krylov import Operator
from fcpde.core.solver import Reader, Solver
from fcpde.discretisations.lines.fields import LineFields
from fcpde.discretisations.lines.linear_terms import LinearTerms
from fcpde.discretisations.lines.wall_data import ModeData
from fcpde.plan.records import LINE, Deferred


class DeferredSolver(DeferredBorder):
    """Its coefficients are [mode, condition]."""

    host_only = ("_traced_terms",)
    data: ModeData
    _fields: LineFields

    def __init__(self, conditions: Sequence[Deferred], fields: LineFields, traced: Sequence[Solver[Any]] = ()) -> None:
        self._traces = [(condition.side, form) for condition in conditions for form in condition.traces]
        firsts = np.cumsum([0, *(len(condition.traces) for condition in conditions)])
        self._spans = [slice(start, stop) for start, stop in itertools.pairwise(firsts)]
        owners = [fields.plan.solves[condition.solve] for condition in conditions]
        with_data = tuple(
            replace(owner.conditions[condition.condition], data=condition.data)
            for owner, condition in zip(owners, conditions, strict=True)
        )
        residuals = [condition.residual for condition in conditions]
        self.data = ModeData(replace(owners[0], conditions=with_data, multiplier=None), fields, residuals)
        super().__init__(conditions, fields, traced, self.data.edges)
        # A solenoidal vector has no Nyquist modes.
        are_solenoidal = [owner.multiplier is not None for owner in owners]
        self._is_absent = np.outer(fields.layout.wavevectors.has_nyquist, are_solenoidal)
        self.reset()

    def reset(self) -> None:
        self._traced_terms: LinearTerms | None = None

    def find_responses(self, respond: Respond) -> None:
        """To unit data on each placeholder. T is [mode, trace, condition]."""
        fields = self._fields
        self._responses = []
        for condition in self._conditions:
            unit = np.zeros((fields.layout.mode_count, len(fields.plan.solves[condition.solve].conditions)))
            unit[:, condition.condition] = 1
            self._responses.append(respond({}, {condition.solve: unit}))
        if self._traced and fields.plan.traced:
            self._traced_terms = self._traced_terms or LinearTerms(fields.plan.traced, fields)
            self._responses = list(map(self._traced_terms.swept, self._responses))
        self._T = np.stack([self._on_walls(response.__getitem__) for response in self._responses], axis=-1)
        if self._is_linear:
            self._inverse_T = self._inverses(self._T)

    def impose(self, fields: Fields, data: np.ndarray, time: float, components: Iterable[int]) -> None:
        self._solve_traced(fields, time)
        if self._is_linear:
            s = _times(self._inverse_T, data - self._on_walls(fields.state.read))
        else:
            s = self._newton(self.traces(fields), data, time)
        add_to(fields, superposed(s.T[:, :, None], self._responses, components))

    def _on_walls(self, read: Reader) -> np.ndarray:
        """[mode, trace]"""
        fields = self._fields
        line = fields.line
        modes = fields.layout.wavevectors
        assert isinstance(line, GalerkinLine)
        values = np.zeros((len(modes), len(self._traces)), dtype=complex)
        for index, (side, form) in enumerate(self._traces):
            for term in form:
                weights = line.wall_functional(side, term.orders[LINE], fields.plan.space_of(term.source))
                reading = modes.symbol(term, fields.parameters) * times(read(term.source), weights)
                values = add(values, reading, (slice(None), index))
        return values

    def _inverses(self, matrices: np.ndarray) -> np.ndarray:
        absent = self._is_absent[:, :, None] | self._is_absent[:, None]
        matrices = xp.where(absent, np.eye(len(self._conditions)), matrices)
        inverses = inverse_or_nan(matrices)
        is_regular = xp.einsum("mji,mij->m", abs(inverses), abs(matrices)) <= WORST_CONDITION
        is_singular = xp.isfinite(matrices).all() & ~is_regular.all()
        require(self._fields.comm.max(is_singular) == 0, self._undetermined)
        return xp.where(absent, 0, inverses)

    def _to_planes(self, values: np.ndarray) -> np.ndarray:
        """[mode, i] to [i, point], on every rank."""
        layout = self._fields.layout
        rows, columns = layout.plane_shape
        spectra = np.zeros((values.shape[1], rows, columns // 2 + 1), dtype=complex)
        spectra = put(spectra, (slice(None), *layout.modes), values.T * layout.multiplicity)
        planes = xp.fft.irfft2(spectra, (rows, columns), norm="forward")
        return self._fields.comm.sum(planes).reshape(len(spectra), -1)

    def _places(self, index: int) -> list[np.ndarray]:
        return [*(line.coordinates() for line in self._fields.layout.lines[:LINE]), np.zeros(1)]

    def _by_condition(self, traces: np.ndarray) -> OnWalls:
        planes = self._to_planes(traces)
        return [planes[span] for span in self._spans]

    def traces(self, fields: Fields) -> OnWalls:
        return self._by_condition(self._on_walls(fields.state.read))

    def _changes(self, s: np.ndarray) -> OnWalls:
        return self._by_condition(_times(self._T, s))

    def _coefficients(self, values: OnWalls) -> np.ndarray:
        layout = self._fields.layout
        return xp.fft.rfft2(xp.stack(values).reshape(-1, *layout.plane_shape), norm="forward")[:, *layout.modes].T

    def _values(self, coefficients: np.ndarray) -> OnWalls:
        return list(self._to_planes(coefficients))

    def _admissible(self, s: np.ndarray) -> np.ndarray:
        return xp.where(self._is_absent, 0, s)

    def _tested(self, residual: np.ndarray, slopes: OnWalls) -> np.ndarray:
        return self._admissible(residual)

    def _largest(self, coefficients: np.ndarray) -> np.ndarray:
        return self._fields.comm.max(abs(coefficients).max(axis=0, initial=0))

    def _preconditioner(self, slopes: OnWalls) -> Operator:
        rows = [own.mean(axis=-1) @ self._T[:, span] for own, span in zip(slopes, self._spans, strict=True)]
        return functools.partial(_times, self._inverses(xp.stack(rows, axis=1)))


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Mode by mode."""
    return (matrices @ vectors[..., None])[..., 0]
