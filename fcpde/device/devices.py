"""The devices that share a run, and how its arrays are laid out on them."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from fcpde.errors import GridProblemError
from fcpde.parallel.layout import round_up
from fcpde.parallel.resources import size_text

AXIS = "devices"
# The dozen arrays of so many points that the products of a flow need take 12 MB, which a shared cache can hold.
POINTS_IN_CACHE = 2**17


class Devices:
    """All that JAX has of its best kind. They share out the first axis of each array that is as long as a spectrum's.

    JAX's parts must be equal, so between programs such an array is padded with zeros.
    """

    def __init__(self, rows: int) -> None:
        self._rows = rows
        self._devices = jax.local_devices()
        self.count = len(self._devices)
        self._mesh = Mesh(np.array(self._devices), (AXIS,))
        self.whole = NamedSharding(self._mesh, PartitionSpec())
        self.shared_out = NamedSharding(self._mesh, PartitionSpec(AXIS))

    def is_shared_out(self, shape: tuple[int, ...]) -> bool:
        return self.count > 1 and len(shape) > 1 and shape[0] == self._rows

    def sharding(self, shape: tuple[int, ...]) -> NamedSharding:
        return self.shared_out if self.is_shared_out(shape) else self.whole

    def upload(self, array: np.ndarray) -> Any:
        padded = _padded(np, array, 0, self.count) if self.is_shared_out(array.shape) else array
        with jax.enable_x64():
            return jax.device_put(padded, self.sharding(array.shape), may_alias=False)

    def upload_whole(self, array: np.ndarray) -> jax.Array:
        with jax.enable_x64():
            return jax.device_put(array, self.whole, may_alias=False)

    def copies(self, arrays: list[Any]) -> list[Any]:
        with jax.enable_x64():
            return jax.device_put(arrays, may_alias=False)

    def placed_like(self, arrays: list[Any], others: list[Any]) -> list[Any]:
        if self.count == 1:
            return arrays
        with jax.enable_x64():
            return jax.device_put(arrays, [other.sharding for other in others])

    def kept_whole(self, array: Any) -> jax.Array:
        return jax.lax.with_sharding_constraint(array, self.whole)

    def unpadded(self, array: Any, shape: tuple[int, ...]) -> Any:
        return array[: self._rows] if self.is_shared_out(shape) else array

    def padded(self, array: Any) -> jax.Array:
        """For the result of a program."""
        sharding = self.sharding(array.shape)
        if self.is_shared_out(array.shape):
            array = _padded(jnp, array, 0, self.count)
        return jax.lax.with_sharding_constraint(array, sharding)

    def mapped(self, function: Callable[[Any], Any], arrays: Any, item_size: int) -> Any:
        """For each index of the arrays' first axis. The devices share those out, and a CPU takes a few at a time."""
        count = len(jax.tree.leaves(arrays)[0])
        at_once = own = math.ceil(count / self.count)
        if self._devices[0].platform == "cpu":
            batches = math.ceil(own / max(1, POINTS_IN_CACHE // item_size))
            at_once = math.ceil(own / batches)

        def on_own(arrays: Any) -> Any:
            return jax.lax.map(function, arrays, batch_size=at_once)

        def by_modes(array: Any) -> Any:
            """Just before and after, so that the devices exchange their parts, and none gathers the whole."""
            if array.ndim != 2 or not self.is_shared_out(array.shape[::-1]):
                return array
            return jax.lax.with_sharding_constraint(array, NamedSharding(self._mesh, PartitionSpec(None, AXIS)))

        # Zeros could be outside the domain of a function.
        padded = jax.tree.map(lambda array: by_modes(_padded(jnp, array, 0, at_once * self.count, "edge")), arrays)
        results = self._on_parts(on_own, PartitionSpec(AXIS))(padded)
        return jax.tree.map(lambda result: by_modes(result)[:count], results)

    def _on_parts(self, function: Callable[[Any], Any], parts: PartitionSpec) -> Callable[[Any], Any]:
        if self.count == 1:
            return function
        return jax.shard_map(function, mesh=self._mesh, in_specs=parts, out_specs=parts, check_vma=False)

    def transform(self, function: Callable[..., Any], values: Any, axis: int) -> jax.Array:
        """Of each line along an axis. Left to itself, JAX would give every device all the lines of an FFT."""
        others = [other for other in range(values.ndim) if other != axis % values.ndim]
        if self.count == 1 or not others:
            return function(values)
        # Spectra are shared out by their modes, and values on the grid by their planes.
        preferred = others[::-1] if axis % values.ndim < values.ndim - 1 else others
        shared = next((other for other in preferred if values.shape[other] >= self.count), None)
        if shared is None:
            return function(values)
        on_parts = self._on_parts(function, PartitionSpec(*[None] * shared, AXIS))
        result = on_parts(_padded(jnp, values, shared, self.count))
        return jax.lax.slice_in_dim(result, 0, values.shape[shared], axis=shared)


def _padded(library: Any, array: Any, axis: int, multiple: int, mode: str = "constant") -> Any:
    widths = [(0, 0)] * array.ndim
    widths[axis] = 0, round_up(array.shape[axis], multiple) - array.shape[axis]
    return library.pad(array, widths, mode)


@functools.cache
def device_names() -> str:
    devices = jax.local_devices()
    kind = "the CPU" if devices[0].platform == "cpu" else devices[0].device_kind
    return kind if len(devices) == 1 else f"{len(devices)} devices: {kind}"


def device_memory() -> int | None:
    """The bytes that JAX may use on each device, or None if those are the host's."""
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit")


def check_device_memory(needed: float, grid: str) -> None:
    """For the bytes on each device."""
    limit = device_memory()
    if limit is not None and needed > limit:
        raise GridProblemError(
            f"A grid of {grid} points needs about {size_text(needed)} on each device, and JAX may use "
            f"{size_text(limit)} of {device_names()}. Use fewer points or more devices, or let JAX take more than "
            "three quarters of the memory by setting XLA_PYTHON_CLIENT_MEM_FRACTION=0.95."
        )
