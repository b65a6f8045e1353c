"""The time splitting of Fontana et al. (2022), Algorithms 1 and 2, as an alternative to the direct wall solve.

A solenoidal field meets its conditions one after another: tangential values before the projection,
with the last stage's multiplier standing in for this one's; one condition by the projection itself;
and conditions on derivatives after it, by changing the wall point. It is there for comparison.

It takes explicit schemes and homogeneous conditions.

- Before the projection. No slip: tangential u = dt x the last stage's grad p. Conducting: tangential a = 0.
- In it. No slip: normal u = 0. Conducting: phi = 0. Vacuum: dn phi + gamma phi = 0.
- After it, by the wall point. Conducting: dzz of tangential a = 0, dz a_z = 0. Vacuum: dn a + gamma a = 0.

These slips of the paper are corrected:

- Its Euler update has the wrong sign on advection, omits the Lorentz force, and has nu for eta in the update of a. Its
  Poisson equation for the pressure omits the Lorentz force too.
- The sign in the Robin condition follows the outward normal, and the coefficient D of the mean mode needs a minus sign.
- The last row of P_rob begins with lambda, and the a in the Sherman-Morrison result is lambda.
- Rm is Re x Pm. The core velocity between conductors is G eta / b0^2, and is not the centreline velocity.

Robin conditions on phi as well as on all of a are one too many. The splitting keeps them; the direct solve does not.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fcpde.bases.line import SIDES
from fcpde.core.solver import Reader
from fcpde.discretisations.lines.fourier.homogeneous import ExponentialSolutions
from fcpde.discretisations.lines.fourier.modes import ModeSolver
from fcpde.discretisations.lines.fourier.solver import DirectSolver
from fcpde.errors import ProblemError
from fcpde.plan.records import LINE, Condition, Solve

# Weights on the derivatives across the wall, by their order, for each mode.
Weights = dict[int, np.ndarray | float]


@dataclass(frozen=True)
class _Wall:
    """The weights of each component's condition, by the step that imposes it. `on_multiplier` is None for v_n = 0."""

    before: list[int]
    on_multiplier: Weights | None
    after: dict[int, Weights]


class Splitting(DirectSolver):
    """Its `memory` is the multiplier on each wall at the last stage. Outside the steps it is the direct solver."""

    has_memory = True

    def reset(self) -> None:
        super().reset()
        self._walls = self._read_walls(self.solve)

    def prepare(self, time: float, step: float) -> None:
        self._step = step
        if self.memory is None:
            self.memory = self._line.restore(self.multiplier(time))[:, [0, -1]].T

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
            weights[order] = weights.get(order, 0) + self._modes.symbol(term, self.fields.parameters)
        return (solve.components.index(min(sources)), weights) if sources else (None, {0: 1.0})

    def _read_walls(self, solve: Solve) -> list[_Wall]:
        walls = []
        normal = len(solve.components) - 1
        for side in SIDES:
            given = dict(self._weights(condition, solve) for condition in solve.conditions if condition.side == side)
            on_fields = {position: weights for position, weights in given.items() if position is not None}
            before = [position for position, weights in on_fields.items() if position != normal and set(weights) == {0}]
            after = {position: weights for position, weights in on_fields.items() if set(weights) != {0}}
            if None in given:
                # What div v = 0 and the diffusion equation imply where tangential v and the multiplier vanish.
                after |= {position: {2: 1.0} for position in before}
                after[normal] = {1: 1.0}
            on_multiplier = given.get(None, after.get(normal))
            walls.append(_Wall(before, on_multiplier, after))
        return walls

    def apply(self, right: np.ndarray, stage: int, other: Reader) -> np.ndarray:
        line = self._line
        walls = self._walls
        lagged = self.memory
        assert lagged is not None
        # The time over which the multiplier has acted.
        span = self._step * self.scheme.times[stage + 1]
        intermediate = line.restore(right)
        for side, wall in enumerate(walls):
            for position in wall.before:
                slope = 1j * self._modes.k[self.solve.directions[position]] * lagged[side]
                intermediate[position, :, -side] = span * slope if wall.on_multiplier is None else 0
        values, q = self._project(intermediate, other)
        self.memory = q[:, [0, -1]].T / span
        if all(wall.on_multiplier is not None for wall in walls):
            # The paper's gauge for the normal component's mean, which nothing else holds.
            values[-1, self._modes.gamma == 0] = 0
        for side, wall in enumerate(walls):
            for position, weights in wall.after.items():
                values[position, :, -side] = line.wall_value(values[position], side, weights, 0.0)
        return line.transform(values)

    def _project(self, lines: np.ndarray, other: Reader) -> tuple[np.ndarray, np.ndarray]:
        line = self._line
        walls = self._walls
        bare = replace(self.solve, conditions=(), layered_axes=())
        solver = ModeSolver(bare, line, self._modes, self.fields.parameters, 0.0)
        points = np.arange(line.points)
        values, q = solver.solve_on_lines(line.transform(lines), np.zeros(0), other)
        homogeneous = ExponentialSolutions(bare, line, self._modes, None)
        parts = [
            np.array([homogeneous.values(solution, position, points) for position in range(len(lines))])
            for solution in homogeneous.solutions
        ]
        potentials = [homogeneous.multiplier(solution, points) for solution in homogeneous.solutions]

        def residuals(normal: np.ndarray, potential: np.ndarray, slope: np.ndarray) -> np.ndarray:
            rows: list[Any] = [normal[:, -side] for side in SIDES]
            for side, wall in enumerate(walls):
                if wall.on_multiplier is not None:
                    derivatives = potential[:, -side], slope[:, -side]
                    rows[side] = sum(weight * derivatives[order] for order, weight in wall.on_multiplier.items())
            return np.stack(rows, axis=-1)

        matrix = np.stack([residuals(v[-1], q, -v[-1]) for v, q in zip(parts, potentials, strict=True)], axis=-1)
        wanted = np.where(solver.kept[:, None], -residuals(values[-1], q, lines[-1] - values[-1]), 0)
        amplitudes = np.einsum("mij,mj->im", np.linalg.pinv(matrix), wanted)
        for amplitude, part, potential in zip(amplitudes, parts, potentials, strict=True):
            values += amplitude[:, None] * part
            q += amplitude[:, None] * potential
        return values, q
