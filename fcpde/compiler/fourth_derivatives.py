"""Write high derivatives across the walls as lower ones of a further field.

A scalar with a fourth derivative across the walls takes two conditions on each: `f` and `dn(f)` for a clamped wall, `f`
and `dn(dn(f))` for a hinged one, or the second and third derivatives for a free one. The same goes for a pair such as
`Eq(dt(c), lap(mu))` and `Eq(mu, ... - lap(c))`, whose two conditions may be on either field.

An equation without dt may have any even order 2 n, with n conditions on each wall.
"""

from dataclasses import replace

import sympy as sp

from fcpde.compiler.expand import expand, multiplied_out
from fcpde.compiler.groups import Row
from fcpde.compiler.mass_operators import Operand
from fcpde.compiler.rewriting import Rule, rewritten, rule_for
from fcpde.compiler.space import Jet, Space, along
from fcpde.plan.method import Feature
from fcpde.plan.records import LINE


def lower_order_across(rows: list[Row], operands: list[Operand], space: Space) -> list[Row]:
    """The second derivative of a scalar f is taken from M f = w if there is such a w, and else gets a field."""
    z = space.coordinates[LINE]
    for operand in operands:
        what = f"The equation for {space.name(*operand.fields)} has derivatives under its dt"
        space.method.require(Feature.HIGH_DERIVATIVES, what)
    if not (space.walled and space.method.takes(Feature.HIGH_DERIVATIVES)):
        return rows

    def order(row: Row, field: int) -> int:
        return max((jet.orders[LINE] for jet in row.terms.jets(space) if jet.field == field), default=0)

    def changed(row: Row, field: int, least_order: int, rule: Rule) -> Row:
        if order(row, field) < least_order:
            return row
        return replace(row, terms=multiplied_out(rewritten(row.terms.expression(space), rule), space))

    for operand in operands:
        if operand.inner is not None:
            continue
        (field,) = operand.fields
        w = space.fields[operand.operands[0]]
        coefficients = operand.operator.coefficients()
        second = Jet(field, along(LINE, 2))
        # Beside a term in f itself, the second derivative may have a tiny coefficient, which is a poor divisor.
        if second in coefficients and (Jet(field) not in coefficients or any(order(row, field) > 2 for row in rows)):
            rest = sp.Add(*(factor * space.expression(jet) for jet, factor in coefficients.items() if jet != second))
            rule = rule_for(space.fields[field], [z, z], (w - rest) / coefficients[second])
            space.rewriting.rules.append(rule)
            rows = [row if row is operand.definition else changed(row, field, 2, rule) for row in rows]

    evolved = {jet.field for row in rows for jet in row.terms.jets(space) if jet.time}

    def is_lowered(row: Row, field: int) -> bool:
        is_steady = field not in evolved and not row.terms.rates(space)
        return order(row, field) == 4 or (is_steady and order(row, field) > 4 and order(row, field) % 2 == 0)

    # Each new field has two derivatives fewer, and takes the next turn.
    definitions: dict[sp.Expr, int] = {}
    while fields := {f for row in rows for f in row.terms.fields(space) if is_lowered(row, f)}:
        field = min(fields, key=lambda field: (space.fields[field] not in definitions, field))
        f = space.fields[field]
        curvature = space.auxiliary(f"d{z}{z}", f)
        rule = rule_for(f, [z, z], curvature)
        space.rewriting.rules.append(rule)
        rows = [changed(row, field, 3, rule) for row in rows]
        # A field is defined before the one that it drives, which can then lend it a wall condition.
        position = definitions.get(f, len(rows))
        rows.insert(position, Row(f"The definition of {curvature.name},", expand(curvature - f.diff(z, 2), space)))
        definitions[curvature] = position
    return rows
