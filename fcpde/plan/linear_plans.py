"""Plans whose right sides hold only some linear terms, so that the `Fields` of any discretisation can apply those."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from fcpde.plan.formula import TABLE, Formula, number
from fcpde.plan.plan import Plan
from fcpde.plan.records import CoupledTerm, Form, Orders, Phase, Right, Sweep, Term

ONE = number(1)


def plan_of_terms(plan: Plan, terms: Sequence[CoupledTerm]) -> Plan:
    evolution, *updates = (_phase_of_terms(phase, terms) for phase in plan.phases)
    return replace(plan, evolution=evolution, updates=tuple(updates))


def _phase_of_terms(phase: Phase, terms: Sequence[CoupledTerm]) -> Phase:
    inputs: dict[Form, int] = {}
    products: list[Formula] = []

    def right_of(component: int) -> Right:
        own = [term for term in terms if term.target == component]
        summands: dict[Orders, list[Formula]] = {}
        for term in own:
            if term.on_grid:
                index = inputs.setdefault((replace(term.inner, coefficient=ONE),), len(inputs))
                summand = Formula("mul", (term.inner.coefficient, Formula("input", value=index)))
                summands.setdefault(term.outer, []).append(summand)
        outers = []
        for orders, parts in summands.items():
            outers.append(Term(len(products), orders, ONE))
            products.append(Formula("add", (number(0), *parts)))
        return Right(tuple(term.inner for term in own if not term.on_grid), tuple(outers))

    solves = tuple(replace(solve, rights=tuple(map(right_of, solve.components))) for solve in phase.solves)
    return Phase(Sweep(tuple(inputs), tuple(products)), solves)


def jacobian_terms(phase: Phase, sources: Collection[int]) -> tuple[list[CoupledTerm], dict[int, tuple[int, int]]]:
    """The derivative of its right sides by some components, and for each table in that, its product and input."""
    terms = []
    tables: dict[int, tuple[int, int]] = {}
    for solve in phase.solves:
        for component, right in zip(solve.components, solve.rights, strict=True):
            terms += [CoupledTerm(component, term, (0, 0, 0), False) for term in right.linear]
            for outer in right.products:
                for index in sorted(phase.sweep.products[outer.source].inputs):
                    slope = Formula(TABLE, value=len(tables))
                    for inner in phase.sweep.forms[index]:
                        if inner.source in sources:
                            tables[int(slope.value)] = outer.source, index
                            coefficient = Formula("mul", (outer.coefficient, inner.coefficient, slope))
                            inner = replace(inner, coefficient=coefficient)
                            terms.append(CoupledTerm(component, inner, outer.orders, True))
    return terms, tables
