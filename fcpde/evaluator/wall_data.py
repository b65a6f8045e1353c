"""The data of a solve's wall conditions on this rank's modes, at a time or at a stage."""

import numpy as np

from fcpde.errors import ProblemError
from fcpde.evaluator.layout import Layout
from fcpde.evaluator.schemes import Scheme
from fcpde.evaluator.wavevectors import Parameters
from fcpde.fcgram.stencils import inward_derivative
from fcpde.plan.formula import TIME, evaluate
from fcpde.plan.records import COLUMN, ROW, Condition, Solve

RATE_SAMPLES = 5


class WallData:
    def __init__(self, solve: Solve, layout: Layout, parameters: Parameters) -> None:
        self._solve, self._layout, self._parameters = solve, layout, parameters
        self.varies = any(TIME in condition.data.leaves for condition in solve.conditions)
        self._on_multiplier = np.array([not condition.terms for condition in solve.conditions], dtype=bool)

    def at(self, time: float) -> np.ndarray:
        """[mode, condition]"""
        layout = self._layout
        data = np.zeros((layout.modes.shape[1], len(self._solve.conditions)), dtype=complex)
        planes = [self._plane(condition, time) for condition in self._solve.conditions]
        self._check_net_flow(planes, time)
        for column, plane in zip(data.T, planes, strict=True):
            if plane.size == 1:
                column[layout.wavevectors.gamma == 0] = plane.item()
            else:
                column[:] = np.fft.rfft2(np.broadcast_to(plane, layout.plane_shape), norm="forward")[*layout.modes]
        return data

    def _plane(self, condition: Condition, time: float) -> np.ndarray:
        rows, columns = (self._layout.lines[axis].coordinates() for axis in (ROW, COLUMN))
        leaves = {**self._parameters, TIME: time, ("coordinate", ROW): rows[:, None], ("coordinate", COLUMN): columns}
        plane = np.asarray(evaluate(condition.data, leaves), dtype=float)
        if not np.isfinite(plane).all():
            raise ProblemError(f"The data of the condition {condition.text} is not finite at t = {time:g}.")
        return plane

    def _check_net_flow(self, planes: list[np.ndarray], time: float) -> None:
        solve = self._solve
        through = [
            plane / evaluate(term.coefficient, {**self._parameters, ("gamma", 0): 1.0})
            for condition, plane in zip(solve.conditions, planes, strict=True)
            for term in condition.terms
            if len(condition.terms) == 1 and term.source == solve.components[-1] and not any(term.orders)
        ]
        if solve.multiplier is not None and len(through) == 2:
            means, size = [plane.mean() for plane in through], max(abs(plane).max() for plane in through)
            if abs(means[0] - means[1]) > 1e-9 * size + 1e-14:
                raise ProblemError(
                    f"{solve.name} is solenoidal, but its wall conditions have a net flow through the walls at "
                    f"t = {time:g}: the normal component has the mean {means[0]:.6g} on the bottom wall and "
                    f"{means[1]:.6g} on the top wall. Make the two equal."
                )

    def rates_at(self, time: float, spacing: float) -> np.ndarray:
        """The data of the conditions on dt v: rates for the fields, and values for the multiplier."""
        weights = inward_derivative(RATE_SAMPLES, 1) / spacing if self.varies else np.zeros(1)
        samples = np.array([self.at(time + index * spacing) for index in range(len(weights))])
        return np.where(self._on_multiplier, samples[0], np.tensordot(weights, samples, 1))

    def at_stages(self, scheme: Scheme, time: float, step: float) -> np.ndarray:
        """[stage, mode, condition], for the stages that the step solves.

        Runge-Kutta stages are not the solution at their times, and exact data there would cost the
        scheme its order near the wall. So the tableau integrates the data's rate as it does the
        field's (Carpenter, Gottlieb, Abarbanel and Don 1995). The rate is that of a polynomial
        through samples within the step, which needs no derivative and is exact at the step's end.
        """
        nodes = np.linspace(0, 1, scheme.order + 1) if self.varies else np.zeros(1)
        samples = np.array([self.at(time + node * step) for node in nodes])
        to_powers = np.linalg.inv(np.vander(nodes, increasing=True))
        powers = np.vander(scheme.times, len(nodes), increasing=True)
        values, rates = powers @ to_powers, (powers[:, :-1] * np.arange(1, len(nodes))) @ to_powers[1:]
        field = values[0] + (scheme.implicit if self._solve.operator else scheme.explicit) @ rates
        # The solve's q is the multiplier's share of the step: its own stage's, or the sum so far.
        multiplier = step * (scheme.diagonal * values if scheme.diagonal else scheme.explicit @ values)
        weights = np.where(self._on_multiplier, multiplier[1:, :, None], field[1:, :, None])
        return np.einsum("snc,nmc->smc", weights, samples)
