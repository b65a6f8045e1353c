"""Refuse parameter values with which a Plan has no solution."""

from typing import Any

import numpy as np

from fcpde.errors import ProblemError
from fcpde.plan.formula import GAMMA, TIME, Leaf, evaluate
from fcpde.plan.formula_derivatives import round_off_scale
from fcpde.plan.plan import Plan
from fcpde.plan.records import Form, Solve
from fcpde.plan.wavevectors import Parameters

MOST_SAMPLES = 2**18
# Relative to the round-off scale of a formula.
ROUND_OFF = 1e-14


def check_parameters(plan: Plan, parameters: Parameters) -> None:
    for solve in plan.solves:
        forms = [solve.operator, *(right.linear for right in solve.rights), *(c.terms for c in solve.conditions)]
        for term in (term for form in forms for term in form):
            if not np.isfinite(evaluate(term.coefficient, {**parameters, GAMMA: np.e / plan.line.length})):
                raise ProblemError(
                    f"A coefficient of {plan.components[term.source]} in the equation or wall conditions for "
                    f"{solve.name} is not finite{_values_in(plan, (term,), parameters)}. Change that value."
                )
        _check_diffusion(plan, solve, parameters)
        _check_varying_diffusion(plan, solve, parameters)


def _check_varying_diffusion(plan: Plan, solve: Solve, parameters: Parameters) -> None:
    for diffusivity in solve.varying_diffusivities:
        axes = sorted(diffusivity.axes)
        most = round(MOST_SAMPLES ** (1 / max(1, len(axes))))
        lines = [plan.axes[axis].line for axis in axes]
        places = [np.linspace(0, line.points - 1, min(line.points, most), dtype=int) for line in lines]
        mesh = np.ix_(*(line.coordinates()[chosen] for line, chosen in zip(lines, places, strict=True)))
        leaves: dict[Leaf, Any] = {**parameters, TIME: 0.0}
        leaves |= {("coordinate", axis): coordinates for axis, coordinates in zip(axes, mesh, strict=True)}
        values = np.asarray(evaluate(diffusivity, leaves))
        if (values < 0).any() and (values < -ROUND_OFF * round_off_scale(diffusivity, leaves, {})).any():
            raise ProblemError(
                f"{solve.name} has a negative diffusivity: the coefficient of lap({solve.name}) reaches "
                f"{np.nanmin(values):.3g} at t = 0. Change it so that it is nowhere negative."
            )


def _check_diffusion(plan: Plan, solve: Solve, parameters: Parameters) -> None:
    values = _values_in(plan, solve.operator, parameters)
    for axis in range(3):
        # The highest derivative along each axis must damp; lower ones may feed long waves.
        pure = {term.orders[axis]: term for term in solve.operator if sum(term.orders) == term.orders[axis]}
        orders = [order for order in sorted(pure) if order and solve.evolved]
        damping = [(-1) ** (order // 2) * evaluate(pure[order].coefficient, parameters) for order in orders]
        if next((value for value in reversed(damping) if value), 0) < 0:
            raise ProblemError(
                f"{solve.name} has a negative diffusivity: dt({solve.name}) holds {solve.diffusion_text}{values}, so "
                f"the shortest waves would grow fastest. Change the sign, as in Eq(dt(f), nu * lap(f)) with nu > 0."
            )
    if solve.diffusivity is not None and evaluate(solve.diffusivity, parameters) == 0:
        raise ProblemError(
            f"{solve.diffusion_text} vanishes{values}, so {solve.name} cannot meet its wall conditions. Give it a "
            "non-zero coefficient, or remove the term together with the conditions that need it."
        )


def _values_in(plan: Plan, form: Form, parameters: Parameters) -> str:
    used = sorted({leaf for term in form for leaf in term.coefficient.leaves if leaf[0] == "parameter"})
    listed = ", ".join(f"{plan.parameters[leaf[1]]} = {parameters[leaf]:g}" for leaf in used)
    return f" with {listed}" if used else ""
