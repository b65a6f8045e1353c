"""The default solver, which meets the constraint and all the wall conditions of a stage at once."""

from collections.abc import Callable

import numpy as np

from fcpde.fields.fields import Fields
from fcpde.parallel.communicator import Communicator
from fcpde.parallel.layout import Layout
from fcpde.plan.records import Solve
from fcpde.plan.wavevectors import Parameters
from fcpde.schemes import Scheme
from fcpde.solvers.mode_solver import ModeSolver
from fcpde.solvers.wall_data import WallData


class DirectSolver:
    """A `ModeSolver` that follows the step and the time. A back end may compile it instead of calling `apply`.

    After `prepare`, `weight` is the factor a dt of the implicit operator, and `data` is [mode, stage, condition].
    """

    has_memory = False

    def __init__(
        self, solve: Solve, scheme: Scheme, layout: Layout, comm: Communicator, parameters: Parameters
    ) -> None:
        self.solve, self._scheme, self._layout, self._comm, self._parameters = solve, scheme, layout, comm, parameters
        self.memory: np.ndarray | None = None
        self.inverts = not solve.evolved or (scheme.is_implicit and bool(solve.operator))
        self.weight = 0.0
        self._wall_data = WallData(solve, layout, parameters)
        self.has_data = not all(condition.data.is_number(0) for condition in solve.conditions)
        self.data = np.zeros((layout.mode_count, scheme.stage_count, len(solve.conditions)), dtype=complex)
        self.reset()

    def reset(self) -> None:
        self._data_step: float | None = None
        self._built: tuple[float, ModeSolver] | None = None

    def prepare(self, time: float, step: float, fields: Fields) -> None:
        self.weight = self._scheme.diagonal * step if self.inverts else 0.0
        source = self._wall_data
        if self.has_data and (source.varies or step != self._data_step):
            self.data = source.at_stages(self._scheme, time, step) if self.solve.evolved else source.at(time)[:, None]
            self._data_step = step

    def build(self) -> ModeSolver:
        """The solver for the present weight. All ranks call this together."""
        layout = self._layout
        arguments = self.solve, layout.line, layout.wavevectors, self._parameters, self.weight
        return self._comm.on_all(lambda: ModeSolver(*arguments))

    def apply(self, right: np.ndarray, stage: int, other: Callable[[int], np.ndarray]) -> np.ndarray:
        if self._built is None or self._built[0] != self.weight:
            self._built = self.weight, self.build()
        return self._built[1].solve(right, self.data[:, stage], other)[0]
