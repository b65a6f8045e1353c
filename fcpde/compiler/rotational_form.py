"""Write the self-advection of a solenoidal vector as v x curl v, which does no work at any point.

    -(v . grad) v = v x curl v - grad(v . v / 2)

The gradient joins the multiplier. Only in this form does the Galerkin method keep the energy, however coarse the grid.
A multiplier that has a value on a wall must stay as it was declared. Its vector keeps the form that was written, which
needs a finer quadrature to keep the energy.
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import sympy as sp

from fcpde.compiler.apply_constraints import Constraints
from fcpde.compiler.expand import expand_pointwise
from fcpde.compiler.groups import Group
from fcpde.compiler.polynomial import Monomial, Polynomial
from fcpde.compiler.read_conditions import WallRow
from fcpde.compiler.space import Jet, Space, along


def in_rotational_form(
    groups: list[Group], conditions: Sequence[WallRow], space: Space
) -> tuple[list[Group], dict[tuple[int, ...], sp.Expr], bool]:
    """The groups, what the multiplier of each has gained, and whether one had to keep its advective form."""
    on_walls = {field for row in conditions for field in row.fields(space)}
    stepped = []
    heads = {}
    is_advective = False
    for group in groups:
        rotated, head = _rotational_form(group, groups, space)
        if group.multiplier in on_walls:
            is_advective |= head != 0
            stepped.append(group)
        else:
            heads[group.fields] = head
            stepped.append(rotated)
    return stepped, heads, is_advective


def _rotational_form(group: Group, groups: list[Group], space: Space) -> tuple[Group, sp.Expr]:
    """The group with its terms in that form, and what its multiplier has gained."""
    gained = sp.S.Zero
    if (
        group.evolved
        and group.multiplier is not None
        and len(group.fields) > 1
        and space.is_constant(group.multiplier_scale)
    ):
        for vector in (each.fields for each in groups if each.multiplier is not None):
            group, head = _rotated(group, vector, Constraints(groups, space), space)
            gained += head
    return group, gained


def _rotated(group: Group, v: tuple[int, ...], constraints: Constraints, space: Space) -> tuple[Group, sp.Expr]:
    def is_quadratic(monomial: Monomial) -> bool:
        is_pair = len(monomial.jets) == 2 and {jet.field for jet in monomial.jets} <= set(v) and monomial.opaque == 1
        order = sum(monomial.outer) + sum(sum(jet.orders) for jet in monomial.jets)
        return is_pair and order == 1 and space.is_constant(monomial.factor)

    def product(i: int, j: int, k: int) -> Polynomial:
        """v_i d_j v_k"""
        return Polynomial.of(Monomial(tuple(sorted([Jet(v[i]), Jet(v[k], along(space.directions[j]))]))))

    def coefficient(terms: Polynomial, unit: Polynomial) -> Polynomial:
        (wanted,) = unit.terms
        return terms.where(lambda each: each.jets == wanted.jets).mapped(lambda each: each._replace(jets=()))

    written, axes = [row.terms.where(is_quadratic) for row in group.rows], range(len(v))
    terms = [constraints.apply(expand_pointwise(each.expression(space), space)) for each in written]
    # terms = c v x curl v - h grad(v . v / 2), if they are of this kind at all.
    c = coefficient(terms[0], product(-1, -1, 0)).scaled(Fraction(-1))
    h = coefficient(terms[0], product(0, 0, 0)).scaled(Fraction(-1))
    rotational = [c * Polynomial.total(product(j, i, j) - product(j, j, i) for j in axes) for i in axes]
    gradients = [h * Polynomial.total(product(j, i, j) for j in axes) for i in axes]
    if not h or any(constraints.apply(terms[i] - rotational[i] + gradients[i]) for i in axes):
        return group, sp.S.Zero
    rows = tuple(replace(row, terms=row.terms - written[i] + rotational[i]) for i, row in enumerate(group.rows))
    return replace(group, rows=rows), h.expression(space) * sp.Add(*(space.fields[field] ** 2 for field in v)) / 2
