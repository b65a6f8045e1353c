"""All the solves of one phase of a Plan, and whatever joins them. All ranks call each method together."""

from collections.abc import Sequence

import numpy as np

from fcpde.fields.line_fields import LineFields
from fcpde.parallel.communicator import Communicator
from fcpde.parallel.layout import Layout
from fcpde.plan.plan import Plan
from fcpde.plan.records import Coupling
from fcpde.plan.taylor import Taylor
from fcpde.plan.wavevectors import Parameters
from fcpde.schemes import Scheme
from fcpde.solvers.coupled import CoupledSolver, evolved_components
from fcpde.solvers.deferred import DeferredSolver, Responses
from fcpde.solvers.held_means import HeldMeans
from fcpde.solvers.linear_terms import LinearTerms, Spectra, line_matrices, read_spectra, write_spectra
from fcpde.solvers.mode_matrices import table_bytes
from fcpde.solvers.solver import Solver
from fcpde.solvers.system import SystemSolver, solve_alone, system_components


class PhaseSolver:
    """A back end forms the right sides and calls `solve`. If this `is_plain`, it may compile the `solvers` instead.

    If this `is_in_system`, the back end forms no right sides, and calls `solve_system`.
    """

    is_plain, is_in_system = True, False

    def __init__(self, solvers: Sequence[Solver]) -> None:
        self.solvers = solvers

    def reset(self) -> None:
        """Forget all that depends on the values of the parameters."""
        for solver in self.solvers:
            solver.reset()

    def prepare(self, time: float, step: float, fields: LineFields) -> None:
        """As `Solver.prepare`."""
        self.prepare_apart(time, [step] * len(self.solvers), fields)

    def prepare_apart(self, time: float, steps: Sequence[float], fields: LineFields) -> None:
        for solver, step in zip(self.solvers, steps, strict=True):
            solver.prepare(time, step, fields)

    def solve(self, rights: np.ndarray, stage: int, time: float, fields: LineFields) -> None:
        """Put the solutions at `time` into `fields`. rights[component, mode, k] are the phase's, and may be changed."""
        first = self.solvers[0].solve.components[0]
        for solver in self.solvers:
            components = solver.solve.components
            spectra = solver.apply(rights[components[0] - first : components[-1] + 1 - first], stage, fields.state.read)
            write_spectra(fields, dict(zip(components, spectra, strict=True)))

    def solve_system(self, time: float, fields: LineFields) -> None:
        """Put the solutions at `time` into `fields`."""

    def impose(self, time: float, fields: LineFields) -> None:
        """Make new initial values meet the constraints that no one solver knows of."""

    def sweep(self, time: float, fields: LineFields) -> None:
        solve_alone(self.solvers[0], fields, time)

    def wall_expansions(self, fields: LineFields, earlier: Taylor) -> Taylor:
        """As `DeferredSolver.expansions`."""
        return Taylor()

    def first_stage(self, start: np.ndarray, length: np.ndarray, time: float, fields: LineFields) -> None:
        phase = fields.plan.evolution
        self.solve(
            start + length * np.concatenate(fields.right_sides(phase.solves, phase.sweep, time)), 0, time, fields
        )


class SystemPhase(PhaseSolver):
    """The first phase of a system is given its solver, and finds the fields of the later ones too."""

    is_plain, is_in_system = False, True

    def __init__(self, solvers: Sequence[Solver], system: SystemSolver | None) -> None:
        self.solvers, self._system = solvers, system

    def reset(self) -> None:
        super().reset()
        if self._system is not None:
            self._system.reset()

    def solve_system(self, time: float, fields: LineFields) -> None:
        if self._system is not None:
            self._system.solve(fields, time)

    def sweep(self, time: float, fields: LineFields) -> None:
        if self._system is not None:
            self._system.improve(fields, time)


class JoinedEvolution(PhaseSolver):
    """The evolved solves, followed by their couplings, and then by deferred conditions or held means."""

    is_plain = False

    def __init__(
        self,
        plan: Plan,
        solvers: Sequence[Solver],
        scheme: Scheme,
        layout: Layout,
        comm: Communicator,
        parameters: Parameters,
    ) -> None:
        """`solvers` are all the Plan's."""
        count = len(plan.evolution.solves)
        self.solvers, self._scheme, self._comm = solvers[:count], scheme, comm
        self._components, self._modes = range(plan.evolved_count), np.arange(layout.mode_count)
        self._coupled = [CoupledSolver(plan, each, scheme, layout, comm, parameters) for each in plan.couplings]
        conditions, traced = [each for each in plan.deferred if each.solve < count], plan.traced
        self._deferred = DeferredSolver(plan, conditions, layout, comm, parameters) if conditions else None
        self._means = HeldMeans(plan, layout, comm, parameters) if plan.mean_constraints else None
        self._traced = [solvers[index] for index in traced.solves[count:]] if traced else []
        self._arguments = plan, traced or Coupling(tuple(range(count)), ()), layout, parameters
        self.reset()

    def reset(self) -> None:
        super().reset()
        for each in self._coupled:
            each.reset()
        self._terms: LinearTerms | None = None
        self._steps: tuple[float, ...] = ()

    def prepare_apart(self, time: float, steps: Sequence[float], fields: LineFields) -> None:
        super().prepare_apart(time, steps, fields)
        for each in self._coupled:
            each.prepare(tuple(steps))
            each.record(fields)
        source = self._deferred.data if self._deferred else self._means.values if self._means else None
        if source is not None:
            self._data = source.at_stages(self._scheme, time, steps[0])
            self._respond(tuple(steps))

    def solve(self, rights: np.ndarray, stage: int, time: float, fields: LineFields) -> None:
        for each in self._coupled:
            each.correct(rights, stage)
        super().solve(rights, stage, time, fields)
        for each in self._coupled:
            write_spectra(fields, each.coupled(read_spectra(fields, each.components)))
        if self._deferred or self._means:
            self._impose(self._data[:, stage], time, fields)
        for each in self._coupled if stage + 1 < self._scheme.stage_count else ():
            each.record(fields)

    def impose(self, time: float, fields: LineFields) -> None:
        if source := self._deferred.data if self._deferred else self._means.values if self._means else None:
            for solver in self._traced:
                solver.prepare(time, 0.0, fields)
            self._respond((0.0,) * len(self.solvers))
            self._impose(source.at(time), time, fields)

    def wall_expansions(self, fields: LineFields, earlier: Taylor) -> Taylor:
        return self._deferred.expansions(fields, earlier) if self._deferred else Taylor()

    def _impose(self, data: np.ndarray, time: float, fields: LineFields) -> None:
        if self._deferred is not None:
            for solver in self._traced:
                solve_alone(solver, fields, time)
            self._deferred.impose(fields, self._to_walls, data, time, self._components)
        elif self._means is not None:
            self._means.impose(fields, self._to_means, data)

    def _respond(self, steps: tuple[float, ...]) -> None:
        """Find how a stage of these steps answers to the data of placeholders, or to the sources that hold means."""
        if steps == self._steps:
            return
        terms = self._terms = self._terms or LinearTerms(*self._arguments, line_matrices(*self._arguments), self._modes)
        solvers = self._comm.on_all(lambda: terms.solvers([self._scheme.diagonal * step for step in steps]))

        def response(rights: Spectra, data: dict[int, np.ndarray] | None = None) -> Spectra:
            u = terms.solved(solvers, rights, data)
            for each in self._coupled if any(steps) else ():
                u |= each.coupled(u)
            return terms.swept(u)

        if self._deferred is not None:
            zero = dict.fromkeys(self._components, terms.zero())
            self._to_walls: Responses = self._deferred.responses(lambda solve, data: response(zero, {solve: data}))
        elif self._means is not None:
            self._to_means = self._means.responses(response)
        self._steps = steps


def phase_solvers(
    plan: Plan, solvers: Sequence[Solver], scheme: Scheme, layout: Layout, comm: Communicator, parameters: Parameters
) -> list[PhaseSolver]:
    """One for each of the Plan's phases, from a solver for each of its solves."""
    count = len(plan.evolution.solves)
    is_joined = plan.couplings or plan.traced or plan.mean_constraints
    phases = [
        JoinedEvolution(plan, solvers, scheme, layout, comm, parameters) if is_joined else PhaseSolver(solvers[:count])
    ]
    for index, solver in enumerate(solvers[count:], start=count):
        system = next((each for each in plan.systems if index in each.coupling.solves), None)
        if system is None:
            phases.append(PhaseSolver([solver]))
        elif index == system.coupling.solves[0]:
            members = [solvers[each] for each in system.coupling.solves]
            phases.append(SystemPhase([solver], SystemSolver(plan, system, members, layout, comm, parameters)))
        else:
            phases.append(SystemPhase([solver], None))
    return phases


def dense_table_bytes(plan: Plan) -> int:
    """Of all the matrices for each mode, over all ranks."""
    counts = [len(evolved_components(plan, each)) for each in plan.couplings]
    counts += [len(system_components(plan, each)) for each in plan.systems if each.coupling.terms]
    # A weighted solve has one matrix for its multiplier, and copies it to apply it.
    counts += [1 for solve in plan.solves if solve.weight is not None for _ in range(2)]
    return sum(table_bytes(plan, count) for count in counts)
