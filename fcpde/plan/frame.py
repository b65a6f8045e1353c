"""Along which axes a Plan's steps can be taken in a moving frame, and what that frame adds to its equations.

In a frame that moves at U, each evolved field gains the term U . grad. If nothing that is given varies along U, all
else is as it was.
"""

from dataclasses import replace

from fcpde.plan.formula import Formula
from fcpde.plan.plan import Plan
from fcpde.plan.records import COLUMN, LINE, ROW, Orders, Solve, Term

# (FRAME_SPEED, axis) is the leaf of a formula that holds one component of U.
FRAME_SPEED = "frame speed"
FIRST_DERIVATIVES: dict[int, Orders] = {ROW: (1, 0, 0), COLUMN: (0, 1, 0), LINE: (0, 0, 1)}


def frame_axes(plan: Plan) -> tuple[int, ...]:
    """The periodic axes along which nothing that is given varies, and every field may be carried."""
    periodic = [index for index, axis in enumerate(plan.axes) if axis.present and not axis.line.walled]
    varying = {axis for formula in _given(plan) for axis in formula.axes}
    solves = carried_solves(plan)
    uniform = [axis for axis in periodic if axis not in varying]
    return tuple(axis for axis in uniform if solves and all(_may_travel(plan, solve, axis) for solve in solves))


def is_filtered(plan: Plan, dealiasing: str) -> bool:
    """A filter stops a flow from carrying the shortest waves, which a frame would then sweep past. So none may move."""
    return dealiasing == "filter" and bool(plan.evolution.sweep.forms)


def carried_solves(plan: Plan) -> list[Solve]:
    """Those that gain the frame's term. A random forcing is white noise in any frame, so it rides with the frame."""
    return [solve for solve in plan.evolution.solves if not solve.is_forcing]


def carried_components(plan: Plan) -> list[int]:
    return [component for solve in carried_solves(plan) for component in solve.components]


def in_frame(plan: Plan) -> Plan:
    """With the frame's terms among the explicit ones. The back ends add those themselves."""
    speeds = {axis: Formula(FRAME_SPEED, value=axis) for axis in frame_axes(plan)}

    def with_terms(solve: Solve) -> Solve:
        if solve.is_forcing:
            return solve
        rights = []
        for component, right in zip(solve.components, solve.rights, strict=True):
            terms = (Term(component, FIRST_DERIVATIVES[axis], speed) for axis, speed in speeds.items())
            rights.append(replace(right, linear=(*right.linear, *terms)))
        return replace(solve, rights=tuple(rights))

    solves = tuple(map(with_terms, plan.evolution.solves))
    return replace(plan, evolution=replace(plan.evolution, solves=solves))


def _given(plan: Plan) -> list[Formula]:
    formulas = plan.formulas()
    formulas += [term.coefficient for held in plan.mean_constraints for term in (*held.terms, *held.shape)]
    formulas += [solve.weight.c for solve in plan.solves if solve.weight is not None]
    return formulas


def _may_travel(plan: Plan, solve: Solve, axis: int) -> bool:
    """False if its equation has no slope along the axis, not even through a field without dt."""
    sweep = plan.evolution.sweep
    outer = [term for right in solve.rights for term in right.products]
    inputs = {index for term in outer for kind, index in sweep.products[term.source].leaves if kind == "input"}
    read = [term for right in solve.rights for term in right.linear]
    read += [term for index in inputs for term in sweep.forms[index]]
    has_slope = any(term.orders[axis] for term in (*outer, *read))
    return has_slope or any(term.source >= plan.evolved_count for term in read)
