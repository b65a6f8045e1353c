"""The derivatives of pointwise formulas with respect to their inputs, by the chain rule."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from fcpde.plan.formula import Formula, Leaf, evaluate
from fcpde.plan.functions import array_function

PIECEWISE_CONSTANT = "less", "less_equal", "equal", "sign", "floor", "ceiling"
DIFFERENCE_STEP = 1e-6


def gradients(formulas: Sequence[Formula], leaves: Mapping[Leaf, Any], inputs: int, points: int) -> np.ndarray:
    """[formula, input, point]. A slope that is not finite is given as 0."""
    values: dict[Hashable, Any] = {}
    found: dict[Formula, np.ndarray] = {}

    def gradient(formula: Formula) -> np.ndarray:
        if formula not in found:
            result = found[formula] = np.zeros((inputs, points))
            if formula.operation == "input":
                result[int(formula.value)] = 1
            elif formula.operation not in PIECEWISE_CONSTANT:
                given = [evaluate(each, leaves, values) for each in formula.arguments]
                for index, argument in enumerate(formula.arguments):
                    if argument.has_inputs:
                        slope = _partial(formula.operation, given, index)
                        result += np.where(slope == 0, 0, slope * gradient(argument))
        return found[formula]

    with np.errstate(all="ignore"):
        return np.nan_to_num(np.array([gradient(formula) for formula in formulas]), posinf=0, neginf=0)


def _partial(operation: str, arguments: list[Any], index: int) -> Any:
    """The derivative of an operation with respect to one argument."""
    own, function = np.asarray(arguments[index], dtype=float), array_function(operation)
    others = arguments[:index] + arguments[index + 1 :]
    match operation:
        case "add":
            return 1.0
        case "mul":
            return function(1.0, *others)
        case "pow" if index == 0:
            return others[0] * own ** (others[0] - 1)
        case "Abs":
            return np.where(own < 0, -1.0, 1.0)
        case "Max" | "Min":
            return np.where(function(*arguments) == own, 1.0, 0.0)
        case "where":
            return np.where(arguments[0] != 0, *np.eye(3)[index, 1:])
        case "Mod":
            return -np.floor(others[0] / own) if index else 1.0
        case "log":
            return 1 / own
        case "atan2":
            return (-others[0] if index else others[0]) / (own**2 + others[0] ** 2)
    # The arguments of all other functions are pure numbers, so a fixed difference suits any units.
    ahead, behind = (
        function(*arguments[:index], own + shift, *arguments[index + 1 :])
        for shift in (DIFFERENCE_STEP, -DIFFERENCE_STEP)
    )
    return (ahead - behind) / (2 * DIFFERENCE_STEP)
