"""Keep the longest stable step up to date as the fields change."""

import math
from dataclasses import dataclass, field

import numpy as np

from fcpde.model.model import Model
from fcpde.plan.records import LINE
from fcpde.stepping.amplification import RUNGS_SEARCHED, fastest_points, stable_step, steepest_mixtures, step_on

MOST_STEPS_UNCHECKED = 20


@dataclass
class StabilityState:
    """`unit` is a time scale of the problem, or 0 until one is known. `step` is 0 where stability sets no limit.

    `damping` is each field's slowest rate of diffusion, or 0, and `stiffness` its fastest across the walls.
    """

    unit: float = 0.0
    step: float = 0.0
    rates: list[float] = field(default_factory=list)
    mixtures: list[list[float]] = field(default_factory=list)
    damping: list[float] = field(default_factory=list)
    stiffness: list[float] = field(default_factory=list)
    term_sizes: list[list[float]] = field(default_factory=list)


class StabilityLimit:
    def __init__(self, model: Model) -> None:
        self._model = model

    def _fastest(self, state: StabilityState, step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        model = self._model
        extremes = model.linearisation.extreme_points(model.time, MOST_STEPS_UNCHECKED * step, state.mixtures)
        return *model.world.on_root(lambda: fastest_points(model.linearisation, extremes)), extremes

    def latest_rate(self) -> float:
        """The fastest explicit rate at the last stage that was taken."""
        return float(self._fastest(StabilityState(), 0.0)[0].max())

    def update(self, state: StabilityState, step: float) -> None:
        """`step` is the present step, which says how far to look ahead along coefficients that vary in time."""
        model, linearisation = self._model, self._model.linearisation
        model.stepper.begin(model.time)
        rates, _, extremes = self._fastest(state, step)
        state.term_sizes = model.world.on_root(lambda: linearisation.term_sizes(extremes).tolist())
        if state.rates and _are_alike(rates, np.array(state.rates), state.step):
            return
        state.mixtures = model.world.on_root(lambda: steepest_mixtures(linearisation, extremes))
        rates, points, _ = self._fastest(state, step)
        diffusion = linearisation.diffusion()[:, [solve.components[0] for solve in model.plan.evolution.solves]]
        state.damping = [max(0.0, float(min(column[column != 0], default=0))) for column in diffusion.T]
        state.stiffness = diffusion[~linearisation.waves.k[:, :LINE].any(axis=1)].max(axis=0).tolist()
        state.rates, fastest = rates.tolist(), float(max(rates.max(), abs(diffusion).max()))
        if fastest < 1e-200:
            state.step = 0.0
            return
        unit = state.unit = state.unit or 1 / fastest
        # The implicit solve is singular at a step of 2 or more over the growth rate of its operator.
        growth = linearisation.fastest_growth()
        unlimited = step_on(RUNGS_SEARCHED // 2, 1 / fastest)
        most, guess = min(unlimited, 1 / growth if growth else math.inf), state.step or 1 / fastest
        stable = model.world.on_root(
            lambda: stable_step(model.plan, model.scheme, linearisation, points, unit, guess, most)
        )
        state.step = stable if stable < unlimited / 2 else 0.0


def _are_alike(rates: np.ndarray, earlier: np.ndarray, stable: float) -> bool:
    floor = 0.05 / stable if stable else 1e-300
    ratios = np.maximum(rates, floor) / np.maximum(earlier, floor)
    return bool(ratios.max() < 1.1 and ratios.min() > 0.8)
