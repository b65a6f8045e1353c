"""Refuse what has no derivative, where differentiating the program would silently give 0."""

from collections.abc import Iterable, Sequence

import sympy as sp

from fcpde.core.edges import Edges
from fcpde.errors import ProblemError
from fcpde.plan.formula import SCALING, TIME, Formula
from fcpde.plan.switches import STEPS
from fcpde.simulation.parts import Parts


def check_smooth(parts: Parts, parameters: Sequence[sp.Symbol]) -> None:
    """The equations and the wall conditions, for derivatives by the fields and by these parameters."""
    check_formulas_smooth(parts.plan.formulas(), "An equation or a wall condition", parts, parameters)
    for forcing in parts.compilation.problem.domain.random_forcings.values():
        for parameter in filter(forcing.power.has, parameters):
            raise ProblemError(
                f"gradient cannot differentiate by {parameter}, which is in the power of a random forcing. Give the "
                "forcing a fixed power, and multiply it by a parameter in the equation."
            )


def check_formulas_smooth(
    formulas: Iterable[Formula], role: str, parts: Parts, parameters: Sequence[sp.Symbol]
) -> None:
    """An edge in space that is integrated moves smoothly with its parameters."""
    lines = parts.fields.layout.lines
    edges = Edges(lines, [line.mean_rule for line in lines], plan=parts.plan)
    leaves = parts.compilation.space.parameter_leaves
    for jump in _jumps(map(edges.separated, formulas)):
        if jump.has_inputs:
            raise ProblemError(
                f"{role} may jump where a field passes some value, so it has no derivative. Smooth the Piecewise, "
                "Heaviside, sign, floor or Mod with tanh. If it is continuous, write it with Max, Min or Abs."
            )
        for parameter in parameters:
            if leaves[parameter] in jump.leaves and (jump.axes or TIME in jump.leaves):
                where = "in space, where it is sampled" if jump.axes else "in time"
                raise ProblemError(
                    f"{role} has a jump {where}, and {parameter} moves that jump, so there is no derivative by it. "
                    "Smooth the jump with tanh."
                )


def _jumps(formulas: Iterable[Formula]) -> list[Formula]:
    seen: dict[Formula, None] = {}
    waiting = list(formulas)
    while waiting:
        formula = waiting.pop()
        if formula not in seen:
            seen[formula] = None
            waiting += formula.arguments
    return [formula for formula in seen if formula.operation in (*STEPS, "Mod") and formula.value != SCALING]
