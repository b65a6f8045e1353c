"""Turn div(rho u) = 0, with rho a given function of the walled coordinates, into a plain constraint on m = rho u.

`Eq(div(rho * u), 0)` makes the mass flux solenoidal, as in anelastic flow. rho is positive. The pressure may stand as
`grad(p)` beside `dt(u)` or beside `rho * dt(u)`. The first is the slower: it needs a dense matrix for each horizontal
mode in a channel, and the iteration of `weighted_multipliers.py` elsewhere. `fcpde run anelastic-convection` is an
example.
"""

import sympy as sp

from fcpde.compiler.expand import expand_pointwise
from fcpde.compiler.rewriting import Zero, jet_nodes, rate_nodes, rule_for
from fcpde.compiler.space import Jet, Space, along
from fcpde.errors import ProblemError
from fcpde.language.expressions import quote
from fcpde.language.symbols import COORDINATES

# Three derivatives and three components.
MOST_JETS = 6


def remove_weights(equations: list[Zero], space: Space) -> list[Zero]:
    for index in range(len(equations)):
        label, expression = equations[index]
        found = _weight_of(label, expression, space)
        if found:
            rho, vector = found
            fluxes = [space.auxiliary("weighted", part) for part in vector]
            for part, flux in zip(vector, fluxes, strict=True):
                equations = space.rewriting.add(rule_for(part, [], flux / rho), equations)
            equations[index] = Zero(label, sp.Add(*map(sp.diff, fluxes, space.present_coordinates)))
    return equations


def _weight_of(label: str, expression: sp.Expr, space: Space) -> tuple[sp.Expr, list[sp.Expr]] | None:
    """rho and the components of u, if the equation is a div u + b . u = 0 with a b that is not 0."""
    nodes = jet_nodes(expression)
    if not 1 < len(nodes) <= MOST_JETS or rate_nodes(expression):
        return None
    for vector in space.vectors.values():
        parts = [vector[COORDINATES.index(coordinate)] for coordinate in space.present_coordinates]
        if {space.fields[space.jet(node).field] for node in nodes} != set(parts):
            continue
        terms = expand_pointwise(expression, space)
        if not all(monomial.is_single for monomial in terms.terms):
            continue
        coefficients = terms.coefficients()
        jets = [Jet(space.jet(part).field, along(axis)) for part, axis in zip(parts, space.directions, strict=True)]
        others = set(coefficients) - set(jets)
        has_divergence = jets[0] in coefficients and len({coefficients.get(jet) for jet in jets}) == 1
        if not has_divergence or not others or any(any(jet.orders) for jet in others):
            continue
        a = coefficients[jets[0]]
        b = {
            coordinate: coefficients.get(space.jet(part), sp.S.Zero)
            for coordinate, part in zip(space.present_coordinates, parts, strict=True)
        }
        is_along_walls = any(b.get(variable, 0) != 0 for variable in space.unwalled_variables)
        if is_along_walls or sp.Tuple(a, *b.values()).has(*space.unwalled_variables):
            raise ProblemError(
                f"{label} has the weight {quote(a)}. The weight in div(rho * u) may depend only on the coordinate of "
                "a walled axis, or on several such."
            )
        if all(sp.expand(a.diff(coordinate) - slope) == 0 for coordinate, slope in b.items()):
            return a, parts
        return _integrated(label, {coordinate: slope / a for coordinate, slope in b.items()}, space), parts
    return None


def _integrated(label: str, slopes: dict[sp.Symbol, sp.Expr], space: Space) -> sp.Expr:
    """The rho with grad(rho) / rho = slopes, if each of those depends on its own coordinate alone."""
    rho = sp.S.One
    for axis in space.walled_axes:
        z = space.coordinates[axis]
        slope = sp.nsimplify(sp.factor(slopes[z]), rational=True)
        logarithm = sp.integrate(slope, z, conds="none")
        if logarithm.has(sp.Integral, sp.I, *(set(COORDINATES) - {z})):
            raise ProblemError(f"{label} needs the integral of {quote(slope)}. Write it as Eq(div(rho * u), 0).")
        rho *= _exponential(logarithm, z, sp.nsimplify(space.axes[axis].line.origin, rational=True))
    return rho


def _exponential(logarithm: sp.Expr, z: sp.Symbol, origin: sp.Expr) -> sp.Expr:
    """Scaled to be 1 at the origin."""
    # The argument of a logarithm may be negative all the way between the walls.
    logarithm = logarithm.replace(sp.log, lambda inner: sp.log(inner / inner.subs(z, origin)))
    return sp.exp(logarithm - logarithm.subs(z, origin))
