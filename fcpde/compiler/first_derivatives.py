"""Write an equation without dt that is of first order across the walls as one of second order.

dv/dz = F has one condition, on either wall. Its derivative, d2v/dz2 = dF/dz, takes the equation itself as the condition
on the other wall, so the two have the same solution. In the Galerkin method that v has the slope nearest to F in mean
square. F gets a field of its own, which keeps the new condition linear.
"""

import sympy as sp

from fcpde.compiler.classify import divergence_of
from fcpde.compiler.expand import expand, expand_pointwise, multiplied_out
from fcpde.compiler.groups import Row, quote_terms
from fcpde.compiler.match_unknowns import (
    Matching,
    highest_order,
    is_held_on_both_sides,
    jets_of_condition,
    match_unknowns,
)
from fcpde.compiler.read_conditions import Declared
from fcpde.compiler.rewriting import replace_jets
from fcpde.compiler.space import Jet, Space, along
from fcpde.errors import ProblemError
from fcpde.language.domain import Wall
from fcpde.plan.records import LINE


def raise_order_across(rows: list[Row], conditions: list[Declared], space: Space) -> tuple[list[Row], list[Declared]]:
    if not space.method.is_weak:
        return rows, conditions
    matching = match_unknowns(rows, space)
    constrained = _constrained_rows(matching, rows, conditions, space)
    replacements: dict[int, list[Row]] = {}
    further = []
    for index in matching.rows_of_first_order():
        row = rows[index]
        field = matching.fields[index]
        jets = matching.jets[index]
        axes = {axis for axis in space.walled_axes for jet in jets if jet.field == field and jet.orders[axis]}
        if len(axes) != 1 or index in constrained:
            continue
        (axis,) = axes
        slope = _solved_for_slope(row, Jet(field, along(axis)), space)
        free = _free_wall(row, field, axis, conditions, space)

        v = space.fields[field]
        z = space.coordinates[axis]
        source = space.auxiliary(f"d{z}", v)
        # The source comes first, so that the condition reads a field that is known by then.
        replacements[index] = [
            Row(row.label, multiplied_out(source - slope, space)),
            Row(row.label, expand(v.diff(z, 2) - source.diff(z), space)),
        ]
        further.append(Declared(free, f"that {v.name} meets its equation", v.diff(z) - source, None))
    return [new for index, row in enumerate(rows) for new in replacements.get(index, [row])], conditions + further


def _constrained_rows(matching: Matching, rows: list[Row], conditions: list[Declared], space: Space) -> set[int]:
    """Those of each solenoidal vector without dt. Their first derivatives are of it or of its multiplier."""
    found: set[int] = set()
    for index in matching.fields:
        block = matching.block(index)
        own = [jet for jet in matching.jets[index] if jet.field in matching.fields_of(block)]
        fields = {jet.field for jet in own}
        if sorted(jet.orders for jet in own) != sorted(map(along, space.directions)) or len(fields) < len(own):
            continue
        if len(fields) > 1:
            found |= block
            continue
        # Along a single axis any slope is a divergence. It is a constraint if the field is in a multiplier's row.
        for other in set(matching.rows_of_first_order()) - block:
            order = highest_order(matching.jets[other], matching.fields[index])
            is_held = is_held_on_both_sides({*fields, matching.fields[other]}, LINE, conditions, space)
            if order == 2 or (order == 0 and is_held and divergence_of(rows[index], space)):
                found |= {index, other}
    return found


def _solved_for_slope(row: Row, slope: Jet, space: Space) -> sp.Expr:
    terms = expand_pointwise(row.terms.expression(space), space)
    symbol = sp.Dummy(real=True)
    whole = replace_jets(terms.expression(space), {space.expression(slope): symbol})
    coefficient = whole.diff(symbol)
    if coefficient.has(symbol):
        own = terms.where(lambda monomial: slope in monomial.all_jets(space))
        raise ProblemError(
            f"{row.label} is not linear in the slope of {space.name(slope.field)}, in {quote_terms(own, space)}. "
            "Solve it for that slope."
        )
    rest = whole.xreplace({symbol: sp.S.Zero})
    return sp.Add(*(-term / coefficient for term in sp.Add.make_args(rest)))


def _free_wall(row: Row, field: int, axis: int, conditions: list[Declared], space: Space) -> Wall:
    """The one on which the field has no condition. Those of other fields may read it on both."""
    walls = space.domain.walls(space.coordinates[axis])
    held = [(row.wall, {jet.field for jet in jets_of_condition(row, space)}) for row in conditions if row.wall in walls]
    given = {wall for wall, fields in held if fields == {field}} or {wall for wall, fields in held if field in fields}
    if len(given) != 1:
        name = space.name(field)
        found = "has one on both" if given else "has none"
        raise ProblemError(
            f"{row.label} is of first order in {name} along {walls[0].coordinate}, so {name} needs a condition on just "
            f"one of those two walls, such as Eq({name}, 0). It {found}."
        )
    return next(wall for wall in walls if wall not in given)
