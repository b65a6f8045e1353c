"""The products of one phase. Between the transforms along the first axis, each plane stays in the cache."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fcpde.bases.wall_gaps import Gap
from fcpde.discretisations.tensor.fields import TensorFields
from fcpde.discretisations.tensor.llvm.folding import Folding
from fcpde.discretisations.tensor.llvm.rows import RowTransform
from fcpde.discretisations.tensor.llvm.samples import PlaneSamples
from fcpde.discretisations.tensor.space import project_matrix
from fcpde.jit.gemm import Block, gemm
from fcpde.jit.memory import Doubles, Ints, Reals, Scalars
from fcpde.jit.pointwise import Pointwise
from fcpde.jit.processor import LANES
from fcpde.jit.routine import Pass, Routine, Scope, new_workspaces
from fcpde.jit.values import Index, Real, loop
from fcpde.parallel.layout import round_up
from fcpde.plan.formula import Formula
from fcpde.plan.records import COLUMN, LINE, ROW, Phase, Term
from fcpde.stopwatch import Stopwatch

# A component, the order of its derivative along the first axis, and its gap along that axis.
AlongRows = tuple[int, int, Gap | None]


class Planes(NamedTuple):
    """One derivative along the first axis of a component, at this rank's places along that axis."""

    transform: RowTransform
    values: np.ndarray


class PlanePointwise(Pointwise):
    """Tables are [row, table] along the first axis, and [table, column, line] in the folded order within a plane.

    Those of the whole grid are [row, table, column, line].
    """

    def __init__(self, products: Sequence[Formula], fields: TensorFields, foldings: Sequence[Folding]) -> None:
        super().__init__(products, fields, ROW)
        own = fields.product_grid.region[ROW]
        rows = np.arange(own.start, own.stop)
        columns, line = (folding.places().ravel() for folding in foldings)
        self._places = [rows, columns[:, None], line]
        self._grid_table = np.zeros((len(rows), len(self._whole), len(columns), len(line)))
        self._rows = np.zeros((len(rows), len(self._along)))
        self._planes = np.zeros((len(self._across), len(columns), len(line)))
        self._tables = self._rows.T, self._planes, self._grid_table.swapaxes(0, 1)

    def trace(self, scope: Scope, inputs: Sequence[Real], place: Index) -> list[Real]:
        along = scope.whole(Scalars, self._rows) + scope.item * len(self._along)
        across = scope.whole(Doubles, self._planes) + place
        plane_size = math.prod(self._planes.shape[1:])

        def whole(index: int) -> Real:
            table = scope.item * len(self._whole) + index
            return (scope.whole(Doubles, self._grid_table) + place).load(table * plane_size)

        return self._trace(scope, inputs, along.__getitem__, lambda index: across.load(index * plane_size), whole)


class TensorProducts:
    def __init__(self, phase: Phase, fields: TensorFields, stopwatch: Stopwatch) -> None:
        self._sweep = phase.sweep
        self._fields = fields
        self._rules = fields.product_grid.rules
        self._first = phase.solves[0].components[0]
        self._terms = [
            (component, term)
            for solve in phase.solves
            for component, right in zip(solve.components, solve.rights, strict=True)
            for term in right.products
        ]
        self._foldings = [
            Folding.of([space[axis].modes for space in fields.spaces], axis == LINE) for axis in (COLUMN, LINE)
        ]
        self.pointwise = PlanePointwise(phase.sweep.products, fields, self._foldings)
        self.samples = PlaneSamples(fields, self._foldings, len(phase.sweep.forms))
        shape = fields.product_grid.shape[ROW], *fields.shape[1:]

        def planes(component: int, order: int, projects: bool, gap: Gap | None = None) -> Planes:
            # The last row is read in whole vectors.
            values = np.zeros(np.prod(shape) + LANES)[:-LANES].reshape(shape)
            return Planes(RowTransform(fields, fields.spaces[component][ROW], order, projects, stopwatch, gap), values)

        inputs = dict.fromkeys(_along_rows(term) for form in phase.sweep.forms for term in form)
        self._inputs = {(source, order, gap): planes(source, order, False, gap) for source, order, gap in inputs}
        self._outputs = {key: planes(*key, True) for key in sorted({(c, term.orders[ROW]) for c, term in self._terms})}
        columns, line = self._foldings
        self._plane_size = columns.size * line.size
        self._spare_size = max(columns.size * round_up(shape[LINE], LANES), shape[COLUMN] * line.size)
        size = self._spare_size + self._plane_size * max(len(phase.sweep.forms), len(phase.sweep.products))
        workspaces = new_workspaces(size // (2 * LANES) + 1, fields.grid.threads)
        self._pass = Pass([Routine(self._trace)], shape[ROW], workspaces)

    def __call__(self, arrays: Sequence[np.ndarray], time: float, rights: Sequence[np.ndarray]) -> None:
        self.pointwise.load(time)
        for (component, _, _), (transform, values) in self._inputs.items():
            transform(arrays[component], values)
        self._pass()
        self.pointwise.raise_failure()
        for component, right in enumerate(rights, start=self._first):
            parts = [planes for key, planes in self._outputs.items() if key[0] == component]
            if parts:
                parts[0].transform(parts[0].values, right)
            else:
                right[:] = 0
            for transform, values in parts[1:]:
                part = np.empty_like(right)
                transform(values, part)
                right += part

    def _plane(self, scope: Scope, index: int) -> Block:
        """Of a form, and then of a product."""
        start = Doubles(scope.workspace.name) + (self._spare_size + index * self._plane_size)
        return Block(start, self._foldings[1].size)

    def _trace(self, scope: Scope) -> None:
        self._to_places(scope)
        self._multiply(scope)
        self._to_slots(scope)

    def _to_places(self, scope: Scope) -> None:
        fields = self._fields
        columns, line = self._foldings
        length = fields.shape[LINE]
        spare = Block(Doubles(scope.workspace.name), round_up(length, LANES))
        written = set[int]()

        # Terms that differ only along the line share the transform along the columns.
        shared: dict[tuple[AlongRows, int, Gap | None], list[tuple[int, Term]]] = {}
        terms = [(index, term) for index, form in enumerate(self._sweep.forms) for term in form]
        for index, term in sorted(terms, key=lambda pair: (pair[1].source, pair[1].orders[:LINE])):
            key = _along_rows(term), term.orders[COLUMN], term.gaps[COLUMN]
            shared.setdefault(key, []).append((index, term))
        for (rows, order, gap), sharing in shared.items():
            space = fields.spaces[rows[0]]
            plane = Block(scope.of_item(Doubles, self._inputs[rows].values), length)
            for slots, first, block in columns.sample_blocks(space[COLUMN], order, gap, self._rules[COLUMN]):
                shape = columns.length, len(slots), spare.stride
                gemm(scope, Block.constant(scope, block.T), plane.at(slots.start, 0), spare.at(first, 0), shape)
            for index, term in sharing:
                derivative = space[LINE], term.orders[LINE], term.gaps[LINE]
                for slots, first, block in line.sample_blocks(*derivative, self._rules[LINE], fields.factor(term)):
                    target = self._plane(scope, index).at(0, first)
                    shape = (columns.size, len(slots), line.stride)
                    gemm(scope, spare.at(0, slots.start), Block.constant(scope, block), target, shape, index in written)
                written.add(index)

    def _multiply(self, scope: Scope) -> None:
        columns, line = self._foldings
        offsets = [
            i * columns.stride * line.size + j * line.stride for i in range(columns.parts) for j in range(line.parts)
        ]
        for column in loop(columns.length):
            for vector in loop(line.stride // LANES):
                place = column * line.size + vector * LANES
                forms = []
                for index in range(len(self._sweep.forms)):
                    parts = self._plane(scope, index).start + place
                    forms.append(_butterflies([parts.load(offset) for offset in offsets]))
                self._sample(scope, column * (line.stride // LANES) + vector, list(itertools.chain(*forms)))
                products = [
                    self.pointwise.trace(scope, [form[image] for form in forms], place + offset)
                    for image, offset in enumerate(offsets)
                ]
                for index, values in enumerate(zip(*products, strict=True)):
                    parts = self._plane(scope, index).start + place
                    for offset, value in zip(offsets, _butterflies(list(values)), strict=True):
                        parts.store(offset, value)

    def _sample(self, scope: Scope, place: Index, values: list[Real]) -> None:
        if values:
            slot = scope.of_item(Ints, self.samples.slots)[place]
            target = scope.of_item(Reals, self.samples.values) + slot * len(values)
            for index, value in enumerate(values):
                target[index] = value

    def _to_slots(self, scope: Scope) -> None:
        fields = self._fields
        columns, line = self._foldings
        _, count, length = fields.shape
        spare = Block(Doubles(scope.workspace.name), line.size)
        written = set[tuple[int, int]]()
        for component, term in self._terms:
            space = fields.spaces[component]
            key = (component, term.orders[ROW])
            matrix = fields.factor(term) * project_matrix(space[COLUMN], term.orders[COLUMN], self._rules[COLUMN]).T
            for slots, first, block in columns.blocks(matrix, space[COLUMN], term.orders[COLUMN], True):
                source = self._plane(scope, term.source).at(first, 0)
                shape = (len(slots), columns.length, line.size)
                gemm(scope, Block.constant(scope, block), source, spare.at(slots.start, 0), shape)
            matrix = project_matrix(space[LINE], term.orders[LINE], self._rules[LINE]).T
            target = Block(scope.of_item(Doubles, self._outputs[key].values), length)
            for slots, first, block in line.blocks(matrix, space[LINE], term.orders[LINE], True):
                shape = count, line.length, len(slots)
                right = Block.constant(scope, block.T)
                gemm(scope, spare.at(0, first), right, target.at(0, slots.start), shape, key in written)
            written.add(key)


def _along_rows(term: Term) -> AlongRows:
    return term.source, term.orders[ROW], term.gaps[ROW]


def _butterflies(values: list[Real]) -> list[Real]:
    """From the even and odd parts along each folded axis to the values at the mirrored places, or back."""
    if len(values) == 1:
        return values
    first, second = (_butterflies(half) for half in (values[: len(values) // 2], values[len(values) // 2 :]))
    return [a + b for a, b in zip(first, second, strict=True)] + [a - b for a, b in zip(first, second, strict=True)]
