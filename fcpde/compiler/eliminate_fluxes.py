"""Join a flux and its divergence, both without dt, into one equation of second order.

Eq(g, -k * grad(u)) with Eq(div(g), f) becomes Eq(div(-k * grad(u)), f), and g is then found from u. The law of the
flux may be implicit, as Eq(R * g, -grad(u)) is for a matrix R, if it is linear in the flux. A stress and its divergence
are joined alike. A wall condition on the flux becomes one on u.

Darcy's law with div(g) = 0 is left as it is wherever u can be the multiplier of g, which keeps g exactly solenoidal.
"""

from dataclasses import dataclass, replace

import sympy as sp

from fcpde.compiler.classify import divergence_of
from fcpde.compiler.expand import multiplied_out
from fcpde.compiler.groups import Row
from fcpde.compiler.match_unknowns import (
    Matching,
    highest_order,
    is_held_on_both_sides,
    jets_of_condition,
    match_unknowns,
)
from fcpde.compiler.read_conditions import Declared
from fcpde.compiler.rewriting import replace_jets, rule_for
from fcpde.compiler.space import Space
from fcpde.language.jumps import NOT_SMOOTH


@dataclass(frozen=True)
class _Pair:
    """The row `balance` differentiates some `fluxes`, which the rows `laws` give by the slopes of `potentials`."""

    balance: int
    laws: list[int]
    fluxes: list[int]
    potentials: set[int]


def eliminate_fluxes(rows: list[Row], conditions: list[Declared], space: Space) -> tuple[list[Row], list[Declared]]:
    matching = match_unknowns(rows, space)
    pairs = [_pair_of(balance, matching) for balance in matching.rows_of_first_order()]
    # A law may look like a balance too, but one with more potentials than fluxes.
    pairs.sort(key=lambda pair: len(pair.potentials) - len(pair.fluxes))
    joined: dict[int, Row] = {}
    laws: set[int] = set()
    values: dict[sp.Expr, sp.Expr] = {}
    for pair in pairs:
        if pair.balance in laws or joined.keys() & pair.laws or not pair.potentials:
            continue
        # A steady flow's momentum gives one component by the slopes of another, but is no law of a flux.
        jets = [jet for law in pair.laws for jet in matching.jets[law] if jet.field in pair.potentials]
        is_viscous = any(sum(jet.orders) > 1 for jet in jets)
        if is_viscous or pair.potentials.intersection(divergence_of(rows[pair.balance], space)):
            continue
        if _is_integrated(pair, matching, conditions, space) or _is_constraint(pair, rows, conditions, space):
            continue
        found = _solved(pair.fluxes, [rows[index] for index in pair.laws], space)
        if found:
            row = rows[pair.balance]
            joined[pair.balance] = replace(
                row, terms=multiplied_out(row.terms.expression(space).xreplace(found), space)
            )
            laws.update(pair.laws)
            values |= found

    for flux, value in values.items():
        if value.has(*NOT_SMOOTH):
            # Quantities take a slope with a kink from the solve, where a product on the grid would ring.
            space.rewriting.rules.append(rule_for(flux, [], value))
    if values:
        conditions = [row._replace(expression=space.rewriting(row.expression).xreplace(values)) for row in conditions]
    return [joined.get(index, row) for index, row in enumerate(rows)], conditions


def _pair_of(balance: int, matching: Matching) -> _Pair:
    def undifferentiated(index: int) -> set[int]:
        jets = matching.jets[index]
        return {jet.field for jet in jets if highest_order(jets, jet.field) == 0}

    fluxes = {jet.field for jet in matching.jets[balance] if any(jet.orders)}
    # Along a single axis the balance does not need its law. Only the wall conditions join the two.
    blocks = matching.block(balance)
    for index in matching.rows_of_first_order():
        if matching.fields[balance] in undifferentiated(index):
            blocks |= matching.block(index)
    unknowns = matching.fields_of(blocks)
    candidates = [index for index in sorted(blocks - {balance}) if matching.order(index) <= 1]

    # An implicit law holds further components of the flux.
    fluxes &= unknowns
    laws: list[int] = []
    while new := [index for index in candidates if index not in laws and undifferentiated(index) & fluxes]:
        laws += new
        fluxes |= {field for index in new for field in undifferentiated(index)} & unknowns
    fluxes &= {field for index in laws for field in undifferentiated(index)}
    slopes = [jet for index in laws for jet in matching.jets[index] if any(jet.orders) and jet.field in unknowns]
    potentials = {jet.field for jet in slopes}
    if potentials & (fluxes | matching.fields_of({index for index in blocks if matching.order(index) > 1})):
        potentials = set()
    return _Pair(balance, laws, sorted(fluxes), potentials)


def _is_integrated(pair: _Pair, matching: Matching, conditions: list[Declared], space: Space) -> bool:
    """Whether the wall conditions let each equation be integrated from a wall, as one of first order."""
    slopes = [jet for index in pair.laws for jet in matching.jets[index] if jet.field in pair.potentials]
    crossed = [axis for axis in space.walled_axes if any(jet.orders[axis] for jet in slopes)]
    if not all(is_held_on_both_sides({*pair.fluxes, *pair.potentials}, axis, conditions, space) for axis in crossed):
        return True
    held = [{jet.field for jet in jets_of_condition(row, space)} for row in conditions]
    return matching.block(pair.balance) == {pair.balance} and {matching.fields[pair.balance]} in held


def _solved(fluxes: list[int], laws: list[Row], space: Space) -> dict[sp.Expr, sp.Expr]:
    """The value of each flux, or nothing unless the laws are linear in the fluxes and determine them."""
    if not fluxes or len(fluxes) != len(laws):
        return {}
    symbols = {space.fields[flux]: sp.Dummy(real=True) for flux in fluxes}
    sides = sp.Matrix([replace_jets(law.terms.expression(space), symbols) for law in laws])
    matrix = sides.jacobian(list(symbols.values()))
    if matrix.has(*symbols.values()) or matrix.det(method="berkowitz") == 0:
        return {}
    rest = sides.xreplace(dict.fromkeys(symbols.values(), sp.S.Zero))
    inverse = matrix.adjugate() / matrix.det(method="berkowitz")
    return dict(zip(symbols, -inverse * rest, strict=True))


def _is_constraint(pair: _Pair, rows: list[Row], conditions: list[Declared], space: Space) -> bool:
    """Whether the potential can be the multiplier of a solenoidal flux."""
    fluxes = divergence_of(rows[pair.balance], space)
    if not fluxes or len(pair.laws) != len(fluxes):
        return False
    for condition in conditions:
        jets = jets_of_condition(condition, space)
        if any(jet.field in pair.potentials and (any(jet.orders) or len(jets) > 1) for jet in jets):
            return False
    if any(row.terms.holding(pair.potentials, space) for index, row in enumerate(rows) if index not in pair.laws):
        return False
    gradients = [rows[index].terms.holding(pair.potentials, space) for index in pair.laws]
    if not all(monomial.is_profile(space) for terms in gradients for monomial in terms.terms):
        return False
    slopes = [terms.coefficients() for terms in gradients]
    is_isotropic = all(len(own) == 1 for own in slopes) and len({c for own in slopes for c in own.values()}) == 1
    drags = [rows[index].terms.holding(fluxes, space) for index in pair.laws]
    return is_isotropic and all(any(monomial.is_profile(space) for monomial in terms.terms) for terms in drags)
