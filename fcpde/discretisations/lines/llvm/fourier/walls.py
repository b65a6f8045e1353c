"""The line kernel that ends a solve: meet the wall conditions, and store the new transform."""

import numpy as np

from fcpde.discretisations.lines.llvm.fourier.solve_tables import FourierTables
from fcpde.discretisations.lines.llvm.fourier.tile import FourierTile
from fcpde.discretisations.lines.llvm.fourier.update import multiplier_cells
from fcpde.discretisations.lines.wall_system import Probe
from fcpde.jit.memory import Cells, Ints, Reals, accumulator
from fcpde.jit.values import Complex, loop, total, when


def finish_solve(tile: FourierTile, tables: FourierTables, target: np.ndarray) -> None:
    """Between walls, this also leaves the components on the grid in their work lines."""
    first = tables.solve.components[0]
    count = len(tables.solve.components)
    if tile.line.walled:
        series = _series_derivatives(tile, tables)
        for component in loop(first, first + count):
            tile.inverse(tile.work(component), tile.work(component), 0, tile.line_ahead(target, component))
        if tables.solve.conditions:
            readings = [_measure(tile, tables, probe, target) for probe in tables.probes]
            is_long = tile.scope.of_item(Reals, tables.long_waves)[0]
            for index, derivative in series.items():
                readings[index] = (readings[index] - readings[index] * is_long) + derivative[0] * is_long
            _add_homogeneous_parts(tile, tables, tables.respond(tile, readings))
    for component in loop(first, first + count):
        values = tile.work(component)
        stored = tile.lines(target, component)
        if tile.line.walled:
            tile.forward(values, stored, tile.line_ahead(tile.storage.state, component + len(tile.plan.components)))
        else:
            stored.copy_from(values, tile.line.size)
        _keep_real(tile, stored)


def _series_derivatives(tile: FourierTile, tables: FourierTables) -> dict[int, Cells]:
    """By probe, the wall derivatives of the particular part's series, in tiles that hold a long wave."""
    own = tables.solve.components
    probes = {index: probe for index, probe in enumerate(tables.probes) if probe.order and probe.source in own}
    if not probes:
        return {}
    sums = {index: accumulator() for index in probes}
    for _ in when(tile.scope.of_item(Ints, tables.has_long_waves)[0]):
        for index, probe in probes.items():
            weights = tile.complex_per_wavenumber(tile.line.series_weights(probe.side, probe.order))
            spectrum = tile.work(probe.source)
            for k in loop(tile.line.size):
                sums[index][0] += spectrum[k] * weights(k)
    return sums


def _measure(tile: FourierTile, tables: FourierTables, probe: Probe, target: np.ndarray) -> Complex:
    line = tile.line
    if probe.kind == "data":
        return tile.scope.of_item(Cells, tables.wall_data)[probe.source]
    if probe.kind == "multiplier":
        return multiplier_cells(tile, tables)[probe.side]
    values = tile.work(probe.source)
    if probe.source not in tables.solve.components:
        values = tile.on_grid(target, probe.source)
    if probe.kind == "mean":
        return tile.dot(values, [line.mean_weights()])[0]
    near = line.near_wall(probe.side).tolist()
    if probe.order == 0:
        return values[near[0]]
    weights = tile.scope.scalars(line.wall_weights(probe.side, probe.order))
    return total([values[point] * weights[index] for index, point in enumerate(near)])


def _add_homogeneous_parts(tile: FourierTile, tables: FourierTables, coefficients: Cells) -> None:
    first = tables.solve.components[0]
    count = len(tables.solve.components)
    last = tile.line.points - 1
    for kind, table in enumerate(tables.profiles):
        profile = tile.scope.of_item(Reals, table)
        depth = tile.scope.of_item(Ints, tables.depths)[kind]
        for position in loop(count):
            values = tile.work(first + position)
            pair = coefficients + 2 * (kind * count + position)
            bottom = pair[0]
            top = pair[1]
            for point in loop(depth):
                values[point] += bottom * profile[point]
                values[last - point] += top * profile[point]


def _keep_real(tile: FourierTile, stored: Cells) -> None:
    """Remove the imaginary part of a mode that is its own conjugate. No product sees it, so it could grow."""
    layout = tile.layout
    flags = np.ascontiguousarray(layout.to_blocks(layout.is_real).any(axis=-1, keepdims=True), dtype=np.int64)
    mirror = tile.scope.whole(Ints, np.argsort(layout.line_order)[-layout.line_order % tile.line.size])
    for _ in when(tile.scope.of_item(Ints, flags)[0]):
        half = tile.per_mode(lambda: np.where(layout.is_real, 0.5, 0.0))
        for k in loop(tile.line.size):
            own = stored[k]
            opposite = stored[mirror[k]]
            change = (opposite.conjugate() - own) * half
            stored[mirror[k]] = opposite - change.conjugate()
            stored[k] = own + change
