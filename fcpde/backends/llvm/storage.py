"""The field-sized arrays, all allocated once, and the small tables that depend on parameters."""

from collections.abc import Callable

import numpy as np

from fcpde.backends.llvm.jit.memory import aligned_zeros
from fcpde.backends.llvm.jit.processor import LANES
from fcpde.backends.llvm.layout import TiledLayout
from fcpde.backends.llvm.moving_frame import MovingFrame
from fcpde.backends.llvm.operations import is_special
from fcpde.backends.llvm.sent_forms import SentForms
from fcpde.bases.line import Line
from fcpde.parallel.communicator import Communicator
from fcpde.parallel.layout import round_up
from fcpde.plan.frame import frame_axes
from fcpde.plan.plan import Plan
from fcpde.plan.records import Sweep
from fcpde.plan.wavevectors import Parameters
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
    return 16 * modes * (spectra * line.size + on_grid * len(line.product_rule.coordinates))


class Storage:
    """`state` is [tile, component, k, part, lane]: the unnormalised FFT of each continued line.

    `stage` holds the values within a step. After a step whose error is estimated, it holds those from its start.
    If this `is_low_storage`, it is empty, and stands for the lines in each workspace from `first_stage_cell` on.

    `exchange` is [slab, tile, slot, mode in tile, part, plane in slab]. The line pass fills it with
    forms, and the plane pass replaces them by products. `exchanges` has it and those of the ranks
    that share memory with this one, by their places in the mesh.
    """

    def __init__(
        self,
        plan: Plan,
        scheme: Scheme,
        layout: TiledLayout,
        parameters: Parameters,
        comm: Communicator,
        is_plain_step: bool,
    ) -> None:
        def lines(components: int) -> np.ndarray:
            return aligned_zeros(layout.block_count, components, layout.pitch, 2, LANES)

        self.layout, self.plan, self.plane_slots = layout, plan, slot_count(plan)
        self.state = lines(len(plan.components))
        self.is_low_storage = is_plain_step and is_low_storage(plan, scheme)
        self.stage = lines(0 if self.is_low_storage else len(plan.components))
        self.registers = [lines(plan.evolved_count) for _ in range(scheme.register_count)]
        shape = layout.slab_count, layout.block_count, exchange_slots(plan), LANES, 2, LANES
        self.exchanges = comm.shared_zeros(layout.mesh, shape) or {layout.place[0]: aligned_zeros(*shape)}
        self.exchange = self.exchanges[layout.place[0]]
        self.streams = self.exchange.nbytes > BYTES_THAT_STAY_CACHED
        # One slab's buffer competes for the caches with what streams through them.
        self.slab_spills = 2 * layout.mesh[0] * self.exchange[0].nbytes > BYTES_THAT_STAY_CACHED
        # A thread's lines: the components, then products or derivatives, then a spare one.
        derivatives = max(len(phase.sweep.line_derivatives) for phase in plan.phases)
        self.work_lines = len(plan.components) + max(slot_count(plan), derivatives) + 1
        self.first_stage_cell = self.work_lines * layout.pitch + 2 * len(plan.components)
        self.parameters = parameters
        self.frame = MovingFrame(plan, layout) if frame_axes(plan) and not is_plain_step else None
        # Kernels read these from memory, so that they can change without new kernels.
        self.step, self.watches_stages = np.zeros(1), np.zeros(1, dtype=np.int64)
        self._tables: list[tuple[np.ndarray, Callable[[], np.ndarray]]] = []

    def sent_forms(self, sweep: Sweep) -> SentForms:
        return SentForms.of(sweep, self.plan)

    def mode_table(self, compute: Callable[[], np.ndarray]) -> np.ndarray:
        """A real number for each mode, in tiles, recomputed whenever the parameters change."""
        return self.table(lambda: self.layout.to_blocks(compute()))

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
