"""All the solves of one phase of a Plan, and whatever joins them. All ranks call each method together."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, Self

import numpy as np

from fcpde.core.borders import Border, Expansion
from fcpde.core.fields import Fields, Spectra
from fcpde.core.iterated_terms import IteratedTerms
from fcpde.core.solver import Solver
from fcpde.plan.records import Solve, System
from fcpde.twins import HasTwin, on_host

# As `Fields.right_sides`, for the solves of one phase.
RightSides = Callable[[Sequence[Solve], float], list[np.ndarray]]


class PhaseSolver(HasTwin):
    """A back end forms the right sides and calls `solve`. If this `is_plain`, it may compile the `solvers` instead.

    If this `is_in_system`, the back end forms no right sides, and calls `solve_system`. The first phase of a system
    finds the fields of the later ones too.
    """

    border: Border | None = None
    _lender: Self | None = None

    def __init__(self, solvers: Sequence[Solver[Any]], is_in_system: bool = False) -> None:
        self.solvers = solvers
        self.is_in_system = is_in_system
        self.is_plain = not is_in_system

    def reset(self) -> None:
        """Forget all that depends on the values of the parameters."""
        for solver in self.solvers:
            solver.reset()
        if self.border is not None:
            self.border.reset()

    def borrow_tables(self, lender: Self) -> None:
        """From the same phase of a Plan that differs only in its products, its wall data and its held values."""
        self._lender = lender
        for own, theirs in zip(self.solvers, lender.solvers, strict=True):
            own.borrow_tables(theirs)

    @property
    def iteration_errors(self) -> list[float]:
        """For each solve, as `Solver.iteration_error`."""
        return [solver.iteration_error for solver in self.solvers]

    def expansions(self, fields: Fields) -> dict[int, Expansion]:
        return self.border.expansions(fields) if self.border else {}

    def prepare(self, time: float, step: float) -> None:
        """As `Solver.prepare`."""
        self.prepare_apart(time, [step] * len(self.solvers))

    def prepare_apart(self, time: float, steps: Sequence[float]) -> None:
        """With a step of its own for each solve."""
        for solver, step in zip(self.solvers, steps, strict=True):
            solver.prepare(time, step)

    def solve(self, rights: Sequence[np.ndarray], stage: int, time: float, fields: Fields) -> None:
        """Put the solutions at `time` into `fields`. `rights` has an array for each solve, and those are used up."""
        for solver, right in zip(self.solvers, rights, strict=True):
            fields.store_all(solver.solve.components, solver.apply(right, stage, fields.state.read))

    def solve_system(self, time: float, fields: Fields) -> None:
        """The first phase of a linear system puts its solutions at `time` into `fields`, whatever those held."""

    def sweep(self, time: float, fields: Fields, right_sides: RightSides) -> None:
        """For a phase without dt: solve it, or take one step of its system's iteration."""
        if not self.is_in_system:
            solve_alone(self.solvers[0], fields, time, right_sides)

    def impose(self, time: float) -> None:
        """Make new initial values meet the conditions that no one solver knows of."""


def solve_alone(solver: Solver[Any], fields: Fields, time: float, right_sides: RightSides) -> None:
    """Solve one equation without dt, with the other fields as they are."""
    (right,) = right_sides([solver.solve], time)
    fields.store_all(solver.solve.components, solver.apply(right, 0, fields.state.read))


class ImplicitTerms(Protocol):
    """Makes the linear terms of a `Coupling` implicit, by a direct correction of a stage that took them explicitly."""

    components: Sequence[int]

    def reset(self) -> None: ...

    def prepare(self, steps: tuple[float, ...]) -> None:
        """Make the tables, with a step for each evolved solve of the Plan."""

    def record(self, fields: Fields, stage: int) -> None:
        """Call with the start of the step, as stage 0, and then with each stage but the last."""

    def without_terms(self, right: np.ndarray, index: int, stage: int) -> np.ndarray:
        """The right side of the solve with this index, less what the earlier stages took explicitly."""

    def coupled(self, uncoupled: Spectra) -> Spectra:
        """The stage's values, from those that the solves find by themselves."""


class JoinedEvolution(PhaseSolver):
    """The evolved solves, followed by their direct couplings, and then by their border.

    Any `iterated` terms repeat all that until they are implicit too. So `is_plain` may change at a `reset`.
    """

    host_only = "border", "_couplings", "_responded_steps", "_joins", "_border_data"

    def __init__(
        self,
        solvers: Sequence[Solver[Any]],
        couplings: Sequence[ImplicitTerms],
        border: Border | None,
        iterated: IteratedTerms,
    ) -> None:
        super().__init__(solvers)
        self.border = border
        self._couplings = couplings
        self._iterated = iterated
        self._is_joined = bool(couplings) or border is not None
        self.is_plain = not (self._is_joined or iterated.is_active)
        self._responded_steps: tuple[float, ...] = ()

    def reset(self) -> None:
        super().reset()
        self._responded_steps = ()
        self._iterated.reset()
        self.is_plain = not (self._is_joined or self._iterated.is_active)
        if self._lender is None:
            for coupling in self._couplings:
                coupling.reset()

    def borrow_tables(self, lender: Self) -> None:
        super().borrow_tables(lender)
        self._couplings = lender._couplings

    @property
    def iteration_errors(self) -> list[float]:
        if not self._iterated.is_active:
            return super().iteration_errors
        return [own + iterated for own, iterated in zip(super().iteration_errors, self._iterated.errors, strict=True)]

    def prepare_apart(self, time: float, steps: Sequence[float]) -> None:
        """Iterated terms are for time steps, in which all solves have one length."""
        super().prepare_apart(time, steps)
        if self._iterated.is_active:
            self._iterated.prepare(time, steps[0])
        self._joins = couplings, border = self._prepared_joins(*steps)
        for coupling in couplings:
            coupling.record(self.solvers[0].fields, 0)
        if border is not None:
            self._border_data = self._border_stages(time if border.data.varies else 0.0, steps[0])

    @on_host
    def _prepared_joins(self, *steps: float) -> tuple[Sequence[ImplicitTerms], Border | None]:
        for coupling in self._couplings:
            coupling.prepare(steps)
        if self.border is not None:
            self._find_responses(self.border, steps)
        return self._couplings, self.border

    @on_host
    def _border_stages(self, time: float, step: float) -> Any:
        assert self.border is not None
        return self.border.data.at_stages(self.solvers[0].scheme, time, step)

    def solve(self, rights: Sequence[np.ndarray], stage: int, time: float, fields: Fields) -> None:
        couplings, _ = self._joins
        iterated = self._iterated
        for coupling in couplings:
            rights = [coupling.without_terms(right, index, stage) for index, right in enumerate(rights)]
        if iterated.is_active:
            rights = [iterated.with_latest_terms(right, index, stage) for index, right in enumerate(rights)]
        super().solve(rights, stage, time, fields)
        join = functools.partial(self._join, stage, time)
        if iterated.is_active:
            iterated.correct(fields, join if self._is_joined else None, time)
        else:
            join(fields)
        if stage + 1 < self.solvers[0].scheme.stage_count:
            for coupling in couplings:
                coupling.record(fields, stage + 1)
            if iterated.is_active:
                iterated.record(fields)

    def _join(self, stage: int, time: float, fields: Fields) -> None:
        couplings, border = self._joins
        for coupling in couplings:
            coupled = coupling.coupled({component: fields.state.read(component) for component in coupling.components})
            fields.store_all(coupled.keys(), coupled.values())
        if border is not None:
            border.impose(fields, self._border_data[stage], time, range(fields.plan.evolved_count))

    def impose(self, time: float) -> None:
        border = self._border_without_step()
        if border is not None:
            fields = self.solvers[0].fields
            border.impose_at_start(fields, border.data_at(time), time, range(fields.plan.evolved_count))

    @on_host
    def _border_without_step(self) -> Border | None:
        if self.border is not None:
            self._find_responses(self.border, (0.0,) * len(self.solvers))
        return self.border

    def _find_responses(self, border: Border, steps: tuple[float, ...]) -> None:
        if steps != self._responded_steps:
            tables = [solver.tables(solver.weight_for(step)) for solver, step in zip(self.solvers, steps, strict=True)]
            couplings = self._couplings if any(steps) else ()
            border.find_responses(functools.partial(_response, self.solvers, tables, couplings))
            self._responded_steps = steps


def _response(
    solvers: Sequence[Solver[Any]],
    tables: Sequence[Any],
    couplings: Sequence[ImplicitTerms],
    rights: Spectra,
    data: Mapping[int, Any],
) -> Spectra:
    """A `Respond`, once it has its first three arguments. As a partial function it has a twin."""
    zero = solvers[0].fields.zero_spectrum()
    found = dict.fromkeys(range(len(solvers[0].fields.plan.components)), zero)
    for index, solver in enumerate(solvers):
        components = solver.solve.components
        right = np.array([rights.get(component, zero) for component in components])
        own_data = data.get(index, solver.wall_data.zero())
        found |= zip(components, solver.invert(tables[index], right, own_data, found.__getitem__), strict=True)
    for coupling in couplings:
        found |= coupling.coupled(found)
    return found


def phases_without_dt(
    solvers: Sequence[Solver[Any]], system_solver: Callable[[System, Sequence[Solver[Any]]], PhaseSolver]
) -> list[PhaseSolver]:
    """One for each of the Plan's updates, from a solver for each of its solves."""
    plan = solvers[0].fields.plan
    systems = {index: system for system in plan.systems for index in system.coupling.solves}
    phases = []
    for index in range(len(plan.evolution.solves), len(solvers)):
        members = systems[index].coupling.solves if index in systems else ()
        if members[:1] == (index,):
            phases.append(system_solver(systems[index], [solvers[member] for member in members]))
        else:
            phases.append(PhaseSolver([solvers[index]], is_in_system=bool(members)))
    return phases
