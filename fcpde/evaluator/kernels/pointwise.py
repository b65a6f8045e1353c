"""Trace the products as one fused kernel. What does not need the fields is tabulated by numpy instead."""

import ctypes
import functools
import operator
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from fcpde.evaluator.layout import Layout
from fcpde.evaluator.wavevectors import Parameters
from fcpde.jit.memory import Reals, Scalars, aligned_zeros
from fcpde.jit.routine import Scope
from fcpde.jit.values import LANES, Int, Real, call_by_lane, choose, intrinsic
from fcpde.plan.formula import TIME, Formula, array_function, evaluate
from fcpde.plan.records import COLUMN, LINE, ROW

HIGHEST_MULTIPLIED_POWER = 32
_INTRINSICS = {"Abs": "fabs", "ceiling": "ceil", "Max": "maximum", "Min": "minimum"}
_INTRINSICS |= {name: name for name in ("sin", "cos", "tan", "exp", "log", "floor", "sinh", "cosh", "tanh")}
_INTRINSICS |= {name: name for name in ("asin", "acos", "atan", "atan2")}
_COMPARISONS = {"less": "olt", "less_equal": "ole", "equal": "oeq"}


class Pointwise:
    """Tables are [slab, table, plane in slab] along the line, and [pair, point, table] across planes.

    The points of a pair of rows alternate between its two rows.
    """

    def __init__(self, products: Sequence[Formula], layout: Layout, parameters: Parameters) -> None:
        self._products, self._layout, self._parameters = products, layout, parameters
        self._along: dict[Formula, int] = {}
        self._across: dict[Formula, int] = {}
        seen: set[Formula] = set()
        for product in products:
            self._collect(product, seen)
        self._line_table = aligned_zeros(layout.slab_count, len(self._along), LANES)
        self._plane_table = aligned_zeros(len(layout.pairs), 2 * layout.plane_shape[COLUMN], len(self._across))
        self._loaded = False

    def _collect(self, formula: Formula, seen: set[Formula]) -> None:
        if formula in seen or formula.operation == "number":
            return
        seen.add(formula)
        axes = {index for kind, index in formula.leaves if kind == "coordinate"}
        if any(kind == "input" for kind, _ in formula.leaves) or (LINE in axes and len(axes) > 1):
            for argument in formula.arguments:
                self._collect(argument, seen)
        else:
            table = self._along if axes <= {LINE} else self._across
            table[formula] = len(table)

    def reset(self) -> None:
        self._loaded = False

    def load(self, time: float) -> None:
        def stale(table: dict[Formula, int]) -> list[tuple[Formula, int]]:
            return [entry for entry in table.items() if not self._loaded or TIME in entry[0].leaves]

        along, across = stale(self._along), stale(self._across)
        if along or across:
            leaves, known = {**self._parameters, **self._coordinates, TIME: time}, dict[Hashable, Any]()
            for formula, index in along:
                self._line_table[:, index] = evaluate(formula, leaves, known)
            for formula, index in across:
                self._plane_table[:, :, index] = evaluate(formula, leaves, known)
        self._loaded = True

    @functools.cached_property
    def _coordinates(self) -> dict[tuple[str, int], np.ndarray]:
        """Padding repeats the last point, so that it is as finite as the rest."""
        layout = self._layout
        rows, columns, planes = (line.coordinates() for line in layout.lines)
        point = np.arange(2 * len(columns))
        return {
            ("coordinate", ROW): rows.take(2 * np.array(layout.pairs)[:, None] + point % 2, mode="clip"),
            ("coordinate", COLUMN): columns[point // 2],
            ("coordinate", LINE): planes.take(np.arange(layout.slab_count * LANES).reshape(-1, LANES), mode="clip"),
        }

    def trace(self, scope: Scope, inputs: Sequence[Real], slab: Int, pair: Int, point: Int) -> list[Real]:
        along = scope.whole(Reals, self._line_table) + slab * len(self._along)
        across = scope.whole(Scalars, self._plane_table) + (pair * self._plane_table.shape[1] + point) * len(
            self._across
        )

        @functools.cache
        def value(formula: Formula) -> Real:
            if formula.operation == "number":
                return Real.of(formula.value)
            if formula.operation == "input":
                return inputs[int(formula.value)]
            if formula in self._along:
                return along[self._along[formula]]
            if formula in self._across:
                return across[self._across[formula]]
            return _apply(scope, formula, [value(argument) for argument in formula.arguments])

        return [value(product) for product in self._products]


def _apply(scope: Scope, formula: Formula, arguments: list[Real]) -> Real:
    name, zero, one = formula.operation, Real.of(0.0), Real.of(1.0)
    if name in ("add", "mul"):
        return functools.reduce(getattr(operator, name), arguments)
    if name in ("Max", "Min"):
        return functools.reduce(functools.partial(intrinsic, _INTRINSICS[name]), arguments)
    if name in _INTRINSICS:
        return intrinsic(_INTRINSICS[name], *arguments)
    if name in _COMPARISONS:
        return choose(_COMPARISONS[name], arguments[0], arguments[1], one, zero)
    if name == "where":
        return choose("une", arguments[0], zero, arguments[1], arguments[2])
    if name == "sign":
        return choose("ogt", arguments[0], zero, one, choose("olt", arguments[0], zero, -one, arguments[0]))
    if name == "Mod":
        return arguments[0] - arguments[1] * intrinsic("floor", arguments[0] / arguments[1])
    if name == "pow":
        return _power(arguments[0], arguments[1], formula.arguments[1])
    callback = _callback(name, len(arguments))
    return call_by_lane(scope.address(ctypes.cast(callback, ctypes.c_void_p).value or 0).name, *arguments)


def _power(base: Real, exponent: Real, formula: Formula) -> Real:
    halves = 2 * abs(formula.value) if formula.operation == "number" else 0
    if halves not in range(1, 2 * HIGHEST_MULTIPLIED_POWER + 1):
        return intrinsic("pow", base, exponent)
    whole, half = divmod(int(halves), 2)
    result = functools.reduce(operator.mul, [base] * whole + [intrinsic("sqrt", base) for _ in range(half)])
    return result if formula.value > 0 else 1.0 / result


@functools.cache
def _callback(name: str, count: int) -> Any:
    """A special function that LLVM lacks is called back in Python, point by point."""
    function: Any = array_function(name)

    def apply(*values: float) -> float:
        with np.errstate(all="ignore"):
            return float(function(*values))

    return ctypes.CFUNCTYPE(*[ctypes.c_double] * (count + 1))(apply)
