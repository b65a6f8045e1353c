"""Decide which field each equation without dt is for, and in which order they are solved."""

from dataclasses import replace

import numpy as np
import sympy as sp

from fcpde.compiler.expand import expand_pointwise
from fcpde.compiler.groups import Group, Row, no_equation, quote_terms
from fcpde.compiler.polynomial import Polynomial
from fcpde.compiler.rewriting import replace_jets
from fcpde.compiler.space import Jet, Space, along
from fcpde.errors import ProblemError
from fcpde.plan.records import LINE

# The scores of a field in an equation, far below any order of a derivative, and far apart.
ONLY_ODD = -1e3
ABSENT = -1e6


def closure(relation: np.ndarray) -> np.ndarray:
    """Of a square matrix of booleans: [i, j] says whether a chain leads from i to j."""
    return np.linalg.matrix_power(relation | np.eye(len(relation), dtype=bool), len(relation))


def order_unknowns(rows: list[Row], solenoidal: list[Group], known: set[int], space: Space) -> list[Group]:
    """Each group needs only earlier ones, or else is `coupled` to its neighbours."""
    known = set(known)
    waiting = list(rows)
    groups = list[Group]()

    def is_ready(group: Group) -> bool:
        return all(set(row.terms.fields(space)) <= {*known, *group.fields} for row in group.rows)

    def unknowns(row: Row) -> list[int]:
        return sorted(set(row.terms.fields(space)) - known)

    while waiting or solenoidal:
        ready = list(filter(is_ready, solenoidal))
        row = min(waiting, key=lambda row: len(unknowns(row)), default=None)
        if ready:
            solenoidal = [group for group in solenoidal if not is_ready(group)]
        elif row is not None and len(unknowns(row)) <= 1:
            if not unknowns(row) or any(unknowns(row)[0] in group.fields for group in solenoidal):
                raise ProblemError(
                    f"{row.label} is one too many: {quote_terms(row.terms, space)} = 0 has no dt, and all its fields "
                    "are given by other equations. The only constraints that can be imposed are Eq(div(v), 0), the "
                    "same with a weight, and the value of a Mean."
                )
            waiting.remove(row)
            ready = [Group((unknowns(row)[0],), (row,), evolved=False)]
        else:
            taken = known | {field for group in solenoidal for field in group.fields}
            return groups + _in_blocks([*solenoidal, *_matched(waiting, taken, space)], known, space)
        groups += [_normalised([group], space)[0] for group in ready]
        known |= {field for group in ready for field in group.fields}
    return groups


def _matched(rows: list[Row], known: set[int], space: Space) -> list[Group]:
    """Each equation is for the field that it differentiates most, as far as they can all have their way."""
    import scipy.optimize  # slow to import

    def score(row: Row, field: int) -> float:
        jets = [jet for jet in row.terms.jets(space) if jet.field == field]
        if not jets:
            return ABSENT
        even = [sum(jet.orders) + jet.orders[LINE] for jet in jets if not any(order % 2 for order in jet.orders)]
        return max(even, default=ONLY_ODD)

    fields = sorted({field for row in rows for field in row.terms.fields(space)} - known)
    scores = np.array([[score(row, field) for field in fields] for row in rows]).reshape(len(rows), len(fields))
    pairs = dict(zip(*scipy.optimize.linear_sum_assignment(scores, maximize=True), strict=True))
    for index, row in enumerate(rows):
        if len(fields) != len(rows) or scores[index, pairs[index]] <= ABSENT:
            names = ", ".join(space.name(field) for field in row.terms.fields(space) if field in fields)
            raise ProblemError(
                f"{row.label} has no dt and several unknowns: {names}. Each needs an equation of its own, but there "
                f"are {len(rows)} such equations for {len(fields)} fields."
            )
    return [Group((fields[pairs[index]],), (row,), evolved=False) for index, row in enumerate(rows)]


def _in_blocks(groups: list[Group], known: set[int], space: Space) -> list[Group]:
    owners = {field: index for index, group in enumerate(groups) for field in group.fields}
    needs = np.zeros((len(groups), len(groups)), dtype=bool)
    for index, group in enumerate(groups):
        for row in group.rows:
            for field in row.terms.fields(space):
                if field not in owners and field not in known:
                    raise ProblemError(no_equation(field, row, space))
                needs[index, owners.get(field, index)] = True
    needs = closure(needs)
    blocks = sorted({(int(row.sum()), *np.flatnonzero(row & needs[:, index])) for index, row in enumerate(needs)})
    return [group for _, *members in blocks for group in _normalised([groups[index] for index in members], space)]


def _normalised(block: list[Group], space: Space) -> list[Group]:
    """With a constant coefficient on each field's highest derivative, and marked if they are coupled."""
    block = [_with_constant_coefficient(group, space) for group in block]
    jets = {jet for group in block for row in group.rows for jet in row.terms.jets(space)}
    return [
        replace(group, coupled=len(block) > 1, is_screened=any(Jet(field) in jets for field in group.fields))
        for group in block
    ]


def _with_constant_coefficient(group: Group, space: Space) -> Group:
    field = group.fields[0]
    terms = group.rows[0].terms
    jets = [jet for jet in terms.jets(space) if jet.field == field]
    candidates = [Jet(field, along(axis, 2)) for axis in reversed(space.directions)]
    if jets == [Jet(field)]:
        candidates = jets
    leading = next((jet for jet in candidates if jet in jets), None)
    if leading is None or leading not in terms.products(space).jets(space):
        return group
    rows = [replace(row, terms=expand_pointwise(row.terms.expression(space), space)) for row in group.rows]
    own = rows[0].terms.where(lambda monomial: leading in monomial.all_jets(space))
    symbol = sp.Dummy(real=True)
    coefficient = own.expression(space).xreplace({space.expression(leading): symbol}).diff(symbol)
    if coefficient.has(symbol):
        return group
    if group.multiplier is not None and (len(space.walled_axes) != 1 or space.varies_off_line(coefficient)):
        return group

    def divided(row: Row, field: int) -> Row:
        # The leading term is taken out whole, since sympy would not see the parts of its coefficient add up to 1.
        jet = space.expression(leading._replace(field=field))
        whole = row.terms.expression(space)
        excess = sp.expand(replace_jets(whole, {jet: symbol}).diff(symbol) - coefficient) * jet
        rest = replace_jets(whole, {jet: sp.S.Zero}) + excess
        parts = (jet, *(term / coefficient for term in sp.Add.make_args(rest)))
        return replace(row, terms=Polynomial.total(expand_pointwise(part, space) for part in parts))

    if group.multiplier is not None:
        group = replace(group, multiplier_scale=group.multiplier_scale / coefficient)
    return replace(group, rows=tuple(map(divided, rows, group.fields)))
