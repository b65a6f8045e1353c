"""Formulas to first order in their inputs, about the values at which they were first met."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fcpde.plan.formula import Formula, Leaf, evaluate
from fcpde.plan.formula_derivatives import input_slopes


class Expansion:
    """constant + the sum of slopes[i] times input i. The slopes are those at the leaves, or those of `parallel`."""

    def __init__(self, formula: Formula, leaves: Mapping[Leaf, Any], parallel: "Expansion | None" = None) -> None:
        self.slopes: dict[int, Any] = parallel.slopes if parallel else input_slopes(formula, leaves)
        self.constant = 0.0
        with np.errstate(all="ignore"):
            self.constant = evaluate(formula, leaves) - self(leaves)

    def __call__(self, leaves: Mapping[Leaf, Any]) -> Any:
        return sum((slope * leaves["input", index] for index, slope in self.slopes.items()), self.constant)


class Taylor(dict[Formula, Expansion]):
    def value(self, formula: Formula, leaves: Mapping[Leaf, Any]) -> Any:
        if formula in self:
            return self[formula](leaves)
        self[formula] = Expansion(formula, leaves)
        return evaluate(formula, leaves)
