"""The line kernel for the particular part of a direct solve, in Fourier space. It leaves component i in work line i."""

import numpy as np

from fcpde.discretisations.lines.llvm.fourier.right_side import RightSide
from fcpde.discretisations.lines.llvm.fourier.solve_tables import FourierTables
from fcpde.discretisations.lines.llvm.fourier.tile import FourierTile
from fcpde.jit.memory import Cells, Reals, accumulator
from fcpde.jit.values import Complex, Int, Real, choose, loop, total

# Small enough to change no sum, large enough that its reciprocal is finite.
TINY = 1e-300


def multiplier_cells(tile: FourierTile, tables: FourierTables) -> Cells:
    """Where the particular multiplier's two wall values are kept: after the last work line."""
    return tile.work(tile.storage.work_lines) + 2 * tables.solve.components[0]


def solve_particular_part(tile: FourierTile, tables: FourierTables, right: RightSide) -> None:
    solve = tables.solve
    operator = {order: tile.scope.of_item(Reals, tables.left)[index] for index, order in enumerate(tables.line_orders)}
    targets = {component: tile.work(component) for component in solve.components}
    projection = _Projection(tile, tables) if solve.multiplier is not None else None
    shifts_mean = not solve.evolved and tile.line.walled
    if shifts_mean:
        for component, target in targets.items():
            for k in loop(tile.line.size):
                target[k] = right.at(component, k)
            _give_zero_mean(tile, tables, target)
    for k in loop(tile.line.size):
        values = [target[k] if shifts_mean else right.at(component, k) for component, target in targets.items()]
        if projection is not None:
            values = projection.apply(values, k)
        if tables.inverts:
            left = total([right.times_power(coefficient, order, k) for order, coefficient in operator.items()])
            # A mode that the operator annihilates is set to zero.
            factor = choose("oeq", left, Real.of(0.0), Real.of(0.0), 1.0 / left)
            values = [value * factor for value in values]
        for target, value in zip(targets.values(), values, strict=True):
            target[k] = value
    if projection is not None:
        for side, series in projection.on_walls.items():
            multiplier_cells(tile, tables)[side] = series[0]


def _give_zero_mean(tile: FourierTile, tables: FourierTables, values: Cells) -> None:
    mean = values[0] * tile.scope.of_item(Reals, tables.needs_zero_mean)[0]
    bump = tile.complex_per_wavenumber(tile.line.gap_bump())
    for k in loop(1, tile.line.size):
        values[k] -= mean * bump(k)
    values[0] -= mean


class _Projection:
    """v = f - k (k . f) / k**2. Also sums the series of q = -i (k . f) / k**2 on the walls that need it."""

    def __init__(self, tile: FourierTile, tables: FourierTables) -> None:
        line = tile.line
        self._horizontal = tile.wavenumbers(tables.solve.directions[:-1])
        self._gamma_squared = tile.gamma_squared() + TINY
        self._kept_mode = tile.per_mode(lambda: np.where(tile.layout.wavevectors.has_nyquist, 0.0, 1.0))
        self._kept = tile.per_wavenumber(np.where(line.is_nyquist(), 0.0, 1.0))
        self._normal = tile.per_wavenumber(line.wavenumbers())
        sides = sorted({probe.side for probe in tables.probes if probe.kind == "multiplier"})
        self.on_walls = {side: accumulator() for side in sides}
        walls = line.coordinates()[[0, -1]]
        self._phases = {side: tile.complex_per_wavenumber(-1j * line.series_at(walls)[:, side]) for side in sides}

    def apply(self, rights: list[Complex], k: Int) -> list[Complex]:
        normal = self._normal[k]
        kept = self._kept_mode * self._kept[k]
        pairs = list(zip(rights, [*self._horizontal, normal], strict=True))
        along = total([right * wavenumber for right, wavenumber in pairs])
        along *= kept / (normal * normal + self._gamma_squared)
        for side, series in self.on_walls.items():
            series[0] += along * self._phases[side](k)
        return [right * kept - along * wavenumber for right, wavenumber in pairs]
