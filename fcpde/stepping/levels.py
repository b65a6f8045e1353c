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
    """The `kind` says what takes it: a function of pure numbers, a jump, a whole power, or any other function."""

    formula: Formula
    kind: Literal["pure", "jump", "polynomial", "other"]

    def moves(self, values: np.ndarray) -> np.ndarray:
        """Whether it moves more than gently along the first axis of its values."""
        highest = values.max(axis=0)
        lowest = values.min(axis=0)
        scale = 1.0 if self.kind == "pure" else np.maximum(highest, -lowest)
        return np.asarray(highest - lowest > GENTLE_MOVE * scale)


def parts_of(formulas: Iterable[Formula]) -> list[Formula]:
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
    levels = (level for part in parts_of(formulas) for level in levels_of(part))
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
        case "Abs" | "log" | "atan2":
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
        is_whole = exponent.value >= 0 and exponent.value % 1 == 0
        return [Level(base, "polynomial" if is_whole else "other")]
    logarithm = Formula("mul", (exponent, Formula("log", (Formula("Abs", (base,)),))))
    return [Level(base, "other"), Level(logarithm, "pure")]
