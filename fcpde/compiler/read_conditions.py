"""Expand shorthands, and turn each wall condition into linear terms and data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from fcpde.compiler.check_symbols import check_symbols
from fcpde.compiler.classify import Group, quote_terms
from fcpde.compiler.expand import apply_derivatives, cancel_products, expand_pointwise
from fcpde.compiler.polynomial import Polynomial
from fcpde.compiler.space import Jet, Space
from fcpde.errors import ProblemError
from fcpde.language.domain import Wall, all_walls
from fcpde.language.equation import Eq
from fcpde.language.expressions import components, is_vector, quote
from fcpde.language.jumps import Jump, differentiate
from fcpde.language.problem import Problem
from fcpde.language.shorthand import Shorthand
from fcpde.language.symbols import COORDINATES, NormalDerivative, gamma, t
from fcpde.plan.records import LINE


@dataclass(frozen=True)
class WallRow:
    """One scalar condition: the sum of coefficient * jet equals `data`."""

    wall: Wall
    text: str
    coefficients: dict[Jet, sp.Expr]
    data: sp.Expr

    @property
    def fields(self) -> set[int]:
        return {jet.field for jet in self.coefficients}


def read_conditions(
    problem: Problem, groups: list[Group], fluxes: Mapping[sp.Expr, sp.Expr], space: Space
) -> list[WallRow]:
    """A condition on one of the `fluxes` becomes one on the field that it is the flux of."""
    multipliers = {
        space.fields[group.fields[-1]]: space.fields[group.multiplier]
        for group in groups
        if group.multiplier is not None
    }
    rows: list[WallRow] = []
    for wall in all_walls(problem.domain):
        for item in problem.boundaries.get(wall, ()):
            equations = [item] if isinstance(item, Eq) else item.expand(wall, multipliers.get(item.field[wall.axis]))
            rows += [row for equation in equations for row in _rows(equation, wall, problem, fluxes, space)]
    return rows


def check_shorthands(
    problem: Problem, rows: Sequence[WallRow], space: Space, values: Mapping[sp.Symbol, float]
) -> None:
    """Refuse a shorthand whose assumptions the wall's other conditions break, with these parameter values."""
    for wall, items in problem.boundaries.items():
        for item in items:
            if isinstance(item, Shorthand):
                vectors = [f for f in problem.domain.fields.values() if is_vector(f) and f != item.field]
                tangential = {part for vector in vectors for part in wall.tangential(vector)}
                item.check_neighbours(
                    wall, _driven([row for row in rows if row.wall == wall], tangential, space, values)
                )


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


def _rows(equation: Eq, wall: Wall, problem: Problem, fluxes: Mapping[sp.Expr, sp.Expr], space: Space) -> list[WallRow]:
    rows = []
    for lhs, rhs in zip(components(equation.lhs), components(equation.rhs), strict=True):
        text = f"{quote(lhs, 80)} = {quote(rhs, 80)}"
        role = f"The condition {text} on {wall}"
        check_symbols(lhs - rhs, role, space, problem.parameters, on_wall=True)
        if terms := _on_wall((lhs - rhs).xreplace(fluxes), wall, space):
            rows.append(_linear_row(terms, wall, text, role, space))
    if not rows:
        raise ProblemError(
            f"The condition {equation} on {wall} always holds, so it says nothing. Remove or correct it."
        )
    return rows


def _on_wall(expression: sp.Expr, wall: Wall, space: Space) -> Polynomial:
    written_out = expression.replace(
        NormalDerivative, lambda inner: wall.outward * differentiate(inner, wall.coordinate)
    )
    # A condition needs its derivatives on the wall alone, where a jump between the walls does not matter.
    jumps: list[Jump] = []
    written_out = apply_derivatives(written_out, jumps)
    space.jumps += [jump for jump in jumps if jump.args[1].free_symbols & {t, *COORDINATES} != {wall.coordinate}]
    return Polynomial.total(
        Polynomial.of(monomial._replace(factor=sp.S.One), weight) * Polynomial.of_factor(_at(monomial.factor, wall))
        for monomial, weight in cancel_products(expand_pointwise(written_out, space), space)
    )


def _at(factor: sp.Expr, wall: Wall) -> sp.Expr:
    value = factor.xreplace({wall.coordinate: sp.sympify(wall.position)})
    if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
        raise ProblemError(f"{quote(factor)} is not finite on {wall}. Write its limit there instead.")
    return value


def _linear_row(terms: Polynomial, wall: Wall, text: str, role: str, space: Space) -> WallRow:
    with_fields = terms.where(lambda monomial: monomial.has_fields)
    data = (with_fields - terms).expression(space)
    if not with_fields:
        raise ProblemError(f"{role} holds no field there. Write a condition such as Eq(f, 0).")
    if nonlinear := with_fields.where(lambda monomial: len(monomial.jets) != 1 or monomial.opaque != 1):
        raise ProblemError(
            f"{role} is nonlinear, in {quote_terms(nonlinear, space)}. Wall conditions must be linear in the "
            "fields: linearise it, as in Eq(dn(f) + c * f, g)."
        )
    if varying := with_fields.where(lambda monomial: not monomial.is_linear(space)):
        raise ProblemError(
            f"{role} has a coefficient that varies along the wall or in time, in {quote_terms(varying, space)}. "
            "Only the data may vary: write constant coefficients, as in Eq(dn(f) + 2 * f, g)."
        )
    if any(jet.time or jet.orders[LINE] > 2 for jet in with_fields.jets(space)):
        raise ProblemError(f"{role} has dt, or a third derivative across the wall. Use a field, dn or dn(dn(...)).")
    if data.has(gamma):
        raise ProblemError(f"{role} has gamma in its data. gamma may only multiply a field; write the number instead.")
    return WallRow(wall, text, with_fields.coefficients(), data)
