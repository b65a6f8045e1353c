"""The parts of a Plan's formulas that hold only numbers and parameters."""

import dataclasses
from collections.abc import Iterator

from fcpde.plan.formula import Formula
from fcpde.plan.plan import Plan


def constants_of(plan: Plan) -> list[Formula]:
    """The largest such parts, but for plain numbers and lone parameters."""
    found = []
    seen = set()
    waiting = list(_formulas_in(plan))
    while waiting:
        formula = waiting.pop()
        if formula in seen or not formula.arguments:
            continue
        seen.add(formula)
        if formula.is_constant and formula.leaves:
            found.append(formula)
        else:
            waiting += formula.arguments
    return found


def _formulas_in(record: object) -> Iterator[Formula]:
    if isinstance(record, Formula):
        yield record
    elif isinstance(record, tuple):
        for part in record:
            yield from _formulas_in(part)
    elif dataclasses.is_dataclass(record):
        for field in dataclasses.fields(record):
            yield from _formulas_in(getattr(record, field.name))
