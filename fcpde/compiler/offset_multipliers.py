"""Take out of each multiplier what is known of it: its level, and the part that only balances a given force.

A pressure of 101,325 Pa, or the weight of the fluid, may be 1e10 times the part that moves the flow. The solve finds
only that part, and the offset is added when the multiplier is read. So the offset leaves no round-off in the flow, and
has no say in the step or in any check.
"""

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from fcpde.compiler.groups import Group
from fcpde.compiler.polynomial import Polynomial
from fcpde.compiler.read_conditions import WallRow, at_wall
from fcpde.compiler.space import Jet, Space
from fcpde.language.expressions import is_finite
from fcpde.language.symbols import COORDINATES

# Gravity is uniform, and a centrifugal force or the weight of a stratified fluid of low degree.
HIGHEST_DEGREE = 3
# Multiplying out longer data could take seconds.
MOST_OPERATIONS_EXPANDED = 100


def offset_multipliers(
    groups: Sequence[Group], conditions: Sequence[WallRow], space: Space
) -> tuple[list[Group], list[WallRow], dict[sp.Expr, sp.Expr]]:
    """The groups and conditions for what is left of the multipliers, and each declared multiplier in terms of that."""
    new_groups = list(groups)
    new_conditions = list(conditions)
    declared = {}
    for index, group in enumerate(groups):
        if group.multiplier is None:
            continue
        jet = Jet(group.multiplier)
        places = [place for place, row in enumerate(conditions) if list(row.coefficients) == [jet] and not row.other]
        open_walls = [conditions[place] for place in places]
        new_groups[index], offset = _without_balanced_force(group, open_walls, space)
        if open_walls:
            offset += _level(_less(open_walls[0], offset, space), space)
        for place in places:
            new_conditions[place] = _less(conditions[place], offset, space)
        if offset != 0:
            multiplier = space.fields[group.multiplier]
            declared[multiplier] = multiplier + offset
    return new_groups, new_conditions, declared


def _less(row: WallRow, offset: sp.Expr, space: Space) -> WallRow:
    """The condition on the multiplier less the offset."""
    (coefficient,) = row.coefficients.values()
    known = coefficient * at_wall(offset, row.wall)
    data = row.data - known
    if known != 0 and sp.count_ops(data) <= MOST_OPERATIONS_EXPANDED:
        # What cancels must vanish, or the step would follow the round-off of a level that varies in time.
        cancelled = (_multiplied_out(row.data) - _multiplied_out(known)).expression(space)
        data = min(data, cancelled, key=sp.count_ops)
    return replace(row, data=data)


def _multiplied_out(expression: sp.Expr) -> Polynomial:
    expanded = sp.expand(expression, power_base=False, power_exp=False, log=False)
    return Polynomial.total(map(Polynomial.of_factor, sp.Add.make_args(expanded)))


def _level(row: WallRow, space: Space) -> sp.Expr:
    """The value that a condition gives at the first point of its wall, or 0 if it has none there."""
    (coefficient,) = row.coefficients.values()
    corner = {symbol: _exact(axis.line.origin) for symbol, axis in zip(space.coordinates, space.axes, strict=True)}
    level = (row.data / coefficient).xreplace(corner)
    return level if is_finite(level) else sp.S.Zero


def _without_balanced_force(group: Group, open_walls: Sequence[WallRow], space: Space) -> tuple[Group, sp.Expr]:
    """A force along a walled axis that varies only along that axis is a gradient. Its potential has the mean 0."""
    rows = list(group.rows)
    potential = sp.S.Zero
    for position, axis in enumerate(space.directions):
        coordinate = space.coordinates[axis]
        # Beside a uniform value on a wall along this axis, the force drives a flow or cancels a field's buoyancy.
        is_balanced = all(row.data.has(coordinate) for row in open_walls if space.axis_of(row.wall) != axis)
        if axis not in space.walled_axes or not is_balanced or not space.is_constant(group.multiplier_scale):
            continue
        kept = []
        for monomial, weight in rows[position].terms:
            terms = [term for term in sp.Add.make_args(monomial.factor) if not monomial.has_fields]
            force = sp.Add(*(term for term in terms if _is_low_polynomial(term, coordinate)))
            if force == 0:
                kept.append(Polynomial.of(monomial, weight))
                continue
            kept.append(Polynomial.of_factor(monomial.factor - force).scaled(weight))
            potential += sp.Rational(weight) * _antiderivative(force, axis, space)
        rows[position] = replace(rows[position], terms=Polynomial.total(kept))
    # An equation without dt has the multiplier on the side of the force.
    sign = 1 if group.evolved else -1
    return replace(group, rows=tuple(rows)), sign * potential / group.multiplier_scale


def _is_low_polynomial(term: sp.Expr, coordinate: sp.Symbol) -> bool:
    if term.has(*(other for other in COORDINATES if other != coordinate)) or not term.is_polynomial(coordinate):
        return False
    return bool(term.diff(coordinate, HIGHEST_DEGREE + 1) == 0)


def _antiderivative(polynomial: sp.Expr, axis: int, space: Space) -> sp.Expr:
    """The one with the mean 0, in powers of the distance from the lower wall, which a far origin does not spoil."""
    coordinate = space.coordinates[axis]
    origin = _exact(space.axes[axis].line.origin)
    length = _exact(space.axes[axis].line.length)
    terms = []
    for power in range(1, HIGHEST_DEGREE + 2):
        coefficient = polynomial.diff(coordinate, power - 1).xreplace({coordinate: origin}) / sp.factorial(power)
        terms += [coefficient * (coordinate - origin) ** power, -coefficient * length**power / (power + 1)]
    return sp.Add(*terms)


def _exact(number: float) -> sp.Rational:
    """By its decimal digits, as the coefficients of the equations are read."""
    return sp.Rational(repr(float(number)))
