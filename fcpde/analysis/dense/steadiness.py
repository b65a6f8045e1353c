"""How a profile fails to satisfy the steady equations or the wall conditions."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fcpde.analysis.dense.base_state import ROUND_OFF, BaseState
from fcpde.plan.formula import GAMMA, TIME, Leaf, evaluate
from fcpde.plan.records import COLUMN, LINE, ROW, Condition, Form, Solve

# The residual that is allowed, relative to how much the equation's terms vary.
STEADY_ENOUGH = 1e-4
# What a run leaves in one component of a vector, relative to the terms of the others.
RESIDUE = 1e-9
# Forcing is sampled at times of every order of magnitude, since the unit of time is unknown.
TIMES = np.concatenate([[0.0], np.geomspace(1e-24, 1e24, 100)])


def unsteadiness(base: BaseState) -> Iterator[str]:
    leaves = base.leaves | {TIME: TIMES[:, None]}
    # Each time is sampled at another place in the plane, and those have no symmetry.
    for axis, irrational in (ROW, np.sqrt(2)), (COLUMN, np.sqrt(3)):
        line = base.plan.axes[axis].line
        fractions = irrational * np.arange(1, len(TIMES) + 1) % 1
        leaves["coordinate", axis] = line.origin + line.length * fractions[:, None]
    for solve in base.plan.evolution.solves:
        yield from _in_equations(solve, base, leaves)
        for condition in solve.conditions:
            if condition.terms and not condition.is_placeholder:
                yield from _in_condition(condition, solve, base, leaves)
    for deferred in base.plan.deferred:
        traces = base.inputs(deferred.traces, -deferred.side)
        residual = np.nan_to_num(evaluate(deferred.residual, leaves | traces) - evaluate(deferred.data, leaves))
        size, round_off = _size_and_round_off(base.linearised_condition(deferred), base)
        yield from _if_large(f"the condition {deferred.text} is off by", residual, size, round_off)


def _in_equations(solve: Solve, base: BaseState, leaves: Mapping[Leaf, Any]) -> Iterator[str]:
    scales = {c: _size_and_round_off(base.linearised.variations[c], base) for c in solve.components}
    residue = RESIDUE * max(size for size, _ in scales.values())
    if solve.multiplier is not None:
        # The multiplier balances whatever acts along the line.
        del scales[solve.components[-1]]
        values = base.values[list(solve.components)]
        what = f"{solve.name} is not solenoidal, and its normal component varies by"
        yield from _if_large(what, np.ptp(values[-1]), np.ptp(values, axis=1).max(), ROUND_OFF * abs(values).max())
    for component, (size, round_off) in scales.items():
        terms = [evaluate(term, leaves) for term in base.linearised.terms[component]]
        rate, magnitude = _sum_and_magnitude(terms, base.line.points)
        if _may_drift(component, base):
            rate = rate - rate.mean(axis=-1, keepdims=True)
        allowed = round_off + residue + ROUND_OFF * magnitude.max(axis=-1, keepdims=True)
        yield from _if_large(f"dt({base.plan.components[component]}) reaches", rate, size, allowed)


def _in_condition(condition: Condition, solve: Solve, base: BaseState, leaves: Mapping[Leaf, Any]) -> Iterator[str]:
    wall = [-condition.side]
    terms = [*base.term_values(condition.terms), -evaluate(condition.data, leaves)]
    residual, magnitude = _sum_and_magnitude(terms, base.line.points)
    size, round_off = _size_and_round_off(condition.terms, base)
    largest = solve.components[np.ptp(base.values[list(solve.components)], axis=1).argmax()]
    own = tuple(replace(term, source=largest) for term in condition.terms if term.source in solve.components)
    allowed = round_off + RESIDUE * _size_and_round_off(own, base)[0] + ROUND_OFF * magnitude[:, wall]
    yield from _if_large(f"the condition {condition.text} is off by", residual[:, wall], size, allowed)


def _sum_and_magnitude(terms: Iterable[Any], points: int) -> tuple[np.ndarray, np.ndarray]:
    """The sum of the terms and of their absolute values, as [sample, point], and 0 where a sample overflows."""
    stacked = np.array([np.broadcast_to(term, (len(TIMES), points)) for term in terms], dtype=float)
    stacked = np.where(np.isfinite(stacked).all(axis=0), stacked, 0)
    return stacked.sum(axis=0), abs(stacked).sum(axis=0)


def _size_and_round_off(form: Form, base: BaseState) -> tuple[float, float]:
    """How much the terms c (d/dz)^n f of a form vary along the line, and their round-off."""
    size = round_off = 0.0
    for term in form:
        if any(term.orders[:LINE]):
            continue
        c = np.abs(evaluate(term.coefficient, base.leaves))
        f = base.values[term.source]
        n = term.orders[LINE]
        # size = |c| max(|(d/dz)^n f|, range(f) / L^n), in which an offset of f has no part
        slope = abs(base.derivative(term.source, n)) if n else 0.0
        size = max(size, np.max(c * np.maximum(slope, np.ptp(f) / base.line.length**n)))
        # The derivatives of a uniform profile are exactly 0.
        if np.ptp(f) or not n:
            round_off += ROUND_OFF * np.max(c) * abs(f).max() * (np.pi / base.line.spacing) ** n
    return size, round_off


def _may_drift(component: int, base: BaseState) -> bool:
    """Whether the component drives another, while no equation or wall condition feels a constant added to it."""
    conditions = [condition.terms for solve in base.plan.solves for condition in solve.conditions]
    is_felt = any(
        term.source == component and not any(term.orders) and GAMMA not in term.coefficient.leaves
        for form in (*base.linearised.variations, *conditions)
        for term in form
    )
    others = (form for other, form in enumerate(base.linearised.variations) if other != component)
    return not is_felt and any(term.source == component for form in others for term in form)


def _if_large(what: str, residual: Any, size: float, round_off: Any) -> Iterator[str]:
    """`residual` is indexed by sample and point. The earliest sample that fails is reported."""
    residuals = np.abs(np.atleast_2d(residual))
    failing = residuals[(residuals > STEADY_ENOUGH * size + round_off).any(axis=1)]
    if len(failing):
        yield f"{what} {failing[0].max():.3g}, beside terms that vary by {size:.3g}"
