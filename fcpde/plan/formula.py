"""Pointwise formulas: expression graphs of numbers, parameters, coordinates and inputs."""

import functools
import hashlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fcpde.plan.functions import array_function

# The leaves that a formula can have besides numbers. "coordinate" is numbered like Plan.axes.
Leaf = tuple[str, int]
TIME: Leaf = ("time", 0)
GAMMA: Leaf = ("gamma", 0)
# Implicit parts are evaluated at this time, 0 if it is not given, and at ("mean", i), the mean of the Space's field i.
# Without the means that it needs, an implicit part is 0.
REFERENCE_TIME: Leaf = ("reference time", 0)
MEAN = "mean"


@dataclass(frozen=True, eq=False)
class Formula:
    """An operation on `arguments`, or a leaf: number, parameter, coordinate, time, gamma or input.

    "points"(origin, spacing, count, axis) is an array of coordinates, and "largest" reduces over such arrays.
    """

    operation: str
    arguments: tuple["Formula", ...] = ()
    value: float = 0

    @cached_property
    def leaves(self) -> frozenset[Leaf]:
        if self.arguments or self.operation == "number":
            return frozenset().union(*(argument.leaves for argument in self.arguments))
        return frozenset({(self.operation, int(self.value))})

    @cached_property
    def digest(self) -> str:
        parts = self.operation, float(self.value), [argument.digest for argument in self.arguments]
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]

    def __repr__(self) -> str:
        return f"Formula({self.digest})"

    def is_number(self, value: float) -> bool:
        return self.operation == "number" and self.value == value


def number(value: float) -> Formula:
    return Formula("number", value=value)


def evaluate(formula: Formula, leaves: Mapping[Leaf, Any], known: dict[Hashable, Any] | None = None) -> Any:
    """The value as a float or an array. `known` shares work between calls with the same leaves."""
    with np.errstate(all="ignore"):
        return _evaluate(formula, leaves, {} if known is None else known)


def _evaluate(formula: Formula, leaves: Mapping[Leaf, Any], known: dict[Hashable, Any]) -> Any:
    if formula.operation == "number":
        return formula.value
    if not formula.arguments:
        return leaves[formula.operation, int(formula.value)]
    if formula.operation == "largest":
        given = {REFERENCE_TIME: 0.0, **leaves}
        if any(leaf[0] == MEAN and leaf not in given for leaf in formula.leaves):
            return 0.0
        return _largest(formula, tuple((leaf, float(given[leaf])) for leaf in formula.leaves))
    if formula not in known:
        function = _points if formula.operation == "points" else array_function(formula.operation)
        known[formula] = function(*(_evaluate(argument, leaves, known) for argument in formula.arguments))
    return known[formula]


def _points(origin: float, spacing: float, count: float, axis: float) -> np.ndarray:
    return (origin + spacing * np.arange(count)).reshape(-1, *[1] * int(axis))


@functools.lru_cache(maxsize=64)
def _largest(formula: Formula, leaves: tuple[tuple[Leaf, float], ...]) -> float:
    """The largest finite value, or 0 if none is positive."""
    values = np.asarray(_evaluate(formula.arguments[0], dict(leaves), {}))
    return float(values[np.isfinite(values)].max(initial=0))
