"""A mode as a vector of the stage map, and the change that it makes to an expression."""

from collections.abc import Callable, Mapping

import numpy as np
import sympy as sp

from fcpde.analysis.eigensolver import Eigenfunction
from fcpde.bases.basis import Basis
from fcpde.core.axis_order import AxisOrder
from fcpde.core.krylov import norm
from fcpde.diagnostics.quantities import as_quantity
from fcpde.language.expressions import Expression
from fcpde.language.operators import curl
from fcpde.steady.gridded import Gridded
from fcpde.steady.mode_search import Eigenpair, ModeSearch

# The step of a central difference, over the fields' scales. Its error is 1e-8, and its round-off 1e-12.
SMALL = 1e-4
# A component below this fraction of the largest is the error of the search, whose tolerance is 1e-9.
ABSENT = 1e-7
# A gauge mode's curl, and its other fields, are below this fraction of its potential.
GAUGE = 1e-5


class KrylovEigenfunction(Eigenfunction):
    """All ranks call each method together."""

    def __init__(self, pair: Eigenpair, search: ModeSearch, shown_lines: Mapping[int, Basis]) -> None:
        self.pair = pair
        self.rate = pair.rate
        self.waves = search.waves
        self.shown_lines = shown_lines
        self._search = search
        self._stage = search.equations.stage
        self.compilation = self._stage.parts.compilation
        self.comm = self._stage.comm
        self.lines = [axis.line for axis in self._stage.plan.axes]
        solves = self._stage.plan.evolution.solves
        self.scales = np.repeat(search.equations.sizes[: len(solves)], [len(solve.components) for solve in solves])

    def residual(self) -> float:
        return self.pair.residual

    def values(self) -> np.ndarray:
        evolved = range(self._stage.plan.evolved_count)
        values = self._variation(lambda: list(Gridded.of(self._stage.fields, evolved).values.values()))
        sizes = abs(values).max(axis=(1, 2, 3)) / self.scales
        values[sizes <= ABSENT * sizes.max()] = 0
        return values

    def change(self, expression: Expression) -> np.ndarray:
        order = AxisOrder(self._stage.plan.axes)
        quantity = as_quantity(expression)

        def measure() -> list[np.ndarray]:
            values = quantity.bind(self._stage.parts.evaluator).whole(self.comm)
            return [order.to_plan(part) for part in values.reshape(-1, *order.shape)]

        return self._variation(measure)

    def _variation(self, measure: Callable[[], list[np.ndarray]]) -> np.ndarray:
        """The stage takes only real fields, so each part of the mode has a central difference of its own."""
        equations = self._search.equations
        base = self._search.point
        equations.set_parameter(base.value)
        step = SMALL / norm(self.pair.v / equations.scales, self.comm)
        total = np.zeros((), dtype=complex)
        for factor, part in (1, self.pair.v.real), (1j, self.pair.v.imag):
            for sign in 1, -1:
                self._stage.write(base.v + sign * step * part)
                total = total + sign * factor * np.array(measure()) / (2 * step)
        for axis in self.waves:
            total = total.take([0], 1 + axis)
        return total

    def is_gauge(self) -> bool:
        return any(map(self._is_gauge_of, self._stage.potentials))

    def _is_gauge_of(self, components: list[int]) -> bool:
        """Whether it is a gradient or a constant in these components of a vector potential, and nothing else."""
        stage = self._stage
        sizes = stage.sizes(self.pair.v) / self._search.equations.sizes
        is_other = [set(solve.components).isdisjoint(components) for solve in stage.solves]
        if sizes[is_other].max(initial=0) > GAUGE * sizes.max():
            return False
        first = self.compilation.space.fields[list(self.compilation.sources)[components[0]]]
        vector = sp.ImmutableMatrix(next(parts for parts in self.compilation.space.vectors.values() if first in parts))
        length = max(axis.line.length for axis in stage.plan.axes if axis.present)
        return bool(length * abs(self.change(curl(vector))).max() < GAUGE * abs(self.change(vector)).max())
