"""The terms L of a `Coupling`, and its solves with zero wall data, on any list of modes."""

import copy
import operator
from collections.abc import Mapping, Sequence

import numpy as np

from fcpde.arrays import add, xp
from fcpde.bases.galerkin import times
from fcpde.bases.wall_gaps import gap_of
from fcpde.core.edges import Edges
from fcpde.core.fields import Spectra
from fcpde.discretisations.lines.fields import LineFields
from fcpde.discretisations.lines.per_mode import ModeSolves
from fcpde.discretisations.lines.solvers import mode_solver
from fcpde.errors import ProblemError
from fcpde.plan.formula import number
from fcpde.plan.records import COLUMN, LINE, ROW, CoupledTerm, Coupling, Orders, Term
from fcpde.twins import HasTwin


def _line_matrices(coupling: Coupling, fields: LineFields) -> list[np.ndarray]:
    """What each term does along the line, exactly as in a stage. On a periodic line that is a diagonal."""
    plan = fields.plan
    layout = fields.layout
    line = layout.line
    rule = layout.line.product_rule
    edges = Edges(layout.lines, [axis.product_rule for axis in layout.lines])
    units = np.eye(line.size) if line.walled else np.ones(line.size)

    def matrix(term: CoupledTerm) -> np.ndarray:
        source = plan.space_of(term.inner.source)
        target = plan.space_of(term.target)
        order = term.inner.orders[LINE]
        values = line.differentiate(gap_of(units, line, source, term.inner.gaps[LINE]), order, source)
        space = (source + order) % line.spaces
        factor = edges.coefficient(term.inner.coefficient, fields.parameters)[0, 0]
        if not np.isfinite(factor).all():
            raise ProblemError(
                f"A coefficient of {plan.components[term.inner.source]} in the equation for "
                f"{plan.components[term.target]}, over that of the highest derivative, is not finite somewhere. If it "
                "is singular on a wall, move that wall a little."
            )
        if not term.on_grid:
            return np.asarray(factor * line.convert(values, space, target))
        own = (target - term.outer[LINE]) % line.spaces
        if line.walled:
            values = rule.project(factor * rule.sample(values, space), own)
        else:
            values = factor * values
        return line.differentiate(values * layout.damping(LINE), term.outer[LINE], own)

    return [matrix(term) for term in coupling.terms]


class LinearTerms(HasTwin):
    """On the layout's modes, or on those `chosen` from them, which may repeat."""

    host_only = ("_matrices",)

    def __init__(self, coupling: Coupling, fields: LineFields) -> None:
        self._coupling = coupling
        self._fields = fields
        # Terms that act alike along the planes share one matrix.
        self._matrices: dict[tuple[int, int, Orders, Orders, bool], np.ndarray] = {}
        for term, matrix in zip(coupling.terms, _line_matrices(coupling, fields), strict=True):
            inner, outer = ((orders[ROW], orders[COLUMN], 0) for orders in (term.inner.orders, term.outer))
            key = term.target, term.inner.source, inner, outer, term.on_grid
            self._matrices[key] = self._matrices.get(key, 0) + matrix
        self._choose(np.arange(fields.layout.mode_count))

    def on_modes(self, chosen: np.ndarray) -> "LinearTerms":
        twin = copy.copy(self)
        LinearTerms._choose(twin, chosen)
        return twin

    def _choose(self, chosen: np.ndarray) -> None:
        fields = self._fields
        self._modes = fields.layout.wavevectors.chosen(chosen)
        self._without_dt = self.solvers([0.0] * len(fields.plan.solves), evolved=False)

        def symbol(orders: Orders) -> np.ndarray:
            return self._modes.symbol(Term(0, orders, number(1)), fields.parameters)[:, None]

        self._terms = []
        for (target, source, inner, outer, on_grid), matrix in self._matrices.items():
            factors = symbol(inner) * symbol(outer)
            if on_grid:
                factors = factors * fields.layout.plane_damping[chosen, None]
            self._terms.append((target, source, factors, matrix))

    def solvers(self, weights: Sequence[float], evolved: bool = True) -> dict[int, ModeSolves]:
        """By each solve's number in the Plan, as the `weights` are."""
        fields = self._fields
        solves = fields.plan.solves
        return {
            index: mode_solver(fields.plan, solves[index], fields.line, self._modes, fields.parameters, weights[index])
            for index in self._coupling.solves
            if solves[index].evolved == evolved
        }

    def zero(self) -> np.ndarray:
        return np.zeros((len(self._modes), self._fields.line.size), dtype=complex)

    def swept(self, values: Spectra, data: Mapping[int, np.ndarray] | None = None) -> Spectra:
        """The values after each solve without dt has been done once. Some solves may have data[mode, condition]."""
        known = dict(values)
        for index, solver in self._without_dt.items():
            components = self._fields.plan.solves[index].components
            rights = {component: self._sum(component, known) for component in components}
            known |= self._solved(index, solver, rights, known, data or {})
        return known

    def rates(self, evolved: Spectra) -> Spectra:
        """L v for the evolved components v, with the fields without dt that follow from them."""
        known = self.swept(evolved)
        return {component: self._sum(component, known) for component in evolved}

    def solved(self, solvers: Mapping[int, ModeSolves], rights: Spectra) -> Spectra:
        found: Spectra = {}
        for index, solver in solvers.items():
            found |= self._solved(index, solver, rights, found, {})
        return found

    def _solved(
        self, index: int, solver: ModeSolves, rights: Spectra, known: Spectra, data: Mapping[int, np.ndarray]
    ) -> Spectra:
        solve = self._fields.plan.solves[index]
        zero = self.zero()
        own_data = data.get(index, np.zeros((len(self._modes), len(solve.conditions))))
        right = xp.array([rights[component] for component in solve.components])
        spectra, _ = solver.solve(right, own_data, lambda component: known.get(component, zero))
        return dict(zip(solve.components, spectra, strict=True))

    def _sum(self, component: int, known: Spectra) -> np.ndarray:
        apply = times if self._fields.line.walled else operator.mul
        total = self.zero()
        for target, source, symbol, matrix in self._terms:
            if target == component:
                total = add(total, symbol * apply(known[source], matrix))
        return total
