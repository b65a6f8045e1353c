"""Given functions with edges are integrated, not sampled, so that a strip heater puts in its true heat.

An edge is where a `Piecewise`, `Heaviside`, `sign`, `floor`, `ceiling` or `Mod` of the coordinates jumps, or where an
`Abs`, `Min` or `Max` has a kink. It may have any shape, depend on parameters, and move. This holds for the terms of
equations, for wall data and for means. `set` and `evaluate` take the values at the grid points, as collocation does.

- A source, or wall data, is projected onto the basis.
- A coefficient that jumps and multiplies a field is averaged over each cell that an edge cuts. It so keeps its sign
  and its bounds, and is accurate to second order.
- An edge that depends on a field, or lies inside a function of the fields, is sampled.
"""

import functools
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.bases.quadrature import Quadrature
from fcpde.core.patch_integral import PatchIntegral
from fcpde.plan.formula import TIME, Formula, Leaf, evaluate
from fcpde.plan.formula_derivatives import time_derivative
from fcpde.plan.plan import Plan
from fcpde.plan.records import LINE
from fcpde.plan.separate_edges import PATCH, EdgeSeparator, Patch, layered_products
from fcpde.plan.wavevectors import Parameters

# Of a total, where an edge is round. Where all are flat the error is round-off.
QUADRATURE_ERROR = 1e-4


class Edges:
    """Formulas at the places of `rules`, for integrals over some `axes`. Each rank has the whole of each patch."""

    def __init__(
        self,
        lines: Sequence[Basis],
        rules: Sequence[Quadrature],
        axes: Collection[int] = range(3),
        plan: Plan | None = None,
    ) -> None:
        """The `plan` is needed if its own products are among the formulas."""
        self._lines = lines
        self._rules = rules
        mesh = np.ix_(*(rule.coordinates for rule in rules))
        self._coordinates = {("coordinate", axis): values for axis, values in enumerate(mesh)}
        self._axes = frozenset(axis for axis in axes if all(line.integrates_edges for line in lines))
        self._method = plan and plan.method
        layered = layered_products(plan) if plan else {}
        self._separator = EdgeSeparator(self._axes, layered)
        self._separated: dict[Formula, Formula] = {}
        self._integrals: dict[int, PatchIntegral] = {}
        # For each patch, the time and parameters of its latest values, and those values.
        self._latest: dict[int, tuple[dict[Leaf, float], np.ndarray]] = {}

    def separated(self, formula: Formula, beside: Sequence[Formula] = ()) -> Formula:
        """With a leaf for each patch. `beside` are further terms of the same equation, and count at the first call."""
        if formula not in self._separated:
            self._separated[formula] = self._separator.separated(formula, beside)
        return self._separated[formula]

    def patches_in(self, separated: Formula) -> dict[Leaf, Patch]:
        return {leaf: self._separator.patches[leaf[1]] for leaf in sorted(separated.leaves) if leaf[0] == PATCH}

    def tables(self, separated: Formula, parameters: Parameters, time: float) -> dict[Leaf, np.ndarray]:
        """The equivalent values of the patches in a formula. They have three axes, some of length 1."""
        patches = self.patches_in(separated)
        return {leaf: self._table(leaf[1], patch, parameters, time) for leaf, patch in patches.items()}

    def _table(self, index: int, patch: Patch, parameters: Parameters, time: float) -> np.ndarray:
        used = {leaf: value for leaf, value in {**parameters, TIME: time}.items() if leaf in patch.formula.leaves}
        if index not in self._integrals:
            self._integrals[index] = PatchIntegral(patch, self._lines, self._rules, self._axes)
        if index not in self._latest or self._latest[index][0] != used:
            values = self._integrals[index].values(used)
            if patch.layers is not None:
                assert self._method and self._method.divided_by_capacity
                line = self._lines[LINE]
                values = self._method.divided_by_capacity(values, patch.layers, line, self._rules[LINE], parameters)
            self._latest[index] = used, values
        return self._latest[index][1]

    def _leaves(self, separated: Formula, parameters: Parameters, time: float) -> dict[Leaf, Any]:
        """All but the inputs, at all the places."""
        return {**parameters, **self._coordinates, TIME: time, **self.tables(separated, parameters, time)}

    def source(self, formula: Formula, parameters: Parameters, time: float, is_rough: bool = False) -> np.ndarray:
        """The equivalent values of a formula without fields. One that `is_rough` is integrated even if it is smooth."""
        separated = self._separator.whole(formula) if is_rough else self.separated(formula)
        return _with_three_axes(evaluate(separated, self._leaves(separated, parameters, time)))

    def rate(self, formula: Formula, parameters: Parameters, time: float) -> np.ndarray:
        """The rate of change of a source. It is sampled if a patch itself changes."""
        separated = self.separated(formula)
        if any(TIME in patch.formula.leaves for patch in self.patches_in(separated).values()):
            separated = formula
        return _with_three_axes(time_derivative(separated, self._leaves(separated, parameters, time)))

    def coefficient(self, formula: Formula, parameters: Parameters) -> np.ndarray:
        """The values that a steady formula has in a product with a field."""
        separated = self.separated(_times_a_field(formula))
        return _with_three_axes(evaluate(separated, self._leaves(separated, parameters, 0.0) | {("input", 0): 1.0}))


@functools.lru_cache(maxsize=256)
def _times_a_field(formula: Formula) -> Formula:
    """Term by term, as in an equation."""
    terms = formula.arguments if formula.operation == "add" else (formula,)
    return Formula("add", tuple(Formula("mul", (term, Formula("input"))) for term in terms))


def _with_three_axes(values: Any) -> np.ndarray:
    return np.asarray(values + np.zeros((1, 1, 1)))
