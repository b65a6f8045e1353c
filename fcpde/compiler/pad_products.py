"""Have a Plan's products formed on a padded grid, by the 3/2 rule of `bases/padding.py`."""

from dataclasses import replace

from fcpde.bases.padding import Padding
from fcpde.plan.plan import Plan


def pad_products(plan: Plan) -> Plan:
    axes = list(plan.axes)
    for index, axis in enumerate(axes):
        if not axis.line.walled:
            padding = Padding.for_products(axis.line.points, _holds_nyquist(plan, index))
            axes[index] = replace(axis, line=replace(axis.line.uniform, padding=padding))
    return replace(plan, axes=(axes[0], axes[1], axes[2]))


def _holds_nyquist(plan: Plan, axis: int) -> bool:
    """Not if a product takes an odd derivative along the axis.

    The Nyquist mode has no such derivative on the grid. Advection would feed it and never carry it away.
    """
    inner = [term for phase in plan.phases for form in phase.sweep.forms for term in form]
    outer = [term for solve in plan.solves for right in solve.rights for term in right.products]
    return not any(term.orders[axis] % 2 for term in inner + outer)
