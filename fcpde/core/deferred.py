"""The border of the wall conditions that no one solve can meet. Its unknowns s are the data of their placeholders.

They are those that are nonlinear, have a varying coefficient, or use each other's fields, and a second condition on a
field in place of one on the field that drives it. The solves are linear, so the fields' *traces* on the walls are
linear in s. Newton's method finds s, with GMRES for its steps, and a discretisation supplies the preconditioner.

Initial values that break them are corrected without a warning when the run starts. The normal component of a
solenoidal vector cannot take one.
"""

import functools
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from fcpde.arrays import found_by_iteration, put, require, while_loop, xp
from fcpde.core.borders import Border, Expansion
from fcpde.core.edges import Edges
from fcpde.core.fields import Fields
from fcpde.core.krylov import SMALLEST, Operator, solve_tangent, solve_without_derivative
from fcpde.core.phase import solve_alone
from fcpde.core.solver import Solver
from fcpde.errors import ConvergenceError, ProblemError
from fcpde.plan.formula import TIME, Formula, Leaf, evaluate
from fcpde.plan.formula_derivatives import input_slopes
from fcpde.plan.records import Deferred
from fcpde.twins import on_host

MOST_NEWTON_STEPS = 40
# Of the residual, relative to its terms. The Newton step from there leaves only round-off.
TOLERANCE = 1e-9
ROUND_OFF = 1e-15
# For each condition, an array whose last axis is over the points of its whole wall. Every rank has all of it.
OnWalls = list[np.ndarray]


class DeferredBorder(Border):
    """`traced` are the solvers of the fields without dt that conditions on evolved fields read."""

    # Of GMRES. With a good preconditioner it seldom needs half as many.
    most_vectors = 80

    def __init__(
        self, conditions: Sequence[Deferred], fields: Fields, traced: Sequence[Solver[Any]], edges: Edges
    ) -> None:
        self._conditions = conditions
        self._fields = fields
        self._traced = traced
        self._edges = edges
        self._residuals = [edges.separated(condition.residual) for condition in conditions]
        self._is_linear = all(condition.is_linear for condition in conditions)
        self._texts = "; ".join(condition.text for condition in conditions)

    @abstractmethod
    def _places(self, index: int) -> list[np.ndarray]:
        """The coordinates of a condition's points along each axis. The compiler has put in that of the wall itself."""

    @abstractmethod
    def traces(self, fields: Fields) -> OnWalls:
        """[input, point] of each residual."""

    @abstractmethod
    def _changes(self, s: np.ndarray) -> OnWalls:
        """What data on the placeholders add to the traces."""

    @abstractmethod
    def _coefficients(self, values: OnWalls) -> np.ndarray:
        """Of one function on each wall. The data and s are such arrays."""

    @abstractmethod
    def _values(self, coefficients: np.ndarray) -> OnWalls:
        """The way back."""

    @abstractmethod
    def _admissible(self, s: np.ndarray) -> np.ndarray:
        """The projection onto the data that the solves can tell apart."""

    @abstractmethod
    def _tested(self, residual: np.ndarray, slopes: OnWalls) -> np.ndarray:
        """The part of a residual that such data can take away."""

    @abstractmethod
    def _largest(self, coefficients: np.ndarray) -> np.ndarray:
        """The largest size for each condition."""

    @abstractmethod
    def _preconditioner(self, slopes: OnWalls) -> Operator:
        """From a residual to about the admissible s that would cause it."""

    def _terms_from_other_walls(self, s: np.ndarray, slopes: OnWalls) -> np.ndarray | float:
        """For each condition, the size of further terms whose round-off reaches it."""
        return 0.0

    def _solve_traced(self, fields: Fields, time: float) -> None:
        for solver in self._traced:
            solver.prepare(time, 0.0)
            solve_alone(solver, fields, time, fields.right_sides)

    def _leaves(self, index: int, time: float) -> dict[Any, Any]:
        mesh = np.meshgrid(*self._places(index), indexing="ij")
        leaves = {**self._fields.parameters, **self._fields.tables, TIME: time}
        leaves |= {("coordinate", axis): x.ravel() for axis, x in enumerate(mesh)}
        if self._edges.patches_in(self._residuals[index]):
            tables = self._patches(self._residuals[index], time)
            leaves |= {leaf: xp.broadcast_to(table, mesh[0].shape).ravel() for leaf, table in tables.items()}
        return leaves

    @on_host
    def _patches(self, formula: Formula, time: float) -> dict[Leaf, np.ndarray]:
        return self._edges.tables(formula, self._fields.parameters, time)

    def _all_leaves(self, time: float) -> list[dict[Any, Any]]:
        return [self._leaves(index, time) for index in range(len(self._conditions))]

    def _linearised(self, traces: OnWalls, leaves: Sequence[dict[Any, Any]]) -> tuple[OnWalls, OnWalls]:
        """Each residual's values[point], and its slopes[input, point]."""
        values = []
        slopes = []
        for formula, inputs, known in zip(self._residuals, traces, leaves, strict=True):
            own = known | {("input", i): trace for i, trace in enumerate(inputs)}
            values.append(evaluate(formula, own) + np.zeros(inputs.shape[1]))
            own_slopes = np.zeros(inputs.shape)
            for source, slope in input_slopes(formula, own).items():
                own_slopes = put(own_slopes, source, slope)
            slopes.append(own_slopes)
        return values, slopes

    def expansions(self, fields: Fields) -> dict[int, Expansion]:
        traces = self.traces(fields)
        values, slopes = self._linearised(traces, self._all_leaves(0.0))
        given = self._values(self.data.at(0.0))
        return {
            fields.plan.deferred.index(condition): Expansion(traces[i], values[i] - given[i], slopes[i])
            for i, condition in enumerate(self._conditions)
        }

    def samples(self, fields: Fields, conditions: Sequence[Deferred]) -> list[tuple[np.ndarray, np.ndarray]]:
        """For `Discretisation.wall_traces`."""
        own = slice(fields.comm.rank, None, fields.comm.size)
        traces = self.traces(fields)
        found = []
        for index in map(self._conditions.index, conditions):
            places = np.array(np.meshgrid(*self._places(index), indexing="ij")).reshape(3, -1)
            found.append((places[:, own], traces[index][:, own]))
        return found

    def _newton(self, first: OnWalls, data: np.ndarray, time: float) -> np.ndarray:
        """The s that meets the conditions, if the traces without it are `first`."""
        leaves = self._all_leaves(time)
        given = self._values(data)

        def traces_with(s: np.ndarray) -> OnWalls:
            return [start + change for start, change in zip(first, self._changes(s), strict=True)]

        def improve(state: tuple[Any, ...]) -> tuple[Any, ...]:
            s, _, count = state
            traces = traces_with(s)
            values, slopes = self._linearised(traces, leaves)
            # Values that are not finite make s NaN. The step is then rejected, or the run ends with the usual error.
            is_finite = xp.isfinite(xp.concatenate(values)).all()
            slopes = [xp.where(is_finite, own, np.nan) for own in slopes]
            residual = self._tested(self._coefficients(values) - data, slopes)
            sizes = xp.array(list(map(_size_of_terms, slopes, traces, first, given)))
            sizes = sizes + self._terms_from_other_walls(s, slopes) + SMALLEST / TOLERANCE
            error = xp.where(is_finite, (self._largest(residual) / sizes).max(), 0.0)
            step = xp.where(is_finite, self._newton_step(slopes, residual, error), np.nan)
            return s - step, error, count + 1

        def is_needed(state: tuple[Any, ...]) -> Any:
            _, error, count = state
            return ~(error <= TOLERANCE) & (count < MOST_NEWTON_STEPS)

        def iterate() -> tuple[np.ndarray, Any]:
            zero = xp.zeros_like(first[0], dtype=data.dtype, shape=data.shape)
            return while_loop(is_needed, improve, (zero, np.float64(np.inf), 0))[:2]

        def preconditioned_residual(s: np.ndarray) -> np.ndarray:
            admissible = self._admissible(s)
            values, slopes = self._linearised(traces_with(admissible), leaves)
            return self._preconditioner(slopes)(self._coefficients(values) - data) + (s - admissible)

        solve_linear = functools.partial(solve_tangent, self._fields.comm, self.most_vectors)
        s, error = found_by_iteration(iterate, preconditioned_residual, solve_linear)
        require(error <= TOLERANCE, self._not_converged, time, error)
        return s

    def _change_of_residual(self, slopes: OnWalls, changes: OnWalls) -> np.ndarray:
        return self._coefficients([(own * change).sum(axis=0) for own, change in zip(slopes, changes, strict=True)])

    def _newton_step(self, slopes: OnWalls, residual: np.ndarray, error: Any) -> np.ndarray:
        precondition = self._preconditioner(slopes)

        def apply(s: np.ndarray) -> np.ndarray:
            return precondition(self._change_of_residual(slopes, self._changes(s)))

        # A residual that is small already need only be brought to round-off.
        tolerance = xp.maximum(TOLERANCE, ROUND_OFF / xp.maximum(error, 10 * ROUND_OFF))
        right = precondition(residual)
        return solve_without_derivative(apply, right, tolerance, self._fields.comm, self.most_vectors)[0]

    def _undetermined(self) -> ProblemError:
        # The slopes of a nonlinear condition depend on where Newton's method has gone, and so on the step.
        error = ProblemError if self._is_linear else ConvergenceError
        return error(f"These wall conditions do not determine the fields: {self._texts}. Change one of them.")

    def _not_converged(self, time: float, error: float) -> ConvergenceError:
        return ConvergenceError(
            f"Newton's method finds no fields that meet these wall conditions at t = {time:.6g}: {self._texts}. Its "
            f"residual is still {error:.1g} of their terms. Check that they have a solution near the present values, "
            "or use a shorter step."
        )


def _size_of_terms(slopes: np.ndarray, traces: np.ndarray, first: np.ndarray, given: np.ndarray) -> Any:
    return ((abs(slopes) * (abs(traces) + abs(first))).sum(axis=0) + abs(given)).max()
