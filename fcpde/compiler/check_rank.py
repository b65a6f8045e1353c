"""Check that a wall's conditions determine the solution, on a half-space with generic wavenumbers."""

from collections.abc import Sequence

import numpy as np

from fcpde.bases.line import OUTWARD
from fcpde.errors import ProblemError
from fcpde.language.domain import Wall
from fcpde.plan.formula import GAMMA, Leaf, evaluate
from fcpde.plan.records import LINE, Axis, Condition, Solve

# In units of one over the distance between the walls.
_WAVEVECTORS = ((0.8317263, 1.3709518), (1.1926347, 0.0), (0.0, 0.7148291))
_LAYER_RATE = 2.9361874
# Relative to the size of a condition's own terms.
ROUND_OFF = 1e-12


def check_rank(solve: Solve, wall: Wall, axes: Sequence[Axis], values: Sequence[float]) -> None:
    conditions = [condition for condition in solve.conditions if condition.side == wall.side]
    if not conditions:
        return
    gap, parameters = axes[LINE].line.length, {("parameter", index): value for index, value in enumerate(values)}
    wavevectors = [[k / gap if axes[axis].present else 0 for axis, k in enumerate(pair)] for pair in _WAVEVECTORS]
    wavevectors = [k for k in wavevectors if any(k)]
    if not wavevectors and solve.multiplier is None:
        wavevectors = [[0, 0]]
    matrices = [_matrix(solve, conditions, wall.side, k, _LAYER_RATE / gap, parameters) for k in wavevectors]
    # A coefficient that is not finite has an error of its own.
    ranks = [np.linalg.matrix_rank(matrix, tol=ROUND_OFF) for matrix in matrices if np.isfinite(matrix).all()]
    normal = solve.components[-1]
    closed = any(not c.terms or any(term.source == normal for term in c.terms) for c in conditions)
    if not closed or any(rank < len(conditions) for rank in ranks):
        texts = "; ".join(condition.text.partition(": ")[2] for condition in conditions)
        raise ProblemError(
            f"The conditions on {wall} do not determine {solve.name}: {texts}. Some vanish, repeat or contradict "
            "others, or follow from the equations. Give each component one independent condition on its value or dn."
        )


def _matrix(
    solve: Solve,
    conditions: list[Condition],
    side: int,
    k: list[float],
    layer_rate: float,
    parameters: dict[Leaf, float],
) -> np.ndarray:
    """[condition, homogeneous solution], without units."""
    gamma, sign = float(np.hypot(k[0], k[1])), OUTWARD[side]
    along = [1j * k[axis] for axis in solve.directions if axis != LINE]
    # Each homogeneous solution: its growth rate along the axis, its components, and its multiplier.
    solutions: list[tuple[float, list[complex], float]] = [(sign * layer_rate, [1], 0)]
    if len(conditions) == 2:
        solutions.append((sign * layer_rate / 2, [1], 0))
    if solve.multiplier is not None:
        solutions = [(sign * gamma, [*(derivative / gamma for derivative in along), sign], -1)]
        for position, derivative in enumerate(along if len(conditions) > 1 else []):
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
