"""Warn about a base state that does not satisfy the steady equations or the wall conditions."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fcpde.analysis.base_state import ROUND_OFF, BaseState
from fcpde.compiler.linearise import Linearised
from fcpde.errors import warn
from fcpde.plan.formula import GAMMA, TIME, Leaf, evaluate
from fcpde.plan.plan import Plan
from fcpde.plan.records import COLUMN, LINE, ROW, Condition, Deferred, Form, Solve

# The residual that is allowed, relative to how much the equation's terms vary.
STEADY_ENOUGH = 1e-4
# What a run leaves in one component of a vector, relative to the terms of the others.
RESIDUE = 1e-9
# Forcing is sampled at times of every order of magnitude, since the unit of time is unknown.
TIMES = np.concatenate([[0.0], np.geomspace(1e-24, 1e24, 100)])


def warn_unless_steady(plan: Plan, linearised: Linearised, base: BaseState) -> None:
    leaves = {**base.leaves, **_samples(plan)}
    for solve in plan.evolution.solves:
        _check_equations(plan, solve, linearised, base, leaves)
        if solve.multiplier is not None:
            values = base.values[list(solve.components)]
            what = f"{solve.name} is not solenoidal, and its normal component varies by"
            _warn_if_large(what, np.ptp(values[-1]), np.ptp(values, axis=1).max(), ROUND_OFF * abs(values).max())
        for condition in solve.conditions:
            if condition.terms and not condition.is_placeholder:
                _check_condition(condition, solve, base, leaves)
    for each in plan.deferred:
        _check_deferred(each, base, leaves)


def _check_deferred(condition: Deferred, base: BaseState, leaves: Mapping[Leaf, Any]) -> None:
    residual = evaluate(condition.residual, {**leaves, **base.traces(condition)}) - evaluate(condition.data, leaves)
    size, round_off = _size_and_round_off(base.linearised_condition(condition), base)
    _warn_if_large(f"the condition {condition.text} is off by", np.nan_to_num(residual), size, round_off)


def _samples(plan: Plan) -> dict[Leaf, np.ndarray]:
    """Times, and places in the plane with no symmetry, as columns."""
    samples = {TIME: TIMES[:, None]}
    for axis, irrational in (ROW, np.sqrt(2)), (COLUMN, np.sqrt(3)):
        line, fractions = plan.axes[axis].line, irrational * np.arange(1, len(TIMES) + 1) % 1
        samples["coordinate", axis] = line.origin + line.length * fractions[:, None]
    return samples


def _check_equations(
    plan: Plan, solve: Solve, linearised: Linearised, base: BaseState, leaves: Mapping[Leaf, Any]
) -> None:
    scales = {component: _size_and_round_off(linearised.variations[component], base) for component in solve.components}
    residue = RESIDUE * max(size for size, _ in scales.values())
    # The multiplier balances whatever acts along the line.
    for component in solve.components[: -1 if solve.multiplier is not None else None]:
        terms = [evaluate(term, leaves) for term in linearised.terms[component]]
        rate, magnitude = _sum_and_magnitude(terms, base.line.points)
        if _may_drift(component, plan, linearised):
            rate = rate - rate.mean(axis=-1, keepdims=True)
        size, round_off = scales[component]
        what = f"dt({plan.components[component]}) reaches"
        _warn_if_large(what, rate, size, round_off + residue + ROUND_OFF * magnitude.max(axis=-1, keepdims=True))


def _check_condition(condition: Condition, solve: Solve, base: BaseState, leaves: Mapping[Leaf, Any]) -> None:
    form = tuple(term for term in condition.terms if not any(term.orders[:LINE]))
    terms = [evaluate(term.coefficient, leaves) * base.derivative(term.source, term.orders[LINE]) for term in form]
    residual, magnitude = _sum_and_magnitude([*terms, -evaluate(condition.data, leaves)], base.line.points)
    size, round_off = _size_and_round_off(form, base)
    largest = solve.components[np.ptp(base.values[list(solve.components)], axis=1).argmax()]
    own = tuple(replace(term, source=largest) for term in form if term.source in solve.components)
    round_off += RESIDUE * _size_and_round_off(own, base)[0] + ROUND_OFF * magnitude[:, [-condition.side]]
    _warn_if_large(f"the condition {condition.text} is off by", residual[:, [-condition.side]], size, round_off)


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
        c, f, n = np.abs(evaluate(term.coefficient, base.leaves)), base.values[term.source], term.orders[LINE]
        # size = |c| max(|(d/dz)^n f|, range(f) / L^n), in which an offset of f has no part
        slope = abs(base.derivative(term.source, n)) if n else 0.0
        size = max(size, np.max(c * np.maximum(slope, np.ptp(f) / base.line.length**n)))
        amplification = (np.pi / base.line.spacing) ** n if np.ptp(f) or not n else 0.0
        round_off += ROUND_OFF * np.max(c) * abs(f).max() * amplification
    return size, round_off


def _may_drift(component: int, plan: Plan, linearised: Linearised) -> bool:
    """Whether the component drives another, while no equation or wall condition feels a constant added to it."""
    conditions = [condition.terms for solve in plan.solves for condition in solve.conditions]
    is_felt = any(
        term.source == component and not any(term.orders) and GAMMA not in term.coefficient.leaves
        for form in (*linearised.variations, *conditions)
        for term in form
    )
    others = (form for other, form in enumerate(linearised.variations) if other != component)
    return not is_felt and any(term.source == component for form in others for term in form)


def _warn_if_large(what: str, residual: Any, size: float, round_off: Any) -> None:
    """`residual` is indexed by sample and point. The earliest sample that fails is reported."""
    residuals = np.abs(np.atleast_2d(residual))
    failing = residuals[(residuals > STEADY_ENOUGH * size + round_off).any(axis=1)]
    if len(failing):
        warn(f"The base state is not steady: {what} {failing[0].max():.3g}, beside terms that vary by {size:.3g}.")
