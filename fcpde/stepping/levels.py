"""The levels of a formula: the arguments of its functions, and the differences that its conditions test.

A formula is smooth in its levels. So whatever it does suddenly, it does where a level passes through zero or turns:
the peak of exp(-a**2), the step of tanh(a) and the edge of a < 0 are all at a = 0.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fcpde.plan.formula import Formula, number

# No function does much while its argument moves by less than this: in radians if the argument is a pure number, and
# otherwise as a share of its own size.
GENTLE_MOVE = 0.3
# A power above this is as steep as an exponential.
HIGHEST_GENTLE_POWER = 4


@dataclass(frozen=True)
class Level:
    """The `kind` says what takes it: a function of pure numbers, a jump, a whole power, a root, or another function."""

    formula: Formula
    kind: Literal["pure", "jump", "polynomial", "root", "other"]

    def moves(self, values: np.ndarray) -> np.ndarray:
        """Whether it moves more than gently along the first axis of its values."""
        highest = values.max(axis=0)
        lowest = values.min(axis=0)
        scale = 1.0 if self.kind == "pure" else np.maximum(highest, -lowest)
        return np.asarray(highest - lowest > GENTLE_MOVE * scale)

    def calm(self, highest: np.ndarray, lowest: np.ndarray, nearest: np.ndarray) -> float:
        """For how many steps it will bring nothing new, from its extremes and its least size over the box in one."""
        extremes = np.array([highest, lowest])
        scales = abs(extremes).min(axis=1)
        has_front = highest.min() > 0 > lowest.max()
        if self.kind == "root":
            # A root is continuous, and its kink is all that it has to show.
            if has_front or nearest.max() < GENTLE_MOVE * abs(extremes).max():
                return math.inf
        elif self.kind == "pure":
            # While some point is within two radians of zero, the grid samples what happens there.
            extremes = np.array([highest, lowest, np.maximum(nearest, 2)])
            scales = np.maximum(abs(extremes).min(axis=1), 1)
        spans = np.ptp(extremes, axis=1)
        steps = np.nan_to_num(GENTLE_MOVE / np.max(spans / scales, where=spans != 0, initial=0))
        # A zero that is not yet in the box must not be reached even by a field that is just starting from rest.
        return float(steps) if has_front else math.sqrt(steps / 2)


def operations_in(formulas: Iterable[Formula]) -> list[Formula]:
    """The formulas and all the operations in them, each once."""
    found: dict[Formula, None] = {}

    def visit(formula: Formula) -> None:
        if formula.arguments and formula not in found:
            found[formula] = None
            for argument in formula.arguments:
                visit(argument)

    for formula in formulas:
        visit(formula)
    return list(found)


def levels_in(formulas: Iterable[Formula]) -> list[Level]:
    """Those of all their parts, each once."""
    levels = (level for part in operations_in(formulas) for level in levels_of(part))
    return list({(level.formula.digest, level.kind): level for level in levels}.values())


def levels_of(part: Formula) -> list[Level]:
    """Those of its outermost operation."""
    arguments = part.arguments
    match part.operation:
        case "add" | "mul" | "where" | "points" | "implicit":
            return []
        case "less" | "less_equal" | "equal":
            return [Level(_difference(*arguments), "jump")]
        case "sign":
            return [Level(arguments[0], "jump")]
        case "floor" | "ceiling":
            return _whole_numbers(arguments[0])
        case "Mod":
            return _whole_numbers(quotient(*arguments))
        case "Max" | "Min":
            return [Level(_difference(*pair), "other") for pair in itertools.combinations(arguments, 2)]
        case "Abs":
            return [Level(arguments[0], "root")]
        case "log" | "atan2":
            return [Level(argument, "other") for argument in arguments]
        case "pow":
            return _power_levels(*arguments)
    return [Level(argument, "pure") for argument in arguments]


def quotient(dividend: Formula, divisor: Formula) -> Formula:
    return Formula("mul", (dividend, Formula("pow", (divisor, number(-1)))))


def _difference(left: Formula, right: Formula) -> Formula:
    return Formula("add", (left, Formula("mul", (number(-1), right))))


def _whole_numbers(formula: Formula) -> list[Level]:
    phase = Formula("mul", (number(math.pi), formula))
    return [Level(phase, "pure"), Level(Formula("sin", (phase,)), "jump")]


def _power_levels(base: Formula, exponent: Formula) -> list[Level]:
    if exponent.operation == "number" and abs(exponent.value) <= HIGHEST_GENTLE_POWER:
        if exponent.value < 0:
            return [Level(base, "other")]
        if exponent.value % 1:
            return [Level(base, "root")]
        return [Level(base, "polynomial")]
    logarithm = Formula("mul", (exponent, Formula("log", (Formula("Abs", (base,)),))))
    return [Level(base, "other"), Level(logarithm, "pure")]
