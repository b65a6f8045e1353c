"""Give each wall condition to the group that it determines, and check their number."""

import graphlib
from dataclasses import replace

import sympy as sp

from fcpde.compiler.check_edges import check_edges
from fcpde.compiler.flux_form import STEPS
from fcpde.compiler.groups import Group
from fcpde.compiler.read_conditions import WallRow
from fcpde.compiler.space import NO_DERIVATIVE, Jet, Space, along
from fcpde.compiler.split import Split, owners_of
from fcpde.errors import ProblemError
from fcpde.language.domain import Wall, all_walls
from fcpde.plan.method import Feature


def assign_conditions(splits: list[Split], rows: list[WallRow], space: Space) -> list[Split]:
    """Groups come back reordered, so that each condition holds only fields that are known by then.

    A condition that its group's solve cannot meet by itself is replaced by a placeholder.
    """
    owners = owners_of(splits)
    owners |= {part.group.multiplier: i for i, part in enumerate(splits) if part.group.multiplier is not None}
    for row in rows:
        _check_fields(row, splits, owners, space)
    assigned: list[list[WallRow]] = [[] for _ in splits]
    for wall in all_walls(space.domain):
        axis = space.axis_of(wall)
        waiting = [row for row in rows if row.wall == wall]
        own = [list[WallRow]() for _ in splits]
        lacking = [_needed(part, axis) for part in splits]
        while waiting:
            choices = [_candidates(row, splits, owners, lacking, space) for row in waiting]
            position = min(range(len(waiting)), key=lambda i: (len(choices[i]), len(waiting[i].fields(space))))
            owner = choices[position][0]
            own[owner].append(waiting.pop(position))
            lacking[owner] -= 1
        pairs = [(index, owners[part.partner]) for index, part in enumerate(splits) if part.partner is not None]
        complete = {index for pair in pairs if not sum(lacking[index] for index in pair) for index in pair}
        _lend(own, lacking, complete, splits, space)
        for index in sorted(range(len(splits)), key=lambda index: lacking[index] >= 0):
            if index not in complete:
                _check_count(splits[index], own[index], wall, space)
            assigned[index] += _with_placeholders(own[index], splits[index], space)
    order = _order(splits, assigned, owners, space)
    splits = [replace(splits[index], conditions=tuple(assigned[index])) for index in order]
    check_edges(splits, space)
    return splits


def _lend(own: list[list[WallRow]], lacking: list[int], complete: set[int], splits: list[Split], space: Space) -> None:
    """A scalar that lacks a condition takes a surplus one of a field that it drives, as vorticity takes no slip."""
    owners = owners_of(splits)
    drivers: list[set[int]] = []
    for part in splits:
        direct = {owners[field] for right in part.rights for field in right.fields(space) if not part.group.evolved}
        drivers.append(direct.union(*(drivers[index] for index in direct if index < len(drivers))))
    for giver in (index for index, part in enumerate(splits) if not part.group.evolved and index not in complete):
        for taker, part in enumerate(splits):
            if lacking[giver] < 0 < lacking[taker] and part.group.multiplier is None and taker not in complete:
                named = [row for row in own[giver] if part.group.fields[0] in row.fields(space)]
                if named or taker in drivers[giver]:
                    row = max(named or own[giver], key=lambda row: _order_across(row, space))
                    own[giver].remove(row)
                    own[taker].append(_placeholder(row, part, own[taker], space))
                    lacking[giver] += 1
                    lacking[taker] -= 1


def _order_across(row: WallRow, space: Space) -> int:
    return max(jet.orders[space.axis_of(row.wall)] for jet in row.jets(space))


def _normal_component(group: Group, wall: Wall, space: Space) -> int | None:
    if group.multiplier is None:
        return None
    return group.fields[space.directions.index(space.axis_of(wall))]


def _is_direct(row: WallRow, group: Group, space: Space) -> bool:
    """Whether the group's solve can meet a condition. With corners it must keep the modes along the wall apart."""
    if row.other or len(space.walled_axes) < 2:
        return not row.other
    axis = space.axis_of(row.wall)
    normal = _normal_component(group, row.wall, space)
    # The normal component is known on the wall, as the stress d u_x / dz + d u_z / dx needs.
    own = [jet for jet in row.coefficients if jet.field in group.fields and jet.field != normal]
    orders = {jet.orders for jet in own}
    allowed = {NO_DERIVATIVE, along(axis)}
    if normal is None and along(axis) in orders:
        # As on a thin wall.
        allowed |= {along(other, 2) for other in space.directions if other != axis}
    return orders <= allowed and len({jet.field for jet in own}) <= 1


def _with_placeholders(rows: list[WallRow], part: Split, space: Space) -> list[WallRow]:
    """For the conditions of one group on one wall."""
    rows = list(rows)
    for position, row in enumerate(rows):
        if not _is_direct(row, part.group, space):
            rows[position] = _placeholder(row, part, rows, space)
    return rows


def _placeholder(row: WallRow, part: Split, beside: list[WallRow], space: Space) -> WallRow:
    """A condition on the value or the slope of one component, whose data will be chosen so that `row` holds."""
    fault = "is nonlinear, has a varying coefficient, or ties fields to each other"
    advice = "Otherwise each field needs conditions of its own, linear and with constant coefficients."
    space.method.require(Feature.DEFERRED_CONDITIONS, f"The condition {row.text} on {row.wall} {fault}", advice)
    group = part.group
    axis = space.axis_of(row.wall)
    has_corners = len(space.walled_axes) > 1
    normal = _normal_component(group, row.wall, space)
    jets = [jet for jet in row.jets(space) if jet.field in group.fields] or [Jet(group.fields[0])]
    if has_corners:
        # There each component has a condition of its own.
        direct = [other for other in beside if other is not row and _is_direct(other, group, space)]
        taken = {jet.field for other in direct if other.wall == row.wall for jet in other.coefficients}
        jets = [jet for jet in jets if jet.field not in {*taken, normal}] or jets
    jet = max(jets, key=lambda jet: (jet.orders[axis], jet.field != normal))
    if jet.field == normal:
        raise ProblemError(
            f"The condition {row.text} on {row.wall} is for the normal component of a solenoidal vector. That must be "
            "linear, with constant coefficients, and may use only fields whose conditions do not use this one."
        )
    value = Jet(jet.field)
    slope = Jet(jet.field, along(axis))
    coefficients = {value: sp.S.One}
    # Where a patch switches the slope off, only data on the value can meet the condition at the start.
    switched = row.other.where(lambda monomial: (monomial.factor * monomial.opaque).has(*STEPS))
    holds_slope = jet.orders[axis] and not (has_corners and slope in switched.jets(space))
    # A Poisson solve with slopes on both walls would be singular.
    if holds_slope and (group.evolved or part.partner is not None):
        coefficients = {slope: sp.S.One}
    elif holds_slope and has_corners:
        # Values would have to agree at the corners, where the slopes of two walls are free of each other.
        length = sp.Rational(repr(space.axes[axis].line.length))
        coefficients = {value: row.wall.outward / length, slope: sp.S.One}
    return WallRow(row.wall, row.text, coefficients, sp.S.Zero, stands_for=row)


def _needed(part: Split, axis: int) -> int:
    if axis in part.layered_axes:
        return len(part.group.fields)
    return int(part.group.multiplier is not None)


def _check_fields(row: WallRow, splits: list[Split], owners: dict[int, int], space: Space) -> None:
    role = f"The condition {row.text} on {row.wall}"
    for jet in row.jets(space):
        name = space.name(jet.field)
        if jet.field not in owners:
            raise ProblemError(f"{role} is for {name}, which has no equation. Add one, or remove the condition.")
        is_value_alone = list(row.coefficients) == [jet] and not row.other and not any(jet.orders)
        if jet.field == splits[owners[jet.field]].group.multiplier and not is_value_alone:
            raise ProblemError(
                f"{role} cannot be imposed: {name} enforces a constraint, and needs no condition where the normal "
                f"component has one. Remove it, or give the value alone, as in Eq({name}, 0)."
            )


def _candidates(
    row: WallRow, splits: list[Split], owners: dict[int, int], lacking: list[int], space: Space
) -> list[int]:
    involved = sorted({owners[field] for field in row.fields(space)})
    if not splits[involved[-1]].group.evolved:
        return involved[-1:]
    # A field without diffusion lacks nothing, but may take an inflow value.
    unlayered = [index for index in involved if space.axis_of(row.wall) not in splits[index].layered_axes]
    has_room = [i for i in unlayered if lacking[i] == 0 and splits[i].group.fields[0] not in space.reductions]
    return [index for index in involved if lacking[index] > 0] or has_room or involved[-1:]


def _is_transported(group: Group, axis: int, space: Space) -> bool:
    """Whether an evolved field is driven by derivatives along a walled axis, with no diffusion of its own there."""
    if not group.evolved or group.fields[0] in space.reductions:
        return False
    jets = [jet for row in group.rows for jet in row.terms.jets(space) if jet.orders[axis]]
    return bool(jets) and not any(jet.field in group.fields and jet.orders[axis] > 1 for jet in jets)


def _check_count(part: Split, rows: list[WallRow], wall: Wall, space: Space) -> None:
    axis = space.axis_of(wall)
    name = space.name(*part.group.fields)
    needed = _needed(part, axis)
    layered = axis in part.layered_axes
    takes_values = space.method.is_weak and not layered and _is_transported(part.group, axis, space)
    on_values = not any(jet.orders[axis] for row in rows for jet in row.jets(space))
    if len(rows) == needed or (takes_values and on_values and len(rows) == len(part.group.fields)):
        return
    given = f"has {len(rows)} ({'; '.join(row.text for row in rows)})" if rows else "has none"
    if part.partner is not None:
        partner = space.name(part.partner)
        raise ProblemError(
            f"{name} and {partner} make an equation of fourth order across the walls, which needs 2 conditions on "
            f"{wall}, such as Eq(f, 0) and Eq(dn(f), 0). {name} {given}."
        )
    if len(rows) > needed:
        no_diffusion = "Its equation has no diffusion across the walls"
        reason = "Remove the surplus or contradictory ones."
        if takes_values:
            reason = f"{no_diffusion}, so all that it can take besides is the value of {name}, where the flow enters."
        elif not layered:
            reason = f"{no_diffusion}. Add a term like lap({name}), or remove the surplus."
    elif part.group.multiplier is None:
        reason = f"Add one to that wall's list, such as Eq({name}, 0) or Eq(dn({name}), 0), or a shorthand."
    elif layered:
        reason = f"Add what is missing to that wall's list, such as Eq({name}, 0), or a shorthand like NoSlip."
    else:
        normal = space.name(part.group.fields[space.directions.index(axis)])
        reason = f"Add one on the normal component, such as Eq({normal}, 0)."
    conditions = "condition" if needed == 1 else "conditions"
    raise ProblemError(f"{name} needs {needed} {conditions} on {wall}, but {given}. {reason}")


def _order(splits: list[Split], assigned: list[list[WallRow]], owners: dict[int, int], space: Space) -> list[int]:
    """Conditions that depend on each other are replaced by placeholders, until there is an order."""
    evolved = [index for index, part in enumerate(splits) if part.group.evolved]

    def others(row: WallRow, index: int) -> set[int]:
        return {owners[field] for field in row.fields(space)} - {index}

    while True:
        needs = {i: sorted({other for row in assigned[i] for other in others(row, i)}) for i in evolved}
        try:
            return [*graphlib.TopologicalSorter(needs).static_order(), *range(len(evolved), len(splits))]
        except graphlib.CycleError as cycle:
            index = min(cycle.args[1], key=lambda index: splits[index].group.multiplier is not None)
            for position, row in enumerate(assigned[index]):
                if others(row, index):
                    assigned[index][position] = _placeholder(row, splits[index], assigned[index], space)
