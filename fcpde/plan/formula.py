"""Pointwise formulas: expression graphs of numbers, parameters, coordinates and inputs."""

import functools
import hashlib
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fcpde.arrays import is_on_host, tracer
from fcpde.plan.functions import array_function
from fcpde.plan.implicit import implicit_value

# The leaves that a formula can have besides numbers. "coordinate" is numbered like Plan.axes.
Leaf = tuple[str, int]
TIME: Leaf = ("time", 0)
GAMMA: Leaf = ("gamma", 0)
# ("measured", i) is the implicit part of an unsteady diffusivity, which a run measures. It is 0 unless it is given.
MEASURED = "measured"
# ("table", i) has its values in `Fields.tables`, and may vary along every axis.
TABLE = "table"
# The `value` of a Max, Abs or sign that only keeps numbers in range. The formula around it is smooth.
SCALING = 1
# Floats reach from 2**-1022 to 2**1023.
LARGEST_BINARY_EXPONENT = 1000


@dataclass(frozen=True, eq=False)
class Formula:
    """An operation on `arguments`, or a leaf: number, parameter, coordinate, time, gamma, table or input.

    "points"(origin, spacing, count, axis) is an array of coordinates, and "implicit"(values, values on each pair of
    walls) reduces a diffusivity on such points to its implicit part.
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
    def is_constant(self) -> bool:
        """Whether it holds only numbers and parameters."""
        return all(kind == "parameter" for kind, _ in self.leaves)

    @cached_property
    def inputs(self) -> frozenset[int]:
        return frozenset(index for kind, index in self.leaves if kind == "input")

    @cached_property
    def has_inputs(self) -> bool:
        return bool(self.inputs)

    @cached_property
    def axes(self) -> frozenset[int]:
        """Those along which it may vary, but for its inputs."""
        if any(kind == TABLE for kind, _ in self.leaves):
            return frozenset(range(3))
        return frozenset(index for kind, index in self.leaves if kind == "coordinate")

    @cached_property
    def digest(self) -> str:
        parts = self.operation, float(self.value), [argument.digest for argument in self.arguments]
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]

    def __repr__(self) -> str:
        return f"Formula({self.digest})"

    def is_number(self, value: float) -> bool:
        return self.operation == "number" and self.value == value


def flattened(operation: str, parts: Sequence[Formula]) -> list[Formula]:
    """Without the brackets of an operation such as a sum or a product."""
    flat = []
    for part in parts:
        flat += flattened(operation, part.arguments) if part.operation == operation else [part]
    return flat


def number(value: float) -> Formula:
    return Formula("number", value=value)


def evaluate(formula: Formula, leaves: Mapping[Leaf, Any], known: dict[Hashable, Any] | None = None) -> Any:
    """The value as a float or an array. `known` shares work between calls with the same leaves.

    `leaves` may give the values of whole parts of the formula too.
    """
    with np.errstate(all="ignore"):
        return _evaluate(formula, leaves, {} if known is None else known)


def _evaluate(formula: Formula, leaves: Mapping[Any, Any], known: dict[Hashable, Any]) -> Any:
    if formula.operation == "number":
        return formula.value
    if formula.operation == MEASURED:
        return leaves.get((MEASURED, int(formula.value)), 0.0)
    if not formula.arguments:
        return leaves[formula.operation, int(formula.value)]
    if formula in leaves:
        return leaves[formula]
    if formula.operation == "implicit":
        return _implicit(formula, tuple((leaf, float(leaves[leaf])) for leaf in formula.leaves))
    if formula not in known:
        values = [_evaluate(argument, leaves, known) for argument in formula.arguments]
        if not is_on_host(*values):
            known[formula] = tracer.get().operation(formula.operation, values)
        elif formula.operation == "points":
            known[formula] = _points(*values)
        elif formula.operation == "mul" and formula.is_constant and _may_leave_range(values):
            known[formula] = _wide_product(formula, leaves, known)
        else:
            known[formula] = array_function(formula.operation)(*values)
    return known[formula]


def _may_leave_range(factors: Sequence[Any]) -> bool:
    if not all(isinstance(factor, float) for factor in factors):
        return False
    if not all(0 < abs(factor) < math.inf for factor in factors):
        return True
    return sum(abs(math.frexp(factor)[1]) for factor in factors) > LARGEST_BINARY_EXPONENT


def _wide_product(formula: Formula, leaves: Mapping[Leaf, Any], known: dict[Hashable, Any]) -> Any:
    """Of powers of tiny and huge constants, with their binary exponents summed apart from their digits."""
    digits = 1.0
    exponent = 0.0
    waiting = list(formula.arguments)
    while waiting:
        factor = waiting.pop(0)
        if factor.operation == "mul":
            waiting += factor.arguments
            continue
        base, power = factor.arguments if factor.operation == "pow" else (factor, number(1.0))
        own_digits, own_exponent = np.frexp(_evaluate(base, leaves, known))
        digits *= own_digits ** _evaluate(power, leaves, known)
        exponent += own_exponent * _evaluate(power, leaves, known)
    whole = np.floor(exponent)
    return np.ldexp(digits * np.exp2(exponent - whole), whole.astype(int))


def _points(origin: float, spacing: float, count: float, axis: float) -> np.ndarray:
    return (origin + spacing * np.arange(count)).reshape(-1, *[1] * int(axis))


@functools.lru_cache(maxsize=64)
def _implicit(formula: Formula, leaves: tuple[tuple[Leaf, float], ...]) -> float:
    values, *on_walls = (_evaluate(argument, dict(leaves), {}) for argument in formula.arguments)
    return implicit_value(values, np.concatenate([[], *map(np.ravel, on_walls)]))
