"""The solve that ends a stage, for one field."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Generic, Self, TypeVar

import numpy as np

from fcpde.core.fields import Fields
from fcpde.core.wall_data import WallData
from fcpde.errors import ProblemError
from fcpde.plan.records import Solve
from fcpde.schemes import Scheme
from fcpde.twins import HasTwin, Names, on_host

Tables = TypeVar("Tables")
# Gives the spectrum of a component.
Reader = Callable[[int], np.ndarray]
# One spectrum for each component of a solve.
Solution = Sequence[np.ndarray] | np.ndarray


class Solver(HasTwin, ABC, Generic[Tables]):
    """A method for one `Solve` of a Plan. It finds v, with its wall conditions, from

        (1 + weight D) v + grad q = right    for an evolved field, where weight = dt times the scheme's diagonal,
        D v + grad q = right                 for a field without dt,

    and div v = 0 if the solve has a multiplier q. `build` makes its tables on the host, and `invert` is a pure
    function of them, by the rules of `arrays.py`. A compiled back end may read the tables instead. The other methods
    act on the state of `fields`. All ranks call each method together.
    """

    host_only: Names = "_tables", "_data", "_data_step", "_step", "weight", "data", "lender", "iteration_error"
    # Whether projecting twice changes nothing.
    projects_exactly = True
    # A bound on the root mean square error that an iteration has left in the last stage.
    iteration_error = 0.0
    # Whether an iteration may start from the fields' latest values. Those are near the solution in a time step alone.
    starts_from_latest = True
    # With memory, `memory` is all that it carries from step to step. That is saved in checkpoints, put
    # back when a step is rejected, and set to None when the user changes the fields.
    has_memory = False
    memory: np.ndarray | None = None
    # Each subclass sets this.
    wall_data: WallData
    # A solver of the same equation but for its wall data, whose tables this one uses.
    lender: "Solver[Tables] | None" = None

    def __init__(self, solve: Solve, scheme: Scheme, fields: Fields) -> None:
        """Raises a ProblemError for a solve that it cannot do."""
        self.solve = solve
        self.scheme = scheme
        self.fields = fields
        self.inverts = not solve.evolved or (scheme.is_implicit and solve.has_operator)
        self._step = 0.0
        self.weight = 0.0
        self.reset()

    def reset(self) -> None:
        """Forget all that depends on the values of the parameters. `__init__` calls this too."""
        self._tables: dict[float, Tables] = {}
        self._data_step: float | None = None

    @abstractmethod
    def build(self, weight: float) -> Tables:
        """All that depends on the weight and the parameters, but not on the fields or the time."""

    @abstractmethod
    def invert(self, tables: Tables, right: np.ndarray, data: Any, other: Reader) -> Solution:
        """`right[component]` is used up. `data` is from `wall_data`. `other` reads what this stage has found so far."""

    @on_host
    def tables(self, weight: float) -> Tables:
        """Those of the last weight are kept."""
        if self.lender is not None:
            return self.lender.tables(weight)
        if weight not in self._tables:
            self._tables = {weight: self.build(weight)}
        return self._tables[weight]

    def borrow_tables(self, lender: Self) -> None:
        self.lender = lender

    def weight_for(self, step: float) -> float:
        return self.scheme.diagonal * step if self.inverts else 0.0

    def prepare(self, time: float, step: float) -> None:
        """Set the `weight`, and the wall `data` of each stage, for a step from `time`. Without dt, `step` is 0."""
        self._step = step
        self.weight = self.weight_for(step)
        self.data = self._stage_data(time if self.wall_data.varies else 0.0, step)

    @on_host
    def _stage_data(self, time: float, step: float) -> Sequence[Any] | np.ndarray:
        """Steady data stays the same object."""
        if self.wall_data.varies or step != self._data_step:
            if self.solve.evolved:
                self._data = self.wall_data.at_stages(self.scheme, time, step)
            else:
                self._data = [self.wall_data.at(time)]
            self._data_step = step
        return self._data

    @on_host
    def data_at(self, time: float) -> Any:
        return self.wall_data.at(time)

    @on_host
    def _tables_for(self, step: float) -> Tables:
        return self.tables(self.weight_for(step))

    @property
    def prepared_tables(self) -> Tables:
        return self._tables_for(self._step)

    def apply(self, right: np.ndarray, stage: int, other: Reader) -> Solution:
        """`invert` for a stage, counted from 0, of the step that has been prepared."""
        return self.invert(self.prepared_tables, right, self.data[stage], other)

    @abstractmethod
    def projected(self, time: float) -> Solution:
        """The solve's fields, changed to meet the constraint and the conditions on values at the walls.

        A condition on a derivative across a wall is left to diffusion, which meets it at once without a jump.
        """

    def is_projected(self, time: float, share: float) -> bool:
        """Whether projecting may be left out, as it surely changes the values by at most a share of their range."""
        return False

    def reconstructed(self, time: float) -> Solution | None:
        """As `projected`, with whatever else the first stage needs on the walls, or None if it needs nothing."""
        return None

    def multiplier(self, time: float) -> np.ndarray:
        """The spectrum of q."""
        raise ValueError(f"{self.solve.name} has no multiplier")

    def fastest_growth(self) -> float:
        """The largest rate at which its wall conditions make the operator amplify a mode, if that is known, or 0."""
        return 0.0


def step_too_long(solve: Solve) -> ProblemError:
    return ProblemError(f"The step is too long for the growth that {solve.diffusion_text} causes. Reduce dt.")


def makes_waves(solve: Solve) -> ProblemError:
    return ProblemError(f"{solve.diffusion_text} makes waves, which a solenoidal solve does not support.")


def operator_vanishes(solve: Solve, mode: str, remedy: str = "") -> ProblemError:
    return ProblemError(
        f"The equation for {solve.name} cannot be solved: {solve.diffusion_text} vanishes for {mode}. Change the "
        f"coefficients{remedy}."
    )
