"""What lets one text of a step run on numpy's arrays, and on those of JAX while it traces a program.

Code that works on the fields keeps to three rules:

- It calls `xp`'s functions in place of numpy's, and passes arrays by position. Tables, which do not depend on the
  fields, are made *on the host*: by numpy, outside the traced program. Constants and types come from numpy too.
- It changes an array only by `put` and `add`, and then uses their result alone, or by `*=` on one it has just made.
- It looks at the fields' values only through `while_loop` and `require`.
"""

import functools
import operator
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

State = TypeVar("State")


def is_on_host(*values: Any) -> bool:
    """Whether none of some arrays, numbers or lists of them is JAX's. Only theirs have `at`."""
    if "jax" not in sys.modules:
        return True
    return all(is_on_host(*value) if type(value) in (list, tuple) else not hasattr(value, "at") for value in values)


def _jax() -> Any:
    return sys.modules["jax"]


class _Namespace:
    """The functions of a module of numpy. Given one of JAX's arrays, each becomes that of jax.numpy."""

    def __init__(self, prefix: str = "") -> None:
        self._prefix = prefix

    def __getattr__(self, name: str) -> Any:
        find = operator.attrgetter(self._prefix + name)
        on_host = find(np)

        def function(*arguments: Any, **options: Any) -> Any:
            # The first test spares small problems a call.
            if "jax" not in sys.modules or is_on_host(*arguments):
                return on_host(*arguments, **options)
            return find(_jax().numpy)(*arguments, **options)

        has_members = self._prefix + name in ("fft", "linalg", "add")
        setattr(self, name, _Namespace(f"{name}.") if has_members else function)
        return getattr(self, name)


if TYPE_CHECKING:
    xp = np
else:
    xp = _Namespace()


def put(array: np.ndarray, index: Any, values: Any) -> np.ndarray:
    """The array with other values at an index. It is used up: numpy spares a copy by changing it."""
    if not is_on_host(array, index, values):
        return _jax().numpy.asarray(array).at[index].set(values)
    array[index] = values
    return array


def add(array: np.ndarray, values: Any, index: Any = ...) -> np.ndarray:
    """As `put`, for a sum. The index must not name an entry twice."""
    if not is_on_host(array, index, values):
        return _jax().numpy.asarray(array).at[index].add(values)
    array[index] += values
    return array


def frozen(array: np.ndarray, dtype: Any) -> np.ndarray:
    """For an array that others will share, so that nobody can use it up. It need not be a copy."""
    if not is_on_host(array):
        return array.astype(dtype)
    array = np.ascontiguousarray(array, dtype)
    array.flags.writeable = False
    return array


def leading(array: np.ndarray, count: Any) -> np.ndarray:
    """The first rows of an array whose others are 0. A traced array cannot change its shape, and keeps them all."""
    return array[:count] if is_on_host(array, count) else array


def while_loop(goes_on: Callable[[State], Any], body: Callable[[State], State], state: State) -> State:
    """The state is a tuple of arrays and numbers, whose shapes stay the same."""
    if not is_on_host(*state):  # type: ignore[misc]
        return _jax().lax.while_loop(goes_on, body, state)
    while goes_on(state):
        state = body(state)
    return state


def require(is_met: Any, error: Callable[..., Exception], *values: Any) -> None:
    """Raise error(*values) unless a condition is met. A traced program ends with JAX's error, which quotes it."""
    if not is_on_host(is_met):
        _jax().debug.callback(lambda is_met, *values: require(bool(is_met), error, *values), is_met, *values)
    elif not is_met:
        raise error(*map(float, values))


def through_host(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a real function of each point that only the host has."""

    def on_host(*arguments: Any) -> np.ndarray:
        return np.asarray(function(*map(np.asarray, arguments)), dtype=float)

    @functools.wraps(function)
    def anywhere(*arguments: Any) -> Any:
        if is_on_host(*arguments):
            return function(*arguments)
        result = _jax().ShapeDtypeStruct(np.broadcast_shapes(*map(np.shape, arguments)), float)
        return _jax().pure_callback(on_host, result, *arguments)

    return anywhere


def inverse_or_nan(matrices: np.ndarray) -> np.ndarray:
    """JAX gives a singular matrix an inverse that is not finite, where numpy raises."""
    try:
        return xp.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return np.full_like(matrices, np.nan)
