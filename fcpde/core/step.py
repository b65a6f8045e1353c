"""The loop over the stages of a step, by the rules of `arrays.py`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from fcpde.arrays import is_zero
from fcpde.core.fields import Fields, Velocity
from fcpde.core.phase import PhaseSolver
from fcpde.core.protocols import Settings
from fcpde.core.stage_values import StageValues
from fcpde.core.workbench import Held, Workbench


class StagedBackend(ABC):
    """A `Backend` that is given the stages one by one, with its solvers prepared for each.

    The *latest values* are the state after `start` and after the last stage, and otherwise those of the last stage that
    has ended. Whenever they change while `stage_values.is_on`, they are compressed into `stage_values.latest`.
    """

    stage_values: StageValues

    def __init__(self, fields: Fields, phases: Sequence[PhaseSolver], settings: Settings) -> None:
        self._state_fields = fields
        self.workbench = Workbench(fields)
        self._plan = fields.plan
        self._phases = phases
        self._scheme = settings.scheme
        self._stopwatch = settings.stopwatch
        self._frame_velocity: Velocity = np.zeros(3)

    @abstractmethod
    def start(self, time: float) -> None:
        """Find the state's fields without dt from its evolved ones."""

    @abstractmethod
    def form_products(self, time: float) -> None:
        """Evaluate the products of the evolution equations at the latest values."""

    @abstractmethod
    def end_stage(self, stage: int, step: float, time: float) -> None:
        """Solve for the values of a stage, counted from 0, which are those at `time`. The last stage sets the state.

        In a frame that moves, it first records its own values in `stage_values`, and then shifts them.
        """

    @property
    def iteration_errors(self) -> list[float]:
        return self._phases[0].iteration_errors

    @property
    def _is_moving(self) -> bool:
        return not all(map(is_zero, self._frame_velocity))

    def move_frame(self, velocity: Velocity) -> None:
        self._frame_velocity = velocity

    def complete(self, time: float) -> None:
        self._prepare_without_dt(time)
        self.start(time)

    def take_step(self, step: float, times: Sequence[float]) -> None:
        fields = self._state_fields
        means = [fields.scalar_mean(scalar) for scalar in self._plan.closed_totals]
        self._phases[0].prepare(times[0], step)
        self.stage_values.record(0)
        for stage in range(self._scheme.stage_count):
            if stage:
                self.form_products(times[stage])
            self._prepare_without_dt(times[stage + 1])
            self.end_stage(stage, step, times[stage + 1])
            if not (stage + 1 == self._scheme.stage_count and self._is_moving):
                self.stage_values.record(stage + 1)
        for scalar, mean in zip(self._plan.closed_totals, means, strict=True):
            fields.add_constant(scalar, mean - fields.scalar_mean(scalar))

    def _prepare_without_dt(self, time: float) -> None:
        for phase in self._phases[1:]:
            phase.prepare(time, 0.0)

    @abstractmethod
    def read_start(self, component: int) -> np.ndarray:
        """The spectrum that `undo` would put back."""

    @property
    def start_of_step(self) -> Held:
        return self.read_start
