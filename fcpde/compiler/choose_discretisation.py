"""Check that the discretisation across the walls, the Galerkin method or collocation, can take a problem."""

from fcpde.bases.axis_modes import MOST_PERIODIC_POINTS
from fcpde.bases.galerkin import MOST_POINTS, GalerkinLine
from fcpde.compiler.groups import Group
from fcpde.compiler.space import Space
from fcpde.errors import ProblemError
from fcpde.plan.plan import Plan
from fcpde.plan.records import LINE, Discretisation

GALERKIN = Discretisation("galerkin")


def is_transported(group: Group, axis: int, space: Space) -> bool:
    """Whether an evolved field is driven by derivatives along a walled axis, with no diffusion of its own there."""
    jets = [jet for row in group.rows for jet in row.terms.jets(space) if jet.orders[axis]]
    if not group.evolved or group.fields[0] in space.reductions:
        return False
    return bool(jets) and not any(jet.field in group.fields and jet.orders[axis] > 1 for jet in jets)


def has_aliasing_errors(group: Group) -> bool:
    """Whether an inexact quadrature may feed a field's energy. A solenoidal vector's cross products do no work."""
    is_nonlinear = any(len(each.jets) > 1 or each.opaque != 1 for row in group.rows for each in row.terms.terms)
    return is_nonlinear and group.evolved and group.multiplier is None


def choose_discretisation(asked: Discretisation, space: Space) -> Discretisation | None:
    """None if there are no walls."""
    line = space.axes[LINE].line
    if not line.walled:
        return None
    if asked.method == "galerkin":
        _check_points(space)
    elif space.has_corners:
        space.refuse_with_corners(f"Collocation was asked for, since {asked.reason}", "Leave that out.")
    elif isinstance(line, GalerkinLine):
        raise ProblemError(
            f"Collocation needs a uniform grid, but {asked.reason}, and this one is stretched. Drop one of them."
        )
    return asked


def _check_points(space: Space) -> None:
    if space.has_corners:
        for axis in space.axes:
            if axis.line.points > (most := MOST_POINTS if axis.line.walled else MOST_PERIODIC_POINTS):
                raise ProblemError(
                    f"With several walled axes, {axis.name} may have at most {most} points, not {axis.line.points}."
                )
    elif (points := space.axes[LINE].line.points) > MOST_POINTS:
        raise ProblemError(
            f"The Galerkin method takes at most {MOST_POINTS} points between walls, not {points}. Use fewer, with a "
            'stretch that puts them where they are needed, or run a Simulation with discretisation="collocation".'
        )


def check_collocation_can_solve(plan: Plan, has_fourth_order: bool) -> None:
    if plan.discretisation is None or plan.discretisation.method == "galerkin":
        return
    needs = {
        "an equation is of fourth order": has_fourth_order,
        "a wall condition holds dt": any(each.reduction and each.reduction.side is not None for each in plan.solves),
        "a wall condition is nonlinear, has a varying coefficient or joins several fields": bool(plan.deferred),
        "equations without dt are coupled, or have varying coefficients": any(
            not each.is_nonlinear for each in plan.systems
        ),
        "a multiplier has a weight": any(solve.weight is not None for solve in plan.solves),
    }
    if reason := next((reason for reason, holds in needs.items() if holds), None):
        raise ProblemError(
            f"This problem needs the Galerkin method, since {reason}. But {plan.discretisation.reason}: leave it out."
        )
