"""What `eigenmodes`, `onset` and a `Mode` ask of an eigensolver. `dense/` and `krylov/` each have one."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.compiler.compilation import Compilation
from fcpde.errors import ProblemError
from fcpde.language.expressions import Expression
from fcpde.parallel.communicator import Communicator
from fcpde.plan.plan import Plan

# A mode may continue another if their shapes overlap by this much. One of any two that span the other does.
LEAST_OVERLAP = 0.7


class Setting(NamedTuple):
    """The wavenumbers by the names of their axes, and the value of the eigensolver's parameter if it has one."""

    wavenumbers: Mapping[str, float]
    value: float = 0.0

    def waves(self, plan: Plan, uniform: Collection[int]) -> dict[int, float]:
        """The wavenumber along each of the Plan's `uniform` axes. No other may have one."""
        for index, axis in enumerate(plan.axes):
            if index not in uniform and self.wavenumbers.get(axis.name):
                raise ProblemError(
                    f"The base state or a coefficient varies along {axis.name}, so leave out that wavenumber."
                )
        return {index: self.wavenumbers.get(plan.axes[index].name, 0.0) for index in uniform}


class Perturbation(Protocol):
    """A disturbance as it was found. Its arrays are [component, row, column, line], on the `lines` of the Plan's axes.

    Along each axis of `waves` it is exp(i k x), and has one point. Users see it on the declared `shown_lines`.
    `scales` has the size of each component that makes it comparable with the others.
    """

    compilation: Compilation
    comm: Communicator
    lines: Sequence[Basis]
    shown_lines: Mapping[int, Basis]
    waves: Mapping[int, float]
    scales: np.ndarray

    def values(self) -> np.ndarray:
        """Of the Plan's first components, which include the evolved ones."""

    def change(self, expression: Expression) -> np.ndarray:
        """Of an expression's components, to first order in `values`."""


class Eigenfunction(Perturbation, Protocol):
    """A perturbation that keeps its shape."""

    rate: complex

    def residual(self) -> float: ...


class Rates(NamedTuple):
    """Each of the `families` has the rates of one set of coupled fields, good to `round_off`."""

    families: Sequence[np.ndarray]
    round_off: float


class Confirmed(NamedTuple):
    """Modes that two grids agree on, the one that surely grows fastest, and a doubt that no grid would settle."""

    modes: Sequence[Eigenfunction]
    growing: Eigenfunction | None
    round_off: float
    caveat: str | None = None


class Eigensolver(Protocol):
    """A problem, linearised about a base state. It keeps to one grid, which only `confirmed` makes finer.

    It may also have a *rough* grid, for a cheap first look. One that `is_local` starts each solve from the last, and
    may follow a steady state, so it is best asked in short steps.
    """

    comm: Communicator
    is_local: bool
    refinements: int

    def unsteadiness(self, setting: Setting) -> list[str]:
        """How the base state fails to be steady, if it does."""

    def confirmed(self, setting: Setting, least: float, count: int | None) -> Confirmed:
        """Growth rates up to `least` count as neutral, and modes after the first `count` need not be resolved."""

    def rates(self, setting: Setting, is_nearby: bool) -> Rates:
        """On the rough grid. If the setting `is_nearby` the last, there must not be fewer rates."""

    def leading(self, setting: Setting) -> Eigenfunction | None:
        """On the rough grid. Unless the solver `is_local`, it is None if no resolved mode grows."""

    def follow(self, mode: Any, setting: Setting, is_rough: bool) -> Eigenfunction | None:
        """What one of its modes has become nearby, or a mode that has overtaken it. If `is_rough`, on its own grid."""

    def drop_rough_grid(self) -> bool:
        """Use the present grid in its place. Returns whether the two differed."""


def check_has_modes(plan: Plan) -> None:
    if not plan.evolution.solves:
        raise ProblemError("The problem has no dt, so it has no modes. fcpde.solve solves it.")
