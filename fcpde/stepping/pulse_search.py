"""Find when and where a given function of space and time does what a few fixed places would miss.

Its levels are followed along each axis to where they are highest, lowest and nearest to zero. A pulse peaks when the
highest or the lowest value in the box does, and it enters or leaves the box when that value passes through zero.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from fcpde.plan.formula import TIME, Formula
from fcpde.plan.plan import Plan
from fcpde.plan.wavevectors import Parameters
from fcpde.stepping.landmarks import NODES, fractions_in_time, tabulate
from fcpde.stepping.levels import Level, levels_in

# The R3 low-discrepancy sequence spreads a few points evenly through a box. G**4 = G + 1.
G = 1.2207440846
STRIDES = G ** -np.arange(1.0, 4.0)
# Each closer look at a time narrows its bracket at least eightfold, so these reach round-off.
BRACKET = np.linspace(0, 1, 17)
MOST_LOOKS = 14
# Searches along each axis in turn find the centre of a round spot at once, and that of a tilted one in a few sweeps.
MOST_SWEEPS = 6
# In place of the sign of an extreme.
NEAREST_ZERO = 0


def travels(level: Level) -> bool:
    return bool(level.formula.axes) and TIME in level.formula.leaves


class PulseSearch:
    """For some formulas that have much the same levels."""

    def __init__(self, formulas: Sequence[Formula], plan: Plan, parameters: Parameters) -> None:
        self._formulas = formulas
        self._parameters = parameters
        levels = levels_in(formulas)
        self._spatial = [level for level in levels if level.formula.axes]
        self._uniform = [level.formula for level in levels if TIME in level.formula.leaves and not level.formula.axes]
        # Products are formed between the points of the grid too.
        self._lines = [np.union1d(axis.line.coordinates(), axis.line.product_rule.coordinates) for axis in plan.axes]

    def find(self, start: float, end: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The places[axis, place] and the times of the pulses, and when jumps that travel enter or leave the box."""
        with np.errstate(all="ignore"):
            fractions = fractions_in_time(self._uniform, self._parameters, start, end - start)
            events = [start + (end - start) * fractions[len(NODES) :]]
            edges = [np.zeros(0)]
            for level, sign in itertools.product(filter(travels, self._spatial), (1, -1)):
                peak = self._peak(level, sign, start, end)
                zeros = self._zeros(level, sign, np.union1d(start + (end - start) * NODES, peak))
                events += [np.array([peak]), zeros]
                if level.kind == "jump":
                    edges.append(zeros)
            times = _with_middles(np.union1d([start, end], np.concatenate(events)))
            return self._places(times), times, np.concatenate(edges)

    def _extreme(self, level: Level, sign: int, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The places[axis, time] at which sign * level is highest, and the level's values there."""
        seed = [line[int(stride * len(line))] for line, stride in zip(self._lines, STRIDES, strict=True)]
        places = np.repeat(np.array(seed)[:, None], len(times), axis=1)
        axes = sorted(level.formula.axes)
        for _ in range(MOST_SWEEPS):
            earlier = places.copy()
            for axis in axes:
                along = list(places[..., None])
                along[axis] = self._lines[axis]
                (values,) = tabulate([level.formula], self._parameters, times[:, None], along)
                heights = -abs(values) if sign == NEAREST_ZERO else sign * values
                best = _highest(heights)
                places[axis] = self._lines[axis][best]
            if len(axes) == 1 or (places == earlier).all():
                break
        return places, values[np.arange(len(times)), best]

    def _peak(self, level: Level, sign: int, low: float, high: float) -> float:
        """The time at which sign * level is highest."""
        times = low + (high - low) * NODES
        for _ in range(MOST_LOOKS):
            values = self._extreme(level, sign, times)[1]
            best = int(_highest(sign * values))
            peak = float(times[best])
            around = slice(max(best - 1, 0), best + 2)
            # Three samples, since a peak may lie half way between two equal ones.
            first = np.clip(best - 1, 0, len(times) - 3)
            if not level.moves(values[first : first + 3]):
                break
            times = times[around][0] + np.ptp(times[around]) * BRACKET
        return peak

    def _zeros(self, level: Level, sign: int, times: np.ndarray) -> np.ndarray:
        """The times, between these, at which the highest value of sign * level passes through zero."""
        is_positive = self._extreme(level, sign, times)[1] > 0
        gaps = np.flatnonzero(np.diff(is_positive))
        if not len(gaps):
            return np.zeros(0)
        low = times[gaps]
        high = times[gaps + 1]
        rows = np.arange(len(gaps))
        for _ in range(MOST_LOOKS // 2):
            closer = low[:, None] + (high - low)[:, None] * BRACKET
            values = self._extreme(level, sign, closer.ravel())[1].reshape(closer.shape)
            has_crossed = (values > 0) != is_positive[gaps, None]
            has_crossed[:, -1] = True
            first = has_crossed.argmax(axis=1).clip(min=1)
            low = closer[rows, first - 1]
            high = closer[rows, first]
        return np.asarray(low)

    def _places(self, times: np.ndarray) -> np.ndarray:
        """Where each formula is highest and lowest at each time, among all combinations of the levels' landmarks."""
        landmarks: dict[int, list[np.ndarray]] = {}
        for level, sign in itertools.product(self._spatial, (1, -1, NEAREST_ZERO)):
            places = self._extreme(level, sign, times)[0]
            for axis in level.formula.axes:
                landmarks.setdefault(axis, []).append(places[axis])
        found = []
        for index, time in enumerate(times):
            lines = [line[:1] for line in self._lines]
            for axis, tracks in landmarks.items():
                lines[axis] = _with_middles(np.unique([track[index] for track in tracks]))
            mesh = np.array(np.meshgrid(*lines)).reshape(3, -1)
            values = tabulate(self._formulas, self._parameters, time, mesh)
            found += [mesh[:, _highest(values)], mesh[:, _highest(-values)]]
        return np.unique(np.concatenate(found, axis=1), axis=1)


def _highest(values: np.ndarray) -> np.ndarray:
    """The index along the last axis."""
    return np.asarray(np.where(np.isnan(values), -np.inf, values).argmax(axis=-1))


def _with_middles(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values, (values[1:] + values[:-1]) / 2])
