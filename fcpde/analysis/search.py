"""The search for an onset: find a growing mode, follow it to its critical point, and check that no other comes first.

It works in the logarithms of the parameter and the wavenumber, so it has no unit, and neither changes sign.
"""

import contextlib
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from fcpde.analysis.branch import DIFFERENCE, LONGEST_STEP, Branch, NotNeutral
from fcpde.analysis.eigensolver import Confirmed, Eigenfunction, Rates, Setting
from fcpde.analysis.request import choose_eigensolver, read_wavenumbers, warn_unless_steady
from fcpde.analysis.survey import FARTHEST, Place, Survey
from fcpde.errors import ProblemError
from fcpde.language.arguments import real_number
from fcpde.language.problem import Problem

# The powers of 2 by which the parameter is multiplied, in turn, until something grows.
OCTAVES = (0, 1, 2, -1, 4, -2, 8, -4, 14, -8, -14)
# The levels that a local solver visits in their place, each way. The steps double from 0.1, up to 1.
WALK = (0.1, 0.3, 0.7, *np.arange(1.5, FARTHEST + 1).tolist())
# The ratio between sampled wavenumbers, and the finer one that is used if nothing grows at those.
WIDE_RATIO = 2.0
FINE_RATIO = 2.0**0.25
# At most this many modes or grids are followed in turn.
MOST_MODES = 8
# A mode is neutral if this relative change of the parameter would make up for its growth rate.
NEUTRAL = 1e-4


class Search:
    """`varied` is the coordinate whose wavenumber has a range, or None. `_waves` has the logarithms of its ends."""

    def __init__(self, problem: Problem, parameter: sp.Symbol, wavenumbers: Any, about: Any) -> None:
        ranges = {}
        if isinstance(wavenumbers, Mapping):
            ranges = {axis: ends for axis, ends in wavenumbers.items() if isinstance(ends, tuple | list)}
        self.varied: Any = next(iter(ranges), None)
        self._waves: tuple[float, float] | None = None
        if ranges:
            ends = [real_number(end, "An end of the range") for end in ranges[self.varied]]
            if len(ranges) > 1 or len(ends) != 2 or not 0 < ends[0] < ends[1]:
                raise ProblemError(
                    "At most one wavenumber may be a range, (lowest, highest), and both ends are positive."
                )
            self._waves = math.log(ends[0]), math.log(ends[1])
            wavenumbers = {**wavenumbers, self.varied: ends[0]}
        read_wavenumbers(problem, wavenumbers)
        if not isinstance(parameter, sp.Symbol) or not problem.parameters.get(parameter):
            raise ProblemError(
                f"{parameter!r} must be a parameter of the problem, with a non-zero value to search from."
            )
        self.parameter = parameter
        self._problem = problem
        self._start = problem.parameters[parameter]
        self._given = dict(wavenumbers or {})
        self._solver = choose_eigensolver(problem, about, parameter)
        self._survey = Survey(self._rates, self._waves)

    def value(self, level: float) -> float:
        return self._start * math.exp(level)

    def wavenumbers(self, wave: float) -> dict[sp.Symbol, float]:
        if self.varied is None:
            return dict(self._given)
        return self._given | {self.varied: math.exp(wave)}

    def _setting(self, level: float, wave: float) -> Setting:
        return Setting(read_wavenumbers(self._problem, self.wavenumbers(wave)), self.value(level))

    def _rates(self, place: Place, is_nearby: bool) -> Rates:
        return self._solver.rates(self._setting(*place), is_nearby)

    def _follow(self, mode: Eigenfunction, place: Place, is_rough: bool) -> Eigenfunction:
        # Far from its own value, the parameter may make the problem ill-posed, or end the base state's branch.
        with contextlib.suppress(ProblemError):
            followed = self._solver.follow(mode, self._setting(*place), is_rough)
            if followed is not None:
                return followed
        raise NotNeutral

    def _branch(self, mode: Eigenfunction, place: Place) -> Branch:
        return Branch(self._follow, self._waves, mode, *place)

    def _samples(self, ratio: float) -> list[float]:
        """The middles of at least three equal parts of the range, from its centre outwards."""
        if self._waves is None:
            return [0.0]
        lowest, highest = self._waves
        count = max(3, math.ceil((highest - lowest) / math.log(ratio) - 1e-6))
        order = np.argsort(abs(np.arange(count) - (count - 1) / 2), kind="stable")
        return [lowest + (highest - lowest) * (index + 0.5) / count for index in order]

    def _octaves(self, ratio: float) -> Iterator[Place]:
        return ((octaves * math.log(2), wave) for octaves in OCTAVES for wave in self._samples(ratio))

    def _walks(self) -> Iterator[Branch]:
        """Walk each way until the leading growth rate changes sign: first the way that its slope points."""

        def leading(level: float, wave: float) -> Branch:
            mode = self._solver.leading(self._setting(level, wave))
            assert mode is not None
            return self._branch(mode, (level, wave))

        first = max((leading(0.0, wave) for wave in self._samples(WIDE_RATIO)), key=_growth)
        ahead = leading(WALK[0], first.wave)
        toward = 1
        if (_growth(ahead) - _growth(first)) * _growth(first) > 0:
            toward = -1
        for direction in toward, -toward:
            last = first
            with contextlib.suppress(ProblemError):
                for level in direction * np.array(WALK):
                    step = ahead if level == ahead.level else leading(level, first.wave)
                    if _growth(step) * _growth(last) <= 0:
                        slope = (_growth(step) - _growth(last)) / (step.level - last.level)
                        yield replace(max(last, step, key=_growth), slope=slope)
                        break
                    last = step

    def _passes(self) -> Iterator[Iterable[Place]]:
        """Places at which to look for growth, the cheapest first. A stable state's leading mode may never grow."""
        if not self._solver.is_local:
            yield self._octaves(WIDE_RATIO)
            if self._waves is not None:
                yield self._octaves(FINE_RATIO)
        yield self._survey.along_levels([FARTHEST, -FARTHEST], None, 0.0)
        if self._solver.drop_rough_grid():
            yield self._octaves(WIDE_RATIO)

    def _starts(self) -> Iterator[Branch]:
        """Growing modes: the first of each walk and pass."""
        if self._solver.is_local:
            yield from self._walks()
        unresolved: list[Place] = []
        for places in self._passes():
            for place in filter(self._may_grow, places):
                mode = self._solver.leading(self._setting(*place))
                if mode is not None:
                    yield self._branch(mode, place)
                    break
                unresolved.append(place)
        # What grows may be too thin for these grids, even at the declared value.
        declared = 0.0, self._samples(WIDE_RATIO)[0]
        yield from itertools.islice(self._growing([declared, *unresolved[:1]], 0.0), 1)

    def _may_grow(self, place: Place) -> bool:
        try:
            families, round_off = self._rates(place, False)
        except ProblemError:
            # Far from its own value, the parameter may make the problem ill-posed.
            if place[0] == 0:
                raise
            return False
        return any((rates.real > round_off).any() for rates in families)

    def _growing(self, places: Iterable[Place], least: float) -> Iterator[Branch]:
        """From the places at which two grids agree that a mode grows faster than `least`."""
        for place in places:
            mode = self._solver.confirmed(self._setting(*place), least, None).growing
            if mode is not None:
                yield self._branch(mode, place)

    def critical_point(self) -> Branch:
        reason = (
            f"no resolved mode grew as {self.parameter} went from {self._start:g} up and down by a factor of "
            f"{2 ** max(OCTAVES)}, or as far as the modes could be found. Start nearer to it, widen the range, or use "
            "more points."
        )
        for branch in self._starts():
            reason = (
                f"a mode grows at {self.parameter} = {self.value(branch.level):g} and wavenumbers "
                f"{self.wavenumbers(branch.wave)}, but no value of {self.parameter} of that sign was found at which "
                "growth turns into decay."
            )
            with contextlib.suppress(NotNeutral):
                return self._first_critical_point(branch)
        warn_unless_steady(self._solver, self._setting(0.0, self._samples(WIDE_RATIO)[0]))
        raise ProblemError(f"No onset was found: {reason}")

    def _first_critical_point(self, branch: Branch) -> Branch:
        """Follow one mode after another, until none grows at the critical level of the last, or on the way to it."""
        solver = self._solver
        for _ in range(MOST_MODES):
            branch.go_to_critical_point()
            place = branch.level, branch.wave
            least = NEUTRAL * abs(branch.slope)
            refinements = solver.refinements
            confirmed = solver.confirmed(self._setting(*place), least, None)
            if confirmed.growing is not None:
                branch = self._branch(confirmed.growing, place)
            elif solver.refinements == refinements:
                earlier = next(self._growing(self._survey.before(place, branch.slope, least), least), None)
                if earlier is None and solver.refinements == refinements:
                    return self._checked(branch, confirmed, least)
                branch = earlier or branch
        raise NotNeutral

    def _checked(self, branch: Branch, confirmed: Confirmed, least: float) -> Branch:
        """With the mode that two grids have confirmed."""
        rate = branch.mode.rate
        mode = min(confirmed.modes, key=lambda mode: abs(mode.rate - rate), default=None)
        if mode is None or abs(mode.rate - rate) >= 10 * least + NEUTRAL * abs(rate):
            raise NotNeutral
        # A mode that stays neutral over a range of the parameter marks no onset.
        clear = max(least, confirmed.round_off)
        step = math.copysign(min(10 * NEUTRAL * clear / least, LONGEST_STEP), branch.slope)
        above, below = (branch.growth(branch.level + side * step, branch.wave) for side in (1, -1))
        if not above > clear > -clear > below:
            raise NotNeutral
        warn = self._solver.comm.warn
        warn_unless_steady(self._solver, self._setting(branch.level, branch.wave))
        if confirmed.caveat:
            warn(confirmed.caveat)
        if any(abs(branch.wave - end) < DIFFERENCE for end in self._waves or ()):
            k = math.exp(branch.wave)
            warn(f"The critical wavenumber along {self.varied}, {k:.6g}, is at an end of its range. Widen the range.")
        return replace(branch, mode=mode)

    def neutral_curve(self, critical: Branch, count: int) -> tuple[np.ndarray, np.ndarray]:
        if self._waves is None:
            raise ProblemError("A neutral curve needs a range of wavenumbers, as in wavenumbers={x: (1, 6)}.")
        k = np.linspace(math.exp(self._waves[0]), math.exp(self._waves[1]), count)
        values = np.full(count, np.nan)
        is_above = np.log(k) >= critical.wave
        for side in np.flatnonzero(is_above), np.flatnonzero(~is_above)[::-1]:
            branch = replace(critical)
            with contextlib.suppress(NotNeutral):
                for index in side:
                    branch.go_along_neutral_curve(math.log(k[index]))
                    values[index] = self.value(branch.level)
        return k, values


def _growth(branch: Branch) -> float:
    return branch.mode.rate.real
