"""The JAX back end. A step is one program: the array back end's, traced on twins of the fields and the solvers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from fcpde.core.fields import Fields
from fcpde.core.phase import PhaseSolver
from fcpde.core.protocols import Settings
from fcpde.core.stage_values import StageValues
from fcpde.core.stages import ArrayBackend
from fcpde.core.workbench import Held
from fcpde.device.devices import Devices, check_device_memory
from fcpde.device.program import Program, Programs
from fcpde.device.samples import Samples
from fcpde.device.stage_values import DeviceStageValues
from fcpde.device.state import DeviceState
from fcpde.device.workbench import DeviceWorkbench
from fcpde.errors import ProblemError
from fcpde.plan.frame import frame_axes
from fcpde.plan.records import Solve
from fcpde.stopwatch import Stopwatch

# Of the numpy back end's estimate. XLA's own count, which is checked after compiling, was this for two large flows.
SHARE_OF_MEMORY = 0.7


class JaxBackend:
    """A `Backend`. The state stays on the devices, and a step sends the host only its failure and its `report`.

    It holds three sets of spectra besides the state: those from before the last step, those at which that step last
    formed its products, and spare ones. A step is given the last two, to hold its results.
    """

    def __init__(
        self, fields: Fields, phases: Sequence[PhaseSolver], stage_values: StageValues, settings: Settings
    ) -> None:
        """It gives `fields` its own state."""
        if fields.comm.size > 1:
            raise ProblemError(
                'backend="jax" does not run on several MPI ranks. Start one process, which uses all the devices of its '
                "machine, or give each rank a `comm` of its own."
            )
        self.fields = fields
        self._plan = fields.plan
        self._stopwatch = settings.stopwatch
        # Tracing is no part of a step's time.
        self._settings = replace(settings, stopwatch=Stopwatch())
        self.devices = Devices(len(fields.zero_spectrum()))
        spectrum_bytes = fields.zero_spectrum().nbytes
        needed = ArrayBackend.memory_needed(self._plan, settings.scheme, spectrum_bytes)
        check_device_memory(SHARE_OF_MEMORY * needed / self.devices.count, self._plan.points_text)

        self.state = fields.state = DeviceState(fields, self.devices)
        self.stage_values = DeviceStageValues(stage_values, self.devices)
        self.iteration_errors = [0.0] * len(self._plan.evolution.solves)
        self._before = self.state.zeros()
        self._spare = self.state.zeros()
        self._last_stage = self.state.zeros()
        self._sampled = self._before
        self._samples: np.ndarray | None = None
        self._frame_velocity = np.zeros(3)
        self._frame_axes: tuple[int, ...] = ()
        self.last_velocity = self._frame_velocity

        self.programs = Programs(self.devices)
        self.step_program: Program = self.programs.add(self._step, (fields, phases, stage_values), donated=(1, 2, 3))
        # The evolved solves are not needed there.
        self._completing = self.programs.add(self._completion, (fields, [PhaseSolver([]), *phases[1:]]))
        self.workbench = DeviceWorkbench(fields, self.state, self.devices, self.programs)
        self._sampler = Samples(fields)

    def reset(self) -> None:
        self.programs.reset()
        self._samples = None

    def array_backend(
        self, fields: Fields, phases: Sequence[PhaseSolver], spectra: Sequence[Any], watched: StageValues | None = None
    ) -> ArrayBackend:
        """For a program to trace, on twins, with some of its inputs as the state."""
        fields.state = self.state.in_program(fields, spectra).state
        return ArrayBackend(fields, phases, watched or self.stage_values.plain, self._settings)

    def complete(self, time: float) -> None:
        if self._plan.updates:
            with self._stopwatch("device"):
                found = self._completing([time], self.state.arrays)
            self.state.replace(self.state.arrays[: self._plan.evolved_count] + found)

    def _completion(self, twin: Any, numbers: Sequence[Any], spectra: Sequence[Any]) -> list[Any]:
        fields, phases = twin
        backend = self.array_backend(fields, phases, spectra)
        backend.complete(numbers[0])
        return list(map(self.devices.padded, backend.state.arrays[self._plan.evolved_count :]))

    def form_products(self, time: float) -> None:
        """The step itself forms them."""
        self._sampled = list(self.state.arrays)
        self._samples = None

    def move_frame(self, velocity: np.ndarray) -> None:
        """One program then serves any velocity, so this must first be called before any step."""
        self._frame_axes = frame_axes(self._plan)
        self.set_velocity(velocity)

    def set_velocity(self, velocity: np.ndarray) -> None:
        self._frame_velocity = velocity

    def step_numbers(self, step: float, times: Sequence[float]) -> list[float]:
        return [step, *self._frame_velocity, *times]

    @staticmethod
    def start_time(numbers: Sequence[Any]) -> Any:
        return numbers[4]

    def traced_step(self, backend: ArrayBackend, numbers: Sequence[Any]) -> None:
        """For the `step_numbers`."""
        step, *velocity = numbers[:4]
        times = numbers[4:]
        backend.move_frame([speed if axis in self._frame_axes else 0.0 for axis, speed in enumerate(velocity)])
        backend.form_products(times[0])
        backend.take_step(step, times)

    def _step(self, twin: Any, numbers: Sequence[Any], spectra: Sequence[Any], stages: Any, *_: Any) -> Any:
        fields, phases, stage_values = twin
        backend = self.array_backend(fields, phases, spectra, stage_values)
        stage_values.is_on = True
        stage_values.stages = stages
        stage_values.latest = np.zeros(stages.shape[1:])
        stage_values.compress(backend.state.arrays[: self._plan.evolved_count])
        self.traced_step(backend, numbers)
        report = jnp.array([*backend.state.is_finite(), *backend.iteration_errors], dtype=float)
        padded = [list(map(self.devices.padded, own)) for own in (backend.state.arrays, backend.sampled)]
        return self.devices.kept_whole(stage_values.stages), *padded, report

    def take_step(self, step: float, times: Sequence[float]) -> None:
        program = self.step_program
        numbers = self.step_numbers(step, times)
        inputs = self.state.arrays, self.stage_values.stages, self._spare, self._last_stage
        program.load(numbers)
        if not program.is_compiled:
            with self._stopwatch("compiling"):
                program.compile(numbers, *inputs)
            check_device_memory(program.memory_needed, self._plan.points_text)
        with self._stopwatch("device"):
            results, failure = program.start(numbers, *inputs)
            self.stage_values.stages, self._spare, self._last_stage, report = results
            self._sampled = self._last_stage
            self._samples = None
            program.check(failure)
            is_finite, errors = np.split(np.array(report), [len(self._plan.components)])
        self.iteration_errors = errors.tolist()
        self.last_velocity = self._frame_velocity
        found = self._spare
        self._spare = self._before
        self._before = self.state.arrays
        self.state.replace(found, is_finite > 0)

    def undo(self) -> None:
        rejected = self.state.arrays
        self.state.replace(self._before)
        self._before = rejected

    def right_sides(self, solves: Sequence[Solve], time: float) -> list[np.ndarray]:
        return self.fields.right_sides(solves, time)

    @property
    def start_of_step(self) -> Held:
        return self._before

    def samples(self) -> np.ndarray:
        if self._samples is None:
            forms = self.workbench.measure(self._sampler, (), self._sampled)
            self._samples = np.array([*self._sampler.coordinates, *forms])
        return self._samples.copy()
