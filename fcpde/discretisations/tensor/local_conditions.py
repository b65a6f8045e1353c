"""Read the wall conditions of a box with corners, where each must be for one component alone.

The compiler has put placeholders in place of the others, which `deferred.py` meets.
"""

from dataclasses import dataclass

from fcpde.arrays import is_zero
from fcpde.bases.line import OUTWARD
from fcpde.errors import ProblemError
from fcpde.plan.formula import evaluate
from fcpde.plan.records import Condition, Form, Solve, Term
from fcpde.plan.wavevectors import Parameters
from fcpde.twins import HasTwin

# Stands for the multiplier among the components.
MULTIPLIER = -1
# Stands for the slope of a scalar whose value is given on the same wall, as on a clamped edge.
CLAMPED_SLOPE = -2


@dataclass(frozen=True)
class LocalCondition(HasTwin):
    """value f + slope dn f + the sum over b of curvatures[b] d^2 f / db^2 + known = data, of conditions[index].

    The `known` terms are in fields that are found earlier, or in a vector's normal component where that is given.
    """

    index: int
    value: float = 1.0
    slope: float = 0.0
    curvatures: tuple[float, ...] = (0.0, 0.0, 0.0)
    known: Form = ()

    @property
    def has_slope(self) -> bool:
        return not is_zero(self.slope)

    @property
    def bent_axes(self) -> list[int]:
        return [axis for axis, curvature in enumerate(self.curvatures) if not is_zero(curvature)]

    @property
    def is_on_slope_alone(self) -> bool:
        return is_zero(self.value) and not self.bent_axes


# By component, axis and side.
LocalConditions = dict[tuple[int, int, int], LocalCondition]


def fixed_sides(solve: Solve, axis: int) -> tuple[bool, bool]:
    """On which walls of an axis a solenoidal vector's normal component is given, and not its multiplier."""
    own = [condition for condition in solve.conditions if condition.axis == axis]
    opened = {condition.side for condition in own if not condition.terms}
    is_walled = solve.multiplier is not None and bool(own)
    return is_walled and 0 not in opened, is_walled and 1 not in opened


def key_of_placeholder(solve: Solve, index: int) -> tuple[int, int, int]:
    """Its key in the `LocalConditions`."""
    own = solve.conditions[index]
    leading = own.terms[-1]
    count = sum((condition.axis, condition.side) == (own.axis, own.side) for condition in solve.conditions)
    is_clamped_slope = solve.multiplier is None and count > 1 and any(leading.orders)
    return CLAMPED_SLOPE if is_clamped_slope else leading.source, own.axis, own.side


def local_conditions(solve: Solve, parameters: Parameters) -> LocalConditions:
    """Raises a ProblemError for conditions that are not of this kind, or that leave the solution open."""
    found: LocalConditions = {}
    for index, condition in enumerate(solve.conditions):
        component = MULTIPLIER
        local = LocalCondition(index)
        if condition.terms:
            component, local = _read(solve, index, parameters)
        key = component, condition.axis, condition.side
        if key in found and solve.multiplier is None and found[key].has_slope != local.has_slope:
            found[key], local = sorted((found[key], local), key=lambda own: own.has_slope)
            key = CLAMPED_SLOPE, condition.axis, condition.side
        if key in found:
            raise _refusal(solve, condition, "repeats or contradicts another condition on that wall")
        found[key] = local
    if solve.multiplier is None:
        return found
    for (component, axis, side), local in found.items():
        condition = solve.conditions[local.index]
        normal = _normal(solve, axis)
        is_open = (MULTIPLIER, axis, side) in found
        if is_open == ((normal, axis, side) in found):
            fault = f"must come with a value for either the normal component or {solve.multiplier}"
            raise _refusal(solve, condition, fault)
        if (is_open or component == normal) and (local.slope or any(term.source == normal for term in local.known)):
            fault = f"must give a value, as it is for the normal component or beside one for {solve.multiplier}"
            raise _refusal(solve, condition, fault)
    return found


def _normal(solve: Solve, axis: int) -> int | None:
    return solve.components[solve.directions.index(axis)] if solve.multiplier is not None else None


def _read(solve: Solve, index: int, parameters: Parameters) -> tuple[int, LocalCondition]:
    condition = solve.conditions[index]
    axis = condition.axis
    normal = _normal(solve, condition.axis)
    values = {term: float(evaluate(term.coefficient, parameters)) for term in condition.terms}
    own = [term for term, value in values.items() if term.source in solve.components and value]
    known = [term for term in condition.terms if term.source not in solve.components]
    if any(term.source != normal for term in own):
        # As in the stress, d u_x / dz + d u_z / dx.
        known += [term for term in own if term.source == normal and not term.orders[axis]]
        own = [term for term in own if term not in known]
    if len({term.source for term in own}) != 1:
        raise _refusal(solve, condition, "must hold exactly one of its components")

    def coefficient(along: int, order: int) -> float:
        return sum(values[term] for term in own if _is_along(term, along, order))

    value = coefficient(axis, 0)
    slope = coefficient(axis, 1) * OUTWARD[condition.side]
    curvatures = tuple(0.0 if along == axis else coefficient(along, 2) for along in range(3))
    has_other_terms = len(own) != sum(map(bool, (value, slope, *curvatures)))
    if has_other_terms or (any(curvatures) and (normal is not None or not slope)):
        fault = "may hold only the value and dn, and beside a scalar's dn its second derivatives along the wall"
        raise _refusal(solve, condition, fault)
    if any(curvature * slope > 0 for curvature in curvatures) or (normal is not None and value * slope < 0):
        raise _refusal(solve, condition, "has a negative conductance or slip length")
    return own[0].source, LocalCondition(index, value, slope, curvatures, tuple(known))


def _is_along(term: Term, axis: int, order: int) -> bool:
    return term.orders[axis] == order == sum(term.orders)


def _refusal(solve: Solve, condition: Condition, fault: str) -> ProblemError:
    return ProblemError(
        f"In a box with several walled axes, the condition for {solve.name} {condition.text} cannot be imposed: it "
        f"{fault}. Give each component one condition on its value, its dn, or a sum of the two."
    )
