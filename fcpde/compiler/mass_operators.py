"""Bring each evolution equation to the form dt(f) = terms, whatever stands on or under its dt."""

from dataclasses import dataclass, replace

import sympy as sp

from fcpde.compiler.apply_constraints import Constraints
from fcpde.compiler.classify import divergence_of
from fcpde.compiler.expand import cancel_products, expand
from fcpde.compiler.groups import Group, Row, quote_terms
from fcpde.compiler.polynomial import Monomial, Polynomial
from fcpde.compiler.rewriting import Rewriting, rewritten, rule_for
from fcpde.compiler.space import Jet, Space
from fcpde.errors import ProblemError
from fcpde.language.symbols import t


@dataclass(frozen=True)
class Operand:
    """dt(M f) has become dt(w), where M f = w is solved for the `fields` f.

    If they are solenoidal, the declared multiplier keeps w so, and the `inner` one keeps f so. Otherwise
    `definition` is the equation M f = w.
    """

    fields: tuple[int, ...]
    operands: tuple[int, ...]
    operator: Polynomial
    inner: int | None
    definition: Row


def _rates(terms: Polynomial, space: Space) -> Polynomial:
    return terms.where(lambda monomial: any(jet.time for jet in monomial.all_jets(space)))


def _on(terms: Polynomial, field: int | None = None) -> Polynomial:
    """Linear terms without their dt, and perhaps on another field."""
    return terms.mapped(
        lambda m: m._replace(jets=(Jet(m.jets[0].field if field is None else field, m.jets[0].orders),))
    )


def evolve_operands(rows: list[Row], rewriting: Rewriting, space: Space) -> tuple[list[Row], list[Operand]]:
    """For constant coefficients, as in dt(f - lap(f))."""
    vectors = [fields for row in rows if (fields := divergence_of(row, space))]
    constraints = Constraints([Group(fields, (), True, 0) for fields in vectors], space)
    operators: dict[int, Polynomial] = {}
    for index, row in enumerate(rows):
        rates = _rates(row.terms, space)
        if all(m.is_linear(space) for m in rates.terms) and any(any(jet.orders) for jet in rates.jets(space)):
            operators[index] = _on(rates)

    rows, operands = list(rows), []
    for fields in [*vectors, *((field,) for field in range(len(space.fields)) if not any(field in v for v in vectors))]:
        first = next(
            (each for each in map(constraints.apply, operators.values()) if each.fields(space) == [fields[0]]), None
        )
        if first is None:
            continue
        indices = [
            next((i for i, each in operators.items() if not constraints.apply(each - _on(first, field))), None)
            for field in fields
        ]
        if len(found := [index for index in indices if index is not None]) < len(fields):
            continue
        new = [space.auxiliary("M", space.fields[field]) for field in fields]
        inner = space.add_field(f"the multiplier of {space.name(*fields)}") if fields in vectors else None
        for position, (field, index, w) in enumerate(zip(fields, found, new, strict=True)):
            row, operand = rows[index], _on(first, field).expression(space)
            del operators[index]
            rows[index] = replace(row, terms=row.terms - _rates(row.terms, space) + expand(w.diff(t), space))
            gradient = 0 if inner is None else inner.diff(space.coordinates[space.directions[position]])
            rows.append(Row(f"The definition of {w.name},", expand(operand + gradient - w, space)))
            rewriting.followers[w] = operand
        if inner is not None:
            parts = (w.diff(space.coordinates[axis]) for w, axis in zip(new, space.directions, strict=True))
            rows.append(Row(f"The constraint on {space.name(*fields)},", expand(sp.Add(*parts), space)))
        numbers = tuple(space.jet(w).field for w in new)
        operands.append(Operand(fields, numbers, first, None if inner is None else space.jet(inner).field, rows[-1]))
    return rows, operands


def solve_for_rates(rows: list[Row], space: Space) -> list[Row]:
    """For any coefficients, as in rho * dt(u), and for several dt in one equation, by Gaussian elimination."""

    def is_plain(row: Row) -> bool:
        rates = _rates(row.terms, space)
        jets = rates.jets(space)
        return len(jets) == 1 and not any(jets[0].orders) and all(each.is_linear(space) for each in rates.terms)

    rows = list(rows)
    pending = [index for index, row in enumerate(rows) if _rates(row.terms, space) and not is_plain(row)]
    owners = {_rates(row.terms, space).jets(space)[0].field: i for i, row in enumerate(rows) if is_plain(row)}
    while pending:
        index = min(pending, key=lambda i: len({jet.field for jet in _rate_jets(rows[i], space)} - set(owners)))
        pending.remove(index)
        for field, owner in owners.items():
            if len({jet.field for jet in _rate_jets(rows[index], space)}) > 1:
                rows[index] = _eliminated(rows[index], field, rows[owner], space)
        jets = _rate_jets(rows[index], space)
        if any(any(jet.orders) for jet in jets):
            raise ProblemError(
                f"{rows[index].label} holds {quote_terms(_rates(rows[index].terms, space), space)}. Derivatives "
                "under dt need constant coefficients, the same for all components of a solenoidal vector. Evolve "
                "all that is under dt as a field of its own, as in Eq(dt(w), ...) with Eq(div(k * grad(f)), w)."
            )
        if len({jet.field for jet in jets}) > len(pending) + 1:
            raise ProblemError(
                f"{rows[index].label} holds {quote_terms(_rates(rows[index].terms, space), space)}, and there is no "
                "equation left for all but one of those. Add one for each field."
            )
        field = jets[0].field
        rows[index] = _divided(rows[index], jets[0], space)
        for owner in owners.values() if field not in owners else ():
            rows[owner] = _eliminated(rows[owner], field, rows[index], space)
        owners.setdefault(field, index)
    return rows


def _rate_jets(row: Row, space: Space) -> list[Jet]:
    return [jet for jet in row.terms.jets(space) if jet.time]


def _divided(row: Row, rate: Jet, space: Space) -> Row:
    """With the coefficient 1 on a rate."""
    own = row.terms.where(lambda monomial: rate in monomial.all_jets(space))
    symbol = sp.Dummy(real=True)
    expression = own.expression(space).xreplace({space.expression(rate): symbol})
    coefficient = expression.diff(symbol)
    if coefficient.has(symbol):
        raise ProblemError(f"{row.label} is not linear in its dt, in {quote_terms(own, space)}. Solve it for that dt.")
    rest = sp.Add.make_args((row.terms - own).expression(space) + expression.xreplace({symbol: 0}))
    terms = expand(sp.Add(*(term / coefficient for term in rest)), space) + Polynomial.of(Monomial((rate,)))
    return replace(row, terms=cancel_products(terms, space))


def _eliminated(row: Row, field: int, owner: Row, space: Space) -> Row:
    if not any(jet.field == field for jet in _rate_jets(row, space)):
        return row
    rate = Jet(field, time=1)
    value = (Polynomial.of(Monomial((rate,))) - _divided(owner, rate, space).terms).expression(space)
    expression = rewritten(row.terms.expression(space), rule_for(space.fields[field], [t], value))
    return replace(row, terms=cancel_products(expand(expression, space), space))
