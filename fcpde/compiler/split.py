"""Split each equation into the operator that is inverted, other linear terms, and products."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from fcpde.compiler.diffusivity import coefficient_of, for_uniform_fields, implicit_part
from fcpde.compiler.groups import Group, Row, quote_terms, rows_by_field
from fcpde.compiler.marks import Marks
from fcpde.compiler.polynomial import Monomial, Polynomial
from fcpde.compiler.read_conditions import WallRow
from fcpde.compiler.space import NO_DERIVATIVE, Jet, Space, along
from fcpde.errors import ProblemError
from fcpde.language.expressions import has_fields
from fcpde.plan.method import Feature
from fcpde.plan.records import LINE, Orders


@dataclass(frozen=True)
class Split:
    """A group as (dt +) operator = rights. `operator` is written on the group's first field. `conditions` come later.

    A scalar and its `partner` each hold the other's second derivative across the walls, and share two conditions.
    """

    group: Group
    operator: Polynomial
    rights: tuple[Polynomial, ...]
    layered_axes: tuple[int, ...]
    diffuses_only_by_operator: bool
    varying_diffusivities: tuple[sp.Expr, ...] = ()
    partner: int | None = None
    conditions: tuple[WallRow, ...] = ()


def owners_of(splits: Sequence[Split]) -> dict[int, int]:
    """For each field, the index of its split."""
    return {field: index for index, part in enumerate(splits) for field in part.group.fields}


def split(groups: list[Group], marks: Marks, space: Space) -> list[Split]:
    rows = rows_by_field(groups)
    for row in rows.values():
        _check_normal_order(row, space)
    splits = [_split_evolved(group, rows, marks, space) for group in groups if group.evolved]
    splits += [_split_elliptic(group, space) for group in groups if not group.evolved]
    scalars = {part.group.fields[0]: index for index, part in enumerate(splits) if part.group.multiplier is None}
    for field in scalars.keys() & space.reductions:
        splits[scalars[field]] = replace(splits[scalars[field]], layered_axes=())
    across_walls = [field for field in scalars if space.walled and field not in space.reductions]
    for f, g in itertools.product(across_walls, repeat=2):
        first = splits[scalars[f]]
        second = splits[scalars[g]]
        is_definition = not second.group.evolved and not second.layered_axes
        # In a beam's equation the fourth derivative drives dt(f), which has no wall condition.
        unlayered = [h for h in rows[f].terms.fields(space) if h in scalars and not splits[scalars[h]].layered_axes]
        is_driven = any(_curves(rows[driver].terms, g, space) for driver in (f, *unlayered))
        if first.group.evolved and is_definition and is_driven and _curves(rows[g].terms, f, space):
            what = f"{space.name(f)} and {space.name(g)} make an equation of fourth order"
            space.method.require(Feature.FOURTH_ORDER, what)
            shared = tuple(sorted(_curves(rows[g].terms, f, space)))
            layered = tuple(sorted({*first.layered_axes, *shared}))
            splits[scalars[f]] = replace(first, layered_axes=layered, partner=g, diffuses_only_by_operator=False)
            splits[scalars[g]] = replace(second, layered_axes=shared, partner=f)
    return splits


def _check_normal_order(row: Row, space: Space) -> None:
    steep = row.terms.where(
        lambda monomial: any(jet.orders[axis] > 2 for jet in monomial.total_orders(space) for axis in space.walled_axes)
    )
    if steep:
        what = f"{row.label} has more than two derivatives across a wall, in {quote_terms(steep, space)}"
        space.method.require(Feature.HIGH_DERIVATIVES, what)
        raise ProblemError(
            f"{row.label} has more than two derivatives across the walls, in {quote_terms(steep, space)}. "
            "A scalar may have a fourth derivative, or without dt any even one, with any lower ones beside it."
        )


def _is_symmetric(orders: Orders, space: Space) -> bool:
    """Derivatives that the solve can invert: even ones, not mixing a walled axis with another."""
    mixed = any(0 < orders[axis] < sum(orders) for axis in space.walled_axes)
    return not mixed and all(order % 2 == 0 for order in orders)


def _invertible(terms: Polynomial, field: int, space: Space) -> Polynomial:
    own = terms.linear(space).holding([field], space)
    return own.where(lambda monomial: _is_symmetric(monomial.jets[0].orders, space))


def _curves(terms: Polynomial, field: int, space: Space) -> set[int]:
    """The walled axes along which the terms hold the second derivative of the field."""
    jets = [jet for jet in terms.jets(space) if jet.field == field]
    return {axis for axis in space.walled_axes if any(jet.orders[axis] == 2 for jet in jets)}


def _split_evolved(group: Group, rows: dict[int, Row], marks: Marks, space: Space) -> Split:
    first = group.fields[0]
    rights = [row.terms.constrained(space) for row in group.rows]
    if first in space.reductions:
        return Split(group, Polynomial(), tuple(rights), (), False)
    if group.varying is not None:
        rights[0] -= group.varying.terms
    diffusion = _invertible(rights[0], first, space).where(lambda monomial: any(monomial.jets[0].orders))
    products = rights[0].products(space)
    in_products = {new for jet in products.jets(space) for new in space.constrained(jet)}
    varying = sorted(jet for jet in in_products if jet.field == first and sum(jet.orders) > 1)
    variable = bool(varying)
    diffusivities: tuple[sp.Expr, ...] = ()
    shifted: set[Orders] = set()
    if variable:
        diffusivities = _known_diffusivities(rights[0], first, space)
        coefficients = diffusion.coefficients()
        for jet in (jet for jet in varying if _is_symmetric(jet.orders, space)):
            part = for_uniform_fields(coefficient_of(jet, products, space), space)
            if part != 0:
                coefficients[jet] = coefficients.get(jet, 0) + part
                shifted.add(jet.orders)
        diffusion = Polynomial.total(implicit_part(jet, value, space) for jet, value in sorted(coefficients.items()))
    marked = diffusion.where(lambda monomial: monomial.jets[0] in marks.explicit)
    if marked:
        diffusion = diffusion - marked
        variable = True
    if group.multiplier is not None and space.walled:
        diffusion = _isotropic(diffusion, space)
    rest = tuple(
        _filtered_alike(right - diffusion.with_jet(field=field).constrained(space), space, shifted)
        for field, right in zip(group.fields, rights, strict=True)
    )
    layered = {axis for field, right in zip(group.fields, rights, strict=True) for axis in _curves(right, field, space)}
    if group.varying is not None:
        layered = {LINE}
        variable = True
        diffusivities += (group.varying.w * group.varying.k,)
        if group.varying.h is not None:
            diffusivities += (group.varying.h,)
    if group.multiplier is None:
        # A wave equation: the second derivative drives another field, which has no wall condition.
        for other in set(rows) & set(rights[0].fields(space)):
            layered |= _curves(rows[other].terms, first, space) - _curves(rows[other].terms, other, space)
    return Split(group, diffusion.scaled(-1), rest, tuple(sorted(layered)), not variable, diffusivities)


def _known_diffusivities(terms: Polynomial, field: int, space: Space) -> tuple[sp.Expr, ...]:
    """The coefficient of the highest derivative along each axis, where that is a second one and holds no field."""
    found: list[sp.Expr] = []
    for axis in space.directions:
        second = Jet(field, along(axis, 2))
        if [jet for jet in terms.jets(space) if jet.field == field and jet.orders[axis] > 1] == [second]:
            found.append(coefficient_of(second, terms, space))
    return tuple(coefficient for coefficient in found if not has_fields(coefficient))


def _filtered_alike(terms: Polynomial, space: Space, shifted: Collection[Orders] = ()) -> Polynomial:
    """Form a linear term with the products if it is the constant part of one, as -300 g is of (T - 300) g.

    Products are filtered and linear terms are not, so the two would otherwise fail to cancel in the shortest waves.
    `shifted` names further derivatives that are to be treated so.
    """
    outers: dict[Jet, Orders] = {}
    for monomial in terms.products(space).terms:
        for jet in monomial.all_jets(space):
            total = jet.differentiated(monomial.outer)
            if total.orders in shifted or jet in monomial.carried_jets(space):
                outers.setdefault(total, monomial.outer)

    def moved(monomial: Monomial) -> Monomial:
        if not monomial.is_linear(space) or monomial.jets[0] not in outers:
            return monomial
        row, column, line = outer = outers[monomial.jets[0]]
        inner = monomial.jets[0].differentiated((-row, -column, -line))
        return Monomial((inner,), monomial.factor, outer=outer, on_grid=True)

    return terms.mapped(moved)


def _split_elliptic(group: Group, space: Space) -> Split:
    first = group.fields[0]
    rows = [row.terms for row in group.rows]
    leading_row = rows[0].constrained(space) if len(rows) > 1 else rows[0]
    operator = _invertible(leading_row, first, space)
    if group.multiplier is not None and space.walled:
        operator = operator.where(lambda monomial: not any(monomial.jets[0].orders)) + _isotropic(operator, space)

    if group.multiplier is None:
        _, leading = _second_derivatives(operator)
        # A second derivative whose coefficient varies is inverted with that of another axis.
        for axis in space.directions:
            if Jet(first, along(axis, 2)) in set(rows[0].jets(space)) - set(operator.jets(space)):
                operator += leading.with_jet(orders=along(axis, 2))

    def rest(operator: Polynomial) -> tuple[Polynomial, ...]:
        pairs = zip(group.fields, rows, strict=True)
        return tuple((operator.with_jet(field=field) - row).constrained(space) for field, row in pairs)

    rights = rest(operator)
    awkward = [right.holding(group.fields, space) for right in rights]
    for row, terms in zip(group.rows, awkward, strict=True):
        own = [jet for jet in terms.jets(space) if jet.field in group.fields]
        slopes = {axis for axis in space.walled_axes for jet in own if jet.orders[axis]}
        if (terms or group.coupled) and (not operator or slopes - _curves(operator, first, space)):
            name = space.name(*group.fields)
            raise ProblemError(
                f"{row.label} has no dt, so it is solved for {name}, but it holds "
                f"{quote_terms(terms or row.terms, space)}. It must be either of second order in {name}, "
                f"as Eq(div(k * grad({name})) - c * {name}, ...) is, or a definition, Eq({name}, ...). Otherwise give "
                "it a dt, and run to its steady state."
            )
    seconds, leading = _second_derivatives(operator)
    if seconds and group.is_screened and (group.coupled or any(awkward)):
        # The whole system is inverted later. This part of it must only be regular.
        length = sp.Rational(repr(space.axes[leading.jets(space)[0].orders.index(2)].line.length))
        operator = seconds - leading.with_jet(orders=NO_DERIVATIVE) * Polynomial.of_factor(length**-2)
        rights = rest(operator)
    rights = tuple(_filtered_alike(right, space) for right in rights)
    has_tangential = group.multiplier is None or len(rows) > 1
    layered = tuple(axis for axis in sorted(_curves(operator, first, space)) if has_tangential)
    return Split(group, operator, rights, layered, True)


def _second_derivatives(operator: Polynomial) -> tuple[Polynomial, Polynomial]:
    """All of them, and those along the last axis that has any."""
    seconds = operator.where(lambda monomial: sum(monomial.jets[0].orders) == 2)
    last = min((monomial.jets[0].orders for monomial in seconds.terms), default=None)
    return seconds, seconds.where(lambda monomial: monomial.jets[0].orders == last)


def _isotropic(terms: Polynomial, space: Space) -> Polynomial:
    """The Laplacian that has the same coefficient across the walls."""
    across = terms.where(lambda monomial: monomial.jets[0].orders == along(LINE, 2))
    return Polynomial.total(across.with_jet(orders=along(axis, 2)) for axis in space.directions)
