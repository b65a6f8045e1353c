"""Line kernels at the two ends of a plane pass: send forms to it, and take its products."""

import numpy as np

from fcpde.evaluator.kernels.tile import Operand, Tile
from fcpde.jit.memory import Cells
from fcpde.jit.values import LANES, Int, loop, transpose
from fcpde.plan.records import Sweep


def send_forms(tile: Tile, sweep: Sweep, values: np.ndarray, fresh: range) -> None:
    """Work line i holds component i on the grid, for i in `fresh`."""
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
    forms = [tile.combination(form, tile.layout.multiplicity) for form in sweep.forms]

    def at(point: Int) -> Operand:
        return lambda source, order, factor: lines[source, order][point] * factor

    for slab in loop(tile.layout.slab_count):
        for slot, form in enumerate(forms):
            planes = [form(at(slab * LANES + plane)) for plane in range(LANES)]
            cells = tile.slot(slab, slot)
            for mode, value in enumerate(transpose(planes)):
                cells.store(mode, value, past_cache=tile.storage.streams)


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
