"""The search for an onset: find a growing mode, follow it to its critical point, and check that no other comes first.

It works in the logarithms of the parameter and the wavenumber, so it has no unit, and neither changes sign.
"""

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from fcpde.analysis.analysis import Analysis
from fcpde.analysis.branch import DIFFERENCE, Branch, NotNeutral
from fcpde.analysis.eigenproblem import Eigenpair, Eigenproblem, Wavenumbers
from fcpde.analysis.grids import regridded
from fcpde.analysis.mode import Mode
from fcpde.analysis.spectrum import Spectrum
from fcpde.analysis.survey import FARTHEST, Place, Rates, Survey
from fcpde.bases.basis import Basis
from fcpde.errors import ProblemError, warn
from fcpde.language.arguments import real_number

COARSE_POINTS = 55
# The powers of 2 by which the parameter is multiplied, in turn, until something grows.
OCTAVES = (0, 1, 2, -1, 4, -2, 8, -4, 14, -8, -14)
# The ratio between sampled wavenumbers, and the finer one that is used if nothing grows at those.
SAMPLE_RATIOS = (2.0, 2.0**0.25)
MOST_MODES = 8
# A mode is neutral if this relative change of the parameter would make up for its growth rate.
NEUTRAL = 1e-4


class CriticalPoint(NamedTuple):
    level: float
    wave: float
    slope: float
    pair: Eigenpair | None
    mode: Mode


class Ranges:
    """Where to search. `varied` is the coordinate whose wavenumber has a `range` of logarithms, or None."""

    def __init__(self, parameter: sp.Symbol, values: Mapping[sp.Symbol, float], wavenumbers: Any) -> None:
        if not isinstance(parameter, sp.Symbol) or not values.get(parameter):
            raise ProblemError(
                f"{parameter!r} must be a parameter of the problem, with a non-zero value to search from."
            )
        self.parameter, self._start = parameter, values[parameter]
        ranges = (
            {key: value for key, value in wavenumbers.items() if isinstance(value, tuple | list)}
            if isinstance(wavenumbers, Mapping)
            else {}
        )
        self._fixed = {key: value for key, value in wavenumbers.items() if key not in ranges} if ranges else wavenumbers
        self.varied: Any = next(iter(ranges), None)
        ends = [real_number(end, "An end of the range") for end in ranges.get(self.varied, (1, 2))]
        if len(ranges) > 1 or len(ends) != 2 or not 0 < ends[0] < ends[1]:
            raise ProblemError("At most one wavenumber may be a range, (lowest, highest), and both ends are positive.")
        self.range = (math.log(ends[0]), math.log(ends[1])) if ranges else None

    def value(self, level: float) -> float:
        return self._start * math.exp(level)

    def wavenumbers(self, wave: float) -> dict[sp.Symbol, float]:
        return {**(self._fixed or {}), **({} if self.varied is None else {self.varied: math.exp(wave)})}

    def curve_wavenumbers(self, count: int) -> np.ndarray:
        if self.range is None:
            raise ProblemError("A neutral curve needs a range of wavenumbers, as in wavenumbers={x: (1, 6)}.")
        return np.linspace(math.exp(self.range[0]), math.exp(self.range[1]), count)


class Search(Ranges):
    def __init__(
        self, analysis: Analysis, parameter: sp.Symbol, values: Mapping[sp.Symbol, float], wavenumbers: Any
    ) -> None:
        super().__init__(parameter, values, wavenumbers)
        self._analysis = analysis
        analysis.wavenumbers(self._fixed)
        self._line = line = analysis.plan.line
        is_fine = line.walled and line.points > COARSE_POINTS
        self._coarse = regridded(line, max(COARSE_POINTS, line.points // 3)) if is_fine else line
        self._survey = Survey(self._rates, self.range)

    def _rates(self, place: Place, is_nearby: bool) -> Rates:
        problem = self._eigenproblem(*place, self._coarse)
        return Rates([problem.rates(block) for block in problem.blocks], problem.round_off)

    def _place(self, level: float, wave: float) -> tuple[Wavenumbers, dict[sp.Symbol, float]]:
        return self._analysis.wavenumbers(self.wavenumbers(wave)), {self.parameter: self.value(level)}

    def _eigenproblem(self, level: float, wave: float, line: Basis) -> Eigenproblem:
        return self._analysis.eigenproblem(*self._place(level, wave), line)

    def _spectrum(self, level: float, wave: float, line: Basis) -> Spectrum:
        return self._analysis.spectrum(*self._place(level, wave), line)

    def _samples(self, ratio: float) -> list[float]:
        """The middles of at least three equal parts of the range, from its centre outwards."""
        if self.range is None:
            return [0.0]
        lowest, highest = self.range
        count = max(3, math.ceil((highest - lowest) / math.log(ratio) - 1e-6))
        order = np.argsort(abs(np.arange(count) - (count - 1) / 2), kind="stable")
        return [lowest + (highest - lowest) * (index + 0.5) / count for index in order]

    def _growing(self, spectrum: Spectrum, line: Basis, least: float = 0.0) -> Branch | None:
        """The branch of the resolved mode that grows fastest, if it does so faster than `least`."""
        pair = spectrum.fastest_growing(least)
        return None if pair is None else Branch(self._eigenproblem, self.range, pair, line)

    def _octaves(self, ratio: float) -> Iterator[Place]:
        return ((octaves * math.log(2), wave) for octaves in OCTAVES for wave in self._samples(ratio))

    def _starts(self) -> Iterator[tuple[Branch, float, float]]:
        """Where a mode grows, once for each sampling and grid. A stable state's leading mode may never grow."""
        passes = [(self._octaves(SAMPLE_RATIOS[0]), self._coarse)]
        if self.range is not None:
            passes.append((self._octaves(SAMPLE_RATIOS[-1]), self._coarse))
        passes.append((self._survey.along_levels([FARTHEST, -FARTHEST], None, 0.0), self._coarse))
        if self._line != self._coarse:
            passes.append((self._octaves(SAMPLE_RATIOS[0]), self._line))
        unresolved: list[Place] = []
        for places, line in passes:
            for level, wave in places:
                try:
                    if not self._eigenproblem(level, wave, line).may_grow(0.0):
                        continue
                except ProblemError:
                    # Far from its own value, the parameter may make the problem ill-posed.
                    if not level:
                        raise
                    continue
                if (branch := self._growing(self._spectrum(level, wave, line), line)) is not None:
                    yield branch, level, wave
                    break
                unresolved.append((level, wave))
        # What grows may be too thin for these grids, even at the declared value.
        if found := self._first_growing([(0.0, self._samples(SAMPLE_RATIOS[0])[0]), *unresolved[:1]], 0.0):
            yield found

    def critical_point(self) -> CriticalPoint:
        reason = f"no resolved mode grew as {self.parameter} went from {self._start:g} up and down"
        reason += f" by a factor of {2 ** max(OCTAVES)}. Start nearer to it, widen the range, or use more points."
        for branch, level, wave in self._starts():
            with contextlib.suppress(NotNeutral):
                return self._first_critical_point(branch, level, wave)
            reason = (
                f"a mode grows at {self.parameter} = {self.value(level):g} and wavenumbers {self.wavenumbers(wave)}, "
                f"but no value of {self.parameter} of that sign was found at which growth turns into decay."
            )
        raise ProblemError(f"No onset was found: {reason}")

    def _first_critical_point(self, branch: Branch, level: float, wave: float) -> CriticalPoint:
        """Follow one mode after another, until none grows at the critical level of the last, or on the way to it."""
        for _ in range(MOST_MODES):
            level, wave = branch.approach_critical_point(level, wave)
            branch.move_to(self._line)
            level, wave = branch.critical_point(level, wave)
            least = NEUTRAL * abs(branch.slope)
            spectrum = self._refined_spectrum(level, wave, least)
            if (other := self._growing(spectrum, self._line, least)) is not None:
                branch = other
            elif found := self._first_growing(self._survey.before((level, wave), branch.slope, least), least):
                branch, level, wave = found
            elif branch.line == self._line:
                return self._checked(branch, level, wave, spectrum)
        raise NotNeutral

    def _refined_spectrum(self, level: float, wave: float, least: float) -> Spectrum:
        """The search goes on with its grid."""
        spectrum = self._analysis.refined_spectrum(*self._place(level, wave), self._line, least, None)
        if spectrum.eigenproblem.wave is None and spectrum.eigenproblem.line != self._line:
            self._line = spectrum.eigenproblem.line
            self._coarse = self._line
        return spectrum

    def _first_growing(self, places: Iterable[Place], least: float) -> tuple[Branch, float, float] | None:
        for level, wave in places:
            spectrum = self._refined_spectrum(level, wave, least)
            if (branch := self._growing(spectrum, self._line, least)) is not None:
                return branch, level, wave
        return None

    def _checked(self, branch: Branch, level: float, wave: float, spectrum: Spectrum) -> CriticalPoint:
        pair, least = branch.pair, NEUTRAL * abs(branch.slope)
        # A mode that stays neutral over a range of the parameter marks no onset.
        step = math.copysign(10 * NEUTRAL, branch.slope)
        if not branch.growth(level + step, wave) > least > -least > branch.growth(level - step, wave):
            raise NotNeutral
        neutral = [
            each for each in spectrum.kept() if abs(each.rate - pair.rate) < 10 * least + NEUTRAL * abs(pair.rate)
        ]
        if not neutral:
            raise NotNeutral
        pair = min(neutral, key=lambda each: abs(each.rate - pair.rate))
        self._analysis.warn_unless_steady(self._place(level, wave)[1])
        if caveat := spectrum.caveat(least):
            warn(caveat)
        if self.range is not None and min(abs(wave - end) for end in self.range) < DIFFERENCE:
            warn(f"The most unstable wavenumber along {self.varied} is at an end of its range. Widen the range.")
        return CriticalPoint(level, wave, branch.slope, pair, self._analysis.mode(spectrum.eigenproblem, pair))

    def neutral_curve(self, critical: CriticalPoint, count: int) -> tuple[np.ndarray, np.ndarray]:
        k, values = self.curve_wavenumbers(count), np.full(count, np.nan)
        assert critical.pair is not None
        is_above = np.log(k) >= critical.wave
        for side in np.flatnonzero(is_above), np.flatnonzero(~is_above)[::-1]:
            branch = Branch(self._eigenproblem, self.range, critical.pair, self._line, critical.slope)
            level, wave = critical.level, critical.wave
            with contextlib.suppress(NotNeutral):
                for index in side:
                    # The wavenumber doubles at most in a step, so that the mode is not lost.
                    steps = math.ceil(abs(math.log(k[index]) - wave) / math.log(2)) or 1
                    for wave in np.linspace(wave, math.log(k[index]), steps + 1)[1:]:  # noqa: B020
                        level = branch.neutral_level(level, wave, NEUTRAL)
                    values[index] = self.value(level)
        return k, values
