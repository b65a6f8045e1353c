"""The back end of boxes with corners, in numpy. The compiled one replaces its passes over the volume."""

import copy
import itertools
from collections.abc import Sequence

import numpy as np

from fcpde.backends.tensor_stage_values import TensorStageValues
from fcpde.fields.state import TensorState
from fcpde.fields.tensor_fields import TensorFields
from fcpde.plan.formula import Formula
from fcpde.plan.frame import carried_components
from fcpde.plan.plan import Plan
from fcpde.plan.records import Sweep
from fcpde.schemes import Scheme
from fcpde.solvers.tensor.phase import TensorPhase
from fcpde.stopwatch import Stopwatch

# The state, the right side, the solvers' tables and temporaries, for each component.
FURTHER_ARRAYS = 7


class TensorBackend:
    """A `Backend`. It keeps the values y_j and the explicit terms E_j of all the stages of a step, in turn.

    The right side of a stage is a sum of those, as `Scheme.value_weights` and `Scheme.rate_weights` give it.
    """

    def __init__(
        self, scheme: Scheme, phases: Sequence[TensorPhase], fields: TensorFields, stopwatch: Stopwatch
    ) -> None:
        self._plan, self._scheme, self._phases, self._stopwatch = fields.plan, scheme, phases, stopwatch
        count, self.state = self._plan.evolved_count, fields.state
        self._stages = np.zeros((scheme.stage_count, 2, count, *fields.shape))
        self._right, self._stage = np.zeros((count, *fields.shape)), 0
        self._others = [np.zeros((len(phase.solves[0].components), *fields.shape)) for phase in self._plan.updates]
        self._latest, self._sampled = copy.copy(fields), copy.copy(fields)
        self._latest.state, self._sampled.state = TensorState(0, ()), TensorState(0, ())
        self._without_dt = [np.zeros(fields.shape) for _ in self._plan.components[count:]]
        self._sampled.state.arrays = self._latest.state.arrays = self.state.arrays
        self.stage_values = TensorStageValues(fields, scheme)
        self._frame_velocity = np.zeros(3)

    @staticmethod
    def memory_needed(plan: Plan, scheme: Scheme) -> int:
        arrays = 2 * scheme.stage_count * plan.evolved_count + FURTHER_ARRAYS * len(plan.components)
        slots, places = (
            np.prod([size(axis.line) for axis in plan.axes])
            for size in (lambda line: line.size, lambda line: len(line.product_rule.weights))
        )
        return int(8 * (slots * arrays + places * max(phase.sweep.transform_count for phase in plan.phases)))

    def reset(self) -> None:
        """Nothing that depends on the parameters is kept."""

    def _products(self, index: int, time: float, rights: np.ndarray) -> None:
        """Those of one phase, at the latest values."""
        phase = self._plan.phases[index]
        self._latest.products(phase.solves, phase.sweep, time, rights)

    def _right_sides(self, index: int, time: float, rights: np.ndarray) -> None:
        with self._stopwatch("planes"), np.errstate(all="ignore"):
            self._products(index, time, rights)
            self._latest.add_linear_terms(
                self._plan.phases[index].solves, rights, not (index or self._scheme.is_implicit)
            )

    def start(self, time: float) -> None:
        self._stage, self._latest.state.arrays = 0, self.state.arrays
        self._complete(time)

    def form_products(self, time: float) -> None:
        self._sampled.state.arrays = self._latest.state.arrays
        self._right_sides(0, time, self._stages[self._stage, 1])

    def end_stage(self, stage: int, step: float, time: float) -> None:
        scheme, row = self._scheme, stage + 1
        is_moving = self._frame_velocity.any()
        with self._stopwatch("lines"), np.errstate(all="ignore"):
            for start, array in zip(self._stages[0, 0], self.state.arrays if stage == 0 else (), strict=False):
                start[:] = array
            if is_moving:
                self._add_frame_terms(*self._stages[stage])
            weights = np.column_stack([scheme.value_weights[row, :row], step * scheme.rate_weights[row, :row]])
            self._combine(weights.ravel())
            self._stage = row % scheme.stage_count
            # The last stage takes the place of its own terms, so that the state changes only once it has succeeded.
            values = self._stages[row, 0] if self._stage else self._stages[stage, 1]
            self._latest.state.arrays = [*values, *self._without_dt]
            self._phases[0].solve(self._right, stage, self._latest, self._stages[stage, 0])
            if is_moving and not self._stage:
                self._leave_frame(step * self._frame_velocity)
        self._complete(time)
        if not self._stage:
            self._sampled.state.arrays = [*self._stages[stage, 0], *self._without_dt]
            for array, latest in zip(self.state.arrays, self._latest.state.arrays, strict=True):
                array[:] = latest
            self._latest.state.arrays = self.state.arrays

    def move_frame(self, velocity: np.ndarray) -> None:
        self._frame_velocity = velocity

    def _add_frame_terms(self, values: np.ndarray, terms: np.ndarray) -> None:
        for component in carried_components(self._plan):
            terms[component] += self._latest.carried(values[component], component, self._frame_velocity)

    def _leave_frame(self, distances: np.ndarray) -> None:
        arrays = self._latest.state.arrays
        if self.stage_values.is_on:
            self.stage_values.at_end().compress(arrays)
        for component, array in enumerate(arrays):
            array[:] = self._latest.shifted(array, component, distances)

    def read_start(self, component: int) -> np.ndarray:
        return np.asarray(self._stages[0, 0, component])

    def _combine(self, weights: np.ndarray) -> None:
        np.dot(weights, self._stages.reshape(2 * len(self._stages), -1)[: len(weights)], out=self._right.reshape(-1))

    def undo(self) -> None:
        for array, start in zip(self.state.arrays, self._stages[0, 0], strict=False):
            array[:] = start

    def samples(self) -> np.ndarray:
        forms = tuple(form for phase in self._plan.phases for form in phase.sweep.forms)
        inputs, grid = tuple(Formula("input", value=index) for index in range(len(forms))), self._sampled.product_grid
        rows = np.empty((3 + len(forms), *grid.shape))
        with np.errstate(all="ignore"):
            found = itertools.chain(
                grid.coordinates().values(), self._sampled.on_grid(Sweep(forms, inputs), 0.0, grid=grid)
            )
            for row, values in zip(rows, found, strict=True):
                row[:] = values
        return rows.reshape(len(rows), -1)

    def _complete(self, time: float) -> None:
        """Find the fields without dt from the latest evolved ones, and compress those."""
        for index, (phase, rights) in enumerate(zip(self._phases[1:], self._others, strict=True), start=1):
            if not phase.is_in_system:
                self._right_sides(index, time, rights)
            with self._stopwatch("lines"), np.errstate(all="ignore"):
                if phase.system is not None:
                    phase.system.solve(self._latest, time)
                elif not phase.is_in_system:
                    phase.solve(rights, 0, self._latest)
        if self.stage_values.is_on:
            with self._stopwatch("lines"), np.errstate(all="ignore"):
                self.stage_values.compress(self._latest.state.arrays)
