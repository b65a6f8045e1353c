"""Run a copy of a simulation forward, and then the transpose of each of its steps backward."""

import functools
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import sympy as sp

from fcpde.arrays import xp
from fcpde.clock import Clock
from fcpde.device.backend import JaxBackend
from fcpde.device.program import Loaded, Source
from fcpde.device.pullback import Pullback
from fcpde.device.tables import Tables
from fcpde.diagnostics.quantities import Quantity
from fcpde.errors import ConvergenceError
from fcpde.gradients.field_gradients import FieldGradients
from fcpde.gradients.objective import Objective
from fcpde.gradients.reversal import StoredStates
from fcpde.gradients.sensitivities import Dependence, Sensitivities
from fcpde.language.expressions import Expression
from fcpde.simulation.parts import Parts
from fcpde.simulation.progress import Progress
from fcpde.simulation.run_loop import RunLoop

# Spectra on the devices, or their cotangents.
Spectra = list[Any]


class _Step(NamedTuple):
    """All that an accepted step depended on besides the state and the parameters. `end` is the clock after it."""

    end: Clock
    frame_velocity: np.ndarray
    implicit_parts: list[float]


class Adjoint:
    """It keeps a copy of some parts on the JAX back end, and the programs that have been compiled for them."""

    def __init__(self, original: Parts) -> None:
        options = replace(original.options, backend="jax")
        self._parts = parts = Parts(original.compilation.problem, options, original.comm)
        self._loop = RunLoop(parts)
        self._stepper = parts.stepper
        assert isinstance(parts.stepper.backend, JaxBackend)
        self._backend = parts.stepper.backend
        self._field_gradients = FieldGradients(parts, self._backend)
        self._pullbacks: dict[Hashable, Pullback] = {}

    def differentiate(
        self, original: RunLoop, objective: Objective, parameters: Sequence[sp.Symbol], fields: Sequence[Expression]
    ) -> tuple[float, dict[Expression, Any]]:
        """The objective's value, and its derivatives."""
        progress = Progress(self._parts.comm, None)
        try:
            self._loop.copy_from(original)
            self._parts.initial.project_pending()
            self._parts.solvability.check()
            self._start = replace(self._stepper.clock)
            first = self._copy(self._backend.state.arrays)
            self._sensitivities = Sensitivities(self._parts.parameters, parameters)
            value, cotangents = self._run_backward(objective, self._run_forward(objective, progress), progress)
        finally:
            progress.close()
        on_host = list(map(self._backend.state.download, cotangents))
        if not all(np.isfinite(cotangent).all() for cotangent in on_host):
            raise ConvergenceError(
                "The gradient is not finite. Over so long a time the run may be too sensitive, or an iteration of the "
                "adjoint may have stalled. Give an earlier `until`, or a shorter step."
            )
        self._sensitivities.settle()
        derivatives: dict[Expression, Any] = {}
        if fields:
            self._set_clock(self._start)
            derivatives |= self._field_gradients.find(fields, first, cotangents)
        for parameter, derivative in self._sensitivities.derivatives.items():
            derivatives[parameter] = derivative + self._through_start(original, parameter, on_host)
        return value, derivatives

    def _copy(self, spectra: Spectra) -> Spectra:
        """A step uses up the memory of earlier states."""
        return self._backend.devices.copies(spectra)

    def _set_clock(self, clock: Clock) -> None:
        vars(self._stepper.clock).update(vars(clock))

    def _run_forward(self, objective: Objective, progress: Progress) -> StoredStates[Spectra]:
        clock = self._stepper.clock
        stored: StoredStates[Spectra] = StoredStates()
        self._steps: list[_Step] = []
        while not clock.has_reached(objective.end):
            stored.offer(len(self._steps), lambda: self._copy(self._backend.state.arrays))
            self._loop.take_checked_step(objective.end, objective.next_stop(clock))
            self._steps.append(_Step(replace(clock), self._backend.last_velocity, self._parts.implicit_parts.values))
            share = (clock.time - self._start.time) / (objective.end - self._start.time)
            progress.show(share / 5, f"forward: t = {clock.time:.6g}, step {clock.steps}")
        return stored

    def _run_backward(
        self, objective: Objective, stored: StoredStates[Spectra], progress: Progress
    ) -> tuple[float, Spectra]:
        """The objective's value, and the cotangents of the first state."""
        backend = self._backend
        count = len(self._steps)
        clocks = [self._start, *(step.end for step in self._steps)]
        weights = objective.weights(clocks)
        samples = functools.partial(self._samples, objective.quantities)
        of_samples = self._pullback(objective.digests, samples, self._parts.evaluator)
        of_step = self._pullback("step", self._step)

        def sampled(index: int, spectra: Spectra, cotangents: Spectra) -> tuple[float, Spectra]:
            own = weights[index]
            if not own.any():
                return 0.0, cotangents
            (values,), cotangents = self._pulled(of_samples, [clocks[index].time], (own, cotangents), spectra)
            # A quantity that is not wanted now need not be finite.
            return float(own @ np.where(own == 0, 0, values)), cotangents

        value, cotangents = sampled(count, backend.state.arrays, backend.state.zeros())
        for index, spectra in stored.backward(count, self._repeated):
            step, times = self._prepare(index, spectra)
            _, cotangents = self._pulled(of_step, backend.step_numbers(step, times), cotangents, backend.state.arrays)
            part, cotangents = sampled(index, spectra, cotangents)
            value += part
            progress.show(1 - 0.8 * index / count, f"backward: t = {times[0]:.6g}")
        return value, cotangents

    def _prepare(self, index: int, spectra: Spectra) -> tuple[float, list[float]]:
        """Make all as it was for a step. Returns its length, and the times of its stages."""
        step = self._steps[index]
        start = self._steps[index - 1].end if index else self._start
        if step.implicit_parts != self._parts.implicit_parts.values:
            self._sensitivities.settle()
            self._parts.implicit_parts.restore(step.implicit_parts)
        self._set_clock(start)
        self._backend.set_velocity(step.frame_velocity)
        self._backend.state.replace(spectra)
        self._stepper.draw_forcing(step.end.last_step)
        return step.end.last_step, self._stepper.stage_times(start.time, step.end.last_step, step.end.time)

    def _repeated(self, spectra: Spectra, first: int, end: int) -> Spectra:
        spectra = self._copy(spectra)
        for index in range(first, end):
            step, times = self._prepare(index, spectra)
            self._backend.complete(times[0])
            self._backend.take_step(step, times)
            spectra = self._backend.state.arrays
        return self._copy(spectra)

    def _pullback(self, name: Hashable, function: Any, *further_owners: object) -> Pullback:
        by_tables = bool(self._sensitivities.derivatives)
        if (name, by_tables) not in self._pullbacks:
            owner = self._parts.fields, self._stepper.phases, *further_owners
            self._pullbacks[name, by_tables] = self._backend.programs.add(
                function, owner, Pullback, by_tables=by_tables
            )
        return self._pullbacks[name, by_tables]

    def _step(self, twin: Any, numbers: Sequence[Any], spectra: Spectra) -> Spectra:
        fields, phases = twin
        backend = self._backend.array_backend(fields, phases, spectra)
        backend.complete(self._backend.start_time(numbers))
        self._backend.traced_step(backend, numbers)
        return list(map(self._backend.devices.padded, backend.state.arrays))

    def _samples(self, quantities: Sequence[Quantity], twin: Any, numbers: Sequence[Any], spectra: Spectra) -> Any:
        """The spectra are a result too, so that the pullback adds to their cotangents."""
        fields, phases, evaluator = twin
        self._backend.array_backend(fields, phases, spectra).complete(numbers[0])
        evaluator = evaluator.in_program(fields, numbers[0])
        return xp.array([quantity.bind(evaluator).measure() for quantity in quantities]), spectra

    def _pulled(self, pullback: Pullback, numbers: Sequence[float], cotangents: Any, spectra: Spectra) -> Any:
        """The results that are no spectra, and the cotangents of the spectra. Those of the tables are noted."""
        results, of_spectra, of_tables = pullback(numbers, cotangents, spectra)
        dependences: dict[Hashable, Dependence] = {}
        for source, cotangent in zip(pullback.sources, jax.device_get(of_tables), strict=False):
            loaded = pullback.loaded[source]
            dependences[source.function, loaded.arguments] = self._dependence(source, loaded, cotangent)
        self._sensitivities.add(dependences)
        return results, self._backend.devices.placed_like(of_spectra, spectra)

    def _dependence(self, source: Source, loaded: Loaded, cotangents: tuple[Any, list[Any]]) -> Dependence:
        def make() -> tuple[Hashable, list[np.ndarray]]:
            made = Tables(source.function(*arguments))
            return made.structure, [made.scalars, *made.arrays]

        arguments = loaded.arguments
        tables = loaded.tables
        of_scalars, padded = cotangents
        of_arrays = map(self._backend.devices.unpadded, padded, map(np.shape, tables.arrays))
        return Dependence(make, tables.structure, [tables.scalars, *tables.arrays], [of_scalars, *of_arrays])

    def _through_start(self, original: RunLoop, parameter: sp.Symbol, cotangents: list[np.ndarray]) -> float:
        """What the run does to new initial values before its first step may depend on a parameter too."""
        parts = self._parts
        if not original.parts.initial.may_depend_on(parameter):
            return 0.0

        def started() -> tuple[Hashable, list[np.ndarray]]:
            value = parts.parameters.by_symbol[parameter]
            self._loop.copy_from(original)
            with warnings.catch_warnings(action="ignore"):
                with parts.initial.keeping_fields(parameter):
                    parts.parameters.set({parameter: value})
                parts.initial.project_pending()
            return None, [parts.fields.state.read(component) for component in range(parts.plan.evolved_count)]

        dependence = Dependence(started, *started(), cotangents[: parts.plan.evolved_count])
        return self._sensitivities.derivative(parameter, [dependence])
