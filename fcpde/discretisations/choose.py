"""Choose a discretisation and its back end, from the shape of the box and the options. A new shape joins `_shape`."""

from collections.abc import Iterable, Mapping
from importlib.util import find_spec
from typing import Any

from fcpde.bases import galerkin
from fcpde.bases.basis import Basis
from fcpde.core.profiles import Unknowns
from fcpde.core.protocols import Discretisation
from fcpde.discretisations.lines.discretisation import LineDiscretisation
from fcpde.discretisations.lines.solvers import SOLVERS
from fcpde.discretisations.lines.unknowns import line_unknowns
from fcpde.discretisations.tensor.discretisation import TensorDiscretisation
from fcpde.errors import ProblemError
from fcpde.language.arguments import check_choice
from fcpde.language.domain import Domain
from fcpde.plan.method import SpatialMethod
from fcpde.plan.plan import Plan

DEFAULT_METHOD = GALERKIN = "galerkin"
COLLOCATION = "collocation"
MOST_WALLED_POINTS_BY_DEFAULT = galerkin.MOST_POINTS
# The values of `backend`. llvmlite has no wheel for some platforms.
NAMES = "llvm", "numpy", "jax"
DEFAULT = "llvm" if find_spec("llvmlite") else "numpy"
NO_LLVMLITE = (
    "llvmlite is not installed, so this runs on the numpy back end, which gives the same results but is much slower. "
    'Install llvmlite, or give backend="numpy" to do without this notice.'
)
# A branch's file that names no method was made by the Galerkin method up to this many points between walls.
MOST_UNNAMED_GALERKIN = 512


def _shape(lines: Iterable[Basis]) -> type[Discretisation]:
    if sum(line.walled for line in lines) > 1:
        return TensorDiscretisation
    return LineDiscretisation


def discretisation_for(plan: Plan) -> type[Discretisation]:
    return _shape(axis.line for axis in plan.axes)


def profile_unknowns(plan: Plan) -> Unknowns | None:
    """None if the discretisation does not hold its fields as profiles."""
    return line_unknowns(plan) if discretisation_for(plan) is LineDiscretisation else None


def method_for(domain: Domain, why_collocation: str = "") -> SpatialMethod:
    """The default one, unless there is a reason for collocation."""
    lines = {str(coordinate): axis.line for coordinate, axis in domain.axes.items()}
    return _shape(lines.values()).method(lines, why_collocation)


def method_for_any_size(domain: Domain) -> SpatialMethod:
    """The default one, as far as it goes."""
    points = _walled_points(domain)
    if len(points) == 1 and points[0] > galerkin.MOST_POINTS:
        return method_for(domain, f"the walled axis has more than {galerkin.MOST_POINTS} points")
    return method_for(domain)


def _walled_points(domain: Domain) -> list[int]:
    return [axis.n for axis in domain.axes.values() if axis.line.walled]


def check_options(discretisation: str | None, wall_solve: str, backend: str) -> None:
    if discretisation is not None:
        check_choice(discretisation, "discretisation", (GALERKIN, COLLOCATION))
    check_choice(wall_solve, "wall solve", SOLVERS)
    if wall_solve == "paper" and discretisation == GALERKIN:
        raise ProblemError("The paper's splitting is a collocation method. Leave out wall_solve or discretisation.")
    check_choice(backend, "back end", NAMES)
    if backend == "llvm" != DEFAULT:
        raise ProblemError(f'The back end {backend!r} needs llvmlite, which is not installed. Give backend="numpy".')
    if backend == "jax":
        require_jax("The back end 'jax'", wall_solve)


def require_jax(user: str, wall_solve: str) -> None:
    if wall_solve == "paper":
        raise ProblemError(f"{user} cannot run the paper's splitting. Leave out wall_solve.")
    if not find_spec("jax"):
        raise ProblemError(
            f"{user} needs JAX, which is not installed. In a clone of fcpde, run `pip install -e '.[jax]'`, or "
            "`pip install -e '.[cuda]'` for an NVIDIA GPU."
        )


def method_asked_for(named: str | None, wall_solve: str, inherited: str | None) -> tuple[str, str]:
    """Its name, and the reason if that is collocation. What a script asks for comes before a checkpoint's choice."""
    if wall_solve == "paper":
        return COLLOCATION, 'wall_solve="paper" was given'
    if named == COLLOCATION:
        return COLLOCATION, 'discretisation="collocation" was given'
    if named is None and inherited == COLLOCATION:
        return COLLOCATION, "the checkpoint's run began with it"
    return GALERKIN, ""


def method_of_stored_line(record: Mapping[str, Any]) -> str:
    """That of the run which wrote a checkpoint's last axis."""
    is_collocated = record["matching"] and "positions" not in record
    return COLLOCATION if is_collocated else GALERKIN


def method_of_unnamed_branch(domain: Domain) -> str:
    is_long = max(_walled_points(domain), default=0) > MOST_UNNAMED_GALERKIN
    return COLLOCATION if is_long else GALERKIN
