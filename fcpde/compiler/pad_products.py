"""Have a Plan's products formed on a padded grid, by the 3/2 rule of `bases/padding.py`."""

from dataclasses import replace

from fcpde.bases.line import Line
from fcpde.bases.padding import Padding
from fcpde.plan.plan import Plan
from fcpde.plan.records import Axis


def pad_products(plan: Plan) -> Plan:
    row, column, line = (_padded(axis, _holds_nyquist(plan, index)) for index, axis in enumerate(plan.axes))
    return replace(plan, axes=(row, column, line))


def _padded(axis: Axis, holds_nyquist: bool) -> Axis:
    line = axis.line
    if not isinstance(line, Line) or line.walled:
        return axis
    return replace(axis, line=replace(line, padding=Padding.for_products(line.points, holds_nyquist)))


def _holds_nyquist(plan: Plan, axis: int) -> bool:
    """Not if a product takes an odd derivative along the axis.

    The Nyquist mode has no such derivative on the grid. Advection would feed it and never carry it away.
    """
    inner = [term for phase in plan.phases for form in phase.sweep.forms for term in form]
    outer = [term for solve in plan.solves for right in solve.rights for term in right.products]
    return not any(term.orders[axis] % 2 for term in inner + outer)
