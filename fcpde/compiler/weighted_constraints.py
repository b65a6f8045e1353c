"""Turn div(rho u) = 0, with rho a function of the walled coordinate, into a plain constraint on m = rho u.

`Eq(div(rho * u), 0)` makes the mass flux solenoidal, as in anelastic flow. rho is a positive function of the walled
coordinate. The pressure may stand as `grad(p)` beside `dt(u)` or beside `rho * dt(u)`. The first needs a dense matrix
for each horizontal mode, and is the slower. `fcpde run anelastic-convection` is an example.
"""

import sympy as sp

from fcpde.compiler.expand import expand_pointwise
from fcpde.compiler.rewriting import Zero, jet_nodes, rate_nodes, rule_for
from fcpde.compiler.space import Jet, Space, along
from fcpde.errors import ProblemError
from fcpde.language.expressions import quote
from fcpde.language.symbols import COORDINATES
from fcpde.plan.method import Feature
from fcpde.plan.records import LINE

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
    """rho and the components of u, if the equation is a(z) div u + b(z) u_z = 0 with a b that is not 0."""
    z = space.coordinates[LINE]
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
        normal = space.jet(parts[-1])
        jets = [Jet(space.jet(part).field, along(axis)) for part, axis in zip(parts, space.directions, strict=True)]
        others = set(coefficients) - set(jets)
        has_divergence = jets[0] in coefficients and len({coefficients.get(jet) for jet in jets}) == 1
        if not has_divergence or not others or any(any(jet.orders) for jet in others):
            continue
        a = coefficients[jets[0]]
        b = coefficients.get(normal, sp.S.Zero)
        space.method.require(Feature.WEIGHTED_CONSTRAINTS, f"{label} has the weight {quote(a)}")
        if not space.walled or others != {normal} or space.varies_off_line(sp.Tuple(a, b)):
            raise ProblemError(
                f"{label} has the weight {quote(a)}. The weight in div(rho * u) may depend only on the coordinate of "
                "a walled axis."
            )
        if sp.expand(a.diff(z) - b) == 0:
            return a, parts
        return _integrated(label, b / a, space), parts
    return None


def _integrated(label: str, slope: sp.Expr, space: Space) -> sp.Expr:
    """The rho with rho' / rho = slope."""
    z = space.coordinates[LINE]
    line = space.axes[LINE].line
    logarithm = sp.integrate(sp.nsimplify(sp.factor(slope), rational=True), z, conds="none")
    if logarithm.has(sp.Integral, sp.I):
        raise ProblemError(f"{label} needs the integral of {quote(slope)}. Write it as Eq(div(rho * u), 0).")
    # The argument of a logarithm may be negative all the way between the walls.
    origin = sp.nsimplify(line.origin, rational=True)
    logarithm = logarithm.replace(sp.log, lambda inner: sp.log(inner / inner.subs(z, origin)))
    return sp.exp(logarithm - logarithm.subs(z, origin))
