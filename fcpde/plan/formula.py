"""Pointwise formulas: expression graphs of numbers, parameters, coordinates and inputs."""

import functools
import hashlib
import operator
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

# The leaves that a formula can have besides numbers. "coordinate" is numbered like Plan.axes.
Leaf = tuple[str, int]
TIME: Leaf = ("time", 0)
GAMMA: Leaf = ("gamma", 0)


@dataclass(frozen=True, eq=False)
class Formula:
    """An operation on `arguments`, or a leaf: number, parameter, coordinate, time, gamma or input."""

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


def _pick(compare: Callable[..., Any]) -> Callable[..., Any]:
    return lambda left, right: 1.0 * compare(left, right)


def _fold(pair: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: functools.reduce(pair, values)


# Truth values are 1.0 and 0.0.
NUMPY_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": _fold(operator.add),
    "mul": _fold(operator.mul),
    "Max": _fold(np.maximum),
    "Min": _fold(np.minimum),
    "pow": lambda base, exponent: np.asarray(base, dtype=float) ** exponent,
    "less": _pick(np.less),
    "less_equal": _pick(np.less_equal),
    "equal": _pick(np.equal),
    "where": lambda condition, yes, no: np.where(condition != 0, yes, no),
    "Abs": np.abs,
    "Mod": np.mod,
    "ceiling": np.ceil,
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log")},
    **{name: getattr(np, name) for name in ("floor", "sign")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
}
_SCIPY_NAMES = {"besselj": "jv", "bessely": "yv", "besseli": "iv", "besselk": "kv", "loggamma": "gammaln"}
_SCIPY_NAMES |= {name: name for name in ("erf", "erfc", "erfi", "erfinv", "erfcinv", "polygamma", "factorial")}


@functools.cache
def array_function(operation: str) -> Callable[..., Any] | None:
    """How to apply an operation to arrays: by numpy, else scipy, else mpmath, point by point."""
    if operation in NUMPY_OPERATIONS:
        return NUMPY_OPERATIONS[operation]
    if operation in _SCIPY_NAMES:
        import scipy.special

        return getattr(scipy.special, _SCIPY_NAMES[operation])
    import mpmath

    slow = getattr(mpmath, operation.removeprefix("mpmath."), None) if operation.startswith("mpmath.") else None
    if slow is None:
        return None

    def real_or_nan(*values: float) -> float:
        try:
            result = complex(slow(*values))
        except (ArithmeticError, ValueError):
            return np.nan
        return result.real if result.imag == 0 else np.nan

    return np.vectorize(real_or_nan, otypes=[float])


def evaluate(formula: Formula, leaves: Mapping[Leaf, Any], known: dict[Hashable, Any] | None = None) -> Any:
    """The value as a float or an array. `known` shares work between calls with the same leaves."""
    with np.errstate(all="ignore"):
        return _evaluate(formula, leaves, {} if known is None else known)


def _evaluate(formula: Formula, leaves: Mapping[Leaf, Any], known: dict[Hashable, Any]) -> Any:
    if formula.operation == "number":
        return formula.value
    if not formula.arguments:
        return leaves[formula.operation, int(formula.value)]
    if formula not in known:
        function = array_function(formula.operation)
        assert function is not None, "the compiler admits only operations that can be evaluated"
        known[formula] = function(*(_evaluate(argument, leaves, known) for argument in formula.arguments))
    return known[formula]
