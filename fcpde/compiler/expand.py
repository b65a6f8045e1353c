"""Write a sympy expression as a Polynomial. Sums stay whole where multiplying them out would lose digits."""

import contextlib
import math
from collections.abc import Iterable, Sequence

import sympy as sp

from fcpde.compiler.polynomial import Monomial, Polynomial
from fcpde.compiler.space import NO_DERIVATIVE, Space, along, combined
from fcpde.errors import ProblemError
from fcpde.language.expressions import check_size, has_fields, is_jet
from fcpde.language.jumps import Jump, differentiate
from fcpde.language.symbols import t
from fcpde.plan.records import Orders

HIGHEST_EXPANDED_POWER = 4


def apply_derivatives(expression: sp.Expr, jumps: list[Jump] | None = None) -> sp.Expr:
    """Use the product and chain rules wherever a derivative was held. Possible jumps are moved to `jumps`."""

    def applied(held: sp.Derivative) -> sp.Expr:
        result = held.expr
        for variable in held.variables:
            result = differentiate(result, variable)
            check_size(result, "A derivative, once multiplied out,")
        return result

    if jumps is None:
        jumps = []
    result = expression.replace(lambda node: isinstance(node, sp.Derivative) and not is_jet(node), applied)
    return _take_jumps(result, jumps)


def _take_jumps(expression: sp.Expr, jumps: list[Jump]) -> sp.Expr:
    found = sorted(expression.atoms(Jump), key=sp.default_sort_key)
    jumps += found
    return expression.xreplace(dict.fromkeys(found, sp.S.Zero))


def multiplied_out(expression: sp.Expr, space: Space) -> Polynomial:
    """As equations are held."""
    return cancel_products(expand(expression, space), space)


def expand_pointwise(expression: sp.Expr, space: Space) -> Polynomial:
    """With no outer derivatives."""
    return _expand(apply_derivatives(expression, space.jumps), space)


def expand(expression: sp.Expr, space: Space, outer: Orders = NO_DERIVATIVE) -> Polynomial:
    """Derivatives of whole products stay outside, to be taken after the forward transform."""
    terms = sp.Add.make_args(_take_jumps(expression, space.jumps))
    held = [term for term in terms if _holds_derivative(term)]
    plain = sp.Add(*(term for term in terms if term not in held))
    return Polynomial.total([_under(outer, plain, space), *(_expand_held(term, space, outer) for term in held)])


def cancel_products(terms: Polynomial, space: Space) -> Polynomial:
    """Multiply out the products of a field if that leaves it linear, as it does f in (1 + g) * f - g * f."""
    for field in terms.fields(space):
        products = terms.holding([field], space).products(space)
        if len(products.terms) > 1 and any(_holds_sum(monomial) for monomial in products.terms):
            # Too many terms to multiply out are taken not to cancel.
            with contextlib.suppress(ProblemError):
                opened = products.expanded(lambda monomial: _opened(monomial, space))
                if not opened.holding([field], space).products(space):
                    terms = terms - products + opened
    return terms


def _holds_sum(monomial: Monomial) -> bool:
    return any(factor.as_base_exp()[0].is_Add for factor in sp.Mul.make_args(monomial.factor * monomial.opaque))


def _opened(monomial: Monomial, space: Space) -> Polynomial:
    def opened(node: sp.Expr) -> Polynomial:
        if node.is_Add:
            return Polynomial.total(map(opened, node.args))
        if node.is_Mul:
            return _product(map(opened, node.args))
        if _is_small_power(node):
            return _product([opened(node.base)] * int(node.exp))
        return _expand(node, space)

    inner = Polynomial.of_jets(*monomial.jets) * opened(monomial.factor) * opened(monomial.opaque)
    return with_outer(monomial.outer, inner, space)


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
    # Second derivatives across the walls must be seen as such: they decide the wall conditions.
    for axis in space.walled_axes:
        if outer[axis] and any(jet.orders[axis] + outer[axis] > 1 for jet in inner.jets(space)):
            kept = inner.where(lambda monomial: sum(outer) == 1 and _is_inexact_drift(monomial, space))
            steep = (inner - kept).expression(space) if kept else expression
            derivative = space.held_derivative(steep, along(axis, outer[axis]))
            if sum(outer) == 1:
                space.fluxes.append((steep, axis))
            expanded = _under(combined(outer, along(axis, -outer[axis])), derivative, space)
            return expanded + with_outer(outer, kept, space)
    return with_outer(outer, inner, space)


def _is_inexact_drift(monomial: Monomial, space: Space) -> bool:
    """A flux without derivatives whose own derivative the grid would not integrate exactly."""
    is_beyond_quadratic = monomial.opaque != 1 or len(monomial.jets) > 2
    return is_beyond_quadratic and not any(any(jet.orders) for jet in monomial.all_jets(space))


def with_outer(outer: Orders, inner: Polynomial, space: Space) -> Polynomial:
    if not any(outer):
        return inner

    def differentiated(monomial: Monomial) -> Monomial:
        if not monomial.has_fields:
            derivative = differentiate(monomial.factor, *space.variables(outer))
            return monomial._replace(factor=_take_jumps(derivative, space.jumps))
        if monomial.is_linear(space):
            return monomial._replace(jets=(monomial.jets[0].differentiated(outer),))
        return monomial._replace(outer=outer)

    return inner.mapped(differentiated).where(lambda monomial: monomial.factor != 0)


def _expand(expression: sp.Expr, space: Space) -> Polynomial:
    if is_jet(expression):
        return Polynomial.of_jets(space.jet(expression))
    if expression.is_Add:
        # Forcing can be huge, and nothing is gained by opening it.
        forcing = {term: None for term in expression.args if not has_fields(term) and not space.is_constant(term)}
        parts = [_expand(term, space) for term in expression.args if term not in forcing]
        return Polynomial.total([*parts, Polynomial.of_factor(sp.Add(*forcing))])
    if expression.is_Mul and (has_fields(expression) or space.is_constant(expression)):
        return _expand_product(expression.args, space)
    if not has_fields(expression):
        return Polynomial.of_factor(expression)
    if _is_small_power(expression) and (not expression.base.is_Add or int(expression.exp) == 1):
        return _product([_expand(expression.base, space)] * int(expression.exp))
    return Polynomial.of(Monomial(opaque=expression))


def _is_small_power(node: sp.Expr) -> bool:
    return bool(node.is_Pow and node.exp.is_Number and float(node.exp) in range(1, HIGHEST_EXPANDED_POWER + 1))


def _product(factors: Iterable[Polynomial]) -> Polynomial:
    return math.prod(factors, start=Polynomial.of(Monomial()))


def _expand_product(factors: Sequence[sp.Expr], space: Space) -> Polynomial:
    """Sums of derivatives are multiplied out, so that `find_forms` can regroup them."""
    with_fields = [factor for factor in factors if has_fields(factor)]
    sums = [factor for factor in with_fields if factor.is_Add and len(with_fields) > 1]
    whole = [factor for factor in sums if _offset_count(factor, space) > 0]
    if len(whole) == 1 and _offset_count(whole[0], space) == 1:
        whole = []
    kept = {factor: Polynomial.of(Monomial(opaque=factor)) for factor in whole}
    result = _product(kept.get(factor) or _expand(factor, space) for factor in with_fields)
    others = [factor for factor in factors if not has_fields(factor)]
    # The parts of a constant coefficient of linear terms are added up again before it is used.
    is_regathered = all(map(space.is_constant, others)) and not result.products(space)
    if is_regathered and len([factor for factor in others if factor.is_Add]) == 1:
        return result * _product(_expand(factor, space) for factor in others)
    return result * Polynomial.of_factor(sp.Mul(*others))


def _offset_count(total: sp.Expr, space: Space) -> int:
    """How many terms of a sum hold no derivative of a field. Two such may be large and nearly cancel."""
    return sum(not any(any(jet.orders) for jet in space.jets_in(term)) for term in total.args)
