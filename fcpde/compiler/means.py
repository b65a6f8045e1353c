"""Give each mean in an equation a field of its own, and set apart the equations that hold a mean to a value."""

import sympy as sp
from sympy.core.function import AppliedUndef

from fcpde.compiler.rewriting import Zero, base_and_variables, jet_nodes, rate_nodes
from fcpde.compiler.space import Space, is_uniform
from fcpde.errors import ProblemError
from fcpde.language.expressions import in_full, quote, shorten
from fcpde.language.means import MeanOf
from fcpde.language.symbols import COORDINATES, t
from fcpde.plan.records import Reduction

LONGEST_NAME = 60


def _outside_means(expression: sp.Expr, space: Space) -> sp.Expr:
    """With a symbol for each mean over the whole box."""
    whole = [mean for mean in expression.atoms(MeanOf) if set(space.domain.axes) <= set(mean.over)]
    return expression.xreplace({mean: sp.Dummy() for mean in whole})


def find_mean_constraints(equations: list[Zero], space: Space) -> tuple[list[Zero], list[Zero], list[sp.Expr]]:
    """The other equations, those that constrain means, and the uniform unknowns that enforce those."""
    others = list[Zero]()
    constraints = list[Zero]()
    used = set()
    defined = set()
    for equation in equations:
        outside = _outside_means(equation.expression, space)
        jets = [base_and_variables(jet) for jet in jet_nodes(outside)]
        used |= {field for field in equation.expression.atoms(AppliedUndef) if is_uniform(field)}
        evolving = {field for field, variables in jets if t in variables}
        if not outside.has(*COORDINATES):
            defined |= evolving or {field for field, _ in jets}
        elif evolving and all(map(is_uniform, evolving)):
            raise ProblemError(
                f"{equation.label} is for {quote(next(iter(evolving)))}, which is uniform, but its terms vary in "
                "space. Put them inside a Mean."
            )
        if not jets and not outside.has(*COORDINATES) and equation.expression.has(MeanOf):
            constraints.append(equation)
        else:
            others.append(equation)
    free = sorted(used - defined, key=sp.default_sort_key)
    if len(free) != len(constraints):
        if constraints:
            raise ProblemError(
                f"{constraints[0].label} holds a mean to a value. That needs one uniform unknown for each such "
                'equation, as G = box.uniform("G") with a term G * ex, and no other equation for it.'
            )
        raise ProblemError(
            f"{quote(free[0])} has no equation. Give it one in which all other fields are inside a Mean, such as "
            f"Eq({quote(free[0])}, Mean(f)), or let it enforce one such as Eq(Mean(u[0]), 1)."
        )
    return others, constraints, free


def with_mean_fields(expression: sp.Expr, fields: dict[sp.Expr, sp.Expr], space: Space) -> sp.Expr:
    """With a field for each mean. New ones are added to `fields`."""

    def field_for(mean: MeanOf) -> sp.Expr:
        if mean not in fields:
            if rate_nodes(mean):
                raise ProblemError(f"{quote(mean)} holds dt. Put in what the equation for that dt gives.")
            axes = tuple(axis for axis, symbol in enumerate(space.coordinates) if symbol in mean.over)
            fields[mean] = space.add_field(shorten(in_full(mean), LONGEST_NAME), Reduction(axes))
        return fields[mean]

    # Inner means are replaced first.
    return expression.replace(lambda node: isinstance(node, MeanOf), field_for)
