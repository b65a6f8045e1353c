"""Look for growth along lines in the plane of a parameter and a wavenumber, with steps that the rates' trends limit.

A *place* is a level and a wave: the logarithms of the parameter over its declared value, and of the wavenumber. At
each sample every growth rate and its slope are known. An interval is halved if

- a tangent from either end reaches growth by the middle, as it does wherever a parabola's peak grows, or
- a leading growth rate rises at one end and falls at the other, so that it peaks between them.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from fcpde.analysis.eigensolver import Rates
from fcpde.errors import ProblemError

LEVEL = 0
WAVE = 1
# The longest interval (a factor of 1.65), that at which a peak has been seen well enough, and the shortest.
LONGEST = 0.5
PEAK_WIDTH = 0.02
SHORTEST = 1e-3
# The step of the difference that gives the slopes.
DIFFERENCE = 2e-4
# The farthest level that is searched.
FARTHEST = math.log(16_384)
# Windows in the level are sought at this many waves of a range.
WINDOW_WAVES = 3

Place = tuple[float, float]


class Sample(NamedTuple):
    """For each family, the growth rates from the largest down, less their round-off, and their slopes."""

    place: Place
    growth: list[np.ndarray]
    slopes: list[np.ndarray]

    @property
    def largest(self) -> float:
        return max((float(family[0]) for family in self.growth), default=-np.inf)


class Survey:
    """`rates_at(place, is_nearby)` gives what `Eigensolver.rates` does."""

    def __init__(self, rates_at: Callable[[Place, bool], Rates], waves: tuple[float, float] | None) -> None:
        self._rates_at = rates_at
        self._waves = waves
        self._peaks: list[Sample] = []

    def before(self, critical: Place, slope: float, least: float) -> Iterator[Place]:
        """Places that grow faster than `least` and come before a critical point, whose growth rate has this slope.

        They are at its own level, or on the way to it from the level 0 if that is stable.
        """
        level, wave = critical
        if self._waves is not None:
            yield from self._across_waves(level, wave, least)
        if level * slope > 0 or next(self._across_waves(0.0, wave, least), None) is None:
            yield from self.along_levels([level], wave, least)

    def _across_waves(self, level: float, wave: float, least: float) -> Iterator[Place]:
        """Places of this level that grow faster than `least`, from one wave out to each end of the range."""
        first = self._sample((level, wave), WAVE)
        for end in self._waves or [wave]:
            yield from self._along(first, WAVE, end, least)

    def along_levels(self, ends: Iterable[float], wave: float | None, least: float) -> Iterator[Place]:
        """The same from the level 0 to each end, at a few waves. On each line the first is at the edge of its window.

        A window may be narrow in the wave too, so all waves are tried at the level of the highest peak.
        """
        self._peaks = []
        for end, line_wave in itertools.product(ends, self._window_waves(wave)):
            # Far from its own value, the parameter may make the problem ill-posed, or end the base state's branch.
            with contextlib.suppress(ProblemError):
                yield from self._along(self._sample((0.0, line_wave), LEVEL), LEVEL, end, least)
        if self._peaks and self._waves is not None:
            yield from self._across_waves(*max(self._peaks, key=lambda peak: peak.largest).place, least)

    def _window_waves(self, wave: float | None) -> list[float]:
        if self._waves is None:
            return [0.0]
        middles = np.linspace(*self._waves, 2 * WINDOW_WAVES + 1)[1::2].tolist()
        if wave is None:
            return middles
        return [wave, *(middle for middle in middles if abs(middle - wave) > LONGEST / 2)]

    def _sample(self, place: Place, axis: int) -> Sample:
        here = self._rates_at(place, False)
        beside = _moved(place, axis, place[axis] + DIFFERENCE)
        nearby = np.concatenate([[], *self._rates_at(beside, True).families])
        growth = []
        slopes = []
        for family in here.families:
            if len(family) and len(nearby):
                rates = family[np.argsort(-family.real)]
                changes = (nearby[abs(rates[:, None] - nearby).argmin(axis=1)] - rates).real
                growth.append(rates.real - here.round_off)
                slopes.append(np.where(abs(changes) > here.round_off, changes / DIFFERENCE, 0))
        return Sample(place, growth, slopes)

    def _along(self, first: Sample, axis: int, end: float, least: float) -> Iterator[Place]:
        start = first.place[axis]
        if first.largest > least:
            yield first.place
        last = first
        for position in np.linspace(start, end, 1 + math.ceil((abs(end - start) - SHORTEST) / LONGEST))[1:]:
            sample = self._sample(_moved(first.place, axis, float(position)), axis)
            yield from self._between(last, sample, axis, least)
            last = sample

    def _between(self, near: Sample, far: Sample, axis: int, least: float) -> Iterator[Place]:
        """In order, with the far end and without the near one."""
        step = far.place[axis] - near.place[axis]
        has_peak = _has_peak(near, far, step)
        if far.largest > least:
            # The search that follows must start on the near side of a window.
            is_at_edge = abs(step) < PEAK_WIDTH and not has_peak
            is_known = axis == WAVE or near.largest > least or is_at_edge
        else:
            may_grow = _reaches(near, step / 2, least) or _reaches(far, -step / 2, least)
            is_known = not may_grow and not (has_peak and abs(step) > PEAK_WIDTH)
        if is_known or abs(step) < SHORTEST:
            if far.largest > least:
                yield far.place
            elif has_peak and axis == LEVEL:
                self._peaks.append(far)
            return
        middle = self._sample(_moved(near.place, axis, near.place[axis] + step / 2), axis)
        yield from self._between(near, middle, axis, least)
        yield from self._between(middle, far, axis, least)


def _moved(place: Place, axis: int, position: float) -> Place:
    return (position, place[WAVE]) if axis == LEVEL else (place[LEVEL], position)


def _reaches(sample: Sample, step: float, least: float) -> bool:
    """Whether the tangent of a mode that does not grow does so a step away."""
    families = zip(sample.growth, sample.slopes, strict=True)
    return any(((growth <= least) & (growth + step * slopes > least)).any() for growth, slopes in families)


def _has_peak(near: Sample, far: Sample, step: float) -> bool:
    families = zip(near.slopes, far.slopes, strict=False)
    return any(step * first[0] > 0 > step * second[0] for first, second in families)
