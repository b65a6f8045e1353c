"""The third seam: what holds the state and runs the passes of a stage."""

from collections.abc import Sequence
from typing import ClassVar, Protocol

import numpy as np

from fcpde.backends.stage_values import StageValues
from fcpde.fields.line_grid import LineGrid
from fcpde.fields.state import LineState, State
from fcpde.parallel.layout import Layout
from fcpde.plan.plan import Plan
from fcpde.plan.wavevectors import Parameters
from fcpde.schemes import Scheme
from fcpde.solvers.phase import PhaseSolver
from fcpde.stopwatch import Stopwatch


class Backend(Protocol):
    """Runs any Plan with any scheme and solvers. All ranks call each method together.

    `Stepper` calls `start` whenever the state has been written, and then for each stage of a step `form_products` and
    `end_stage`. It has prepared the solvers before they are needed. The latest values are the state after `start`
    and after the last stage, and otherwise those of the last stage that has ended.

    Whenever the latest values change while `stage_values.is_on`, they are compressed into `stage_values.latest`.
    A step depends on the state alone, to the bit, so that a resumed run is exact.
    """

    @property
    def stage_values(self) -> StageValues: ...

    @property
    def state(self) -> State: ...

    def reset(self) -> None:
        """Forget all that depends on the values of the parameters."""

    def start(self, time: float) -> None:
        """Find the state's fields without dt from its evolved ones."""

    def form_products(self, time: float) -> None:
        """Evaluate the products of the evolution equations at the latest values."""

    def end_stage(self, stage: int, step: float, time: float) -> None:
        """Solve for the values of a stage, counted from 0, which are those at `time`.

        The last stage sets the state, unless a solver raises ConvergenceError.
        """

    def move_frame(self, velocity: np.ndarray) -> None:
        """Take the following steps in a frame with this velocity along the Plan's axes, of which `frame_axes` may move.

        Each stage then adds velocity . grad to the explicit terms of the `carried_components`. Unless it is 0,
        the last stage compresses its values into `stage_values.at_end()`, and then shifts them by velocity * step.
        """

    def read_start(self, component: int) -> np.ndarray:
        """The spectrum that `undo` would put back. It must not be changed."""

    def undo(self) -> None:
        """Put back the evolved fields from before the last step, during which `stage_values` was on."""

    def samples(self) -> np.ndarray:
        """Some of this rank's points at the last `form_products`, as columns. They cover every plane and row.

        A column has the point's three coordinates, and then the forms of each phase of the Plan.
        """


class LineBackend(Backend, Protocol):
    """One for boxes with at most one walled axis."""

    layout_class: ClassVar[type[Layout]]

    def __init__(
        self,
        plan: Plan,
        scheme: Scheme,
        phases: Sequence[PhaseSolver],
        grid: LineGrid,
        parameters: Parameters,
        stopwatch: Stopwatch,
        is_plain_step: bool = False,
    ) -> None:
        """There is one of `phases` for each of the Plan's. The values in `parameters` may change before any `reset`.

        With `is_plain_step` the solvers are the default ones, and no step is undone.
        """

    @staticmethod
    def memory_needed(plan: Plan, scheme: Scheme, is_plain_step: bool = False) -> int:
        """Bytes in field-sized arrays, over all ranks."""

    @property
    def state(self) -> LineState: ...
