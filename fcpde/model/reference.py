"""Keep the implicit part of a diffusivity that depends on time or on fields near the diffusivity's present size."""

from typing import Any

import sympy as sp

from fcpde.compiler.lower import Lowering
from fcpde.model.model import Model
from fcpde.plan.formula import MEAN, REFERENCE_TIME, Leaf, evaluate

# The implicit part is renewed when its present value leaves this range, as a multiple of the one in use.
KEPT_RANGE = 0.5, 1.1
# A mean costs about as much as a stage.
STEPS_BETWEEN_MEANS = 10


class Reference:
    """The time and the means of the fields at which implicit parts are evaluated."""

    def __init__(self, model: Model) -> None:
        self._model, space = model, model.space
        formulas = map(Lowering(space, model.compilation.parameters), space.maxima)
        self._formulas = [f for f in formulas if any(kind != "parameter" for kind, _ in f.leaves)]
        leaves = sorted({leaf for formula in self._formulas for leaf in formula.leaves})
        self._fields: dict[Leaf, sp.Expr] = {leaf: space.fields[leaf[1]] for leaf in leaves if leaf[0] == MEAN}
        self._names = {REFERENCE_TIME: "t"} | {leaf: f"mean of {space.name(leaf[1])}" for leaf in self._fields}
        self._values: dict[Leaf, float] = {}

    def forget(self) -> None:
        self._values = {}

    def update(self) -> None:
        """Call before each step. A second call at the same state changes nothing."""
        model = self._model
        if not self._formulas:
            return
        present = self._values | {REFERENCE_TIME: model.time}
        if not self._values or model.steps % STEPS_BETWEEN_MEANS == 0:
            present |= {leaf: model.mean(field) for leaf, field in self._fields.items()}
        if not self._values or model.world.max(int(self._has_drifted(present))):
            self._take(present)

    def _has_drifted(self, present: dict[Leaf, float]) -> bool:
        parameters, (low, high) = self._model.stepper.storage.parameters, KEPT_RANGE
        pairs = ((evaluate(each, parameters), evaluate(each, {**parameters, **present})) for each in self._formulas)
        return not all(low * old <= new <= high * old for old, new in pairs)

    def _take(self, values: dict[Leaf, float]) -> None:
        self._values = values
        self._model.stepper.storage.parameters.update(values)
        self._model.stepper.set_parameters(list(self._model.parameters.values()))

    def save(self) -> dict[str, float]:
        return {self._names[leaf]: value for leaf, value in self._values.items()}

    def restore(self, saved: dict[str, Any]) -> None:
        if self._formulas and set(saved) == set(self._names.values()):
            self._take({leaf: float(saved[name]) for leaf, name in self._names.items()})
