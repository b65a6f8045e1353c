"""Translate sympy expressions into Formulas. This is where sympy ends."""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import sympy as sp

from fcpde.compiler.join_exponents import ExponentJoiner
from fcpde.compiler.space import Jet, Space
from fcpde.errors import ProblemError
from fcpde.language.arguments import fits_a_float
from fcpde.language.expressions import is_jet, quote
from fcpde.language.symbols import gamma, t
from fcpde.plan.formula import GAMMA, MEASURED, TIME, Formula
from fcpde.plan.functions import is_known
from fcpde.plan.records import LINE, Form, Term

MOST_SAMPLES_PER_AXIS = 64
# How a formula varies in space, from the cheapest to tabulate to the dearest.
UNIFORM, ALONG_LINE, WITHIN_PLANES, ANYHOW = range(4)

# Functions that are quicker, or only available, as a combination of others.
_REWRITES: dict[str, Callable[..., Any]] = {
    "cot": lambda a: sp.Pow(sp.tan(a), -1, evaluate=False),
    "coth": lambda a: sp.Pow(sp.tanh(a), -1, evaluate=False),
    "sec": lambda a: 1 / sp.cos(a),
    "csc": lambda a: 1 / sp.sin(a),
    "sech": lambda a: 1 / sp.cosh(a),
    "csch": lambda a: 1 / sp.sinh(a),
    "sinc": lambda a: sp.Piecewise((1, sp.Eq(a, 0)), (sp.sin(a) / a, True)),
    "frac": lambda a: a - sp.floor(a),
    "Heaviside": lambda a, middle=sp.S.Half: sp.Piecewise((0, a < 0), (1, a > 0), (middle, True)),
    "re": lambda a: a,
    "factorial": lambda a: sp.gamma(a + 1),
    "catalan": lambda a: sp.binomial(2 * a, a) / (a + 1),
    "bernoulli": lambda n, a=sp.S.One: sp.Piecewise((1, sp.Eq(n, 0)), (-n * sp.zeta(1 - n, a), True)),
    "digamma": lambda a: sp.polygamma(0, a),
    "conjugate": lambda a: a,
    "UnevaluatedExpr": lambda a: a,
    "ITE": lambda test, yes, no: (test & yes) | (~test & no),
}
_COMPARISONS = {"StrictLessThan": "less", "LessThan": "less_equal", "Equality": "equal"}
_RENAMED = {"Pow": "pow", "And": "Min", "Or": "Max", **_COMPARISONS}


class Lowering:
    """Equal formulas are one object, so a kernel computes each once.

    `sources` gives each field its number in the Plan, and `jet` the formula that stands for a jet.
    """

    def __init__(
        self, space: Space, sources: Mapping[int, int] | None = None, jet: Callable[[Jet], Formula] | None = None
    ) -> None:
        self.space = space
        self.sources = sources or {}
        self._jet = jet
        self._formulas: dict[tuple[Any, ...], Formula] = {}
        self._joiner = ExponentJoiner(self.node, self._bracketed)
        leaves = {t: TIME, gamma: GAMMA, **space.parameter_leaves}
        leaves |= {symbol: ("coordinate", index) for index, symbol in enumerate(space.coordinates)}
        self._lowered = {symbol: self.node(kind, value=index) for symbol, (kind, index) in leaves.items()}

    def node(self, operation: str, *arguments: Formula, value: float = 0) -> Formula:
        return self._formulas.setdefault((operation, arguments, value), Formula(operation, arguments, value))

    def input(self, index: int) -> Formula:
        return self.node("input", value=index)

    def form(self, coefficients: Mapping[Jet, sp.Expr]) -> Form:
        return tuple(Term(self.sources[jet.field], jet.orders, self(c), jet.gap) for jet, c in coefficients.items())

    def number(self, value: float | Fraction | sp.Expr) -> Formula:
        """One that no float holds becomes the exp of its logarithm, which other factors may offset."""
        if isinstance(value, float | int):
            return self.node("number", value=float(value))
        exact = _real_value(sp.sympify(value))
        if fits_a_float(exact):
            return self.number(float(exact))
        size = self.node("exp", self.number(float(sp.log(abs(sp.Float(exact, 17))))))
        return self._bracketed("mul", [self.number(float(sp.sign(exact))), size])

    def combine(self, operation: str, arguments: Sequence[Formula]) -> Formula:
        """A sum or product."""
        if operation == "mul":
            return self._joiner.product(arguments)
        return self._bracketed(operation, arguments)

    def _bracketed(self, operation: str, arguments: Sequence[Formula]) -> Formula:
        """So that what varies along few axes can be tabulated."""
        neutral = {"add": 0, "mul": 1}[operation]
        if operation == "mul" and any(argument.is_number(0) for argument in arguments):
            return self.number(0)
        classes: dict[int, list[Formula]] = {}
        for argument in arguments:
            if not argument.is_number(neutral):
                classes.setdefault(_variation(argument), []).append(argument)
        parts: list[Formula] = []
        for variation, members in sorted(classes.items()):
            if variation != ANYHOW and len(members) > 1 and len(classes) > 1:
                members = [self.node(operation, *members)]
            parts += members
        if len(parts) > 1:
            return self.node(operation, *parts)
        return parts[0] if parts else self.number(neutral)

    def __call__(self, expression: sp.Basic) -> Formula:
        if expression not in self._lowered:
            self._lowered[expression] = self._lower(expression)
        return self._lowered[expression]

    def _lower(self, expression: sp.Basic) -> Formula:
        name = type(expression).__name__
        if is_jet(expression) and self._jet is not None:
            return self._jet(self.space.jet(expression))
        if expression in self.space.diffusivities:
            return self._implicit_part(expression)
        if isinstance(expression, sp.logic.boolalg.BooleanAtom):
            return self.number(bool(expression))
        if isinstance(expression, sp.Expr) and expression.is_number:
            return self.number(expression)
        if expression.is_Function and not type(expression).__module__.startswith("sympy."):
            # A user's subclass may share a name with a sympy function and mean something else.
            raise _no_numerical(expression)
        if name == "im":
            # 0 where the argument is real, and NaN elsewhere.
            return self.node("mul", self.number(0), self(expression.args[0]))
        if name in _REWRITES:
            return self(_REWRITES[name](*expression.args))
        if isinstance(expression, sp.Piecewise):
            result = self.number(float("nan"))
            for value, condition in reversed(expression.args):
                if condition == sp.true:
                    result = self(value)
                else:
                    result = self.node("where", self(condition), self(value), result)
            return result
        if name in ("GreaterThan", "StrictGreaterThan"):
            return self(expression.reversed)
        if name in ("Not", "Unequality"):
            return self.node("equal", self(~expression), self.number(0))
        if name in ("Add", "Mul"):
            return self.combine(name.lower(), [self(argument) for argument in expression.args])
        return self._joiner.function(_operation(expression), [self(argument) for argument in expression.args])

    def _implicit_part(self, symbol: sp.Dummy) -> Formula:
        space = self.space
        diffusivity = space.diffusivities[symbol]
        if diffusivity.has(t):
            return self.node(MEASURED, value=list(space.diffusivities).index(symbol))
        counts = [min(axis.line.points, MOST_SAMPLES_PER_AXIS) for axis in space.axes]
        on_walls = [self._sampled(diffusivity, [*counts[:axis], 2, *counts[axis + 1 :]]) for axis in space.walled_axes]
        return self.node("implicit", self._sampled(diffusivity, counts), *on_walls)

    def _sampled(self, expression: sp.Expr, counts: Sequence[int]) -> Formula:
        lower = Lowering(self.space)
        for index, (coordinate, count) in enumerate(zip(self.space.coordinates, counts, strict=True)):
            line = self.space.axes[index].line
            spacing = line.length / (count - int(line.walled))
            lower._lowered[coordinate] = self.node("points", *map(self.number, (line.origin, spacing, count, index)))
        return lower(expression)


def _variation(formula: Formula) -> int:
    if formula.has_inputs:
        return ANYHOW
    if LINE in formula.axes:
        return ALONG_LINE if len(formula.axes) == 1 else ANYHOW
    return WITHIN_PLANES if formula.axes else UNIFORM


def _real_value(number: sp.Expr) -> sp.Expr:
    """As one of sympy's numbers, whose exponents have no limit."""
    if number.is_Number:
        return number
    value = number.evalf(17)
    try:
        return value if value.is_Number else sp.Float(float(number))
    except (TypeError, OverflowError):
        raise ProblemError(f"{quote(number)} is not a real number. Fields are real and finite.") from None


def _operation(expression: sp.Basic) -> str:
    name = type(expression).__name__
    operation = _RENAMED.get(name, name)
    # These take a whole number, which the libraries would round to.
    index = {"polygamma": expression.args[:1], "LambertW": expression.args[1:]}.get(name, ())
    if not is_known(operation, len(expression.args)) or not all(_is_whole(number) for number in index):
        raise _no_numerical(expression)
    if name == "polygamma" and expression.args[0].is_negative:
        raise _no_numerical(expression)
    return operation


def _is_whole(number: sp.Expr) -> bool:
    return bool(number.is_integer or (number.is_Float and float(number).is_integer()))


def _no_numerical(expression: sp.Basic) -> ProblemError:
    return ProblemError(
        f"{quote(expression)} cannot be evaluated on a grid: there is no numerical {type(expression).__name__} of "
        "such arguments. Write it with other functions; a narrow Gaussian can stand for a delta function."
    )
