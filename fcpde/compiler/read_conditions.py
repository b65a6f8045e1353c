"""Expand shorthands, and turn each wall condition into linear terms, other terms and data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from fcpde.compiler.check_symbols import check_symbols
from fcpde.compiler.complex_parts import complex_parts, has_complex_fields
from fcpde.compiler.expand import apply_derivatives, cancel_products, expand_pointwise
from fcpde.compiler.groups import Group
from fcpde.compiler.mass_operators import Operand
from fcpde.compiler.polynomial import Polynomial
from fcpde.compiler.rewriting import rewritten
from fcpde.compiler.space import Jet, Space
from fcpde.errors import ProblemError
from fcpde.language.domain import Wall, all_walls
from fcpde.language.equation import Eq, scalar_sides
from fcpde.language.expressions import is_finite, is_vector, quote
from fcpde.language.jumps import Jump, differentiate
from fcpde.language.problem import Problem
from fcpde.language.shorthand import Shorthand
from fcpde.language.symbols import COORDINATES, NormalDerivative, gamma, t
from fcpde.plan.method import Feature


class MultiplierOf(sp.Function):
    """Stands for the multiplier of a component's vector, until the equations have been classified."""

    nargs = 1
    is_real = True


class Declared(NamedTuple):
    """One real scalar condition, `expression` = 0, with dn written out. It may come from a `shorthand`."""

    wall: Wall
    text: str
    expression: sp.Expr
    shorthand: Shorthand | None

    @property
    def role(self) -> str:
        return f"The condition {self.text} on {self.wall}"


@dataclass(frozen=True)
class WallRow:
    """The sum of coefficient * jet and of the `other` terms equals `data`. A placeholder `stands_for` another row."""

    wall: Wall
    text: str
    coefficients: dict[Jet, sp.Expr]
    data: sp.Expr
    other: Polynomial = field(default_factory=Polynomial)
    stands_for: "WallRow | None" = None

    def jets(self, space: Space) -> list[Jet]:
        return sorted({*self.coefficients, *self.other.jets(space)})

    def fields(self, space: Space) -> set[int]:
        return {jet.field for jet in self.jets(space)}

    def left(self, space: Space) -> sp.Expr:
        linear = (coefficient * space.expression(jet) for jet, coefficient in self.coefficients.items())
        return sp.Add(*linear, self.other.expression(space))


def declared_conditions(problem: Problem, space: Space) -> list[Declared]:
    found = []
    for wall in all_walls(problem.domain):
        for item in problem.boundaries.get(wall, ()):
            if isinstance(item, Eq):
                found += _scalar_conditions(item, None, wall, space)
                continue
            real, imaginary = complex_parts(item.across(wall), space)
            multiplier = MultiplierOf(real)
            if imaginary != 0:
                multiplier += sp.I * MultiplierOf(imaginary)
            for equation in item.expand(wall, multiplier):
                found += _scalar_conditions(equation, item, wall, space)
    return found


def _scalar_conditions(equation: Eq, shorthand: Shorthand | None, wall: Wall, space: Space) -> list[Declared]:
    found = []
    for lhs, rhs in scalar_sides(equation).values():
        text = f"{quote(lhs, 80)} = {quote(rhs, 80)}"
        parts = complex_parts(lhs - rhs, space)
        is_complex = parts[1] != 0 and (has_complex_fields(lhs - rhs) or lhs.has(MultiplierOf))
        for kind, part in zip(("real", "imaginary"), parts, strict=True):
            label = f"{text} ({kind} part)" if is_complex else text
            condition = Declared(wall, label, part, shorthand)
            checked = part if is_complex or parts[1] == 0 else lhs - rhs
            check_symbols(checked, condition.role, space, on_wall=True)
            condition = condition._replace(expression=written_out(part, wall))
            if on_wall(condition.expression, wall, space):
                found.append(condition)
    if not found:
        raise ProblemError(
            f"The condition {equation} on {wall} always holds, so it says nothing. Remove or correct it."
        )
    return found


def read_conditions(
    declared: Sequence[Declared], groups: list[Group], fluxes: Mapping[sp.Expr, sp.Expr], space: Space
) -> list[WallRow]:
    """A condition on one of the `fluxes` becomes one on the field that it is the flux of."""
    multipliers = {
        space.fields[field]: space.fields[group.multiplier]
        for group in groups
        if group.multiplier is not None
        for field in group.fields
    }

    def multiplier_of(component: sp.Expr) -> sp.Expr | None:
        fields = space.rewriting(component).atoms(AppliedUndef)
        return next((multipliers[field] for field in fields if field in multipliers), None)

    rows = []
    for condition in declared:
        wall = condition.wall
        item = condition.shorthand
        expression = condition.expression
        if item is not None and multiplier_of(complex_parts(item.across(wall), space)[0]) is None:
            # A shorthand that needs a multiplier says so now.
            item.expand(wall, None)
        if expression.has(MultiplierOf):
            expression = expression.replace(MultiplierOf, multiplier_of)
            condition = condition._replace(text=f"{quote(expression)} = 0")
        expression = space.rewriting(expression).xreplace(fluxes)
        for coordinate, rule in space.rewriting.across:
            if coordinate == wall.coordinate:
                expression = rewritten(apply_derivatives(expression), rule)
        terms = on_wall(expression, wall, space)
        if terms:
            rows.append(_row(terms, condition, space))
    return rows


def with_gauge_conditions(
    rows: list[WallRow], operands: list[Operand], groups: list[Group], space: Space
) -> list[WallRow]:
    """Give a solenoidal M f the one condition that it needs. Any will do for f, but not for the multiplier's value."""
    rows = list(rows)
    for operand in operands:
        outer = next((group.multiplier for group in groups if group.fields == operand.operands), None)
        if operand.inner is None or outer is None:
            continue
        for wall in all_walls(space.domain):
            given = {field for row in rows if row.wall == wall for field in row.fields(space)} & {outer, operand.inner}
            for missing in {outer, operand.inner} - (given or {operand.inner}):
                rows.append(WallRow(wall, f"{space.name(missing)} = 0", {Jet(missing): sp.S.One}, sp.S.Zero))
            if not given:
                rate = f"dt({space.name(*operand.fields)})"
                reason = f"with derivatives under {rate}, it is known only if it has a value on each wall"
                space.rewriting.unreadable[space.fields[outer]] = reason
    return rows


def check_shorthands(
    problem: Problem, rows: Sequence[WallRow], space: Space, values: Mapping[sp.Symbol, float]
) -> None:
    """Refuse a shorthand whose assumptions the wall's other conditions break, with these parameter values."""
    for wall, items in problem.boundaries.items():
        for item in items:
            if isinstance(item, Shorthand):
                vectors = [f for f in problem.domain.fields.values() if is_vector(f) and f != item.field]
                parts = sp.Tuple(*(space.rewriting(part) for vector in vectors for part in wall.tangential(vector)))
                own = [row for row in rows if row.wall == wall]
                item.check_neighbours(wall, _driven(own, parts.atoms(AppliedUndef), space, values))


def _driven(
    rows: list[WallRow], candidates: set[sp.Expr], space: Space, values: Mapping[sp.Symbol, float]
) -> list[sp.Expr]:
    """The candidates that are given a non-zero value."""
    driven = []
    for row in rows:
        held = [space.expression(jet) for jet, factor in row.coefficients.items() if not factor.subs(values).is_zero]
        if len(held) == 1 and held[0] in candidates and not row.data.subs(values).is_zero:
            driven += held
    return driven


def written_out(expression: sp.Expr, wall: Wall) -> sp.Expr:
    return expression.replace(NormalDerivative, lambda inner: wall.outward * differentiate(inner, wall.coordinate))


def on_wall(expression: sp.Expr, wall: Wall, space: Space) -> Polynomial:
    # A condition needs its derivatives on the wall alone, where a jump between the walls does not matter.
    jumps: list[Jump] = []
    expression = apply_derivatives(expression, jumps)
    space.jumps += [jump for jump in jumps if jump.args[1].free_symbols & {t, *COORDINATES} != {wall.coordinate}]
    return Polynomial.total(
        Polynomial.of(monomial._replace(factor=sp.S.One), weight) * Polynomial.of_factor(at_wall(monomial.factor, wall))
        for monomial, weight in cancel_products(expand_pointwise(expression, space), space)
    )


def at_wall(factor: sp.Expr, wall: Wall) -> sp.Expr:
    value = factor.xreplace({wall.coordinate: sp.sympify(wall.position)})
    if not is_finite(value):
        raise ProblemError(f"{quote(factor)} is not finite on {wall}. Write its limit there instead.")
    return value


def _row(terms: Polynomial, condition: Declared, space: Space) -> WallRow:
    with_fields = terms.where(lambda monomial: monomial.has_fields)
    role = condition.role
    data = (with_fields - terms).expression(space)
    linear = with_fields.linear(space)
    if not with_fields:
        raise ProblemError(f"{role} holds no field there. Write a condition such as Eq(f, 0).")
    if terms.expression(space).has(gamma):
        space.method.require(Feature.WALL_WAVENUMBER, f"{role} holds gamma")
    if any(jet.orders[space.axis_of(condition.wall)] > 2 for jet in with_fields.jets(space)):
        raise ProblemError(
            f"{role} has a third derivative across the wall, which only a field with a fourth one in its equation can "
            "take. Use a field, dn or dn(dn(...))."
        )
    if data.has(gamma) or (with_fields - linear).expression(space).has(gamma):
        raise ProblemError(
            f"{role} has gamma in its data, or in a product. gamma may only multiply a field; write the number instead."
        )
    return WallRow(condition.wall, condition.text, linear.coefficients(), data, with_fields - linear)
