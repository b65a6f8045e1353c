"""Tell the modes of the equations from those of the gauge and of the grid."""

import numpy as np

from fcpde.evaluator.survey import HIGHEST_TAIL, NEGLIGIBLE, TAIL
from fcpde.fcgram.line import SIDES, mode_numbers
from fcpde.plan.formula import number
from fcpde.plan.records import LINE, Form, Plan, Term
from fcpde.stability.pencil import Pencil

# A gauge mode that is barely resolved is felt through the error in its second derivatives.
GAUGE_LEVEL = 5 * HIGHEST_TAIL


def _size(values: np.ndarray) -> np.ndarray:
    """The root mean square for each mode."""
    return np.sqrt((abs(values) ** 2).reshape(len(values), -1).mean(axis=1)) if len(values) else np.zeros(0)


def _felt(plan: Plan) -> list[Form]:
    """Everything through which a field acts, other than its own diffusion."""
    forms = [form for phase in plan.phases for form in phase.sweep.forms]
    return forms + [right.linear for solve in plan.solves for right in solve.rights if right.linear]


def potentials(plan: Plan) -> set[int]:
    """Components that act on others or themselves, but only through their derivatives."""
    terms = [term for form in _felt(plan) for term in form]
    return {term.source for term in terms} - {term.source for term in terms if not any(term.orders)}


def _vanishes(pencil: Pencil, form: Form, modes: np.ndarray, sizes: np.ndarray, level: float) -> np.ndarray:
    terms = pencil.apply(form, modes)
    gentlest = sum(
        _size(each)
        for each in pencil.apply(tuple(Term(t.source, (0, 0, 0), t.coefficient) for t in form), np.ones_like(modes))
    )
    floor = gentlest * sizes / pencil.line.length ** max(sum(term.orders) for term in form)
    return np.asarray(_size(sum(terms[1:], terms[0])) <= level * (sum(map(_size, terms)) + floor))


def is_gauge(pencil: Pencil, modes: np.ndarray) -> np.ndarray:
    """Made of potentials alone, and felt by no term: a gradient added to a vector potential, for instance."""
    plan, sizes = pencil.plan, _size(modes)
    others = [component for component in range(len(plan.components)) if component not in potentials(plan)]
    gauge = _size(modes[:, others]) < GAUGE_LEVEL * sizes if others else np.ones(len(modes), dtype=bool)
    for form in _felt(plan):
        gauge[gauge] = _vanishes(pencil, form, modes[gauge], sizes[gauge], GAUGE_LEVEL)
    return gauge


def is_resolved(pencil: Pencil, modes: np.ndarray) -> np.ndarray:
    """By the test that a run applies to its fields, and with solenoidal fields solenoidal to the same 1%."""
    line, resolved = pencil.line, np.ones(len(modes), dtype=bool)
    in_tail = abs(mode_numbers(line.size)) > max(2, TAIL * line.size / 2)
    for solve in pencil.plan.evolution.solves:
        own = modes[:, list(solve.components)]
        sizes = np.maximum(_size(own), NEGLIGIBLE * _size(modes))
        tails = _size(line.transform(own) * in_tail) / np.sqrt(line.size)
        for side in SIDES if line.walled else ():
            tails = np.maximum(tails, _size(own[..., line.near_wall(side)] @ line.table.projector[-1]))
        resolved &= tails < HIGHEST_TAIL * sizes
        if solve.multiplier is not None:
            units = [(int(axis == 0), int(axis == 1), int(axis == LINE)) for axis in solve.directions]
            divergence = tuple(Term(c, orders, number(1)) for c, orders in zip(solve.components, units, strict=True))
            resolved &= _vanishes(pencil, divergence, modes, sizes, HIGHEST_TAIL)
    return resolved
