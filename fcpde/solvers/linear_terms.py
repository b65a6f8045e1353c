"""The terms L of a `Coupling`, and its solves with zero wall data, on any list of modes."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from fcpde.bases.galerkin import times
from fcpde.bases.wall_gaps import gap_of
from fcpde.errors import ProblemError
from fcpde.fields.edges import Edges
from fcpde.fields.line_fields import LineFields
from fcpde.parallel.layout import Layout
from fcpde.plan.formula import number
from fcpde.plan.plan import Plan
from fcpde.plan.records import COLUMN, LINE, ROW, CoupledTerm, Coupling, Orders, Term
from fcpde.plan.wavevectors import Parameters
from fcpde.solvers.choice import mode_solver
from fcpde.solvers.per_mode import ModeSolves

# [mode, k] by component.
Spectra = dict[int, np.ndarray]


def read_spectra(fields: LineFields, components: Iterable[int]) -> Spectra:
    return {component: fields.state.read(component) for component in components}


def write_spectra(fields: LineFields, spectra: Spectra) -> None:
    for component, spectrum in spectra.items():
        fields.set_spectrum(component, spectrum)


def line_matrices(plan: Plan, coupling: Coupling, layout: Layout, parameters: Parameters) -> list[np.ndarray]:
    """What each term does along the line, exactly as in a stage. On a periodic line that is a diagonal."""
    line, rule = layout.line, layout.line.product_rule
    edges = Edges(layout.lines, [axis.product_rule for axis in layout.lines])
    units = np.eye(line.size) if line.walled else np.ones(line.size)

    def matrix(term: CoupledTerm) -> np.ndarray:
        source, target, order = plan.space_of(term.inner.source), plan.space_of(term.target), term.inner.orders[LINE]
        values = line.differentiate(gap_of(units, line, source, term.inner.gaps[LINE]), order, source)
        space = (source + order) % line.spaces
        factor = edges.coefficient(term.inner.coefficient, parameters)[0, 0]
        if not np.isfinite(factor).all():
            raise ProblemError(
                f"A coefficient of {plan.components[term.inner.source]} in the equation for "
                f"{plan.components[term.target]}, over that of the highest derivative, is not finite somewhere. If it "
                "is singular on a wall, move that wall a little."
            )
        if not term.on_grid:
            return np.asarray(factor * line.convert(values, space, target))
        own = (target - term.outer[LINE]) % line.spaces
        values = rule.project(factor * rule.sample(values, space), own) if line.walled else factor * values
        return line.differentiate(values * layout.damping(LINE), term.outer[LINE], own)

    return [matrix(term) for term in coupling.terms]


class LinearTerms:
    """`chosen` are places in the layout's list of modes, and may repeat. `matrices` come from `line_matrices`."""

    def __init__(
        self,
        plan: Plan,
        coupling: Coupling,
        layout: Layout,
        parameters: Parameters,
        matrices: list[np.ndarray],
        chosen: np.ndarray,
    ) -> None:
        self._plan, self._line, self._parameters = plan, layout.line, parameters
        self._modes = modes = layout.wavevectors.chosen(chosen)
        self._solves = coupling.solves
        self._without_dt = self.solvers([0.0] * len(plan.solves), evolved=False)

        def symbol(orders: Orders) -> np.ndarray:
            return modes.symbol(Term(0, orders, number(1)), parameters)[:, None]

        # Terms that act alike along the planes share one matrix.
        shared: dict[tuple[int, int, Orders, Orders, bool], np.ndarray] = {}
        for term, matrix in zip(coupling.terms, matrices, strict=True):
            inner, outer = ((orders[ROW], orders[COLUMN], 0) for orders in (term.inner.orders, term.outer))
            key = term.target, term.inner.source, inner, outer, term.on_grid
            shared[key] = shared.get(key, 0) + matrix
        damping = layout.plane_damping[chosen, None]
        self._terms = [
            (target, source, symbol(inner) * symbol(outer) * (damping if on_grid else 1), matrix)
            for (target, source, inner, outer, on_grid), matrix in shared.items()
        ]

    def solvers(self, weights: Sequence[float], evolved: bool = True) -> dict[int, ModeSolves]:
        """By each solve's number in the Plan, as the `weights` are."""
        plan = self._plan
        return {
            index: mode_solver(plan, plan.solves[index], self._line, self._modes, self._parameters, weights[index])
            for index in self._solves
            if plan.solves[index].evolved == evolved
        }

    def zero(self) -> np.ndarray:
        return np.zeros((len(self._modes), self._line.size), dtype=complex)

    def swept(self, values: Spectra, data: Mapping[int, np.ndarray] | None = None) -> Spectra:
        """The values after each solve without dt has been done once. Some solves may have data[mode, condition]."""
        known = dict(values)
        for index, solver in self._without_dt.items():
            rights = {component: self._sum(component, known) for component in self._plan.solves[index].components}
            known |= self._solved(index, solver, rights, known, data)
        return known

    def rates(self, evolved: Spectra) -> Spectra:
        """L v for the evolved components v, with the fields without dt that follow from them."""
        known = self.swept(evolved)
        return {component: self._sum(component, known) for component in evolved}

    def solved(
        self, solvers: Mapping[int, ModeSolves], rights: Spectra, data: Mapping[int, np.ndarray] | None = None
    ) -> Spectra:
        found: Spectra = {}
        for index, solver in solvers.items():
            found |= self._solved(index, solver, rights, found, data)
        return found

    def _solved(
        self, index: int, solver: ModeSolves, rights: Spectra, known: Spectra, data: Mapping[int, np.ndarray] | None
    ) -> Spectra:
        solve, zero = self._plan.solves[index], self.zero()
        own = (data or {}).get(index, np.zeros((len(self._modes), len(solve.conditions))))
        spectra = solver.solve(np.array([rights[c] for c in solve.components]), own, lambda c: known.get(c, zero))[0]
        return dict(zip(solve.components, spectra, strict=True))

    def _sum(self, component: int, known: Spectra) -> np.ndarray:
        total = self.zero()
        for target, source, symbol, matrix in self._terms:
            if target == component:
                total += symbol * (times(known[source], matrix) if self._line.walled else known[source] * matrix)
        return total
