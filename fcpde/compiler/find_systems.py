"""Find the solves without dt that cannot be done one after another, and those that deferred conditions read."""

from collections.abc import Iterable, Sequence

import sympy as sp

from fcpde.compiler.find_couplings import coupled_term
from fcpde.compiler.groups import quote_terms
from fcpde.compiler.lower import Lowering
from fcpde.compiler.polynomial import Monomial, Polynomial
from fcpde.compiler.space import Space
from fcpde.compiler.split import Split, owners_of
from fcpde.errors import ProblemError
from fcpde.language.expressions import is_jet
from fcpde.plan.method import Feature
from fcpde.plan.plan import Plan
from fcpde.plan.records import Coupling, Form, System


def _solves_in(forms: Iterable[Form], plan: Plan) -> set[int]:
    sources = {term.source for form in forms for term in form}
    return {index for index, solve in enumerate(plan.solves) if sources & set(solve.components)}


def _read_by_deferred(plan: Plan, index: int) -> set[int]:
    return _solves_in((form for deferred in plan.deferred if deferred.solve == index for form in deferred.traces), plan)


def find_systems(splits: Sequence[Split], plan: Plan, lower: Lowering, may_be_nonlinear: bool) -> tuple[System, ...]:
    space = lower.space
    owners = owners_of(splits)
    spans = list[range]()
    for index, part in enumerate(splits):
        read = {owners[field] for right in part.rights for field in right.fields(space)}
        last_read = max(read | _read_by_deferred(plan, index), default=-1)
        has_deferred = any(deferred.solve == index for deferred in plan.deferred)
        if not part.group.evolved and (last_read >= index or has_deferred):
            span = range(index, max(index, last_read) + 1)
            if spans and index in spans[-1]:
                earlier = spans.pop()
                span = range(earlier.start, max(span.stop, earlier.stop))
            spans.append(span)

    systems = []
    for span in spans:
        fields = {field for field, owner in owners.items() if owner in span}
        terms = []
        has_other_terms = False
        is_nonlinear = False
        for part in splits[span.start : span.stop]:
            for field, row, right in zip(part.group.fields, part.group.rows, part.rights, strict=True):
                nonlinear = Polynomial(term for term in right if _degree(term[0], fields, space) > 1)
                is_nonlinear |= bool(nonlinear)
                if nonlinear and not may_be_nonlinear:
                    raise ProblemError(
                        f"{row.label} has no dt, and is not linear in {', '.join(map(space.name, sorted(fields)))}: it "
                        f"holds {quote_terms(nonlinear, space)}. Use fcpde.solve, or give the equation a dt."
                    )
                for monomial, weight in right.holding(fields, space):
                    if monomial.is_profile(space):
                        terms.append(coupled_term(field, monomial, weight, lower))
                    else:
                        has_other_terms = True
        # Its linear terms may be singular by themselves, as they are at a bifurcation, and as an iteration's are.
        is_iteration = any(part.group.is_correction for part in splits[span.start : span.stop])
        if is_nonlinear or is_iteration:
            terms = []
        if not is_nonlinear:
            space.method.require(Feature.LINEAR_SYSTEMS, f"{splits[span.start].group.rows[0].label} needs iterations")
        has_other_terms |= is_iteration
        systems.append(System(Coupling(tuple(span), tuple(terms)), has_other_terms, is_nonlinear))
    return tuple(systems)


def _degree(monomial: Monomial, fields: set[int], space: Space) -> int:
    """In some fields. Any function of them but a sum counts as 2."""

    def of(node: sp.Basic) -> int:
        if not any(jet.field in fields for jet in space.jets_in(node)):
            return 0
        if is_jet(node):
            return 1
        if node.is_Add:
            return max(map(of, node.args))
        return sum(map(of, node.args)) if node.is_Mul else 2

    return sum(jet.field in fields for jet in monomial.jets) + of(monomial.opaque)


def find_traced(splits: Sequence[Split], plan: Plan, lower: Lowering) -> Coupling | None:
    """All evolved solves, and those without dt that their deferred conditions need, if they have any."""
    evolved = range(len(plan.evolution.solves))
    owners = owners_of(splits)
    own = [deferred for deferred in plan.deferred if deferred.solve in evolved]
    if not own:
        return None
    needed = {other for index in evolved for other in _read_by_deferred(plan, index)}
    terms = []
    for index in reversed(range(len(evolved), len(splits))):
        if index not in needed:
            continue
        part = splits[index]
        solve = plan.solves[index]
        needed |= _solves_in((condition.terms for condition in solve.conditions), plan)
        is_in_system = any(index in system.coupling.solves for system in plan.systems)
        for field, right in zip(part.group.fields, part.rights, strict=True):
            for monomial, weight in right.where(lambda monomial: monomial.has_fields):
                if is_in_system or not monomial.is_profile(lower.space):
                    raise ProblemError(
                        f"The condition {own[0].text} cannot be imposed by way of {solve.name}. The equation for that "
                        f"field must be linear in the others, with coefficients that depend on nothing but "
                        f"{lower.space.axes[-1].name}, and constant ones on {solve.name} itself."
                    )
                terms.append(coupled_term(field, monomial, weight, lower))
                needed.add(owners[monomial.jets[0].field])
    return Coupling(tuple(sorted({*evolved, *needed})), tuple(terms))
