"""Form a product as mantissa * exp(sum of exponents) where its factors could leave the range of floats.

sympy turns `exp((z - 1) / 1e-3)` into `5e-435 * exp(1000 * z)`, and `cosh(Ha * z) / cosh(Ha)` is a ratio of two numbers
that overflow from Ha = 710 on. Both are of order 1, and are evaluated as that. So are high powers, such as
`(T / 300)**200`. A term that is itself above 1e308 is refused, and one below 1e-308 is 0.
"""

import math
import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple

from fcpde.plan.formula import SCALING, Formula, flattened
from fcpde.plan.functions import SCALED_BESSELI

# Beside a number beyond this, or below its reciprocal, another factor can overflow although the product is ordinary.
EXTREME = 1e100
# A power up to this, of a quantity in any system of units, is in range.
HIGHEST_PLAIN_POWER = 4
GROWING = "exp", "cosh", "sinh", "besseli"


class Scaled(NamedTuple):
    """The product of `mantissas` times exp of the sum of `exponents`."""

    mantissas: list[Formula]
    exponents: list[Formula]


class ExponentJoiner:
    """`node` makes a formula, and `combine` a plain sum or product."""

    def __init__(self, node: Callable[..., Formula], combine: Callable[[str, Sequence[Formula]], Formula]) -> None:
        self._node = node
        self._combine = combine

    def product(self, factors: Sequence[Formula]) -> Formula:
        flat = flattened("mul", factors)
        if not _may_leave_range(flat):
            return self._combine("mul", factors)
        takes_logarithms = any(map(_is_out_of_range, flat))
        return self._joined(self._of_product(flat, takes_logarithms))

    def function(self, operation: str, arguments: Sequence[Formula]) -> Formula:
        """A root or a logarithm brings a value that is out of range back into it."""
        plain = self._node(operation, *arguments)
        if operation not in ("log", "pow") or not _holds_extreme(arguments[0]):
            return plain
        if operation == "pow":
            return self._joined(self._scaled(plain))
        mantissas, exponents = self._scaled(arguments[0])
        return self._combine("add", [self._node("log", self._combine("mul", mantissas)), *exponents])

    def _number(self, value: float) -> Formula:
        return self._node("number", value=value)

    def _times(self, value: float, *factors: Formula) -> Formula:
        return self._combine("mul", [self._number(value), *factors])

    def _joined(self, scaled: Scaled) -> Formula:
        return self._combine("mul", [*scaled.mantissas, self._node("exp", self._combine("add", scaled.exponents))])

    def _scaled(self, formula: Formula) -> Scaled:
        if _is_extreme_number(formula):
            return Scaled([self._number(math.copysign(1, formula.value))], [self._number(math.log(abs(formula.value)))])
        if not _grows(formula):
            return Scaled([formula], [])
        match formula.operation:
            case "exp":
                return Scaled([], [formula.arguments[0]])
            case "mul":
                return self._of_product(formula.arguments, takes_logarithms=False)
            case "add":
                return self._of_sum(formula.arguments)
            case "pow":
                return self._of_power(*formula.arguments)
        size = self._node("Abs", formula.arguments[-1], value=SCALING)
        if formula.operation == "besseli":
            return Scaled([self._node(SCALED_BESSELI, *formula.arguments)], [size])
        # cosh a = exp|a| (1 + exp(-2 |a|)) / 2, and sinh a = cosh a tanh a, which keeps its digits near 0.
        decaying = self._node("exp", self._times(-2.0, size))
        mantissas = [self._number(0.5), self._combine("add", [self._number(1.0), decaying])]
        if formula.operation == "sinh":
            mantissas.append(self._node("tanh", *formula.arguments))
        return Scaled(mantissas, [size])

    def _of_product(self, factors: Sequence[Formula], takes_logarithms: bool) -> Scaled:
        """With `takes_logarithms`, the sizes of parameters and of low powers go into the exponent too."""
        product = Scaled([], [])
        for factor in factors:
            scaled = self._scaled(factor)
            if takes_logarithms and not scaled.exponents and factor.operation == "pow":
                scaled = self._of_power(*factor.arguments)
            elif takes_logarithms and not scaled.exponents and factor.operation == "parameter":
                scaled = self._by_logarithm(factor)
            product.mantissas.extend(scaled.mantissas)
            product.exponents.extend(scaled.exponents)
        return product

    def _of_sum(self, terms: Sequence[Formula]) -> Scaled:
        parts = [self._scaled(term) for term in terms]
        exponents = [self._combine("add", part.exponents) for part in parts]
        largest = self._node("Max", *exponents, value=SCALING)
        reduced = [
            self._joined(Scaled(part.mantissas, [exponent, self._times(-1.0, largest)]))
            for part, exponent in zip(parts, exponents, strict=True)
        ]
        return Scaled([self._combine("add", reduced)], [largest])

    def _of_power(self, base: Formula, power: Formula) -> Scaled:
        scaled = self._scaled(base)
        if not scaled.exponents:
            scaled = self._by_logarithm(base)
        mantissa = self._node("pow", self._combine("mul", scaled.mantissas), power)
        return Scaled([mantissa], [self._combine("mul", [power, self._combine("add", scaled.exponents)])])

    def _by_logarithm(self, formula: Formula) -> Scaled:
        absolute = self._node("Abs", formula, value=SCALING)
        size = self._node("Max", absolute, self._number(sys.float_info.min), value=SCALING)
        return Scaled([self._node("sign", formula, value=SCALING)], [self._node("log", size)])


def _is_extreme_number(formula: Formula) -> bool:
    size = abs(formula.value)
    return formula.operation == "number" and 0 < size < math.inf and not 1 / EXTREME < size < EXTREME


def _is_out_of_range(formula: Formula) -> bool:
    """Such a number is lowered to the exp of its logarithm."""
    return formula.operation == "exp" and not formula.leaves


def _holds_extreme(formula: Formula) -> bool:
    """As a term or a factor, or once its exponent has been joined to others."""
    if formula.operation == "exp":
        terms = flattened("add", formula.arguments)
        return any(term.operation == "number" and abs(term.value) > math.log(EXTREME) for term in terms)
    return formula.operation in ("add", "mul") and any(map(_holds_extreme, formula.arguments))


def _grows(formula: Formula, highest_power: float = HIGHEST_PLAIN_POWER) -> bool:
    """Whether it can overflow for ordinary values of its leaves: as an exponential, or as a higher power."""
    if formula.operation == "pow":
        base = formula.arguments[0]
        return base.operation == "number" or abs(_power_of(formula)) > highest_power or _grows(base, highest_power)
    if formula.operation in ("add", "mul"):
        return any(_grows(argument, highest_power) for argument in formula.arguments)
    return formula.operation in GROWING


def _power_of(formula: Formula) -> float:
    is_power = formula.operation == "pow" and formula.arguments[1].operation == "number"
    return formula.arguments[1].value if is_power else 1.0


def _may_leave_range(factors: Sequence[Formula]) -> bool:
    """Whether one factor is there to offset the size of another."""
    if any(map(_is_out_of_range, factors)):
        return True
    if any(map(_is_extreme_number, factors)):
        return any(map(_grows, factors))
    exponentials = [factor for factor in factors if _grows(factor, highest_power=math.inf)]
    return len(exponentials) > 1 and any(factor.is_constant or _power_of(factor) < 0 for factor in exponentials)
