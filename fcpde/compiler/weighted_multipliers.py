"""Free the gradient of a multiplier of a factor c that varies, as the 1 / rho that `rho * dt(u)` leaves on it.

A channel's solve takes a c that varies across its walls alone. Any other c divides an equation without dt. An evolved
vector, dt u + c grad p = F, gets its *acceleration* a as a solenoidal field without dt:

    a / c + grad p = F / c,        dt u + grad q = a + K lap u - K lap u.

`precondition_flows.py` then treats 1 / c as a drag. The first K lap u is implicit and the second explicit, with the
constant K that any varying viscosity gets. q only makes up for the error of the step. c may depend on any field, but
may not vanish.
"""

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from fcpde.compiler.diffusivity import coefficient_of, for_uniform_fields, implicit_part
from fcpde.compiler.groups import Group, Row, divided
from fcpde.compiler.mean_constraints import HeldMean
from fcpde.compiler.polynomial import Polynomial
from fcpde.compiler.precondition_flows import needs_preconditioner
from fcpde.compiler.read_conditions import WallRow, at_wall
from fcpde.compiler.space import Jet, Space, along
from fcpde.errors import ProblemError
from fcpde.language.expressions import quote
from fcpde.language.symbols import t
from fcpde.plan.method import Feature
from fcpde.plan.records import LINE


def remove_multiplier_weights(
    groups: Sequence[Group], conditions: Sequence[WallRow], held: Sequence[HeldMean], space: Space
) -> tuple[list[Group], list[WallRow]]:
    new_groups = []
    accelerations = []
    new_conditions = list(conditions)
    for group in groups:
        c = group.multiplier_scale
        if group.multiplier is None or space.is_constant(c):
            new_groups.append(group)
        elif len(space.walled_axes) == 1 and not space.varies_off_line(c) and not needs_preconditioner(group, space):
            what = f"The gradient of {space.name(group.multiplier)} has a factor that varies"
            space.method.require(Feature.WEIGHTED_MULTIPLIERS, what)
            new_groups.append(group)
        elif not group.evolved:
            rows = tuple(Row(row.label, divided(row.terms, c, space)) for row in group.rows)
            new_groups.append(replace(group, rows=rows, multiplier_scale=sp.S.One))
        else:
            _check_held(group, held, space)
            flow, acceleration = _with_acceleration(group, space)
            new_groups.append(flow)
            accelerations.append(acceleration)
            new_conditions += [new for row in conditions for new in _further(row, flow, acceleration, space)]
    return new_groups + accelerations, new_conditions


def _check_held(group: Group, held: Sequence[HeldMean], space: Space) -> None:
    for mean in held:
        if set(group.fields) & {*mean.shape, *(jet.field for jet in mean.coefficients)}:
            raise ProblemError(
                f"{mean.label} cannot be imposed, since the pressure gradient in {group.rows[0].label} has the factor "
                f"{quote(group.multiplier_scale)}. Drive the flow by a given force in place of {quote(mean.unknown)}."
            )


def _with_acceleration(group: Group, space: Space) -> tuple[Group, Group]:
    u = group.fields
    a = tuple(space.jet(space.auxiliary("dt", space.fields[field])).field for field in u)
    q = space.jet(space.add_field(f"the multiplier of {space.name(*u)}")).field
    space.solenoidal.append(a)
    rates = [Polynomial.of_jets(Jet(field)) for field in a]
    own_rows = [
        Row(row.label, divided(rate - row.terms, group.multiplier_scale, space))
        for row, rate in zip(group.rows, rates, strict=True)
    ]
    acceleration = Group(a, tuple(own_rows), evolved=False, multiplier=group.multiplier)

    curvature = Jet(u[0], along(LINE, 2))
    viscosity = for_uniform_fields(coefficient_of(curvature, group.rows[0].terms, space), space)
    across = implicit_part(curvature, viscosity, space)
    diffusion = Polynomial.total(across.with_jet(orders=along(axis, 2)) for axis in space.directions)
    implicit = [diffusion.with_jet(field=field) for field in u]
    rows = tuple(Row(row.label, rate + terms) for row, rate, terms in zip(group.rows, rates, implicit, strict=True))
    lagged = tuple(terms.scaled(-1) for terms in implicit)
    return Group(u, rows, evolved=True, multiplier=q, lagged=lagged), acceleration


def _further(row: WallRow, flow: Group, acceleration: Group, space: Space) -> list[WallRow]:
    """The acceleration takes the rate of the flow through a wall. On an open wall it takes the pressure, and q is 0."""
    assert flow.multiplier is not None
    if row.fields(space) == {acceleration.multiplier}:
        return [WallRow(row.wall, row.text, {Jet(flow.multiplier): sp.S.One}, sp.S.Zero)]
    position = space.directions.index(space.axis_of(row.wall))
    normal = Jet(flow.fields[position])
    if {jet.field for jet in row.jets(space) if jet.field in flow.fields} != {normal.field}:
        return []
    if row.jets(space) != [normal] or row.other:
        raise ProblemError(
            f"The condition {row.text} on {row.wall} cannot be imposed where the density varies. Give "
            f"{space.name(normal.field)} or the pressure a value there that holds no field."
        )
    rate = at_wall(row.data.diff(t), row.wall)
    return [WallRow(row.wall, row.text, {Jet(acceleration.fields[position]): row.coefficients[normal]}, rate)]
