"""One mode, followed as a parameter and a wavenumber change, to where it is neutral."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.optimize

from fcpde.analysis.eigensolver import Eigenfunction
from fcpde.analysis.survey import Place

WIDEST_LEVEL = math.log(1e6)
# The step of the differences in the wave, and the first in the level. Its square is far above the rates' errors.
DIFFERENCE = 2e-3
# Longer steps than these may lose the mode: in the level, toward the peak of a band, and by Newton's method there.
LONGEST_STEP = 0.5
REACH = 0.4
NEWTON_REACH = 0.1
# The secant method ends with a step this short: on the way, and at last. What is left is far shorter.
ROUGHLY = 1e-3
CLOSELY = 1e-6
# The peak of a band is sought to this tolerance, until it moves by less than ten times that.
PEAK_TOLERANCE = 5e-3
MOST_ITERATIONS = 20


class NotNeutral(Exception):
    """The mode was lost, or its growth rate does not change sign."""


@dataclass
class Branch:
    """`follow(mode, place, is_rough)` gives the mode at a nearby place. `waves` is the range, if there is one.

    `slope` is the derivative of the growth rate by the level, and `trend` that of the neutral level by the wave.
    Each is 0 until it is known.
    """

    follow: Callable[[Eigenfunction, Place, bool], Eigenfunction]
    waves: tuple[float, float] | None
    mode: Eigenfunction
    level: float
    wave: float
    slope: float = 0.0
    trend: float = 0.0
    is_rough: bool = True

    def growth(self, level: float, wave: float) -> float:
        self.mode = self.follow(self.mode, (level, wave), self.is_rough)
        return self.mode.rate.real

    def go_to_critical_point(self) -> None:
        """Where the growth rate is 0, and lower at nearby waves. Only the last steps need the present grid."""
        self._go_to_neutral_level(ROUGHLY, self.mode.rate.real)
        if self.waves is not None:
            self._approach_peak(self.waves)
        self.is_rough = False
        if self.waves is None:
            self._go_to_neutral_level(CLOSELY, self.growth(self.level, self.wave))
        else:
            self._converge_to_peak(self.waves)

    def go_along_neutral_curve(self, wave: float) -> None:
        # The wavenumber doubles at most in a step, so that the mode is not lost.
        steps = math.ceil(abs(wave - self.wave) / math.log(2)) or 1
        for target in np.linspace(self.wave, wave, steps + 1)[1:]:
            before = self.level
            shift = target - self.wave
            self.wave = target
            self.level += np.clip(self.trend * shift, -LONGEST_STEP, LONGEST_STEP)
            self._go_to_neutral_level(10 * CLOSELY, self.growth(self.level, self.wave))
            if abs(shift) > DIFFERENCE:
                self.trend = (self.level - before) / shift

    def _go_to_neutral_level(self, tolerance: float, growth: float) -> None:
        """By the secant method, from the present `growth`. Once both signs are seen, it stays between them."""
        latest_by_sign = {}
        for _ in range(3 * MOST_ITERATIONS):
            latest_by_sign[growth > 0] = self.level
            step = np.clip(-growth / self.slope, -LONGEST_STEP, LONGEST_STEP) if self.slope else DIFFERENCE
            to_other_sign = latest_by_sign.get(not growth > 0, math.inf) - self.level
            if 0 < abs(to_other_sign) < math.inf and not 0 <= step / to_other_sign < 1:
                step = to_other_sign / 2
            self.level += step
            if self.slope and abs(step) < tolerance:
                return
            if abs(self.level) > WIDEST_LEVEL:
                break
            before = growth
            growth = self.growth(self.level, self.wave)
            self.slope = (growth - before) / step
        raise NotNeutral

    def _approach_peak(self, waves: tuple[float, float]) -> None:
        """Go by turns to the nearby wave that grows fastest, and to its neutral level."""
        for _ in range(MOST_ITERATIONS + math.ceil(2 * (waves[1] - waves[0]) / REACH)):
            before = self.wave
            self._go_to_fastest_wave(waves)
            self._go_to_neutral_level(ROUGHLY, self.mode.rate.real)
            if abs(self.wave - before) < 10 * PEAK_TOLERANCE:
                return

    def _go_to_fastest_wave(self, waves: tuple[float, float]) -> None:
        """The search narrows if it strays from a narrow band."""
        self.growth(self.level, self.wave)
        trials = {self.wave: self.mode}

        def decay(wave: float) -> float:
            # A far trial may lose the mode, so each starts from the same one.
            trials[wave] = self.follow(self.mode, (self.level, wave), self.is_rough)
            return -trials[wave].rate.real

        reach = REACH
        while reach > PEAK_TOLERANCE:
            bounds = max(waves[0], self.wave - reach), min(waves[1], self.wave + reach)
            found = scipy.optimize.minimize_scalar(decay, bounds=bounds, options={"xatol": PEAK_TOLERANCE})
            if -found.fun >= self.mode.rate.real:
                self.wave = float(found.x)
                break
            if abs(found.x - self.wave) < 3 * PEAK_TOLERANCE:
                break
            reach /= 4
        self.mode = trials[self.wave]

    def _converge_to_peak(self, waves: tuple[float, float]) -> None:
        """Newton's method, from nearby, for a growth rate that is 0 and largest."""
        for _ in range(MOST_ITERATIONS):
            before = self.level
            middle, below, above = (self.growth(self.level, self.wave + side * DIFFERENCE) for side in (0, -1, 1))
            tilt = (above - below) / (2 * DIFFERENCE)
            curvature = (above - 2 * middle + below) / DIFFERENCE**2
            wanted = math.copysign(NEWTON_REACH, tilt)
            if curvature < 0:
                wanted = np.clip(-tilt / curvature, -NEWTON_REACH, NEWTON_REACH)
            shift = float(np.clip(self.wave + wanted, *waves)) - self.wave
            peak = middle + tilt * shift + curvature * shift**2 / 2
            self.wave += shift
            self.level -= np.clip(peak / self.slope, -LONGEST_STEP, LONGEST_STEP)
            self._go_to_neutral_level(CLOSELY, self.growth(self.level, self.wave))
            if max(abs(shift), abs(self.level - before)) < DIFFERENCE:
                return
        raise NotNeutral
