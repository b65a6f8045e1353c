"""Whether a formula becomes infinite on the straight way from one set of its leaves to another."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from fcpde.plan.formula import Formula, Leaf, evaluate

Leaves = Mapping[Leaf, Any]
# The shares of the way at which a denominator is sampled. A zero at the share s without a change of sign leaves less
# than DIP of the denominator from 0.7 s to 1.3 s, and one of these falls there.
SHARES = np.array([0, *np.sqrt(2.0) ** np.arange(-30, 1)])
DIP = 0.1
# The distances from a denominator's zero, as shares of the way to it, at which the formula is compared.
APPROACH = np.array([1e-2, 1e-4, 1e-6])


@functools.lru_cache(maxsize=256)
def denominators(formula: Formula) -> tuple[Formula, ...]:
    """The parts that hold an input, and whose zeros may be poles."""
    if not formula.has_inputs:
        return ()
    found = [part for argument in formula.arguments for part in denominators(argument)]
    if formula.operation == "tan":
        found.append(Formula("cos", formula.arguments))
    if formula.operation == "pow":
        base, exponent = formula.arguments
        is_positive = exponent.operation == "number" and exponent.value >= 0
        if not is_positive and base.has_inputs:
            found.append(base)
    return tuple(dict.fromkeys(found))


def passes_pole(formula: Formula, denominator: Formula, start: Leaves, end: Leaves) -> bool:
    """At the place where the denominator is first to vanish. The leaves are numbers, or arrays of one length."""
    with np.errstate(all="ignore"):
        first = evaluate(denominator, start)
        for share in SHARES[1:]:
            left = np.nan_to_num(evaluate(denominator, _between(start, end, share)) / first, nan=1.0)
            if left.min(initial=1) < DIP and _has_pole(formula, denominator, start, end, left.argmin(), share):
                return True
    return False


def _between(start: Leaves, end: Leaves, share: Any) -> Leaves:
    return {leaf: value + share * (end[leaf] - value) for leaf, value in start.items()}


def _at(leaves: Leaves, place: int) -> Leaves:
    return {leaf: value[place] if np.ndim(value) else value for leaf, value in leaves.items()}


def _has_pole(formula: Formula, denominator: Formula, start: Leaves, end: Leaves, place: int, near: float) -> bool:
    """At one place, within a sample of the share `near`."""
    start = _at(start, place)
    end = _at(end, place)
    shares = np.array([near / 2, min(1.0, 2 * near)])
    # Each round narrows the search 16 times.
    for _ in range(8):
        shares = np.linspace(shares[0], shares[-1], 33)
        least = abs(evaluate(denominator, _between(start, end, shares))).argmin()
        zero = shares[least]
        shares = shares[max(least - 1, 0) : least + 2]
    # A formula that is smooth there, as x / (exp(x) - 1) is at 0, changes less on each approach.
    far, close = abs(np.diff(evaluate(formula, _between(start, end, zero * (1 - APPROACH)))))
    return bool(close > far)
