"""Refuse the conditions of an equation of fourth order with which its method is unstable in a box with corners.

The field and its partner are tested against the same functions if a wall is clamped, is hinged, or gives the slope of
each. On a free edge the field's own series gives its slope. That is stable only between hinged walls.
"""

from fcpde.compiler.read_conditions import WallRow
from fcpde.compiler.space import Jet, Space, along
from fcpde.compiler.split import Split, owners_of
from fcpde.errors import ProblemError
from fcpde.language.domain import Wall, all_walls

# The orders across the wall of the evolved field's conditions, and of its partner's.
Edge = tuple[list[int], list[int]]
CLAMPED: Edge = [0, 1], []
HINGED: Edge = [0], [0]
GUIDED: Edge = [1], [1]
FREE: Edge = [], [0, 1]


def check_edges(splits: list[Split], space: Space) -> None:
    if len(space.walled_axes) < 2:
        return
    owners = owners_of(splits)
    for part in splits:
        if part.group.evolved and part.partner is not None:
            _check_pair(part, splits[owners[part.partner]], space)


def _check_pair(part: Split, partner: Split, space: Space) -> None:
    walls = [wall for wall in all_walls(space.domain) if space.axis_of(wall) in partner.layered_axes]
    edges = {wall: (_orders(part, wall, space), _orders(partner, wall, space)) for wall in walls}
    for wall, edge in edges.items():
        is_between_hinges = all(other == HINGED for beside, other in edges.items() if beside.axis != wall.axis)
        # The solve would take a wall without a condition to have no slope.
        diffuses = Jet(part.group.fields[0], along(space.axis_of(wall), 2)) in part.operator.jets(space)
        if edge not in (CLAMPED, HINGED, GUIDED) and not (edge == FREE and is_between_hinges and not diffuses):
            f = space.name(*part.group.fields)
            texts = " and ".join(row.text for row in (*part.conditions, *partner.conditions) if row.wall == wall)
            raise ProblemError(
                f"With several walled axes, the conditions {texts} on {wall} cannot be imposed on an equation of "
                f"fourth order. Give {f} with dn({f}) or lap({f}), or dn({f}) with dn(lap({f})). A free edge must lie "
                f"between hinged walls, and have no diffusion of {f} across it."
            )


def _orders(part: Split, wall: Wall, space: Space) -> list[int]:
    def order(row: WallRow) -> int:
        return max(jet.orders[space.axis_of(wall)] for jet in row.coefficients if jet.field in part.group.fields)

    return sorted(order(row) for row in part.conditions if row.wall == wall)
