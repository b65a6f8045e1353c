"""Find a scalar's diffusion whose coefficients are known functions of the walled coordinate z.

It is written as  w d/dz (k dT/dz) + h (the Laplacian along the walls of T),  which a Galerkin solve takes implicitly.
"""

import sympy as sp

from fcpde.compiler.expand import expand_pointwise
from fcpde.compiler.groups import Group, Varying
from fcpde.compiler.polynomial import Polynomial
from fcpde.compiler.space import Jet, Space, along
from fcpde.language.jumps import NOT_SMOOTH, Jump, differentiate, rough_terms, without_jumps
from fcpde.plan.records import LINE


def find_varying_diffusion(group: Group, space: Space) -> Varying | None:
    if len(space.walled_axes) != 1 or not group.is_evolved_scalar:
        return None
    (field,) = group.fields
    z = space.coordinates[LINE]
    row = group.rows[0].terms
    profiles = row.where(lambda term: term.is_profile(space) and term.jets[0].field == field and not any(term.outer))

    def terms_in(*jets: Jet) -> Polynomial:
        return profiles.where(lambda monomial: monomial.jets[0] in jets)

    slope = Jet(field, along(LINE))
    curvature = Jet(field, along(LINE, 2))
    coefficients = profiles.coefficients()
    a, b = (coefficients.get(jet, sp.S.Zero) for jet in (curvature, slope))
    others = [jet for jet in (row - profiles).jets(space) if jet.field == field and sum(jet.orders) > 1]
    if not a.has(z) or curvature in others:
        return None

    fluxes = conductivities(slope, space)
    if fluxes:
        # The flux is k dT/dz for the k whose jump was differentiated. Terms that do not jump belong to it too.
        (k, *_) = fluxes.values()
        accounted = tuple(jump for jump, other in fluxes.items() if space.is_constant(_ratio(other, k)))
        if space.is_constant(_ratio(rough_terms(a), k)):
            k = a
    else:
        accounted = ()
        k = a if b.has(z) and not a.has(*NOT_SMOOTH) else sp.S.One
    w = _ratio(a, k)
    # w (k T')' = a T'' + w k' T'
    drift = expand_pointwise(w * without_jumps(differentiate(k, z)) * space.expression(slope), space)
    terms = terms_in(curvature) + drift

    seconds = [Jet(field, along(axis, 2)) for axis in space.directions[:-1]]
    horizontal = {coefficients.get(jet, sp.S.Zero) for jet in seconds}
    higher = {jet for jet in coefficients if sum(jet.orders) > 1} - {curvature, *seconds}
    if len(horizontal) != 1 or others or higher:
        return Varying(w, k, None, terms, accounted)
    return Varying(w, k, horizontal.pop(), terms + terms_in(*seconds), accounted)


def conductivities(slope: Jet, space: Space) -> dict[Jump, sp.Expr]:
    """k for each jump of k(z) times the slope."""
    found = {}
    for jump in space.jumps:
        terms = expand_pointwise(jump.args[0], space)
        is_flux = all(monomial.jets == (slope,) and monomial.is_profile(space) for monomial in terms.terms)
        if terms and is_flux and not space.varies_off_line(jump.args[1]):
            found[jump] = terms.coefficients()[slope]
    return found


def _ratio(numerator: sp.Expr, denominator: sp.Expr) -> sp.Expr:
    """With common factors cancelled. Parts that may jump are kept whole."""
    rough = (numerator + 2 * denominator).atoms(*NOT_SMOOTH) | denominator.atoms(*NOT_SMOOTH)
    symbols = {part: sp.Dummy() for part in rough}
    ratio = sp.factor_terms(numerator.xreplace(symbols)) / sp.factor_terms(denominator.xreplace(symbols))
    return ratio.xreplace({symbol: part for part, symbol in symbols.items()})
