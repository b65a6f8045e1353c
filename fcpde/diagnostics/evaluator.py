"""Evaluate sympy expressions of the fields on the grid."""

import copy
import functools
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import sympy as sp

from fcpde.clock import Clock
from fcpde.compiler.compilation import Compilation
from fcpde.compiler.compile_query import Query, compile_query
from fcpde.compiler.complex_parts import complex_parts, has_complex_fields
from fcpde.core.axis_order import AxisOrder
from fcpde.core.fields import Fields, Series
from fcpde.core.grid import Grid
from fcpde.core.parameters import ParameterValues
from fcpde.diagnostics.solvability import Solvability
from fcpde.language.domain import axis_of
from fcpde.language.expressions import Expression, components, is_matrix
from fcpde.language.means import MeanOf
from fcpde.stepping.stepper import Stepper
from fcpde.twins import HasTwin

MOST_QUERIES_KEPT = 256


@dataclass(frozen=True)
class Reduction:
    """`measure(evaluator)` makes a few numbers of an expression, by the rules of `arrays.py`. The `key` says which."""

    expression: Expression
    key: Hashable
    measure: Callable[["Evaluator"], np.ndarray] = field(compare=False)


@dataclass(frozen=True)
class _Reading:
    evaluator: "Evaluator"
    reduction: Reduction

    def __call__(self, fields: Fields, numbers: Sequence[float]) -> np.ndarray:
        (time,) = numbers
        return self.reduction.measure(self.evaluator.in_program(fields, time))


class Evaluator(HasTwin):
    """An expression is compiled once, into a query. All ranks call each method together."""

    def __init__(
        self, compilation: Compilation, parameters: ParameterValues, stepper: Stepper, solvability: Solvability
    ) -> None:
        self._compilation = compilation
        self._parameters = parameters
        self._fields = stepper.fields
        self._solvers = stepper.solvers
        self._workbench = stepper.workbench
        self._clock = stepper.clock
        self._solvability = solvability
        self.discretisation = stepper.discretisation
        self.grid = stepper.fields.grid
        self.order = AxisOrder(compilation.plan.axes)
        self.domain = compilation.space.domain
        self._queries: dict[Expression, Query] = {}
        self.parts = functools.lru_cache(MOST_QUERIES_KEPT)(self._parts)
        parameters.listeners.append(self._forget_queries_that_may_jump)

    def for_twin(self) -> dict[str, Any]:
        """The places at which means are taken are a constant of the program, but a parameter may move them."""
        places = tuple(rule.coordinates.tobytes() for rule in self._fields.averaging_grid(range(3)).rules)
        return {"_fields": self._fields, "_solvers": self._solvers, "_places": places}

    def in_program(self, fields: Fields, time: float) -> Self:
        """A copy for the twin of some fields, at a traced time."""
        twin = copy.copy(self)
        vars(twin).update(_fields=fields, _clock=Clock(time), original=self.original or self)
        return twin

    def reduced(self, reduction: Reduction) -> np.ndarray:
        """A few numbers are found where the state is held. A multiplier needs the solvers, and so the host."""
        if self.original is not None or not self._workbench.is_remote:
            return reduction.measure(self)
        queries = self.all_queries(reduction.expression)
        if any(query.multipliers for query in queries):
            return reduction.measure(self)
        for query in queries:
            self._check_solvable(query)
        return self._workbench.measure(_Reading(self, reduction), [self._clock.time])

    def all_queries(self, expression: Expression) -> list[Query]:
        """Its own, and those of the means and values on the grid inside it."""
        query = self.query(expression)
        return [query, *(found for inner in query.inner for found in self.all_queries(inner.args[0]))]

    def _check_solvable(self, query: Query) -> None:
        """Also brings the fields without dt up to date, if the query reads them."""
        plan = self._fields.plan
        sources = {term.source for form in query.sweep.forms for term in form}
        reads_updates = query.multipliers or sources & set(range(plan.evolved_count, len(plan.components)))
        if plan.updates and reads_updates and self.original is None:
            self._solvability.check()

    def _forget_queries_that_may_jump(self) -> None:
        self._queries = {expression: query for expression, query in self._queries.items() if not query.may_jump}

    @property
    def region(self) -> dict[str, slice]:
        """This rank's part of the grid along each axis, by name, in the order x, y, z."""
        return {self.order.names[axis]: self.grid.region[axis] for axis in self.order.axes}

    def axis_of(self, coordinate: sp.Symbol) -> int:
        """The Plan's axis for a coordinate, which must be one of the domain's."""
        axis_of(self.domain, coordinate)
        return self._compilation.space.coordinates.index(coordinate)

    def query(self, expression: Expression) -> Query:
        """The one that has gone unused for longest makes room."""
        query = self._queries.pop(expression, None)
        if query is None:
            query = compile_query(expression, self._compilation, values=self._parameters.by_symbol)
        self._queries[expression] = query
        if len(self._queries) > MOST_QUERIES_KEPT:
            del self._queries[next(iter(self._queries))]
        return query

    def components(self, expression: Expression, grid: Grid | None = None) -> Iterator[np.ndarray]:
        """This rank's part of each component on the grid, or on another, with the Plan's three axes."""
        query = self.query(expression)
        time = self._clock.time
        self._check_solvable(query)
        extra = [self._multiplier(index) for index in query.multipliers]
        extra += [self._fields.series_of(self._inner(inner)) for inner in query.inner]
        return self._fields.on_grid(query.sweep, time, extra, grid=grid, with_kinks=True)

    def _parts(self, expression: Expression) -> tuple[Expression, Expression | None]:
        """The real part, and the imaginary part unless there is none."""
        space = self._compilation.space
        if not expression.has(sp.I) and not has_complex_fields(expression):
            return expression, None
        real, imaginary = zip(*(complex_parts(part, space) for part in components(expression)), strict=True)
        if not any(part != 0 for part in imaginary):
            return shaped_like(expression, real), None
        return shaped_like(expression, real), shaped_like(expression, imaginary)

    def _inner(self, node: sp.Expr) -> np.ndarray:
        """The values of an OnGrid or a MeanOf."""
        if not isinstance(node, MeanOf):
            return next(self.components(node.args[0]))
        coordinates = self._compilation.space.coordinates
        grid, weights = self.averaging(axis for axis in range(3) if coordinates[axis] in node.over)
        return self.grid.own_part(grid.contracted(next(self.components(node.args[0], grid)), weights))

    def _multiplier(self, index: int) -> Series:
        """Of a solve, as it was declared."""
        solver = self._solvers[index]
        head = self._compilation.heads[index]
        spectrum = solver.multiplier(self._clock.time)
        values = None if head == 0 else next(self.components(head, self._fields.product_grid))
        return self._fields.multiplier_series(solver.solve, spectrum, values)

    def averaging(self, axes: Iterable[int]) -> tuple[Grid, dict[int, np.ndarray]]:
        """The grid on which to take a mean over some axes, and the weights along each."""
        listed = list(axes)
        grid = self._fields.averaging_grid(listed).integrating(listed)
        return grid, {axis: grid.rules[axis].weights for axis in listed}

    def mean(self, scalar: sp.Expr) -> float:
        grid, _ = self.averaging(range(3))
        return grid.mean(next(self.components(scalar, grid)))


def shaped_like(expression: Expression, parts: Sequence[sp.Expr]) -> Expression:
    return sp.ImmutableMatrix(*expression.shape, parts) if is_matrix(expression) else parts[0]
