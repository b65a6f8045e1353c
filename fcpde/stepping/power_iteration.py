"""Measure the longest stable step, by power iteration on the step itself.

Plane waves act as if the worst coefficients held everywhere, but a real disturbance must fit where they do. So noise is
added to the present fields, and one step that is too long is taken again and again. The noise turns into the most
unstable mode, and its growth at two lengths of the step shows the length at which it stops growing.

It costs 15 to 45 steps, holds three copies of the evolved fields, and leaves the simulation as it was, to the bit.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fcpde.core.bands import GOLDEN_RATIO
from fcpde.core.grid import Grid
from fcpde.errors import ProblemError
from fcpde.plan.plan import Plan
from fcpde.schemes import Scheme
from fcpde.stepping.amplification import wave_radians
from fcpde.stepping.stepper import Snapshot, Stepper

# The size of the noise, as a share of each field's range: far from both round-off and nonlinearity.
NOISE = 1e-6
# The range of a field that is 0 everywhere.
TINY = 1e-100
# Each length that is tried on the way up is this many times the last.
CLIMB = 1.35
# A stride on the way down is long enough to show a slope.
LEAST_DESCENT = 1.06
MOST_DESCENTS = 5
# Growth in a step that stands out from that of the flow's own instabilities.
CLEAR_GROWTH = 1.6
# Growth that is looked into when a limit is checked.
SUSPECT_GROWTH = 1.1
# The way down aims first at this growth, and ends where the limit is at most so many of its last stride away.
SLIGHT_GROWTH = 1.25
MOST_EXTRAPOLATED = 1.5
# Growth that goes as a lower power of the step than this is not the scheme's.
LEAST_SLOPE = 0.25
# The iteration stops when the growth changes by less than this share.
SETTLED = 0.04
MOST_ITERATIONS = 8


def can_be_measured(scheme: Scheme) -> bool:
    """Schemes below third order amplify waves slowly at any step."""
    return scheme.order >= 3


def measurement_bytes(plan: Plan) -> int:
    """Over all ranks."""
    return 3 * 8 * plan.evolved_count * math.prod(axis.line.size for axis in plan.axes)


def measure_stable_step(stepper: Stepper, guess: float, trusted: float, most: float) -> float:
    """The search starts above `guess`. A result that is well above `trusted` is checked.

    It is 0 if no step up to `most` is clearly unstable.
    """
    before = stepper.snapshot()
    try:
        with np.errstate(all="ignore"):
            disturbance = Disturbance(stepper, before)
            limit = _search(disturbance, stepper.scheme, guess, most)
            # A mode that grows slowly may have an earlier limit, and have been outgrown at longer steps.
            if limit > LEAST_DESCENT * trusted:
                growth = disturbance.grow_from_noise(limit)
                if growth > SUSPECT_GROWTH:
                    return _descend(disturbance, stepper.scheme, limit, growth) or limit
            return limit
    except (ProblemError, ArithmeticError):
        # The steps are too long on purpose, so a solve may fail, or a function leave its domain.
        return 0.0
    finally:
        stepper.restore(before)


def _search(disturbance: "Disturbance", scheme: Scheme, guess: float, most: float) -> float:
    step = CLIMB * guess
    while step < most:
        growth = disturbance.grow_from_noise(step)
        if growth > CLEAR_GROWTH:
            return _descend(disturbance, scheme, step, growth)
        step *= CLIMB
    return 0.0


def _descend(disturbance: "Disturbance", scheme: Scheme, step: float, growth: float) -> float:
    """Follow a growing disturbance down to the step at which it stops growing. 0 if that is not the scheme's doing."""
    # No mode loses its growth sooner than an undamped wave, so the first stride does not pass the limit.
    descent = wave_radians(scheme, growth) / wave_radians(scheme, SLIGHT_GROWTH)
    for _ in range(MOST_DESCENTS):
        descent = min(max(descent, LEAST_DESCENT), CLIMB)
        step /= descent
        earlier = growth
        growth = disturbance.grow_on(step)
        if earlier < growth * descent**LEAST_SLOPE:
            return 0.0
        strides = _strides_left(scheme, earlier, max(growth, 1))
        if growth < CLEAR_GROWTH and strides < MOST_EXTRAPOLATED:
            return float(step / descent**strides)
        # Two thirds of the way leave little enough to extrapolate.
        descent **= 2 / 3 * strides
    return 0.0


def _strides_left(scheme: Scheme, earlier: float, growth: float) -> float:
    """A stride took the growth from `earlier` to `growth`. How many more will take it to 1.

    The growth of a damped mode is about a power of the step. For an undamped one it is the angle that is. The larger of
    the two answers is the safe one.
    """
    growths = np.array([earlier, growth, 1])
    angles = np.array([wave_radians(scheme, value) for value in growths])
    taken, left = np.diff(np.log([growths, angles])).T
    return float((left / taken).max())


class Disturbance:
    """A small change to the fields of `start`. All ranks call each method together."""

    def __init__(self, stepper: Stepper, start: Snapshot) -> None:
        assert start.spectra is not None
        self._stepper = stepper
        self._fields = stepper.fields
        self._start = start.spectra
        self._all_but_fields = replace(start, spectra=[])
        self._solves = [solve for solve in stepper.plan.evolution.solves if not solve.is_forcing]
        self._scales = np.array([NOISE * self._range(solve.components) for solve in self._solves])
        self._spectra: dict[int, np.ndarray] = {}
        self._size = 1.0

    def grow_from_noise(self, step: float) -> float:
        """The factor by which a step of this length comes to multiply noise."""
        fields = self._fields
        undisturbed = self._undisturbed(step)
        # A mode that has begun to grow in the run itself is in the fields' own change, and so gets a head start.
        self._spectra = {component: spectrum - self._start[component] for component, spectrum in undisturbed.items()}
        change = max(self._norm(), 1.0)
        for solve, scale in zip(self._solves, self._scales, strict=True):
            for component in solve.components:
                noise = fields.transform(scale * _white_noise(fields.grid, component), component)
                self._spectra[component] = noise + self._spectra[component] / (4 * change)
        self._size = 1.0
        self._iterate(step, undisturbed)
        # A field that is at rest has no range, and takes its scale from what the others do to it.
        self._scales = np.maximum(self._scales, self._sizes())
        self._size = self._norm()
        # The unstable modes are a small part of the noise, and may take long to show.
        return self._settled_growth(step, undisturbed, CLEAR_GROWTH)

    def grow_on(self, step: float) -> float:
        """The same, from the shape that it has come to have."""
        return self._settled_growth(step, self._undisturbed(step), 0.0)

    def _settled_growth(self, step: float, undisturbed: dict[int, np.ndarray], least: float) -> float:
        growth = 0.0
        for _ in range(MOST_ITERATIONS):
            earlier = growth
            self._iterate(step, undisturbed)
            growth = self._size
            if growth > least and abs(growth - earlier) < SETTLED * growth:
                break
        return growth

    def _undisturbed(self, step: float) -> dict[int, np.ndarray]:
        self._advance(step, 0.0)
        return {c: self._read(c, step) for solve in self._solves for c in solve.components}

    def _iterate(self, step: float, undisturbed: dict[int, np.ndarray]) -> None:
        self._advance(step, 1 / self._size)
        for component, spectrum in undisturbed.items():
            self._spectra[component] = self._read(component, step) - spectrum
        self._size = self._norm()

    def _advance(self, step: float, amplitude: float) -> None:
        stepper = self._stepper
        for component, spectrum in enumerate(self._start):
            self._fields.set_spectrum(component, spectrum + amplitude * self._spectra.get(component, 0.0))
        stepper.restore(self._all_but_fields)
        stepper.advance(step, stepper.clock.time + step)

    def _read(self, component: int, step: float) -> np.ndarray:
        """As the frame of the step sees it, in which a mode stays where the coefficients are."""
        spectrum = self._fields.state.read(component)
        return self._fields.shifted(spectrum, component, self._stepper.frame_velocity, -step)

    def _range(self, components: Sequence[int]) -> float:
        extremes = np.array([self._fields.extremes(self._fields.values(component)) for component in components])
        # Noise must not vanish in the round-off of an offset.
        return float(max(np.ptp(extremes, axis=1).max(), NOISE * abs(extremes).max(), TINY))

    def _sizes(self) -> np.ndarray:
        """The root mean square in each solve."""
        mean_square = self._fields.mean_square
        return np.sqrt([sum(mean_square(self._spectra[c], c) for c in solve.components) for solve in self._solves])

    def _norm(self) -> float:
        norm = float(np.linalg.norm(self._sizes() / self._scales))
        if not math.isfinite(norm):
            raise FloatingPointError
        return norm


def _white_noise(grid: Grid, seed: int) -> np.ndarray:
    """This rank's part of values between -1 and 1 that depend on a point's place in the whole grid alone."""
    counts = [len(rule.weights) for rule in grid.rules]
    places = np.ix_(*(np.arange(part.start, part.stop) for part in grid.region))
    index = np.ravel_multi_index(places, counts) + seed * math.prod(counts)
    # Two rounds of Weyl's sequence, of which the second is quadratic in the first.
    return np.asarray(2 * ((1e3 * (index * GOLDEN_RATIO % 1)) ** 2 % 1) - 1)
