"""The array back end, in numpy or in JAX. This is the only module of the package that can be imported without JAX."""

from collections.abc import Sequence

from fcpde.core.fields import Fields
from fcpde.core.phase import PhaseSolver
from fcpde.core.protocols import Backend, Settings
from fcpde.core.stage_values import StageValues
from fcpde.core.stages import ArrayBackend


def array_backend(
    fields: Fields, phases: Sequence[PhaseSolver], stage_values: StageValues, settings: Settings
) -> Backend:
    if settings.backend != "jax":
        return ArrayBackend(fields, phases, stage_values, settings)
    from fcpde.device.backend import JaxBackend

    return JaxBackend(fields, phases, stage_values, settings)


def device_of(backend: str) -> str:
    """For the Plan."""
    if backend != "jax":
        return ""
    from fcpde.device.devices import device_names

    return device_names()
