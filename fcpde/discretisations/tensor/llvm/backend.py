"""The compiled back end of boxes with corners: the array one, with its passes over the volume replaced."""

from collections.abc import Sequence

import numpy as np

from fcpde.core.phase import PhaseSolver
from fcpde.core.protocols import Settings
from fcpde.core.stage_values import StageValues
from fcpde.core.stages import ArrayBackend
from fcpde.discretisations.tensor.fields import TensorFields
from fcpde.discretisations.tensor.llvm.products import TensorProducts
from fcpde.discretisations.tensor.llvm.projection import CompiledProjection
from fcpde.discretisations.tensor.solenoidal import SolenoidalSolver
from fcpde.jit.weighted_sum import WeightedSum

# With fewer, it costs more to find an array's address than to copy the array.
FEWEST_VALUES = 4096


class LlvmTensorBackend(ArrayBackend):
    def __init__(
        self, fields: TensorFields, phases: Sequence[PhaseSolver], stage_values: StageValues, settings: Settings
    ) -> None:
        super().__init__(fields, phases, stage_values, settings)
        self._shape = fields.shape
        self._weighted_sum = WeightedSum(fields.shape, 2 * settings.scheme.stage_count, settings.threads)
        self._compiled = {
            index: TensorProducts(phase, fields, settings.stopwatch)
            for index, phase in enumerate(self._plan.phases)
            if phase.sweep.products and not (phases[index].is_in_system and settings.takes_steps)
        }
        for solver in (solver for phase in phases for solver in phase.solvers):
            if isinstance(solver, SolenoidalSolver):
                solver.projection = CompiledProjection(solver.projection.axes, solver.projection.directions, fields)

    def reset(self) -> None:
        for products in self._compiled.values():
            products.pointwise.reset()

    def samples(self) -> np.ndarray:
        with_forms = {index for index, phase in enumerate(self._plan.phases) if phase.sweep.forms}
        if not self._compiled or not with_forms <= self._compiled.keys():
            return super().samples()
        parts = [products.samples for products in self._compiled.values()]
        return np.concatenate([parts[0].coordinates, *(part.forms() for part in parts)])

    def _products(self, phase: int, time: float) -> list[np.ndarray]:
        if phase not in self._compiled:
            return super()._products(phase, time)
        rights = [np.empty((len(solve.components), *self._shape)) for solve in self._plan.phases[phase].solves]
        self._compiled[phase](self._latest.arrays, time, [component for right in rights for component in right])
        return rights

    def _sums(self, weights: np.ndarray, summands: list[list[np.ndarray]]) -> np.ndarray:
        if summands[0][0].size < FEWEST_VALUES:
            return super()._sums(weights, summands)
        sums = np.empty((len(summands), *self._shape))
        for arrays, target in zip(summands, sums, strict=True):
            self._weighted_sum(weights, arrays, target)
        return sums
