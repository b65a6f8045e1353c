"""The second seam: the solve that ends a stage."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from fcpde.fields.fields import Fields
from fcpde.plan.records import Solve


class Solver(Protocol):
    """A method for one `Solve` of a Plan, on this rank's modes. It finds v, with its wall conditions, from

        (1 + a dt D) v + grad q = right    for an evolved field, where a is the diagonal of the time scheme,
        D v + grad q = right               for a field without dt,

    and div v = 0 if the solve has a multiplier q. Its constructor raises a ProblemError for a solve that it cannot do.

    If it `has_memory`, then `memory[side, mode]` is all that it carries from one step to the next. That is saved in
    checkpoints, put back when a step is rejected, and set to None when the user changes the fields.
    """

    solve: Solve
    has_memory: bool
    memory: np.ndarray | None

    def reset(self) -> None:
        """Forget all that depends on the values of the parameters."""

    def prepare(self, time: float, step: float, fields: Fields) -> None:
        """Get ready for a step from `time`, at which the state is `fields`. For a field without dt, `step` is 0."""

    def apply(self, right: np.ndarray, stage: int, other: Callable[[int], np.ndarray]) -> np.ndarray:
        """v[component, mode, point] from the spectra right[component, mode, k]. All ranks call this together.

        Stages count from 0. `other(i)` gives [mode, point] of a component that this stage has found already.
        """
