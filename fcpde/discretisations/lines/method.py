"""The methods of a box with at most one walled axis: Fourier modes alone, the Galerkin method, and collocation."""

from collections.abc import Mapping
from dataclasses import replace

from fcpde.bases.basis import Basis
from fcpde.bases.galerkin import MOST_POINTS, GalerkinLine, galerkin_line
from fcpde.discretisations.lines.check_rank import check_rank
from fcpde.discretisations.lines.varying_diffusion import divided_by_capacity
from fcpde.errors import ProblemError
from fcpde.plan.method import Feature, SpatialMethod

FOURIER = SpatialMethod("", is_weak=False, check_conditions=check_rank, transforms="horizontal transforms")
GALERKIN = replace(
    FOURIER,
    description="the Galerkin method",
    is_weak=True,
    basis=galerkin_line,
    divided_by_capacity=divided_by_capacity,
)
BEYOND_COLLOCATION = {
    Feature.FOURTH_ORDER: "an equation is of fourth order",
    Feature.WALL_RATES: "a wall condition holds dt",
    Feature.DEFERRED_CONDITIONS: "a wall condition is nonlinear, has a varying coefficient or joins several fields",
    Feature.LINEAR_SYSTEMS: "equations without dt are coupled, or have varying coefficients",
    Feature.WEIGHTED_MULTIPLIERS: "a multiplier has a weight",
}


def line_method(lines: Mapping[str, Basis], why_collocation: str) -> SpatialMethod:
    walled = next((line for line in lines.values() if line.walled), None)
    if walled is None:
        return FOURIER
    if why_collocation:
        return _collocation(walled, why_collocation)
    if walled.points > MOST_POINTS:
        raise ProblemError(
            f"The Galerkin method takes at most {MOST_POINTS} points between walls, not {walled.points}. Use fewer, "
            "with a stretch that puts them where they are needed, or run a Simulation with "
            'discretisation="collocation".'
        )
    return GALERKIN


def _collocation(line: Basis, reason: str) -> SpatialMethod:
    if isinstance(line, GalerkinLine):
        raise ProblemError(
            f"Collocation needs a uniform grid, but {reason}, and this one is stretched. Drop one of them."
        )
    refusals = {
        feature: f"This problem needs the Galerkin method, since {need}. But {reason}: leave it out."
        for feature, need in BEYOND_COLLOCATION.items()
    }
    refusals[Feature.COUPLINGS] = (
        f"Between walls, `implicit` needs the Galerkin method, but {reason}. Drop one of them."
    )
    method = replace(FOURIER, description=f"collocation, since {reason}", refusals=refusals)
    if line.points > MOST_POINTS:
        return method
    return replace(method, advice=' If a flow is to blame, discretisation="galerkin" in Simulation may keep it stable.')
