"""What lets one text of a step run on numpy's arrays, and on those of JAX while it *traces* the step into a program.

Code that works on the fields keeps to four rules:

- It calls `xp`'s functions in place of numpy's, and passes arrays by position. Constants and types come from numpy.
- It changes an array only by `put` and `add`, and then uses their result alone, or by `*=` on one it has just made.
- It looks at the values of fields and tables only through `while_loop`, `require` and `is_zero`. An iteration goes
  through `found_by_iteration`.
- Its *tables*, which do not depend on the fields, are made *on the host*: by numpy, outside the program. Those that
  change with the time, the step or the parameters reach the program as `twins.py` says.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np

State = TypeVar("State")
Function = Callable[..., Any]


class Tracer(Protocol):
    """The functions of this module and of `twins.py`, for JAX's arrays."""

    def function(self, name: str) -> Function: ...

    def array(self, values: np.ndarray) -> Any: ...

    def while_loop(self, goes_on: Function, body: Function, state: Any) -> Any: ...

    def with_leading_rows(self, function: Function, count: Any, most: int) -> Any: ...

    def require(self, is_met: Any, error: Callable[..., Exception], values: Sequence[Any]) -> None: ...

    def found_by_iteration(self, iterate: Function, residual: Function, solve_linear: Function) -> Any: ...

    def through_host(self, function: Function, arguments: Sequence[Any]) -> Any: ...

    def plane_by_plane(self, function: Function, arrays: Any, plane_size: int) -> Any:
        """function(arrays), for one that treats each index of their last axis by itself, in so many points."""

    def operation(self, name: str, arguments: Sequence[Any]) -> Any:
        """One of a `Formula`."""

    @property
    def given(self) -> Callable[[Function, Sequence[Any]], Any]:
        """The twin of what a method gives on the host for some arguments."""


tracer: ContextVar[Tracer] = ContextVar("tracer")


def is_on_host(*values: Any) -> bool:
    """Whether none of some arrays, numbers or lists of them is JAX's. Only theirs have `at`."""
    if tracer.get(None) is None:
        return True
    return all(is_on_host(*value) if type(value) in (list, tuple) else not hasattr(value, "at") for value in values)


class _Namespace:
    """The functions of a module of numpy. Given one of JAX's arrays, each becomes that of jax.numpy."""

    def __init__(self, prefix: str = "") -> None:
        self._prefix = prefix

    def __getattr__(self, name: str) -> Any:
        full_name = self._prefix + name
        on_host = operator.attrgetter(full_name)(np)

        def function(*arguments: Any, **options: Any) -> Any:
            # The first test spares small problems a call.
            if tracer.get(None) is None or is_on_host(*arguments):
                return on_host(*arguments, **options)
            return tracer.get().function(full_name)(*arguments, **options)

        setattr(self, name, _Namespace(f"{name}.") if full_name in ("fft", "linalg") else function)
        return getattr(self, name)


if TYPE_CHECKING:
    xp = np
else:
    xp = _Namespace()


def put(array: np.ndarray, index: Any, values: Any) -> np.ndarray:
    """The array with other values at an index. It is used up: numpy spares a copy by changing it."""
    if not is_on_host(array, index, values):
        return tracer.get().array(array).at[index].set(values)
    array[index] = values
    return array


def add(array: np.ndarray, values: Any, index: Any = ...) -> np.ndarray:
    """As `put`, for a sum. The index must not name an entry twice."""
    if not is_on_host(array, index, values):
        traced = tracer.get().array(array)
        return traced + values if index is ... else traced.at[index].add(values)
    array[index] += values
    return array


def frozen(array: np.ndarray, dtype: Any) -> np.ndarray:
    """For an array that others will share, so that nobody can use it up. It need not be a copy."""
    if not is_on_host(array):
        return array.astype(dtype)
    array = np.ascontiguousarray(array, dtype)
    array.flags.writeable = False
    return array


def complex_of(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """Without any arithmetic."""
    if not is_on_host(real, imaginary):
        return tracer.get().function("complex")(real, imaginary)
    result = np.empty(real.shape, dtype=complex)
    result.real = real
    result.imag = imaginary
    return result


def without_derivative(array: np.ndarray) -> np.ndarray:
    """For a value that cancels from a result, so that a gradient need not follow it."""
    return array if is_on_host(array) else tracer.get().function("stop_gradient")(array)


def with_leading_rows(function: Callable[[int], Any], count: Any, most: int) -> Any:
    """function(count), for one that reads so many rows of arrays whose further rows, up to `most`, are 0.

    A traced array cannot change its shape, so a program chooses among a few counts, whose results have one shape.
    """
    if is_on_host(count):
        return function(count)
    return tracer.get().with_leading_rows(function, count, most)


def is_zero(number: Any) -> bool:
    """Whether a term with this factor may be left out. A table's number that is 0 is never traced."""
    return is_on_host(number) and bool(number == 0)


def as_number(value: Any) -> float:
    """Python's own, unless it is traced."""
    return float(value) if is_on_host(value) else value


def while_loop(goes_on: Callable[[State], Any], body: Callable[[State], State], state: State) -> State:
    """The state is a tuple of arrays and numbers, whose shapes stay the same."""
    if not is_on_host(*state):  # type: ignore[misc]
        return tracer.get().while_loop(goes_on, body, state)
    while goes_on(state):
        state = body(state)
    return state


def require(is_met: Any, error: Callable[..., Exception], *values: Any) -> None:
    """Raise error(*values) unless a condition is met. A program runs to its end first."""
    if not is_on_host(is_met):
        tracer.get().require(is_met, error, values)
    elif not is_met:
        raise error(*map(float, values))


def found_by_iteration(iterate: Function, residual: Function, solve_linear: Function) -> tuple[np.ndarray, Any]:
    """`iterate()` gives the x with residual(x) = 0, and a number that tells how it went.

    The derivative of x is that of the equation, whatever the iteration did. For that, `solve_linear(apply, right)` must
    invert the residual's Jacobian or its transpose, and `require` that it has.
    """
    if tracer.get(None) is None:
        return iterate()
    return tracer.get().found_by_iteration(iterate, residual, solve_linear)


def through_host(function: Function) -> Function:
    """For a real function of each point that only the host has."""

    @functools.wraps(function)
    def anywhere(*arguments: Any) -> Any:
        if is_on_host(*arguments):
            return function(*arguments)
        return tracer.get().through_host(function, arguments)

    return anywhere


def inverse_or_nan(matrices: np.ndarray) -> np.ndarray:
    """JAX gives a singular matrix an inverse that is not finite, where numpy raises."""
    try:
        return xp.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return np.full_like(matrices, np.nan)
