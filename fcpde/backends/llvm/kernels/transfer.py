"""Line kernels at the two ends of a plane pass: send forms to it, and take its products."""

import numpy as np

from fcpde.backends.llvm.jit.memory import Cells, Ints, Scalars, accumulator
from fcpde.backends.llvm.jit.values import LANES, Int, loop, total, transpose, when
from fcpde.backends.llvm.kernels.tile import Operand, Tile
from fcpde.backends.stage_values import StageValues
from fcpde.bases.line import SIDES
from fcpde.plan.records import Solve, Sweep


def send_forms(tile: Tile, sweep: Sweep, values: np.ndarray, fresh: range, stages: StageValues | None) -> None:
    """Work line i holds component i on the grid, for i in `fresh`. With `stages`, compress the fields too."""
    lines: dict[tuple[int, int], Cells] = {}
    free = len(fresh)
    for source, order in sweep.line_derivatives:
        if order == 0 and source in fresh:
            lines[source, order] = tile.work(source)
        else:
            lines[source, order] = tile.work(free)
            product = free - len(fresh)
            upcoming = tile.slot_of_next_tile(product) if product < len(sweep.products) else None
            tile.inverse(tile.lines(values, source), tile.work(free), order, upcoming)
            free += 1
    if stages is not None:
        for _ in when(tile.scope.whole(Ints, tile.storage.watches_stages)[0]):
            for component in range(stages.latest.shape[1]):
                line = tile.work(component) if component in fresh else lines.get((component, 0))
                if line is None:
                    line = tile.work(tile.storage.work_lines - 1)
                    tile.inverse(tile.lines(values, component), line)
                _compress(tile, line, stages, component)
    if not sweep.forms:
        return
    forms = [tile.combination(form, tile.layout.multiplicity) for form in sweep.forms]

    def at(point: Int) -> Operand:
        return lambda source, order, factor: lines[source, order][point] * factor

    for slab in loop(tile.layout.slab_count):
        for slot, form in enumerate(forms):
            planes = [form(at(slab * LANES + plane)) for plane in range(LANES)]
            cells = tile.slot(slab, slot)
            for mode, value in enumerate(transpose(planes)):
                cells.store(mode, value, past_cache=tile.storage.streams)


def _compress(tile: Tile, values: Cells, stages: StageValues, component: int) -> None:
    line, bins = tile.line, stages.bins
    target = tile.scope.each(Cells, stages.latest) + component * stages.latest.shape[2]
    weights = tile.scope.whole(Scalars, stages.weights)
    for entry in loop(bins):
        part = accumulator()
        for row in loop((line.points + bins - 1 - entry) // bins):
            part[0] += values[row * bins + entry] * weights[row * bins + entry]
        target[entry] = part[0]
    for side in SIDES if line.walled else ():
        pairs = zip(line.near_wall(side).tolist(), line.table.projector[-1].tolist(), strict=True)
        target[bins + side] = total([values[point] * weight for point, weight in pairs])


def keep_start(tile: Tile, evolved: int) -> None:
    """Before the last stage overwrites the state, keep it for a retry."""
    storage = tile.storage
    for _ in when(tile.scope.whole(Ints, tile.storage.watches_stages)[0]):
        for component in loop(evolved):
            start, kept = tile.lines(storage.state, component), tile.lines(storage.stage, component)
            for k in loop(tile.line.size):
                kept[k] = start[k]


def store_work_lines(tile: Tile, solve: Solve, target: np.ndarray) -> None:
    for component in solve.components:
        values, stored = tile.work(component), tile.lines(target, component)
        for k in loop(tile.line.size):
            stored[k] = values[k]


def take_products(tile: Tile, count: int, first: int, values: np.ndarray) -> None:
    """Leave the transforms of the products in the work lines from `first` on. `values` are needed next."""
    for slab in loop(tile.layout.slab_count):
        for slot in loop(count):
            cells, line = tile.slot(slab, slot), tile.work(first + slot) + slab * LANES
            for plane, value in enumerate(transpose([cells[mode] for mode in range(LANES)])):
                line[plane] = value
    for slot in loop(count):
        line = tile.work(first + slot)
        tile.extend(line)
        tile.forward(line, line, tile.line_ahead(values, slot))
