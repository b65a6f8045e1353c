"""A solve's coefficients, laid out in tiles for the kernels, and kept in step with dt."""

import numpy as np

from fcpde.evaluator.layout import Layout
from fcpde.evaluator.mode_solver import ModeSolver
from fcpde.evaluator.schemes import Scheme
from fcpde.evaluator.wall_basis import HARMONIC, LAYER
from fcpde.evaluator.wall_data import WallData
from fcpde.evaluator.wall_system import probes_of
from fcpde.evaluator.wavevectors import Parameters
from fcpde.evaluator.world import World
from fcpde.jit.memory import aligned_zeros
from fcpde.jit.values import LANES
from fcpde.plan.records import LINE, Solve


class SolveTables:
    """`response[tile, kind, component, side, probe]` gives the amount of each profile to add."""

    def __init__(self, solve: Solve, scheme: Scheme, layout: Layout, world: World, parameters: Parameters) -> None:
        self.solve, self._scheme, self._layout, self._parameters = solve, scheme, layout, parameters
        self._world = world
        tiles = layout.tile_count
        self.inverts = not solve.evolved or bool(scheme.diagonal and solve.operator)
        self.line_orders = sorted({0, *(term.orders[LINE] for term in solve.operator)})
        self.left = aligned_zeros(tiles, len(self.line_orders), LANES)
        self.needs_zero_mean = aligned_zeros(tiles, LANES)

        self.kinds = [HARMONIC] * bool(solve.conditions and solve.multiplier is not None) + [LAYER] * solve.layered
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
            self._fill(self._world.on_all(lambda: ModeSolver(*arguments)))
            self._weight = weight

    def _fill(self, solver: ModeSolver) -> None:
        layout, basis = self._layout, solver.basis
        self.left[:] = layout.to_tiles(np.stack([solver.left[order] for order in self.line_orders], axis=-1))
        self.needs_zero_mean[:] = layout.to_tiles(solver.needs_zero_mean)
        if basis is None or solver.walls is None:
            return
        response = np.zeros((layout.modes.shape[1], *self.response.shape[1:-2]), dtype=complex)
        for index, kind in enumerate(self.kinds):
            profile = layout.to_tiles(basis.profiles[kind])
            self.profiles[index][:, : profile.shape[1]] = profile
            reached = profile.any(axis=-1)
            self.depths[:, index] = (reached * np.arange(1, reached.shape[1] + 1)).max(axis=1)
        for solution, amplitude in zip(basis.solutions, np.moveaxis(solver.walls.response, 1, 0), strict=True):
            for kind, amounts in solution.amounts.items():
                response[:, self.kinds.index(kind), :, solution.side] += amounts[:, :, None] * amplitude[:, None, :]
        self.response[:] = layout.to_tiles(response)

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
