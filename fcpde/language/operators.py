"""Vector calculus, from sympy to sympy."""

from collections.abc import Callable
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from fcpde.errors import ProblemError
from fcpde.language.expressions import Expression, as_expression, check_size, has_fields, is_vector, quote
from fcpde.language.jumps import Jump, differentiate
from fcpde.language.symbols import COORDINATES, NormalDerivative, OnGrid, t


def _operand(value: Any, operator: str) -> Expression:
    expression = as_expression(value, f"The argument of {operator}")
    check_size(expression, f"The argument of {operator}")
    return expression


def _vector(value: Any, operator: str) -> sp.ImmutableMatrix:
    expression = _operand(value, operator)
    if not is_vector(expression):
        raise ProblemError(
            f"{operator} needs a vector, but got the scalar {quote(expression)}. "
            "Declare it with box.vector, or give it a direction, as in f * ez."
        )
    return expression


def _each(function: Callable[[sp.Expr], sp.Expr], expression: Expression) -> Expression:
    return expression.applyfunc(function) if is_vector(expression) else function(expression)


def _is_linear(term: sp.Expr) -> bool:
    if isinstance(term, AppliedUndef | OnGrid | Jump) or not has_fields(term):
        return True
    if isinstance(term, sp.Derivative | NormalDerivative):
        return _is_linear(term.args[0])
    with_fields = [argument for argument in term.args if has_fields(argument)]
    return (term.is_Add or (term.is_Mul and len(with_fields) == 1)) and all(map(_is_linear, with_fields))


def _differentiate(expression: sp.Expr, coordinate: sp.Symbol) -> sp.Expr:
    """Products of fields stay inside the derivative, which saves transforms and conserves their mean."""
    terms = sp.Add.make_args(expression)
    linear = sp.Add(*filter(_is_linear, terms))
    products = sp.Add(*(term for term in terms if not _is_linear(term) and term.has(coordinate)))
    return differentiate(linear, coordinate) + (sp.Derivative(products, coordinate) if products != 0 else 0)


def dt(field: Any) -> Expression:
    """The time derivative."""
    return _each(lambda scalar: differentiate(scalar, t), _operand(field, "dt"))


def dn(field: Any) -> Expression:
    """The derivative along a wall's outward normal. For wall conditions only."""
    return _each(NormalDerivative, _operand(field, "dn"))


def on_grid(field: Any) -> Expression:
    """For diagnostics: div(on_grid(curl(a))) differentiates numbers, where div(curl(a)) is 0 by algebra."""
    return _each(OnGrid, _operand(field, "on_grid"))


def grad(scalar: Any) -> sp.ImmutableMatrix:
    """The gradient of a scalar."""
    expression = _operand(scalar, "grad")
    if is_vector(expression):
        raise ProblemError(
            f"grad needs a scalar, but got the vector {quote(expression)}. "
            "For (u . grad) v write advect(u, v); for one component, grad(v[0])."
        )
    return sp.ImmutableMatrix([_differentiate(expression, coordinate) for coordinate in COORDINATES])


def div(vector: Any) -> sp.Expr:
    """The divergence of a vector."""
    return sp.Add(*map(_differentiate, _vector(vector, "div"), COORDINATES))


def curl(vector: Any) -> sp.ImmutableMatrix:
    """The curl of a vector."""
    v, at = _vector(vector, "curl"), COORDINATES
    return sp.ImmutableMatrix(
        [_differentiate(v[k], at[j]) - _differentiate(v[j], at[k]) for j, k in ((1, 2), (2, 0), (0, 1))]
    )


def lap(field: Any) -> Expression:
    """The Laplacian of a scalar, or of each component of a vector."""
    return _each(lambda scalar: div(grad(scalar)), _operand(field, "lap"))


def dot(left: Any, right: Any) -> sp.Expr:
    """The scalar product of two vectors."""
    return sp.Add(*(a * b for a, b in zip(_vector(left, "dot"), _vector(right, "dot"), strict=True)))


def cross(left: Any, right: Any) -> sp.ImmutableMatrix:
    """The vector product."""
    a, b = _vector(left, "cross"), _vector(right, "cross")
    return sp.ImmutableMatrix([a[j] * b[k] - a[k] * b[j] for j, k in ((1, 2), (2, 0), (0, 1))])


def advect(carrier: Any, field: Any) -> Expression:
    """(carrier . grad) field, for a scalar or a vector field."""
    along = _vector(carrier, "advect")
    return _each(lambda scalar: dot(along, grad(scalar)), _operand(field, "advect"))
