"""Refuse symbols and functions that mean nothing in this problem."""

import sys
from collections.abc import Collection

import sympy as sp
from sympy.core.function import AppliedUndef

from fcpde.compiler.space import Space
from fcpde.errors import ProblemError
from fcpde.language.expressions import quote
from fcpde.language.symbols import COORDINATES, NormalDerivative, OnGrid, gamma, t

HIGHEST_DERIVATIVE = 16


def check_symbols(expression: sp.Expr, role: str, space: Space, on_wall: bool = False) -> None:
    for node in _nodes(expression):
        complaint = _complaint(node, space, on_wall)
        if complaint:
            raise ProblemError(f"{role} {complaint}")
    for term in sp.Add.make_args(expression):
        _check_range(term, role, space.parameters)


def _check_range(term: sp.Expr, role: str, parameters: Collection[sp.Symbol]) -> None:
    """A number that no float holds needs a factor that can offset it, as in 2e434 * exp(-1000 * z)."""
    factors = sp.Mul.make_args(term)
    number = sp.Mul(*(factor for factor in factors if factor.is_number)).evalf()
    if not number.is_Number or abs(number) <= sys.float_info.max:
        return
    if not any(factor.has(sp.exp, sp.Pow, *parameters) for factor in factors if not factor.is_number):
        raise ProblemError(
            f"{role} holds {number!s}, and the largest finite float is {sys.float_info.max:.1e}. Choose other units."
        )


def _nodes(expression: sp.Basic) -> list[sp.Basic]:
    seen: dict[sp.Basic, None] = {}
    waiting = [expression]
    while waiting:
        node = waiting.pop()
        if node not in seen:
            seen[node] = None
            waiting.extend(node.args)
    return list(seen)


def _complaint(node: sp.Basic, space: Space, on_wall: bool) -> str | None:
    if (isinstance(node, NormalDerivative) or node == gamma) and not on_wall:
        return f"uses {quote(node)}, which has a meaning only on a wall. Write the derivative out, as in f.diff(z)."
    if isinstance(node, OnGrid):
        return f"uses on_grid, which is for diagnostics only. Write {quote(node.args[0])} itself."
    if isinstance(node, sp.Symbol):
        return _symbol_complaint(node, space)
    if isinstance(node, AppliedUndef) and node not in space.fields:
        if any(node.func == field.func for field in space.fields):
            return (
                f"uses {node}, a field with other arguments than its own, or one from another Domain. Use the field "
                "as this Domain returned it; a wall condition is applied on its wall without any substitution."
            )
        return f"uses {node}, which is not a field of this Domain. Declare it with box.scalar or box.vector."
    if isinstance(node, sp.Derivative):
        if any(variable not in (t, *COORDINATES) for variable, _ in node.variable_count):
            return f"differentiates by something other than fcpde's x, y, z or t, in {quote(node)}. Call .doit() on it."
        if not node.derivative_count.is_Integer or node.derivative_count > HIGHEST_DERIVATIVE:
            return f"has a derivative of order {node.derivative_count}. The limit is {HIGHEST_DERIVATIVE}."
    if isinstance(node, sp.Integral | sp.Sum | sp.Product | sp.Subs | sp.Limit):
        return f"holds {quote(node)}, which cannot be evaluated point by point. Work it out first, with .doit()."
    if node in (sp.I, sp.nan, sp.zoo, sp.oo, -sp.oo):
        return f"holds {node}. Fields are finite, and real unless declared with complex=True."
    return None


def _symbol_complaint(symbol: sp.Symbol, space: Space) -> str | None:
    if symbol in space.parameters or symbol in (t, gamma) or symbol in space.domain.axes:
        return None
    name = symbol.name
    if symbol in COORDINATES:
        return f"depends on {name}, but the domain has no such axis. Add {name}=Periodic(length, n), or remove {name}."
    if name in ("x", "y", "z", "t"):
        return f"uses a Symbol({name!r}) of your own, which is not the coordinate. Write `from fcpde import {name}`."
    if any(name == parameter.name for parameter in space.parameters):
        return f"uses a symbol {name} with other assumptions than the {name} in parameters. Use one Symbol for both."
    if name in space.domain.fields:
        return f"uses a plain Symbol {name}, not the field {name}. Use what box.scalar or box.vector returned."
    return f"uses the symbol {name}, which has no value. Add it to the problem, as in parameters={{{name}: 1.0}}."
