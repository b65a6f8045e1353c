"""The line kernel for the particular part of a direct solve, in Fourier space. It leaves component i in work line i."""

import functools

import numpy as np

from fcpde.backends.llvm.fourier.right_side import RightSide
from fcpde.backends.llvm.fourier.solve_tables import SolveTables
from fcpde.backends.llvm.fourier.tile import FourierTile
from fcpde.backends.llvm.jit.memory import Cells, Reals, accumulator
from fcpde.backends.llvm.jit.values import Complex, Int, Real, choose, loop, total
from fcpde.bases.line import SIDES

# Small enough to change no sum, large enough that its reciprocal is finite.
TINY = 1e-300


def multiplier_cells(tile: FourierTile, tables: SolveTables) -> Cells:
    """Where the particular multiplier's two wall values are kept: after the last work line."""
    return tile.work(tile.storage.work_lines) + 2 * tables.solve.components[0]


class Update:
    def __init__(self, tile: FourierTile, tables: SolveTables, right: RightSide) -> None:
        self._tile, self._tables, self._right = tile, tables, right
        self._left = [tile.scope.each(Reals, tables.left)[index] for index in range(len(tables.line_orders))]

    def trace(self) -> None:
        tile, solve = self._tile, self._tables.solve
        targets = [tile.work(component) for component in solve.components]
        projection = _Projection(tile, self._tables) if solve.multiplier is not None else None
        shifts_mean = not solve.evolved and tile.line.walled
        if shifts_mean:
            for position, target in enumerate(targets):
                for k in loop(tile.line.size):
                    target[k] = self._right.at(position, k)
                self._give_zero_mean(target)
        for k in loop(tile.line.size):
            rights = [
                target[k] if shifts_mean else self._right.at(position, k) for position, target in enumerate(targets)
            ]
            if projection is not None:
                rights = projection.apply(rights, k)
            if self._tables.inverts:
                # A mode that the operator annihilates is set to zero.
                left, zero = self._left_side(k), Real.of(0.0)
                factor = choose("oeq", left, zero, zero, 1.0 / left)
                rights = [right * factor for right in rights]
            for target, right in zip(targets, rights, strict=True):
                target[k] = right
        if projection is not None:
            projection.finish()

    def _left_side(self, k: Int) -> Real:
        terms = [self._right.times_power(*pair, k) for pair in zip(self._left, self._tables.line_orders, strict=True)]
        return sum(terms[1:], terms[0])

    def _give_zero_mean(self, values: Cells) -> None:
        tile = self._tile
        mean, bump = values[0] * tile.scope.each(Reals, self._tables.needs_zero_mean)[0], tile.line.gap_bump()
        parts = tile.per_wavenumber(bump.real), tile.per_wavenumber(bump.imag)
        for k in loop(1, tile.line.size):
            values[k] -= mean * Complex(parts[0][k], parts[1][k])
        values[0] -= mean


class _Projection:
    """v = f - k (k . f) / k**2. Also sums the series of q = -i (k . f) / k**2 on the walls that need it."""

    def __init__(self, tile: FourierTile, tables: SolveTables) -> None:
        self._tile, self._tables = tile, tables
        line, modes = tile.line, tile.layout.wavevectors
        self._horizontal = [
            tile.per_mode(functools.partial(modes.power, axis, 1)) for axis in tables.solve.directions[:-1]
        ]
        self._gamma_squared = tile.per_mode(lambda: modes.gamma**2) + TINY
        self._kept_mode = tile.per_mode(lambda: np.where(modes.has_nyquist, 0.0, 1.0))
        self._kept, self._normal = (
            tile.per_wavenumber(np.where(line.is_nyquist(), 0.0, 1.0)),
            tile.per_wavenumber(line.wavenumbers()),
        )
        sides = [probe.side for probe in tables.probes if probe.kind == "multiplier"]
        phases = -1j * line.series_at(line.coordinates()[[0, -1]]).T if sides else np.zeros(0)
        self._sums = {
            side: (accumulator(), tile.per_wavenumber(phases[side].real), tile.per_wavenumber(phases[side].imag))
            for side in SIDES
            if side in sides
        }

    def apply(self, rights: list[Complex], k: Int) -> list[Complex]:
        normal, kept = self._normal[k], self._kept_mode * self._kept[k]
        pairs = list(zip(rights, [*self._horizontal, normal], strict=True))
        along = total([right * wavenumber for right, wavenumber in pairs]) * (
            kept / (normal * normal + self._gamma_squared)
        )
        for series, real, imaginary in self._sums.values():
            series[0] += along * Complex(real[k], imaginary[k])
        return [right * kept - along * wavenumber for right, wavenumber in pairs]

    def finish(self) -> None:
        for side, (series, _, _) in self._sums.items():
            multiplier_cells(self._tile, self._tables)[side] = series[0]
