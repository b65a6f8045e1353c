"""The field-sized arrays, all allocated once, and the small tables that depend on parameters."""

from collections.abc import Callable

import numpy as np

from fcpde.backends.llvm.jit.memory import aligned_zeros
from fcpde.backends.llvm.jit.values import LANES
from fcpde.parallel.layout import Layout, round_up
from fcpde.plan.formula import Leaf
from fcpde.plan.records import Plan
from fcpde.schemes import Scheme

# A larger exchange array leaves the caches between passes, so kernels fetch ahead and store past them.
BYTES_THAT_STAY_CACHED = 12 * 2**20


def slot_count(plan: Plan) -> int:
    return max(max(len(phase.sweep.forms), len(phase.sweep.products)) for phase in plan.phases)


def evolved_count(plan: Plan) -> int:
    return sum(len(solve.components) for solve in plan.evolution.solves)


class Storage:
    """`state` is [tile, component, k, part, lane]: the unnormalised FFT of each continued line.

    `stage` holds the values within a step. After a step whose error is estimated, it holds those from its start.

    `exchange` is [slab, tile, slot, mode in tile, part, plane in slab]. The line pass fills it with
    forms, and the plane pass replaces them by products.
    """

    def __init__(self, plan: Plan, scheme: Scheme, layout: Layout) -> None:
        def lines(components: int) -> np.ndarray:
            return aligned_zeros(layout.tile_count, components, layout.pitch, 2, LANES)

        self.layout = layout
        self.state = lines(len(plan.components))
        self.stage = lines(len(plan.components))
        self.registers = [lines(evolved_count(plan)) for _ in range(scheme.register_count)]
        slabs = round_up(layout.slab_count, layout.mesh[0])
        self.exchange = aligned_zeros(slabs, layout.tile_count, slot_count(plan), LANES, 2, LANES)
        self.streams = self.exchange.nbytes > BYTES_THAT_STAY_CACHED
        # One slab's buffer competes for the caches with what streams through them.
        self.slab_spills = 2 * layout.mesh[0] * self.exchange[0].nbytes > BYTES_THAT_STAY_CACHED
        # A thread's lines: the components, then products or derivatives, then a spare one.
        derivatives = max(len(phase.sweep.line_derivatives) for phase in plan.phases)
        self.work_lines = len(plan.components) + max(slot_count(plan), derivatives) + 1
        self.parameters: dict[Leaf, float] = {}
        self._tables: list[tuple[np.ndarray, Callable[[], np.ndarray]]] = []

    def mode_table(self, compute: Callable[[], np.ndarray]) -> np.ndarray:
        """A real number for each mode, in tiles, recomputed whenever the parameters change."""
        table = aligned_zeros(self.layout.tile_count, LANES)
        table[:] = self.layout.to_tiles(compute())
        self._tables.append((table, compute))
        return table

    def refresh_tables(self) -> None:
        for table, compute in self._tables:
            table[:] = self.layout.to_tiles(compute())

    def read(self, component: int) -> np.ndarray:
        """[mode, k], with k in numpy's FFT order."""
        layout = self.layout
        return layout.from_tiles(self.state[:, component, np.argsort(layout.line_order)])

    def write(self, component: int, coefficients: np.ndarray) -> None:
        layout = self.layout
        self.state[:, component, : layout.line.size] = layout.to_tiles(coefficients[:, layout.line_order] + 0j)
