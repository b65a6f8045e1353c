"""Find the linear terms that could be implicit besides each field's own diffusion, and the solves that they join."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np
import sympy as sp

from fcpde.compiler.lower import Lowering
from fcpde.compiler.marks import Marks
from fcpde.compiler.order_unknowns import closure
from fcpde.compiler.polynomial import Monomial, Polynomial
from fcpde.compiler.space import Jet, Space
from fcpde.compiler.split import Split
from fcpde.errors import ProblemError
from fcpde.language.expressions import quote
from fcpde.plan.records import CoupledTerm, Coupling, Solve


def find_couplings(
    splits: Sequence[Split], solves: Sequence[Solve], marks: Marks, lower: Lowering
) -> tuple[Coupling, ...]:
    """One for each set of solves that all drive each other. Terms that act one way only are never stiff."""
    space = lower.space
    owners = {component: index for index, solve in enumerate(solves) for component in solve.components}
    terms: dict[CoupledTerm, bool] = {}
    used = set()
    for part in splits:
        for field, right in zip(part.group.fields, part.rights, strict=True):
            for monomial, weight, jet in _linear_terms(right, marks, space):
                terms[coupled_term(field, monomial, weight, lower)] = jet in marks.implicit
                used.add(jet)
            used |= set(part.operator.with_jet(field=field).jets(space))
        if part.group.varying:
            used |= set(part.group.varying.terms.jets(space))
    for expression in set(marks.implicit.values()):
        if not any(jet in used for jet, marked in marks.implicit.items() if marked == expression):
            names = " and ".join(space.axes[axis].name for axis in space.walled_axes)
            across = f"may depend on {names} alone" if space.walled else "must be constant"
            raise ProblemError(
                f"{quote(expression)} cannot be implicit: no equation has a linear term in it. The coefficient of such "
                f"a term {across}."
            )

    drives = np.eye(len(solves), dtype=bool)
    for term, is_marked in terms.items():
        drives[owners[term.target], owners[term.inner.source]] = True
        drives[owners[term.inner.source], owners[term.target]] |= is_marked
    # A solve whose wall conditions use a field must be repeated when that field is corrected.
    for index, solve in enumerate(solves):
        for other in (owners[term.source] for condition in solve.conditions for term in condition.terms):
            drives[index, other] = drives[other, index] = True
    drives = closure(drives)

    couplings = []
    for members in sorted({tuple(np.flatnonzero(row).tolist()) for row in drives & drives.T}):
        own = tuple(term for term in terms if {owners[term.target], owners[term.inner.source]} <= set(members))
        # What joins solves without dt to themselves or to later ones is left to their system.
        own = tuple(e for e in own if solves[owners[e.target]].evolved or owners[e.inner.source] < owners[e.target])
        if any(solves[owners[term.target]].evolved for term in own):
            reason = "they were marked" if any(map(terms.get, own)) else ""
            couplings.append(Coupling(members, own, reason))
    return tuple(couplings)


def coupled_term(field: int, monomial: Monomial, weight: Fraction, lower: Lowering) -> CoupledTerm:
    (inner,) = lower.form({monomial.jets[0]: sp.Rational(weight) * monomial.factor})
    return CoupledTerm(lower.sources[field], inner, monomial.outer, not monomial.is_linear(lower.space))


def _linear_terms(right: Polynomial, marks: Marks, space: Space) -> Iterator[tuple[Monomial, Fraction, Jet]]:
    """Each with its weight and its whole derivative."""
    # Beside T g, a term in g alone would come and go with an offset on T.
    products = [monomial for monomial in right.terms if not monomial.is_profile(space)]
    ambiguous = {jet.differentiated(monomial.outer) for monomial in products for jet in monomial.carried_jets(space)}
    for monomial, weight in right.where(lambda monomial: monomial.is_profile(space)):
        (jet,) = monomial.total_orders(space)
        if jet in marks.implicit or not (jet in ambiguous or jet in marks.explicit):
            yield monomial, weight, jet
