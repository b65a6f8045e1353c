"""Put a flux that has an equation of its own back into the equation that differentiates it.

Eq(dt(T), -q.diff(z)) with Eq(q, -T.diff(z)) is diffusion, and must be seen as such: it decides the wall conditions.
"""

from dataclasses import replace

import sympy as sp

from fcpde.compiler.expand import multiplied_out
from fcpde.compiler.groups import Group, Row
from fcpde.compiler.polynomial import Polynomial
from fcpde.compiler.space import Jet, Space


def inline_fluxes(groups: list[Group], space: Space) -> tuple[list[Group], dict[sp.Expr, sp.Expr]]:
    """The groups, and the expression of each field that was replaced in them."""
    definitions = {group.fields[0]: _flux_of(group, space) for group in groups if space.walled}
    fluxes = {field: flux for field, flux in definitions.items() if flux}
    replaced: dict[sp.Expr, sp.Expr] = {}

    def highest(field: int, axis: int) -> int:
        return max((jet.orders[axis] for jet in fluxes[field].jets(space)), default=0)

    def inlined(row: Row) -> Row:
        jets = [jet for jet in row.terms.jets(space) if jet.field in fluxes]
        orders = {(jet.orders[axis], highest(jet.field, axis)) for jet in jets for axis in space.walled_axes}
        if (1, 1) not in orders or any(sum(pair) > 2 for pair in orders):
            return row
        own = {space.fields[jet.field]: fluxes[jet.field].expression(space) for jet in jets if any(jet.orders)}
        replaced.update(own)
        terms = multiplied_out(row.terms.expression(space).xreplace(own), space)
        return Row(row.label, terms, declared=row.terms)

    evolved = [replace(group, rows=tuple(map(inlined, group.rows))) for group in groups if group.evolved]
    return evolved + [group for group in groups if not group.evolved], replaced


def _flux_of(group: Group, space: Space) -> Polynomial | None:
    """What the group's field is defined to be, if it is a definition."""
    if group.evolved or group.multiplier is not None or group.coupled or group.fields[0] in space.reductions:
        return None
    (field,) = group.fields
    terms = group.rows[0].terms
    own = terms.holding([field], space)
    if not all(monomial.is_linear(space) and monomial.jets == (Jet(field),) for monomial in own.terms):
        return None
    return (own - terms) * Polynomial.of_factor(1 / own.coefficients()[Jet(field)])
