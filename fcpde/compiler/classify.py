"""Decide which field each equation is for: evolved, solved for, or a constraint's multiplier."""

import functools

from fcpde.compiler.groups import Group, Row, no_equation, quote_terms
from fcpde.compiler.order_unknowns import order_unknowns
from fcpde.compiler.polynomial import Monomial, Polynomial
from fcpde.compiler.space import Jet, Space, along
from fcpde.errors import ProblemError


def classify(rows: list[Row], given: set[int], space: Space) -> list[Group]:
    """Evolved groups first, then the others in an order in which each needs only earlier ones.

    The fields that are `given` need no equation.
    """
    evolved: dict[int, Row] = {}
    constraints: list[tuple[Row, tuple[int, ...]]] = []
    others: list[Row] = []
    for row in rows:
        if row.terms.rates(space):
            field, solved = _solve_for_rate(row, space)
            if field in evolved:
                raise ProblemError(
                    f"{evolved[field].label} and {row.label} both give dt({space.name(field)}). Keep one of them."
                )
            evolved[field] = solved
        elif divergence_of(row, space):
            constraints.append((row, divergence_of(row, space)))
        else:
            others.append(row)

    groups: list[Group] = []
    for constraint, fields in constraints:
        if any(set(fields) & set(group.fields) for group in groups):
            raise ProblemError(f"{constraint.label} constrains {space.name(*fields)} a second time. Remove it.")
        if set(fields) <= set(evolved):
            own = [evolved[field] for field in fields]
        else:
            own = _steady_rows(constraint, fields, others, space)
        others = [row for row in others if row not in own]
        elsewhere = [row for row in (*others, *evolved.values()) if row not in own]
        groups.append(_constrained(constraint, fields, own, elsewhere, {*evolved, *given}, space))
    steady = [group for group in groups if not group.evolved]
    grouped = {field for group in groups for field in group.fields}
    known = {*given, *evolved, *(group.multiplier for group in groups if group.multiplier is not None)}
    groups = [group for group in groups if group.evolved]
    groups += [Group((field,), (row,), evolved=True) for field, row in evolved.items() if field not in grouped]
    groups.sort(key=lambda group: min(group.fields))
    groups += order_unknowns(others, steady, known, space)
    known |= {field for group in groups for field in group.fields}
    for row in evolved.values():
        for field in set(row.terms.fields(space)) - known:
            raise ProblemError(no_equation(field, row, space))
    space.solenoidal = [group.fields for group in groups if group.multiplier is not None]
    return groups


def _solve_for_rate(row: Row, space: Space) -> tuple[int, Row]:
    rates = row.terms.rates(space)
    jets = rates.jets(space)
    rest = (rates - row.terms) * Polynomial.of_factor(1 / rates.coefficients()[jets[0]])
    return jets[0].field, Row(row.label, rest)


def divergence_of(row: Row, space: Space) -> tuple[int, ...]:
    """The component along each axis if the row is a multiple of a divergence, else nothing."""
    if row.terms.products(space):
        return ()
    # c (du/dx + dv/dy + dw/dz), with a different field in each term
    coefficients = row.terms.coefficients()
    first_derivatives = [along(axis) for axis in space.directions]
    if sorted(jet.orders for jet in coefficients) != sorted(first_derivatives):
        return ()
    field_under = {jet.orders: jet.field for jet in coefficients}
    components = tuple(field_under[orders] for orders in first_derivatives)
    are_distinct = len(set(components)) == len(components)
    have_one_factor = len(set(coefficients.values())) == 1
    return components if are_distinct and have_one_factor else ()


def _steady_rows(constraint: Row, fields: tuple[int, ...], rows: list[Row], space: Space) -> list[Row]:
    """For each component, the equation with a multiplier's gradient that holds its highest even derivative."""
    jets = {jet for row in rows for jet in row.terms.jets(space)}
    gradients = [[Jet(field, along(axis)) for axis in space.directions] for field in range(len(space.fields))]
    gradients = [own for own in gradients if set(own) == {jet for jet in jets if jet.field == own[0].field}]

    def order(field: int, terms: Polynomial) -> int:
        own = [jet.orders for jet in terms.jets(space) if jet.field == field]
        return max((sum(orders) for orders in own if not any(n % 2 for n in orders)), default=-1)

    def rank(position: int, row: Row) -> tuple[bool, int, int]:
        has_gradient = any(gradient[position] in row.terms.jets(space) for gradient in gradients)
        single = row.terms.where(lambda monomial: monomial.is_single)
        highest = order(fields[position], row.terms)
        return has_gradient and highest >= 0, highest, order(fields[position], single)

    own = [max(rows, key=functools.partial(rank, position)) for position in range(len(fields)) if rows]
    if len(set(own)) < len(fields) or min(map(order, fields, (row.terms for row in own))) < 0:
        name = space.name(*fields)
        raise ProblemError(
            f"{constraint.label} constrains {name}, which needs an equation for each component: with dt({name}), or "
            f"steady, as in Eq(lap({name}) - grad(p), f). For curl({name}) = b take f = -curl(b)."
        )
    return own


def _constrained(
    constraint: Row, fields: tuple[int, ...], own: list[Row], elsewhere: list[Row], evolved: set[int], space: Space
) -> Group:
    name = space.name(*fields)
    misuse = ""
    for candidate in sorted({field for row in own for field in row.terms.fields(space)} - {*evolved, *fields}):
        uses = [row.terms.holding([candidate], space) for row in own]
        first = Jet(candidate, along(space.directions[0]))
        scale = _factor_of(first, uses[0], space)
        gradient = [scale * Polynomial.of_jets(Jet(candidate, along(axis))) for axis in space.directions]
        strays = [(row, use - part) for row, use, part in zip(own, uses, gradient, strict=True)]
        strays += [(row, row.terms.holding([candidate], space)) for row in elsewhere]
        if not any(terms for _, terms in strays):
            rows = tuple(Row(row.label, row.terms - use) for row, use in zip(own, uses, strict=True))
            coefficient = scale.expression(space)
            if fields[0] in evolved:
                return Group(fields, rows, True, candidate, -coefficient)
            return Group(fields, rows, False, candidate, coefficient)
        row, terms = next(stray for stray in strays if stray[1])
        misuse = f" {space.name(candidate)} is not such a field, because of {quote_terms(terms, space)} in {row.label}."
    raise ProblemError(
        f"{constraint.label} makes {name} solenoidal, so its equation needs a term -grad(p), with a scalar field p "
        f"that appears nowhere else.{misuse}"
    )


def _factor_of(jet: Jet, terms: Polynomial, space: Space) -> Polynomial:
    """In the terms that are a multiple of a jet, and hold its field in no other way."""

    def is_multiple(term: Monomial) -> bool:
        own = [other for other in term.all_jets(space) if other.field == jet.field]
        return own == [jet] and jet in term.jets and not any(term.outer)

    multiples = terms.where(is_multiple)
    return multiples.mapped(lambda term: term._replace(jets=tuple(other for other in term.jets if other != jet)))
