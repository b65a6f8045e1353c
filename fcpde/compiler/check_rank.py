"""Check that a wall's conditions determine the solution, on a half-space with generic coefficients."""

import numpy as np

from fcpde.errors import ProblemError
from fcpde.fcgram.line import OUTWARD
from fcpde.plan.formula import GAMMA, evaluate
from fcpde.plan.records import LINE, Condition, Solve

_WAVEVECTORS = ((0.83, 1.37), (1.19, 0.0), (0.0, 0.71))
_LAYER_RATE = 2.93


def check_rank(solve: Solve, side: int, wall: str, directions: tuple[int, ...], parameters: int) -> None:
    conditions = [condition for condition in solve.conditions if condition.side == side]
    if not conditions:
        return
    wavevectors = [[k * (axis in directions) for axis, k in enumerate(pair)] for pair in _WAVEVECTORS]
    matrices = [_matrix(solve, conditions, side, k, parameters) for k in wavevectors if any(k)]
    normal = solve.components[-1]
    closed = any(not c.terms or any(term.source == normal for term in c.terms) for c in conditions)
    if not closed or any(np.linalg.matrix_rank(matrix, rtol=1e-10) < len(conditions) for matrix in matrices):
        texts = "; ".join(condition.text.partition(": ")[2] for condition in conditions)
        raise ProblemError(
            f"The conditions on {wall} do not determine {solve.name}: {texts}. Some repeat or contradict others, "
            "or follow from the equations. Give each component one independent condition on its value or its dn."
        )


def _matrix(solve: Solve, conditions: list[Condition], side: int, k: list[float], parameters: int) -> np.ndarray:
    gamma, sign = float(np.hypot(k[0], k[1])), OUTWARD[side]
    leaves = {GAMMA: gamma} | {("parameter", index): 0.5 + np.sqrt(index + 2) % 1 for index in range(parameters)}
    along = [1j * k[axis] for axis in solve.directions if axis != LINE]
    # Each homogeneous solution: its growth rate along the axis, its components, and its multiplier.
    solutions: list[tuple[float, list[complex], float]] = [(sign * _LAYER_RATE, [1], 0)]
    if solve.multiplier is not None:
        solutions = [(sign * gamma, [*along, sign * gamma], -1)]
        for position, derivative in enumerate(along if solve.layered else []):
            unit = [complex(position == other) for other in range(len(along))]
            solutions.append((sign * _LAYER_RATE, [*unit, -derivative / (sign * _LAYER_RATE)], 0))
    matrix = np.zeros((len(conditions), len(solutions)), dtype=complex)
    for row, condition in zip(matrix, conditions, strict=True):
        for column, (rate, values, multiplier) in enumerate(solutions):
            row[column] = multiplier * (not condition.terms)
            for term in condition.terms:
                if term.source in solve.components:
                    symbol = np.prod(np.array([1j * k[0], 1j * k[1], rate]) ** term.orders)
                    row[column] += (
                        evaluate(term.coefficient, leaves) * symbol * values[solve.components.index(term.source)]
                    )
    # Scaled by their coefficients, not their entries, so that a row of round-off stays small.
    sizes = [max((abs(evaluate(term.coefficient, leaves)) for term in c.terms), default=1.0) or 1.0 for c in conditions]
    return matrix / np.array(sizes)[:, None]
