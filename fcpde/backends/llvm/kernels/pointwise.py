"""Trace the products as one fused kernel. What does not need the fields is tabulated by numpy instead."""

import ctypes
import functools
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from fcpde.backends.llvm.jit.memory import Reals, Scalars, aligned_zeros
from fcpde.backends.llvm.jit.processor import LANES
from fcpde.backends.llvm.jit.routine import Scope
from fcpde.backends.llvm.jit.values import Int, Real, call_by_lane, choose, intrinsic
from fcpde.backends.llvm.layout import TiledLayout
from fcpde.backends.llvm.operations import COMPARISONS, INTRINSICS, NATIVE, is_special
from fcpde.fields.edges import Edges
from fcpde.plan.formula import TIME, Formula, evaluate
from fcpde.plan.functions import array_function
from fcpde.plan.plan import Plan
from fcpde.plan.records import COLUMN, LINE, ROW
from fcpde.plan.separate_edges import PATCH
from fcpde.plan.wavevectors import Parameters

HIGHEST_MULTIPLIED_POWER = 32
# Reads a table at the present points.
Reader = Callable[[int], Real]


class Pointwise(ABC):
    """What depends on no field is tabulated: along one `axis`, or across the two others.

    A given function with edges has equivalent values that no formula gives, so its table may span the whole grid.

    A special function that fails gives NaN, and its exception waits for `raise_failure`, so that no thread or rank
    leaves a pass early.
    """

    def __init__(self, products: Sequence[Formula], plan: Plan, parameters: Parameters, axis: int) -> None:
        self._parameters = parameters
        self._axis = axis
        lines = [axis.line for axis in plan.axes]
        self._rules = [line.product_rule for line in lines]
        self._edges = Edges(lines, self._rules, plan=plan)
        self._products = [self._edges.separated(product) for product in products]
        self._along: dict[Formula, int] = {}
        self._across: dict[Formula, int] = {}
        self._whole: dict[Formula, int] = {}
        self._failures: list[BaseException] = []
        self.calls_python = any(map(is_special, products))
        seen: set[Formula] = set()
        for product in self._products:
            self._collect(product, seen)
        self._unsteady = {formula for formula in seen if TIME in self._given(formula).leaves}
        self._loaded = False

    @abstractmethod
    def _places(self) -> list[np.ndarray]:
        """For each axis, the number of the place of each entry of the tables along the axis, or across it."""

    @abstractmethod
    def _tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Views of those along the axis, across it and of the whole grid, with the table as their first index.

        The whole grid has the indices along the axis, and then the two across it.
        """

    def _given(self, formula: Formula) -> Formula:
        """What a table stands for."""
        return next((patch.formula for patch in self._edges.patches_in(formula).values()), formula)

    def _collect(self, formula: Formula, seen: set[Formula]) -> None:
        if formula in seen or formula.operation == "number":
            return
        seen.add(formula)
        axes = self._given(formula).axes
        spans_grid = self._axis in axes and len(axes) > 1
        if formula.operation != PATCH and (formula.has_inputs or spans_grid or self._edges.patches_in(formula)):
            for argument in formula.arguments:
                self._collect(argument, seen)
        elif spans_grid:
            self._whole[formula] = len(self._whole)
        else:
            table = self._along if axes <= {self._axis} else self._across
            table[formula] = len(table)

    def reset(self) -> None:
        self._loaded = False

    def load(self, time: float) -> None:
        def stale(table: dict[Formula, int]) -> list[tuple[Formula, int]]:
            return [entry for entry in table.items() if not self._loaded or entry[0] in self._unsteady]

        stale_entries = [stale(table) for table in (self._along, self._across, self._whole)]
        if any(stale_entries):
            places = self._places()
            leaves = {("coordinate", axis): rule.coordinates[places[axis]] for axis, rule in enumerate(self._rules)}
            leaves |= {**self._parameters, TIME: time}
            known: dict[Hashable, Any] = {}
            for table, entries in zip(self._tables(), stale_entries, strict=True):
                for formula, index in entries:
                    if formula.operation == PATCH:
                        table[index] = self._attempt(self._patch_table, formula, places, time)
                    else:
                        table[index] = self._attempt(evaluate, formula, leaves, known)
        self._loaded = not self._failures

    def _patch_table(self, patch: Formula, places: list[np.ndarray], time: float) -> np.ndarray:
        (values,) = self._edges.tables(patch, self._parameters, time).values()
        indices: list[Any] = [own if length > 1 else 0 for own, length in zip(places, values.shape, strict=True)]
        if patch in self._whole:
            indices[self._axis] = places[self._axis][..., None, None]
        return np.asarray(values[tuple(indices)])

    def _attempt(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if not self.calls_python:
            return function(*arguments)
        if not self._failures:
            try:
                return function(*arguments)
            except BaseException as failure:  # ctypes would swallow it, and return uninitialised memory
                self._failures.append(failure)
        return np.nan

    def raise_failure(self) -> None:
        """Raise the first exception of a special function since the last call, if there was one."""
        failures, self._failures = self._failures, []
        if failures:
            raise failures[0]

    def _call_back(self, scope: Scope, name: str, arguments: list[Real]) -> Real:
        """A function that LLVM lacks is called in Python, point by point."""

        def apply(*values: float) -> float:
            with np.errstate(all="ignore"):
                return float(array_function(name)(*values))

        callback = ctypes.CFUNCTYPE(*[ctypes.c_double] * (len(arguments) + 1))(functools.partial(self._attempt, apply))
        address = scope.address(ctypes.cast(callback, ctypes.c_void_p).value or 0, callback)
        return call_by_lane(address.name, *arguments)

    def _trace(self, scope: Scope, inputs: Sequence[Real], along: Reader, across: Reader, whole: Reader) -> list[Real]:

        @functools.cache
        def value(formula: Formula) -> Real:
            if formula.operation == "number":
                return Real.of(formula.value)
            if formula.operation == "input":
                return inputs[int(formula.value)]
            if formula in self._along:
                return along(self._along[formula])
            if formula in self._across:
                return across(self._across[formula])
            if formula in self._whole:
                return whole(self._whole[formula])
            arguments = [value(argument) for argument in formula.arguments]
            if formula.operation in NATIVE:
                return _apply(formula, arguments)
            return self._call_back(scope, formula.operation, arguments)

        return [value(product) for product in self._products]


class SlabPointwise(Pointwise):
    """Tables are [slab, table, plane in slab] along the line, and [pair, point, table] across planes.

    Those of the whole grid are [slab, pair, point, table, plane in slab]. The points of a pair of rows alternate
    between its two rows.
    """

    def __init__(self, products: Sequence[Formula], plan: Plan, layout: TiledLayout, parameters: Parameters) -> None:
        super().__init__(products, plan, parameters, LINE)
        self._layout = layout
        self._line_table = aligned_zeros(layout.slab_count, len(self._along), LANES)
        self._plane_table = aligned_zeros(len(layout.pairs), 2 * layout.product_shape[COLUMN], len(self._across))
        self._grid_table = aligned_zeros(layout.slab_count, *self._plane_table.shape[:2], len(self._whole), LANES)

    def _tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        whole = self._grid_table.transpose(3, 0, 4, 1, 2)
        return self._line_table.swapaxes(0, 1), self._plane_table.transpose(2, 0, 1), whole

    def _places(self) -> list[np.ndarray]:
        """Padding repeats the last point, so that it is as finite as the rest."""
        layout = self._layout
        point = np.arange(2 * layout.product_shape[COLUMN])
        rows = 2 * np.array(layout.pairs, dtype=int)[:, None] + point % 2
        planes = np.arange(layout.slab_count * LANES).reshape(-1, LANES)
        return [np.minimum(rows, layout.product_shape[ROW] - 1), point // 2, np.minimum(planes, layout.place_count - 1)]

    def trace(self, scope: Scope, inputs: Sequence[Real], slab: Int, pair: Int, point: Int) -> list[Real]:
        along = scope.whole(Reals, self._line_table) + slab * len(self._along)
        across = scope.whole(Scalars, self._plane_table) + (pair * self._plane_table.shape[1] + point) * len(
            self._across
        )

        def whole(index: int) -> Real:
            _, pairs, points, tables, _ = self._grid_table.shape
            return scope.whole(Reals, self._grid_table)[((slab * pairs + pair) * points + point) * tables + index]

        return self._trace(scope, inputs, along.__getitem__, across.__getitem__, whole)


def _apply(formula: Formula, arguments: list[Real]) -> Real:
    name, zero, one = formula.operation, Real.of(0.0), Real.of(1.0)
    if name in ("add", "mul"):
        return functools.reduce(getattr(operator, name), arguments)
    if name in ("Max", "Min"):
        return functools.reduce(functools.partial(intrinsic, INTRINSICS[name]), arguments)
    if name in INTRINSICS:
        return intrinsic(INTRINSICS[name], *arguments)
    if name in COMPARISONS:
        return choose(COMPARISONS[name], arguments[0], arguments[1], one, zero)
    if name == "where":
        return choose("une", arguments[0], zero, arguments[1], arguments[2])
    if name == "sign":
        return choose("ogt", arguments[0], zero, one, choose("olt", arguments[0], zero, -one, arguments[0]))
    if name == "Mod":
        return arguments[0] - arguments[1] * intrinsic("floor", arguments[0] / arguments[1])
    return _power(arguments[0], arguments[1], formula.arguments[1])


def _power(base: Real, exponent: Real, formula: Formula) -> Real:
    halves = 2 * abs(formula.value) if formula.operation == "number" else 0
    if halves not in range(1, 2 * HIGHEST_MULTIPLIED_POWER + 1):
        return intrinsic("pow", base, exponent)
    whole, half = divmod(int(halves), 2)
    result = functools.reduce(operator.mul, [base] * whole + [intrinsic("sqrt", base) for _ in range(half)])
    return result if formula.value > 0 else 1.0 / result
