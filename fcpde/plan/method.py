"""What the compiler and the stepper need to know of a discretisation. Each fills one in, in its own `method.py`."""

import enum
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.errors import ProblemError
from fcpde.plan.records import Axis, Solve
from fcpde.plan.wavevectors import Parameters


class Feature(enum.Enum):
    """What a problem may need, and a method may lack."""

    HIGH_DERIVATIVES = "more than two derivatives across a wall, or derivatives under dt"
    FOURTH_ORDER = "two fields that share the wall conditions of an equation of fourth order"
    WALL_RATES = "dt in a wall condition"
    WALL_WAVENUMBER = "gamma in a wall condition"
    DEFERRED_CONDITIONS = "wall conditions that no one solve can meet"
    LINEAR_SYSTEMS = "linear equations without dt that are coupled, or have varying coefficients"
    WEIGHTED_MULTIPLIERS = "a varying factor on the gradient of a multiplier"
    COUPLINGS = "implicit terms that join solves"


def _as_declared(line: Basis, over_integrates: bool) -> Basis:
    return line


@dataclass(frozen=True)
class SpatialMethod:
    """`description` and `transforms` are for the Plan's printout.

    If it `is_weak`, the equations are tested against the basis between walls. `basis` makes that from the declared
    one, and is told whether to over-integrate. `check_conditions` refuses wall conditions that leave a solve open.
    `refusals` has a message for each feature that it lacks, which may hold {what} and {advice}.
    If it `shares_out_first_axis` among the ranks, that axis is never one that the domain lacks.
    """

    description: str
    is_weak: bool
    check_conditions: Callable[[Solve, Sequence[Axis], Parameters], None] = field(repr=False)
    basis: Callable[[Basis, bool], Basis] = field(default=_as_declared, repr=False)
    refusals: Mapping[Feature, str] = field(default_factory=dict, repr=False, hash=False)
    transforms: str = "transforms"
    most_periodic_points: int = sys.maxsize
    shares_out_first_axis: bool = False
    # For the values of a source with edges, in an equation whose implicit diffusion is a `VaryingDiffusion`.
    divided_by_capacity: Callable[..., np.ndarray] | None = field(default=None, repr=False)
    # A further sentence for the warning of an under-resolved field.
    advice: str = field(default="", repr=False)

    def takes(self, feature: Feature) -> bool:
        return feature not in self.refusals

    def require(self, feature: Feature, what: str = "", advice: str = "") -> None:
        """`what` quotes the part of the problem that needs the feature."""
        if not self.takes(feature):
            raise ProblemError(self.refusals[feature].format(what=what, advice=advice).rstrip())
