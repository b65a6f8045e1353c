"""Find the scalars whose total a step must put back: those between walls that a mixed condition closes.

Particles that settle have the flux -k f' - v f, and a closed wall sets it to 0. A step takes the first part implicitly
and the second explicitly, with different weights on its stages, so the two cancel only to the step's error.
"""

from collections.abc import Sequence

import sympy as sp

from fcpde.compiler.expand import apply_derivatives
from fcpde.compiler.flux_form import derivative_of, primitive
from fcpde.compiler.groups import Group
from fcpde.compiler.polynomial import Polynomial
from fcpde.compiler.read_conditions import WallRow
from fcpde.compiler.space import Jet, Space, along, combined
from fcpde.language.domain import Wall, all_walls

# Coefficients that were typed as floats agree to this fraction.
ROUND_OFF = 1e-12


def find_closed_totals(groups: Sequence[Group], conditions: Sequence[WallRow], space: Space) -> list[int]:
    """Their fields."""
    found = []
    for group in groups:
        field = group.fields[0]
        if not group.is_evolved_scalar or not any(_is_mixed(row, field, space) for row in conditions):
            continue
        fluxes = _fluxes(group.rows[0].terms, field, space)
        if fluxes and all(_is_closed(wall, fluxes, field, conditions, space) for wall in all_walls(space.domain)):
            found.append(field)
    return found


def _is_mixed(row: WallRow, field: int, space: Space) -> bool:
    """Whether a condition ties the field's slope to something else."""
    jets = row.jets(space)
    return len(jets) > 1 and Jet(field, along(space.axis_of(row.wall))) in jets


def _fluxes(terms: Polynomial, field: int, space: Space) -> dict[int, sp.Expr]:
    """The flux along each axis, if the terms are a divergence."""
    if not all(monomial.has_fields for monomial in terms.terms):
        return {}
    rest = terms
    fluxes = {}
    for axis in space.directions:
        flux, rest = _by_parts(rest, field, axis, space)
        fluxes[axis] = apply_derivatives(flux.expression(space))
    left = rest.constrained(space).expression(space)
    if not _is_round_off(left, terms.expression(space)):
        return {}
    return fluxes


def _by_parts(terms: Polynomial, field: int, axis: int, space: Space) -> tuple[Polynomial, Polynomial]:
    """A flux along the axis, and what its derivative leaves of the terms."""
    outside = terms.where(lambda monomial: monomial.outer[axis] > 0)
    declared = outside.mapped(lambda monomial: monomial._replace(outer=combined(monomial.outer, along(axis, -1))))
    rest = terms - outside
    diffusive = rest.expanded(lambda monomial: primitive(monomial, axis, 2, space))
    rest -= derivative_of(diffusive, axis, space)
    slopes = rest.where(lambda monomial: Jet(field, along(axis)) in monomial.jets)
    advective = slopes.expanded(lambda monomial: primitive(monomial, axis, 1, space))
    return declared + diffusive + advective, rest - derivative_of(advective, axis, space)


def _is_closed(wall: Wall, fluxes: dict[int, sp.Expr], field: int, conditions: Sequence[WallRow], space: Space) -> bool:
    """Whether the wall's conditions make the flux through it 0."""
    axis = space.axis_of(wall)
    rows = [row for row in conditions if row.wall == wall]
    jets = {*space.jets_in(fluxes[axis]), *(jet for row in rows for jet in row.jets(space))}
    values: dict[sp.Expr, sp.Expr] = {space.expression(jet): sp.Dummy(real=True) for jet in sorted(jets)}
    for row in rows:
        if len(row.coefficients) == 1 and not row.other:
            ((jet, coefficient),) = row.coefficients.items()
            values[space.expression(jet)] = row.data / coefficient

    def on_wall(expression: sp.Expr) -> sp.Expr:
        return expression.xreplace(values).subs(wall.coordinate, wall.position)

    flux = on_wall(fluxes[axis])
    slope = values.get(space.expression(Jet(field, along(axis))))
    if not isinstance(slope, sp.Dummy):
        return bool(sp.expand(flux) == 0)
    for row in rows:
        if _is_mixed(row, field, space):
            # The flux must be a multiple of the condition.
            condition = on_wall(row.left(space) - row.data)
            scaled = flux * condition.diff(slope)
            if _is_round_off(scaled - condition * flux.diff(slope), scaled):
                return True
    return False


def _is_round_off(expression: sp.Expr, reference: sp.Expr) -> bool:
    """Whether each term, once multiplied out, is that beside the like term of the reference."""
    sizes = sp.expand(reference).as_coefficients_dict()
    terms = sp.expand(expression).as_coefficients_dict()
    return all(abs(number) <= ROUND_OFF * abs(sizes.get(term, 0)) for term, number in terms.items())
