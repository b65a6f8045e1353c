"""The linear terms L that `iterated_terms.py` inverts: those of a coupling, and diffusion that is frozen for a step.

Diffusion is frozen as its Jacobian at the step's start, so a step depends on the state alone. What the Jacobian misses
stays explicit, and the scheme keeps its order.

With A(k) = 1 - w div k grad, the stage's own solve is B = inverse(A(K)) for a constant K. B A(K**2 / k) B is near the
inverse of A(k) for short waves and for long ones, and preconditions it.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fcpde.arrays import without_derivative, xp
from fcpde.core.fields import Spectra
from fcpde.core.solver import Solver
from fcpde.plan.diffusive_terms import diffusing_solves, total_orders
from fcpde.plan.formula import TABLE, Formula, Leaf, evaluate
from fcpde.plan.frame import FIRST_DERIVATIVES
from fcpde.plan.linear_plans import jacobian_terms, plan_of_terms
from fcpde.plan.plan import Plan
from fcpde.plan.records import LINE, CoupledTerm, Coupling, Phase, Solve, Term
from fcpde.twins import HasTwin

Linear = Callable[[Spectra], Spectra]
# In the preconditioner a diffusivity counts as at least this share of its constant, which is ten times its usual least.
LEAST_SHARE = 0.01


def solved_without_data(solver: Solver[Any], tables: Any, rights: Spectra, known: Spectra) -> Spectra:
    """Components that are missing from `rights` or from `known` are 0."""
    zero = solver.fields.zero_spectrum()
    components = solver.solve.components
    right = xp.array([rights.get(component, zero) for component in components])
    solution = solver.invert(tables, right, solver.wall_data.zero(), lambda source: known.get(source, zero))
    return dict(zip(components, solution, strict=True))


class LinearTerms(HasTwin, ABC):
    """They drive the evolved `solves`. Those that are `is_optional` are implicit only while a run has them so."""

    is_optional = True

    def __init__(self, solvers: Sequence[Solver[Any]], solves: Sequence[int]) -> None:
        """There is a solver for each solve of the Plan."""
        self._solvers = solvers
        self._fields = solvers[0].fields
        self.solves = solves
        self._components = [component for index in solves for component in solvers[index].solve.components]

    @abstractmethod
    def reset(self) -> None:
        """Forget all that depends on the values of the parameters."""

    @abstractmethod
    def prepare(self, time: float, step: float) -> None:
        """For a step from the state of the fields."""

    @abstractmethod
    def rates(self, values: Spectra) -> Spectra:
        """L v, for the components that they drive."""

    @abstractmethod
    def preconditioned(self, changes: Spectra, respond: Linear) -> Spectra:
        """About inverse(1 - w S0 L) of those components, where `respond` applies w S0."""

    def _right_sides(
        self, plan: Plan, solves: Sequence[int], values: Spectra, tables: dict[Leaf, Any] | None = None
    ) -> Spectra:
        """Those of another Plan, for some solves of one phase."""
        zero = self._fields.zero_spectrum()
        fields = self._fields.with_spectra(values.get(component, zero) for component in range(len(plan.components)))
        fields.plan = plan
        fields.tables = tables or {}
        chosen = [plan.solves[index] for index in solves]
        found: Spectra = {}
        for solve, right in zip(chosen, fields.right_sides(chosen, 0.0), strict=True):
            found |= zip(solve.components, right, strict=True)
        return found


class CouplingTerms(LinearTerms):
    """They may pass through solves without dt, which are then done once each. A discretisation preconditions them."""

    def __init__(self, coupling: Coupling, solvers: Sequence[Solver[Any]]) -> None:
        super().__init__(solvers, [index for index in coupling.solves if solvers[index].solve.evolved])
        self.is_optional = coupling.is_optional
        self._without_dt = [index for index in coupling.solves if index not in self.solves]
        self._plan = plan_of_terms(self._fields.plan, coupling.terms)

    def rates(self, values: Spectra) -> Spectra:
        known = {component: values[component] for component in self._components}
        for index in self._without_dt:
            solver = self._solvers[index]
            rights = self._right_sides(self._plan, [index], known)
            known |= solved_without_data(solver, solver.tables(0.0), rights, known)
        return self._right_sides(self._plan, self.solves, known)


class FrozenDiffusion(LinearTerms):
    """The terms of a Plan's `diffusion`."""

    host_only = "_slopes", "_reciprocals"

    def __init__(self, diffusion: Phase, solvers: Sequence[Solver[Any]]) -> None:
        super().__init__(solvers, diffusing_solves(diffusion))
        plan = self._fields.plan
        self._whole = replace(plan, evolution=diffusion)
        self._terms, self._sources = jacobian_terms(diffusion, self._components)
        self._jacobian = plan_of_terms(plan, self._terms)
        self._axes = [index for index, axis in enumerate(plan.axes) if axis.present]
        fluxes = []
        for index in self.solves:
            for axis in self._axes:
                slope = FIRST_DERIVATIVES[axis]
                table = Formula(TABLE, value=self._table_number(index, axis))
                fluxes += [CoupledTerm(c, Term(c, slope, table), slope, True) for c in plan.solves[index].components]
        self._reciprocal = plan_of_terms(plan, fluxes)

    @staticmethod
    def _table_number(solve: int, axis: int) -> int:
        return 3 * solve + axis

    def reset(self) -> None:
        """Each step makes its own tables."""

    def prepare(self, time: float, step: float) -> None:
        fields = copy.copy(self._fields)
        fields.plan = self._whole
        slopes = dict(fields.product_slopes(self._whole.evolution.solves, time))
        self._slopes: dict[Leaf, Any] = {}
        for table, (product, index) in self._sources.items():
            self._slopes[TABLE, table] = slopes[product].get(index, 0.0)
        self._reciprocals: dict[Leaf, Any] = {}
        for index in self.solves:
            solve = self._whole.solves[index]
            for axis in self._axes:
                # div v = 0 has mixed a vector's derivatives, but for those of its first component along the line.
                excess = self._reciprocal_excess(solve, axis if solve.multiplier is None else LINE)
                self._reciprocals[TABLE, self._table_number(index, axis)] = without_derivative(excess)

    def _reciprocal_excess(self, solve: Solve, axis: int) -> Any:
        """K**2 / k - K along an axis."""
        leaves = {**self._fields.parameters, **self._slopes}
        second = total_orders(FIRST_DERIVATIVES[axis], FIRST_DERIVATIVES[axis])
        K = -sum(evaluate(term.coefficient, leaves) for term in solve.operator if term.orders == second)
        k = K
        for term in self._terms:
            is_own = term.target == term.inner.source == solve.components[0]
            if is_own and total_orders(term.inner.orders, term.outer) == second:
                k = k + evaluate(term.inner.coefficient, leaves)
        k = xp.maximum(k, LEAST_SHARE * K)
        return K * (K / xp.where(k > 0, k, np.inf) - 1)

    def rates(self, values: Spectra) -> Spectra:
        return self._right_sides(self._jacobian, self.solves, values, self._slopes)

    def preconditioned(self, changes: Spectra, respond: Linear) -> Spectra:
        responses = respond(self._right_sides(self._reciprocal, self.solves, changes, self._reciprocals))
        return {component: changes[component] - responses[component] for component in self._components}
