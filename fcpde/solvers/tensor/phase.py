"""All the solves of one phase in a box with corners."""

from collections.abc import Sequence

import numpy as np

from fcpde.fields.tensor_fields import TensorFields
from fcpde.plan.records import Solve
from fcpde.schemes import Scheme
from fcpde.solvers.tensor.held_means import TensorHeldMeans
from fcpde.solvers.tensor.reduced import MeanSolver
from fcpde.solvers.tensor.scalar import ScalarSolver
from fcpde.solvers.tensor.solenoidal import SolenoidalSolver
from fcpde.solvers.tensor.solver import TensorSolver
from fcpde.solvers.tensor.system import TensorSystem


class TensorPhase:
    """A `StageSolver`. If it `is_in_system`, the `system` of the first such phase finds its fields."""

    def __init__(
        self,
        solvers: Sequence[TensorSolver],
        means: TensorHeldMeans | None = None,
        system: TensorSystem | None = None,
        is_in_system: bool = False,
    ) -> None:
        self.solvers, self._means, self.system, self.is_in_system = solvers, means, system, is_in_system

    def reset(self) -> None:
        for each in (*self.solvers, self._means, self.system):
            if each is not None:
                each.reset()

    def prepare(self, time: float, step: float, fields: TensorFields) -> None:
        self.prepare_apart(time, [step] * len(self.solvers), fields)

    def prepare_apart(self, time: float, steps: Sequence[float], fields: TensorFields) -> None:
        for solver, step in zip(self.solvers, steps, strict=True):
            solver.prepare(time, step, fields)
        if self._means is not None:
            self._values = self._means.values_at_stages(time, steps[0])

    def solve(self, rights: np.ndarray, stage: int, fields: TensorFields, previous: np.ndarray | None = None) -> None:
        """As `TensorSolver.apply`, with arrays for all the phase's components."""
        first = self.solvers[0].solve.components[0]
        for solver in self.solvers:
            own = slice(solver.solve.components[0] - first, solver.solve.components[-1] + 1 - first)
            solver.apply(rights[own], stage, fields, None if previous is None else previous[own])
        if self._means is not None:
            self._means.impose(fields.state.arrays, self._values[stage], [solver.weight for solver in self.solvers])

    def sweep(self, time: float, fields: TensorFields) -> None:
        if self.system is not None:
            self.system.improve(fields, time)
        elif not self.is_in_system:
            self.solve(fields.right_sides(self.solvers[0].solve, time), 0, fields)

    def first_stage(self, start: np.ndarray, length: np.ndarray, time: float, fields: TensorFields) -> None:
        phase = fields.plan.evolution
        fields.products(phase.solves, phase.sweep, time, terms := np.empty_like(start))
        fields.add_linear_terms(phase.solves, terms, with_operator=False)
        self.solve(start + length * terms, 0, fields)

    def impose(self, time: float, fields: TensorFields) -> None:
        if self._means is not None:
            self._means.impose(fields.state.arrays, self._means.values_at(time), [0.0] * len(self.solvers))
            fields.state.writes += 1


def _solver(solve: Solve, scheme: Scheme, fields: TensorFields) -> TensorSolver:
    if solve.reduction is not None:
        return MeanSolver(solve, scheme, fields)
    return (ScalarSolver if solve.multiplier is None else SolenoidalSolver)(solve, scheme, fields)


def tensor_phases(scheme: Scheme, fields: TensorFields) -> list[TensorPhase]:
    """One for each of the Plan's phases."""
    plan, count = fields.plan, len(fields.plan.evolution.solves)
    solvers = [_solver(solve, scheme, fields) for solve in plan.solves]
    phases = [
        TensorPhase(
            solvers[:count], TensorHeldMeans(solvers[:count], scheme, fields) if plan.mean_constraints else None
        )
    ]
    for index, solver in enumerate(solvers[count:], start=count):
        own = next((each for each in plan.systems if index in each.coupling.solves), None)
        members = () if own is None else own.coupling.solves
        system = (
            TensorSystem([solvers[each] for each in members], own.is_nonlinear) if own and members[0] == index else None
        )
        phases.append(TensorPhase([solver], system=system, is_in_system=bool(members)))
    return phases
