"""What a run changes of its implicit terms. Checkpoints and gradients keep all of that as one list of `values`.

It keeps the implicit part of a diffusivity that depends on time or on fields near the diffusivity's present size. And
it switches the optional terms of `stepping/stiffness.py` between explicit and implicit.
"""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from fcpde.clock import Clock
from fcpde.compiler.compilation import Compilation
from fcpde.core.parameters import ParameterValues
from fcpde.diagnostics.evaluator import Evaluator
from fcpde.plan.diffusive_terms import SWITCH, is_switched_on
from fcpde.plan.implicit import implicit_value
from fcpde.stepping.stiffness import Stiffness

# The implicit parts are renewed when a present value leaves this range, as a multiple of the one in use.
KEPT_RANGE = 0.55, 1.1
# A measurement costs about as much as a stage. The first steps, where a diffusivity may rise from 0, each have one.
STEPS_BETWEEN_MEASUREMENTS = 10
# It ends the values while the optional terms are implicit. No implicit part is negative.
SWITCHED_ON = -1.0


class ImplicitParts:
    def __init__(
        self,
        compilation: Compilation,
        parameters: ParameterValues,
        evaluator: Evaluator,
        clock: Clock,
        stiffness: Stiffness,
    ) -> None:
        self._parameters = parameters
        self._evaluator = evaluator
        self._clock = clock
        self._diffusivities = compilation.space.unsteady_diffusivities()
        self._stiffness = stiffness
        self._constants: list[float] = []

    @property
    def values(self) -> list[float]:
        return self._constants + [SWITCHED_ON] * is_switched_on(self._parameters.leaves)

    def forget(self) -> None:
        """Call when the fields or the parameters have been changed from outside."""
        self._constants = []

    def update(self) -> None:
        """Call before each step. A second call at the same state changes nothing."""
        steps = self._clock.steps
        low, high = KEPT_RANGE
        is_void = not self._constants
        is_due = steps < STEPS_BETWEEN_MEASUREMENTS or steps % STEPS_BETWEEN_MEASUREMENTS == 0
        if self._diffusivities and (is_void or is_due):
            present = [self._measure(diffusivity) for diffusivity in self._diffusivities.values()]
            if is_void or not all(low * a <= b <= high * a for a, b in zip(self._constants, present, strict=True)):
                self._take(present)
        self._switch(self._stiffness.should_be_implicit(is_switched_on(self._parameters.leaves)))

    def _switch(self, is_on: bool) -> None:
        if is_on != is_switched_on(self._parameters.leaves):
            self._parameters.set_leaves({SWITCH: float(is_on)})

    def _measure(self, diffusivity: sp.Expr) -> float:
        grid = self._evaluator.grid
        values = next(self._evaluator.components(diffusivity))
        on_walls = np.zeros(0)
        for axis, line in enumerate(self._evaluator.order.bases):
            if line.walled:
                is_wall = np.isin(np.arange(line.points)[grid.region[axis]], (0, line.points - 1))
                on_walls = np.append(on_walls, values.compress(is_wall, axis))
        return implicit_value(values, on_walls, grid.comm.sum, grid.comm.max)

    def _take(self, values: Sequence[float]) -> None:
        self._constants = list(values)
        self._parameters.set_leaves(dict(zip(self._diffusivities, values, strict=True)))

    def restore(self, saved: Sequence[float]) -> None:
        self._switch(SWITCHED_ON in saved)
        constants = [value for value in saved if value != SWITCHED_ON]
        if constants and len(constants) == len(self._diffusivities):
            self._take(constants)
