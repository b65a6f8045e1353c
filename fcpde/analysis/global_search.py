"""The onset of instability by the leading global mode: a root of its growth rate in the parameter."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.optimize
import sympy as sp

from fcpde.analysis.global_analysis import GlobalAnalysis
from fcpde.analysis.search import MOST_MODES, CriticalPoint, Ranges
from fcpde.analysis.survey import FARTHEST, Place, Rates, Survey, nearby_peak
from fcpde.errors import ProblemError, warn
from fcpde.steady.leading_modes import NEUTRAL, without_symmetries
from fcpde.steady.mode_search import Effort, Eigenpair

# Of the logarithm of the parameter: the first step, and the longest.
FIRST_STEP, LONGEST_STEP = 0.1, 1.0
SAMPLES = 5
# The survey follows this many modes, to this tolerance.
SURVEYED_MODES, SURVEY_TOLERANCE = 4, 1e-8
# Another mode comes first if it grows as the critical one does after this change of the level.
MARGIN = 1e-4


class GlobalSearch(Ranges):
    """`_slope` is about that of the growth rate against the level, at the latest neutral point, or 0 before the first.

    On the way to a root, only rates of the sizes that have led so far are sought. `_reach` is the largest of those.
    """

    def __init__(
        self, analysis: GlobalAnalysis, parameter: sp.Symbol, values: Mapping[sp.Symbol, float], wavenumbers: Any
    ) -> None:
        super().__init__(parameter, values, wavenumbers)
        self._analysis = analysis
        self._survey = Survey(self._rates, self.range)
        self._level = 0.0
        self._slope = 0.0
        self._reach = 0.0
        self._has_neutral: bool | None = None

    def _leading(self, place: Place, fewest: int, effort: Effort, confirms: bool = False) -> list[Eigenpair]:
        """Without the modes that are neutral at any level. The first place shows whether there are such."""
        level, wave = place
        analysis = self._analysis
        waves = analysis.wavenumbers(self.wavenumbers(wave))
        for count in fewest, 8, 20:
            pairs = analysis.leading(waves, count, self.value(level), effort, confirms)
            neutral = NEUTRAL * analysis.search.shift
            if self._has_neutral is None:
                self._has_neutral = any(abs(pair.rate) < neutral for pair in pairs)
            if pairs := without_symmetries(pairs, neutral if self._has_neutral else 0.0):
                self._reach = max(self._reach, 2 * abs(pairs[0].rate))
                return pairs
        raise ProblemError("All the leading modes are neutral, so no growth rate changes sign.")

    def _growth(self, level: float, wave: float) -> float:
        return self._leading((level, wave), 2, Effort(reach=self._reach or np.inf))[0].rate.real

    def _rates(self, place: Place, is_nearby: bool) -> Rates:
        # A pair may change places with the last of the modes.
        pairs = self._leading(place, SURVEYED_MODES + 2 * is_nearby, Effort(SURVEY_TOLERANCE))
        return Rates([np.array([pair.rate for pair in pairs])], SURVEY_TOLERANCE * self._analysis.search.shift)

    def _neutral_level(self, wave: float) -> float | None:
        start = self._level
        growth = functools.cache(lambda level: self._growth(level, wave))
        if self._slope and abs(growth(start)) < NEUTRAL * self._analysis.search.shift:
            return start
        slope = self._slope or growth(start + FIRST_STEP) - growth(start)
        toward = 1 if slope * growth(start) <= 0 else -1
        for direction in toward, -toward:
            level, step = start, FIRST_STEP
            while abs(level) < FARTHEST:
                try:
                    has_crossed = growth(level + direction * step) * growth(level) <= 0
                except ProblemError:
                    # Far from its own value, the parameter may make the problem ill-posed, or end the branch.
                    break
                if has_crossed:
                    self._level = scipy.optimize.brentq(growth, level, level + direction * step, xtol=1e-9)
                    self._slope = (growth(level + direction * step) - growth(level)) / (direction * step)
                    return self._level
                level, step = level + direction * step, min(2 * step, LONGEST_STEP)
        return None

    def _nearby_critical_point(self, wave: float) -> Place | None:
        """By turns, the neutral level and the wave that grows fastest there."""
        for _ in range(20):
            if (level := self._neutral_level(wave)) is None:
                return None
            if self.range is None:
                return level, wave
            last = wave
            wave = nearby_peak(functools.partial(self._growth, level), wave, self.range, 1e-5)
            if abs(wave - last) < 1e-3:
                break
        level = self._neutral_level(wave)
        return None if level is None else (level, wave)

    def _first_wave(self) -> float:
        if self.range is None:
            return 0.0
        waves = np.linspace(*self.range, 2 * SAMPLES + 1)[1::2]
        return float(waves[np.argmax([self._growth(0.0, wave) for wave in waves])])

    def _start_in_window(self) -> float:
        """Move to a window of instability that the steps have passed over, and return its wave."""
        for level, wave in self._survey.along_levels([FARTHEST, -FARTHEST], None, 0.0):
            if level:
                self._level = level
                self._slope = level
                return wave
            break
        raise self._no_onset()

    def _no_onset(self) -> ProblemError:
        return ProblemError(
            f"No growth rate changes sign as {self.parameter} moves away from {self.value(0):g}, by factors of "
            "up to 16,384 or as far as the base state and its modes can be found. Start from another value."
        )

    def critical_point(self) -> CriticalPoint:
        wave = self._first_wave()
        for _ in range(MOST_MODES):
            if (place := self._nearby_critical_point(wave)) is None:
                wave = self._start_in_window()
                continue
            level, wave = place
            grid = self._analysis.level
            least = MARGIN * abs(self._slope)
            mode = self._analysis.mode(self._leading(place, 2, Effort(), confirms=True)[0])
            if self._analysis.level != grid or mode.rate.real > least:
                continue
            if (earlier := next(self._survey.before(place, self._slope, least), None)) is not None:
                self._level, wave = earlier
                if self._level not in (0, level):
                    # The stable side of a window is toward the start.
                    self._slope = math.copysign(self._slope, self._level)
                continue
            if self.range is not None and min(abs(wave - end) for end in self.range) < 1e-3:
                warn(f"The critical wavenumber, {math.exp(wave):.6g}, is at an end of its range. Widen the range.")
            return CriticalPoint(level, wave, 0.0, None, mode)
        raise self._no_onset()

    def neutral_curve(self, critical: CriticalPoint, points: int) -> tuple[np.ndarray, np.ndarray]:
        k, values = self.curve_wavenumbers(points), np.full(points, np.nan)
        for side in np.flatnonzero(k >= math.exp(critical.wave)), np.flatnonzero(k < math.exp(critical.wave))[::-1]:
            self._level = critical.level
            for index in side:
                level = self._neutral_level(math.log(k[index]))
                values[index] = np.nan if level is None else self.value(level)
        return k, values
