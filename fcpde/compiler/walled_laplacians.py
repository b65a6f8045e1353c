"""Write high derivatives in a box with corners as second ones of a further field.

A scalar f with fourth derivatives across some walls gets the field w, its Laplacian along those axes. Under dt(M f),
w is M f itself. The equations are divided by that operator, so that lap(lap(f)) becomes lap(w). In a condition, the
second derivative across its own wall is written with w. Fourth derivatives that the division leaves over are refused.
"""

from dataclasses import replace

import sympy as sp

from fcpde.compiler.expand import expand, multiplied_out
from fcpde.compiler.groups import Row, quote_terms
from fcpde.compiler.mass_operators import Operand
from fcpde.compiler.polynomial import Polynomial
from fcpde.compiler.rewriting import rewritten, rule_for
from fcpde.compiler.space import Jet, Space, along
from fcpde.errors import ProblemError
from fcpde.language.expressions import quote

# Of a coefficient, after a few operations on floats.
ROUND_OFF = 1e-14


def lower_order_with_corners(rows: list[Row], operands: list[Operand], space: Space) -> list[Row]:
    for operand in operands:
        if operand.inner is None:
            (field,) = operand.fields
            coefficients = operand.operator.coefficients()
            # Beside a term in f itself, the second derivatives may have a tiny coefficient, which is a poor divisor.
            if Jet(field) not in coefficients or _axes_beyond(2, rows, field, space):
                w = space.fields[operand.operands[0]]
                rows = _divided(rows, operand.definition, coefficients, w, 1, space)

    for field in sorted({field for row in rows for field in row.terms.fields(space)}):
        axes = _axes_beyond(3, rows, field, space)
        if axes:
            f = space.fields[field]
            coordinates = [space.coordinates[axis] for axis in axes]
            w = space.auxiliary("+".join(f"d{x}{x}" for x in coordinates), f)
            laplacian = sp.Add(*(f.diff(x, 2) for x in coordinates))
            definition = Row(f"The definition of {w.name},", expand(w - laplacian, space))
            coefficients = {Jet(field, along(axis, 2)): sp.S.One for axis in axes}
            rows = _divided([*rows, definition], definition, coefficients, w, 2, space)
    return rows


def _axes_beyond(order: int, rows: list[Row], field: int, space: Space) -> list[int]:
    """The walled axes along which the rows hold a higher derivative of the field."""
    jets = [jet for row in rows for jet in row.terms.jets(space) if jet.field == field]
    return [axis for axis in space.walled_axes if any(jet.orders[axis] > order for jet in jets)]


def _divided(
    rows: list[Row], definition: Row, operator: dict[Jet, sp.Expr], w: sp.Expr, kept_order: int, space: Space
) -> list[Row]:
    """By the operator, which gives w from a field. Rows with no higher derivative than `kept_order` stay."""
    field = next(iter(operator)).field
    rules = {}
    for axis in space.walled_axes:
        second = Jet(field, along(axis, 2))
        if second in operator:
            x = space.coordinates[axis]
            rest = sp.Add(*(factor * space.expression(jet) for jet, factor in operator.items() if jet != second))
            rules[axis] = rule_for(space.fields[field], [x, x], (w - rest) / operator[second])
            space.rewriting.across.append((x, rules[axis]))
    if not rules:
        return rows
    last = max(rules)
    # For `implicit`, and for quantities.
    z = space.coordinates[last]
    third = rewritten(space.fields[field].diff(z, 3), rules[last])
    space.rewriting.rules.append(rule_for(space.fields[field], [z, z, z], third))

    def divided(row: Row) -> Row:
        if row is definition or not set(_axes_beyond(kept_order, [row], field, space)).intersection(rules):
            return row
        own = row
        while last in _axes_beyond(1, [own], field, space):
            terms = multiplied_out(rewritten(own.terms.expression(space), rules[last]), space)
            own = replace(own, terms=terms)
        own = replace(own, terms=_without_round_off(own.terms, row.terms))
        if set(_axes_beyond(2, [own], field, space)).intersection(rules):
            raise _not_a_multiple(row, field, operator, space)
        return own

    return list(map(divided, rows))


def _without_round_off(remainder: Polynomial, dividend: Polynomial) -> Polynomial:
    """Coefficients are the decimals of floats, so that of 2 c need not be twice that of c."""
    return Polynomial(
        (monomial, weight)
        for monomial, weight in remainder
        if abs(weight) > ROUND_OFF * abs(float(dividend.terms.get(monomial, 0)))
    )


def _not_a_multiple(row: Row, field: int, operator: dict[Jet, sp.Expr], space: Space) -> ProblemError:
    def is_steep(jet: Jet) -> bool:
        return jet.field == field and sum(jet.orders) > 2

    steep = row.terms.where(lambda monomial: any(map(is_steep, monomial.total_orders(space))))
    divisor = sp.Add(*(factor * space.expression(jet) for jet, factor in operator.items()))
    return ProblemError(
        f"{row.label} holds {quote_terms(steep, space)}. With several walled axes, third and fourth derivatives "
        f"across the walls must be derivatives of {quote(divisor)}, as those of lap(lap(f)) are."
    )
