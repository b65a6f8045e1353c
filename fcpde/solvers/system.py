"""Solves without dt that are found together.

One sweep through them, each with the latest values of the others, is a map F(v) = F(0) + G v, and the solution has
v = F(v). So v = inverse(1 - G) F(0), if G acts on each mode by itself. If it does not, GMRES does the rest.

By their coefficients, they take:

- Constant, or varying across the walls: a dense matrix for each horizontal mode, which counts in the memory estimate.
- Varying along the walls, or in time: that, and an iteration (GMRES) to a residual of 1e-11. If it stalls above 1e-8,
  that is an error.

Between walls each equation is of second or fourth order in its own field, or is a definition. The coefficient of its
highest derivative may not vanish or jump. Equations with no single solution, as at a resonance, are refused. Modes can
be found only about a state in which such coupled fields are 0.
"""

from collections.abc import Sequence

import numpy as np

from fcpde.bases.galerkin import COSINES
from fcpde.errors import ConvergenceError, ProblemError
from fcpde.fields.line_fields import LineFields
from fcpde.parallel.communicator import Communicator
from fcpde.parallel.layout import Layout
from fcpde.plan.plan import Plan
from fcpde.plan.records import System
from fcpde.plan.wavevectors import Parameters
from fcpde.solvers.deferred import DeferredSolver, Responses
from fcpde.solvers.gmres import gmres
from fcpde.solvers.linear_terms import LinearTerms, Spectra, line_matrices, read_spectra, write_spectra
from fcpde.solvers.mode_matrices import ModeMatrices
from fcpde.solvers.solver import Solver

# Of the residual of the iteration: what it aims for, and what it may not exceed.
TOLERANCE, WORST_RESIDUAL = 1e-11, 1e-8
# The inverse may amplify a change of one component in that same component by at most this.
LARGEST_GAIN = 1e9


def system_components(plan: Plan, system: System) -> list[int]:
    return [component for index in system.coupling.solves for component in plan.solves[index].components]


class SystemSolver:
    def __init__(
        self,
        plan: Plan,
        system: System,
        solvers: Sequence[Solver],
        layout: Layout,
        comm: Communicator,
        parameters: Parameters,
    ) -> None:
        self._plan, self._system, self._solvers, self._comm = plan, system, solvers, comm
        self._arguments, self._modes = (plan, system.coupling, layout, parameters), np.arange(layout.mode_count)
        self._components = system_components(plan, system)
        self._matrices = ModeMatrices(plan, self._components, layout)
        self._names = ", ".join(solver.solve.name for solver in solvers)
        conditions = [each for each in plan.deferred if each.solve in system.coupling.solves]
        self._deferred = DeferredSolver(plan, conditions, layout, comm, parameters) if conditions else None
        self.reset()

    def reset(self) -> None:
        self._tables: tuple[np.ndarray | None, Responses | None] | None = None

    def improve(self, fields: LineFields, time: float) -> None:
        """v + inverse(1 - G) (F(v) - v), with all the wall conditions."""
        inverse, responses = self._tables = self._tables or self._comm.on_all(self._build)
        before = read_spectra(fields, self._components)
        self._sweep(fields, time)
        if inverse is not None:
            changes = {c: new - before[c] for c, new in read_spectra(fields, self._components).items()}
            changes = self._matrices.times(inverse, changes)
            write_spectra(fields, {c: before[c] + change for c, change in changes.items()})
        if self._deferred is not None and responses is not None:
            self._deferred.impose(fields, responses, self._deferred.data.at(time), time, self._components)

    def solve(self, fields: LineFields, time: float) -> None:
        """Put the solution into `fields`. It does not depend on what they held."""
        if self._system.is_nonlinear:
            return

        def improved(v: np.ndarray) -> np.ndarray:
            write_spectra(fields, dict(zip(self._components, v, strict=True)))
            self.improve(fields, time)
            return np.array(list(read_spectra(fields, self._components).values()))

        first = improved(np.zeros((len(self._components), len(self._modes), fields.line.size), dtype=complex))
        if not self._system.has_other_terms or not np.isfinite(self._comm.max(abs(first).max(initial=0))):
            return
        # Each solve is measured in its own unit. One that the first sweep leaves at 0 gets it from the second.
        units = np.array([self._coefficient_units(component, fields) for component in self._components])[:, None]
        sizes = np.array([abs(v / units).max(axis=(1, 2), initial=0) for v in (first, improved(first))]).max(axis=0)
        counts = [len(solver.solve.components) for solver in self._solvers]
        sizes = np.repeat(np.maximum.reduceat(self._comm.max(sizes), np.cumsum([0, *counts[:-1]])), counts)
        units = units * np.where(sizes > 0, sizes, 1)[:, None, None]
        v, share = gmres(lambda v: v - (improved(v * units) - first) / units, first / units, TOLERANCE, self._comm)
        if not share <= WORST_RESIDUAL:
            raise ConvergenceError(
                f"The iteration for {self._names} stalls at a residual of {share:.1g} at t = {time:.6g}. The equations "
                "may have no solution, or coefficients that vary too strongly along the periodic axes."
            )
        write_spectra(fields, dict(zip(self._components, v * units, strict=True)))

    def _coefficient_units(self, component: int, fields: LineFields) -> np.ndarray:
        """Between walls, the last two coefficients may be slopes."""
        line, units = fields.line, np.ones(fields.line.size)
        units[line.points :] = 1 / line.spacing if self._plan.space_of(component) == COSINES else 1
        return units

    def _sweep(self, fields: LineFields, time: float) -> None:
        for solver in self._solvers:
            solve_alone(solver, fields, time)

    def _build(self) -> tuple[np.ndarray | None, Responses | None]:
        matrices, inverse = line_matrices(*self._arguments), None
        if self._system.coupling.terms:
            try:
                inverse = self._matrices.inverse(LinearTerms(*self._arguments, matrices, self._matrices.chosen).swept)
            except np.linalg.LinAlgError:
                inverse = np.full((1, 1), np.inf)
            if not abs(inverse.diagonal(axis1=-2, axis2=-1)).max(initial=0) < LARGEST_GAIN:
                raise ProblemError(
                    f"The equations for {self._names} have no single solution with these wall conditions and "
                    "parameters. Fix what they leave free, or move away from the resonance."
                )
        terms = LinearTerms(*self._arguments, matrices, self._modes)

        def respond(solve: int, data: np.ndarray) -> Spectra:
            zero = {c: terms.zero() for c in range(len(self._plan.components))}
            u = terms.swept(zero, {solve: data})
            return u if inverse is None else u | self._matrices.times(inverse, u)

        return inverse, None if self._deferred is None else self._deferred.responses(respond)


def solve_alone(solver: Solver, fields: LineFields, time: float) -> None:
    """Solve one equation without dt in numpy, with the other fields as they are."""
    (sweep,) = (phase.sweep for phase in fields.plan.updates if solver.solve in phase.solves)
    (right,) = fields.right_sides([solver.solve], sweep, time)
    write_spectra(fields, dict(zip(solver.solve.components, solver.apply(right, 0, fields.state.read), strict=True)))
