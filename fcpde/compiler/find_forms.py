"""Find the fewest linear forms on which a set of products depends, and build the Sweep.

A polynomial depends on its jets only through the span of its gradient. The reduced row echelon
basis of that span is the list of forms, however the user grouped the terms. Form i is its pivot
jet plus non-pivot jets, so replacing pivots by forms, and all other jets by 0, changes nothing.
"""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

import sympy as sp

from fcpde.compiler.apply_constraints import Constraints
from fcpde.compiler.expand import expand_pointwise
from fcpde.compiler.lower import Lowering
from fcpde.compiler.polynomial import Monomial, Polynomial
from fcpde.compiler.space import Jet, Space
from fcpde.language.expressions import has_fields
from fcpde.plan.formula import Formula
from fcpde.plan.records import Sweep, Term

Vector = dict[Jet, Fraction]


def build_sweep(
    products: Sequence[Polynomial],
    constraints: Constraints,
    sources: dict[int, int],
    space: Space,
    parameters: Sequence[sp.Symbol],
) -> Sweep:
    """`sources` gives each field its number in the Plan."""
    basis = _echelon(row for product in products for row in _gradient_rows(product, constraints, space))
    inputs = {pivot: index for index, pivot in enumerate(basis)}

    def lower_jet(jet: Jet) -> Formula:
        kept = [(inputs[new], sign) for new, sign in constraints.replacement(jet).items() if new in inputs]
        return lower.combine(
            "add", [lower.combine("mul", [lower.number(sign), lower.node("input", value=i)]) for i, sign in kept]
        )

    def lower_term(monomial: Monomial, weight: Fraction) -> Formula:
        factors = [lower(factor) for factor in (*sp.Mul.make_args(monomial.factor), monomial.opaque)]
        return lower.combine("mul", [lower.number(weight), *factors, *map(lower_jet, monomial.jets)])

    lower = Lowering(space, parameters, lower_jet)
    forms = tuple(
        tuple(
            Term(sources[jet.field], jet.orders, lower.number(weight), jet.gap) for jet, weight in sorted(row.items())
        )
        for row in basis.values()
    )
    return Sweep(forms, tuple(lower.combine("add", [lower_term(*term) for term in product]) for product in products))


def _gradient_rows(polynomial: Polynomial, constraints: Constraints, space: Space) -> Iterator[Vector]:
    rows: dict[Monomial, Vector] = {}
    for monomial, weight in polynomial:
        for position, jet in enumerate(monomial.jets):
            row = rows.setdefault(monomial._replace(jets=monomial.jets[:position] + monomial.jets[position + 1 :]), {})
            row[jet] = row.get(jet, Fraction(0)) + weight
    yield from rows.values()
    for opaque in dict.fromkeys(monomial.opaque for monomial in polynomial.terms):
        factors = sp.Mul.make_args(opaque)
        for argument in (part for factor in factors for part in ([factor] if factor.is_Add else _arguments(factor))):
            yield from _gradient_rows(constraints.apply(expand_pointwise(argument, space)), constraints, space)


def _arguments(node: sp.Basic) -> Iterator[sp.Expr]:
    """The expressions inside a function that is no polynomial, looking through conditions."""
    if isinstance(node, sp.Derivative) or (node.is_Function and not any(map(has_fields, node.args))):
        yield from [node] if has_fields(node) else []
        return
    for argument in filter(has_fields, node.args):
        yield from [argument] if isinstance(argument, sp.Expr) else _arguments(argument)


def _echelon(rows: Iterable[Vector]) -> dict[Jet, Vector]:
    basis: dict[Jet, Vector] = {}
    for row in rows:
        for pivot in [jet for jet in row if jet in basis]:
            row = _eliminate(row, basis[pivot], pivot)
        if row:
            pivot = min(row)
            row = {jet: weight / row[pivot] for jet, weight in row.items()}
            basis = {other: _eliminate(vector, row, pivot) for other, vector in basis.items()} | {pivot: row}
    return dict(sorted(basis.items()))


def _eliminate(row: Vector, by: Vector, pivot: Jet) -> Vector:
    if pivot not in row:
        return row
    return {jet: weight for jet in {**row, **by} if (weight := row.get(jet, 0) - row[pivot] * by.get(jet, 0))}
