"""Find the walls through which a field is carried, while a condition gives its value there."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp

from fcpde.bases.wall_gaps import Gap, thinnest_layer
from fcpde.compiler.groups import Group
from fcpde.compiler.lower import Lowering
from fcpde.compiler.read_conditions import WallRow
from fcpde.compiler.rewriting import replace_jets
from fcpde.compiler.space import Jet, Space, along
from fcpde.compiler.split import Split
from fcpde.compiler.transport import Transport, forward_sign
from fcpde.language.domain import Wall, all_walls
from fcpde.language.expressions import is_finite
from fcpde.language.symbols import COORDINATES, gamma
from fcpde.plan.formula import evaluate

# It only keeps 0 / 0 away. No system of units has speeds so small.
LEAST_SPEED = 1e-100


class Flow(NamedTuple):
    """The outward `speed` on a wall, and the `share` of the gap that leaves with it.

    The share is 0 where the flow enters or the grid resolves the layer, and tends to 1 as the layer gets thinner.
    For the gap of a slope, the directions are the other way round.
    """

    speed: sp.Expr
    share: sp.Expr


NO_FLOW = Flow(sp.S.Zero, sp.S.Zero)


@dataclass(frozen=True)
class Crossing:
    """How a component `field` is carried across a wall where it can have a gap.

    `flow` takes the speed from the wall's data, if that gives it. `local_flow` always takes it from the fields.
    On a wall that `is_open`, the multiplier of the field's vector is given.
    """

    field: int
    gap: Gap
    flow: Flow
    local_flow: Flow
    is_open: bool

    @property
    def slope(self) -> Jet:
        """Of the field's gap, across the wall."""
        return Jet(self.field, along(self.gap.axis), gap=self.gap)


def find_crossings(part: Split, conditions: Sequence[WallRow], space: Space) -> tuple[Crossing, ...]:
    """`conditions` are those of all parts. Empty if no wall is crossed."""
    if not space.method.is_weak:
        return ()
    crossings = []
    for wall in all_walls(space.domain):
        rows = [row for row in conditions if row.wall == wall]
        is_open = any(part.group.multiplier in row.fields(space) for row in rows)
        for position, field in enumerate(part.group.fields):
            gap = _gap(part, position, wall, space)
            if gap:
                flows = _flows(part.group, position, wall, gap, rows, space)
                crossings.append(Crossing(field, gap, *flows, is_open))
    if all(crossing.flow == NO_FLOW for crossing in crossings):
        return ()
    return tuple(crossings)


def _flows(
    group: Group, position: int, wall: Wall, gap: Gap, rows: Sequence[WallRow], space: Space
) -> tuple[Flow, Flow]:
    """With the wall's data, and without."""
    transport = Transport(group, group.fields[position], gap.axis, space)
    if _on_wall(transport.slope_coefficient(position), wall, rows, space) == 0:
        return NO_FLOW, NO_FLOW
    direction = -wall.outward if gap.of_slope else wall.outward
    coefficients = -direction * transport.advective_coefficient(position), transport.diffusivity(position)
    thinnest = thinnest_layer(space.axes[gap.axis].line, gap.side)
    speed, diffusivity = (_on_wall(coefficient, wall, rows, space) for coefficient in coefficients)
    if speed == 0 or not (is_finite(speed) and is_finite(diffusivity)):
        return NO_FLOW, NO_FLOW
    local_speed, local_diffusivity = (_on_wall(coefficient, wall, (), space) for coefficient in coefficients)
    if _is_resolved(speed, diffusivity, thinnest, space):
        return Flow(speed, sp.S.Zero), Flow(local_speed, sp.S.Zero)
    share = _share(speed, diffusivity, thinnest, group)
    return Flow(speed, share), Flow(local_speed, _share(local_speed, local_diffusivity, thinnest, group))


def _gap(part: Split, position: int, wall: Wall, space: Space) -> Gap | None:
    """The one that a component can have under its conditions on a wall."""
    group = part.group
    field = group.fields[position]
    axis = space.axis_of(wall)
    rows = [row for row in part.conditions if row.wall == wall]
    given = {jet: factor for row in rows for jet, factor in row.coefficients.items() if jet.field == field}
    if group.multiplier is not None:
        return Gap(axis, wall.side) if given and space.directions[position] != axis else None
    # The layers of a wave or a beam are not those of the field's own diffusion.
    diffuses = Jet(field, along(axis, 2)) in group.rows[0].terms.jets(space)
    if part.partner is not None or diffuses != (axis in part.layered_axes):
        return None
    # A factor gamma on the value is too small to hold it against a flow.
    if Jet(field) in given and not given[Jet(field)].has(gamma):
        return Gap(axis, wall.side)
    # A placeholder may stand for a condition on the whole flux, which the slope's gap would break.
    is_on_slope = Jet(field, along(axis)) in given and all(row.stands_for is None for row in rows)
    return Gap(axis, wall.side, of_slope=True) if is_on_slope else None


def _on_wall(expression: sp.Expr, wall: Wall, rows: Sequence[WallRow], space: Space) -> sp.Expr:
    """With what the linear conditions say of the fields there."""
    axis = space.axis_of(wall)
    for row in rows:
        if row.other or row.left(space).has(gamma):
            continue
        pivot = max(row.coefficients, key=lambda jet: (jet.orders[axis], jet))
        rest = sp.Add(*(c * space.expression(jet) for jet, c in row.coefficients.items() if jet != pivot))
        value = (row.data - rest) / row.coefficients[pivot]
        known = {space.expression(pivot): value}
        for jet in space.jets_in(expression):
            if jet != pivot and _is_along_wall(jet, pivot, axis) and not value.has(*COORDINATES):
                known[space.expression(jet)] = sp.S.Zero
        expression = replace_jets(expression, known)
    return sp.expand_mul(replace_jets(expression, {wall.coordinate: sp.sympify(wall.position)}), deep=False)


def _is_along_wall(jet: Jet, of: Jet, axis: int) -> bool:
    """Whether one jet is a derivative of another along the walls of an axis."""
    is_higher = all(order >= lower for order, lower in zip(jet.orders, of.orders, strict=True))
    return jet.field == of.field and is_higher and jet.orders[axis] == of.orders[axis]


def _is_resolved(speed: sp.Expr, diffusivity: sp.Expr, thinnest: float, space: Space) -> bool:
    """Whether numbers alone show that no layer is too thin, anywhere on the wall."""
    if diffusivity == 0:
        return False
    steepness = speed / diffusivity
    if not steepness.free_symbols <= set(COORDINATES):
        return False
    places = np.ix_(*(axis.line.mean_rule.coordinates for axis in space.axes))
    leaves = {("coordinate", axis): coordinates for axis, coordinates in enumerate(places)}
    return bool(np.all(evaluate(Lowering(space)(steepness), leaves) * thinnest <= 1))


def _share(speed: sp.Expr, diffusivity: sp.Expr, thinnest: float, group: Group) -> sp.Expr:
    """1 - (the layer's thickness) / `thinnest`, or 0."""
    critical = diffusivity / thinnest
    sign = forward_sign(group, diffusivity)
    # With kinks and no jump, the share is sampled as any smooth coefficient is.
    return sp.Max(sign * (speed - critical), 0) / sp.Max(sign * speed, LEAST_SPEED)
