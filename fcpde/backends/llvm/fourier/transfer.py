"""Line kernels at the two ends of a plane pass: send forms to it, and take its products."""

import functools
from collections.abc import Callable

import numpy as np

from fcpde.backends.line_stage_values import LineStageValues
from fcpde.backends.llvm.fourier.tile import FourierTile
from fcpde.backends.llvm.jit.memory import Cells
from fcpde.backends.llvm.jit.values import Complex, Int, loop
from fcpde.backends.llvm.kernels.stage import compress, send_slabs, take_slabs
from fcpde.backends.llvm.kernels.tile import Operand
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

    def at_points(component: int) -> Cells:
        if component in fresh:
            return tile.work(component)
        if (component, 0) in lines:
            return lines[component, 0]
        spare = tile.work(tile.storage.work_lines - 1)
        tile.inverse(tile.lines(values, component), spare)
        return spare

    if stages is not None:
        compress(tile, stages, at_points if stages.is_collocated else functools.partial(tile.lines, values))
    if not sweep.forms:
        return
    forms = [tile.combination(form, tile.layout.form_scale) for form in tile.storage.sent_forms(sweep).forms(sweep)]

    def at(form: Callable[[Operand], Complex], point: Int) -> Complex:
        return form(lambda source, order, factor: lines[source, order][point] * factor)

    send_slabs(tile, [functools.partial(at, form) for form in forms])


def take_products(tile: FourierTile, count: int, first: int, values: np.ndarray) -> None:
    """Leave the transforms of the products in the work lines from `first` on. `values` are needed next."""
    take_slabs(tile, count, first)
    for slot in loop(count):
        tile.project(tile.work(first + slot), tile.line_ahead(values, slot))
