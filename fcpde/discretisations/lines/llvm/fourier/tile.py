"""One tile's Fourier lines: their continuation and their FFTs."""

import numpy as np

from fcpde.bases.line import Line
from fcpde.bases.padding import ABSENT
from fcpde.discretisations.lines.llvm.tile import Tile
from fcpde.jit.fft import Load, Upcoming, call_fft, trace_fft
from fcpde.jit.memory import Cells, Ints, Scalars
from fcpde.jit.processor import LANES
from fcpde.jit.radices import stored_order
from fcpde.jit.values import Complex, Index, loop, total
from fcpde.plan.records import LINE


class FourierTile(Tile):
    line: Line

    def per_wavenumber(self, values: np.ndarray) -> Scalars:
        """A table that is given in numpy's FFT order, and read in the stored order."""
        return self.scope.scalars(values[self.layout.line_order])

    def complex_per_wavenumber(self, values: np.ndarray) -> Load:
        real = self.per_wavenumber(values.real)
        imaginary = self.per_wavenumber(values.imag)
        return lambda k: Complex(real[k], imaginary[k])

    def line_ahead(self, array: np.ndarray, component: Index) -> list[Upcoming]:
        """Components past the last are those of the next tile."""
        return [Upcoming(self.lines(array, component), self.line.size)] if self.storage.streams else []

    def slot_of_next_tile(self, slot: Index) -> list[Upcoming]:
        _, tiles, slots = self.storage.exchange.shape[:3]
        upcoming = Upcoming(self.slot(0, slot + slots), self.line.size, tiles * slots * LANES)
        return [upcoming] if self.storage.streams else []

    def spare(self) -> Cells:
        return self.work(self.storage.work_lines - 1)

    def forward(self, values: Cells, target: Cells, upcoming: list[Upcoming]) -> None:
        """The FFT of the values, which are continued first."""
        if self.line.walled:
            self._extend(values)
        call_fft(self.scope, self.line.size, False, values, target, upcoming=upcoming)

    def inverse(self, source: Cells, target: Cells, power: int, upcoming: list[Upcoming]) -> None:
        """The normalised inverse FFT of source * k**power."""
        weights = self.per_wavenumber(self.line.wavenumbers(power) / self.line.size)
        call_fft(self.scope, self.line.size, True, source, target, weights, upcoming)

    def on_grid(self, array: np.ndarray, component: int) -> Cells:
        """In the spare line."""
        values = self.spare()
        self.inverse(self.lines(array, component), values, 0, [])
        return values

    def sample(self, source: Cells, target: Cells, power: int, upcoming: list[Upcoming]) -> None:
        """As `inverse`, but at the places of the products."""
        padding = self.layout.paddings[LINE]
        if padding.points == padding.size:
            self.inverse(source, target, power, upcoming)
            return
        modes = padding.sources[stored_order(padding.points)]
        factors = padding.shares * self.line.wavenumbers(power) / padding.size
        weights = self.scope.whole(Scalars, np.where(modes == ABSENT, 0.0, factors[modes]))
        positions = self.scope.whole(Ints, np.argsort(self.layout.line_order)[modes])
        trace_fft(padding.points, True, target, load=lambda k: source[positions[k]] * weights[k], upcoming=upcoming)

    def project(self, values: Cells, upcoming: list[Upcoming]) -> None:
        """Replace the values at the places of the products by their transform."""
        padding = self.layout.paddings[LINE]
        if padding.points == padding.size:
            self.forward(values, values, upcoming)
            return
        finer = self.spare()
        call_fft(self.scope, padding.points, False, values, finer, upcoming=upcoming)
        positions = np.argsort(stored_order(padding.points))
        if padding.splits_nyquist:
            highest = padding.size // 2
            finer[int(positions[-highest])] += finer[int(positions[highest])]
        sources = self.scope.whole(Ints, positions[padding.targets[self.layout.line_order]])
        for k in loop(padding.size):
            values[k] = finer[sources[k]] * (padding.size / padding.points)

    def _extend(self, values: Cells) -> None:
        """Fill the gap after the last point. The sum and difference of the walls halve the work."""
        line = self.line
        matching = line.matching
        last = line.points - 1
        projector = self.scope.scalars(line.table.projector)
        blend = line.table.blend
        halves = self.scope.scalars(np.stack([blend + blend[::-1], blend - blend[::-1]], axis=1) / 2)
        folded = Cells.local(2 * matching)
        gram = Cells.local(2 * matching)
        for point in range(matching):
            top = values[last - matching + 1 + point]
            bottom = values[matching - 1 - point]
            folded[point] = top + bottom
            folded[matching + point] = top - bottom

        def apply(row: Scalars, operand: Cells) -> Complex:
            return total([operand[j] * row[j] for j in range(matching)])

        for degree in loop(matching):
            row = projector + degree * matching
            gram[degree] = apply(row, folded)
            gram[matching + degree] = apply(row, folded + matching)
        for j in loop((line.continuation + 1) // 2):
            row = halves + j * (2 * matching)
            even = apply(row, gram)
            odd = apply(row + matching, gram + matching)
            values[line.points + j] = even + odd
            values[line.size - 1 - j] = even - odd
