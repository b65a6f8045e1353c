"""Transforms along the first axis, between the slots of a basis and the places at which products are formed."""

import functools

import numpy as np

from fcpde.backends.llvm.jit.memory import CACHE_LINE_BYTES, Addresses, Cells, Doubles, Ints, Scalars, call
from fcpde.backends.llvm.jit.processor import LANES
from fcpde.backends.llvm.jit.routine import Pass, Routine, Scope, new_workspaces
from fcpde.backends.llvm.jit.values import Complex, loop
from fcpde.backends.llvm.kernels.fft import fft_kernel
from fcpde.backends.llvm.radices import stored_order
from fcpde.bases.wall_gaps import Gap
from fcpde.fields.tensor_fields import TensorFields
from fcpde.fields.tensor_space import AxisSpace, project_matrix, sample_matrix
from fcpde.parallel.layout import share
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
        self._slabs, self._projects, self._stopwatch, line = fields.slabs, projects, stopwatch, space.modes.line
        self._all_lines = fields.shape[1] * fields.shape[2]
        self._lines = len(share(self._all_lines, fields.comm.size, fields.comm.rank))
        self._passes: list[Pass] = []
        if line.walled or self._all_lines < LINES * fields.comm.size:
            rule = line.product_rule
            self._matrix = (
                project_matrix(space, order, rule) * fields.damping[ROW]
                if projects
                else sample_matrix(space, order, rule, gap)
            )
            return
        padding = fields.layout.paddings[ROW]
        self._places = padding.points
        self._rows_in, self._rows_out = (self._places, line.size) if projects else (line.size, self._places)
        stored = stored_order(self._places)
        symbols = 1j**order * line.wavenumbers(order)
        if projects:
            to_modes = padding.truncate(np.eye(self._places)[stored]) * (line.size / self._places)
            matrix = to_modes * symbols @ space.modes.from_line[space.space] * fields.damping[ROW]
        else:
            matrix = padding.pad(space.modes.to_line[space.space] * symbols)[:, stored] / line.size
        # A cosine and a sine make up each Fourier mode, and the other way round.
        self._sources = np.ascontiguousarray(
            np.argsort(-abs(matrix), axis=0, kind="stable")[[0, min(1, line.size - 1)]].T
        )
        self._factors = np.ascontiguousarray(np.take_along_axis(matrix.T, self._sources, 1)).view(float)
        self._factors[:, 2:] *= line.size > 1
        self._addresses = np.zeros(2, dtype=np.uint64)
        workspaces = new_workspaces((CELLS + 1) * self._places, fields.grid.threads)
        # The last lines overlap those before, and get other round-off, so no thread may do them at the same time.
        for first, items in [(0, self._lines // LINES), *[(self._lines - LINES, 1)] * bool(self._lines % LINES)]:
            self._passes.append(Pass([Routine(functools.partial(self._trace, np.array([first])))], items, workspaces))

    def _trace(self, start: np.ndarray, scope: Scope) -> None:
        n = self._places
        addresses = scope.whole(Addresses, self._addresses)
        spare = scope.workspace + CELLS * n
        first = scope.item * LINES + scope.whole(Ints, start)[0]
        source, target = (Doubles(addresses[index].name) + first for index in range(2))
        for row in loop(self._rows_in):
            own = source + row * self._lines
            for ahead in range(LINES, 2 * LINES, CACHE_LINE_BYTES // 8):
                (own + ahead).prefetch()
            for cell in range(CELLS):
                scope.workspace[row + cell * n] = Complex(
                    own.load(2 * LANES * cell), own.load(2 * LANES * cell + LANES)
                )
        for index in loop(CELLS):
            line = scope.workspace + index * n
            if self._projects:
                call(scope.address(fft_kernel(n, False)), line, spare, line, line, 0)
                self._mix(scope, spare, line)
            else:
                self._mix(scope, line, spare)
                call(scope.address(fft_kernel(n, True)), spare, line, line, line, 0)
        for row in loop(self._rows_out):
            own = target + row * self._lines
            for ahead in range(LINES, 2 * LINES, CACHE_LINE_BYTES // 8):
                (own + ahead).prefetch()
            for cell in range(CELLS):
                value = scope.workspace[row + cell * n]
                own.store(2 * LANES * cell, value.re)
                own.store(2 * LANES * cell + LANES, value.im)

    def _mix(self, scope: Scope, source: Cells, target: Cells) -> None:
        for row in loop(self._rows_out):
            sources, factors = scope.whole(Ints, self._sources) + 2 * row, scope.whole(Scalars, self._factors) + 4 * row
            first, second = (source[sources[i]] * Complex(factors[2 * i], factors[2 * i + 1]) for i in range(2))
            target[row] = first + second

    def __call__(self, source: np.ndarray, target: np.ndarray) -> None:
        """Both are contiguous, and this rank's rows."""
        slabs, flat = self._slabs, (len(source), self._all_lines)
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
        assert source.flags.c_contiguous and target.flags.c_contiguous
        self._addresses[:] = source.ctypes.data, target.ctypes.data
        for each in self._passes:
            each()
