"""Refuse the conditions of an equation of fourth order with which its method is unstable.

The field and its partner are tested against the same functions if a wall is clamped, is hinged, or gives the slope of
each. On a free edge the field's own series gives its slope. With corners, that is stable only between hinged walls.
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
# The value of one and the slope of the other give the grid growing modes of its own, in any shape.
MISMATCHED: tuple[Edge, Edge] = ([0], [1]), ([1], [0])


def check_edges(splits: list[Split], space: Space) -> None:
    owners = owners_of(splits)
    for part in splits:
        if part.group.evolved and part.partner is not None:
            _check_pair(part, splits[owners[part.partner]], space)


def _check_pair(part: Split, partner: Split, space: Space) -> None:
    walls = [wall for wall in all_walls(space.domain) if space.axis_of(wall) in partner.layered_axes]
    edges = {wall: (_orders(part, wall, space), _orders(partner, wall, space)) for wall in walls}
    for wall, edge in edges.items():
        f = space.name(*part.group.fields)
        texts = " and ".join(row.text for row in (*part.conditions, *partner.conditions) if row.wall == wall)
        refusal = (
            f"The conditions {texts} on {wall} cannot be imposed on an equation of fourth order. "
            f"Give {f} with dn({f}) or lap({f}), or dn({f}) with dn(lap({f}))."
        )
        if edge in MISMATCHED:
            raise ProblemError(refusal)
        if len(space.walled_axes) < 2 or edge in (CLAMPED, HINGED, GUIDED):
            continue
        is_between_hinges = all(other == HINGED for beside, other in edges.items() if beside.axis != wall.axis)
        # The solve would take a wall without a condition to have no slope.
        diffuses = Jet(part.group.fields[0], along(space.axis_of(wall), 2)) in part.operator.jets(space)
        if edge != FREE or not is_between_hinges or diffuses:
            raise ProblemError(
                f"{refusal} With several walled axes, a free edge must lie between hinged walls, and have no "
                f"diffusion of {f} across it."
            )


def _orders(part: Split, wall: Wall, space: Space) -> list[int]:
    def order(row: WallRow) -> int:
        return max(jet.orders[space.axis_of(wall)] for jet in row.coefficients if jet.field in part.group.fields)

    return sorted(order(row) for row in part.conditions if row.wall == wall)
