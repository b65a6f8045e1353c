"""Write the self-advection of a solenoidal vector as v x curl v, which does no work at any point.

    -(v . grad) v = v x curl v - grad(v . v / 2)

The gradient joins the multiplier. Only in this form does the Galerkin method keep the energy, however coarse the grid.
A multiplier that has a value on a wall must stay as it was declared. Its vector keeps the form that was written, which
needs a finer quadrature to keep the energy.
"""

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from fcpde.compiler.expand import expand_pointwise
from fcpde.compiler.groups import Group
from fcpde.compiler.polynomial import Monomial, Polynomial
from fcpde.compiler.read_conditions import WallRow
from fcpde.compiler.space import Jet, Space, along


def in_rotational_form(groups: list[Group], conditions: Sequence[WallRow], space: Space) -> tuple[list[Group], bool]:
    """The groups, and whether their products need the finer quadrature."""
    on_walls = {field for row in conditions for field in row.fields(space)}
    stepped = []
    over_integrates = any(map(_has_aliasing_errors, groups))
    for group in groups:
        rotated = group
        if group.evolved and len(group.fields) > 1 and space.is_constant(group.multiplier_scale):
            for vector in space.solenoidal:
                rotated = _rotated(rotated, vector, space)
        if group.multiplier in on_walls:
            over_integrates |= rotated.head != 0
            rotated = group
        stepped.append(rotated)
    return stepped, over_integrates


def _has_aliasing_errors(group: Group) -> bool:
    """Whether an inexact quadrature may feed a field's energy. A solenoidal vector's cross products do no work."""
    is_nonlinear = any(len(term.jets) > 1 or term.opaque != 1 for row in group.rows for term in row.terms.terms)
    return is_nonlinear and group.is_evolved_scalar


def _rotated(group: Group, v: tuple[int, ...], space: Space) -> Group:
    def is_quadratic(monomial: Monomial) -> bool:
        is_pair = len(monomial.jets) == 2 and {jet.field for jet in monomial.jets} <= set(v) and monomial.opaque == 1
        order = sum(monomial.outer) + sum(sum(jet.orders) for jet in monomial.jets)
        return is_pair and order == 1 and space.is_constant(monomial.factor)

    def product(i: int, j: int, k: int) -> Polynomial:
        """v_i d_j v_k"""
        return Polynomial.of_jets(Jet(v[i]), Jet(v[k], along(space.directions[j])))

    def coefficient(terms: Polynomial, unit: Polynomial) -> Polynomial:
        (wanted,) = unit.terms
        return terms.where(lambda term: term.jets == wanted.jets).mapped(lambda term: term._replace(jets=()))

    written = [row.terms.where(is_quadratic) for row in group.rows]
    axes = range(len(v))
    terms = [expand_pointwise(quadratic.expression(space), space).constrained(space) for quadratic in written]
    # terms = c v x curl v - h grad(v . v / 2), if they are of this kind at all.
    c = coefficient(terms[0], product(-1, -1, 0)).scaled(-1)
    h = coefficient(terms[0], product(0, 0, 0)).scaled(-1)
    rotational = [c * Polynomial.total(product(j, i, j) - product(j, j, i) for j in axes) for i in axes]
    gradients = [h * Polynomial.total(product(j, i, j) for j in axes) for i in axes]
    if not h or any((terms[i] - rotational[i] + gradients[i]).constrained(space) for i in axes):
        return group
    rows = tuple(replace(row, terms=row.terms - written[i] + rotational[i]) for i, row in enumerate(group.rows))
    head = h.expression(space) * sp.Add(*(space.fields[field] ** 2 for field in v)) / 2
    return replace(group, rows=rows, head=group.head + head)
