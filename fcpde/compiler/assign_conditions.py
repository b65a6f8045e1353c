"""Give each wall condition to the group that it determines, and check their number."""

import graphlib

from fcpde.compiler.choose_discretisation import is_transported
from fcpde.compiler.read_conditions import WallRow
from fcpde.compiler.space import Space
from fcpde.compiler.split import Split
from fcpde.errors import ProblemError
from fcpde.language.domain import Wall, all_walls
from fcpde.plan.records import LINE


def assign_conditions(splits: list[Split], rows: list[WallRow], space: Space) -> list[tuple[Split, list[WallRow]]]:
    """Groups come back reordered, so that each condition holds only fields that are known by then."""
    owners = {field: index for index, part in enumerate(splits) for field in part.group.fields}
    owners |= {part.group.multiplier: i for i, part in enumerate(splits) if part.group.multiplier is not None}
    for row in rows:
        _check_fields(row, splits, owners, space)
    assigned: list[list[WallRow]] = [[] for _ in splits]
    for wall in all_walls(space.domain):
        waiting = [row for row in rows if row.wall == wall]
        lacking = [_needed(part) for part in splits]
        while waiting:
            choices = [_candidates(row, splits, owners, lacking) for row in waiting]
            position = min(range(len(waiting)), key=lambda i: (len(choices[i]), len(waiting[i].fields)))
            owner = choices[position][0]
            assigned[owner].append(waiting.pop(position))
            lacking[owner] -= 1
        for index in sorted(range(len(splits)), key=lambda index: lacking[index] >= 0):
            _check_count(splits[index], [row for row in assigned[index] if row.wall == wall], wall, space)
    return [(splits[index], assigned[index]) for index in _order(splits, assigned, owners, space)]


def _needed(part: Split) -> int:
    return len(part.group.fields) if part.layered else (0 if part.group.multiplier is None else 1)


def _check_fields(row: WallRow, splits: list[Split], owners: dict[int, int], space: Space) -> None:
    role = f"The condition {row.text} on {row.wall}"
    for jet in row.coefficients:
        name = space.name(jet.field)
        if jet.field not in owners:
            raise ProblemError(f"{role} is for {name}, which has no equation. Add one, or remove the condition.")
        if jet.field == splits[owners[jet.field]].group.multiplier and (len(row.coefficients) > 1 or any(jet.orders)):
            raise ProblemError(
                f"{role} cannot be imposed: {name} enforces a constraint, and needs no condition where the normal "
                f"component has one. Remove it, or give the value alone, as in Eq({name}, 0)."
            )


def _candidates(row: WallRow, splits: list[Split], owners: dict[int, int], lacking: list[int]) -> list[int]:
    involved = sorted({owners[field] for field in row.fields})
    if not splits[involved[-1]].group.evolved:
        return involved[-1:]
    # A field without diffusion lacks nothing, but may take an inflow value.
    has_room = [index for index in involved if lacking[index] == 0 and not splits[index].layered]
    return [index for index in involved if lacking[index] > 0] or has_room or involved[-1:]


def _check_count(part: Split, rows: list[WallRow], wall: Wall, space: Space) -> None:
    name, needed = space.name(*part.group.fields), _needed(part)
    takes_values = space.is_galerkin and not part.layered and is_transported(part.group, space)
    on_values = not any(jet.orders[LINE] for row in rows for jet in row.coefficients)
    if len(rows) == needed or (takes_values and on_values and len(rows) == len(part.group.fields)):
        return
    given = f"has {len(rows)} ({'; '.join(row.text for row in rows)})" if rows else "has none"
    if len(rows) > needed:
        reason = "Remove the surplus or contradictory ones."
        if takes_values:
            reason = (
                f"Its equation has no diffusion across the walls, so all that it can take besides is the value of "
                f"{name}, where the flow enters."
            )
        elif not part.layered:
            reason = (
                f"Its equation has no diffusion across the walls. Add a term like lap({name}), or remove the surplus."
            )
    elif part.group.multiplier is None:
        reason = f"Add one to that wall's list, such as Eq({name}, 0) or Eq(dn({name}), 0), or a shorthand."
    elif part.layered:
        reason = (
            f"Add what is missing to that wall's list, such as Eq({name}, 0), or a shorthand like NoSlip or Vacuum."
        )
    else:
        reason = f"Add one on the normal component, such as Eq({space.name(part.group.fields[-1])}, 0)."
    raise ProblemError(f"{name} needs {needed} condition{'' if needed == 1 else 's'} on {wall}, but {given}. {reason}")


def _order(splits: list[Split], assigned: list[list[WallRow]], owners: dict[int, int], space: Space) -> list[int]:
    evolved = [index for index, part in enumerate(splits) if part.group.evolved]
    needs = {i: sorted({owners[field] for row in assigned[i] for field in row.fields} - {i}) for i in evolved}
    try:
        return [*graphlib.TopologicalSorter(needs).static_order(), *range(len(evolved), len(splits))]
    except graphlib.CycleError as cycle:
        names = " and ".join(space.name(*splits[index].group.fields) for index in cycle.args[1][1:])
        texts = "; ".join(row.text for index in cycle.args[1][1:] for row in assigned[index] if len(row.fields) > 1)
        raise ProblemError(
            f"The wall conditions of {names} depend on each other ({texts}). A condition may use another field "
            "only if that field's conditions do not use this one. Evolve combinations that decouple."
        ) from None
