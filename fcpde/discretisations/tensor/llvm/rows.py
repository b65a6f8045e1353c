"""Transforms along the first axis, between the slots of a basis and the places at which products are formed."""

import functools
from collections.abc import Iterator

import numpy as np

from fcpde.bases.wall_gaps import Gap
from fcpde.discretisations.tensor.fields import TensorFields
from fcpde.discretisations.tensor.space import AxisSpace, project_matrix, sample_matrix
from fcpde.jit.fft import call_fft
from fcpde.jit.memory import CACHE_LINE_BYTES, Cells, Doubles, Ints, Scalars
from fcpde.jit.processor import LANES
from fcpde.jit.radices import stored_order
from fcpde.jit.routine import Pass, Routine, Scope, new_workspaces
from fcpde.jit.values import Complex, Int, loop, total
from fcpde.parallel.layout import span_of
from fcpde.plan.records import ROW
from fcpde.stopwatch import Stopwatch

# An item is this many cells wide. A cell holds two real lines in each lane, as the parts of one complex line.
CELLS = 4
LINES = 2 * LANES * CELLS


class RowTransform:
    """Of a derivative along the first axis: to the places, or back if it `projects`. Products are dealiased."""

    def __init__(
        self,
        fields: TensorFields,
        space: AxisSpace,
        order: int,
        projects: bool,
        stopwatch: Stopwatch,
        gap: Gap | None = None,
    ) -> None:
        self._slabs = fields.slabs
        self._projects = projects
        self._stopwatch = stopwatch
        line = space.modes.line
        self._all_lines = fields.shape[1] * fields.shape[2]
        self._lines = len(span_of(self._all_lines, fields.comm.size, fields.comm.rank))
        self._passes: list[Pass] = []
        if line.walled or self._all_lines < LINES * fields.comm.size:
            if projects:
                self._matrix = project_matrix(space, order, line.product_rule) * fields.damping[ROW]
            else:
                self._matrix = sample_matrix(space, order, line.product_rule, gap)
            return
        padding = fields.layout.paddings[ROW]
        self._places = padding.points
        stored = stored_order(self._places)
        symbols = 1j**order * line.wavenumbers(order)
        if projects:
            to_modes = padding.truncate(np.eye(self._places)[stored]) * (line.size / self._places)
            matrix = to_modes * symbols @ space.modes.from_line[space.space] * fields.damping[ROW]
        else:
            matrix = padding.pad(space.modes.to_line[space.space] * symbols)[:, stored] / line.size
        self._rows_in, self._rows_out = matrix.shape
        # A cosine and a sine make up each Fourier mode, and the other way round: a column has at most two entries.
        by_size = np.argsort(-abs(matrix), axis=0, kind="stable")
        self._sources = np.ascontiguousarray(by_size[[0, min(1, line.size - 1)]].T)
        self._factors = np.ascontiguousarray(np.take_along_axis(matrix.T, self._sources, 1)).view(float)
        self._factors[:, 2:] *= line.size > 1
        workspaces = new_workspaces((CELLS + 1) * self._places, fields.grid.threads)
        self._passes.append(Pass([Routine(functools.partial(self._trace, 0))], self._lines // LINES, workspaces))
        if self._lines % LINES:
            # These lines overlap those before, and get other round-off, so no thread may do them at the same time.
            self._passes.append(Pass([Routine(functools.partial(self._trace, self._lines - LINES))], 1, workspaces))

    def _trace(self, start: int, scope: Scope) -> None:
        n = self._places
        arrays = scope.arguments(2)
        spare = scope.workspace + CELLS * n
        first = scope.item * LINES + scope.whole(Ints, np.array([start]))[0]
        source, target = (arrays[index] + first for index in range(2))
        for row, numbers in self._rows(source, self._rows_in):
            for cell in range(CELLS):
                at = 2 * LANES * cell
                scope.workspace[row + cell * n] = Complex(numbers.load(at), numbers.load(at + LANES))
        for index in loop(CELLS):
            line = scope.workspace + index * n
            if self._projects:
                call_fft(scope, n, False, line, spare)
                self._mix(scope, spare, line)
            else:
                self._mix(scope, line, spare)
                call_fft(scope, n, True, spare, line)
        for row, numbers in self._rows(target, self._rows_out):
            for cell in range(CELLS):
                value = scope.workspace[row + cell * n]
                numbers.store(2 * LANES * cell, value.re)
                numbers.store(2 * LANES * cell + LANES, value.im)

    def _rows(self, first: Doubles, count: int) -> Iterator[tuple[Int, Doubles]]:
        """Loop over the rows of this item's lines, and fetch those of the next item meanwhile."""
        for row in loop(count):
            numbers = first + row * self._lines
            for ahead in range(LINES, 2 * LINES, CACHE_LINE_BYTES // 8):
                (numbers + ahead).prefetch()
            yield row, numbers

    def _mix(self, scope: Scope, source: Cells, target: Cells) -> None:
        for row in loop(self._rows_out):
            sources = scope.whole(Ints, self._sources) + 2 * row
            factors = scope.whole(Scalars, self._factors) + 4 * row
            target[row] = total([source[sources[i]] * factors.complex_at(i) for i in range(2)])

    def __call__(self, source: np.ndarray, target: np.ndarray) -> None:
        """Both are contiguous, and this rank's rows."""
        slabs = self._slabs
        flat = (len(source), self._all_lines)
        if not self._passes and slabs.comm.size == 1:
            np.matmul(self._matrix.T, source.reshape(flat), out=target.reshape(-1, self._all_lines))
        elif not self._passes:
            target[:] = slabs.along(source, self._matrix, ROW)
        elif slabs.comm.size == 1:
            self._run(source, target)
        else:
            with self._stopwatch("exchange"):
                lines = slabs.to_lines(source.reshape(flat), self._rows_in)
            result = np.empty((self._rows_out, self._lines))
            self._run(lines, result)
            with self._stopwatch("exchange"):
                target[:] = slabs.to_rows(result, self._all_lines).reshape(target.shape)

    def _run(self, source: np.ndarray, target: np.ndarray) -> None:
        for some_lines in self._passes:
            some_lines(source, target)
