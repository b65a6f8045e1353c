"""One mode, followed as a parameter and a wavenumber change, to where it is neutral.

A `level` is the logarithm of the parameter over its value in the problem, and a `wave` that of the wavenumber.
"""

import math
from collections.abc import Callable

import numpy as np

from fcpde.analysis.eigenproblem import Eigenpair, Eigenproblem
from fcpde.analysis.grids import interpolate
from fcpde.analysis.survey import nearby_peak
from fcpde.bases.basis import Basis

WIDEST_LEVEL = math.log(1e6)
# The step of the differences in `wave`, and the first in `level`.
DIFFERENCE = 2e-3
MOST_ITERATIONS = 20
# A mode may continue the branch if it overlaps the last one by this part of the best overlap.
LEAST_OVERLAP = 0.7


class NotNeutral(Exception):
    pass


class Branch:
    """`slope` is the derivative of the growth rate by the level. `waves` is the range, or None if there is none."""

    def __init__(
        self,
        eigenproblem_at: Callable[[float, float, Basis], Eigenproblem],
        waves: tuple[float, float] | None,
        pair: Eigenpair,
        line: Basis,
        slope: float = 0.0,
    ) -> None:
        self._eigenproblem_at, self._waves = eigenproblem_at, waves
        self.pair, self.line, self.slope = pair, line, slope

    def move_to(self, line: Basis) -> None:
        self.pair, self.line = self.pair._replace(values=interpolate(self.pair.values, self.line, line)), line

    def growth(self, level: float, wave: float) -> float:
        """The growth rate of the mode, or of one of like shape that has overtaken it."""
        problem, last = self._eigenproblem_at(level, wave, self.line), self.pair
        shape = problem.balanced_shape(last)
        sizes = np.linalg.norm(shape, axis=1)
        block = max(problem.blocks, key=lambda block: sizes[list(block)].sum())
        pairs = problem.eigenpairs(block, last.rate + 0.05 * abs(last.rate) + 1e-7 * problem.fastest)
        overlaps = np.array([abs(np.vdot(shape, problem.balanced_shape(pair))) for pair in pairs])
        if overlaps.max(initial=0) < LEAST_OVERLAP:
            # The rate has moved past those of other modes.
            pairs = problem.eigenpairs(block)
            overlaps = np.array([abs(np.vdot(shape, problem.balanced_shape(pair))) for pair in pairs])
        if not pairs:
            raise NotNeutral
        alike = (pairs[index] for index in np.flatnonzero(overlaps >= LEAST_OVERLAP * overlaps.max()))
        self.pair = max(alike, key=lambda pair: pair.rate.real)
        return self.pair.rate.real

    def neutral_level(self, level: float, wave: float, tolerance: float) -> float:
        """Secant steps of limited length, so that the mode is not lost."""
        growth = self.growth(level, wave)
        for _ in range(3 * MOST_ITERATIONS):
            step = float(np.clip(-growth / self.slope, -0.5, 0.5)) if self.slope else DIFFERENCE
            if self.slope and abs(step) < tolerance:
                return level + step
            if abs(level + step) > WIDEST_LEVEL:
                break
            level, before, growth = level + step, growth, self.growth(level + step, wave)
            self.slope = (growth - before) / step
        raise NotNeutral

    def approach_critical_point(self, level: float, wave: float) -> tuple[float, float]:
        """Go by turns to the neutral level and to the nearby wave that grows fastest."""
        level = self.neutral_level(level, wave, 1e-3)
        if self._waves is None:
            return level, wave
        lowest, highest = self._waves
        for _ in range(MOST_ITERATIONS + math.ceil((highest - lowest) / 0.3)):
            best = self._fastest_wave(level, wave)
            moved, wave, level = abs(best - wave), best, self.neutral_level(level, best, 1e-3)
            if moved < 0.05:
                break
        return level, wave

    def _fastest_wave(self, level: float, wave: float) -> float:
        assert self._waves is not None
        pair = self.pair

        def growth(trial: float) -> float:
            # In a narrow band a far trial may lose the mode, so each starts from the same one.
            self.pair = pair
            return self.growth(level, trial)

        best = nearby_peak(growth, wave, self._waves, 5e-3)
        growth(best)
        return best

    def critical_point(self, level: float, wave: float) -> tuple[float, float]:
        """Newton's method, from nearby, for a growth rate that is 0 and largest."""
        for _ in range(MOST_ITERATIONS):
            middle, shift = self.growth(level, wave), 0.0
            if self._waves is not None:
                below, above = (self.growth(level, wave + side * DIFFERENCE) for side in (-1, 1))
                slope, curvature = (above - below) / (2 * DIFFERENCE), (above - 2 * middle + below) / DIFFERENCE**2
                wanted = np.clip(-slope / curvature if curvature < 0 else math.copysign(1, slope), -0.1, 0.1)
                shift = float(np.clip(wave + wanted, *self._waves)) - wave
                middle += slope * shift + curvature * shift**2 / 2
            guess = level - float(np.clip(middle / self.slope, -0.5, 0.5))
            moved, wave = level, wave + shift
            level = self.neutral_level(guess, wave, 1e-6)
            if max(abs(shift), abs(level - moved)) < DIFFERENCE:
                return level, wave
        raise NotNeutral
