"""Evaluate sympy expressions of the fields on the grid."""

from collections.abc import Iterable, Iterator

import numpy as np
import sympy as sp

from fcpde.compiler.compilation import Compilation
from fcpde.compiler.compile_query import Query, compile_query
from fcpde.diagnostics.solvability import Solvability
from fcpde.fields.axis_order import AxisOrder
from fcpde.fields.fields import Fields
from fcpde.fields.parameters import ParameterValues
from fcpde.language.domain import axis_of
from fcpde.language.expressions import Expression
from fcpde.solvers.multiplier import multiplier
from fcpde.stepping.stepper import Stepper

MOST_QUERIES_KEPT = 256


class Evaluator:
    """An expression is compiled once, into a query. All ranks call each method together."""

    def __init__(
        self,
        compilation: Compilation,
        parameters: ParameterValues,
        fields: Fields,
        stepper: Stepper,
        solvability: Solvability,
    ) -> None:
        self._compilation, self._parameters, self._fields = compilation, parameters, fields
        self._stepper, self._clock, self._solvability = stepper, stepper.clock, solvability
        self.grid, self.order = fields.grid, AxisOrder(compilation.plan.axes)
        self._queries: dict[Expression, Query] = {}
        parameters.listeners.append(self._forget_queries_that_may_jump)

    def _forget_queries_that_may_jump(self) -> None:
        self._queries = {expression: query for expression, query in self._queries.items() if not query.may_jump}

    @property
    def region(self) -> dict[str, slice]:
        """This rank's part of the grid along each axis, by name, in the order x, y, z."""
        return {self.order.names[axis]: self.grid.region[axis] for axis in self.order.axes}

    def axes_of(self, coordinates: sp.Symbol | Iterable[sp.Symbol]) -> list[int]:
        """The Plan's axes for one or several coordinates."""
        space, listed = (
            self._compilation.space,
            list(coordinates) if isinstance(coordinates, Iterable) else [coordinates],
        )
        for coordinate in listed:
            axis_of(space.domain, coordinate)
        return sorted({space.coordinates.index(coordinate) for coordinate in listed})

    def query(self, expression: Expression) -> Query:
        if expression not in self._queries:
            if len(self._queries) >= MOST_QUERIES_KEPT:
                del self._queries[next(iter(self._queries))]
            self._queries[expression] = compile_query(expression, self._compilation, values=self._parameters.by_symbol)
        return self._queries[expression]

    def components(self, expression: Expression) -> Iterator[np.ndarray]:
        """This rank's part of each component on the grid, with the Plan's three axes."""
        query, fields, plan, time = self.query(expression), self._fields, self._fields.plan, self._clock.time
        sources = {term.source for form in query.sweep.forms for term in form}
        if plan.updates and (query.multipliers or sources & set(range(plan.evolved_count, len(plan.components)))):
            self._stepper.complete()
            self._solvability.check()
        extra = [multiplier(fields, plan.solves[index], time) for index in query.multipliers]
        extra += [fields.spectrum_of(next(self.components(inner))) for inner in query.inner]
        return fields.on_grid(query.sweep, time, extra)

    def mean(self, scalar: sp.Expr) -> float:
        weights = {axis: basis.mean_weights() for axis, basis in enumerate(self.order.bases)}
        return float(self.grid.contracted(next(self.components(scalar)), weights).item())
