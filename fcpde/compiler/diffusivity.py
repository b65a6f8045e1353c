"""Find a varying diffusivity, however it is written, and give its implicit part a symbol."""

import sympy as sp

from fcpde.compiler.expand import apply_derivatives
from fcpde.compiler.polynomial import Monomial, Polynomial
from fcpde.compiler.space import Jet, Space
from fcpde.language.expressions import is_finite, quote


def coefficient_of(jet: Jet, terms: Polynomial, space: Space) -> sp.Expr:
    """The derivative of the terms with respect to one jet."""

    def holds_jet(monomial: Monomial) -> bool:
        return any(jet in space.constrained(own) for own in monomial.total_orders(space))

    expression = apply_derivatives(terms.where(holds_jet).expression(space))
    symbols = {own: sp.Dummy(real=True) for own in sorted(set(space.jets_in(expression)))}
    plain = expression.xreplace({space.expression(own): symbol for own, symbol in symbols.items()})
    signs = {symbol: space.constrained(own).get(jet) for own, symbol in symbols.items()}
    slope = sp.Add(*(sign * plain.diff(symbol) for symbol, sign in signs.items() if sign))
    return slope.xreplace({symbol: space.expression(own) for own, symbol in symbols.items()})


def for_uniform_fields(coefficient: sp.Expr, space: Space) -> sp.Expr:
    """With every derivative of a field set to 0; or 0, if it has no value there."""
    try:
        value = space.with_zeros(coefficient, lambda jet: any(jet.orders))
    except (TypeError, ValueError):  # sympy refuses to compare with NaN
        return sp.S.Zero
    return value if is_finite(value) and not value.has(sp.DiracDelta, sp.Subs, sp.Derivative) else sp.S.Zero


def implicit_part(jet: Jet, coefficient: sp.Expr, space: Space) -> Polynomial:
    """A constant times the jet, which damps or is 0."""
    sign = -((-1) ** (sum(jet.orders) // 2))
    damping = sign * coefficient
    if space.is_constant(damping):
        part = sp.Max(damping, 0)
    else:
        known = {expression: symbol for symbol, expression in space.diffusivities.items()}
        part = known.get(damping, sp.Dummy(f"implicit({quote(damping, 60)})", dummy_index=len(known) + 1))
        space.diffusivities[part] = damping
    return Polynomial.of_jets(jet) * Polynomial.of_factor(sign * part)
