"""The Plan of a stage's derivative: each formula becomes the sum of its inputs times tables of its slopes."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from fcpde.plan.formula import TABLE, Formula, Leaf, number
from fcpde.plan.plan import Plan
from fcpde.plan.records import Phase

ZERO = number(0)


def tangent(plan: Plan) -> Plan:
    """Its state is a change of the fields, so its sources, wall data and held values are 0."""
    numbers = itertools.count()

    def of_phase(phase: Phase) -> Phase:
        products = tuple(_expansion(product, numbers, ZERO) for product in phase.sweep.products)
        solves = []
        for solve in phase.solves:
            conditions = tuple(replace(condition, data=ZERO) for condition in solve.conditions)
            solves.append(replace(solve, conditions=conditions))
        return Phase(replace(phase.sweep, products=products), tuple(solves))

    evolution, *updates = map(of_phase, plan.phases)
    deferred = [replace(wall, residual=_expansion(wall.residual, numbers, ZERO), data=ZERO) for wall in plan.deferred]
    held = tuple(replace(mean, value=ZERO) for mean in plan.mean_constraints)
    return replace(plan, evolution=evolution, updates=tuple(updates), deferred=tuple(deferred), mean_constraints=held)


def with_affine_walls(plan: Plan) -> Plan:
    """The nonlinear wall conditions of its evolved fields are expanded too, with their data in a table of offsets."""
    numbers = itertools.count()
    deferred = list(plan.deferred)
    for index, wall in enumerate(plan.deferred):
        if plan.solves[wall.solve].evolved and not wall.is_linear:
            offset = Formula(TABLE, value=next(numbers))
            deferred[index] = replace(wall, residual=_expansion(wall.residual, numbers, offset), data=ZERO)
    return replace(plan, deferred=tuple(deferred))


def _expansion(formula: Formula, numbers: Iterator[int], offset: Formula) -> Formula:
    if formula.operation == "input":
        return formula
    terms = [
        Formula("mul", (Formula(TABLE, value=next(numbers)), Formula("input", value=index)))
        for index in sorted(formula.inputs)
    ]
    return Formula("add", (offset, *terms))


def tables_of(expansion: Formula, slopes: Any, offset: Any = None) -> dict[Leaf, Any]:
    """The values of the tables in a formula of those Plans, from slopes[input] of the one that it stands for."""
    tables = {}
    for term in expansion.arguments:
        if term.operation == TABLE:
            tables[TABLE, int(term.value)] = offset
        elif term.operation == "mul":
            table, source = term.arguments
            tables[TABLE, int(table.value)] = slopes[int(source.value)]
    return tables
