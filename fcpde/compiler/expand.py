"""Multiply a sympy expression out into a Polynomial."""

import functools
import operator

import sympy as sp

from fcpde.compiler.polynomial import Monomial, Polynomial
from fcpde.compiler.space import NO_DERIVATIVE, Space, combined, is_jet
from fcpde.language.expressions import check_size, has_fields
from fcpde.language.symbols import t
from fcpde.plan.records import LINE, Orders

HIGHEST_EXPANDED_POWER = 4


def apply_derivatives(expression: sp.Expr) -> sp.Expr:
    """Use the product and chain rules wherever a derivative was held."""

    def differentiate(held: sp.Derivative) -> sp.Expr:
        result = held.expr
        for variable in held.variables:
            result = result.diff(variable)
            check_size(result, "A derivative, once multiplied out,")
        return result

    return expression.replace(lambda node: isinstance(node, sp.Derivative) and not is_jet(node), differentiate)


def expand_pointwise(expression: sp.Expr, space: Space) -> Polynomial:
    """With no outer derivatives."""
    return _expand(apply_derivatives(expression), space)


def expand(expression: sp.Expr, space: Space, outer: Orders = NO_DERIVATIVE) -> Polynomial:
    """Derivatives of whole products stay outside, to be taken after the forward transform."""
    held = [term for term in sp.Add.make_args(expression) if _holds_derivative(term)]
    plain = sp.Add(*(term for term in sp.Add.make_args(expression) if term not in held))
    return Polynomial.total([_under(outer, plain, space), *(_expand_held(term, space, outer) for term in held)])


def _holds_derivative(term: sp.Expr) -> bool:
    return any(not is_jet(node) and has_fields(node) for node in term.atoms(sp.Derivative))


def _expand_held(term: sp.Expr, space: Space, outer: Orders) -> Polynomial:
    constant, rest = term.as_independent(t, *space.coordinates, as_Add=False)
    if rest.is_Add:
        return expand(rest, space, outer) * _expand(constant, space)
    if isinstance(rest, sp.Derivative) and t not in rest.variables:
        return expand(rest.expr, space, combined(outer, space.orders(rest))) * _expand(constant, space)
    return _under(outer, term, space)


def _under(outer: Orders, expression: sp.Expr, space: Space) -> Polynomial:
    inner = expand_pointwise(expression, space)
    if not any(outer):
        return inner
    normal: Orders = (0, 0, outer[LINE])
    # Second derivatives across the walls must be seen as such: they decide the wall conditions.
    if space.walled and outer[LINE] and any(jet.orders[LINE] + outer[LINE] > 1 for jet in inner.jets(space)):
        return _under((outer[0], outer[1], 0), sp.Derivative(expression, *space.variables(normal)), space)

    def differentiated(monomial: Monomial) -> Monomial:
        if not monomial.has_fields:
            return monomial._replace(factor=monomial.factor.diff(*space.variables(outer)))
        if monomial.is_linear(space):
            return monomial._replace(jets=(monomial.jets[0].differentiated(outer),))
        return monomial._replace(outer=outer)

    return inner.mapped(differentiated).where(lambda monomial: monomial.factor != 0)


def _expand(expression: sp.Expr, space: Space) -> Polynomial:
    if is_jet(expression):
        return Polynomial.of(Monomial((space.jet(expression),)))
    if expression.is_Add:
        # Forcing can be huge, and nothing is gained by opening it.
        forcing = {term: None for term in expression.args if not has_fields(term) and not space.is_constant(term)}
        parts = [_expand(term, space) for term in expression.args if term not in forcing]
        return Polynomial.total([*parts, Polynomial.of_factor(sp.Add(*forcing))])
    if expression.is_Mul:
        return functools.reduce(operator.mul, (_expand(factor, space) for factor in expression.args))
    if not has_fields(expression):
        return Polynomial.of_factor(expression)
    if expression.is_Pow and expression.exp.is_Number and float(expression.exp) in range(1, HIGHEST_EXPANDED_POWER + 1):
        return functools.reduce(operator.mul, [_expand(expression.base, space)] * int(expression.exp))
    return Polynomial.of(Monomial(opaque=expression))
