"""A state that stays on the devices."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fcpde.arrays import frozen
from fcpde.core.fields import Fields
from fcpde.core.state import ArrayState
from fcpde.device.devices import Devices


class DeviceState(ArrayState):
    """A `State` whose `arrays` are JAX's. A spectrum that the host reads is copied once, and kept until it changes."""

    def __init__(self, fields: Fields, devices: Devices) -> None:
        self._devices = devices
        self._zero = np.broadcast_to(np.zeros((), fields.zero_spectrum().dtype), fields.zero_spectrum().shape)
        self._count = len(fields.plan.components)
        self.writes = 0
        self.replace(self.zeros(), np.ones(self._count, dtype=bool))

    def zeros(self) -> list[Any]:
        """Each has memory of its own."""
        return [self._devices.upload(self._zero) for _ in range(self._count)]

    def replace(self, arrays: Sequence[Any], is_finite: np.ndarray | None = None) -> None:
        self.arrays = list(arrays)
        self._is_finite = is_finite
        self._copies: dict[int, np.ndarray] = {}

    def download(self, array: Any) -> np.ndarray:
        # On a CPU a view would keep the array from being donated.
        return frozen(self._devices.unpadded(np.array(array), self._zero.shape), self._zero.dtype)

    def read(self, component: int, k: np.ndarray | slice = slice(None)) -> np.ndarray:
        if component not in self._copies:
            self._copies[component] = self.download(self.arrays[component])
        return self._copies[component][..., k]

    def write(self, component: int, spectrum: np.ndarray) -> None:
        self._copies[component] = frozen(spectrum, self._zero.dtype)
        self.arrays[component] = self._devices.upload(self._copies[component])
        self._is_finite = None
        self.writes += 1

    def write_first(self, arrays: Sequence[Any]) -> None:
        """As `write`, for the first few components, with arrays that are on the devices."""
        self.replace([*arrays, *self.arrays[len(arrays) :]])
        self.writes += 1

    def is_finite(self) -> np.ndarray:
        if self._is_finite is None:
            return ArrayState(map(self.read, range(self._count))).is_finite()
        return self._is_finite

    def in_program(self, fields: Fields, arrays: Sequence[Any]) -> Fields:
        """A twin's fields, with some of a program's inputs as their state."""
        return fields.with_spectra([self._devices.unpadded(array, self._zero.shape) for array in arrays])
