"""The chain rule on a Formula: its rate of change in time, its slopes, and a bound on its round-off."""

import functools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from fcpde.arrays import xp
from fcpde.plan.formula import TIME, Formula, Leaf, evaluate
from fcpde.plan.functions import array_function

_SLOPES: dict[str, Callable[[Any], Any]] = {
    "exp": xp.exp,
    "log": lambda a: 1 / a,
    "sin": xp.cos,
    "cos": lambda a: -xp.sin(a),
    "tan": lambda a: xp.cos(a) ** -2,
    "sinh": xp.cosh,
    "cosh": xp.sinh,
    "tanh": lambda a: xp.cosh(a) ** -2,
    "asin": lambda a: (1 - a**2) ** -0.5,
    "acos": lambda a: -((1 - a**2) ** -0.5),
    "atan": lambda a: 1 / (1 + a**2),
    "asinh": lambda a: (1 + a**2) ** -0.5,
    "acosh": lambda a: (a**2 - 1) ** -0.5,
    "atanh": lambda a: 1 / (1 - a**2),
    # At its kink the slope is 0, so that |a| and |-a| agree.
    "Abs": xp.sign,
}
_COMPARISONS = {"less": xp.less, "less_equal": xp.less_equal, "equal": xp.equal}
PIECEWISE_CONSTANT = {"floor", "ceiling", "sign", *_COMPARISONS}
# For any other function, whose argument is a pure number: the step of a central difference of order 4.
DIFFERENCE_STEP = 1e-4


def time_derivative(formula: Formula, leaves: Mapping[Leaf, Any]) -> Any:
    """The rate of change just after the time in `leaves`, which matters where data are switched on."""
    known: dict[Hashable, Any] = {}

    @functools.cache
    def value_and_rate(node: Formula) -> tuple[Any, Any]:
        if TIME not in node.leaves or not node.arguments:
            return evaluate(node, leaves, known), float(TIME in node.leaves)
        return _forward(node, [value_and_rate(argument) for argument in node.arguments])

    with np.errstate(all="ignore"):
        return value_and_rate(formula)[1]


def _forward(node: Formula, pairs: list[tuple[Any, Any]]) -> tuple[Any, Any]:
    """The value and the rate of a node, from those of its arguments."""
    operation = node.operation
    values = [xp.asarray(value, dtype=float) for value, _ in pairs]
    rates = [xp.asarray(rate, dtype=float) for _, rate in pairs]
    # A tie now is decided by the rates, as it will be an instant later.
    if operation in _COMPARISONS:
        compare = _COMPARISONS[operation]
        return xp.where(xp.where(values[0] == values[1], compare(*rates), compare(*values)), 1.0, 0.0), 0.0
    if operation == "sign":
        return xp.sign(xp.where(values[0] == 0, rates[0], values[0])), 0.0
    if operation == "Abs":
        return abs(values[0]), xp.where(values[0] == 0, abs(rates[0]), xp.sign(values[0]) * rates[0])
    result = array_function(operation)(*values)
    if operation in ("Max", "Min"):
        losing = -np.inf if operation == "Max" else np.inf
        tied = [xp.where(value == result, rate, losing) for value, rate in zip(values, rates, strict=True)]
        return result, array_function(operation)(*tied)
    unsteady = [index for index, argument in enumerate(node.arguments) if TIME in argument.leaves]
    return result, sum(_product(_partial(operation, values, index), rates[index]) for index in unsteady)


def input_slopes(formula: Formula, leaves: Mapping[Leaf, Any]) -> dict[int, Any]:
    """The derivative by each input that the formula holds. One that is not finite is given as 0."""
    (slopes,) = _slopes([formula], leaves)
    return {source: _finite(slope) for source, slope in slopes.items()}


def gradients(formulas: Sequence[Formula], leaves: Mapping[Leaf, Any], inputs: int, points: int) -> np.ndarray:
    """The `input_slopes` of several formulas, as [formula, input, point]."""
    zero = xp.zeros(points)
    rows = [zero + slopes.get(source, 0.0) for slopes in _slopes(formulas, leaves) for source in range(inputs)]
    return xp.reshape(_finite(xp.array(rows)), (len(formulas), inputs, points))


def slope_of(operation: str, values: Sequence[Any], index: int) -> Any:
    """The derivative of an operation by one argument, or 0 where that is not finite."""
    with np.errstate(all="ignore"):
        return _finite(_partial(operation, [xp.asarray(value, dtype=float) for value in values], index))


def _finite(slope: Any) -> Any:
    return xp.where(xp.isfinite(slope), slope, 0.0)


def _slopes(formulas: Sequence[Formula], leaves: Mapping[Leaf, Any]) -> list[dict[int, Any]]:
    known: dict[Hashable, Any] = {}
    found: dict[Formula, dict[int, Any]] = {}
    with np.errstate(all="ignore"):
        return [_node_slopes(formula, leaves, known, found) for formula in formulas]


def _node_slopes(
    node: Formula, leaves: Mapping[Leaf, Any], known: dict[Hashable, Any], found: dict[Formula, dict[int, Any]]
) -> dict[int, Any]:
    """It is no closure, since one that calls itself would keep all these arrays until garbage is collected."""
    if node.operation == "input":
        return {int(node.value): 1.0}
    if node in found or not node.has_inputs:
        return found.get(node, {})
    values = _argument_values(node, leaves, known)
    total = found[node] = {}
    for index, argument in enumerate(node.arguments):
        if argument.has_inputs:
            partial = _partial(node.operation, values, index)
            for source, inner in _node_slopes(argument, leaves, known, found).items():
                total[source] = total.get(source, 0.0) + _product(partial, inner)
    return total


def _argument_values(node: Formula, leaves: Mapping[Leaf, Any], known: dict[Hashable, Any]) -> list[np.ndarray]:
    return [xp.asarray(evaluate(argument, leaves, known), dtype=float) for argument in node.arguments]


def round_off_scale(formula: Formula, leaves: Mapping[Leaf, Any], scales: Mapping[Leaf, float]) -> Any:
    """What the formula's round-off is relative to. `scales` gives the same for leaves that are themselves computed."""
    known: dict[Hashable, Any] = {}

    # scale(f(a, b, ...)) = |f| + |df/da| scale(a) + |df/db| scale(b) + ...
    @functools.cache
    def scale(node: Formula) -> Any:
        total = abs(evaluate(node, leaves, known))
        if not node.arguments:
            return total + sum(scales.get(leaf, 0.0) for leaf in node.leaves)
        if node.operation == "implicit":
            return total
        values = _argument_values(node, leaves, known)
        for index, argument in enumerate(node.arguments):
            part = abs(_partial(node.operation, values, index)) * scale(argument)
            total = total + xp.where(xp.isfinite(part), part, 0)
        return total

    with np.errstate(all="ignore"):
        return scale(formula)


def _product(slope: Any, rate: Any) -> Any:
    """A factor of 0 wins over one that is not finite, as in the branch of a Piecewise that is not taken."""
    for factor, other in (slope, rate), (rate, slope):
        # That of a sum, or of an input itself, is known without looking at any array.
        if type(factor) is float and factor == 1:
            return other
    return xp.where((slope == 0) | (rate == 0), 0.0, slope * rate)


def _partial(operation: str, values: list[np.ndarray], index: int) -> Any:
    """The derivative of an operation with respect to one argument."""
    own = values[index]
    others = values[:index] + values[index + 1 :]
    if operation in _SLOPES:
        return _SLOPES[operation](own)
    if operation in PIECEWISE_CONSTANT:
        return 0.0
    match operation, index:
        case ("add", _) | ("Mod", 0):
            return 1.0
        case "mul", _:
            return math.prod(others)
        case "pow", 0:
            return values[1] * own ** (values[1] - 1)
        case "pow", 1:
            return values[0] ** own * xp.log(values[0])
        case "where", _:
            return xp.where(values[0] != 0, *[(0.0, 0.0), (1.0, 0.0), (0.0, 1.0)][index])
        case "Max" | "Min", _:
            return xp.where(own == array_function(operation)(*values), 1.0, 0.0)
        case "Mod", 1:
            return -xp.floor(values[0] / own)
        case "atan2", _:
            return (values[1], -values[0])[index] / (values[0] ** 2 + values[1] ** 2)

    def difference(step: float) -> Any:
        ends = own + step, own - step
        after, before = (array_function(operation)(*values[:index], end, *values[index + 1 :]) for end in ends)
        # A large argument rounds the step.
        return (after - before) / (ends[0] - ends[1])

    return (4 * difference(DIFFERENCE_STEP) - difference(2 * DIFFERENCE_STEP)) / 3
