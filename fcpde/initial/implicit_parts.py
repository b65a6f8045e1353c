"""Keep the implicit part of a diffusivity that depends on time or on fields near the diffusivity's present size."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from fcpde.model.model import Model
from fcpde.plan.implicit import implicit_value
from fcpde.plan.records import LINE

# The implicit parts are renewed when a present value leaves this range, as a multiple of the one in use.
KEPT_RANGE = 0.55, 1.1
# A measurement costs about as much as a stage. The first steps, where a diffusivity may rise from 0, each have one.
STEPS_BETWEEN_MEASUREMENTS = 10


class ImplicitParts:
    def __init__(self, model: Model) -> None:
        self._model, self._diffusivities = model, model.space.unsteady_diffusivities()
        self._values: list[float] = []
        self._parameters = model.parameters

    def forget(self) -> None:
        self._values = []

    def update(self) -> None:
        """Call before each step. A second call at the same state changes nothing."""
        model, (low, high) = self._model, KEPT_RANGE
        is_void = not self._values or self._parameters != model.parameters
        is_due = model.steps < STEPS_BETWEEN_MEASUREMENTS or model.steps % STEPS_BETWEEN_MEASUREMENTS == 0
        if self._diffusivities and (is_void or is_due):
            present = [self._measure(diffusivity) for diffusivity in self._diffusivities.values()]
            if is_void or not all(low * a <= b <= high * a for a, b in zip(self._values, present, strict=True)):
                self._take(present)

    def _measure(self, diffusivity: sp.Expr) -> float:
        model, line = self._model, self._model.layout.line
        values, points = next(model.components(diffusivity)), np.arange(line.points)[model.fields.grid.region[LINE]]
        on_walls = values[:, :, np.isin(points, (0, line.points - 1) if line.walled else ())]
        return implicit_value(values, on_walls, model.comm.sum, model.comm.max)

    def _take(self, values: Sequence[float]) -> None:
        stepper = self._model.stepper
        self._values, self._parameters = list(values), self._model.parameters
        stepper.storage.parameters.update(zip(self._diffusivities, values, strict=True))
        stepper.set_parameters(list(self._parameters.values()))

    def save(self) -> list[float]:
        return self._values

    def restore(self, saved: Sequence[float]) -> None:
        if saved and len(saved) == len(self._diffusivities):
            self._take(saved)
