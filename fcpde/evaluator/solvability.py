"""Check that Poisson equations whose solution has a free constant have a solution at all."""

import dataclasses

import numpy as np

from fcpde.errors import ProblemError
from fcpde.evaluator.fields import Fields
from fcpde.evaluator.stepper import Stepper
from fcpde.plan.records import LINE, Phase, Solve

# Relative to the largest source seen so far, since a source may decay while its error does not.
TOLERANCE = 1e-4


class Solvability:
    def __init__(self, stepper: Stepper, fields: Fields) -> None:
        self._stepper, self._fields = stepper, fields
        self._largest: dict[str, float] = {}

    def check(self, time: float) -> None:
        for phase in self._stepper.plan.updates:
            if self._is_singular(phase.solves[0]):
                self._check(phase, time)

    def _at_mean_mode(self, solve: Solve) -> dict[int, float]:
        operator = self._fields.mean_mode.by_line_order(solve.operator, self._stepper.storage.parameters)
        return {order: float(values[0]) for order, values in operator.items()}

    def _is_singular(self, solve: Solve) -> bool:
        """All derivatives, and on the walls nothing but first derivatives."""
        parameters, mode = self._stepper.storage.parameters, self._fields.mean_mode
        own = [term for condition in solve.conditions for term in condition.terms if term.source in solve.components]
        neumann = all(term.orders[LINE] == 1 or not mode.symbol(term, parameters)[0] for term in own)
        return neumann and self._at_mean_mode(solve)[0] == 0

    def _check(self, phase: Phase, time: float) -> None:
        fields, (solve,), line = self._fields, phase.solves, self._fields.line
        self._stepper.prime(time)
        source = line.restore(fields.right_sides([solve], phase.sweep, time)[0][0])
        profile = fields.mean_profile(source)
        mean, doubt, outflow = line.mean_weights() @ profile, 0.0, 0.0
        size = fields.largest(source)
        if line.walled:
            cruder = dataclasses.replace(line, matching=max(1, line.matching - 2))
            slopes = self._wall_slopes(solve, time)
            scale = self._at_mean_mode(solve)[2] / line.length
            doubt, outflow = 10 * abs(mean - cruder.mean_weights() @ profile), scale * (slopes[0] - slopes[1])
            size = max(size, abs(scale) * abs(slopes).max())
        size = self._largest[solve.name] = max(size, self._largest.get(solve.name, 0.0))
        round_off = 1e-10 * max(fields.largest(fields.lines(index)) for index in range(solve.components[0] or 1))
        if abs(mean - outflow) > TOLERANCE * size + doubt + round_off:
            raise ProblemError(
                f"The equation for {solve.name} is not solvable at t = {time:g}. It gives {solve.diffusion_text} the "
                f"mean {-mean:.6g}, but {'the Neumann conditions make' if line.walled else 'periodicity makes'} that "
                f"mean {0 - outflow:.6g}. Subtract the difference from the source, or change a wall condition."
            )

    def _wall_slopes(self, solve: Solve, time: float) -> np.ndarray:
        fields, parameters = self._fields, self._stepper.storage.parameters
        data = fields.mean_profile(self._stepper.tables[solve.components].wall_data.at(time))
        slopes = np.zeros(2)
        for condition, value in zip(solve.conditions, data, strict=True):
            own = 0.0
            for term in condition.terms:
                factor = fields.mean_mode.symbol(term, parameters)[0].real
                if term.source in solve.components:
                    own += factor
                else:
                    other = fields.mean_profile(fields.lines(term.source))
                    value -= factor * fields.line.at_wall(other, condition.side, term.orders[LINE])
            slopes[condition.side] = value / own
        return slopes
