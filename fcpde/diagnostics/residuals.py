"""How well the numbers meet a problem's constraints and wall conditions."""

import sympy as sp

from fcpde.bases.galerkin import MOST_POINTS
from fcpde.compiler.choose_discretisation import GALERKIN
from fcpde.compiler.compilation import compile_problem
from fcpde.compiler.space import Jet, along
from fcpde.diagnostics.quantities import At, Largest
from fcpde.language.axes import Walled
from fcpde.language.problem import Problem
from fcpde.plan.records import Discretisation


def residuals(problem: Problem) -> dict[str, Largest]:
    """Quantities that say how well the fields meet a problem's constraints and wall conditions.

    Args:
        problem: The problem of the simulation that will measure them.

    Returns:
        The largest residual of each divergence, each equation without dt and each wall condition, by name. The
        dictionary can be given to `Simulation.write`.

    Raises:
        ProblemError: If the problem cannot be compiled.

    Example:
        >>> sim = fc.Simulation(heat)
        >>> [float(sim.evaluate(each)) for each in fc.residuals(heat).values()]
        [0.0, 0.0]
    """
    # The equations read the same by either method, but only collocation takes this many points.
    is_long = any(isinstance(axis, Walled) and axis.n > MOST_POINTS for axis in problem.domain.axes.values())
    compilation = compile_problem(problem, Discretisation("collocation", "an axis is long") if is_long else GALERKIN)
    space, found = compilation.space, {}
    for group in compilation.groups:
        name = space.name(*group.fields)
        if group.multiplier is not None:
            jets = [Jet(field, along(axis)) for field, axis in zip(group.fields, space.directions, strict=True)]
            found[f"div({name})"] = Largest(sp.Add(*map(space.expression, jets)))
        elif not group.evolved and group.fields[0] not in space.reductions:
            found[f"equation for {name}"] = Largest(group.rows[0].terms.expression(space))
    for row in compilation.conditions:
        left = row.left(space)
        place = {str(row.wall.coordinate): row.wall.position}
        found[f"{row.text} at {row.wall.coordinate} = {row.wall.position}"] = Largest(At(left - row.data, **place))
    return found
