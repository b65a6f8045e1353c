"""Take a field's own decay, the -K f of dt(f) = K (g - f), into the operator that each stage inverts.

That costs nothing, and K then sets no limit on the step. If another equation holds f itself, the two may exchange a
conserved amount, which a split between implicit and explicit terms would spoil. Those are left to
`implicit_couplings.py`.
"""

from dataclasses import replace
from itertools import filterfalse

from fcpde.compiler.compilation import Compilation
from fcpde.plan.formula import Formula, evaluate, number
from fcpde.plan.plan import Plan
from fcpde.plan.records import CoupledTerm, Form, Solve, Term

# A fixed step times a rate of decay, beyond which explicit steps fail.
EXPLICIT_LIMIT = 2.0


def with_implicit_decay(compilation: Compilation, step: float | None) -> Compilation:
    """`step` is the fixed step, if there is one."""
    parameters = compilation.declared_leaves
    least_rate = 0.0 if step is None else EXPLICIT_LIMIT / step
    plan = compilation.plan
    solves = list(plan.evolution.solves)
    decaying: list[int] = []
    for index, solve in enumerate(solves):
        terms = _own_decay(solve, plan)
        if terms and -evaluate(terms[0].coefficient, parameters) > least_rate:
            solves[index] = _inverting(solve, terms)
            decaying += solve.components

    def is_taken(term: CoupledTerm) -> bool:
        is_own = term.target in decaying and term.target == term.inner.source
        return is_own and _is_plain(term.inner) and not term.on_grid

    couplings = [replace(old, terms=tuple(filterfalse(is_taken, old.terms))) for old in compilation.couplings]
    plan = replace(plan, evolution=replace(plan.evolution, solves=tuple(solves)))
    return replace(compilation, plan=plan, couplings=tuple(coupling for coupling in couplings if coupling.terms))


def _is_plain(term: Term) -> bool:
    """Whether it is a multiple of a field, and of no derivative."""
    return not (any(term.orders) or term.gap)


def _own_decay(solve: Solve, plan: Plan) -> Form:
    """The term c f of each component f, if all have one with the same c, and no other equation has one in f."""
    if solve.reduction or solve.varying or solve.weight:
        return ()
    found = [
        (target, term)
        for other in plan.evolution.solves
        for target, right in zip(other.components, other.rights, strict=True)
        for term in right.linear
        if term.source in solve.components and _is_plain(term)
    ]
    is_own = [(target, term.source) for target, term in found] == [(own, own) for own in solve.components]
    coefficients = {term.coefficient.digest for _, term in found}
    return tuple(term for _, term in found if is_own and len(coefficients) == 1)


def _inverting(solve: Solve, terms: Form) -> Solve:
    rights = tuple(
        replace(right, linear=tuple(term for term in right.linear if term not in terms)) for right in solve.rights
    )
    rate = Formula("mul", (number(-1), terms[0].coefficient))
    return replace(solve, rights=rights, operator=(*solve.operator, replace(terms[0], coefficient=rate)))
