"""From the cotangents of the state to the gradients by fields: through `set`, and into the scalar product of a mean."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from fcpde.bases.basis import Basis
from fcpde.core.phase import PhaseSolver
from fcpde.device.backend import JaxBackend
from fcpde.device.pullback import Pullback
from fcpde.initial.initial_data import InitialData
from fcpde.language.expressions import Expression, component_shape, components
from fcpde.parallel.slabs import along
from fcpde.simulation.parts import Parts


class FieldGradients:
    def __init__(self, parts: Parts, backend: JaxBackend) -> None:
        self._parts = parts
        self._backend = backend
        self._pullback = functools.cache(self._new_pullback)

    def _new_pullback(self, sources: tuple[int, ...]) -> Pullback:
        backend = self._backend

        def started(twin: tuple[InitialData, PhaseSolver], numbers: Sequence[Any], changes: Any, spectra: Any) -> Any:
            initial, evolution = twin
            fields = evolution.solvers[0].fields
            fields.state = backend.state.in_program(fields, spectra).state
            initial.add_small_changes(sources, changes, numbers[0])
            evolution.impose(numbers[0])
            return [backend.devices.padded(fields.state.read(component)) for component in range(len(spectra))]

        owner = self._parts.initial, self._parts.stepper.phases[0]
        return backend.programs.add(started, owner, Pullback, by_tables=False)

    def find(self, fields: Sequence[Expression], spectra: Any, cotangents: Any) -> dict[Expression, np.ndarray]:
        """For the state at the start of the run, and its cotangents."""
        parts = self._parts
        targets = [target for field in fields for own in parts.initial.targets(field) for target in own]
        sources = tuple(sorted({target.source for target in targets}))
        zeros = [self._backend.devices.upload_whole(np.zeros(parts.fields.grid.shape)) for _ in sources]
        _, by_values, _ = self._pullback(sources)([parts.stepper.clock.time], cotangents, zeros, spectra)
        by_source = dict(zip(sources, jax.device_get(by_values), strict=True))
        return {field: self._gradient(field, by_source) for field in fields}

    def _gradient(self, field: Expression, by_source: dict[int, np.ndarray]) -> np.ndarray:
        evaluator = self._parts.evaluator
        scalars = []
        for targets in self._parts.initial.targets(field):
            terms = [by_source[target.source] / next(evaluator.components(target.factor)) for target in targets]
            values = np.sum(terms, axis=0)
            for axis, line in enumerate(evaluator.order.bases):
                values = along(values, _inverse_mass(line), axis)
            scalars.append(evaluator.order.to_user(values))
        real, imaginary = np.split(np.array(scalars), [len(components(field))])
        gradient = real + 1j * imaginary if len(imaginary) else real
        # The two copies of a symmetric tensor's component share its gradient.
        parts = components(field)
        gradient = np.array([values / parts.count(part) for part, values in zip(parts, gradient, strict=True)])
        return gradient.reshape(*component_shape(field), *gradient.shape[1:])


def _inverse_mass(line: Basis) -> np.ndarray:
    """The mean of a product of two scalars is f . mass . g, in their values at the points. It may be a diagonal."""
    rule = line.mean_rule
    if rule is line.grid_rule:
        return 1 / rule.weights
    functions = rule.sample(line.transform(np.eye(line.points)), 0)
    return np.linalg.inv(functions * rule.weights @ functions.T)
