"""Write high derivatives across the walls as lower ones of a further field.

A scalar with a fourth derivative across the walls takes two conditions on each: `f` and `dn(f)` for a clamped wall, `f`
and `dn(dn(f))` for a hinged one, or the second and third derivatives for a free one. The same goes for a pair such as
`Eq(dt(c), lap(mu))` and `Eq(mu, ... - lap(c))`, whose two conditions may be on either field.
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

    for field in sorted({f for row in rows for f in row.terms.fields(space) if order(row, f) == 4}):
        f = space.fields[field]
        curvature = space.auxiliary(f"d{z}{z}", f)
        rule = rule_for(f, [z, z], curvature)
        space.rewriting.rules.append(rule)
        rows = [changed(row, field, 3, rule) for row in rows]
        rows.append(Row(f"The definition of {curvature.name},", expand(curvature - f.diff(z, 2), space)))
    return rows
