"""Meet the wall conditions that no one solve can, by choosing the data of their placeholders.

The solves are linear, so data s on the placeholders changes the fields by H s, and the traces on the walls by T s.
H and T act on each mode by itself. Conditions with constant coefficients are then a small system for each mode. Others
are solved on the planes of the walls by Newton's method, with GMRES preconditioned by their mean coefficients.

They are those that are nonlinear, have a varying coefficient, or use each other's fields, and a second condition on a
field in place of one on the field that drives it.

They use the Galerkin method, and their solves run in numpy, which is several times slower. Initial values that break
them are corrected without a warning when the run starts. The normal component of a solenoidal vector cannot take one.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fcpde.bases.galerkin import GalerkinLine, times
from fcpde.errors import ConvergenceError, ProblemError
from fcpde.fields.line_fields import LineFields
from fcpde.parallel.communicator import Communicator
from fcpde.parallel.layout import Layout
from fcpde.plan.formula import TIME, Formula, evaluate
from fcpde.plan.gradient import gradients
from fcpde.plan.plan import Plan
from fcpde.plan.records import COLUMN, LINE, ROW, Deferred
from fcpde.plan.taylor import Expansion, Taylor
from fcpde.plan.wavevectors import Parameters
from fcpde.solvers.gmres import SMALLEST, gmres
from fcpde.solvers.linear_terms import Spectra
from fcpde.solvers.wall_data import WallData
from fcpde.solvers.wall_system import WORST_CONDITION

MOST_NEWTON_STEPS = 40
# Of the residual, relative to its terms. The Newton step from there leaves only round-off.
TOLERANCE = 1e-9


@dataclass(frozen=True)
class Responses:
    """To unit data on each placeholder: the `spectra`, and traces[mode, trace, condition]."""

    spectra: list[Spectra]
    traces: np.ndarray


class DeferredSolver:
    def __init__(
        self, plan: Plan, conditions: Sequence[Deferred], layout: Layout, comm: Communicator, parameters: Parameters
    ) -> None:
        self._plan, self._conditions, self._layout = plan, conditions, layout
        self._comm, self._parameters = comm, parameters
        self._traces = [(each.side, form) for each in conditions for form in each.traces]
        firsts = np.cumsum([0, *(len(each.traces) for each in conditions)])
        self._spans = [slice(start, stop) for start, stop in itertools.pairwise(firsts)]
        owners = [plan.solves[each.solve] for each in conditions]
        data = [
            replace(owner.conditions[each.condition], data=each.data)
            for owner, each in zip(owners, conditions, strict=True)
        ]
        residuals = [condition.residual for condition in conditions]
        self.data = WallData(replace(owners[0], conditions=tuple(data), multiplier=None), layout, parameters, residuals)
        self._residuals = [self.data.edges.separated(residual) for residual in residuals]
        # A solenoidal vector has no Nyquist modes.
        self._is_absent = np.outer(layout.wavevectors.has_nyquist, [owner.multiplier is not None for owner in owners])

    def responses(self, respond: Callable[[int, np.ndarray], Spectra]) -> Responses:
        """`respond(solve, data[mode, condition])` gives the fields that a solve's wall data alone makes."""
        spectra = []
        for each in self._conditions:
            unit = np.eye(len(self._plan.solves[each.solve].conditions))[each.condition]
            spectra.append(respond(each.solve, np.tile(unit, (self._layout.mode_count, 1))))
        return Responses(spectra, np.stack([self._on_walls(each.__getitem__) for each in spectra], axis=-1))

    def impose(
        self, fields: LineFields, responses: Responses, data: np.ndarray, time: float, components: Sequence[int]
    ) -> None:
        """Change these components so that the conditions hold, with data[mode, condition]."""
        traces, T = self._on_walls(fields.state.read), responses.traces
        if all(each.is_linear for each in self._conditions):
            s = self._solved(self._inverses(T), data - traces)
        else:
            s = self._newton(traces, T, data, time, fields.taylor)
        for component in components:
            change = sum(part[:, None] * each[component] for part, each in zip(s.T, responses.spectra, strict=True))
            fields.set_spectrum(component, fields.state.read(component) + change)

    def _on_walls(self, read: Callable[[int], np.ndarray]) -> np.ndarray:
        """[mode, trace]"""
        line, modes = self._layout.line, self._layout.wavevectors
        assert isinstance(line, GalerkinLine)
        values = np.zeros((len(modes), len(self._traces)), dtype=complex)
        for column, (side, form) in zip(values.T, self._traces, strict=True):
            for term in form:
                weights = line.wall_functional(side, term.orders[LINE], self._plan.space_of(term.source))
                column += modes.symbol(term, self._parameters) * times(read(term.source), weights)
        return values

    def _inverses(self, matrices: np.ndarray) -> np.ndarray:
        absent = self._is_absent[:, :, None] | self._is_absent[:, None]
        matrices = np.where(absent, np.eye(len(self._conditions)), matrices)

        def inverted() -> np.ndarray:
            try:
                inverses = np.linalg.inv(matrices)
                if not (np.einsum("mji,mij->m", abs(inverses), abs(matrices)) > WORST_CONDITION).any():
                    return np.where(absent, 0, inverses)
            except np.linalg.LinAlgError:
                pass
            # The slopes of a nonlinear condition depend on where Newton's method has gone, and so on the step.
            error = ProblemError if all(each.is_linear for each in self._conditions) else ConvergenceError
            raise error(f"These wall conditions do not determine the fields: {self._texts}. Change one of them.")

        return self._comm.on_all(inverted)

    @property
    def _texts(self) -> str:
        return "; ".join(each.text for each in self._conditions)

    @staticmethod
    def _solved(inverses: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.asarray((inverses @ right[..., None])[..., 0])

    def _to_planes(self, values: np.ndarray) -> np.ndarray:
        """[mode, i] to [i, point], on every rank."""
        layout, (rows, columns) = self._layout, self._layout.plane_shape
        spectra = np.zeros((values.shape[1], rows, columns // 2 + 1), dtype=complex)
        spectra[:, *layout.modes] = values.T * layout.multiplicity
        return self._comm.sum(np.fft.irfft2(spectra, (rows, columns), norm="forward")).reshape(len(spectra), -1)

    def _to_modes(self, planes: np.ndarray) -> np.ndarray:
        spectra = np.fft.rfft2(planes.reshape(-1, *self._layout.plane_shape), norm="forward")
        return np.asarray(spectra[:, *self._layout.modes].T)

    def _leaves(self, time: float) -> dict[Any, Any]:
        mesh = np.meshgrid(*(self._layout.lines[axis].coordinates() for axis in (ROW, COLUMN)), indexing="ij")
        leaves = {**self._parameters, TIME: time, **{("coordinate", i): each.ravel() for i, each in enumerate(mesh)}}
        for formula in self._residuals:
            tables = self.data.edges.tables(formula, self._parameters, time)
            leaves |= {leaf: np.broadcast_to(table[..., 0], mesh[0].shape).ravel() for leaf, table in tables.items()}
        return leaves

    def traces(self, fields: LineFields) -> list[np.ndarray]:
        """For each condition, [input, point] of its residual on the whole wall. The points are in the plane's order."""
        planes = self._to_planes(self._on_walls(fields.state.read))
        return [planes[span] for span in self._spans]

    def expansions(self, fields: LineFields, earlier: Taylor) -> Taylor:
        """Linear conditions that agree with the true ones at the state, with the slopes of any `earlier` ones."""
        leaves = self._leaves(0.0)
        taylor = Taylor()
        for formula, traces in zip(self._residuals, self.traces(fields), strict=True):
            own = leaves | {("input", i): plane for i, plane in enumerate(traces)}
            taylor[formula] = Expansion(formula, own, earlier.get(formula))
        return taylor

    def _newton(
        self, start: np.ndarray, T: np.ndarray, data: np.ndarray, time: float, taylor: Taylor | None
    ) -> np.ndarray:
        """With `taylor`, the conditions are those that it holds; if it has none, it is given them at the solution."""
        leaves = self._leaves(time)
        s, first, given = np.zeros_like(data), abs(self._to_planes(start)), self._to_planes(data)
        latest: dict[Formula, dict[Any, Any]] = {}
        for _ in range(MOST_NEWTON_STEPS):
            planes = self._to_planes(start + self._solved(T, s))
            values, jacobian = np.zeros_like(given), np.zeros((len(given), *planes.shape))
            for index, (formula, span) in enumerate(zip(self._residuals, self._spans, strict=True)):
                own = leaves | {("input", i): plane for i, plane in enumerate(planes[span])}
                if taylor is None or formula not in taylor:
                    latest[formula], values[index] = own, evaluate(formula, own)
                    jacobian[index, span] = gradients([formula], own, *planes[span].shape)[0]
                    continue
                values[index] = taylor[formula](own)
                for source, slope in taylor[formula].slopes.items():
                    jacobian[index, span.start + source] = slope
            if not np.isfinite(values).all():
                # The step is rejected, or the run ends with the usual error.
                return s + np.nan
            residual = np.where(self._is_absent, 0, self._to_modes(values) - data)
            sizes = ((abs(jacobian) * (abs(planes) + first)).sum(axis=1) + abs(given)).max(axis=1)
            s = s - self._newton_step(jacobian, T, residual)
            if (self._comm.max(abs(residual).max(axis=0, initial=0)) <= TOLERANCE * sizes + SMALLEST).all():
                if taylor is not None:
                    taylor |= {formula: Expansion(formula, own) for formula, own in latest.items()}
                return s
        raise ConvergenceError(
            f"Newton's method finds no fields that meet these wall conditions at t = {time:.6g}: {self._texts}. Check "
            "that they have a solution near the present values, or use a shorter step."
        )

    def _newton_step(self, jacobian: np.ndarray, T: np.ndarray, residual: np.ndarray) -> np.ndarray:
        inverses = self._inverses(jacobian.mean(axis=-1) @ T)

        def apply(s: np.ndarray) -> np.ndarray:
            change = (jacobian * self._to_planes(self._solved(T, s))).sum(axis=1)
            return self._solved(inverses, self._to_modes(change))

        return gmres(apply, self._solved(inverses, residual), TOLERANCE, self._comm)[0]
