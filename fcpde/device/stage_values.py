"""Stage values that stay on the devices, where they are reduced to a few numbers."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from fcpde.core.stage_values import StageValues
from fcpde.device.devices import Devices
from fcpde.device.program import Program


class DeviceStageValues:
    """The `StageMeasures` of the `stages` that the last step has left. `plain` has the tables for them."""

    def __init__(self, plain: StageValues, devices: Devices) -> None:
        self.is_on = False
        self.wall_error = plain.wall_error
        self.plain = plain
        self._devices = devices
        self.stages = devices.upload_whole(plain.stages)
        self._program = functools.cache(self._new_program)

    def _new_program(self, method: Callable[..., Any], shape: tuple[int, ...]) -> Program:
        def measured(twin: StageValues, _: Sequence[Any], stages: Any, weights: Any) -> Any:
            twin.stages = stages
            return method(twin, weights)

        return Program(measured, self.plain, self._devices)

    def _measured(self, method: Callable[..., Any], weights: np.ndarray) -> np.ndarray:
        return np.array(self._program(method, weights.shape)((), self.stages, weights))

    def copy(self, source: int, target: int) -> None:
        with jax.enable_x64():
            self.stages = self.stages.at[target].set(self.stages[source])

    def mean_squares(self, combinations: np.ndarray) -> np.ndarray:
        return self._measured(type(self.plain).mean_squares, combinations)

    def whole_mean_squares(self, combination: np.ndarray) -> np.ndarray:
        return self._measured(type(self.plain).whole_mean_squares, combination)

    def projections(self, combination: np.ndarray) -> np.ndarray:
        return self._measured(type(self.plain).projections, combination)
