"""The tables of the direct solver, laid out in tiles."""

import numpy as np

from fcpde.discretisations.lines.fourier.homogeneous import HARMONIC, LAYER
from fcpde.discretisations.lines.fourier.modes import ModeSolver
from fcpde.discretisations.lines.fourier.solver import DirectSolver
from fcpde.discretisations.lines.llvm.layout import TiledLayout
from fcpde.discretisations.lines.llvm.line_kernels import SolveTables
from fcpde.discretisations.lines.wall_system import probes_of
from fcpde.jit.memory import aligned_zeros
from fcpde.jit.processor import LANES
from fcpde.plan.records import LINE


class FourierTables(SolveTables):
    """`response[tile, kind, component, side, probe]` gives the coefficient of each profile to add."""

    def __init__(self, solver: DirectSolver, layout: TiledLayout) -> None:
        super().__init__(solver, layout)
        solve = solver.solve
        self.inverts = solver.inverts
        tiles = layout.block_count
        self.line_orders = sorted({0, *(term.orders[LINE] for term in solve.operator)})
        self.left = aligned_zeros(tiles, len(self.line_orders), LANES)
        self.needs_zero_mean = aligned_zeros(tiles, LANES)

        present = {HARMONIC: solve.conditions and solve.multiplier is not None, LAYER: solve.layered}
        self.kinds = [kind for kind in present if present[kind]]
        self.probes = probes_of(solve) if solve.conditions else []
        deepest = {HARMONIC: layout.line.points, LAYER: 1}
        if self.inverts:
            deepest[LAYER] = layout.line.points
        self.profiles = [aligned_zeros(tiles, deepest[kind], LANES) for kind in self.kinds]
        self.depths = np.zeros((tiles, len(self.kinds)), dtype=np.int64)
        self.response = aligned_zeros(tiles, len(self.kinds), len(solve.components), 2, len(self.probes), 2, LANES)
        # 1 for each mode whose wall derivatives come from its series, and for each tile that holds such a mode.
        self.long_waves = aligned_zeros(tiles, LANES)
        self.has_long_waves = np.zeros((tiles, 1), dtype=np.int64)

    @staticmethod
    def fit(solver: object) -> bool:
        return type(solver) is DirectSolver

    def _fill(self, solver: ModeSolver) -> None:
        layout = self._layout
        count = layout.mode_count
        self.left[:] = layout.to_blocks(np.stack([solver.left[order] for order in self.line_orders], axis=-1))
        self.needs_zero_mean[:] = layout.to_blocks(solver.needs_zero_mean)
        self.long_waves[:] = layout.to_blocks(solver.long_waves)
        self.has_long_waves[:, 0] = self.long_waves.any(axis=-1)
        if not solver.groups:
            return
        for index, kind in enumerate(self.kinds):
            profiles = np.zeros((count, max(group.homogeneous.profiles[kind].shape[1] for group in solver.groups)))
            for indices, homogeneous, _ in solver.groups:
                profiles[indices, : homogeneous.profiles[kind].shape[1]] = homogeneous.profiles[kind]
            tiled = layout.to_blocks(profiles)
            self.profiles[index][:, : profiles.shape[1]] = tiled
            self.depths[:, index] = np.where(tiled.any(axis=-1), np.arange(1, profiles.shape[1] + 1), 0).max(axis=1)
        shape = self.response.shape[1:-3]
        response = np.empty((count, np.prod(shape), len(self.probes)), dtype=complex)
        for indices, homogeneous, walls in solver.groups:
            coefficients = np.zeros((len(indices), *shape, len(homogeneous.solutions)), dtype=complex)
            for index, solution in enumerate(homogeneous.solutions):
                for (kind, side), parts in solution.v.items():
                    coefficients[:, self.kinds.index(kind), :, side, index] = parts
            response[indices] = coefficients.reshape(len(indices), -1, len(homogeneous.solutions)) @ walls.response
        self.response[:] = layout.to_blocks(response.reshape(count, *shape, len(self.probes)))
