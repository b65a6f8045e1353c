"""One tile's Galerkin lines: their derivatives, and their transforms as matrix products."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from fcpde.backends.llvm.jit.memory import Cells, Scalars, accumulator
from fcpde.backends.llvm.jit.routine import Scope
from fcpde.backends.llvm.jit.values import Complex, Int, loop
from fcpde.backends.llvm.kernels.matrix import multiply, packed
from fcpde.backends.llvm.kernels.tile import Tile
from fcpde.backends.llvm.storage import Storage
from fcpde.bases.galerkin import COSINES, SINES, GalerkinLine
from fcpde.bases.line import SIDES
from fcpde.bases.wall_gaps import Gap, gap_factors


@functools.lru_cache(maxsize=64)
def _block(line: GalerkinLine, kind: str, space: int, part: int) -> tuple[np.ndarray, tuple[int, int]]:
    """A packed matrix with its shape. On a symmetric axis, part 0 is for the even phi_j and part 1 for the odd."""
    _, _, sample, project = line.product_matrices
    even, half = line.functions.even_count, (sample.shape[-1] + 1) // 2
    series = slice(line.points) if even is None else slice(even, line.points) if part else slice(even)
    if kind == "convert":
        matrix = line.conversions[space]
    elif kind == "sample":
        matrix = sample[space, series, : None if even is None else half]
    else:
        matrix = project[space, : None if even is None else half, series].copy()
        if even is not None and sample.shape[-1] % 2:
            # The middle place is its own mirror image, and is counted twice.
            matrix[-1] /= 2
    return packed(matrix), (matrix.shape[0], matrix.shape[1])


class GalerkinTile(Tile):
    def __init__(self, scope: Scope, storage: Storage) -> None:
        super().__init__(scope, storage)
        assert isinstance(storage.layout.line, GalerkinLine)
        self.line = storage.layout.line
        self._places, self._even = self.layout.place_count, self.line.functions.even_count

    def new_line(self) -> Cells:
        return self.scope.scratch(self.layout.pitch)

    def filled(self, value: Callable[[Int], Complex]) -> Cells:
        """A new line of coefficients."""
        line = self.new_line()
        for j in loop(self.line.size):
            line[j] = value(j)
        return line

    def dot(self, values: Cells, weights: Sequence[np.ndarray]) -> list[Complex]:
        """The sums of a line's first entries with each set of weights."""
        sums, tables = [accumulator() for _ in weights], [self.table(each) for each in weights]
        for j in loop(len(weights[0])):
            for each, table in zip(sums, tables, strict=True):
                each[0] += values[j] * table[j]
        return [each[0] for each in sums]

    def carry_slopes(self, line: Cells) -> None:
        """Give a series of cosines the wall slopes that it has."""
        for side, slope in enumerate(self.dot(line, list(self.line.series_on_walls[COSINES].T))):
            line[self.line.points + side] = slope

    def derivative(self, source: Cells, space: int, carries: bool) -> Cells:
        """The formulas are those of `bases/galerkin.py`. Unless it `carries`, the new wall slopes are left 0."""
        n, result, k = self.line.points, self.new_line(), self.table(self.line.wavenumbers())
        carried = [source[n + side] for side in SIDES]
        if space == COSINES:
            for j in loop(n):
                result[j] = source[j] * -k[j]
        else:
            lower, upper = (self.table(row) for row in self.line.wall_loads)
            for j in loop(n):
                result[j] = source[j] * k[j] + carried[0] * lower[j] + carried[1] * upper[j]
        for side in SIDES:
            result[n + side] = carried[side] if space == COSINES else Complex.zero()
        if space == SINES and carries:
            self.carry_slopes(result)
        return result

    def gap(self, source: Cells, space: int, gap: Gap) -> Cells:
        """As `gap_of`."""
        weights, shape = gap_factors(self.line, space, gap)
        (size,) = self.dot(source, [weights])
        table = self.table(shape)
        return self.filled(lambda j: size * table[j])

    def _multiply(self, source: Cells, kind: str, space: int, part: int, target: Cells) -> None:
        multiply(self.scope, source, *_block(self.line, kind, space, part), target)

    def convert(self, source: Cells, space: int) -> Cells:
        """Onto the other space."""
        result = self.new_line()
        self._multiply(source, "convert", space, 0, result)
        return result

    def sample(self, source: Cells, space: int) -> Cells:
        """The values at the places of the products."""
        last, result = self._places - 1, self.new_line()
        if self._even is None:
            self._multiply(source, "sample", space, 0, result)
        else:
            odd = self.new_line()
            self._multiply(source, "sample", space, 0, result)
            self._multiply(source + self._even, "sample", space, 1, odd)
            for place in loop((self._places + 1) // 2):
                # The sine of an even cosine is odd.
                first, second = result[place], odd[place]
                result[last - place] = first - second if space == COSINES else second - first
                result[place] = first + second
        for side in SIDES if space == SINES else ():
            result[side * last] = source[self.line.points + side]
        for padding in range(self._places, self.layout.slab_count * self.layout.block):
            result[padding] = result[last]
        return result

    def project(self, values: Cells, space: int, carries: bool) -> Cells:
        """The coefficients of the nearest function. Unless it `carries`, wall slopes are left 0."""
        last, result = self._places - 1, self.new_line()
        if self._even is None:
            self._multiply(values, "project", space, 0, result)
        else:
            sums, differences = self.new_line(), self.new_line()
            for place in loop((self._places + 1) // 2):
                own, mirrored = values[place], values[last - place]
                sums[place], differences[place] = own + mirrored, own - mirrored
            first, second = (sums, differences) if space == COSINES else (differences, sums)
            self._multiply(first, "project", space, 0, result)
            self._multiply(second, "project", space, 1, result + self._even)
        for side in SIDES:
            result[self.line.points + side] = values[side * last] if space == SINES else Complex.zero()
        if space == COSINES and carries:
            self.carry_slopes(result)
        return result

    def table(self, values: np.ndarray) -> Scalars:
        return self.scope.whole(Scalars, np.ascontiguousarray(values, dtype=float))
