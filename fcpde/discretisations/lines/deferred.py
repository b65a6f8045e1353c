"""The border of the wall conditions that no one solve can meet. Its unknowns are the data of their placeholders.

The solves are linear, so data s on the placeholders changes the fields by H s, and the traces on the walls by T s.
H and T act on each mode by itself. Conditions with constant coefficients are then a small system for each mode. Others
are solved on the planes of the walls by Newton's method, with GMRES preconditioned by their mean coefficients.

They are those that are nonlinear, have a varying coefficient, or use each other's fields, and a second condition on a
field in place of one on the field that drives it.

They use the Galerkin method, and their solves run in numpy, which is several times slower. Initial values that break
them are corrected without a warning when the run starts. The normal component of a solenoidal vector cannot take one.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fcpde.arrays import add, found_by_iteration, inverse_or_nan, put, require, while_loop, xp
from fcpde.bases.galerkin import GalerkinLine, times
from fcpde.core.borders import WORST_CONDITION, Border, Expansion, Respond
from fcpde.core.fields import Fields
from fcpde.core.krylov import SMALLEST, solve_for_spectra, solve_tangent
from fcpde.core.phase import solve_alone
from fcpde.core.solver import Reader, Solver
from fcpde.discretisations.lines.fields import LineFields
from fcpde.discretisations.lines.linear_terms import LinearTerms
from fcpde.discretisations.lines.wall_data import ModeData
from fcpde.errors import ConvergenceError, ProblemError
from fcpde.plan.formula import TIME, Formula, Leaf, evaluate
from fcpde.plan.formula_derivatives import input_slopes
from fcpde.plan.records import COLUMN, LINE, ROW, Deferred
from fcpde.twins import on_host

MOST_NEWTON_STEPS = 40
# Of the residual, relative to its terms. The Newton step from there leaves only round-off.
TOLERANCE = 1e-9
# With the mean coefficients as its preconditioner, GMRES seldom needs half as many.
MOST_VECTORS = 80


class DeferredSolver(Border):
    """`traced` are the solvers of the fields without dt that conditions on evolved fields read."""

    host_only = ("_traced_terms",)
    data: ModeData

    def __init__(self, conditions: Sequence[Deferred], fields: LineFields, traced: Sequence[Solver[Any]] = ()) -> None:
        self._conditions = conditions
        self._fields = fields
        self._traced = traced
        self._is_linear = all(condition.is_linear for condition in conditions)
        self._texts = "; ".join(condition.text for condition in conditions)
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
        self._residuals = [self.data.edges.separated(residual) for residual in residuals]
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

    def amplitudes(self, fields: Fields, data: np.ndarray, time: float) -> np.ndarray:
        for solver in self._traced:
            solver.prepare(time, 0.0)
            solve_alone(solver, fields, time, fields.right_sides)
        traces = self._on_walls(fields.state.read)
        if self._is_linear:
            s = _times(self._inverse_T, data - traces)
        else:
            s = self._newton(traces, data, time)
        return s.T[:, :, None]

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

    def _undetermined(self) -> ProblemError:
        # The slopes of a nonlinear condition depend on where Newton's method has gone, and so on the step.
        error = ProblemError if self._is_linear else ConvergenceError
        return error(f"These wall conditions do not determine the fields: {self._texts}. Change one of them.")

    def _to_planes(self, values: np.ndarray) -> np.ndarray:
        """[mode, i] to [i, point], on every rank."""
        layout = self._fields.layout
        rows, columns = layout.plane_shape
        spectra = np.zeros((values.shape[1], rows, columns // 2 + 1), dtype=complex)
        spectra = put(spectra, (slice(None), *layout.modes), values.T * layout.multiplicity)
        planes = xp.fft.irfft2(spectra, (rows, columns), norm="forward")
        return self._fields.comm.sum(planes).reshape(len(spectra), -1)

    def _to_modes(self, planes: np.ndarray) -> np.ndarray:
        layout = self._fields.layout
        return xp.fft.rfft2(planes.reshape(-1, *layout.plane_shape), norm="forward")[:, *layout.modes].T

    def _leaves(self, time: float) -> dict[Any, Any]:
        parameters = self._fields.parameters
        mesh = np.meshgrid(*(self._fields.layout.lines[axis].coordinates() for axis in (ROW, COLUMN)), indexing="ij")
        leaves = {**parameters, **self._fields.tables, TIME: time}
        leaves |= {("coordinate", axis): x.ravel() for axis, x in enumerate(mesh)}
        for formula in filter(self.data.edges.patches_in, self._residuals):
            tables = self._patches(formula, time)
            leaves |= {leaf: xp.broadcast_to(table[..., 0], mesh[0].shape).ravel() for leaf, table in tables.items()}
        return leaves

    @on_host
    def _patches(self, formula: Formula, time: float) -> dict[Leaf, np.ndarray]:
        return self.data.edges.tables(formula, self._fields.parameters, time)

    def traces(self, fields: Fields) -> list[np.ndarray]:
        """For each condition, [input, point] of its residual on the whole wall. The points are in the plane's order."""
        planes = self._to_planes(self._on_walls(fields.state.read))
        return [planes[span] for span in self._spans]

    def expansions(self, fields: Fields) -> dict[int, Expansion]:
        planes = self._to_planes(self._on_walls(fields.state.read))
        values, jacobian = self._linearised(planes, self._leaves(0.0))
        misfits = values - self._to_planes(self.data.at(0.0))
        return {
            fields.plan.deferred.index(condition): Expansion(planes[span], misfit, slopes[span])
            for condition, span, misfit, slopes in zip(self._conditions, self._spans, misfits, jacobian, strict=True)
        }

    def _linearised(self, planes: np.ndarray, leaves: dict[Any, Any]) -> tuple[np.ndarray, np.ndarray]:
        """The residuals' values[condition, point], and their jacobian[condition, trace, point]."""
        values = np.zeros((len(self._spans), planes.shape[1]))
        jacobian = np.zeros((len(self._spans), *planes.shape))
        for index, (formula, span) in enumerate(zip(self._residuals, self._spans, strict=True)):
            own = leaves | {("input", i): plane for i, plane in enumerate(planes[span])}
            values = put(values, index, evaluate(formula, own))
            for source, slope in input_slopes(formula, own).items():
                jacobian = put(jacobian, (index, span.start + source), slope)
        return values, jacobian

    def _newton(self, start: np.ndarray, data: np.ndarray, time: float) -> np.ndarray:
        leaves = self._leaves(time)
        first = abs(self._to_planes(start))
        given = abs(self._to_planes(data))

        def improve(state: tuple[Any, ...]) -> tuple[Any, ...]:
            s, _, count = state
            planes = self._to_planes(start + _times(self._T, s))
            values, jacobian = self._linearised(planes, leaves)
            # Values that are not finite make s NaN. The step is then rejected, or the run ends with the usual error.
            is_finite = xp.isfinite(values).all()
            jacobian = xp.where(is_finite, jacobian, np.nan)
            residual = xp.where(self._is_absent, 0, self._to_modes(values) - data)
            sizes = ((abs(jacobian) * (abs(planes) + first)).sum(axis=1) + given).max(axis=1)
            errors = self._fields.comm.max(abs(residual).max(axis=0, initial=0))
            is_done = (errors <= TOLERANCE * sizes + SMALLEST).all() | ~is_finite
            return s - self._newton_step(jacobian, residual), is_done, count + 1

        def iterate() -> tuple[np.ndarray, Any]:
            zero = xp.zeros_like(start, shape=data.shape)
            found = while_loop(lambda state: ~state[1] & (state[2] < MOST_NEWTON_STEPS), improve, (zero, np.False_, 0))
            return found[:2]

        def preconditioned_residual(s: np.ndarray) -> np.ndarray:
            values, jacobian = self._linearised(self._to_planes(start + _times(self._T, s)), leaves)
            residual = _times(self._inverses(jacobian.mean(axis=-1) @ self._T), self._to_modes(values) - data)
            return xp.where(self._is_absent, s, residual)

        solve_linear = functools.partial(solve_tangent, self._fields.comm, MOST_VECTORS)
        s, is_done = found_by_iteration(iterate, preconditioned_residual, solve_linear)
        require(is_done, self._not_converged, time)
        return s

    def _not_converged(self, time: float) -> ConvergenceError:
        return ConvergenceError(
            f"Newton's method finds no fields that meet these wall conditions at t = {time:.6g}: {self._texts}. Check "
            "that they have a solution near the present values, or use a shorter step."
        )

    def _newton_step(self, jacobian: np.ndarray, residual: np.ndarray) -> np.ndarray:
        inverses = self._inverses(jacobian.mean(axis=-1) @ self._T)

        def apply(s: np.ndarray) -> np.ndarray:
            change = (jacobian * self._to_planes(_times(self._T, s))).sum(axis=1)
            return _times(inverses, self._to_modes(change))

        return solve_for_spectra(apply, _times(inverses, residual), TOLERANCE, self._fields.comm, MOST_VECTORS)[0]


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Mode by mode."""
    return (matrices @ vectors[..., None])[..., 0]
