"""A compiled problem and its state, read in the user's terms: sympy in, arrays in x, y, z order out."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import sympy as sp

from fcpde.compiler.compilation import compile_problem
from fcpde.compiler.compile_query import Query, compile_query
from fcpde.evaluator.fields import Fields
from fcpde.evaluator.layout import Layout
from fcpde.evaluator.resources import check_memory
from fcpde.evaluator.schemes import Scheme
from fcpde.evaluator.solvability import Solvability
from fcpde.evaluator.stepper import Stepper
from fcpde.evaluator.storage import evolved_count
from fcpde.language.expressions import Expression, is_vector
from fcpde.language.problem import Problem

MOST_QUERIES_KEPT = 256


class Model:
    def __init__(self, problem: Problem, scheme: Scheme, threads: int) -> None:
        self.problem, self.compilation = problem, compile_problem(problem)
        self.plan, self.space = self.compilation.plan, self.compilation.space
        check_memory(self.plan, scheme)
        row, column, line = (axis.line for axis in self.plan.axes)
        self.layout = Layout((row, column, line))
        self.parameters = {symbol: problem.parameters[symbol] for symbol in self.compilation.parameters}
        self.stepper = Stepper(self.plan, scheme, self.layout, list(self.parameters.values()), threads)
        self.fields = Fields(self.stepper, threads)
        self.solvability = Solvability(self.stepper, self.fields)
        self.time = 0.0
        # The Plan's axes in the order x, y, z.
        self.axes = sorted(self.space.directions, key=lambda axis: self.plan.axes[axis].name)
        self.shape = tuple(self.plan.axes[axis].line.points for axis in self.axes)
        self._queries: dict[Expression, Query] = {}

    def axes_of(self, coordinates: Any) -> list[int]:
        listed = coordinates if isinstance(coordinates, Iterable) else [coordinates]
        for coordinate in listed:
            self.problem.domain._axis(coordinate)
        return sorted({self.space.coordinates.index(coordinate) for coordinate in listed})

    def query(self, expression: Expression) -> Query:
        if expression not in self._queries:
            if len(self._queries) >= MOST_QUERIES_KEPT:
                del self._queries[next(iter(self._queries))]
            self._queries[expression] = compile_query(expression, self.compilation)
        return self._queries[expression]

    def components(self, expression: Expression) -> Iterator[np.ndarray]:
        """Each component on the grid, with the Plan's three axes."""
        query = self.query(expression)
        sources = {term.source for form in query.sweep.forms for term in form}
        if self.plan.updates and max(sources, default=-1) >= evolved_count(self.plan):
            self.stepper.prime(self.time)
            self.solvability.check(self.time)
        multipliers = [self.fields.multiplier(self.plan.solves[index], self.time) for index in query.multipliers]
        return self.fields.on_grid(query.sweep, self.time, multipliers)

    def in_user_order(self, values: np.ndarray, without: Iterable[int] = ()) -> np.ndarray:
        kept = [axis for axis in self.axes if axis not in without]
        dropped = [axis for axis in range(3) if axis not in kept]
        return values.transpose(dropped + kept)[(0,) * len(dropped)]

    def in_plan_order(self, values: np.ndarray) -> np.ndarray:
        order = [axis for axis in range(3) if axis not in self.axes] + self.axes
        return values.reshape((1,) * (3 - len(self.axes)) + values.shape).transpose(np.argsort(order))

    def evaluate(self, expression: Expression) -> np.ndarray:
        return _stacked(expression, [self.in_user_order(part) for part in self.components(expression)])

    def mean(self, expression: Expression, axes: Iterable[int]) -> np.ndarray:
        def reduced(values: np.ndarray) -> np.ndarray:
            for axis in axes:
                weights = self.plan.axes[axis].line.mean_weights()
                values = np.expand_dims(np.einsum(values, [0, 1, 2], weights, [axis]), axis)
            return self.in_user_order(values, axes)

        return _stacked(expression, [reduced(part) for part in self.components(expression)])

    def set_parameter(self, symbol: sp.Symbol, value: float) -> None:
        changed = self.parameters | {symbol: value}
        self.stepper.set_parameters(list(changed.values()))
        self.parameters = changed


def _stacked(expression: Expression, parts: list[np.ndarray]) -> np.ndarray:
    return np.array(parts) if is_vector(expression) else np.array(parts[0], order="C", copy=None)
