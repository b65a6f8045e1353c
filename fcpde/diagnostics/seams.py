"""Name a coefficient that jumps where the two ends of a periodic axis meet, if the field there is not negligible.

A bare `x` along a periodic x is a sawtooth. That is harmless where the field vanishes at the ends, as in a trap.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fcpde.core.fields import Fields
from fcpde.plan.describe import Printer
from fcpde.plan.formula import TIME, Formula, evaluate
from fcpde.plan.records import Sweep

# A jump of a term counts from this share of the most that its coefficient changes it anywhere. The error is about that.
NOTICEABLE_JUMP = 1e-3
# The ends are read this share of the length inside, so that it does not matter on which side an edge is closed.
INSIDE = 1e-9
# The grid is looked at only if a term jumps, by more than this share of itself, at one of some scattered points.
SMALLEST_JUMP = 1e-12
SCATTERED_POINTS = 64


class Suspect(NamedTuple):
    """The terms of a product that hold both fields and the coordinate of a periodic axis."""

    sweep: Sweep
    axis: int
    field_name: str


class Seams:
    """All ranks call each method together."""

    def __init__(self, fields: Fields) -> None:
        self._fields = fields
        self._suspects = list(self._find_suspects())

    def _find_suspects(self) -> Iterator[Suspect]:
        plan = self._fields.plan
        periodic = [axis for axis in range(3) if axis not in plan.walled_axes and plan.axes[axis].line.points > 1]
        for phase in plan.phases:
            names = {
                term.source: solve.name for solve in phase.solves for right in solve.rights for term in right.products
            }
            for index, name in names.items():
                for axis in periodic:
                    terms = tuple(_terms_with_fields(phase.sweep.products[index], axis))
                    if terms:
                        yield Suspect(Sweep(phase.sweep.forms, (Formula("add", terms),)), axis, name)

    def may_jump(self, time: float) -> bool:
        """A cheap test, which does not read the fields."""
        return any(self._jumps_for_some_fields(suspect, time) for suspect in self._suspects)

    def complaints(self, time: float) -> list[str]:
        """Each is made once."""
        found = [suspect for suspect in self._suspects if self._is_noticeable(suspect, time)]
        self._suspects = [suspect for suspect in self._suspects if suspect not in found]
        return list(dict.fromkeys(map(self._complaint, found)))

    def _at_end(self, axis: int, side: int, terms: Formula, leaves: dict[Any, Any]) -> Any:
        line = self._fields.plan.axes[axis].line
        return evaluate(terms, {**leaves, ("coordinate", axis): line.origin + line.length * abs(side - INSIDE)})

    def _jumps_for_some_fields(self, suspect: Suspect, time: float) -> bool:
        random = np.random.default_rng(0)
        (terms,) = suspect.sweep.products
        leaves: dict[Any, Any] = {leaf: random.random(SCATTERED_POINTS) for leaf in sorted(terms.leaves)}
        for index, axis in enumerate(self._fields.plan.axes):
            leaves["coordinate", index] = axis.line.origin + axis.line.length * random.random(SCATTERED_POINTS)
        leaves |= {**self._fields.parameters, TIME: time}
        with np.errstate(all="ignore"):
            lower = self._at_end(suspect.axis, 0, terms, leaves)
            jump = abs(self._at_end(suspect.axis, 1, terms, leaves) - lower)
            change = abs(evaluate(terms, leaves) - lower)
        # What is not finite for such fields is left to the grid.
        return not np.max(jump) <= NOTICEABLE_JUMP**2 * np.max(change) + SMALLEST_JUMP * np.max(abs(lower))

    def _is_noticeable(self, suspect: Suspect, time: float) -> bool:
        if not self._jumps_for_some_fields(suspect, time):
            return False

        def largest(measure: Callable[..., Any]) -> float:
            values = self._fields.on_grid(suspect.sweep, time, measure=functools.partial(measure, suspect.axis))
            return self._fields.largest(next(values))

        with np.errstate(all="ignore"):
            return largest(self._jump) > NOTICEABLE_JUMP * largest(self._change)

    def _jump(self, axis: int, terms: Formula, leaves: dict[Any, Any]) -> Any:
        is_on_seam = leaves["coordinate", axis] == self._fields.plan.axes[axis].line.origin
        return np.where(is_on_seam, self._at_end(axis, 1, terms, leaves) - self._at_end(axis, 0, terms, leaves), 0)

    def _change(self, axis: int, terms: Formula, leaves: dict[Any, Any]) -> Any:
        return evaluate(terms, leaves) - self._at_end(axis, 0, terms, leaves)

    def _complaint(self, suspect: Suspect) -> str:
        plan = self._fields.plan
        axis = plan.axes[suspect.axis]
        printer = Printer(plan.axes, plan.components, plan.parameters)
        coefficients = dict.fromkeys(map(printer.formula, _coefficients(suspect.sweep.products[0], suspect.axis)))
        return (
            f"A coefficient in the equation for {suspect.field_name} is not periodic along {axis.name}: "
            f"{' or '.join(coefficients)} jumps where {axis.name} = {axis.line.origin + axis.line.length:.6g} meets "
            f"{axis.name} = {axis.line.origin:.6g}, and the fields there are not negligible. Unless that jump is "
            "meant, make the coefficient periodic, make the axis Walled, or lengthen it until the fields vanish there."
        )


def _terms_with_fields(formula: Formula, axis: int) -> Iterator[Formula]:
    if formula.operation == "add":
        for argument in formula.arguments:
            yield from _terms_with_fields(argument, axis)
    elif formula.has_inputs and axis in formula.axes:
        yield formula


def _coefficients(formula: Formula, axis: int) -> Iterator[Formula]:
    """The largest parts that hold the coordinate and no field."""
    if formula.has_inputs:
        for argument in formula.arguments:
            yield from _coefficients(argument, axis)
    elif axis in formula.axes:
        yield formula
