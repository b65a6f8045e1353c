"""The data of a solve's wall conditions on this rank's modes, at a time or at a stage."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fcpde.core.edges import QUADRATURE_ERROR, Edges
from fcpde.core.fields import Fields
from fcpde.core.wall_data import NET_FLOW_TOLERANCE, ROUND_OFF, check_finite, no_finite_rate, stage_weights
from fcpde.errors import ProblemError
from fcpde.plan.formula import GAMMA, TIME, Formula, evaluate
from fcpde.plan.formula_derivatives import round_off_scale
from fcpde.plan.records import COLUMN, ROW, Solve
from fcpde.schemes import Scheme


class ModeData:
    """A `WallData` of arrays [mode, condition].

    `residuals` are the other sides of conditions that are met on the grid, if they are such.
    """

    def __init__(self, solve: Solve, fields: Fields, residuals: Sequence[Formula] = ()) -> None:
        self._solve = solve
        layout = self._layout = fields.layout
        self._parameters = fields.parameters
        self.edges = Edges(layout.lines, [line.grid_rule for line in layout.lines], (ROW, COLUMN))
        self._with_edges = [
            index
            for index, condition in enumerate(solve.conditions)
            if self.edges.patches_in(self.edges.separated(condition.data, residuals[index : index + 1]))
        ]
        self.has_data = not all(condition.data.is_number(0) for condition in solve.conditions)
        self.varies = any(TIME in condition.data.leaves for condition in solve.conditions)
        self._on_multiplier = np.array([not condition.terms for condition in solve.conditions], dtype=bool)
        rows, columns = (layout.lines[axis].coordinates() for axis in (ROW, COLUMN))
        self._coordinates = {("coordinate", ROW): rows[:, None], ("coordinate", COLUMN): columns}
        self._mean_mode = layout.wavevectors.gamma == 0
        self._normal_values = {
            index: condition.terms[0].coefficient
            for index, condition in enumerate(solve.conditions)
            if [(term.source, term.orders) for term in condition.terms] == [(solve.components[-1], (0, 0, 0))]
        }

    def zero(self) -> np.ndarray:
        return np.zeros((len(self._mean_mode), len(self._solve.conditions)), dtype=complex)

    def at(self, time: float) -> np.ndarray:
        if not self.has_data:
            return self.zero()
        return self._sampled(np.array([time]))[0]

    def _leaves(self, times: np.ndarray) -> dict[Any, Any]:
        return {**self._parameters, **self._coordinates, TIME: times[:, None, None]}

    def _sampled(self, times: np.ndarray) -> np.ndarray:
        conditions = self._solve.conditions
        leaves = self._leaves(times)
        planes = {
            index: evaluate(condition.data, leaves) + np.zeros((len(times), 1, 1))
            for index, condition in enumerate(conditions)
            if not condition.data.is_number(0) and index not in self._with_edges
        }
        for index in self._with_edges:
            data = conditions[index].data
            planes[index] = np.array([self.edges.source(data, self._parameters, time)[..., 0] for time in times])
        for index, values in planes.items():
            check_finite(values, conditions[index].text, times[0])
        if self._solve.multiplier is not None and len(self._normal_values) == 2 and planes.keys() & self._normal_values:
            self._balance_flow(planes, times)
        return self._on_modes(planes, len(times))

    def _on_modes(self, planes: dict[int, np.ndarray], count: int) -> np.ndarray:
        """[time, mode, condition], from planes[condition][time, row, column]."""
        data = np.zeros((count, len(self._mean_mode), len(self._solve.conditions)), dtype=complex)
        for index, values in planes.items():
            if values[0].size == 1:
                data[:, self._mean_mode, index] = values[:, 0]
            else:
                whole = np.broadcast_to(values, (count, *self._layout.plane_shape))
                data[:, :, index] = np.fft.rfft2(whole, norm="forward")[:, *self._layout.modes]
        return data

    def _balance_flow(self, planes: dict[int, np.ndarray], times: np.ndarray) -> None:
        """Refuse a net flow, unless it may come from the quadrature of data with edges. That much is taken off."""
        factors = {
            index: 1 / evaluate(coefficient, {**self._parameters, GAMMA: 1.0})
            for index, coefficient in self._normal_values.items()
        }
        through = [planes.get(index, np.zeros((len(times), 1, 1))) * factor for index, factor in factors.items()]
        bottom, top = (values.mean(axis=(1, 2)) for values in through)
        for index, values, surplus in zip(factors, through, (bottom - top, top - bottom), strict=True):
            if index in self._with_edges and (abs(surplus) <= QUADRATURE_ERROR * abs(values).mean(axis=(1, 2))).all():
                planes[index] = planes[index] - surplus[:, None, None] / factors[index]
                return
        worst = abs(bottom - top).argmax()
        excess = abs(bottom - top)[worst] - NET_FLOW_TOLERANCE * max(np.ptp(values[worst]) for values in through)
        if excess <= 0:
            return
        scales = [round_off_scale(self._solve.conditions[index].data, self._leaves(times), {}) for index in factors]
        if excess > ROUND_OFF * max(np.max(scale) * abs(f) for scale, f in zip(scales, factors.values(), strict=True)):
            raise ProblemError(
                f"{self._solve.name} is solenoidal, but its wall conditions have a net flow through the walls at "
                f"t = {times[worst]:g}: the normal component has the mean {bottom[worst]:.6g} on the bottom wall and "
                f"{top[worst]:.6g} on the top wall, which differ by {top[worst] - bottom[worst]:.2g}. "
                "Make the two equal."
            )

    def rates_at(self, time: float) -> np.ndarray:
        """The data of the conditions on dt v: rates for the fields, and values for the multiplier."""
        planes = {}
        for index, condition in enumerate(self._solve.conditions):
            if condition.terms and TIME in condition.data.leaves:
                rate = self.edges.rate(condition.data, self._parameters, time)[None, :, :, 0]
                if np.isfinite(rate).all():
                    planes[index] = rate
                # A multiplier does not feel the rate of a tangential component.
                elif any(term.source == self._solve.components[-1] for term in condition.terms):
                    raise no_finite_rate(condition.text, time)
        return np.where(self._on_multiplier, self.at(time), self._on_modes(planes, 1)[0])

    def at_stages(self, scheme: Scheme, time: float, step: float) -> list[np.ndarray]:
        if not self.has_data:
            return [self.zero()] * scheme.stage_count
        nodes, field, multiplier = stage_weights(scheme, self.varies, self._solve.has_operator)
        weights = np.where(self._on_multiplier, step * multiplier[:, :, None], field[:, :, None])
        return list(np.einsum("snc,nmc->smc", weights, self._sampled(time + step * nodes)))
