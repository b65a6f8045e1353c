"""Find the scalars without dt whose conductivity k may jump across the walls of a channel.

Other equations without dt are divided by their leading coefficient, which loses the continuity of the flux. These keep
k, and get the direct solve of a `Varying` diffusion.
"""

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from fcpde.compiler.diffusivity import coefficient_of
from fcpde.compiler.find_varying_diffusion import conductivities, find_varying_diffusion
from fcpde.compiler.groups import Group, Row, divided
from fcpde.compiler.polynomial import Polynomial
from fcpde.compiler.space import Jet, Space, along
from fcpde.plan.records import LINE


def in_layers(group: Group, undivided: Sequence[Row], space: Space) -> Group:
    """With its `varying` diffusion, if it is such a scalar."""
    if group.evolved or group.multiplier is not None or len(space.walled_axes) != 1:
        return group
    (field,) = group.fields
    curvature = Jet(field, along(LINE, 2))
    rows = [row for row in undivided if row.label == group.rows[0].label and curvature in row.terms.jets(space)]
    if len(rows) != 1 or not conductivities(Jet(field, along(LINE)), space):
        return group
    (row,) = rows
    k = coefficient_of(curvature, row.terms, space)
    if space.varies_off_line(k):
        return group
    # Divided by k on a wall, the equation has neither the sign nor the units in which it was written.
    terms = divided(row.terms, k.subs(space.coordinates[LINE], space.axes[LINE].line.origin), space)
    varying = find_varying_diffusion(replace(group, rows=(Row(row.label, terms),), evolved=True), space)
    if varying is None or (varying.h is None and len(space.directions) > 1):
        return group
    return replace(group, rows=(Row(row.label, terms.scaled(-1)),), varying=varying)


def with_layers_lagged(group: Group, space: Space) -> Group:
    """For `split`, with plain diffusion in place of the varying one."""
    if group.evolved or group.varying is None:
        return group
    (field,) = group.fields
    (row,) = group.rows
    # The whole system is inverted later. This part of it must only be regular.
    screening = sp.Rational(repr(space.axes[LINE].line.length)) ** -2 if group.is_screened else sp.S.Zero
    mass = Polynomial.of_jets(Jet(field)) * Polynomial.of_factor(screening)
    plain = mass - Polynomial.of_jets(Jet(field, along(LINE, 2)))
    lagged = mass - row.terms - group.varying.terms
    return replace(group, rows=(Row(row.label, plain),), lagged=(lagged,), coupled=False, is_screened=False)
