"""A compiled problem and its state, read in the user's terms: sympy in, arrays in x, y, z order out."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from fcpde.backends.llvm.storage import evolved_count
from fcpde.compiler.compilation import compile_problem
from fcpde.compiler.compile_query import Query, compile_query
from fcpde.diagnostics.resolution import Resolution
from fcpde.diagnostics.solvability import Solvability
from fcpde.errors import ProblemError, warn
from fcpde.fields.fields import Fields
from fcpde.language.expressions import Expression
from fcpde.language.problem import Problem
from fcpde.parallel.communicator import Communicator
from fcpde.parallel.layout import Layout
from fcpde.parallel.resources import check_memory, usable_cores
from fcpde.schemes import Scheme
from fcpde.solvers.splitting import Splitting
from fcpde.stepping.frozen_coefficients import FrozenCoefficients
from fcpde.stepping.stepper import Stepper

MOST_QUERIES_KEPT = 256


@dataclass(frozen=True)
class Options:
    """Ranks may differ in their threads, and in nothing else."""

    threads: int | None = field(repr=False)
    two_thirds: bool
    splits: bool
    mesh: tuple[int, int] | None
    fixed_step: float | None
    longest_step: float
    tolerance: float | None


class Model:
    def __init__(self, problem: Problem, scheme: Scheme, comm: Communicator, options: Options) -> None:
        self.problem, self.comm, self.scheme = problem, comm, scheme
        self.compilation = comm.on_all(lambda: compile_problem(problem))
        self.plan, self.space = self.compilation.plan, self.compilation.space
        self.parameters = {symbol: problem.parameters[symbol] for symbol in self.compilation.parameters}
        self._check_ranks_agree(options)
        if unused := self.compilation.unused_parameters:
            self.warn(f"No equation or wall condition uses the parameter {', '.join(unused)}.")
        comm.on_all(lambda: check_memory(self.plan, scheme, comm))
        row, column, line = (axis.line for axis in self.plan.axes)
        self.layout = Layout((row, column, line), options.two_thirds).shared_out(comm.size, comm.rank, options.mesh)
        threads = options.threads or usable_cores(comm)
        self.stepper = Stepper(self.plan, scheme, self.layout, comm, list(self.parameters.values()), threads)
        self.fields = Fields(self.stepper, comm, threads)
        self.splitting = Splitting(self.stepper, self.fields) if options.splits else None
        self.solvability = Solvability(self.stepper, self.fields)
        self.time, self.steps = 0.0, 0
        # The Plan's axes in the order x, y, z.
        self.axes = sorted(self.space.directions, key=lambda axis: self.plan.axes[axis].name)
        self.shape = tuple(self.plan.axes[axis].line.points for axis in self.axes)
        self._queries: dict[Expression, Query] = {}

    def _check_ranks_agree(self, options: Options) -> None:
        if self.comm.size > 1:
            own = self.plan.digest, list(self.parameters.values()), self.scheme.name, repr(options)
            if odd := [rank for rank, theirs in enumerate(self.comm.allgather(own)) if theirs != own]:
                raise ProblemError(
                    f"Ranks {self.comm.rank} and {odd[0]} have different problems, parameters or options. Build the "
                    "same Simulation on all ranks, or give each group of ranks a `comm` of its own."
                )

    @cached_property
    def frozen(self) -> FrozenCoefficients:
        return FrozenCoefficients(self.stepper, self.comm)

    @cached_property
    def resolution(self) -> Resolution:
        return Resolution(self.stepper, self.comm)

    def advance(self, step: float, end: float) -> None:
        with self.stepper.stopwatch("wall tables and data" if self.splitting is None else "splitting"):
            (self.splitting or self.stepper).advance(self.time, step, end)
        self.time, self.steps = end, self.steps + 1

    def note_change(self, lagged: np.ndarray | None = None) -> None:
        """The state was written from outside the steps."""
        self.stepper.invalidate()
        if self.splitting is not None:
            self.splitting.lagged = lagged

    def warn(self, message: str) -> None:
        if self.comm.rank == 0:
            warn(message)

    def axes_of(self, coordinates: Any) -> list[int]:
        listed = coordinates if isinstance(coordinates, Iterable) else [coordinates]
        for coordinate in listed:
            self.problem.domain._axis(coordinate)
        return sorted({self.space.coordinates.index(coordinate) for coordinate in listed})

    def query(self, expression: Expression) -> Query:
        if expression not in self._queries:
            if len(self._queries) >= MOST_QUERIES_KEPT:
                del self._queries[next(iter(self._queries))]
            self._queries[expression] = compile_query(expression, self.compilation, values=self.parameters)
        return self._queries[expression]

    def components(self, expression: Expression) -> Iterator[np.ndarray]:
        """This rank's part of each component on the grid, with the Plan's three axes."""
        query = self.query(expression)
        sources = {term.source for form in query.sweep.forms for term in form}
        if self.plan.updates and (
            query.multipliers or sources & set(range(evolved_count(self.plan), len(self.plan.components)))
        ):
            self.stepper.prime(self.time)
            self.solvability.check(self.time)
        extra = [self.fields.multiplier(self.plan.solves[index], self.time) for index in query.multipliers]
        extra += [self.fields.spectrum_of(next(self.components(inner))) for inner in query.inner]
        return self.fields.on_grid(query.sweep, self.time, extra)

    def in_user_order(self, values: np.ndarray, without: Iterable[int] = ()) -> np.ndarray:
        kept = [axis for axis in self.axes if axis not in without]
        dropped = [axis for axis in range(3) if axis not in kept]
        return values.transpose(dropped + kept)[(0,) * len(dropped)]

    def in_plan_order(self, values: np.ndarray) -> np.ndarray:
        order = [axis for axis in range(3) if axis not in self.axes] + self.axes
        return values.reshape((1,) * (3 - len(self.axes)) + values.shape).transpose(np.argsort(order))

    def contracted(self, values: np.ndarray, weights: dict[int, np.ndarray]) -> np.ndarray:
        """Sum over some axes with weights. Every rank gets the whole result, with length 1 along those."""
        region = self.fields.grid.region
        for axis, along in weights.items():
            values = np.expand_dims(np.einsum(values, [0, 1, 2], along[region[axis]], [axis]), axis)
        if self.comm.size == 1:
            return values
        whole = np.zeros([1 if axis in weights else line.points for axis, line in enumerate(self.layout.lines)])
        whole[tuple(slice(None) if axis in weights else region[axis] for axis in range(3))] = values
        return self.comm.sum(whole)

    def mean(self, scalar: sp.Expr) -> float:
        weights = {axis: line.mean_weights() for axis, line in enumerate(self.layout.lines)}
        return float(self.contracted(next(self.components(scalar)), weights).item())

    def set_parameters(self, values: dict[sp.Symbol, float]) -> None:
        """Change some parameters. Values that a declaration would be refused for are refused, and change nothing."""
        changed = self.parameters | values
        if len({tuple(theirs) for theirs in self.comm.allgather(list(changed.values()))}) > 1:
            raise ProblemError("The ranks were given different parameter values. Set the same value on all of them.")
        self.compilation.check_values(changed)
        self.stepper.set_parameters(list(changed.values()))
        self.parameters = changed
        self._queries = {expression: query for expression, query in self._queries.items() if not query.may_jump}
