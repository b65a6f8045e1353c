"""Follow the leading mode to where it is neutral: on a coarse grid first, then by Newton's method on the full one.

The search is in the logarithms of the parameter and the wavenumber, so neither changes sign.
"""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.optimize
import sympy as sp

from fcpde.errors import ProblemError, warn
from fcpde.language.domain import real_number, whole_number
from fcpde.stability import sieve
from fcpde.stability.analysis import Analysis, Wavenumbers
from fcpde.stability.mode import Mode

COARSE_POINTS = 55
WIDEST_FACTOR = 1e6
DIFFERENCE = 2e-3
MOST_ITERATIONS, MOST_MODES = 20, 5


class Onset:
    """`value` of the parameter, `wavenumbers` by coordinate, and the neutral `mode`, whose rate gives the frequency."""

    def __init__(self, value: float, wavenumbers: dict[sp.Symbol, float], mode: Mode, search: "Search") -> None:
        self.value, self.wavenumbers, self.mode, self._search = value, wavenumbers, mode, search

    def __repr__(self) -> str:
        return f"Onset at {self._search.parameter} = {self.value:.8g}, wavenumbers {self.wavenumbers}"

    def neutral_curve(self, points: int = 21) -> tuple[np.ndarray, np.ndarray]:
        """Wavenumbers across the range, and the parameter at which this mode is neutral there, or NaN."""
        return self._search.curve(self, whole_number(points, "points", 2, 1000))

    def plot(self, path: Any, points: int = 21) -> None:
        """Save a picture of the neutral curve."""
        from matplotlib.figure import Figure  # slow to import

        figure, search = Figure(layout="constrained"), self._search
        axes = figure.subplots()
        axes.plot(*self.neutral_curve(points), ".-")
        axes.plot(
            self.wavenumbers[search.varied],
            self.value,
            "o",
            label=f"{self.value:.7g} at {self.wavenumbers[search.varied]:.5g}",
        )
        axes.set(xlabel=f"$k_{search.varied}$", title="neutral curve")
        axes.set_ylabel(search.parameter.name, parse_math=False)
        axes.legend()
        figure.savefig(path)


class Search:
    def __init__(
        self, analysis: Analysis, parameter: sp.Symbol, values: Mapping[sp.Symbol, float], wavenumbers: Any
    ) -> None:
        if not isinstance(parameter, sp.Symbol) or not values.get(parameter):
            raise ProblemError(
                f"{parameter!r} must be a parameter of the problem, with a non-zero value to search from."
            )
        self._analysis, self.parameter, self._start = analysis, parameter, values[parameter]
        ranges = (
            {key: value for key, value in wavenumbers.items() if isinstance(value, tuple | list)}
            if isinstance(wavenumbers, Mapping)
            else {}
        )
        self._fixed = {key: value for key, value in wavenumbers.items() if key not in ranges} if ranges else wavenumbers
        analysis.wavenumbers(self._fixed)
        self.varied: Any = next(iter(ranges), None)
        ends = [real_number(end, "An end of the range") for end in ranges.get(self.varied, (1, 2))]
        if len(ranges) > 1 or len(ends) != 2 or not 0 < ends[0] < ends[1]:
            raise ProblemError("At most one wavenumber may be a range, (lowest, highest), and both ends are positive.")
        self._range = math.log(ends[0]), math.log(ends[1])
        self._rate, self._component, self._slope = 0j, 0, 0.0

    def _place(self, level: float, wave: float) -> tuple[Wavenumbers, dict[sp.Symbol, float]]:
        return self._analysis.wavenumbers(self._wavenumbers(wave)), {self.parameter: self._start * math.exp(level)}

    def _wavenumbers(self, wave: float) -> dict[sp.Symbol, float]:
        return {**(self._fixed or {}), **({} if self.varied is None else {self.varied: math.exp(wave)})}

    def _lead(self, level: float, wave: float, points: int | None) -> Mode:
        """From the whole spectrum. It becomes the mode that is followed."""
        modes = self._analysis.modes(*self._place(level, wave), points)
        if not modes:
            raise ProblemError("No mode is resolved. Use more points between the walls.")
        self._follow(modes[0])
        return modes[0]

    def _follow(self, mode: Mode) -> None:
        self._rate, self._component = mode.rate, int(abs(mode._values).max(axis=1).argmax())

    def _growth(self, level: float, wave: float, points: int | None) -> float:
        """Of the mode that is being followed, or of a neighbour that has overtaken it."""
        pencil = self._analysis.pencil(*self._place(level, wave), points)[0]
        width = len(pencil.left) // len(pencil.plan.components)
        (block,) = (block for block in pencil.blocks() if self._component * width in block)
        rates, modes = pencil.eigenpairs(block, self._rate + 0.05 * abs(self._rate) + 1e-7 * pencil.fastest)
        good = sieve.is_resolved(pencil, modes) & ~sieve.is_gauge(pencil, modes)
        rates = rates[good] if good.any() else rates
        self._rate = complex(rates[rates.real.argmax()])
        return self._rate.real

    def _neutral(self, level: float, wave: float, points: int | None, tolerance: float) -> float:
        """Secant steps of limited length, so that the mode is not lost."""
        growth = self._growth(level, wave, points)
        for _ in range(3 * MOST_ITERATIONS):
            step = float(np.clip(-growth / self._slope, -0.5, 0.5)) if self._slope else 0.05
            if abs(step) < tolerance:
                return level + step
            if abs(level + step) > math.log(WIDEST_FACTOR):
                break
            level, before, growth = level + step, growth, self._growth(level + step, wave, points)
            self._slope = (growth - before) / step
        raise _NotNeutral

    def _roughly(self, level: float, wave: float, points: int | None) -> tuple[float, float]:
        self._slope = 0.0
        level = self._neutral(level, wave, points, 1e-3)
        for _ in range(MOST_ITERATIONS if self.varied is not None else 0):
            nearby = max(self._range[0], wave - 0.4), min(self._range[1], wave + 0.4)
            best = scipy.optimize.minimize_scalar(
                lambda trial, at=level: -self._growth(at, trial, points), bounds=nearby, options={"xatol": 5e-3}
            ).x
            moved, wave, level = abs(best - wave), best, self._neutral(level, best, points, 1e-3)
            if moved < 0.05:
                break
        return level, wave

    def _precisely(self, level: float, wave: float) -> tuple[float, float]:
        for _ in range(MOST_ITERATIONS):
            middle, shift = self._growth(level, wave, None), 0.0
            if self.varied is not None:
                below, above = (self._growth(level, wave + side * DIFFERENCE, None) for side in (-1, 1))
                slope, curvature = (above - below) / (2 * DIFFERENCE), (above - 2 * middle + below) / DIFFERENCE**2
                wanted = np.clip(-slope / curvature if curvature < 0 else math.copysign(1, slope), -0.1, 0.1)
                shift = float(np.clip(wave + wanted, *self._range)) - wave
                middle += slope * shift + curvature * shift**2 / 2
            guess = level - float(np.clip(middle / self._slope, -0.5, 0.5))
            moved, wave = level, wave + shift
            level = self._neutral(guess, wave, None, 1e-6)
            if max(abs(shift), abs(level - moved)) < DIFFERENCE:
                return level, wave
        raise _NotNeutral

    def _unstable(self, points: int) -> tuple[float, float]:
        """Where a mode grows. The least damped mode of a stable state may have nothing to do with the onset."""
        waves = np.linspace(*self._range, 7)[[3, 1, 5]] if self.varied is not None else [0.0]
        for octaves in 0, 1, 2, -1, 4, -2, 8, -4, 14, -8, -14:
            for wave in waves:
                modes = self._analysis.modes(*self._place(octaves * math.log(2), wave), points)
                if modes and modes[0].rate.real > 1e-9 * abs(modes.rates).max():
                    self._follow(modes[0])
                    return octaves * math.log(2), wave
        raise _NotNeutral

    def onset(self) -> Onset:
        line = self._analysis.plan.line
        coarse = min(line.points, max(COARSE_POINTS, line.points // 3))
        for points in dict.fromkeys((coarse, line.points)):
            try:
                return self._verified(*self._roughly(*self._unstable(points), points))
            except _NotNeutral:
                continue
        raise ProblemError(
            f"No onset was found: no mode became neutral as {self.parameter} went from {self._start:g} "
            f"up and down by a factor of {2**14}. Start nearer to it, or widen the range of wavenumbers."
        )

    def _verified(self, level: float, wave: float) -> Onset:
        """The whole spectrum says whether another mode grows there already."""
        for _ in range(MOST_MODES):
            level, wave = self._precisely(level, wave)
            mode = self._lead(level, wave, None)
            if abs(mode.rate.real) < 1e-4 * abs(self._slope):
                self._analysis.warn_unless_steady(self._place(level, wave)[1])
                if self.varied is not None and min(abs(wave - end) for end in self._range) < DIFFERENCE:
                    warn(
                        f"The most unstable wavenumber along {self.varied} is at an end of its range. Widen the range."
                    )
                return Onset(self._start * math.exp(level), self._wavenumbers(wave), mode, self)
            level = self._neutral(level, wave, None, 1e-3)
        raise _NotNeutral

    def curve(self, onset: Onset, count: int) -> tuple[np.ndarray, np.ndarray]:
        if self.varied is None:
            raise ProblemError("A neutral curve needs a range of wavenumbers, as in wavenumbers={x: (1, 6)}.")
        k, values, slope = (
            np.linspace(math.exp(self._range[0]), math.exp(self._range[1]), count),
            np.full(count, np.nan),
            self._slope,
        )
        critical = onset.wavenumbers[self.varied]
        for branch in np.flatnonzero(k >= critical), np.flatnonzero(k < critical)[::-1]:
            level, self._rate, self._slope = math.log(onset.value / self._start), onset.mode.rate, slope
            with contextlib.suppress(_NotNeutral):
                for index in branch:
                    level = self._neutral(level, math.log(k[index]), None, 1e-4)
                    values[index] = self._start * math.exp(level)
        self._slope = slope
        return k, values


class _NotNeutral(Exception):
    pass
