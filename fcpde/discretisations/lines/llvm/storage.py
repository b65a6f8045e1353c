"""The field-sized arrays, all allocated once, and the small tables that depend on parameters."""

from collections.abc import Callable

import numpy as np

from fcpde.bases.line import Line
from fcpde.core.protocols import Settings
from fcpde.discretisations.lines.fields import LineFields
from fcpde.discretisations.lines.llvm.layout import TiledLayout
from fcpde.discretisations.lines.llvm.moving_frame import MovingFrame
from fcpde.discretisations.lines.llvm.sent_forms import SentForms
from fcpde.jit.memory import aligned_zeros
from fcpde.jit.operations import is_special
from fcpde.jit.processor import LANES
from fcpde.parallel.layout import round_up
from fcpde.plan.frame import frame_axes
from fcpde.plan.plan import Plan
from fcpde.schemes import Scheme

# A larger exchange array leaves the caches between passes, so kernels fetch ahead and store past them.
BYTES_THAT_STAY_CACHED = 12 * 2**20


def exchange_slots(plan: Plan) -> int:
    sweeps = [phase.sweep for phase in plan.phases]
    return max(max(len(SentForms.of(sweep, plan).sent), len(sweep.products)) for sweep in sweeps)


def slot_count(plan: Plan) -> int:
    """Within a plane."""
    return max(max(len(phase.sweep.forms), len(phase.sweep.products)) for phase in plan.phases)


def is_low_storage(plan: Plan, scheme: Scheme) -> bool:
    """Whether a fixed step can do without the array `stage`.

    The pass that finds the one stage within the step then adds that stage's linear terms to the state at once. So
    nothing that follows may raise, as a special function can.
    """
    is_joined = plan.updates or plan.couplings or plan.traced or plan.mean_constraints
    is_direct = isinstance(plan.line, Line) and all(solve.reduction is None for solve in plan.solves)
    may_raise = any(map(is_special, plan.evolution.sweep.products))
    return scheme.stage_count == 2 and not scheme.register_count and is_direct and not (is_joined or may_raise)


def memory_needed(plan: Plan, scheme: Scheme, is_plain_step: bool) -> int:
    """Bytes in field-sized arrays, over all ranks."""
    rows, columns, line = (axis.line for axis in plan.axes)
    modes = round_up(rows.points * (columns.points // 2 + 1), LANES)
    copies = 1 if is_plain_step and is_low_storage(plan, scheme) else 2
    spectra = copies * len(plan.components) + plan.evolved_count * scheme.register_count
    on_grid = exchange_slots(plan) + len(plan.solves)
    return np.dtype(complex).itemsize * modes * (spectra * line.size + on_grid * len(line.product_rule.coordinates))


class Storage:
    """`state` is [tile, component, k, part, lane]: the unnormalised FFT of each continued line.

    `stage` holds the values within a step. After a step whose error is estimated, it holds those from its start.
    If this `is_low_storage`, it is empty, and stands for the lines in each workspace from `first_stage_cell` on.

    `exchange` is [slab, tile, slot, mode in tile, part, plane in slab]. The line pass fills it with
    forms, and the plane pass replaces them by products. `exchanges` has it and those of the ranks
    that share memory with this one, by their places in the mesh.
    """

    def __init__(self, fields: LineFields, layout: TiledLayout, settings: Settings) -> None:
        def lines(components: int) -> np.ndarray:
            return aligned_zeros(layout.block_count, components, layout.pitch, 2, LANES)

        plan = fields.plan
        self.fields = fields
        self.layout = layout
        self.stopwatch = settings.stopwatch
        self.state = lines(len(plan.components))
        self.is_low_storage = settings.is_plain_step and is_low_storage(plan, settings.scheme)
        stage_components = 0 if self.is_low_storage else len(plan.components)
        self.stage = lines(stage_components)
        self.registers = [lines(plan.evolved_count) for _ in range(settings.scheme.register_count)]
        shape = layout.slab_count, layout.block_count, exchange_slots(plan), LANES, 2, LANES
        self.exchanges = fields.comm.shared_zeros(layout.mesh, shape) or {layout.place[0]: aligned_zeros(*shape)}
        self.exchange = self.exchanges[layout.place[0]]
        self.streams = self.exchange.nbytes > BYTES_THAT_STAY_CACHED
        # One slab's buffer competes for the caches with what streams through them.
        self.slab_spills = 2 * layout.mesh[0] * self.exchange[0].nbytes > BYTES_THAT_STAY_CACHED
        # A thread's lines: the components, then products or derivatives, then a spare one.
        derivatives = max(len(phase.sweep.line_derivatives) for phase in plan.phases)
        self.work_lines = len(plan.components) + max(slot_count(plan), derivatives) + 1
        # After them come two cells for each component, for the wall values of a multiplier.
        self.first_stage_cell = self.work_lines * layout.pitch + 2 * len(plan.components)
        self.workspace_cells = self.first_stage_cell + (len(plan.components) - stage_components) * layout.pitch
        self.frame = MovingFrame(plan, layout) if frame_axes(plan) and not settings.is_plain_step else None
        # Kernels read these from memory, so that they can change without new kernels.
        self.step = np.zeros(1)
        self.watches_stages = np.zeros(1, dtype=np.int64)
        self._tables: list[tuple[np.ndarray, Callable[[], np.ndarray]]] = []

    def table(self, compute: Callable[[], np.ndarray]) -> np.ndarray:
        """Any real array, recomputed whenever the parameters change."""
        values = compute()
        table = aligned_zeros(*values.shape)
        table[:] = values
        self._tables.append((table, compute))
        return table

    def refresh_tables(self) -> None:
        for table, compute in self._tables:
            table[:] = compute()
