"""Evaluate sympy expressions of the fields on the grid."""

import functools
from collections.abc import Iterable, Iterator

import numpy as np
import sympy as sp

from fcpde.compiler.compilation import Compilation
from fcpde.compiler.compile_query import Query, compile_query
from fcpde.compiler.complex_parts import complex_parts, has_complex_fields
from fcpde.diagnostics.solvability import Solvability
from fcpde.fields.axis_order import AxisOrder
from fcpde.fields.fields import Fields, Spectrum
from fcpde.fields.grid import Grid
from fcpde.fields.parameters import ParameterValues
from fcpde.language.domain import axis_of
from fcpde.language.expressions import Expression, components, is_vector
from fcpde.language.means import MeanOf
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
        self.domain = compilation.space.domain
        self._queries: dict[Expression, Query] = {}
        self.parts = functools.lru_cache(MOST_QUERIES_KEPT)(self._parts)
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
        """The one that has gone unused for longest makes room."""
        query = self._queries.pop(expression, None)
        self._queries[expression] = query = query or compile_query(
            expression, self._compilation, values=self._parameters.by_symbol
        )
        if len(self._queries) > MOST_QUERIES_KEPT:
            del self._queries[next(iter(self._queries))]
        return query

    def components(self, expression: Expression, grid: Grid | None = None) -> Iterator[np.ndarray]:
        """This rank's part of each component on the grid, or on another, with the Plan's three axes."""
        query, fields, plan, time = self.query(expression), self._fields, self._fields.plan, self._clock.time
        sources = {term.source for form in query.sweep.forms for term in form}
        if plan.updates and (query.multipliers or sources & set(range(plan.evolved_count, len(plan.components)))):
            self._stepper.complete()
            self._solvability.check()
        extra = [self._multiplier(index) for index in query.multipliers]
        extra += [fields.spectrum_of(self._inner(inner)) for inner in query.inner]
        return fields.on_grid(query.sweep, time, extra, grid=grid, with_kinks=True)

    def _parts(self, expression: Expression) -> tuple[Expression, Expression | None]:
        """The real part, and the imaginary part unless there is none."""
        space = self._compilation.space
        if not expression.has(sp.I) and not has_complex_fields(expression):
            return expression, None
        real, imaginary = zip(*(complex_parts(part, space) for part in components(expression)), strict=True)
        whole = sp.ImmutableMatrix if is_vector(expression) else lambda parts: parts[0]
        return whole(real), whole(imaginary) if any(part != 0 for part in imaginary) else None

    def _inner(self, node: sp.Expr) -> np.ndarray:
        """The values of an OnGrid or a MeanOf."""
        if not isinstance(node, MeanOf):
            return next(self.components(node.args[0]))
        grid, weights = self.averaging(
            i for i, each in enumerate(self._compilation.space.coordinates) if each in node.over
        )
        mean = grid.contracted(next(self.components(node.args[0], grid)), weights)
        return mean[tuple(slice(None) if axis in weights else self.grid.region[axis] for axis in range(3))]

    def _multiplier(self, index: int) -> Spectrum:
        """Of a solve, as it was declared."""
        fields, solver, head = self._fields, self._stepper.solvers[index], self._compilation.heads[index]
        spectrum = solver.multiplier(fields, self._clock.time)
        values = None if head == 0 else next(self.components(head, fields.product_grid))
        return fields.multiplier_spectrum(solver.solve, spectrum, values)

    def averaging(self, axes: Iterable[int]) -> tuple[Grid, dict[int, np.ndarray]]:
        """The grid on which to take a mean over some axes, and the weights along each."""
        grid = self._fields.averaging_grid(listed := list(axes)).integrating(listed)
        return grid, {axis: grid.rules[axis].weights for axis in listed}

    def mean(self, scalar: sp.Expr) -> float:
        grid, _ = self.averaging(range(3))
        return grid.mean(next(self.components(scalar, grid)))
