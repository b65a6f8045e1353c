"""Keep a step from jumping across a pole of the equations, beyond which lie states that no run could reach."""

from dataclasses import dataclass

import numpy as np

from fcpde.plan.formula import Formula, evaluate
from fcpde.plan.poles import Leaves, denominators, passes_pole
from fcpde.plan.records import LINE, Form, Sweep
from fcpde.steady.equations import Point, SteadyEquations


@dataclass(frozen=True)
class Quotient:
    """A formula with denominators, whose input i is forms[i]. It holds everywhere, or on the wall `side`."""

    formula: Formula
    forms: tuple[Form, ...]
    side: int | None = None


def has_pole_between(equations: SteadyEquations, start: Point, end: Point) -> bool:
    """Whether the straight way between two points passes one that it could avoid. All ranks call this together."""
    plan = equations.stage.plan
    quotients = [Quotient(product, phase.sweep.forms) for phase in plan.phases for product in phase.sweep.products]
    quotients += [Quotient(condition.residual, condition.traces, condition.side) for condition in plan.deferred]
    quotients = [quotient for quotient in quotients if denominators(quotient.formula)]
    for quotient in quotients:
        before = _leaves(equations, quotient, start)
        after = _leaves(equations, quotient, end)
        for denominator in denominators(quotient.formula):
            passes = equations.comm.max(passes_pole(quotient.formula, denominator, before, after))
            if passes and not _is_unavoidable(equations, quotient, denominator, start):
                return True
    return False


def _is_unavoidable(equations: SteadyEquations, quotient: Quotient, denominator: Formula, start: Point) -> bool:
    """So it is if the start has values on both sides of the pole, or the walls' values are on the other side."""
    inside = evaluate(denominator, _leaves(equations, quotient, start))
    held = Point(equations.stage.with_wall_values(start.v), value=start.value)
    on_walls = evaluate(denominator, _leaves(equations, quotient, held, only_walls=True))
    lowest, highest = equations.stage.fields.extremes(np.concatenate([inside, on_walls]))
    return lowest < 0 < highest


def _leaves(equations: SteadyEquations, quotient: Quotient, point: Point, only_walls: bool = False) -> Leaves:
    """Each is a number, or has a value for each of this rank's places at which the quotient is formed."""
    fields = equations.stage.fields
    grid = fields.product_grid
    equations.set_parameter(point.value)
    equations.stage.write_with_followers(point.v)
    used = sorted(leaf for leaf in quotient.formula.leaves if leaf[0] == "input")
    inputs = Sweep(quotient.forms, tuple(Formula("input", value=index) for _, index in used))
    coordinates = grid.coordinates()
    arrays = coordinates | dict(zip(used, fields.on_grid(inputs, 0.0, grid=grid), strict=True))

    def is_on_wall(axis: int, side: int) -> np.ndarray:
        return coordinates["coordinate", axis] == grid.rules[axis].coordinates[-side]

    counts = np.full(grid.shape, not only_walls)
    for axis in fields.plan.walled_axes:
        counts |= is_on_wall(axis, 0) | is_on_wall(axis, 1)
    if quotient.side is not None:
        counts &= is_on_wall(LINE, quotient.side)
    chosen = {leaf: np.broadcast_to(values, grid.shape)[counts] for leaf, values in arrays.items()}
    return {**fields.parameters, **chosen}
