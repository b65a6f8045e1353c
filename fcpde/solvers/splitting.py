"""The time splitting of Fontana et al. (2022), Algorithms 1 and 2, as an alternative to the direct wall solve.

A solenoidal field meets its conditions one after another: tangential values before the projection,
with the last stage's multiplier standing in for this one's; one condition by the projection itself;
and conditions on derivatives after it, by changing the wall point. It is there for comparison, so
it is built from the evaluator's numpy parts, not from kernels.
"""

from dataclasses import dataclass, replace

import numpy as np

from fcpde.bases.line import SIDES
from fcpde.errors import ProblemError
from fcpde.fields.fields import Fields
from fcpde.plan.records import LINE, Condition, Solve
from fcpde.solvers.homogeneous import ExponentialSolutions
from fcpde.solvers.mode_solver import ModeSolver
from fcpde.stepping.stepper import Stepper

# Weights on the derivatives across the wall, by their order, for each mode.
Weights = dict[int, np.ndarray | float]


@dataclass(frozen=True)
class _Wall:
    """The weights of each component's condition, by the step that imposes it. `on_multiplier` is None for v_n = 0."""

    before: list[int]
    on_multiplier: Weights | None
    after: dict[int, Weights]


class Splitting:
    """`lagged[solve, side, mode]` holds each multiplier's wall values from the last stage."""

    def __init__(self, stepper: Stepper, fields: Fields) -> None:
        if stepper.scheme.diagonal:
            raise ProblemError("The paper's splitting is explicit. Choose the scheme euler, rk2, rk3 or rk4.")
        self._stepper, self._fields, self._line = stepper, fields, fields.line
        self._modes, self._solves = fields.layout.wavevectors, stepper.plan.evolution.solves
        self.lagged: np.ndarray | None = None
        for solve in filter(_is_split, self._solves):
            self._walls(solve)

    def _weights(self, condition: Condition, solve: Solve) -> tuple[int | None, Weights]:
        sources = {term.source for term in condition.terms}
        if not condition.data.is_number(0) or len(sources) > 1 or sources - set(solve.components):
            raise ProblemError(
                f"The paper's splitting has no step for the condition {condition.text}. It takes homogeneous "
                'conditions on one component each. Use wall_solve="direct".'
            )
        weights: Weights = {}
        for term in condition.terms:
            order = term.orders[LINE]
            weights[order] = weights.get(order, 0) + self._modes.symbol(term, self._stepper.storage.parameters)
        return (solve.components.index(min(sources)), weights) if sources else (None, {0: 1.0})

    def _walls(self, solve: Solve) -> list[_Wall]:
        walls, normal = [], len(solve.components) - 1
        for side in SIDES:
            given = dict(self._weights(condition, solve) for condition in solve.conditions if condition.side == side)
            before = [
                position
                for position, weights in given.items()
                if position not in (None, normal) and set(weights) == {0}
            ]
            after = {
                position: weights for position, weights in given.items() if position is not None and set(weights) != {0}
            }
            if None in given:
                # What div v = 0 and the diffusion equation imply where tangential v and the multiplier vanish.
                after |= {position: {2: 1.0} for position in before if position is not None}
                after[normal] = {1: 1.0}
            on_multiplier = given[None] if None in given else after.get(normal)
            walls.append(_Wall([position for position in before if position is not None], on_multiplier, after))
        return walls

    def advance(self, time: float, step: float, end: float) -> None:
        stepper, fields, scheme = self._stepper, self._fields, self._stepper.scheme
        stepper.prime(time)
        if self.lagged is None:
            self.lagged = self._present_multipliers(time)
        stepper.stage_values.record(0)
        if stepper.stage_values.is_on[0]:
            stepper.storage.stage[:] = stepper.storage.state
        start = [
            np.array([stepper.storage.read(component) for component in solve.components]) for solve in self._solves
        ]
        times, rates = [*(time + step * scheme.times[:-1]), end], []
        data = [stepper.tables[solve.components].wall_data.at_stages(scheme, time, step) for solve in self._solves]
        for stage in range(1, scheme.stage_count + 1):
            rates.append(fields.rates(self._solves, times[stage - 1]))
            for index, solve in enumerate(self._solves):
                right = start[index] + sum(
                    step * a * each[index] for a, each in zip(scheme.explicit[stage], rates, strict=False) if a
                )
                if _is_split(solve):
                    lines = self._split(solve, right, self.lagged[index], step * scheme.times[stage])
                else:
                    lines = self._solver(solve).solve(right, data[index][:, stage - 1], fields.lines)[0]
                for component, values in zip(solve.components, lines, strict=True):
                    fields.set_lines(component, values)
            if stepper.plan.updates or stepper.stage_values.is_on[0]:
                stepper.prime(times[stage])
                stepper.stage_values.record(stage)
        stepper.last_step = step

    def _solver(self, solve: Solve) -> ModeSolver:
        return ModeSolver(solve, self._line, self._modes, self._stepper.storage.parameters, 0.0)

    def _present_multipliers(self, time: float) -> np.ndarray:
        values = np.zeros((len(self._solves), len(SIDES), len(self._modes)), dtype=complex)
        for index, solve in enumerate(self._solves):
            if _is_split(solve):
                values[index] = self._line.restore(self._fields.multiplier(solve, time))[:, [0, -1]].T
        return values

    def _split(self, solve: Solve, right: np.ndarray, lagged: np.ndarray, span: float) -> np.ndarray:
        """`span` is the time over which the multiplier has acted. `lagged` is updated."""
        line, walls = self._line, self._walls(solve)
        intermediate = line.restore(right)
        for side, wall in enumerate(walls):
            for position in wall.before:
                slope = 1j * self._modes.k[solve.directions[position]] * lagged[side]
                intermediate[position, :, -side] = span * slope if wall.on_multiplier is None else 0
        values, multiplier = self._project(solve, intermediate, walls)
        lagged[:] = multiplier[:, [0, -1]].T / span
        if all(wall.on_multiplier is not None for wall in walls):
            # The paper's gauge for the normal component's mean, which nothing else holds.
            values[-1, self._modes.gamma == 0] = 0
        for side, wall in enumerate(walls):
            for position, weights in wall.after.items():
                values[position, :, -side] = line.wall_value(values[position], side, weights, 0.0)
        return values

    def _project(self, solve: Solve, lines: np.ndarray, walls: list[_Wall]) -> tuple[np.ndarray, np.ndarray]:
        line, bare = self._line, replace(solve, conditions=(), layered=False)
        solver, points = self._solver(bare), np.arange(line.points)
        values, multiplier = solver.solve(line.transform(lines), np.zeros(0), self._fields.lines)
        basis = ExponentialSolutions(bare, line, self._modes, None)
        parts = [
            np.array([basis.values(each, position, points) for position in range(len(lines))])
            for each in basis.solutions
        ]
        potentials = [basis.multiplier(each, points) for each in basis.solutions]

        def residuals(normal: np.ndarray, potential: np.ndarray, slope: np.ndarray) -> np.ndarray:
            rows = [
                normal[:, -side]
                if wall.on_multiplier is None
                else sum(weight * (potential, slope)[order][:, -side] for order, weight in wall.on_multiplier.items())
                for side, wall in enumerate(walls)
            ]
            return np.stack(rows, axis=-1)

        matrix = np.stack([residuals(v[-1], q, -v[-1]) for v, q in zip(parts, potentials, strict=True)], axis=-1)
        wanted = -residuals(values[-1], multiplier, lines[-1] - values[-1]) * solver.kept[:, None]
        for amplitude, part, potential in zip(
            np.einsum("mij,mj->im", np.linalg.pinv(matrix), wanted), parts, potentials, strict=True
        ):
            values += amplitude[:, None] * part
            multiplier += amplitude[:, None] * potential
        return values, multiplier


def _is_split(solve: Solve) -> bool:
    return solve.multiplier is not None and bool(solve.conditions)
