"""Trace the products as one fused kernel. What does not need the fields is tabulated by numpy instead."""

import ctypes
import functools
import operator
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from fcpde.core.edges import Edges
from fcpde.core.fields import Fields
from fcpde.jit.operations import COMPARISONS, INTRINSICS, NATIVE, is_special
from fcpde.jit.routine import Scope
from fcpde.jit.values import Real, call_by_lane, choose, intrinsic
from fcpde.plan.formula import TABLE, TIME, Formula, evaluate
from fcpde.plan.functions import array_function
from fcpde.plan.separate_edges import PATCH

# Up to this power, repeated products cost less than a call of pow for each lane.
HIGHEST_MULTIPLIED_POWER = 32
# Reads a table at the present points.
Reader = Callable[[int], Real]


class Pointwise:
    """What depends on no field is tabulated: along one `axis`, or across the two others.

    A given function with edges has equivalent values that no formula gives, so its table may span the whole grid.

    A special function that fails gives NaN, and its exception waits for `raise_failure`, so that no thread or rank
    leaves a pass early.
    """

    # A subclass lays out the tables, and sets these two. For each axis, the places that the tables' entries stand for:
    _places: list[np.ndarray]
    # Views of those along the axis, across it and of the whole grid: [table, indices along the axis, two across it].
    _tables: tuple[np.ndarray, np.ndarray, np.ndarray]

    def __init__(self, products: Sequence[Formula], fields: Fields, axis: int) -> None:
        self._fields = fields
        self._axis = axis
        lines = fields.layout.lines
        self._rules = [line.product_rule for line in lines]
        self._edges = Edges(lines, self._rules, plan=fields.plan)
        self._products = [self._edges.separated(product) for product in products]
        self._along: dict[Formula, int] = {}
        self._across: dict[Formula, int] = {}
        self._whole: dict[Formula, int] = {}
        self._failures: list[BaseException] = []
        self._calls_python = any(map(is_special, products))
        seen: set[Formula] = set()
        for product in self._products:
            self._collect(product, seen)
        self._unsteady = {formula for formula in seen if TIME in self._given(formula).leaves}
        self._loaded = False

    def _given(self, formula: Formula) -> Formula:
        """What a table stands for."""
        return next((patch.formula for patch in self._edges.patches_in(formula).values()), formula)

    def _collect(self, formula: Formula, seen: set[Formula]) -> None:
        if formula in seen or formula.operation in ("number", "input"):
            return
        seen.add(formula)
        axes = self._given(formula).axes
        spans_grid = self._axis in axes and len(axes) > 1
        if formula.arguments and (formula.has_inputs or spans_grid or self._edges.patches_in(formula)):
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
            leaves = {("coordinate", axis): self._rules[axis].coordinates[self._places[axis]] for axis in range(3)}
            leaves |= {**self._fields.parameters, TIME: time}
            known: dict[Hashable, Any] = {}
            for table, entries in zip(self._tables, stale_entries, strict=True):
                for formula, index in entries:
                    if formula.operation in (PATCH, TABLE):
                        table[index] = self._attempt(self._leaf_table, formula, time)
                    else:
                        table[index] = self._attempt(evaluate, formula, leaves, known)
        self._loaded = not self._failures

    def _leaf_table(self, leaf: Formula, time: float) -> np.ndarray:
        if leaf.operation == PATCH:
            (values,) = self._edges.tables(leaf, self._fields.parameters, time).values()
        else:
            # The kernels share out the places in a way of their own, so each rank picks from the whole.
            grid = self._fields.product_grid
            values = grid.contracted(np.broadcast_to(self._fields.tables[TABLE, int(leaf.value)], grid.shape), {})
        indices: list[Any] = [at if length > 1 else 0 for at, length in zip(self._places, values.shape, strict=True)]
        if leaf in self._whole:
            indices[self._axis] = self._places[self._axis][..., None, None]
        return np.asarray(values[tuple(indices)])

    def _attempt(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if not self._calls_python:
            return function(*arguments)
        if not self._failures:
            try:
                return function(*arguments)
            except BaseException as failure:  # ctypes would swallow it, and return uninitialised memory
                self._failures.append(failure)
        return np.nan

    def raise_failure(self) -> None:
        """Raise on all ranks the first exception of a special function since the last call, if there was one."""
        if self._calls_python:
            self._fields.comm.on_all(self._raise_own_failure)

    def _raise_own_failure(self) -> None:
        failures = self._failures
        self._failures = []
        if failures:
            raise failures[0]

    def _call_back(self, scope: Scope, name: str, arguments: list[Real]) -> Real:
        """A function that LLVM lacks is called in Python, point by point."""

        def apply(*values: float) -> float:
            with np.errstate(all="ignore"):
                return float(array_function(name)(*values))

        doubles = [ctypes.c_double] * len(arguments)
        address = scope.callback(functools.partial(self._attempt, apply), ctypes.c_double, *doubles)
        return call_by_lane(address.name, *arguments)

    def _trace(self, scope: Scope, inputs: Sequence[Real], along: Reader, across: Reader, whole: Reader) -> list[Real]:
        tables = (self._along, along), (self._across, across), (self._whole, whole)

        @functools.cache
        def value(formula: Formula) -> Real:
            if formula.operation == "number":
                return Real.of(formula.value)
            if formula.operation == "input":
                return inputs[int(formula.value)]
            for indices, read in tables:
                if formula in indices:
                    return read(indices[formula])
            arguments = [value(argument) for argument in formula.arguments]
            if formula.operation in NATIVE:
                return _apply(formula, arguments)
            return self._call_back(scope, formula.operation, arguments)

        return [value(product) for product in self._products]


def _apply(formula: Formula, arguments: list[Real]) -> Real:
    name = formula.operation
    zero = Real.of(0.0)
    one = Real.of(1.0)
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
