"""Bring each evolution equation to the form dt(f) = terms, whatever stands on or under its dt."""

from dataclasses import dataclass, replace

import sympy as sp

from fcpde.compiler.classify import divergence_of
from fcpde.compiler.expand import cancel_products, expand, multiplied_out
from fcpde.compiler.groups import Row, quote_terms
from fcpde.compiler.polynomial import Polynomial
from fcpde.compiler.rewriting import rewritten, rule_for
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


def evolve_operands(rows: list[Row], space: Space) -> tuple[list[Row], list[Operand]]:
    """For constant coefficients, as in dt(f - lap(f))."""
    space.solenoidal = list(filter(None, (divergence_of(row, space) for row in rows)))
    operators: dict[int, Polynomial] = {}
    for index, row in enumerate(rows):
        rates = row.terms.rates(space)
        if not rates.products(space) and any(any(jet.orders) for jet in rates.jets(space)):
            operators[index] = rates.with_jet(time=0)

    rows = list(rows)
    operands = []
    in_vectors = {field for vector in space.solenoidal for field in vector}
    scalars = [(field,) for field in range(len(space.fields)) if field not in in_vectors]
    for fields in [*space.solenoidal, *scalars]:
        constrained = [terms.constrained(space) for terms in operators.values()]
        on_first = [terms for terms in constrained if terms.fields(space) == [fields[0]]]
        if not on_first:
            continue
        first = on_first[0]
        found = []
        for field in fields:
            on_field = first.with_jet(field=field)
            alike = [i for i, terms in operators.items() if not (terms - on_field).constrained(space)]
            found += alike[:1]
        if len(found) < len(fields):
            continue
        new = [space.auxiliary("M", space.fields[field]) for field in fields]
        inner = None
        gradient = [0]
        if fields in space.solenoidal:
            multiplier = space.add_field(f"the multiplier of {space.name(*fields)}")
            inner = space.jet(multiplier).field
            gradient = [multiplier.diff(coordinate) for coordinate in space.present_coordinates]
        for field, index, w, slope in zip(fields, found, new, gradient, strict=True):
            row = rows[index]
            operand = first.with_jet(field=field).expression(space)
            del operators[index]
            rows[index] = replace(row, terms=row.terms - row.terms.rates(space) + expand(w.diff(t), space))
            rows.append(Row(f"The definition of {w.name},", expand(operand + slope - w, space)))
            space.rewriting.followers[w] = operand
        if inner is not None:
            divergence = sp.Add(*map(sp.diff, new, space.present_coordinates))
            rows.append(Row(f"The constraint on {space.name(*fields)},", expand(divergence, space)))
        operands.append(Operand(fields, tuple(space.jet(w).field for w in new), first, inner, rows[-1]))
    return rows, operands


def solve_for_rates(rows: list[Row], space: Space) -> list[Row]:
    """For any coefficients, as in rho * dt(u), and for several dt in one equation, by Gaussian elimination."""

    def is_plain(row: Row) -> bool:
        rates = row.terms.rates(space)
        jets = rates.jets(space)
        return len(jets) == 1 and not any(jets[0].orders) and not rates.products(space)

    rows = list(rows)
    pending = [index for index, row in enumerate(rows) if row.terms.rates(space) and not is_plain(row)]
    owners = {row.terms.rates(space).jets(space)[0].field: i for i, row in enumerate(rows) if is_plain(row)}
    while pending:
        index = min(pending, key=lambda i: len({jet.field for jet in _rate_jets(rows[i], space)} - set(owners)))
        pending.remove(index)
        for field, owner in owners.items():
            if len({jet.field for jet in _rate_jets(rows[index], space)}) > 1:
                rows[index] = _eliminated(rows[index], field, rows[owner], space)
        jets = _rate_jets(rows[index], space)
        if any(any(jet.orders) for jet in jets):
            raise ProblemError(
                f"{rows[index].label} holds {quote_terms(rows[index].terms.rates(space), space)}. Derivatives "
                "under dt need constant coefficients, the same for all components of a solenoidal vector. Evolve "
                "all that is under dt as a field of its own, as in Eq(dt(w), ...) with Eq(div(k * grad(f)), w)."
            )
        if len({jet.field for jet in jets}) > len(pending) + 1:
            raise ProblemError(
                f"{rows[index].label} holds {quote_terms(rows[index].terms.rates(space), space)}, and there is no "
                "equation left for all but one of those. Add one for each field."
            )
        field = jets[0].field
        rows[index] = _divided(rows[index], jets[0], space)
        if field not in owners:
            for owner in owners.values():
                rows[owner] = _eliminated(rows[owner], field, rows[index], space)
            owners[field] = index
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
    terms = expand(sp.Add(*(term / coefficient for term in rest)), space) + Polynomial.of_jets(rate)
    return replace(row, terms=cancel_products(terms, space))


def _eliminated(row: Row, field: int, owner: Row, space: Space) -> Row:
    if not any(jet.field == field for jet in _rate_jets(row, space)):
        return row
    rate = Jet(field, time=1)
    value = (Polynomial.of_jets(rate) - _divided(owner, rate, space).terms).expression(space)
    expression = rewritten(row.terms.expression(space), rule_for(space.fields[field], [t], value))
    return replace(row, terms=multiplied_out(expression, space))
