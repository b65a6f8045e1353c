"""Line kernels at the two ends of a plane pass: send forms to it, and take its products."""

import functools
from collections.abc import Callable

import numpy as np

from fcpde.backends.line_stage_values import LineStageValues
from fcpde.backends.llvm.fourier.tile import FourierTile
from fcpde.backends.llvm.jit.memory import Cells, Ints
from fcpde.backends.llvm.jit.values import Complex, Int, loop, total, when
from fcpde.backends.llvm.kernels.stage import compress_to_bins, send_slabs, take_slabs
from fcpde.backends.llvm.kernels.tile import Operand
from fcpde.bases.line import SIDES
from fcpde.plan.records import Sweep


def send_forms(
    tile: FourierTile, sweep: Sweep, values: np.ndarray, fresh: range, stages: LineStageValues | None
) -> None:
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
            tile.sample(tile.lines(values, source), tile.work(free), order, upcoming)
            free += 1
    if stages is not None:
        for _ in when(tile.scope.whole(Ints, tile.storage.watches_stages)[0]):
            for component in range(stages.latest.shape[1]):
                line = tile.work(component) if component in fresh else lines.get((component, 0))
                if line is None or tile.is_padded:
                    line = tile.work(tile.storage.work_lines - 1)
                    tile.inverse(tile.lines(values, component), line)
                _compress(tile, line, stages, component)
    if not sweep.forms:
        return
    forms = [tile.combination(form, tile.layout.form_scale) for form in tile.storage.sent_forms(sweep).forms(sweep)]

    def at(form: Callable[[Operand], Complex], point: Int) -> Complex:
        return form(lambda source, order, factor: lines[source, order][point] * factor)

    send_slabs(tile, [functools.partial(at, form) for form in forms])


def _compress(tile: FourierTile, values: Cells, stages: LineStageValues, component: int) -> None:
    line, bins, target = tile.line, stages.bins, compress_to_bins(tile, values, stages, component)
    for side in SIDES if line.walled else ():
        pairs = zip(line.near_wall(side).tolist(), line.table.projector[-1].tolist(), strict=True)
        target[bins + side] = total([values[point] * weight for point, weight in pairs])


def take_products(tile: FourierTile, count: int, first: int, values: np.ndarray) -> None:
    """Leave the transforms of the products in the work lines from `first` on. `values` are needed next."""
    take_slabs(tile, count, first)
    for slot in loop(count):
        tile.project(tile.work(first + slot), tile.line_ahead(values, slot))
