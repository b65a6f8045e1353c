"""The compiled form of `lines/galerkin/modes.py`, whose symbols these are, and the tables that it reads."""

from collections.abc import Iterator

import numpy as np

from fcpde.bases.galerkin import COSINES, SINES
from fcpde.bases.line import SIDES
from fcpde.discretisations.lines.galerkin import modes
from fcpde.discretisations.lines.galerkin.solver import GalerkinSolver
from fcpde.discretisations.lines.llvm.galerkin.tile import GalerkinTile
from fcpde.discretisations.lines.llvm.layout import TiledLayout
from fcpde.discretisations.lines.llvm.line_kernels import SolveTables
from fcpde.jit.memory import Cells, Reals, Scalars, accumulator, aligned_zeros
from fcpde.jit.processor import LANES
from fcpde.jit.values import Complex, Index, Real, choose, loop, total


class GalerkinTables(SolveTables):
    """`diagonal[tile]` holds the mass, the shifted index and the shifted value of each mode."""

    def __init__(self, solver: GalerkinSolver, layout: TiledLayout) -> None:
        super().__init__(solver, layout)
        self.probes = modes.series_probes(self.solve, solver.line, solver.fields.plan.space_of)
        self.is_shifted = modes.is_shifted(self.solve)
        self.outputs = [output for output in range(modes.OUTPUTS) if output != modes.SHIFT_LOAD or self.is_shifted]
        self.diagonal = aligned_zeros(layout.block_count, 3, LANES)
        self.diffusion = np.zeros(1)
        shape = len(self.solve.components), len(self.outputs), len(self.probes)
        self.response = aligned_zeros(layout.block_count, *shape, 2, LANES)

    @staticmethod
    def fit(solver: object) -> bool:
        return isinstance(solver, GalerkinSolver) and solver.is_diagonal

    def _fill(self, solver: modes.GalerkinModeSolver) -> None:
        layout = self._layout
        # Lanes that hold no mode must not divide by 0.
        padding = 1 - layout.to_blocks(np.ones((layout.mode_count, 1)))
        columns = solver.mass, solver.shifted_index, solver.shifted_value
        self.diagonal[:] = layout.to_blocks(np.stack(columns, axis=-1)) + padding
        self.diffusion[0] = solver.diffusion
        self.response[:] = layout.to_blocks(solver.response[:, :-1, self.outputs])


def finish_solve(tile: GalerkinTile, tables: GalerkinTables, target: np.ndarray) -> None:
    _Solve(tile, tables, target).trace()


class _Solve:
    """It reads the right sides from the work lines."""

    def __init__(self, tile: GalerkinTile, tables: GalerkinTables, target: np.ndarray) -> None:
        self._tile = tile
        self._tables = tables
        self._target = target
        self._solve = tables.solve
        self._k = tile.scope.scalars(tile.line.wavenumbers())
        self._indices = tile.scope.scalars(np.arange(tile.line.points))
        diagonal = tile.scope.of_item(Reals, tables.diagonal)
        self._mass, self._shifted_index, self._shifted_value = (diagonal[index] for index in range(3))
        self._a = tile.scope.whole(Scalars, tables.diffusion)[0]
        self._K = tile.wavenumbers(self._solve.directions[:-1])
        self._gamma_squared = tile.gamma_squared()
        is_dropped = tile.layout.wavevectors.has_nyquist & (self._solve.multiplier is not None)
        self._kept = tile.per_mode(lambda: np.where(is_dropped, 0.0, 1.0))
        # For each j, the reciprocals of the diagonal and of gamma**2 + k**2.
        self._reciprocals = tile.new_line()

    def trace(self) -> None:
        tile = self._tile
        components = self._solve.components
        n = tile.line.points
        self._find_reciprocals()
        responses = self._tables.respond(tile, self._readings())
        kinds = self._tables.outputs
        firsts = range(0, len(components) * len(kinds), len(kinds))
        outputs = [{kind: responses[first + index] for index, kind in enumerate(kinds)} for first in firsts]
        shapes = {COSINES: tile.line.wall_loads, SINES: tile.line.wall_loads * tile.line.wavenumbers()[:n]}
        loads = [list(map(tile.scope.scalars, shapes[space])) for space in modes.spaces_of(self._solve)]
        # A mode that is its own conjugate stays real.
        imaginary = tile.per_mode(lambda: np.where(tile.layout.is_real, 0.0, 1.0))

        def store(component: int, j: Index, value: Complex) -> None:
            tile.lines(self._target, component)[j] = Complex(value.re, value.im * imaginary)

        for j in self._terms():
            f = []
            for component, own, shape in zip(components, outputs, loads, strict=True):
                from_walls = [own[modes.LOADS.start + side] * shape[side][j] for side in SIDES]
                f.append(total([tile.work(component)[j], *from_walls]))
            if self._tables.is_shifted:
                f[-1] += outputs[-1][modes.SHIFT_LOAD] * self._is_shifted(j)
            for component, value in zip(components, self._diagonal_part(f, j), strict=True):
                store(component, j, value)
        for component, own in zip(components, outputs, strict=True):
            for side in SIDES:
                store(component, n + side, own[modes.CARRIED.start + side])

    def _terms(self) -> Iterator[Index]:
        """Loop over j. The first term has formulas of its own."""
        yield 0
        yield from loop(1, self._tile.line.points)

    def _is_shifted(self, j: Index) -> Real:
        return choose("oeq", self._indices[j], self._shifted_index, Real.of(1.0), Real.of(0.0))

    def _find_reciprocals(self) -> None:
        for j in loop(self._tile.line.points):
            squared = self._k[j] * self._k[j]
            diagonal = self._mass + self._a * squared
            if self._tables.is_shifted:
                diagonal = choose("oeq", self._indices[j], self._shifted_index, self._shifted_value, diagonal)
            second = Real.of(0.0)
            if self._solve.multiplier is not None:
                second = 1.0 / (self._gamma_squared + squared)
            self._reciprocals[j] = Complex(self._kept / diagonal, second)

    def _diagonal_part(self, f: list[Complex], j: Index) -> list[Complex]:
        reciprocals = self._reciprocals[j]
        if self._solve.multiplier is None or j == 0:
            return [*(Complex.zero() for _ in self._K), f[-1] * reciprocals.re]
        k = self._k[j]
        along = total([part * K for part, K in zip(f, self._K, strict=False)]).times_i()
        q = (f[-1] * k - along) * reciprocals.im
        v = [part - (q * K).times_i() for part, K in zip(f, self._K, strict=False)]
        v.append((f[-1] * self._gamma_squared + along * k) * reciprocals.im)
        return [part * reciprocals.re for part in v]

    def _readings(self) -> list[Complex]:
        tile = self._tile
        components = self._solve.components
        probes = self._tables.probes
        sums = {probe: accumulator() for probe in probes if probe.kind != "data" and probe.source in components}
        tables = {probe: tile.scope.scalars(row) for probe, row in probes.items() if probe in sums and row is not None}
        for j in self._terms():
            v = self._diagonal_part([tile.work(component)[j] for component in components], j)
            for probe, partial in sums.items():
                weight = tables[probe][j] if probe in tables else self._is_shifted(j)
                partial[0] += v[components.index(probe.source)] * weight
        readings = []
        for probe, weights in probes.items():
            if probe in sums:
                readings.append(sums[probe][0])
            elif weights is None:
                readings.append(tile.scope.of_item(Cells, self._tables.wall_data)[probe.source])
            else:
                readings += tile.dot(tile.lines(self._target, probe.source), [weights])
        return readings
