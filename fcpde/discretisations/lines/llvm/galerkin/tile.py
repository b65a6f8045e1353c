"""One tile's Galerkin lines: their derivatives, and their transforms as matrix products."""

import functools
from collections.abc import Callable

import numpy as np

from fcpde.bases.galerkin import COSINES, SINES, GalerkinLine
from fcpde.bases.line import SIDES
from fcpde.bases.wall_gaps import Gap, gap_factors
from fcpde.discretisations.lines.llvm.tile import Tile
from fcpde.jit.gemm import multiply_cells
from fcpde.jit.memory import Cells
from fcpde.jit.values import Complex, Int, loop


@functools.lru_cache(maxsize=64)
def _matrices(line: GalerkinLine, kind: str, space: int) -> list[np.ndarray]:
    """A symmetric axis has one for the even phi_j and one for the odd, each on the first half of the places."""
    if kind == "convert":
        return [line.conversions[space].T.copy()]
    _, _, sample, project = line.product_matrices
    # [phi_j, place]
    matrix = {"sample": sample[space], "project": project[space].T}[kind][: line.points].copy()
    parts = [matrix]
    if line.functions.even_count is not None:
        half, has_middle = divmod(matrix.shape[1], 2)
        if kind == "project" and has_middle:
            # The middle place is its own mirror image, and is counted twice.
            matrix[:, half] /= 2
        parts = np.split(matrix[:, : half + has_middle], [line.functions.even_count])
    return [part.T.copy() if kind == "sample" else part.copy() for part in parts]


class GalerkinTile(Tile):
    line: GalerkinLine

    def new_line(self) -> Cells:
        return self.scope.scratch(self.layout.pitch)

    def filled(self, value: Callable[[Int], Complex]) -> Cells:
        """A new line of coefficients."""
        line = self.new_line()
        for j in loop(self.line.size):
            line[j] = value(j)
        return line

    def carry_slopes(self, line: Cells) -> None:
        """Give a series of cosines the wall slopes that it has."""
        for side, slope in enumerate(self.dot(line, list(self.line.series_on_walls[COSINES].T))):
            line[self.line.points + side] = slope

    def derivative(self, source: Cells, space: int, carries: bool) -> Cells:
        """The formulas are those of `bases/galerkin.py`. Unless it `carries`, the new wall slopes are left 0."""
        n = self.line.points
        result = self.new_line()
        k = self.scope.scalars(self.line.wavenumbers())
        carried = [source[n + side] for side in SIDES]
        if space == COSINES:
            for j in loop(n):
                result[j] = source[j] * -k[j]
        else:
            lower, upper = (self.scope.scalars(row) for row in self.line.wall_loads)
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
        table = self.scope.scalars(shape)
        return self.filled(lambda j: size * table[j])

    def convert(self, source: Cells, space: int) -> Cells:
        """Onto the other space."""
        result = self.new_line()
        multiply_cells(self.scope, _matrices(self.line, "convert", space)[0], source, result)
        return result

    def sample(self, source: Cells, space: int) -> Cells:
        """The values at the places of the products."""
        last = self.layout.place_count - 1
        even_count = self.line.functions.even_count
        matrices = _matrices(self.line, "sample", space)
        result = self.new_line()
        multiply_cells(self.scope, matrices[0], source, result)
        if even_count is not None:
            odd = self.new_line()
            multiply_cells(self.scope, matrices[1], source + even_count, odd)
            for place in loop(last // 2 + 1):
                # The sine of an even cosine is odd.
                first = result[place]
                second = odd[place]
                result[last - place] = first - second if space == COSINES else second - first
                result[place] = first + second
        if space == SINES:
            for side in SIDES:
                result[side * last] = source[self.line.points + side]
        for padding in range(last + 1, self.layout.slab_count * self.layout.block):
            result[padding] = result[last]
        return result

    def project(self, values: Cells, space: int, carries: bool) -> Cells:
        """The coefficients of the nearest function. Unless it `carries`, wall slopes are left 0."""
        last = self.layout.place_count - 1
        even_count = self.line.functions.even_count
        matrices = _matrices(self.line, "project", space)
        result = self.new_line()
        if even_count is None:
            multiply_cells(self.scope, matrices[0], values, result)
        else:
            # The even phi_j of each space take its line, and the odd ones the other.
            folded = {COSINES: self.new_line(), SINES: self.new_line()}
            for place in loop(last // 2 + 1):
                own = values[place]
                mirrored = values[last - place]
                folded[COSINES][place] = own + mirrored
                folded[SINES][place] = own - mirrored
            multiply_cells(self.scope, matrices[0], folded[space], result)
            multiply_cells(self.scope, matrices[1], folded[1 - space], result + even_count)
        for side in SIDES:
            result[self.line.points + side] = values[side * last] if space == SINES else Complex.zero()
        if space == COSINES and carries:
            self.carry_slopes(result)
        return result
