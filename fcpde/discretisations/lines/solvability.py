"""The means that must cancel where an equation without dt leaves a constant free."""

import dataclasses

import numpy as np

from fcpde.bases.line import Line
from fcpde.core.layers import profile
from fcpde.core.protocols import Imbalance
from fcpde.core.wall_data import ROUND_OFF
from fcpde.discretisations.lines.fields import LineFields
from fcpde.discretisations.lines.wall_data import ModeData
from fcpde.plan.records import LINE, Solve
from fcpde.plan.wavevectors import Wavevectors

MEAN_MODE = Wavevectors.repeated(0.0, 0.0, 1)


def line_imbalances(fields: LineFields, solve: Solve, time: float) -> list[Imbalance]:
    if MEAN_MODE.by_line_order(solve.operator, fields.parameters)[0].any():
        return []
    found = {component: _flux_conditions(fields, solve, component) for component in solve.components}
    singular = {component: rows for component, rows in found.items() if rows is not None}
    if not singular:
        return []
    line = fields.line
    rule = line.mean_rule
    (rights,) = fields.right_sides([solve], time)
    # A quadrature on the grid points is in doubt by as much as one of lower order differs from it.
    cruder = rule.weights
    if isinstance(line, Line) and line.walled:
        cruder = dataclasses.replace(line, matching=max(1, line.matching - 2)).mean_weights()
    imbalances = []
    for component, rows in singular.items():
        source = rule.sample(rights[solve.components.index(component)], fields.plan.space_of(component))
        means = fields.mean_profile(source)
        mean = rule.weights @ means
        fluxes, flux_sizes = _fluxes(fields, solve, component, rows, time) / line.length
        size = max(fields.largest(source), abs(fluxes).max())
        doubt = 10 * abs(mean - cruder @ means) + ROUND_OFF * flux_sizes.sum()
        imbalances.append(Imbalance(component, mean, fluxes[0] - fluxes[1], size, doubt))
    return imbalances


def _flux_conditions(fields: LineFields, solve: Solve, component: int) -> list[int] | None:
    """The conditions that fix the flux of the component's mean through both walls, if they do."""
    if not fields.line.walled:
        return []
    if solve.multiplier is not None and component == solve.components[-1]:
        rows = [index for index, condition in enumerate(solve.conditions) if not condition.terms]
        return rows if len(rows) == 2 else None
    orders = {
        (index, term.orders[LINE])
        for index, condition in enumerate(solve.conditions)
        for term in condition.terms
        if term.source == component and MEAN_MODE.symbol(term, fields.parameters)[0]
    }
    if {order for _, order in orders} != {1}:
        return None
    return sorted(index for index, _ in orders)


def _fluxes(fields: LineFields, solve: Solve, component: int, rows: list[int], time: float) -> np.ndarray:
    """On each wall, the quantity whose derivative is the left side of the mean mode's equation.

    A second row has the size of what it is the mean of.
    """
    fluxes = np.zeros((2, 2))
    data = ModeData(solve, fields).at(time)
    for row in rows:
        condition = solve.conditions[row]
        value = data[:, row]
        own = 0.0
        for term in condition.terms:
            factor = MEAN_MODE.symbol(term, fields.parameters)[0].real
            if term.source == component:
                own += factor
            else:
                known = fields.line.at_wall(fields.lines(term.source), condition.side, term.orders[LINE])
                value = value - factor * known
        if condition.terms:
            if solve.varying is None:
                diffusivity = MEAN_MODE.by_line_order(solve.operator, fields.parameters)[2][0]
            else:
                on_wall = fields.line.coordinates()[[-condition.side]]
                w, k = (profile(factor, on_wall, fields.parameters)[0] for factor in (solve.varying.w, solve.varying.k))
                diffusivity = w * k
            value = -diffusivity * value / own
        fluxes[:, condition.side] = fields.mean_profile(value), fields.largest(value)
    return fluxes
