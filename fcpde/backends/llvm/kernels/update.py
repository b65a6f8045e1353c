"""The line kernel in Fourier space: a stage's right-hand side and the particular part of its solve.

It leaves component i in work line i. Products are read from the work lines after the components.
"""

import functools
from dataclasses import dataclass

import numpy as np

from fcpde.backends.llvm.jit.memory import Cells, Reals, Scalars, accumulator
from fcpde.backends.llvm.jit.values import Complex, Int, Real, choose, loop, total
from fcpde.backends.llvm.kernels.tile import Tile
from fcpde.backends.llvm.solve_tables import SolveTables
from fcpde.bases.line import SIDES
from fcpde.plan.records import LINE
from fcpde.schemes import Combination, Stage

# Small enough to change no sum, large enough that its reciprocal is finite.
TINY = 1e-300


@dataclass(frozen=True)
class Stepping:
    """`step` is an array of one number, so that dt can change without a new kernel."""

    stage: Stage
    step: np.ndarray


def multiplier_cells(tile: Tile, tables: SolveTables) -> Cells:
    """Where the particular multiplier's two wall values are kept: after the last work line."""
    return tile.work(tile.storage.work_lines) + 2 * tables.solve.components[0]


class Update:
    def __init__(self, tile: Tile, tables: SolveTables, values: np.ndarray, stepping: Stepping | None) -> None:
        self._tile, self._tables, self._values, self._stepping = tile, tables, values, stepping
        solve, layout = tables.solve, tile.layout
        # The plane pass normalises nothing, and its real transforms leave a factor 2.
        scale = layout.plane_damping / (2 * np.prod(layout.plane_shape))
        self._linear = [tile.combination(right.linear) for right in solve.rights]
        self._products = [tile.combination(right.products, scale) for right in solve.rights]
        self._filter = tile.per_wavenumber(layout.damping(LINE))
        self._powers: dict[int, Scalars] = {}
        self._explicit_operator = tile.combination(solve.operator) if solve.operator and not tables.inverts else None
        self._left = [tile.scope.each(Reals, tables.left)[index] for index in range(len(tables.line_orders))]
        self._step = None if stepping is None else tile.scope.whole(Scalars, stepping.step)[0]

    def trace(self) -> None:
        tile, solve = self._tile, self._tables.solve
        targets = [tile.work(component) for component in solve.components]
        projection = _Projection(tile, self._tables) if solve.multiplier is not None else None
        shifts_mean = not solve.evolved and tile.line.walled
        if shifts_mean:
            for position, target in enumerate(targets):
                for k in loop(tile.line.size):
                    target[k] = self._right(position, k)
                self._give_zero_mean(target)
        for k in loop(tile.line.size):
            rights = [target[k] if shifts_mean else self._right(position, k) for position, target in enumerate(targets)]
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

    def _times_power(self, factor: Real, power: int, k: Int) -> Real:
        if power and power not in self._powers:
            self._powers[power] = self._tile.per_wavenumber(self._tile.line.wavenumbers(power))
        return factor * self._powers[power][k] if power else factor

    def _left_side(self, k: Int) -> Real:
        terms = [self._times_power(*pair, k) for pair in zip(self._left, self._tables.line_orders, strict=True)]
        return sum(terms[1:], terms[0])

    def _right(self, position: int, k: Int) -> Complex:
        tile, solve = self._tile, self._tables.solve
        first_product = tile.storage.state.shape[1]
        component, right = solve.components[position], solve.rights[position]

        def of_field(source: int, power: int, factor: Real) -> Complex:
            return tile.lines(self._values, source)[k] * self._times_power(factor, power, k)

        def of_product(source: int, power: int, factor: Real) -> Complex:
            return tile.work(first_product + source)[k] * self._times_power(factor * self._filter[k], power, k)

        terms = [self._linear[position](of_field)] if right.linear else []
        terms += [self._products[position](of_product)] if right.products else []
        if self._explicit_operator is not None:
            terms.append(-self._explicit_operator(lambda _, power, factor: of_field(component, power, factor)))
        if self._stepping is None or self._step is None:
            return total(terms)
        change, stage = total(terms) * self._step, self._stepping.stage
        for register, combination in stage.saves.items():
            tile.lines(tile.storage.registers[register], component)[k] = self._combine(
                combination, component, k, change
            )
        return self._combine(stage.right, component, k, change)

    def _combine(self, combination: Combination, component: int, k: Int, change: Complex) -> Complex:
        tile, storage = self._tile, self._tile.storage
        arrays = [(storage.state, combination.start), (self._values, combination.current)]
        if combination.base is not None:
            arrays.append((storage.registers[combination.base], 1.0))
        terms = [tile.lines(array, component)[k] * weight for array, weight in arrays if weight]
        return total([*terms, change * combination.rate])

    def _give_zero_mean(self, values: Cells) -> None:
        tile = self._tile
        mean, bump = values[0] * tile.scope.each(Reals, self._tables.needs_zero_mean)[0], tile.line.gap_bump()
        parts = tile.per_wavenumber(bump.real), tile.per_wavenumber(bump.imag)
        for k in loop(1, tile.line.size):
            values[k] -= mean * Complex(parts[0][k], parts[1][k])
        values[0] -= mean


class _Projection:
    """v = f - k (k . f) / k**2. Also sums the series of q = -i (k . f) / k**2 on the walls that need it."""

    def __init__(self, tile: Tile, tables: SolveTables) -> None:
        self._tile, self._tables = tile, tables
        line, modes = tile.line, tile.layout.wavevectors
        self._horizontal = [
            tile.per_mode(functools.partial(modes.power, axis, 1)) for axis in tables.solve.directions[:-1]
        ]
        self._gamma_squared = tile.per_mode(lambda: modes.gamma**2) + TINY
        self._kept_mode = tile.per_mode(lambda: ~modes.has_nyquist)
        self._kept, self._normal = tile.per_wavenumber(~line.is_nyquist()), tile.per_wavenumber(line.wavenumbers())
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
