"""The second seam: the solve that ends a stage."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from fcpde.plan.records import Solve


class FieldSolver(Protocol):
    """A method for one `Solve` of a Plan, on the `fields` of its kind of box.

    It finds v, with its wall conditions, from

        (1 + a dt D) v + grad q = right    for an evolved field, where a is the diagonal of the time scheme,
        D v + grad q = right               for a field without dt,

    and div v = 0 if the solve has a multiplier q. Its constructor raises a ProblemError for a solve that it cannot do.
    All ranks call each method together. If it `projects_exactly`, projecting twice changes nothing.

    `iteration_error` bounds the root mean square error that an iteration has left in the last stage.

    If it `has_memory`, then `memory[side, mode]` is all that it carries from one step to the next. That is saved in
    checkpoints, put back when a step is rejected, and set to None when the user changes the fields.
    """

    solve: Solve
    has_memory: bool
    projects_exactly: bool
    memory: np.ndarray | None
    iteration_error: float

    def reset(self) -> None:
        """Forget all that depends on the values of the parameters."""

    def prepare(self, time: float, step: float, fields: Any) -> None:
        """Get ready for a step from `time`, at which the state is `fields`. For a field without dt, `step` is 0."""

    def multiplier(self, fields: Any, time: float) -> np.ndarray:
        """The spectrum of q at the state `fields`."""

    def projected(self, fields: Any, time: float) -> np.ndarray:
        """The solve's part of `fields`, changed to meet the constraint and the conditions on values at the walls.

        A condition on a derivative across a wall is left to diffusion, which meets it at once without a jump.
        """

    def is_projected(self, fields: Any, time: float, share: float) -> bool:
        """Whether projecting may be left out, as it surely changes the values by at most a share of their range."""

    def reconstructed(self, fields: Any, time: float) -> np.ndarray | None:
        """As `projected`, with whatever else the first stage needs on the walls, or None if it needs nothing."""


class Solver(FieldSolver, Protocol):
    """One for a box with at most one walled axis, on this rank's modes."""

    def apply(self, right: np.ndarray, stage: int, other: Callable[[int], np.ndarray]) -> np.ndarray:
        """The spectra v[component, mode, k] from those of the right side, at a stage that is counted from 0.

        `other(i)` gives the spectrum of a component that this stage has found already.
        """


class StageSolver(Protocol):
    """All the solves of one phase of a Plan, and whatever joins them."""

    @property
    def solvers(self) -> Sequence[FieldSolver]: ...

    def reset(self) -> None: ...

    def prepare(self, time: float, step: float, fields: Any) -> None: ...

    def prepare_apart(self, time: float, steps: Sequence[float], fields: Any) -> None:
        """For a `first_stage` in which each solve has a step of its own. No data may depend on time."""

    def impose(self, time: float, fields: Any) -> None:
        """Make new initial values meet the constraints that no one solver knows of."""

    def sweep(self, time: float, fields: Any) -> None:
        """In numpy, for a phase without dt: solve it, or take one step of its system's iteration."""

    def first_stage(self, start: np.ndarray, length: np.ndarray, time: float, fields: Any) -> None:
        """In numpy, for the evolution: solve from start + length * (the explicit terms of `fields`)."""
