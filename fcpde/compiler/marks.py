"""Read which derivatives the user wants implicit or explicit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from fcpde.compiler.apply_constraints import Constraints
from fcpde.compiler.check_symbols import check_symbols
from fcpde.compiler.complex_parts import complex_parts
from fcpde.compiler.expand import expand_pointwise
from fcpde.compiler.rewriting import Rewriting
from fcpde.compiler.space import Jet, Space
from fcpde.errors import ProblemError
from fcpde.language.expressions import Expression, components, quote
from fcpde.language.problem import Problem


@dataclass(frozen=True)
class Marks:
    """Each derivative of a field, with the expression that named it."""

    implicit: Mapping[Jet, Expression] = field(default_factory=dict)
    explicit: Mapping[Jet, Expression] = field(default_factory=dict)


def read_marks(
    implicit: Sequence[Expression],
    explicit: Sequence[Expression],
    problem: Problem,
    rewriting: Rewriting,
    constraints: Constraints,
    space: Space,
) -> Marks:
    def jets_of(expression: Expression, kind: str) -> list[Jet]:
        role, jets = f"{quote(expression)}, in `{kind}`,", []
        for part in (part for each in components(expression) for part in complex_parts(each, space)):
            check_symbols(part, role, space, problem.parameters)
            terms = constraints.apply(expand_pointwise(rewriting(part), space))
            if any(len(monomial.jets) != 1 or monomial.opaque != 1 for monomial in terms.terms):
                raise ProblemError(f"{role} is not linear in the fields. Name linear terms only, such as lap(f).")
            jets += terms.jets(space)
        return jets

    marks = Marks(
        {jet: each for each in implicit for jet in jets_of(each, "implicit")},
        {jet: each for each in explicit for jet in jets_of(each, "explicit")},
    )
    for jet in sorted(set(marks.implicit) & set(marks.explicit)):
        raise ProblemError(f"{quote(space.expression(jet))} is named as both implicit and explicit. Choose one.")
    return marks
