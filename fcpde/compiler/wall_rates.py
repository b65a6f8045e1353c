"""Give each wall condition that holds dt an evolved field of its own, which is uniform across that wall.

dt(X) + R = 0 on a wall becomes X = theta there, where dt(theta) is the value of -R on that wall.
"""

import sympy as sp

from fcpde.compiler.groups import quote_terms
from fcpde.compiler.polynomial import Polynomial
from fcpde.compiler.read_conditions import Declared, on_wall
from fcpde.compiler.rewriting import Zero, rate_nodes
from fcpde.compiler.space import Space
from fcpde.errors import ProblemError
from fcpde.language.expressions import in_full
from fcpde.language.symbols import gamma, t
from fcpde.plan.method import Feature
from fcpde.plan.records import Reduction


def evolve_wall_values(conditions: list[Declared], space: Space) -> tuple[list[Declared], list[Zero]]:
    """The conditions without any dt, and the new equations."""
    without = []
    equations = []
    for condition in conditions:
        expression = space.rewriting(condition.expression)
        if rate_nodes(expression):
            space.method.require(Feature.WALL_RATES, f"{condition.role} holds dt")
            terms = on_wall(expression, condition.wall, space)
            rates = terms.rates(space)
            if rates.products(space) or any(jet.time != 1 for jet in rates.jets(space)) or expression.has(gamma):
                raise ProblemError(
                    f"{condition.role} holds {quote_terms(rates, space)}. On a wall, dt must be of first order and "
                    "have a constant factor, in a condition without gamma."
                )
            # The value is scaled so that it does not depend on how the condition is written.
            unit = Polynomial.of_factor(1 / rates.coefficients()[max(rates.jets(space))])
            value = (rates * unit).with_jet(time=0).expression(space)
            name = f"{in_full(value)} on the {condition.wall.name} wall"
            theta = space.add_field(name, Reduction(side=condition.wall.side, axis=space.axis_of(condition.wall)))
            space.rewriting.followers[theta] = value
            equations.append(Zero(condition.role, theta.diff(t) + ((terms - rates) * unit).expression(space)))
            condition = condition._replace(expression=sp.Add(value, -theta))
        without.append(condition)
    return without, equations
