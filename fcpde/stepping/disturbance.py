"""A small change to the fields, and the factor by which one step multiplies it."""

import math
from collections.abc import Sequence

import numpy as np

from fcpde.arrays import xp
from fcpde.core.bands import GOLDEN_RATIO
from fcpde.core.fields import Fields
from fcpde.core.grid import Grid
from fcpde.core.solver import Reader
from fcpde.core.workbench import Held
from fcpde.stepping.stepper import Snapshot, Stepper, seen_from_frame

# The size of the noise, as a share of each field's range: far from both round-off and nonlinearity.
NOISE = 1e-6
# The range of a field that is 0 everywhere.
TINY = 1e-100
# The iteration stops when the growth changes by less than this share.
SETTLED = 0.04
MOST_ITERATIONS = 8


class Disturbance:
    """Of the present fields, which are those of `start`. All ranks call each method together.

    It is seen from the frame of the step, in which a mode stays where the coefficients are.
    """

    def __init__(self, stepper: Stepper, start: Snapshot) -> None:
        self._stepper = stepper
        self._workbench = stepper.workbench
        self._start = start
        solves = [solve for solve in stepper.plan.evolution.solves if not solve.is_forcing]
        components = np.arange(stepper.plan.evolved_count)
        self._members = np.array([np.isin(components, solve.components) for solve in solves])
        extremes = self._workbench.measure(_extremes)
        self._scales = np.array([NOISE * _range(extremes[own]) for own in self._members])
        self._spectra: Held = None
        self._size = 1.0

    def grow_from_noise(self, step: float, clear_growth: float) -> float:
        """The factor by which a step of this length comes to multiply noise. Less than a clear one takes longer."""
        undisturbed = self._undisturbed(step)
        # A mode that has begun to grow in the run itself is in the fields' own change, and so gets a head start.
        self._find_difference(step, self._start.spectra)
        head_start = 1 / (4 * max(self._norm(), 1.0))
        self._spectra = self._workbench.derive(_with_noise, [head_start, *self._scales @ self._members], self._spectra)
        self._size = 1.0
        self._iterate(step, undisturbed)
        # A field that is at rest has no range, and takes its scale from what the others do to it.
        self._scales = np.maximum(self._scales, self._sizes())
        self._size = self._norm()
        # The unstable modes are a small part of the noise, and may take long to show.
        return self._settled_growth(step, undisturbed, clear_growth)

    def grow_on(self, step: float) -> float:
        """The same, from the shape that it has come to have."""
        return self._settled_growth(step, self._undisturbed(step), 0.0)

    def _settled_growth(self, step: float, undisturbed: Held, least: float) -> float:
        growth = 0.0
        for _ in range(MOST_ITERATIONS):
            earlier = growth
            self._iterate(step, undisturbed)
            growth = self._size
            if growth > least and abs(growth - earlier) < SETTLED * growth:
                break
        return growth

    def _undisturbed(self, step: float) -> Held:
        self._workbench.put_back(self._start.spectra)
        self._advance(step)
        return self._workbench.derive(seen_from_frame, [step, *self._stepper.frame_velocity])

    def _iterate(self, step: float, undisturbed: Held) -> None:
        self._workbench.change(_disturbed, [1 / self._size], self._start.spectra, self._spectra)
        self._advance(step)
        self._find_difference(step, undisturbed)
        self._size = self._norm()

    def _advance(self, step: float) -> None:
        stepper = self._stepper
        stepper.restore_all_but_fields(self._start)
        stepper.advance(step, stepper.clock.time + step)

    def _find_difference(self, step: float, other: Held) -> None:
        # The earlier spectra are let go first.
        self._spectra = None
        self._spectra = self._workbench.derive(_difference, [step, *self._stepper.frame_velocity], other)

    def _sizes(self) -> np.ndarray:
        """The root mean square in each solve."""
        return np.sqrt(self._members @ self._workbench.measure(_mean_squares, (), self._spectra))

    def _norm(self) -> float:
        norm = float(np.linalg.norm(self._sizes() / self._scales))
        if not math.isfinite(norm):
            raise FloatingPointError
        return norm


def _range(extremes: np.ndarray) -> float:
    """Noise must not vanish in the round-off of an offset."""
    return float(max(np.ptp(extremes, axis=1).max(), NOISE * abs(extremes).max(), TINY))


def _extremes(fields: Fields, _: object) -> np.ndarray:
    return xp.array([fields.extremes(fields.values(component)) for component in range(fields.plan.evolved_count)])


def _mean_squares(fields: Fields, _: object, spectra: Reader) -> np.ndarray:
    return xp.array(
        [fields.mean_square(spectra(component), component) for component in range(fields.plan.evolved_count)]
    )


def _difference(fields: Fields, component: int, numbers: Sequence[float], other: Reader) -> np.ndarray:
    return seen_from_frame(fields, component, numbers) - other(component)


def _disturbed(fields: Fields, component: int, numbers: Sequence[float], start: Reader, change: Reader) -> np.ndarray:
    (amplitude,) = numbers
    return start(component) + amplitude * change(component)


def _with_noise(fields: Fields, component: int, numbers: Sequence[float], change: Reader) -> np.ndarray:
    share, *scales = numbers
    noise = _white_noise(fields.grid, component, scales[component])
    return fields.transform(noise, component) + share * change(component)


def _white_noise(grid: Grid, seed: int, size: float) -> np.ndarray:
    """This rank's part of values up to a size, which depend on a point's place in the whole grid alone."""
    # A program that is given the size computes all the rest too.
    index = xp.zeros_like(size) + seed
    places = np.ix_(*(np.arange(part.start, part.stop) for part in grid.region))
    for rule, place in zip(grid.rules, places, strict=True):
        index = index * len(rule.weights) + place
    # Two rounds of Weyl's sequence, of which the second is quadratic in the first.
    return size * (2 * ((1e3 * (index * GOLDEN_RATIO % 1)) ** 2 % 1) - 1)
