"""Let a coefficient such as 1 / r be infinite on a wall, where the wall's conditions keep its term finite.

Those terms are df/dr / r with dn(f) = 0; and f / r, f / r**2, or that with df/dr / r, with f = 0. The Galerkin method
integrates a term over places between the walls. The walls are places too, but of no weight, so any finite value will do
there: the coefficient gets the one that it has in the middle of the first cell. Quantities read the declared terms.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from fcpde.compiler.expand import expand_pointwise
from fcpde.compiler.groups import Group, Row, quote_terms
from fcpde.compiler.marks import Marks
from fcpde.compiler.polynomial import Monomial, Polynomial
from fcpde.compiler.read_conditions import WallRow
from fcpde.compiler.space import Jet, Space, along
from fcpde.errors import ProblemError
from fcpde.language.domain import Wall, all_walls
from fcpde.language.expressions import is_finite
from fcpde.plan.method import Feature

# A place within this share of the first cell is on the wall. That is far more than round-off, and far less than the
# distance of a quadrature's nearest place.
ON_WALL = 1e-6
# Of a wall's position, when it is given as a float.
ROUND_OFF = 1e-14


def regularise_poles(groups: Sequence[Group], conditions: Sequence[WallRow], space: Space) -> list[Group]:
    if not (space.method.is_weak and space.walled):
        return list(groups)
    return [
        replace(group, rows=tuple(_regular(row, group, conditions, space) for row in group.rows)) for group in groups
    ]


def with_poles_implicit(marks: Marks, groups: Sequence[Group], space: Space) -> Marks:
    """Next to the wall such a term is as stiff as diffusion, so it is implicit wherever the method allows."""
    if not (space.method.is_weak and space.method.takes(Feature.COUPLINGS)):
        return marks
    jets = []
    for group in groups:
        if group.is_evolved_scalar and not _has_unsteady_diffusivity(group, space):
            terms = expand_pointwise(_singular_terms(group.rows[0], group, space).expression(space), space)
            jets += terms.constrained(space).where(lambda monomial: monomial.is_profile(space)).jets(space)
    implicit = {jet: space.expression(jet) for jet in jets if sum(jet.orders) < 2 and jet not in marks.explicit}
    return marks._replace(implicit=implicit | dict(marks.implicit))


def _has_unsteady_diffusivity(group: Group, space: Space) -> bool:
    """Or one that varies along a periodic axis. A term with a pole is then treated with that diffusion."""
    products = group.rows[0].terms.where(lambda monomial: not monomial.is_profile(space))
    return any(jet.field in group.fields and sum(jet.orders) > 1 for jet in products.jets(space))


def _pole_order(factor: sp.Expr, wall: Wall) -> sp.Expr | None:
    """n if the factor has no value on the wall, and goes as the distance to the power -n."""
    if not factor.has(wall.coordinate):
        return None
    position = _exact(wall.position)
    distance = sp.Dummy(positive=True)
    try:
        if is_finite(factor.xreplace({wall.coordinate: position})):
            return None
        leading, power = factor.xreplace({wall.coordinate: position - wall.outward * distance}).leadterm(distance)
    except (TypeError, ValueError, NotImplementedError, sp.PoleError):  # as for exp(-1 / r), or a test of 1 / r
        return None
    if leading.has(distance) or not power.is_number:
        return None
    return -power


def _exact(position: float | sp.Expr) -> sp.Expr:
    """What a float stands for, so that sin(numpy.pi) and 0.1 + 0.2 - 0.3 vanish."""
    value = sp.sympify(position)
    if not value.is_Float:
        return value
    multiple = sp.pi * sp.Rational(round(2 * float(value) / np.pi), 2)
    for candidate in multiple, sp.Rational(f"{float(value):.14g}"):
        if abs(float(candidate) - value) <= ROUND_OFF * abs(value):
            return candidate
    return value


def _walls_with_pole(monomial: Monomial, space: Space) -> list[Wall]:
    return [wall for wall in all_walls(space.domain) if _pole_order(monomial.factor, wall) is not None]


def _singular_terms(row: Row, group: Group, space: Space) -> Polynomial:
    """But for those of a varying diffusion, whose solve has its own quadrature."""
    terms = row.terms if group.varying is None else row.terms - group.varying.terms
    return terms.where(lambda monomial: bool(_walls_with_pole(monomial, space)))


def _regular(row: Row, group: Group, conditions: Sequence[WallRow], space: Space) -> Row:
    singular = _singular_terms(row, group, space)
    if not singular:
        return row
    # A derivative of a whole product would read its value on the wall.
    terms = expand_pointwise(singular.expression(space), space)
    for wall in all_walls(space.domain):
        orders = {monomial: _pole_order(monomial.factor, wall) or 0 for monomial in terms.terms}
        poles = terms.where(lambda monomial: orders[monomial] > 0)  # noqa: B023
        highest = max((jet.orders[space.axis_of(wall)] for jet in poles.jets(space)), default=None)
        if poles and highest not in (0, 1):
            # An infinite source or diffusivity is left to the checks of the run.
            return row
        _check_regular(row, poles, wall, conditions, space)

    def finite(monomial: Monomial) -> Monomial:
        moved: dict[sp.Symbol, sp.Expr] = {}
        for wall in _walls_with_pole(monomial, space):
            moved[wall.coordinate] = moved.get(wall.coordinate, wall.coordinate) + _shift(wall, space)
        return monomial._replace(factor=monomial.factor.xreplace(moved))

    return replace(row, terms=row.terms - singular + terms.mapped(finite))


def _check_regular(row: Row, poles: Polynomial, wall: Wall, conditions: Sequence[WallRow], space: Space) -> None:
    axis = space.axis_of(wall)
    homogeneous = [own for own in conditions if own.wall == wall and own.data == 0 and not own.other]
    zeros = {jet for own in homogeneous if len(own.coefficients) == 1 for jet in own.coefficients}

    def vanishes(jet: Jet) -> bool:
        return Jet(jet.field, along(axis, jet.orders[axis])) in zeros

    # f / r**2 makes f vanish as a power of r, so that df/dr / r may stand beside it.
    squares = poles.where(lambda monomial: monomial.is_single and _pole_order(monomial.factor, wall) == 2)
    held = {jet.field for jet in squares.jets(space) if not jet.orders[axis] and vanishes(jet)}

    def is_irregular(monomial: Monomial) -> bool:
        order = _pole_order(monomial.factor, wall) or 0
        if monomial.is_single and monomial.jets[0].field in held:
            return bool(monomial.jets[0].orders[axis] + order > 2)
        return bool(order > sum(map(vanishes, monomial.jets)))

    irregular = poles.where(is_irregular)
    if irregular:
        raise ProblemError(
            f"{row.label} holds {quote_terms(irregular, space)}, which is not finite on {wall}. With r the distance "
            "from a wall, f.diff(r) / r needs Eq(dn(f), 0) there, and f / r or f / r**2 needs Eq(f, 0). Otherwise "
            "move the wall off r = 0."
        )


def _shift(wall: Wall, space: Space) -> sp.Expr:
    """Half a cell inward on the wall, and below round-off at all other places. It is smooth, so it makes no edge."""
    cell = float(np.diff(space.domain.grid(wall.coordinate))[-wall.side])
    distance = (wall.coordinate - wall.position) / (ON_WALL * cell)
    return -wall.outward * cell / 2 / (1 + distance**8)
