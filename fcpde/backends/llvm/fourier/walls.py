"""The line kernel that ends a solve: meet the wall conditions, and store the new transform."""

import numpy as np

from fcpde.backends.llvm.fourier.solve_tables import SolveTables
from fcpde.backends.llvm.fourier.tile import FourierTile
from fcpde.backends.llvm.fourier.update import multiplier_cells
from fcpde.backends.llvm.jit.memory import Cells, Ints, Reals, Scalars, accumulator
from fcpde.backends.llvm.jit.values import Complex, loop, total, when
from fcpde.solvers.wall_system import Probe


def finish_solve(tile: FourierTile, tables: SolveTables, target: np.ndarray) -> None:
    """Between walls, this also leaves the components on the grid in their work lines."""
    first, count = tables.solve.components[0], len(tables.solve.components)
    if tile.line.walled:
        series = _series_derivatives(tile, tables)
        for component in loop(first, first + count):
            tile.inverse(tile.work(component), tile.work(component), upcoming=tile.line_ahead(target, component))
        if tables.solve.conditions:
            _add_homogeneous_parts(tile, tables, _coefficients(tile, tables, target, series))
    for component in loop(first, first + count):
        values, stored = tile.work(component), tile.lines(target, component)
        if tile.line.walled:
            tile.extend(values)
            tile.forward(values, stored, tile.line_ahead(tile.storage.state, component, next_tile=True))
        else:
            for k in loop(tile.line.size):
                stored[k] = values[k]
        _keep_real(tile, stored)


def _series_derivatives(tile: FourierTile, tables: SolveTables) -> dict[int, Cells]:
    """By probe, the wall derivatives of the particular part's series, in tiles that hold a long wave."""
    probes = {
        index: probe
        for index, probe in enumerate(tables.probes)
        if probe.order and probe.source in tables.solve.components
    }
    sums = {index: accumulator() for index in probes}
    for _ in when(tile.scope.each(Ints, tables.has_long_waves)[0]) if probes else ():
        for index, probe in probes.items():
            weights, spectrum = tile.line.series_weights(probe.side, probe.order), tile.work(probe.source)
            real, imaginary = tile.per_wavenumber(weights.real), tile.per_wavenumber(weights.imag)
            for k in loop(tile.line.size):
                sums[index][0] += spectrum[k] * Complex(real[k], imaginary[k])
    return sums


def _coefficients(tile: FourierTile, tables: SolveTables, target: np.ndarray, series: dict[int, Cells]) -> Cells:
    count, outputs = len(tables.probes), int(np.prod(tables.response.shape[1:4]))
    probes, coefficients = Cells.local(count), Cells.local(outputs)
    for index, probe in enumerate(tables.probes):
        probes[index] = _measure(tile, tables, probe, target)
    for index, derivative in series.items():
        share = tile.scope.each(Reals, tables.long_waves)[0]
        probes[index] = (probes[index] - probes[index] * share) + derivative[0] * share
    response = tile.scope.each(Cells, tables.response)
    for output in loop(outputs):
        row = response + output * count
        coefficients[output] = total([row[index] * probes[index] for index in range(count)])
    return coefficients


def _measure(tile: FourierTile, tables: SolveTables, probe: Probe, target: np.ndarray) -> Complex:
    line = tile.line
    if probe.kind == "data":
        return tile.scope.each(Cells, tables.data.cells)[probe.source]
    if probe.kind == "multiplier":
        return multiplier_cells(tile, tables)[probe.side]
    values = tile.work(probe.source)
    if probe.source not in tables.solve.components:
        values = tile.work(tile.storage.work_lines - 1)
        tile.inverse(tile.lines(target, probe.source), values)
    if probe.kind == "mean":
        weights, mean = tile.scope.whole(Scalars, line.mean_weights()), accumulator()
        for point in loop(line.points):
            mean[0] += values[point] * weights[point]
        return mean[0]
    near = line.near_wall(probe.side).tolist()
    if probe.order == 0:
        return values[near[0]]
    weights = tile.scope.whole(Scalars, line.wall_weights(probe.side, probe.order))
    return total([values[point] * weights[index] for index, point in enumerate(near)])


def _add_homogeneous_parts(tile: FourierTile, tables: SolveTables, coefficients: Cells) -> None:
    first, count, last = tables.solve.components[0], len(tables.solve.components), tile.line.points - 1
    for kind, table in enumerate(tables.profiles):
        profile, depth = tile.scope.each(Reals, table), tile.scope.each(Ints, tables.depths)[kind]
        for position in loop(count):
            values, pair = tile.work(first + position), coefficients + 2 * (kind * count + position)
            bottom, top = pair[0], pair[1]
            for point in loop(depth):
                values[point] += bottom * profile[point]
                values[last - point] += top * profile[point]


def _keep_real(tile: FourierTile, stored: Cells) -> None:
    """Remove the imaginary part of a mode that is its own conjugate. No product sees it, so it could grow."""
    layout, size = tile.layout, tile.line.size
    flags = np.ascontiguousarray(layout.to_blocks(layout.is_real).any(axis=-1, keepdims=True), dtype=np.int64)
    mirror = tile.scope.whole(Ints, np.argsort(layout.line_order)[-layout.line_order % size])
    for _ in when(tile.scope.each(Ints, flags)[0]):
        half = tile.per_mode(lambda: np.where(layout.is_real, 0.5, 0.0))
        for k in loop(size):
            own, opposite = stored[k], stored[mirror[k]]
            change = (opposite.conjugate() - own) * half
            stored[mirror[k]] = opposite - change.conjugate()
            stored[k] = own + change
