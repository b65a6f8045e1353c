"""From the cotangents of tables to derivatives by parameters.

Tables are made on the host, by code that JAX cannot follow. So the program is differentiated by its tables, exactly,
and the tables by the parameters, with a central difference of order 4. That difference takes no steps in time, and is
exact for what is linear in a parameter, as most wall data and coefficients are.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from fcpde.core.parameters import ParameterValues
from fcpde.errors import ProblemError

# The difference looks at these multiples of its step. They have these weights in differences 1, 3 and 4.
OFFSETS = -2, -1, 1, 2
FIRST = np.array([1, -8, 8, -1]) / 12
THIRD = np.array([-1, 2, -2, 1]) / 2
FOURTH = np.array([1, -4, -4, 1])
# The first step that is tried, as a share of the parameter. The error for a table like 1 / parameter is then 6e-11.
RELATIVE_STEP = 2**-9
# The step is too long if those two differences exceed these shares of the change. The error is about MOST_THIRD**2.
MOST_THIRD = 5e-4
MOST_FOURTH = 1e-6
# It is too short if the change is below this share of the tables, since their round-off would show.
LEAST_CHANGE = 1e-9
ROUND_OFF = 1e-14
# Each further try changes the step by this factor. Together they reach units that are 1e14 times too large or small.
FACTOR = 16
MOST_TRIES = 12
# Tables and their cotangents are kept until they take this many times the bytes of one step's.
MOST_SETS = 4


class Dependence(NamedTuple):
    """`make()` gives a structure and some arrays, which were `arrays` at the parameters' own values."""

    make: Callable[[], tuple[Hashable, Sequence[np.ndarray]]]
    structure: Hashable
    arrays: Sequence[np.ndarray]
    cotangents: list[np.ndarray]


class _Difference(NamedTuple):
    derivative: float
    is_smooth: bool
    is_clear: bool


class Sensitivities:
    """It adds up the `derivatives` by some parameters."""

    def __init__(self, values: ParameterValues, parameters: Sequence[sp.Symbol]) -> None:
        self._values = values
        self.derivatives = dict.fromkeys(parameters, 0.0)
        self._steps = {parameter: RELATIVE_STEP * (abs(values.by_symbol[parameter]) or 1) for parameter in parameters}
        self._waiting: dict[Hashable, Dependence] = {}
        self._bytes = 0
        self._most_bytes = 0

    def add(self, dependences: dict[Hashable, Dependence]) -> None:
        """Those with equal keys are of the same tables."""
        for key, dependence in dependences.items():
            if key not in self._waiting:
                self._waiting[key] = dependence._replace(cotangents=list(map(np.array, dependence.cotangents)))
                self._bytes += _bytes_of(dependence)
                continue
            for total, cotangent in zip(self._waiting[key].cotangents, dependence.cotangents, strict=True):
                total += cotangent
        self._most_bytes = max(self._most_bytes, MOST_SETS * sum(map(_bytes_of, dependences.values())))
        if self._bytes > self._most_bytes:
            self.settle()

    def settle(self) -> None:
        """Call at the end, and before anything else that the tables depend on changes."""
        if self._waiting:
            for parameter in self.derivatives:
                self.derivatives[parameter] += self.derivative(parameter, list(self._waiting.values()))
        self._waiting = {}
        self._bytes = 0

    def derivative(self, parameter: sp.Symbol, dependences: Sequence[Dependence]) -> float:
        """The step is shortened until the tables are smooth over it, or lengthened until they change clearly."""
        step = self._steps[parameter]
        best = None
        cause = "the tables of the solves do not change smoothly there"
        factor = 0.0
        for _ in range(MOST_TRIES):
            try:
                found = self._difference(parameter, step, dependences)
            except ProblemError as error:
                cause = f"a value next to it is refused. {error}".removesuffix(".")
                found = _Difference(math.nan, False, False)
            factor = factor or (FACTOR if found.is_smooth else 1 / FACTOR)
            if found.is_smooth:
                best = found.derivative
                self._steps[parameter] = step
            if (found.is_smooth and found.is_clear) or found.is_smooth == (factor < 1):
                break
            step *= factor
        if best is None:
            value = self._values.by_symbol[parameter]
            raise ProblemError(f"gradient cannot differentiate by {parameter} at {value:g}: {cause}. Move it a little.")
        return best

    def _difference(self, parameter: sp.Symbol, step: float, dependences: Sequence[Dependence]) -> _Difference:
        value = self._values.by_symbol[parameter]
        step = (value + step) - value
        sums = []
        try:
            for offset in OFFSETS:
                self._values.set({parameter: value + offset * step})
                sums.append(sum(map(_changes, dependences)))
        finally:
            self._values.set({parameter: value})
        changes, sizes, wholes = np.array(sums).T
        size = sizes.max()
        round_off = ROUND_OFF * wholes.max()
        is_smooth = abs(THIRD @ changes) <= MOST_THIRD * size + round_off
        is_smooth &= abs(FOURTH @ changes) <= MOST_FOURTH * size + round_off
        if not (is_smooth and step):
            return _Difference(math.nan, False, False)
        return _Difference(float(FIRST @ changes / step), True, bool(size > LEAST_CHANGE * wholes.max()))


def _changes(dependence: Dependence) -> Any:
    """The change of the objective, what that would be if nothing cancelled, and the same of the entries that change."""
    structure, arrays = dependence.make()
    if structure != dependence.structure:
        return np.full(3, np.nan)
    sums = np.zeros(3)
    for new, old, cotangent in zip(arrays, dependence.arrays, dependence.cotangents, strict=True):
        if new is not old:
            counts = (new != old) & (cotangent != 0)
            terms = cotangent[counts] * (new[counts] - old[counts])
            sums += terms.sum().real, abs(terms).sum(), abs(cotangent[counts] * old[counts]).sum()
    return sums


def _bytes_of(dependence: Dependence) -> int:
    return sum(array.nbytes for array in dependence.arrays)
