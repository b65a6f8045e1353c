"""What every kernel of the line pass needs: one tile's lines, their FFTs and their coefficients."""

import functools
from collections.abc import Callable

import numpy as np

from fcpde.backends.llvm.jit.memory import Cells, Pointer, Reals, Scalars, call
from fcpde.backends.llvm.jit.routine import Scope
from fcpde.backends.llvm.jit.values import LANES, Complex, Index, Real, loop, total
from fcpde.backends.llvm.kernels.fft import Upcoming, fft_kernel
from fcpde.backends.llvm.storage import Storage
from fcpde.plan.records import LINE, Form

# (source, power, factor) -> factor * k**power * source, with k the wavenumber along the line.
Operand = Callable[[int, int, Real], Complex]


class Tile:
    def __init__(self, scope: Scope, storage: Storage) -> None:
        self.scope, self.storage = scope, storage
        self.layout, self.line = storage.layout, storage.layout.line

    def work(self, index: Index) -> Cells:
        return self.scope.workspace + index * self.layout.pitch

    def lines(self, array: np.ndarray, component: Index) -> Cells:
        return self.scope.each(Cells, array) + component * self.layout.pitch

    def slot(self, slab: Index, slot: Index) -> Cells:
        """The four cells, one for each mode, that hold a slab of a form or product."""
        _, tiles, slots = self.storage.exchange.shape[:3]
        return (
            self.scope.whole(Cells, self.storage.exchange) + ((slab * tiles + self.scope.item) * slots + slot) * LANES
        )

    def per_mode(self, compute: Callable[[], np.ndarray]) -> Real:
        return self.scope.each(Reals, self.storage.mode_table(compute))[0]

    def per_wavenumber(self, values: np.ndarray) -> Scalars:
        """A table that is given in numpy's FFT order, and read in the stored order."""
        return self.scope.whole(Scalars, np.ascontiguousarray(values[self.layout.line_order], dtype=float))

    def line_ahead(self, array: np.ndarray, component: Index, next_tile: bool = False) -> Upcoming:
        return Upcoming(self.lines(array, component + (array.shape[1] if next_tile else 0)), self.line.size)

    def slot_of_next_tile(self, slot: Index) -> Upcoming:
        _, tiles, slots = self.storage.exchange.shape[:3]
        return Upcoming(self.slot(0, slot + slots), self.line.size, tiles * slots * LANES)

    def _transform(
        self, inverse: bool, source: Cells, target: Cells, weights: Pointer, upcoming: Upcoming | None
    ) -> None:
        kernel = fft_kernel(self.line.size, inverse, inverse, upcoming is not None and self.storage.streams)
        upcoming = upcoming or Upcoming(target, 0)
        call(self.scope.address(kernel), source, target, weights, upcoming.start, upcoming.gap)

    def forward(self, source: Cells, target: Cells, upcoming: Upcoming | None = None) -> None:
        self._transform(False, source, target, target, upcoming)

    def inverse(self, source: Cells, target: Cells, power: int = 0, upcoming: Upcoming | None = None) -> None:
        """The normalised inverse FFT of source * k**power."""
        weights = self.per_wavenumber(self.line.wavenumbers(power) / self.line.size)
        self._transform(True, source, target, weights, upcoming)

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

    def combination(self, form: Form, scale: np.ndarray | float = 1.0) -> Callable[[Operand], Complex]:
        """Load a form's coefficients now, and return what applies them.

        Terms that differ only horizontally share a coefficient, which is real or imaginary.
        """
        shared: dict[tuple[int, int, int], Form] = {}
        for term in form:
            key = term.source, term.orders[LINE], sum(term.orders) % 2
            shared[key] = (*shared.get(key, ()), term)
        modes, parameters = self.layout.wavevectors, self.storage.parameters

        def coefficient(terms: Form, turns: int) -> np.ndarray:
            return scale * np.real(1j**turns * np.sum([modes.symbol(term, parameters) for term in terms], axis=0))

        factors = {
            key: self.per_mode(functools.partial(coefficient, terms, key[1] - key[2])) for key, terms in shared.items()
        }

        def apply(operand: Operand) -> Complex:
            parts = [(operand(source, power, factor), odd) for (source, power, odd), factor in factors.items()]
            return total([part.times_i() if odd else part for part, odd in parts])

        return apply
