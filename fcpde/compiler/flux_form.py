"""Write a scalar's varying diffusion as the derivative of a flux, however it was declared.

    k f'' + k' f'  =  (k f')'

On the left, the two terms cancel in the mean only as far as the grid resolves them. On the right the flux is formed on
the grid and differentiated afterwards, so the total changes by exactly what passes the walls.
"""

from dataclasses import replace
from fractions import Fraction

import sympy as sp

from fcpde.compiler.expand import apply_derivatives, expand_pointwise, with_outer
from fcpde.compiler.polynomial import Monomial, Polynomial
from fcpde.compiler.space import Jet, Space, along
from fcpde.compiler.split import Split
from fcpde.language.jumps import NOT_SMOOTH

# A coefficient with one of these may jump, and k f'' then does not mean (k f')'.
STEPS = tuple(function for function in NOT_SMOOTH if function is not sp.Abs)


def flux_form(part: Split, space: Space) -> Split:
    if not part.group.is_evolved_scalar:
        return part
    (terms,) = part.rights
    for flux, axis in dict.fromkeys(space.fluxes):
        terms = _as_declared(terms, flux, axis, space)
    for axis in space.directions:
        flux = _flux_by_parts(terms, axis, space)
        outside = Polynomial((monomial._replace(outer=along(axis)), weight) for monomial, weight in flux)
        terms = terms - derivative_of(flux, axis, space) + outside
    return replace(part, rights=(terms,))


def _as_declared(terms: Polynomial, flux: sp.Expr, axis: int, space: Space) -> Polynomial:
    """Put back a flux whose diffusivity is a function of the slopes. Its derivative cannot be integrated by parts."""
    inner = expand_pointwise(flux, space)
    if not any(jet.orders[axis] for monomial in inner.terms for jet in space.jets_in(monomial.opaque)):
        return terms
    derivative = expand_pointwise(apply_derivatives(sp.Derivative(flux, space.coordinates[axis])), space)
    for own, own_weight in derivative.where(lambda monomial: monomial.opaque != 1):
        for found, weight in terms:
            scale = sp.Rational(weight / own_weight) * found.factor / own.factor
            if found._replace(factor=own.factor) == own and space.is_constant(scale):
                outside = with_outer(along(axis), inner, space)
                return terms + (outside - derivative) * Polynomial.of_factor(scale)
    return terms


def _flux_by_parts(terms: Polynomial, axis: int, space: Space) -> Polynomial:
    """The fluxes k f' for which the terms hold a k' f' beside the k f''."""
    kinds = {_derivatives_in(monomial, space) for monomial in terms.terms}
    chosen: list[Polynomial] = []
    varies = False
    for monomial, weight in terms.products(space):
        flux = primitive(monomial, axis, 2, space).scaled(weight)
        partners = derivative_of(flux, axis, space).where(lambda other: max(_orders(other, axis, space)) < 2)
        if flux and all(_derivatives_in(partner, space) in kinds for partner in partners.terms):
            chosen.append(flux)
            # A power of the slope needs no partner.
            varies = varies or bool(partners) or _orders(monomial, axis, space).count(1) > 0
    return Polynomial.total(chosen) if varies else Polynomial()


def primitive(monomial: Monomial, axis: int, order: int, space: Space) -> Polynomial:
    """c g**(m + 1) / (m + 1) for a term c g**m g', where g' is a field's derivative of this `order` along the axis.

    It is empty if the term has another form, or if c has a derivative of that order.
    """
    highest = [jet for jet in monomial.jets if jet.orders[axis] >= order]
    if any(monomial.outer) or len(highest) != 1 or highest[0].orders != along(axis, order):
        return Polynomial()
    g = Jet(highest[0].field, along(axis, order - 1))
    inside = space.jets_in(monomial.opaque)
    if g in inside or any(jet.orders[axis] for jet in inside) or (monomial.factor * monomial.opaque).has(*STEPS):
        return Polynomial()
    jets = tuple(sorted([g, *(jet for jet in monomial.jets if jet != highest[0])]))
    if any(jet.orders[axis] for jet in jets if jet != g):
        return Polynomial()
    return Polynomial.of(monomial._replace(jets=jets), Fraction(1, jets.count(g)))


def derivative_of(flux: Polynomial, axis: int, space: Space) -> Polynomial:
    """By the product rule. A term that is formed on the grid stays so."""
    parts = []
    for monomial, weight in flux:
        derivative = sp.Derivative(Polynomial.of(monomial).expression(space), space.coordinates[axis])
        terms = expand_pointwise(apply_derivatives(derivative), space).scaled(weight)
        parts += [(term._replace(on_grid=monomial.on_grid), own) for term, own in terms]
    return Polynomial(parts)


def _orders(monomial: Monomial, axis: int, space: Space) -> list[int]:
    return [0, *(jet.orders[axis] for jet in monomial.all_jets(space))]


def _derivatives_in(monomial: Monomial, space: Space) -> frozenset[Jet]:
    return frozenset(jet for jet in monomial.total_orders(space) if any(jet.orders))
