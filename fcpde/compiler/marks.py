"""Read which derivatives the user wants implicit or explicit."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fcpde.compiler.check_symbols import check_symbols
from fcpde.compiler.complex_parts import complex_parts
from fcpde.compiler.expand import expand_pointwise
from fcpde.compiler.space import Jet, Space
from fcpde.errors import ProblemError
from fcpde.language.expressions import Expression, components, quote


class Marks(NamedTuple):
    """Each derivative of a field, with the expression that named it."""

    implicit: Mapping[Jet, Expression]
    explicit: Mapping[Jet, Expression]


def read_marks(implicit: Sequence[Expression], explicit: Sequence[Expression], space: Space) -> Marks:
    def jets_of(expression: Expression, kind: str) -> list[Jet]:
        role = f"{quote(expression)}, in `{kind}`,"
        jets = []
        for part in (part for whole in components(expression) for part in complex_parts(whole, space)):
            check_symbols(part, role, space)
            terms = expand_pointwise(space.rewriting(part), space).constrained(space)
            if not all(monomial.is_single for monomial in terms.terms):
                raise ProblemError(f"{role} is not linear in the fields. Name linear terms only, such as lap(f).")
            jets += terms.jets(space)
        return jets

    marks = Marks(
        {jet: term for term in implicit for jet in jets_of(term, "implicit")},
        {jet: term for term in explicit for jet in jets_of(term, "explicit")},
    )
    for jet in sorted(set(marks.implicit) & set(marks.explicit)):
        raise ProblemError(f"{quote(space.expression(jet))} is named as both implicit and explicit. Choose one.")
    return marks
