"""The compiled part of a moving frame: its term in each stage, and the phase that ends the step."""

from collections.abc import Callable

import numpy as np

from fcpde.discretisations.lines.llvm.layout import TiledLayout
from fcpde.jit.memory import Cells, Reals, Scalars, aligned_zeros
from fcpde.jit.processor import LANES
from fcpde.jit.routine import Scope
from fcpde.jit.values import Complex, Int, loop
from fcpde.plan.frame import carried_components, frame_axes
from fcpde.plan.plan import Plan
from fcpde.plan.records import COLUMN, LINE, ROW


class MovingFrame:
    """Kernels read k . U and exp(-i k . U dt) from tables, which have a part for the planes and one for the line."""

    def __init__(self, plan: Plan, layout: TiledLayout) -> None:
        self._layout = layout
        self._moves_along_line = LINE in frame_axes(plan)
        self.carried = carried_components(plan)
        self._plane_frequencies = aligned_zeros(layout.block_count, LANES)
        self._plane_phases = aligned_zeros(layout.block_count, 1, 2, LANES)
        self._line_frequencies = np.zeros(layout.line.size)
        self._line_phases = np.zeros((layout.line.size, 2))
        self.move(np.zeros(3))

    def move(self, velocity: np.ndarray) -> None:
        layout = self._layout
        along_rows, along_columns = (velocity[axis] * layout.wavevectors.power(axis, 1) for axis in (ROW, COLUMN))
        self._plane_frequencies[:] = layout.to_blocks(along_rows + along_columns)
        if self._moves_along_line:
            self._line_frequencies[:] = velocity[LINE] * layout.line.wavenumbers(1)[layout.line_order]
        self.is_moving = bool(velocity.any())
        self._step = 0.0

    def load_phases(self, step: float) -> None:
        if step == self._step:
            return
        self._step = step
        self._plane_phases[:, 0, 0] = np.cos(step * self._plane_frequencies)
        self._plane_phases[:, 0, 1] = -np.sin(step * self._plane_frequencies)
        self._line_phases[:, 0] = np.cos(step * self._line_frequencies)
        self._line_phases[:, 1] = -np.sin(step * self._line_frequencies)

    def term(self, scope: Scope) -> Callable[[Cells, Int], Complex]:
        """Load a tile's frequencies now, and return what gives one coefficient of U . grad of a line."""
        in_plane = scope.of_item(Reals, self._plane_frequencies)[0]
        if not self._moves_along_line:
            return lambda line, k: (line[k] * in_plane).times_i()
        along_line = scope.whole(Scalars, self._line_frequencies)
        return lambda line, k: (line[k] * (in_plane + along_line[k])).times_i()

    def shift(self, scope: Scope, values: np.ndarray) -> None:
        """Trace the way back to the user's frame, for one tile of `values`."""
        in_plane = scope.of_item(Cells, self._plane_phases)[0]
        for component in loop(values.shape[1]):
            line = scope.of_item(Cells, values) + component * self._layout.pitch
            for k in loop(self._layout.line.size):
                shifted = line[k] * in_plane
                if self._moves_along_line:
                    shifted *= scope.whole(Scalars, self._line_phases).complex_at(k)
                line[k] = shifted
