"""The data of a solve's wall conditions on this rank's modes, at a time or at a stage.

Wall data that varies in time is integrated by the scheme's own tableau, so that it costs no order. Halving dt stops
helping at the level of the error in z, because the discrete projection is exact only to that level. Where diffusion is
very stiff and the explicit terms vary in time on a wall, `imex3` can fall toward second order there, as any scheme of
its kind does.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from fcpde.errors import ProblemError
from fcpde.fields.edges import QUADRATURE_ERROR, Edges
from fcpde.parallel.layout import Layout
from fcpde.plan.formula import GAMMA, TIME, Formula, evaluate
from fcpde.plan.formula_derivatives import round_off_scale
from fcpde.plan.records import COLUMN, ROW, Solve
from fcpde.plan.wavevectors import Parameters
from fcpde.schemes import Scheme

# The net flow that is let pass: as a share of the flow's range over a wall, and of the terms that give it.
NET_FLOW_TOLERANCE, ROUND_OFF = 1e-9, 1e-13


class WallData:
    """`residuals` are the other sides of conditions that are met on the grid, if they are such."""

    def __init__(self, solve: Solve, layout: Layout, parameters: Parameters, residuals: Sequence[Formula] = ()) -> None:
        self._solve, self._layout, self._parameters = solve, layout, parameters
        self.edges = Edges(layout.lines, [line.grid_rule for line in layout.lines], (ROW, COLUMN))
        self._with_edges = [
            index
            for index, condition in enumerate(solve.conditions)
            if self.edges.patches_in(self.edges.separated(condition.data, residuals[index : index + 1]))
        ]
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

    def at(self, time: float) -> np.ndarray:
        """[mode, condition]"""
        return np.asarray(self._sampled(np.array([time]))[0])

    def _leaves(self, times: np.ndarray) -> dict[Any, Any]:
        return {**self._parameters, **self._coordinates, TIME: times[:, None, None]}

    def _sampled(self, times: np.ndarray) -> np.ndarray:
        conditions, leaves = self._solve.conditions, self._leaves(times)
        planes = {
            index: evaluate(condition.data, leaves) + np.zeros((len(times), 1, 1))
            for index, condition in enumerate(conditions)
            if not condition.data.is_number(0) and index not in self._with_edges
        }
        for index in self._with_edges:
            data = conditions[index].data
            planes[index] = np.array([self.edges.source(data, self._parameters, time)[..., 0] for time in times])
        for index, values in planes.items():
            if not np.isfinite(values).all():
                raise ProblemError(
                    f"The data of the condition {conditions[index].text} is not finite near t = {times[0]:g}."
                )
        if self._solve.multiplier is not None and len(self._normal_values) == 2 and planes.keys() & self._normal_values:
            self._balance_flow(planes, times)
        return self._on_modes(planes, len(times))

    def _on_modes(self, planes: dict[int, np.ndarray], count: int) -> np.ndarray:
        """[time, mode, condition], from planes[condition][time, row, column]."""
        layout = self._layout
        data = np.zeros((count, len(self._mean_mode), len(self._solve.conditions)), dtype=complex)
        for index, values in planes.items():
            if values[0].size == 1:
                data[:, self._mean_mode, index] = values[:, 0]
            else:
                whole = np.broadcast_to(values, (count, *layout.plane_shape))
                data[:, :, index] = np.fft.rfft2(whole, norm="forward")[:, *layout.modes]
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
        if excess > 0 and excess > ROUND_OFF * max(
            np.max(round_off_scale(self._solve.conditions[index].data, self._leaves(times), {})) * abs(factor)
            for index, factor in factors.items()
        ):
            raise ProblemError(
                f"{self._solve.name} is solenoidal, but its wall conditions have a net flow through the walls at "
                f"t = {times[worst]:g}: the normal component has the mean {bottom[worst]:.6g} on the bottom wall and "
                f"{top[worst]:.6g} on the top wall, which differ by {top[worst] - bottom[worst]:.2g}. "
                "Make the two equal."
            )

    def rates_at(self, time: float) -> np.ndarray:
        """The data of the conditions on dt v: rates for the fields, and values for the multiplier."""
        solve = self._solve
        planes = {}
        for index, condition in enumerate(solve.conditions):
            if condition.terms and TIME in condition.data.leaves:
                rate = self.edges.rate(condition.data, self._parameters, time)[None, :, :, 0]
                if np.isfinite(rate).all():
                    planes[index] = rate
                # A multiplier does not feel the rate of a tangential component.
                elif any(term.source == solve.components[-1] for term in condition.terms):
                    raise ProblemError(
                        f"The data of the condition {condition.text} has no finite rate of change at t = {time:g}, "
                        "so the pressure, or other multiplier, has no value then. Evaluate it at a later time."
                    )
        return np.where(self._on_multiplier, self.at(time), self._on_modes(planes, 1)[0])

    def at_stages(self, scheme: Scheme, time: float, step: float) -> np.ndarray:
        """[mode, stage, condition], for the stages that the step solves."""
        nodes, field, multiplier = stage_weights(scheme, self.varies, self._solve.has_operator)
        weights = np.where(self._on_multiplier, step * multiplier[:, :, None], field[:, :, None])
        return np.einsum("snc,nmc->msc", weights, self._sampled(time + step * nodes))


@functools.cache
def stage_weights(scheme: Scheme, varies: bool, diffuses: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """When in a step to sample the data, and each stage's weights on the samples for fields and multipliers.

    Runge-Kutta stages are not the solution at their times, and exact data there would cost the
    scheme its order near the wall. So the tableau integrates the data's rate as it does the field's.
    The rate is that of a polynomial through the samples, which needs no derivative of the data and
    is exact at the step's end.
    """
    nodes = np.linspace(0, 1, scheme.order + 1) if varies else np.zeros(1)
    to_powers = np.linalg.inv(np.vander(nodes, increasing=True))
    powers = np.vander(scheme.times, len(nodes), increasing=True)
    values, rates = powers @ to_powers, (powers[:, :-1] * np.arange(1, len(nodes))) @ to_powers[1:]
    field = values[0] + (scheme.implicit if diffuses else scheme.explicit) @ rates
    # The solve's q is the multiplier's share of the step: its own stage's, or the sum so far.
    multiplier = scheme.diagonal * values if scheme.diagonal else scheme.explicit @ values
    return nodes, field[1:], multiplier[1:]
