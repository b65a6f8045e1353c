"""Divide a wall condition on a solenoidal vector by a factor that all its terms in the vector share.

A viscosity on a stress of 0, or the weight of a mass flux, then leaves a condition with constant coefficients.
"""

from collections.abc import Sequence

import sympy as sp

from fcpde.compiler.groups import Group
from fcpde.compiler.read_conditions import WallRow
from fcpde.compiler.rewriting import replace_jets
from fcpde.compiler.space import Space
from fcpde.language.expressions import has_fields


def without_common_factors(conditions: Sequence[WallRow], groups: Sequence[Group], space: Space) -> list[WallRow]:
    fields = {field for group in groups if group.multiplier is not None for field in group.fields}
    return [_divided(row, fields, space) if row.other else row for row in conditions]


def _divided(row: WallRow, fields: set[int], space: Space) -> WallRow:
    jets = [jet for jet in row.jets(space) if jet.field in fields]
    if not jets:
        return row
    left = row.left(space)
    symbols = {space.expression(jet): sp.Dummy(real=True) for jet in jets}
    plain = replace_jets(left, dict(symbols))
    factors = [plain.diff(symbol) for symbol in symbols.values()]
    if sp.Tuple(*factors).has(*symbols.values()) or plain.xreplace(dict.fromkeys(symbols.values(), 0)) != 0:
        return row
    ratios = [sp.cancel(factor / factors[-1]) for factor in factors]
    data = row.data / factors[-1]
    if has_fields(data) or not all(map(space.is_constant, ratios)):
        return row
    return WallRow(row.wall, row.text, dict(zip(jets, ratios, strict=True)), data)
