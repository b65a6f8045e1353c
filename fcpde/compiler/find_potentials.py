"""Find the vector potentials: evolved vectors a for which a + grad(chi) has the same effect as a."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from fcpde.compiler.compilation import Compilation
from fcpde.compiler.lower import Lowering
from fcpde.compiler.space import Jet, Space, along, combined
from fcpde.plan.records import LINE, Form, Orders, Term

# An equation's derivative by each jet in it.
Slopes = Mapping[Jet, sp.Expr]
# The coefficient of each derivative of chi.
Operator = dict[Orders, sp.Expr]


@dataclass(frozen=True)
class Potential:
    """`components` maps each axis to the component along it. A gradient obeys dt chi = `diffusion` chi."""

    components: dict[int, int]
    solenoidal: bool
    diffusion: Form


def find_potentials(compilation: Compilation, slopes: Mapping[int, Slopes], lower: Lowering) -> tuple[Potential, ...]:
    """`slopes` has the equation of each field."""
    space = compilation.space
    found = []
    evolved = {field: group for group in compilation.groups if group.evolved for field in group.fields}
    for axis_of in _vectors(list(evolved), space):
        if not _acts_through_derivatives(axis_of, slopes):
            continue
        solenoidal = any(evolved[field].multiplier is not None for field in axis_of)
        changes = {field: _on_gradient(row, axis_of, solenoidal, space) for field, row in slopes.items()}
        in_plane = {field: axis for field, axis in axis_of.items() if axis in space.directions}
        diffusion = _common_diffusion(changes, in_plane, space)
        if diffusion is not None:
            components = {axis: compilation.sources[field] for field, axis in axis_of.items()}
            form = tuple(Term(0, orders, lower(coefficient)) for orders, coefficient in diffusion.items())
            found.append(Potential(components, solenoidal, form))
    return tuple(found)


def _vectors(fields: list[int], space: Space) -> list[dict[int, int]]:
    """The axis of each component, for each declared vector."""
    named: dict[str, list[int]] = defaultdict(list)
    for field in fields:
        named[space.name(field)[:-2]].append(field)
    axes = [axis.name for axis in space.axes]
    return [
        {field: axes.index(space.name(field)[-1]) for field in parts}
        for name, parts in named.items()
        if len(parts) > 1 and space.name(*parts) == name
    ]


def _acts_through_derivatives(axis_of: Mapping[int, int], slopes: Mapping[int, Slopes]) -> bool:
    """Whether the vector never stands undifferentiated, and does more than diffuse."""
    uses = [(field, sum(jet.orders)) for field, row in slopes.items() for jet in row if jet.field in axis_of]
    return all(order for _, order in uses) and any(field not in axis_of or order % 2 for field, order in uses)


def _on_gradient(row: Slopes, axis_of: Mapping[int, int], solenoidal: bool, space: Space) -> Operator:
    """The change of one equation when grad(chi) is added to the vector."""
    pending = [
        (combined(jet.orders, along(axis_of[jet.field])), slope)
        for jet, slope in row.items()
        if axis_of.get(jet.field) in space.directions
    ]
    change: Operator = {}
    while pending:
        orders, slope = pending.pop()
        if solenoidal and orders[LINE] >= 2:
            # lap(chi) = 0
            rest = combined(orders, along(LINE, -2))
            pending += [(combined(rest, along(axis, 2)), -slope) for axis in space.directions[:-1]]
        else:
            change[orders] = change.get(orders, sp.S.Zero) + slope
    return {orders: slope for orders, slope in change.items() if sp.expand(slope) != 0}


def _common_diffusion(changes: Mapping[int, Operator], axis_of: Mapping[int, int], space: Space) -> Operator | None:
    """The constant, even operator L for which the vector's equation changes by grad(L chi) and no other changes."""
    if not axis_of or any(change for field, change in changes.items() if field not in axis_of):
        return None
    first, *others = (
        {combined(orders, along(axis, -1)): sp.expand(slope) for orders, slope in changes[field].items()}
        for field, axis in axis_of.items()
    )
    is_even = all(order % 2 == 0 for orders in first for order in orders)
    is_constant = all(space.is_constant(slope) and not slope.atoms(sp.Dummy) for slope in first.values())
    return first if is_even and is_constant and all(other == first for other in others) else None
