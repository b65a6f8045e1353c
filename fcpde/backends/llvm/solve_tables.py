"""A solve's coefficients, laid out in tiles for the kernels, and kept in step with dt."""

import numpy as np

from fcpde.backends.llvm.jit.memory import aligned_zeros
from fcpde.backends.llvm.jit.values import LANES
from fcpde.parallel.communicator import Communicator
from fcpde.parallel.layout import Layout
from fcpde.plan.records import LINE, Solve
from fcpde.plan.wavevectors import Parameters
from fcpde.schemes import Scheme
from fcpde.solvers.homogeneous import HARMONIC, LAYER
from fcpde.solvers.mode_solver import ModeSolver
from fcpde.solvers.wall_data import WallData
from fcpde.solvers.wall_system import probes_of


class SolveTables:
    """`response[tile, kind, component, side, probe]` gives the amount of each profile to add."""

    def __init__(
        self, solve: Solve, scheme: Scheme, layout: Layout, comm: Communicator, parameters: Parameters
    ) -> None:
        self.solve, self._scheme, self._layout, self._parameters = solve, scheme, layout, parameters
        self._comm = comm
        tiles = layout.tile_count
        self.inverts = not solve.evolved or bool(scheme.diagonal and solve.operator)
        self.line_orders = sorted({0, *(term.orders[LINE] for term in solve.operator)})
        self.left = aligned_zeros(tiles, len(self.line_orders), LANES)
        self.needs_zero_mean = aligned_zeros(tiles, LANES)

        present = {HARMONIC: solve.conditions and solve.multiplier is not None, LAYER: solve.layered}
        self.kinds = [kind for kind in present if present[kind]]
        self.probes = probes_of(solve) if solve.conditions else []
        deepest = {HARMONIC: layout.line.points, LAYER: layout.line.points if self.inverts else 1}
        self.profiles = [aligned_zeros(tiles, deepest[kind], LANES) for kind in self.kinds]
        self.depths = np.zeros((tiles, len(self.kinds)), dtype=np.int64)
        self.response = aligned_zeros(tiles, len(self.kinds), len(solve.components), 2, len(self.probes), 2, LANES)
        # 1 for each mode whose wall derivatives come from its series, and for each tile that holds such a mode.
        self.long_waves = aligned_zeros(tiles, LANES)
        self.has_long_waves = np.zeros((tiles, 1), dtype=np.int64)
        self.data = aligned_zeros(tiles, len(solve.conditions), 2, LANES)
        self.wall_data = WallData(solve, layout, parameters)
        self._has_data = any(probe.kind == "data" for probe in self.probes)
        self.reset()

    def reset(self) -> None:
        """Forget all that depends on the parameters."""
        self._weight: float | None = None
        self._data_step: float | None = None

    def prepare(self, step: float) -> None:
        weight = self._scheme.diagonal * step if self.inverts and self.solve.evolved else 0.0
        if weight != self._weight:
            layout = self._layout
            arguments = self.solve, layout.line, layout.wavevectors, self._parameters, weight
            self._fill(self._comm.on_all(lambda: ModeSolver(*arguments)))
            self._weight = weight

    def _fill(self, solver: ModeSolver) -> None:
        layout, count = self._layout, self._layout.modes.shape[1]
        self.left[:] = layout.to_tiles(np.stack([solver.left[order] for order in self.line_orders], axis=-1))
        self.needs_zero_mean[:] = layout.to_tiles(solver.needs_zero_mean)
        self.long_waves[:] = layout.to_tiles(solver.long_waves)
        self.has_long_waves[:, 0] = self.long_waves.any(axis=-1)
        if not solver.groups:
            return
        for index, kind in enumerate(self.kinds):
            profiles = np.zeros((count, max(group.basis.profiles[kind].shape[1] for group in solver.groups)))
            for indices, basis, _ in solver.groups:
                profiles[indices, : basis.profiles[kind].shape[1]] = basis.profiles[kind]
            tiled = self.profiles[index][:, : profiles.shape[1]] = layout.to_tiles(profiles)
            self.depths[:, index] = np.where(tiled.any(axis=-1), np.arange(1, profiles.shape[1] + 1), 0).max(axis=1)
        shape = self.response.shape[1:-3]
        response = np.empty((count, np.prod(shape), len(self.probes)), dtype=complex)
        for indices, basis, walls in solver.groups:
            amounts = np.zeros((len(indices), *shape, len(basis.solutions)), dtype=complex)
            for index, solution in enumerate(basis.solutions):
                for (kind, side), parts in solution.amounts.items():
                    amounts[:, self.kinds.index(kind), :, side, index] = parts
            response[indices] = amounts.reshape(len(indices), -1, len(basis.solutions)) @ walls.response
        self.response[:] = layout.to_tiles(response.reshape(count, *shape, len(self.probes)))

    def prepare_data(self, time: float, step: float = 0.0) -> None:
        """For each stage of a step if the field is evolved, and otherwise for one time."""
        if self._has_data and (self.wall_data.varies or step != self._data_step):
            source = self.wall_data
            stages = source.at_stages(self._scheme, time, step) if self.solve.evolved else source.at(time)[:, None]
            self._stage_data = self._layout.to_tiles(stages)
            self._data_step = step

    def load_data(self, stage: int = 0) -> None:
        if self._has_data:
            self.data[:] = self._stage_data[:, stage]
