"""Check that a wall's conditions determine the solution, on a half-space with generic wavenumbers."""

from collections.abc import Sequence

import numpy as np

from fcpde.bases.line import OUTWARD
from fcpde.errors import ProblemError
from fcpde.plan.formula import GAMMA, evaluate
from fcpde.plan.records import LINE, Axis, Condition, Solve
from fcpde.plan.wavevectors import Parameters

# Arbitrary, so that no coincidence hides a condition. In units of one over the distance between the walls.
_WAVEVECTORS = ((0.8317263, 1.3709518), (1.1926347, 0.0), (0.0, 0.7148291))
_LAYER_RATE = 2.9361874
# Relative to the size of a condition's own terms.
ROUND_OFF = 1e-12


def check_rank(solve: Solve, axes: Sequence[Axis], parameters: Parameters) -> None:
    for side in sorted({condition.side for condition in solve.conditions}):
        _check_wall(solve, [condition for condition in solve.conditions if condition.side == side], axes, parameters)


def _check_wall(solve: Solve, conditions: list[Condition], axes: Sequence[Axis], parameters: Parameters) -> None:
    gap = axes[LINE].line.length
    wavevectors = [[k / gap * axes[axis].present for axis, k in enumerate(pair)] for pair in _WAVEVECTORS]
    wavevectors = [k for k in wavevectors if any(k)]
    if not wavevectors and solve.multiplier is None:
        wavevectors = [[0, 0]]
    matrices = [_matrix(solve, conditions, k, _LAYER_RATE / gap, parameters) for k in wavevectors]
    # A coefficient that is not finite has an error of its own.
    ranks = [np.linalg.matrix_rank(matrix, tol=ROUND_OFF) for matrix in matrices if np.isfinite(matrix).all()]
    normal = solve.components[-1]
    closed = any(not c.terms or any(term.source == normal for term in c.terms) for c in conditions)
    if not closed or any(rank < len(conditions) for rank in ranks):
        on_wall = conditions[0].text.partition(": ")[0]
        texts = "; ".join(condition.text.partition(": ")[2] for condition in conditions)
        raise ProblemError(
            f"The conditions {on_wall} do not determine {solve.name}: {texts}. Some vanish, repeat or contradict "
            "others, or follow from the equations. Give each component one independent condition on its value or dn."
        )


def _matrix(
    solve: Solve, conditions: list[Condition], k: list[float], layer_rate: float, parameters: Parameters
) -> np.ndarray:
    """[condition, homogeneous solution], without units."""
    gamma = float(np.hypot(k[0], k[1]))
    sign = OUTWARD[conditions[0].side]
    along = [1j * k[axis] for axis in solve.directions if axis != LINE]
    # Each homogeneous solution: its growth rate along the axis, its components, and its multiplier.
    solutions: list[tuple[float, list[complex], float]] = [(sign * layer_rate, [1], 0)]
    if len(conditions) == 2:
        solutions.append((sign * layer_rate / 2, [1], 0))
    if solve.multiplier is not None:
        solutions = [(sign * gamma, [*(derivative / gamma for derivative in along), sign], -1)]
    if solve.multiplier is not None and len(conditions) > 1:
        for position, derivative in enumerate(along):
            unit = [complex(position == other) for other in range(len(along))]
            solutions.append((sign * layer_rate, [*unit, -derivative / (sign * layer_rate)], 0))
    matrix = np.zeros((len(conditions), len(solutions)), dtype=complex)
    for row, condition in zip(matrix, conditions, strict=True):
        own = [term for term in condition.terms if term.source in solve.components]
        coefficients = [complex(evaluate(term.coefficient, {**parameters, GAMMA: gamma})) for term in own]
        # Scaled by its terms, not its entries, so that a row of round-off stays small.
        size = sum(abs(c) * layer_rate ** sum(term.orders) for c, term in zip(coefficients, own, strict=True)) or 1.0
        for column, (rate, values, multiplier) in enumerate(solutions):
            row[column] = 0 if condition.terms else multiplier
            for coefficient, term in zip(coefficients, own, strict=True):
                symbol = complex(np.prod(np.array([1j * k[0], 1j * k[1], rate]) ** term.orders))
                row[column] += coefficient / size * symbol * values[solve.components.index(term.source)]
    return matrix
