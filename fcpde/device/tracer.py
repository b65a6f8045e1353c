"""The functions of `arrays.py` for JAX's arrays, while a program is traced."""

import contextlib
import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np

from fcpde.arrays import Function, tracer
from fcpde.device.devices import Devices
from fcpde.plan.formula_derivatives import slope_of
from fcpde.plan.functions import array_function

# An error's message holds at most this many numbers.
MOST_VALUES = 3
TRANSFORMS = "fft.fft", "fft.ifft", "fft.rfft", "fft.irfft"
OTHER_FUNCTIONS: dict[str, Function] = {
    "ascontiguousarray": jnp.asarray,
    "complex": jax.lax.complex,
    "stop_gradient": jax.lax.stop_gradient,
}
# Most iterations end within the first of these numbers of vectors, and nearly all within the second.
FEWER_ROWS = 32, 128
# Those of scipy that JAX has to full precision.
SPECIAL_FUNCTIONS = "erf", "erfc"


class JaxTracer:
    """A `Tracer`. A program cannot raise, so it returns its first `failure`.

    That is the number of one of the `errors`, counted from 1, followed by the values for it. It is 0 if all went well.
    """

    # The program sets this.
    given: Function

    def __init__(self, devices: Devices, is_differentiated: bool) -> None:
        self._devices = devices
        self._is_differentiated = is_differentiated
        self._is_on_one_plane = False
        self.errors: list[tuple[Callable[..., Exception], int]] = []
        self.failure: Any = np.zeros(1 + MOST_VALUES)

    @contextlib.contextmanager
    def in_force(self) -> Iterator[None]:
        token = tracer.set(self)
        try:
            with np.errstate(all="ignore"):
                yield
        finally:
            tracer.reset(token)

    def function(self, name: str) -> Function:
        if name in OTHER_FUNCTIONS:
            return OTHER_FUNCTIONS[name]
        function = operator.attrgetter(name)(jnp)
        if name not in TRANSFORMS or self._is_on_one_plane:
            return function

        def transform(values: Any, size: int | None = None, axis: int = -1, norm: str | None = None) -> Any:
            return self._devices.transform(functools.partial(function, n=size, axis=axis, norm=norm), values, axis)

        return transform

    def array(self, values: np.ndarray) -> Any:
        """Zeros need not be stored in the program."""
        if isinstance(values, np.ndarray) and not values.any():
            return jnp.zeros(values.shape, values.dtype)
        return jnp.asarray(values)

    def require(self, is_met: Any, error: Callable[..., Exception], values: Sequence[Any]) -> None:
        self.errors.append((error, len(values)))
        record = jnp.array([len(self.errors), *values, *[0] * (MOST_VALUES - len(values))], dtype=float)
        self.failure = jnp.where(is_met | (self.failure[0] > 0), self.failure, jax.lax.stop_gradient(record))

    @contextlib.contextmanager
    def _apart(self, failure: Any) -> Iterator[None]:
        """For a function that JAX traces by itself, whose values may leave it only as its results."""
        outer = self.failure
        self.failure = failure
        try:
            yield
        finally:
            self.failure = outer

    def _with_failure(self, function: Function, failure: Any, *arguments: Any) -> tuple[Any, Any]:
        with self._apart(failure):
            return function(*arguments), self.failure

    def while_loop(self, goes_on: Function, body: Function, state: Any) -> Any:
        state, self.failure = jax.lax.while_loop(
            lambda carried: goes_on(carried[0]),
            lambda carried: self._with_failure(body, carried[1], carried[0]),
            (state, self.failure),
        )
        return state

    def with_leading_rows(self, function: Function, count: Any, most: int) -> Any:
        counts = [*(rows for rows in FEWER_ROWS if rows < most), most]
        branches = [functools.partial(function, rows) for rows in counts]
        return jax.lax.switch((count > np.array(counts)).sum(), branches)

    def found_by_iteration(self, iterate: Function, residual: Function, solve_linear: Function) -> Any:
        if not self._is_differentiated:
            return iterate()
        closed, inputs = jax.closure_convert(functools.partial(self._with_failure, iterate, self.failure))
        (x, report), self.failure = closed(*map(jax.lax.stop_gradient, inputs))
        if not isinstance(x, jax.Array):
            return x, report
        no_failure = np.zeros(1 + MOST_VALUES)

        def equation(x: Any) -> Any:
            return self._with_failure(residual, no_failure, x)[0]

        def solved_or_nan(apply: Function, right: Any) -> Any:
            solution, failure = self._with_failure(solve_linear, no_failure, apply, right)
            return jnp.where(failure[0] > 0, np.nan, solution)

        def tangent(apply: Function, right: Any) -> Any:
            return jax.lax.custom_linear_solve(apply, right, solved_or_nan, solved_or_nan)

        return jax.lax.custom_root(equation, x, lambda _, x: x, tangent), report

    def through_host(self, function: Function, arguments: Sequence[Any]) -> Any:
        if function.__name__ in SPECIAL_FUNCTIONS:
            return getattr(jax.scipy.special, function.__name__)(*arguments)

        # A callback's thread would round to single precision, so each float travels as two whole numbers.
        def on_host(*words: Any) -> np.ndarray:
            values = [np.array(own).view(float)[..., 0] for own in words]
            with np.errstate(all="ignore"):
                return np.array(function(*values), dtype=float)[..., None].view(np.uint32)

        arguments = jnp.broadcast_arrays(*(jnp.asarray(argument, float) for argument in arguments))
        shape = arguments[0].shape
        words = [jax.lax.bitcast_convert_type(argument, np.uint32) for argument in arguments]
        result = jax.pure_callback(
            on_host, jax.ShapeDtypeStruct((*shape, 2), np.uint32), *words, vmap_method="broadcast_all"
        )
        return jax.lax.bitcast_convert_type(result, float)

    def plane_by_plane(self, function: Function, arrays: Any, plane_size: int) -> Any:
        """Complex arrays go in and out as their two parts, whose transposes XLA can leave to the matrix products."""
        leaves, structure = jax.tree.flatten(arrays)

        def on_plane(parts: list[list[Any]]) -> list[list[Any]]:
            planes = [_joined(own)[..., None] for own in parts]
            return [_parts(result[..., 0]) for result in function(*jax.tree.unflatten(structure, planes))]

        planes_first = [[jnp.moveaxis(part, -1, 0) for part in _parts(leaf)] for leaf in leaves]
        self._is_on_one_plane = True
        results = self._devices.mapped(on_plane, planes_first, plane_size)
        self._is_on_one_plane = False
        return [_joined([jnp.moveaxis(part, 0, -1) for part in parts]) for parts in results]

    def operation(self, name: str, arguments: Sequence[Any]) -> Any:
        """It has fcpde's own slopes, for which a branch of a Piecewise that is not taken may be NaN."""
        function = array_function(name)
        if not self._is_differentiated or name == "add":
            return function(*arguments)
        places = [index for index, argument in enumerate(arguments) if isinstance(argument, jax.Array)]
        untraced = [None if index in places else argument for index, argument in enumerate(arguments)]

        def with_untraced(traced: Sequence[Any]) -> list[Any]:
            by_place = dict(zip(places, traced, strict=True))
            return [by_place.get(index, argument) for index, argument in enumerate(untraced)]

        @jax.custom_jvp
        def applied(*traced: Any) -> Any:
            return function(*with_untraced(traced))

        @applied.defjvp
        def with_change(traced: Sequence[Any], changes: Sequence[Any]) -> tuple[Any, Any]:
            values = with_untraced(traced)
            result = function(*values)
            terms = (slope_of(name, values, place) * change for place, change in zip(places, changes, strict=True))
            return result, jnp.broadcast_to(sum(terms), result.shape)

        return applied(*(arguments[place] for place in places))


def _parts(array: Any) -> list[Any]:
    return [array.real, array.imag] if jnp.iscomplexobj(array) else [array]


def _joined(parts: Sequence[Any]) -> Any:
    return jax.lax.complex(*parts) if len(parts) == 2 else parts[0]
