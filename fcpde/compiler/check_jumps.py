"""Refuse the derivative of an expression that jumps inside the domain.

A coefficient may jump, but not under a derivative, and the same goes for a kink, such as `Abs(z - 0.5)`, under a
second one. The exception is a scalar's diffusivity across the walls, whose flux does not jump. A `Piecewise` that is
continuous, or that jumps only outside the domain, may be differentiated. So jumps are found by a scan along each axis,
and of every magnitude of `t` and of the fields. `find_dropped_jumps.py` has those that sympy's own `.diff` drops.
"""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import sympy as sp

from fcpde.compiler.expand import apply_derivatives
from fcpde.compiler.lower import Lowering
from fcpde.compiler.space import Space
from fcpde.errors import ProblemError
from fcpde.language.expressions import quote
from fcpde.language.jumps import DroppedJump, Jump
from fcpde.plan.formula import TIME, Formula, Leaf, evaluate

SCAN_LINES = 24
LEAST_SCAN_POINTS = 1024
# More than the 53 bits of a float.
BISECTIONS = 60
# Relative to the expression's own size, a smaller jump is round-off.
SMALLEST_JUMP = 1e-11
# Times and fields have no known range, so they are scanned over every magnitude.
_MAGNITUDES = np.logspace(-40, 40, 641)
WHERE_FLUXES_MAY_JUMP = "Only for a scalar f may the k of div(k * grad(f)) jump, and only across a channel."


def check_jumps(jumps: Iterable[Jump], space: Space, values: Mapping[sp.Symbol, float]) -> None:
    for jump in dict.fromkeys(jumps):
        place = _place_of(jump, space, values)
        if place and isinstance(jump, DroppedJump):
            raise ProblemError(
                f"The coefficient k = {quote(jump.args[0])} jumps at {place}, and multiplies a second derivative "
                "across that jump. That has two readings, and sympy's .diff makes them look alike. If the flux "
                "k * grad(f) is continuous, as between two materials, write Eq(dt(f), div(k * grad(f))). If the slope "
                "of f is continuous, as where only a heat capacity jumps, divide the equation by k: "
                f"Eq(dt(f) / k, lap(f)). {WHERE_FLUXES_MAY_JUMP} Elsewhere smooth the jump, as with tanh."
            )
        if place:
            raise ProblemError(
                f"{quote(jump.args[0])} jumps at {place}, and is differentiated. Its derivative holds a delta "
                "function, which the grid cannot represent. Smooth the jump over a few grid points, as with tanh. "
                f"{WHERE_FLUXES_MAY_JUMP}"
            )


def _place_of(jump: Jump, space: Space, values: Mapping[sp.Symbol, float]) -> str | None:
    """Scan along each variable of the switch, on lines through scattered values of the others."""
    parts = [apply_derivatives(part) for part in jump.args]
    jets = sorted({jet for part in parts for jet in space.jets_in(part)})
    lower = Lowering(space, jet=lambda jet: lower.input(jets.index(jet)))
    expression, switch = map(lower, parts)
    names = {("input", index): quote(space.expression(jet)) for index, jet in enumerate(jets)}
    names |= {("coordinate", index): axis.name for index, axis in enumerate(space.axes)} | {TIME: "t"}
    random = np.random.default_rng(0)
    lines = {leaf: _scattered(leaf, space, random) for leaf in sorted(expression.leaves | switch.leaves)}
    lines |= {leaf: np.full(SCAN_LINES, value) for leaf, value in space.leaf_values(values).items()}
    for leaf in sorted(switch.leaves & names.keys()):
        places = _jumps_along(leaf, _scan(leaf, space), expression, switch, lines)
        if len(places):
            return f"{names[leaf]} = {places[0]:.6g}"
    return None


def _scan(leaf: Leaf, space: Space) -> np.ndarray:
    if leaf == TIME:
        return _MAGNITUDES
    if leaf[0] != "coordinate":
        return np.concatenate([-_MAGNITUDES[::-1], _MAGNITUDES])
    line = space.axes[leaf[1]].line
    count = max(LEAST_SCAN_POINTS, 2 * line.points)
    return np.asarray(line.origin + line.length * (np.arange(count) + 0.5) / count)


def _scattered(leaf: Leaf, space: Space, random: np.random.Generator) -> np.ndarray:
    if leaf[0] == "coordinate":
        return random.choice(_scan(leaf, space), SCAN_LINES)
    sizes = random.permutation(np.concatenate([np.logspace(-12, 12, SCAN_LINES // 2), random.random(SCAN_LINES // 2)]))
    return sizes * random.choice([-1, 1], SCAN_LINES) if leaf[0] == "input" else sizes


def _jumps_along(
    leaf: Leaf, scan: np.ndarray, expression: Formula, switch: Formula, lines: dict[Leaf, np.ndarray]
) -> np.ndarray:
    def on(formula: Formula, line: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        others = {other: values[line] for other, values in lines.items()}
        return lambda at: np.broadcast_to(evaluate(formula, others | {leaf: at}), np.broadcast(line, at).shape)

    positive = on(switch, np.arange(SCAN_LINES)[:, None])(scan) > 0
    line, index = np.nonzero(positive[:, 1:] != positive[:, :-1])
    switch_at = on(switch, line)
    value_at = on(expression, line)
    low = scan[index]
    high = scan[index + 1]
    size = np.fmax(abs(value_at(low)), abs(value_at(high)))
    width = high - low
    if leaf[0] == "coordinate":
        size = np.fmax.reduce(abs(on(expression, np.arange(SCAN_LINES)[:, None])(scan)), axis=1)[line]
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        is_before = (switch_at(middle) > 0) == positive[line, index]
        low = np.where(is_before, middle, low)
        high = np.where(is_before, high, middle)
    # |e(root + h) - e(root - h)| shrinks with h if e is continuous, and stays if it jumps.
    h = np.maximum(1e-12 * width, 16 * np.spacing(abs(low)))
    with np.errstate(all="ignore"):
        near, far = (abs(value_at(low + distance) - value_at(low - distance)) for distance in (h, 100 * h))
    return np.asarray(low[(near > far / 2) & (near > SMALLEST_JUMP * size)])
