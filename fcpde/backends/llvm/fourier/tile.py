"""One tile's Fourier lines: their continuation and their FFTs."""

import numpy as np

from fcpde.backends.llvm.jit.memory import Cells, Ints, Pointer, Scalars, call
from fcpde.backends.llvm.jit.processor import LANES
from fcpde.backends.llvm.jit.routine import Scope
from fcpde.backends.llvm.jit.values import Complex, Index, loop, total
from fcpde.backends.llvm.kernels.fft import Upcoming, fft_kernel, trace_fft
from fcpde.backends.llvm.kernels.tile import Tile
from fcpde.backends.llvm.radices import stored_order
from fcpde.backends.llvm.storage import Storage
from fcpde.bases.line import Line
from fcpde.bases.padding import ABSENT
from fcpde.plan.records import LINE


class FourierTile(Tile):
    def __init__(self, scope: Scope, storage: Storage) -> None:
        super().__init__(scope, storage)
        assert isinstance(storage.layout.line, Line)
        self.line = storage.layout.line
        self._padding = self.layout.paddings[LINE]
        self.is_padded = self._padding.points > self._padding.size

    def per_wavenumber(self, values: np.ndarray) -> Scalars:
        """A table that is given in numpy's FFT order, and read in the stored order."""
        return self.scope.whole(Scalars, np.ascontiguousarray(values[self.layout.line_order], dtype=float))

    def line_ahead(self, array: np.ndarray, component: Index, next_tile: bool = False) -> Upcoming:
        return Upcoming(self.lines(array, component + (array.shape[1] if next_tile else 0)), self.line.size)

    def slot_of_next_tile(self, slot: Index) -> Upcoming:
        _, tiles, slots = self.storage.exchange.shape[:3]
        return Upcoming(self.slot(0, slot + slots), self.line.size, tiles * slots * LANES)

    def _transform(
        self, size: int, inverse: bool, source: Cells, target: Cells, weights: Pointer, upcoming: Upcoming | None
    ) -> None:
        kernel = fft_kernel(size, inverse, inverse, upcoming is not None and self.storage.streams)
        upcoming = upcoming or Upcoming(target, 0)
        call(self.scope.address(kernel), source, target, weights, upcoming.start, upcoming.gap)

    def forward(self, source: Cells, target: Cells, upcoming: Upcoming | None = None) -> None:
        self._transform(self.line.size, False, source, target, target, upcoming)

    def inverse(self, source: Cells, target: Cells, power: int = 0, upcoming: Upcoming | None = None) -> None:
        """The normalised inverse FFT of source * k**power."""
        weights = self.per_wavenumber(self.line.wavenumbers(power) / self.line.size)
        self._transform(self.line.size, True, source, target, weights, upcoming)

    def sample(self, source: Cells, target: Cells, power: int, upcoming: Upcoming | None) -> None:
        """As `inverse`, but at the places of the products."""
        if not self.is_padded:
            self.inverse(source, target, power, upcoming)
            return
        padding = self._padding
        modes = padding.sources[stored_order(padding.points)]
        factors = padding.shares * self.line.wavenumbers(power) / padding.size
        weights = self.scope.whole(Scalars, np.where(modes == ABSENT, 0.0, factors[modes]))
        positions = self.scope.whole(Ints, np.argsort(self.layout.line_order)[modes])
        ahead = [upcoming] if upcoming is not None and self.storage.streams else []
        trace_fft(padding.points, True, target, load=lambda k: source[positions[k]] * weights[k], upcoming=ahead)

    def project(self, values: Cells, upcoming: Upcoming) -> None:
        """Replace the values at the places of the products by their transform."""
        if not self.is_padded:
            self.extend(values)
            self.forward(values, values, upcoming)
            return
        padding = self._padding
        finer = self.work(self.storage.work_lines - 1)
        self._transform(padding.points, False, values, finer, finer, upcoming)
        positions = np.argsort(stored_order(padding.points))
        if padding.splits_nyquist:
            highest = padding.size // 2
            finer[int(positions[-highest])] += finer[int(positions[highest])]
        sources = self.scope.whole(Ints, positions[padding.targets[self.layout.line_order]])
        for k in loop(padding.size):
            values[k] = finer[sources[k]] * (padding.size / padding.points)

    def extend(self, values: Cells) -> None:
        """Fill the gap after the last point. The sum and difference of the walls halve the work."""
        line = self.line
        if not line.walled:
            return
        matching, gap, last = line.matching, line.continuation, line.points - 1
        projector = self.scope.whole(Scalars, np.ascontiguousarray(line.table.projector))
        blend, mirrored = line.table.blend, line.table.blend[::-1]
        halves = self.scope.whole(Scalars, np.stack([blend + mirrored, blend - mirrored], axis=1) / 2)
        folded, gram = Cells.local(2 * matching), Cells.local(2 * matching)
        for point in range(matching):
            top, bottom = values[last - matching + 1 + point], values[matching - 1 - point]
            folded[point], folded[matching + point] = top + bottom, top - bottom

        def apply(row: Scalars, operand: Cells) -> Complex:
            return total([operand[j] * row[j] for j in range(matching)])

        for degree in loop(matching):
            row = projector + degree * matching
            gram[degree], gram[matching + degree] = apply(row, folded), apply(row, folded + matching)
        for j in loop((gap + 1) // 2):
            row = halves + j * (2 * matching)
            even, odd = apply(row, gram), apply(row + matching, gram + matching)
            values[line.points + j], values[line.size - 1 - j] = even + odd, even - odd
