"""What every kernel of the line pass needs: one tile's lines, and the coefficients of its modes."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from fcpde.discretisations.lines.llvm.storage import Storage
from fcpde.jit.memory import Cells, Reals, accumulator
from fcpde.jit.processor import LANES
from fcpde.jit.routine import Scope
from fcpde.jit.values import Complex, Index, Real, loop, total
from fcpde.plan.records import LINE, Form, Term

# (source, power, factor) -> factor * k**power * source, with k the wavenumber along the line.
Operand = Callable[[int, int, Real], Complex]


class Tile:
    def __init__(self, scope: Scope, storage: Storage) -> None:
        self.scope = scope
        self.storage = storage
        self.plan = storage.fields.plan
        self.layout = storage.layout
        self.line = storage.layout.line

    def work(self, index: Index) -> Cells:
        return self.scope.workspace + index * self.layout.pitch

    def product(self, index: Index) -> Cells:
        return self.work(len(self.plan.components) + index)

    def lines(self, array: np.ndarray, component: Index) -> Cells:
        if array is self.storage.stage and self.storage.is_low_storage:
            return self.work(component) + self.storage.first_stage_cell
        return self.scope.of_item(Cells, array) + component * self.layout.pitch

    def slot(self, slab: Index, slot: Index) -> Cells:
        """The cells, one for each mode, that hold a slab of a form or product."""
        _, tiles, slots = self.storage.exchange.shape[:3]
        first = ((slab * tiles + self.scope.item) * slots + slot) * LANES
        return self.scope.whole(Cells, self.storage.exchange) + first

    def per_mode(self, compute: Callable[[], np.ndarray]) -> Real:
        """A real number for each mode, recomputed whenever the parameters change."""
        layout = self.layout
        return self.scope.of_item(Reals, self.storage.table(lambda: layout.to_blocks(compute())))[0]

    def wavenumbers(self, axes: Sequence[int]) -> list[Real]:
        return [self.per_mode(functools.partial(self.layout.wavevectors.power, axis, 1)) for axis in axes]

    def gamma_squared(self) -> Real:
        return self.per_mode(lambda: self.layout.wavevectors.gamma**2)

    def dot(self, values: Cells, weights: Sequence[np.ndarray]) -> list[Complex]:
        """The sums of a line's first entries with each set of weights."""
        sums = [(accumulator(), self.scope.scalars(row)) for row in weights]
        for j in loop(len(weights[0])):
            for partial, table in sums:
                partial[0] += values[j] * table[j]
        return [partial[0] for partial, _ in sums]

    def combination(
        self, form: Form, scale: np.ndarray | float = 1.0, along_line: bool = True
    ) -> Callable[[Operand], Complex]:
        """Load a form's coefficients now, and return what applies them.

        Terms that differ only horizontally share a coefficient, which is real or imaginary. Unless
        `along_line`, the operand is the whole derivative along the line, with no factor i left over.
        """
        shared: dict[tuple[int, int, int, int], list[Term]] = {}
        for term in form:
            power = term.orders[LINE]
            turns = power if along_line else 0
            is_imaginary = (sum(term.orders[:LINE]) + turns) % 2
            shared.setdefault((term.source, power, turns, is_imaginary), []).append(term)

        def coefficient(terms: list[Term], turns: int) -> np.ndarray:
            symbols = [self.layout.wavevectors.symbol(term, self.storage.fields.parameters) for term in terms]
            return scale * np.real(1j**turns * np.sum(symbols, axis=0))

        factors = [
            (source, power, is_imaginary, self.per_mode(functools.partial(coefficient, terms, turns - is_imaginary)))
            for (source, power, turns, is_imaginary), terms in shared.items()
        ]

        def apply(operand: Operand) -> Complex:
            parts = [(operand(source, power, factor), is_imaginary) for source, power, is_imaginary, factor in factors]
            turned = [part.times_i() if is_imaginary else part for part, is_imaginary in parts]
            return total(turned)

        return apply
