"""Write an expression of complex fields as its real and its imaginary part, in fields that are real."""

import functools
from collections.abc import Callable

import sympy as sp
from sympy.core.function import AppliedUndef

from fcpde.compiler.space import Space
from fcpde.errors import ProblemError
from fcpde.language.expressions import quote
from fcpde.language.jumps import Jump, differentiate
from fcpde.language.means import MeanOf
from fcpde.language.symbols import NormalDerivative, OnGrid

Parts = tuple[sp.Expr, sp.Expr]
ZERO = sp.S.Zero


def has_complex_fields(expression: sp.Basic) -> bool:
    return any(field.is_complex and not field.is_real for field in expression.atoms(AppliedUndef))


def complex_parts(expression: sp.Expr, space: Space) -> Parts:
    """What holds no complex field and no I is real. So are the parameters."""

    @functools.cache
    def parts(node: sp.Expr) -> Parts:
        if not node.has(sp.I) and not has_complex_fields(node):
            return node, ZERO
        if node == sp.I:
            return ZERO, sp.S.One
        if isinstance(node, AppliedUndef):
            return space.complex_parts.get(node, (node, ZERO))
        if isinstance(node, sp.Derivative):
            a, b = parts(node.expr)
            return _derivative(a, node), _derivative(b, node)
        if isinstance(node, NormalDerivative | OnGrid | MeanOf):
            a, b = (part if part == 0 else node.func(part, *node.args[1:]) for part in parts(node.args[0]))
            return a, b
        if isinstance(node, Jump):
            a, b = parts(node.args[0])
            switches = parts(node.args[1])
            return Jump(a, switches[0]), Jump(b, switches[0])
        if isinstance(node, sp.Piecewise):
            a, b = (sp.Piecewise(*((parts(value)[i], condition(test)) for value, test in node.args)) for i in (0, 1))
            return a, b
        if node.is_Pow and isinstance(node.base, sp.Abs) and node.exp.is_even:
            return _squared_size(parts(node.base.args[0])) ** (node.exp / 2), ZERO
        arguments = [parts(argument) for argument in node.args]
        if all(b == 0 for _, b in arguments) and not isinstance(node, sp.re | sp.im | sp.conjugate):
            return node.func(*(a for a, _ in arguments)), ZERO
        return _combined(node, arguments)

    def condition(test: sp.Basic) -> sp.Basic:
        if not test.args:
            return test
        if not isinstance(test, sp.core.relational.Relational):
            return test.func(*map(condition, test.args))
        if any(parts(side)[1] != 0 for side in test.args):
            raise ProblemError(f"{quote(test)} compares complex values. Compare their abs, re or im.")
        return test.func(*(parts(side)[0] for side in test.args))

    return parts(expression)


def _derivative(part: sp.Expr, node: sp.Derivative) -> sp.Expr:
    """A derivative of a product stays held, as it was."""
    if isinstance(node.expr, AppliedUndef) or not part.atoms(AppliedUndef):
        return differentiate(part, *node.variables)
    return sp.Derivative(part, *node.variables)


def _squared_size(value: Parts) -> sp.Expr:
    return value[0] ** 2 + value[1] ** 2


def _times(first: Parts, second: Parts) -> Parts:
    a, b = first
    c, d = second
    return a * c - b * d, a * d + b * c


def _reciprocal(value: Parts) -> Parts:
    a, b = value
    if b == 0:
        return 1 / a, ZERO
    if a == 0:
        return ZERO, -1 / b
    return a / _squared_size(value), -b / _squared_size(value)


def _exp(value: Parts) -> Parts:
    a, b = value
    return sp.exp(a) * sp.cos(b), sp.exp(a) * sp.sin(b)


def _log(value: Parts) -> Parts:
    return sp.log(_squared_size(value)) / 2, sp.atan2(value[1], value[0])


def _combined(node: sp.Expr, arguments: list[Parts]) -> Parts:
    if node.is_Add:
        return sp.Add(*(a for a, _ in arguments)), sp.Add(*(b for _, b in arguments))
    if node.is_Mul:
        return functools.reduce(_times, arguments)
    if node.is_Pow and node.exp.is_Integer and abs(node.exp) <= 4:
        power = functools.reduce(_times, [arguments[0]] * abs(int(node.exp)))
        return power if node.exp > 0 else _reciprocal(power)
    if node.is_Pow:
        return _exp(_times(arguments[1], _log(arguments[0])))
    a, b = value = arguments[0]
    sine = (sp.sin(a) * sp.cosh(b), sp.cos(a) * sp.sinh(b))
    cosine = (sp.cos(a) * sp.cosh(b), -sp.sin(a) * sp.sinh(b))
    sinh = (sp.sinh(a) * sp.cos(b), sp.cosh(a) * sp.sin(b))
    cosh = (sp.cosh(a) * sp.cos(b), sp.sinh(a) * sp.sin(b))
    rules: dict[type, Callable[[], Parts]] = {
        sp.re: lambda: (a, ZERO),
        sp.im: lambda: (b, ZERO),
        sp.conjugate: lambda: (a, -b),
        sp.Abs: lambda: (sp.sqrt(_squared_size(value)), ZERO),
        sp.arg: lambda: (sp.atan2(b, a), ZERO),
        sp.sign: lambda: _times(value, (1 / sp.sqrt(_squared_size(value)), ZERO)),
        sp.exp: lambda: _exp(value),
        sp.log: lambda: _log(value),
        sp.sin: lambda: sine,
        sp.cos: lambda: cosine,
        sp.tan: lambda: _times(sine, _reciprocal(cosine)),
        sp.sinh: lambda: sinh,
        sp.cosh: lambda: cosh,
        sp.tanh: lambda: _times(sinh, _reciprocal(cosh)),
    }
    if node.func not in rules:
        raise ProblemError(
            f"{quote(node)} has a complex argument, which only powers and {', '.join(rule.__name__ for rule in rules)} "
            "may have. Apply it to abs, re or im of that."
        )
    return rules[node.func]()
