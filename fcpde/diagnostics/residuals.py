"""How well the numbers meet a problem's constraints and wall conditions."""

import sympy as sp

from fcpde.compiler.compilation import compile_problem
from fcpde.compiler.space import Jet, along
from fcpde.diagnostics.quantities import At, Largest
from fcpde.discretisations.choose import method_for_any_size
from fcpde.language.problem import Problem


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
        >>> [float(sim.evaluate(residual)) for residual in fc.residuals(heat).values()]
        [0.0, 0.0]
    """
    # The equations read the same by any method.
    compilation = compile_problem(problem, method_for_any_size(problem.domain))
    space = compilation.space
    found = {}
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
