"""Find the fewest linear forms on which a set of products depends, and build the Sweep.

A polynomial depends on its jets only through the span of its gradient. The reduced row echelon
basis of that span is the list of forms, however the user grouped the terms. Form i is its pivot
jet plus non-pivot jets, so replacing pivots by forms, and all other jets by 0, changes nothing.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import sympy as sp
from sympy.core.function import AppliedUndef

from fcpde.compiler.expand import expand_pointwise
from fcpde.compiler.lower import Lowering
from fcpde.compiler.polynomial import Monomial, Polynomial
from fcpde.compiler.space import Jet, Space
from fcpde.language.expressions import has_fields
from fcpde.plan.formula import Formula
from fcpde.plan.records import Sweep

Vector = dict[Jet, Fraction]


def build_sweep(products: Sequence[Polynomial], sources: dict[int, int], space: Space) -> Sweep:
    """`sources` gives each field its number in the Plan."""
    basis = _echelon([row for product in products for row in _gradient_rows(product, space)])
    inputs = {min(row): index for index, row in enumerate(basis)}

    def lower_jet(jet: Jet) -> Formula:
        signs = {inputs[new]: sign for new, sign in space.constrained(jet).items() if new in inputs}
        terms = [lower.combine("mul", [lower.number(sign), lower.input(index)]) for index, sign in signs.items()]
        return lower.combine("add", terms)

    def lower_term(monomial: Monomial, weight: Fraction) -> Formula:
        factors = [lower(factor) for factor in (*sp.Mul.make_args(monomial.factor), monomial.opaque)]
        return lower.combine("mul", [lower.number(weight), *factors, *map(lower_jet, monomial.jets)])

    lower = Lowering(space, sources, lower_jet)
    forms = tuple(map(lower.form, basis))
    return Sweep(forms, tuple(lower.combine("add", [lower_term(*term) for term in product]) for product in products))


def _gradient_rows(polynomial: Polynomial, space: Space) -> Iterator[Vector]:
    rows: dict[Monomial, Vector] = {}
    for monomial, weight in polynomial:
        for position, jet in enumerate(monomial.jets):
            row = rows.setdefault(monomial._replace(jets=monomial.jets[:position] + monomial.jets[position + 1 :]), {})
            row[jet] = row.get(jet, Fraction(0)) + weight
    yield from rows.values()
    for opaque in dict.fromkeys(monomial.opaque for monomial in polynomial.terms):
        arguments = [argument for factor in sp.Mul.make_args(opaque) for argument in _arguments(factor)]
        for argument in arguments:
            yield from _gradient_rows(expand_pointwise(argument, space).constrained(space), space)


def _arguments(node: sp.Basic) -> Iterator[sp.Expr]:
    """The expressions inside a function that is no polynomial, looking through conditions."""
    if not has_fields(node):
        return
    if node.is_Add or isinstance(node, sp.Derivative | AppliedUndef):
        yield node
        return
    for argument in filter(has_fields, node.args):
        if isinstance(argument, sp.Expr):
            yield argument
        else:
            yield from _arguments(argument)


def _echelon(rows: list[Vector]) -> list[dict[Jet, sp.Expr]]:
    jets = sorted({jet for row in rows for jet in row})
    entries = {(index, jets.index(jet)): weight for index, row in enumerate(rows) for jet, weight in row.items()}
    reduced, pivots = sp.SparseMatrix(len(rows), len(jets), entries).rref()
    basis = reduced[: len(pivots), :].tolist()
    return [{jet: weight for jet, weight in zip(jets, row, strict=True) if weight} for row in basis]
