"""The `LineKernels` of a Fourier line."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from fcpde.discretisations.lines.llvm.fourier.right_side import RightSide
from fcpde.discretisations.lines.llvm.fourier.solve_tables import FourierTables
from fcpde.discretisations.lines.llvm.fourier.tile import FourierTile
from fcpde.discretisations.lines.llvm.fourier.update import solve_particular_part
from fcpde.discretisations.lines.llvm.fourier.walls import finish_solve
from fcpde.discretisations.lines.llvm.line_kernels import LineKernels
from fcpde.discretisations.lines.llvm.stage import Stepping, compress, forms_to_send, send_slabs, take_slabs
from fcpde.discretisations.lines.llvm.tile import Operand
from fcpde.discretisations.lines.stage_values import LineStageValues
from fcpde.jit.memory import Cells
from fcpde.jit.values import Complex, Int, loop
from fcpde.plan.records import Phase, Sweep


def _take(tile: FourierTile, sweep: Sweep, latest: np.ndarray) -> None:
    """This leaves the products' transforms. `latest` is needed next."""
    take_slabs(tile, sweep, latest)
    for slot in loop(len(sweep.products)):
        tile.project(tile.product(slot), tile.line_ahead(latest, slot))


def _update(
    tile: FourierTile, phase: Phase, latest: np.ndarray, stepping: Stepping | None, tables: Sequence[FourierTables]
) -> None:
    for position, solve in enumerate(phase.solves):
        right = RightSide(tile, solve, latest, stepping)
        if tables:
            solve_particular_part(tile, tables[position], right)
        else:
            right.store(tile.work)


def add_to_state(tile: FourierTile, latest: np.ndarray, stepping: Stepping) -> None:
    for solve in tile.plan.evolution.solves:
        RightSide(tile, solve, latest, stepping).store(functools.partial(tile.lines, tile.storage.state))


def _send(tile: FourierTile, sweep: Sweep, values: np.ndarray, fresh: bool, stages: LineStageValues | None) -> None:
    # On the grid, by source and order. A solve between walls leaves the components there.
    lines: dict[tuple[int, int], Cells] = {}
    if fresh and tile.line.walled:
        lines = {(component, 0): tile.work(component) for component in range(len(tile.plan.components))}
    missing = [derivative for derivative in sweep.line_derivatives if derivative not in lines]
    for slot, (source, order) in enumerate(missing):
        target = tile.work(len(lines))
        upcoming = tile.slot_of_next_tile(slot) if slot < len(sweep.products) else []
        tile.sample(tile.lines(values, source), target, order, upcoming)
        lines[source, order] = target

    def to_compress(component: int) -> Cells:
        if not tile.line.walled:
            return tile.lines(values, component)
        return lines.get((component, 0)) or tile.on_grid(values, component)

    def at(form: Callable[[Operand], Complex], point: Int) -> Complex:
        return form(lambda source, order, factor: lines[source, order][point] * factor)

    if stages is not None:
        compress(tile, stages, to_compress)
    forms = [tile.combination(form, tile.layout.form_scale) for form in forms_to_send(tile, sweep)]
    send_slabs(tile, [functools.partial(at, form) for form in forms])


FOURIER_KERNELS = LineKernels(FourierTile, FourierTables, _take, _update, finish_solve, _send)
