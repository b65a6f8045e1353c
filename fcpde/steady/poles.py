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


class Poles:
    """All ranks call each method together."""

    def __init__(self, equations: SteadyEquations) -> None:
        self._equations = equations
        self._stage = equations.stage
        plan = self._stage.plan
        found = [Quotient(product, phase.sweep.forms) for phase in plan.phases for product in phase.sweep.products]
        found += [Quotient(condition.residual, condition.traces, condition.side) for condition in plan.deferred]
        self._quotients = [quotient for quotient in found if denominators(quotient.formula)]

    def lie_between(self, start: Point, end: Point) -> bool:
        """Whether the straight way between two points passes one that it could avoid."""
        for quotient in self._quotients:
            before = self._leaves(quotient, start)
            after = self._leaves(quotient, end)
            for denominator in denominators(quotient.formula):
                passes = self._stage.comm.max(passes_pole(quotient.formula, denominator, before, after))
                if passes and not self._is_unavoidable(quotient, denominator, start):
                    return True
        return False

    def _is_unavoidable(self, quotient: Quotient, denominator: Formula, start: Point) -> bool:
        """So it is if the start has values on both sides of the pole, or the walls' values are on the other side."""
        values = [evaluate(denominator, self._leaves(quotient, start))]
        held = Point(self._stage.with_wall_values(start.v), value=start.value)
        values.append(evaluate(denominator, self._leaves(quotient, held, only_walls=True)))
        lowest, highest = self._stage.fields.extremes(np.concatenate(values))
        return lowest < 0 < highest

    def _leaves(self, quotient: Quotient, point: Point, only_walls: bool = False) -> Leaves:
        """Each is a number, or has a value for each of this rank's places at which the quotient is formed."""
        fields = self._stage.fields
        grid = fields.product_grid
        self._equations.set_parameter(point.value)
        self._stage.write_with_followers(point.v)
        used = sorted(leaf for leaf in quotient.formula.leaves if leaf[0] == "input")
        inputs = Sweep(quotient.forms, tuple(Formula("input", value=index) for _, index in used))
        coordinates = grid.coordinates()
        arrays = coordinates | dict(zip(used, fields.on_grid(inputs, 0.0, grid=grid), strict=True))

        def is_on_wall(axis: int, side: int) -> np.ndarray:
            return np.asarray(coordinates["coordinate", axis] == grid.rules[axis].coordinates[-side])

        counts = np.full(grid.shape, not only_walls)
        for axis in fields.plan.walled_axes:
            counts |= is_on_wall(axis, 0) | is_on_wall(axis, 1)
        if quotient.side is not None:
            counts &= is_on_wall(LINE, quotient.side)
        chosen = {leaf: np.broadcast_to(values, grid.shape)[counts] for leaf, values in arrays.items()}
        return {**fields.parameters, **chosen}
