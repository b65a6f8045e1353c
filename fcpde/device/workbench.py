"""The `Workbench` of a state on the devices."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fcpde.core.fields import Fields
from fcpde.core.workbench import Held, Reading, Recipe, Workbench
from fcpde.device.devices import Devices
from fcpde.device.program import Program, Programs
from fcpde.device.state import DeviceState

# Each quantity that is written or evaluated has a program.
MOST_PROGRAMS = 256


class DeviceWorkbench(Workbench):
    """What it holds are lists of JAX's arrays. A program does the work of a plain `Workbench` on twins."""

    is_remote = True

    def __init__(self, fields: Fields, state: DeviceState, devices: Devices, programs: Programs) -> None:
        super().__init__(fields)
        self._state = state
        self._devices = devices
        self._programs = programs
        self._program = functools.lru_cache(MOST_PROGRAMS)(self._new_program)

    def _new_program(self, use: Callable[..., Any], function: Reading | Recipe) -> Program:
        def traced(fields: Fields, numbers: Sequence[Any], spectra: Sequence[Any], *held: Held) -> Any:
            readers = [self._state.in_program(fields, own).state.read for own in held]
            return use(self._state.in_program(fields, spectra), function, numbers, readers)

        return self._programs.add(traced, self._fields)

    def _measured(self, fields: Fields, reading: Reading, numbers: Sequence[Any], readers: Sequence[Held]) -> Any:
        return Workbench(fields).measure(reading, numbers, *readers)

    def _derived(self, fields: Fields, recipe: Recipe, numbers: Sequence[Any], readers: Sequence[Held]) -> Held:
        return self._results(Workbench(fields).derive(recipe, numbers, *readers))

    def _changed(self, fields: Fields, recipe: Recipe, numbers: Sequence[Any], readers: Sequence[Held]) -> Held:
        Workbench(fields).change(recipe, numbers, *readers)
        return self._results(fields.state.read)

    def _results(self, read: Callable[[int], np.ndarray]) -> Held:
        return [self._devices.padded(read(component)) for component in self._evolved]

    def hold(self) -> Held:
        """A step uses up the memory of earlier states."""
        return self._devices.copies(self._state.arrays[: len(self._evolved)])

    def put_back(self, held: Held) -> None:
        self._state.write_first(self._devices.copies(held))

    def measure(self, reading: Reading, numbers: Sequence[float] = (), *held: Held) -> np.ndarray:
        return np.array(self._program(self._measured, reading)(numbers, self._state.arrays, *held))

    def derive(self, recipe: Recipe, numbers: Sequence[float], *held: Held) -> Held:
        return self._program(self._derived, recipe)(numbers, self._state.arrays, *held)

    def change(self, recipe: Recipe, numbers: Sequence[float], *held: Held) -> None:
        self._state.write_first(self._program(self._changed, recipe)(numbers, self._state.arrays, *held))
