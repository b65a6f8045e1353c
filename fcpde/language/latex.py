"""Typeset declarations, for notebooks."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from fcpde.language.expressions import components, is_vector

_SPECIAL = {"\\": r"\backslash ", "^": r"\wedge ", "~": r"\sim ", "<": r"\lt ", ">": r"\gt ", " ": r"\ "}


def _name(text: str) -> str:
    if re.fullmatch(r"[^\W_]+(_[^\W_]+)?", text):
        return str(sp.latex(sp.Symbol(text)))
    return "{" + re.sub(r"[\\^~<> #$%&_{}]", lambda match: _SPECIAL.get(match[0], "\\" + match[0]), text) + "}"


def raised(text: str, exp: str | None) -> str:
    return text if exp is None else f"{{{text}}}^{{{exp}}}"


class _Printer(LatexPrinter):
    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        return _name(symbol.name)

    _print_Dummy = _print_Symbol

    def _print_Function(self, function: sp.Function, exp: str | None = None) -> str:
        if not isinstance(function, AppliedUndef):
            return str(super()._print_Function(function, exp))
        return raised(_name(function.name), exp)

    def _print_Derivative(self, derivative: sp.Derivative) -> str:
        inner = self._print(derivative.expr)
        if not isinstance(derivative.expr, AppliedUndef):
            inner = rf"\left({inner}\right)"
        return rf"\partial_{{{''.join(map(str, derivative.variables))}}} {inner}"


def latex(expression: Any) -> str:
    return str(_Printer().doprint(expression))


def problem_latex(
    equations: Iterable[Any], boundaries: Mapping[Any, Iterable[Any]], parameters: Mapping[Any, float]
) -> str:
    def rows(equation: Any) -> list[tuple[str, str]]:
        return [(latex(a), latex(b)) for a, b in zip(components(equation.lhs), components(equation.rhs), strict=True)]

    def condition(item: Any) -> str:
        if hasattr(item, "lhs"):
            return r",\ ".join(map(" = ".join, rows(item)))
        name = item.field[0].name.removesuffix("_x") if is_vector(item.field) else item.field.name
        return rf"\mathrm{{{type(item).__name__}}}({_name(name)})"

    lines = [" &= ".join(row) for equation in equations for row in rows(equation)]
    for wall, items in boundaries.items():
        lines.append(rf"{wall.coordinate} = {latex(wall.position)}: &\quad " + r",\ ".join(map(condition, items)))
    if parameters:
        lines.append(r"&\quad " + r",\ ".join(f"{latex(symbol)} = {value:g}" for symbol, value in parameters.items()))
    return "$$\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}$$"
