"""The present value of a multiplier, such as the pressure, which the state does not hold."""

import numpy as np

from fcpde.fields.fields import Fields
from fcpde.plan.records import Solve
from fcpde.solvers.mode_solver import ModeSolver
from fcpde.solvers.wall_data import WallData
from fcpde.solvers.wall_stress import mean_force_error


def multiplier(fields: Fields, solve: Solve, time: float) -> np.ndarray:
    """Its spectrum. For an evolved field it is the one that keeps the constraint and the wall conditions true."""
    line = fields.line
    if solve.evolved:
        lines = _constrained_rates(fields, solve, time)[1]
    else:
        (sweep,) = (phase.sweep for phase in fields.plan.updates if solve in phase.solves)
        data = WallData(solve, fields.layout, fields.parameters).at(time)
        lines = _solver(fields, solve).solve(fields.right_sides([solve], sweep, time)[0], data, fields.lines)[1]
    if all(condition.terms for condition in solve.conditions):
        mean = fields.layout.wavevectors.gamma == 0
        lines[mean] -= (lines[mean] @ line.mean_weights())[:, None]
    return line.transform(lines)


def _solver(fields: Fields, solve: Solve) -> ModeSolver:
    arguments = solve, fields.line, fields.layout.wavevectors, fields.parameters, 0.0
    return fields.comm.on_all(lambda: ModeSolver(*arguments))


def _constrained_rates(fields: Fields, solve: Solve, time: float) -> tuple[np.ndarray, np.ndarray]:
    """dt v and q, on the lines."""
    line, modes, parameters = fields.line, fields.layout.wavevectors, fields.parameters
    (rates,) = fields.rates([solve], time)
    wall_data = WallData(solve, fields.layout, parameters)
    if solve.multiplier is not None and solve.layered:
        error = mean_force_error(solve, line, modes, parameters, wall_data.at(time), fields.state.read)
        # Only a long wave feels a force near the wall as a uniform one.
        rates[:, :, 0] += line.size * error / (1 + (modes.gamma * line.length) ** 4)

    def other(component: int) -> np.ndarray:
        owner = next(solve for solve in fields.plan.solves if component in solve.components)
        return np.asarray(_constrained_rates(fields, owner, time)[0][owner.components.index(component)])

    return _solver(fields, solve).solve(rates, wall_data.rates_at(time), other)
