"""Change given values so that they meet a solve's constraint and wall conditions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fcpde.fields.fields import Fields
from fcpde.plan.formula import number
from fcpde.plan.records import LINE, Solve
from fcpde.solvers.mode_solver import ModeSolver
from fcpde.solvers.wall_data import WallData

# The thickness of the layer that mends a tangential value on a wall, in grid spacings.
PROJECTION_LAYER = 4


def reconstructed(fields: Fields, solve: Solve, lines: np.ndarray, time: float) -> np.ndarray:
    """lines[component], with the wall points changed to meet every condition, as in an explicit stage."""
    return _solved(fields, solve, lines, _wall_data(fields, solve, time))


def projected(fields: Fields, solve: Solve, lines: np.ndarray, time: float) -> np.ndarray:
    """lines[component], changed to meet the solve's constraint, and its conditions on values at the walls.

    A condition on a derivative across the wall is left to diffusion, which meets it at once without a jump.
    """
    data, line = _wall_data(fields, solve, time), fields.line
    modes, conditions, waived = fields.layout.wavevectors, list(solve.conditions), []
    normal = set(solve.components[-1:] if solve.multiplier else ())

    def values(source: int) -> np.ndarray:
        return lines[solve.components.index(source)] if source in solve.components else fields.lines(source)

    for index, condition in enumerate(solve.conditions):
        steep = {term.source for term in condition.terms if term.orders[LINE] and term.source in solve.components}
        if steep - normal and solve.layered:
            waived.append(index)
        elif steep:
            # The normal component has no layer to leave out, so its condition keeps the value that it has.
            conditions[index] = replace(condition, data=number(1))
            data[:, index] = sum(
                modes.symbol(term, fields.parameters)
                * line.at_wall(values(term.source), condition.side, term.orders[LINE])
                for term in condition.terms
            )
    # Changing the wall point alone would leave a divergence there; a resolved layer does not.
    gamma, rate = modes.gamma, 1 / (PROJECTION_LAYER * line.spacing)
    layers = np.where(gamma > 0, gamma**2 + rate**2, np.finfo(float).max ** 0.5) if solve.multiplier else None
    return _solved(fields, replace(solve, conditions=tuple(conditions)), lines, data, layers, waived)


def _wall_data(fields: Fields, solve: Solve, time: float) -> np.ndarray:
    data = WallData(solve, fields.layout, fields.parameters).at(time)
    data[:, [not condition.terms for condition in solve.conditions]] = 0
    return data


def _solved(
    fields: Fields,
    solve: Solve,
    lines: np.ndarray,
    data: np.ndarray,
    mu_squared: np.ndarray | None = None,
    waived: Sequence[int] = (),
) -> np.ndarray:
    arguments = solve, fields.line, fields.layout.wavevectors, fields.parameters, 0.0, mu_squared, waived
    solver = fields.comm.on_all(lambda: ModeSolver(*arguments))
    return solver.solve(fields.line.transform(lines), data, fields.lines)[0]
