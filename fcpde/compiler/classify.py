"""Decide which field each equation is for: evolved, solved for, or a constraint's multiplier."""

import functools
from dataclasses import dataclass

import sympy as sp

from fcpde.compiler.polynomial import Monomial, Polynomial
from fcpde.compiler.space import Jet, Space, along
from fcpde.errors import ProblemError
from fcpde.language.expressions import quote
from fcpde.language.jumps import Jump


@dataclass(frozen=True)
class Row:
    """One scalar equation, `terms` = 0. `declared` has the terms as they were written, if a flux was put into them."""

    label: str
    terms: Polynomial
    declared: Polynomial | None = None


@dataclass(frozen=True)
class Varying:
    """Diffusion w d/dz (k df/dz) + h (the Laplacian along the walls of f).

    It stands for the `terms` of an equation, and accounts for the `jumps` of its flux.
    """

    w: sp.Expr
    k: sp.Expr
    h: sp.Expr | None
    terms: Polynomial
    jumps: tuple[Jump, ...]


@dataclass(frozen=True)
class Group:
    """Fields that are found together.

    Evolved:  dt(field) + multiplier_scale * grad(multiplier) = terms.
    Otherwise:  0 = terms + multiplier_scale * grad(multiplier).
    """

    fields: tuple[int, ...]
    rows: tuple[Row, ...]
    evolved: bool
    multiplier: int | None = None
    multiplier_scale: sp.Expr = sp.S.One
    varying: Varying | None = None


def quote_terms(terms: Polynomial, space: Space) -> str:
    return quote(terms.expression(space, for_reading=True))


def classify(rows: list[Row], space: Space) -> list[Group]:
    """Evolved groups first, then the others in an order in which each needs only earlier ones."""
    evolved: dict[int, Row] = {}
    constraints: list[tuple[Row, tuple[int, ...]]] = []
    others: list[Row] = []
    for row in rows:
        if any(jet.time for jet in row.terms.jets(space)):
            field, solved = _solve_for_rate(row, space)
            if field in evolved:
                raise ProblemError(
                    f"{evolved[field].label} and {row.label} both give dt({space.name(field)}). Keep one of them."
                )
            evolved[field] = solved
        elif solenoidal := _divergence_of(row, space):
            constraints.append((row, solenoidal))
        else:
            others.append(row)

    groups: list[Group] = []
    for constraint, fields in constraints:
        if any(set(fields) & set(group.fields) for group in groups):
            raise ProblemError(f"{constraint.label} constrains {space.name(*fields)} a second time. Remove it.")
        own = (
            [evolved[field] for field in fields]
            if set(fields) <= set(evolved)
            else _steady_rows(constraint, fields, others, space)
        )
        others = [row for row in others if row not in own]
        elsewhere = [row for row in (*others, *evolved.values()) if row not in own]
        groups.append(_constrained(constraint, fields, own, elsewhere, set(evolved), space))
    steady = [group for group in groups if not group.evolved]
    grouped = {field for group in groups for field in group.fields}
    known = {*evolved, *(group.multiplier for group in groups if group.multiplier is not None)}
    groups = [group for group in groups if group.evolved]
    groups += [Group((field,), (row,), evolved=True) for field, row in evolved.items() if field not in grouped]
    groups.sort(key=lambda group: min(group.fields))
    groups += _order_unknowns(others, steady, known, space)
    known |= {field for group in groups for field in group.fields}
    for row in evolved.values():
        for field in set(row.terms.fields(space)) - known:
            raise ProblemError(_no_equation(field, row, space))
    return groups


def _no_equation(field: int, row: Row, space: Space) -> str:
    name = space.name(field)
    return (
        f"{row.label} uses {name}, which has no equation. Give it one; or, if grad({name}) is there to keep "
        "a vector v solenoidal, add Eq(div(v), 0)."
    )


def _solve_for_rate(row: Row, space: Space) -> tuple[int, Row]:
    rates = row.terms.where(lambda monomial: any(jet.time for jet in monomial.all_jets(space)))
    shown, jets = quote_terms(rates, space), rates.jets(space)
    if any(jet.time > 1 for jet in jets):
        raise ProblemError(
            f"{row.label} has a second time derivative, {shown}. Declare a field g and write two equations: "
            "Eq(dt(f), g) and Eq(dt(g), ...)."
        )
    if not all(monomial.is_linear(space) for monomial in rates.terms):
        raise ProblemError(
            f"{row.label} has a factor on dt that is not constant, in {shown}. Divide the equation by that factor."
        )
    if any(any(jet.orders) for jet in jets):
        raise ProblemError(
            f"{row.label} has dt of a space derivative, {shown}. Evolve that derivative as a field of its own, "
            "as in Eq(dt(w), ...) with Eq(lap(psi), -w)."
        )
    if len(jets) > 1:
        raise ProblemError(f"{row.label} has dt of several fields, {shown}. Solve for one dt in each equation.")
    rest = (rates - row.terms) * Polynomial.of_factor(1 / rates.coefficients()[jets[0]])
    return jets[0].field, Row(row.label, rest)


def _divergence_of(row: Row, space: Space) -> tuple[int, ...]:
    """The component along each axis if the row is a multiple of a divergence, else nothing."""
    if not all(monomial.is_linear(space) for monomial in row.terms.terms):
        return ()
    coefficients = row.terms.coefficients()
    fields = {jet.orders: jet.field for jet in coefficients}
    wanted = [along(axis) for axis in space.directions]
    counts = {len(wanted), len(coefficients), len(set(fields.values()))}
    if set(fields) != set(wanted) or len(counts) > 1 or len(set(coefficients.values())) > 1:
        return ()
    return tuple(fields[orders] for orders in wanted)


def _steady_rows(constraint: Row, fields: tuple[int, ...], rows: list[Row], space: Space) -> list[Row]:
    """For each component, the equation that holds its highest even derivative."""

    def order(field: int, row: Row) -> int:
        jets = row.terms.where(lambda monomial: monomial.is_linear(space)).jets(space)
        return max((sum(j.orders) for j in jets if j.field == field and not any(n % 2 for n in j.orders)), default=-1)

    own = [max(rows, key=functools.partial(order, field)) for field in fields if rows]
    if len(set(own)) < len(fields) or min(map(order, fields, own)) < 0:
        name = space.name(*fields)
        raise ProblemError(
            f"{constraint.label} constrains {name}, which needs an equation for each component: with dt({name}), or "
            f"steady, as in Eq(lap({name}) - grad(p), f). For curl({name}) = b take f = -curl(b)."
        )
    return own


def _constrained(
    constraint: Row, fields: tuple[int, ...], own: list[Row], elsewhere: list[Row], evolved: set[int], space: Space
) -> Group:
    name, misuse = space.name(*fields), ""
    for candidate in sorted({field for row in own for field in row.terms.fields(space)} - {*evolved, *fields}):
        uses = [_terms_with(candidate, row, space) for row in own]
        first = Jet(candidate, along(space.directions[0]))
        scale = _multiples_of(first, uses[0], space)
        gradient = [_on_jet(scale, Jet(candidate, along(axis))) for axis in space.directions]
        strays = [(row, use - part) for row, use, part in zip(own, uses, gradient, strict=True)]
        strays += [(row, _terms_with(candidate, row, space)) for row in elsewhere]
        if not any(terms for _, terms in strays):
            rows = tuple(Row(row.label, row.terms - use) for row, use in zip(own, uses, strict=True))
            coefficient, has_dt = scale.coefficients()[first], fields[0] in evolved
            return Group(fields, rows, has_dt, candidate, -coefficient if has_dt else coefficient)
        row, terms = next(stray for stray in strays if stray[1])
        misuse = f" {space.name(candidate)} is not such a field, because of {quote_terms(terms, space)} in {row.label}."
    raise ProblemError(
        f"{constraint.label} makes {name} solenoidal, so its equation needs a term -grad(p), with a "
        f"constant coefficient and a scalar field p that appears nowhere else.{misuse}"
    )


def _multiples_of(jet: Jet, terms: Polynomial, space: Space) -> Polynomial:
    return terms.where(lambda monomial: monomial.is_linear(space) and monomial.jets[0] == jet)


def _on_jet(terms: Polynomial, jet: Jet) -> Polynomial:
    return terms.mapped(lambda monomial: monomial._replace(jets=(jet,)))


def _terms_with(field: int, row: Row, space: Space) -> Polynomial:
    def uses_field(monomial: Monomial) -> bool:
        return any(jet.field == field for jet in monomial.all_jets(space))

    return row.terms.where(uses_field)


def _order_unknowns(rows: list[Row], solenoidal: list[Group], known: set[int], space: Space) -> list[Group]:
    known, waiting, groups = set(known), list(rows), list[Group]()

    def missing(group: Group) -> list[tuple[int, Row]]:
        return [(f, row) for row in group.rows for f in row.terms.fields(space) if f not in {*known, *group.fields}]

    while waiting or solenoidal:
        if ready := [group for group in solenoidal if not missing(group)]:
            groups, solenoidal = groups + ready, [group for group in solenoidal if missing(group)]
            known |= {field for group in ready for field in group.fields}
            continue
        if not waiting:
            raise ProblemError(_no_equation(*missing(solenoidal[0])[0], space))
        row = min(waiting, key=lambda row: len(set(row.terms.fields(space)) - known))
        unknown = sorted(set(row.terms.fields(space)) - known)
        if not unknown:
            raise ProblemError(
                f"{row.label} is one too many: {quote_terms(row.terms, space)} = 0 has no dt, and all its fields are "
                "given by other equations. The only constraint that can be imposed is Eq(div(v), 0)."
            )
        if len(unknown) > 1:
            raise ProblemError(
                f"{row.label} has no dt and several unknowns: {', '.join(map(space.name, unknown))}. Each needs an "
                "equation, and equations without dt must be solvable one after another, for one field each."
            )
        waiting.remove(row)
        known.add(unknown[0])
        groups.append(Group((unknown[0],), (row,), evolved=False))
    return groups
