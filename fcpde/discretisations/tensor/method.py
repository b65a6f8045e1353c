"""The method of a box with several walled axes: the Galerkin method along each."""

from collections.abc import Mapping, Sequence

from fcpde.bases.basis import Basis
from fcpde.bases.galerkin import MOST_POINTS, galerkin_line
from fcpde.discretisations.tensor.axis_modes import MOST_PERIODIC_POINTS
from fcpde.discretisations.tensor.local_conditions import local_conditions
from fcpde.errors import ProblemError
from fcpde.plan.method import Feature, SpatialMethod
from fcpde.plan.records import Axis, Solve
from fcpde.plan.wavevectors import Parameters

REFUSAL = "{what}, which needs a box with a single walled axis. {advice}"


def _check_conditions(solve: Solve, axes: Sequence[Axis], parameters: Parameters) -> None:
    local_conditions(solve, parameters)


TENSOR = SpatialMethod(
    "the Galerkin method",
    is_weak=True,
    basis=galerkin_line,
    check_conditions=_check_conditions,
    refusals={Feature.WALL_WAVENUMBER: REFUSAL},
    most_periodic_points=MOST_PERIODIC_POINTS,
    shares_out_first_axis=True,
)


def tensor_method(lines: Mapping[str, Basis], why_collocation: str) -> SpatialMethod:
    if why_collocation:
        what = f"Collocation was asked for, since {why_collocation}"
        raise ProblemError(REFUSAL.format(what=what, advice="Leave that out."))
    for name, line in lines.items():
        most = MOST_POINTS if line.walled else MOST_PERIODIC_POINTS
        if line.points > most:
            raise ProblemError(f"With several walled axes, {name} may have at most {most} points, not {line.points}.")
    return TENSOR
