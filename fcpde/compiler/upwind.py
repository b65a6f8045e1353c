"""Have the advective terms read the value upstream, where a field is carried out through a wall that gives its value.

In the Galerkin method a slope across a wall reads the given value. Where the flow leaves, that value is downwind: it
feeds a vector's energy, and spreads a scalar's thin layer over the whole box. The cure adds terms in the field's gap,
which `bases/wall_gaps.py` defines. The viscous terms keep the given value.

A scalar gains a share of its gap, as a flux, so that its budget still closes. Where it enters through a wall that
gives its slope, the advective term on the wall reads that slope, and not the series' own, which is downwind.

A vector's advective terms read the series alone, on every wall and in every row, so that v x curl v still does no work.
The given value then comes back with the speed on the wall, less the share that leaves. Walls without a flow are among
those: with the given value there, Poiseuille flow through an outlet has modes that grow from Re = 4,000.

Where the flow enters under a given pressure, nothing upstream gives the normal component. Its slope does: the
divergence ties that to the given tangential components. So there the advective term reads that slope.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy as sp

from fcpde.bases.line import OUTWARD
from fcpde.bases.wall_gaps import peak_height
from fcpde.compiler.expand import expand_pointwise, with_outer
from fcpde.compiler.find_crossings import Crossing
from fcpde.compiler.groups import Group
from fcpde.compiler.polynomial import Monomial, Polynomial
from fcpde.compiler.space import Jet, Space, along
from fcpde.compiler.split import Split
from fcpde.compiler.transport import Transport, forward_sign


def upwind(part: Split, crossings: Sequence[Crossing], space: Space) -> Split:
    group = part.group
    rights = list(part.rights)
    if crossings and group.multiplier is not None:
        for position, field in enumerate(group.fields):
            axes = {crossing.gap.axis for crossing in crossings if crossing.field == field}
            rights[position] = _without_fluxes(rights[position], field, axes, group, space)
    for position, gap, factor in gap_terms(group, crossings, space):
        if not group.evolved:
            # The terms of an equation without dt have been moved to the other side.
            factor = -factor
        terms = expand_pointwise(factor, space).constrained(space) * Polynomial.of_jets(gap)
        if is_flux(group, gap):
            terms = with_outer(along(gap.orders.index(1)), terms, space)
        rights[position] += terms
    return replace(part, rights=tuple(rights))


def is_flux(group: Group, jet: Jet) -> bool:
    """Whether a term of `gap_terms` stands under one more derivative across the wall."""
    return group.multiplier is None and bool(jet.gap and not jet.gap.of_slope)


def gap_terms(
    group: Group, crossings: Sequence[Crossing], space: Space, is_local: bool = False
) -> Iterator[tuple[int, Jet, sp.Expr]]:
    """The position of a row, a derivative of a gap, and its factor in that row. Nothing if each layer is resolved."""
    if all(crossing.flow.share == 0 for crossing in crossings):
        return
    for crossing in crossings:
        speed, share = crossing.local_flow if is_local else crossing.flow
        axis, side, of_slope = crossing.gap
        transport = Transport(group, crossing.field, axis, space)
        peak = peak_height(space.axes[axis].line, side)
        own = group.fields.index(crossing.field)
        if of_slope:
            # The second derivative of that gap is the gap times a delta function on the wall.
            yield own, crossing.slope.differentiated(along(axis)), -share * speed / peak
        elif group.multiplier is None:
            yield own, crossing.slope, share * transport.advective_coefficient(own)
        else:
            for position in range(len(group.fields)):
                yield position, crossing.slope, transport.advective_coefficient(position)
            yield own, crossing.slope, sp.Integer(OUTWARD[side]) * (1 - share) * speed
        if crossing.is_open:
            # The normal slope of the series lacks the derivative of the tangential gap along the wall.
            normal = space.directions.index(axis)
            sign = forward_sign(group, transport.diffusivity(own))
            inward_speed = -sp.Integer(OUTWARD[side]) * _speed_of_normal(group, normal, own, space)
            along_wall = crossing.slope.differentiated(along(space.directions[own]))
            yield normal, along_wall, sign * sp.Max(sign * inward_speed, 0) / peak


def _speed_of_normal(group: Group, normal: int, tangent: int, space: Space) -> sp.Expr:
    """With which the normal component is carried along its own direction."""

    def on_stretching(position: int) -> sp.Expr:
        transport = Transport(group, group.fields[position], space.directions[position], space)
        return transport.slope_coefficient(normal)

    # The difference is the same with any multiple of the divergence added to the equation.
    return on_stretching(tangent) - on_stretching(normal)


def _without_fluxes(right: Polynomial, field: int, axes: set[int], group: Group, space: Space) -> Polynomial:
    """Use the product rule on the fluxes of a component along some axes, and on those of the vector alone.

    The derivative of a flux never reads the given value, not even where the flow enters.
    """

    def is_advective(monomial: Monomial) -> bool:
        fields = {jet.field for jet in monomial.all_jets(space)}
        crosses = field in fields and any(monomial.outer[axis] for axis in axes)
        return crosses or (any(monomial.outer) and fields <= set(group.fields))

    fluxes = right.where(is_advective)
    return right - fluxes + expand_pointwise(fluxes.expression(space), space).constrained(space)
