"""How large an error a step may make.

The principle: in each band of wavenumbers of each field, the error made while the band turns by a radian, or grows by
a factor e, is at most `tolerance` times the band's amplitude, or the error that the grid makes anyway if that is more.

A band that goes as a exp(s t) changes by a |s dt| in a step. The embedded scheme, of order q, is off by
a |s dt|^(q + 1), and the scheme itself by C a |s dt|^p in a radian. So |s dt| may be as much as the *phase*,
(tolerance / C)^(1 / p), and the test is

    error <= phase^(q + 1) amplitude.

The amplitude is never the field's size, which holds its offset and its steady background. It is what the band's motion
shows: its change over the phase, or its rate of change times its time scale.
"""

import math
from collections.abc import Callable
from dataclasses import astuple
from typing import Any

import numpy as np

from fcpde.core.bands import bands_at_walls
from fcpde.plan.formula import TIME
from fcpde.plan.plan import Plan
from fcpde.schemes import Scheme
from fcpde.stepping.local_error import Estimate, TrialSteps
from fcpde.stepping.motion import Motion

DEFAULT_TOLERANCE = 1e-4
# Forward Euler would need 5,000 steps for each radian to meet the tolerance of the others.
FIRST_ORDER_TOLERANCE = 3e-3
# However coarse the grid, a band that seems to turn by more radians than this in a step holds an unstable mode.
LARGEST_PHASE = 1.6
# A band that changes this many times as much as the band below it is a wave of its own, and no harmonic.
PROMINENCE = 3.0
# A band that takes over twice the steps for a radian that it needs only lags behind what drives it. That error does
# not add up from one radian to the next, and may be this many times as large.
LAG_ALLOWANCE = 4.0
# No time scale counts as longer than the run, or than this share of it under a given forcing. A field that only
# follows its forcing has nothing else to hold the step, and lags behind by up to twenty times what the test assumes.
FORCED_SHARE = 0.05
# A band that starts from rest grows as a power of the time between these.
LOWEST_POWER = 1.3
HIGHEST_POWER = 8
TINY = np.finfo(float).tiny


class Accuracy:
    def __init__(self, plan: Plan, scheme: Scheme, trials: TrialSteps, tolerance: float | None) -> None:
        if tolerance is None:
            tolerance = FIRST_ORDER_TOLERANCE if scheme.order == 1 else DEFAULT_TOLERANCE
        self._scheme = scheme
        self._trials = trials
        self._tolerance = tolerance / scheme.implicit_shortfall
        self.phase = float(scheme.phase(self._tolerance))
        # A tolerance below the default asks for less error than the grid's too.
        self._grid_share = min(1.0, tolerance / DEFAULT_TOLERANCE)
        # Along the other axes each mode is on its own: it has no harmonics, and the grid makes no error in it.
        formulas = plan.formulas()
        has_products = any(formula.has_inputs for formula in formulas)
        uneven_axes = set(plan.walled_axes).union(*(formula.axes for formula in formulas))
        self._mixes_modes = np.array([has_products or axis in uneven_axes for axis in range(len(plan.axes))])
        self._is_at_walls = bands_at_walls([axis.line for axis in plan.axes])
        has_implicit_terms = [solve.has_operator or bool(plan.couplings) for solve in plan.evolution.solves]
        self._may_lag = scheme.is_implicit & np.array(has_implicit_terms, dtype=bool)[:, None, None]
        is_forced = any(TIME in formula.leaves for formula in formulas)
        self._longest_share = FORCED_SHARE if is_forced else 1.0
        self.restore([])

    def forget_changes(self) -> None:
        """The fields may have been scaled, but still move as they did."""
        # The largest of the recent steps, fading. They carry an oscillation through its turning points.
        self._changes: np.ndarray | float = 0.0

    def save(self) -> list[Any]:
        motion = [np.asarray(part).tolist() for part in astuple(self._motion)]
        return [self._age, np.asarray(self._changes).tolist(), motion]

    def restore(self, saved: list[Any]) -> None:
        self._age = 0.0
        self.forget_changes()
        self._foreseen: np.ndarray | float = 0.0
        self._motion = self._motion_with_try = Motion()
        if saved:
            self._age, changes, (elapsed, epoch_end, *vectors) = saved
            self._changes = np.array(changes)
            self._motion = Motion(elapsed, epoch_end, *map(np.array, vectors))

    @np.errstate(all="ignore")
    def factors(
        self, estimate: Estimate, time_left: float, enough: float, has_feedback: Callable[[], bool]
    ) -> np.ndarray:
        """For each solve, by how much the step could be longer. Beyond `enough` they may be too low.

        `has_feedback` tells whether stiff fields sustain each other. Their lags then add up, and get no allowance.
        """
        power = self._scheme.embedded_order + 1
        change = self._with_harmonics(self._largest_change(estimate), estimate.tail)
        phase = self._phases(change, estimate.tail)
        noise = estimate.noise[:, None, None] + TINY
        error = np.maximum(estimate.error - noise, 0)
        allowed = np.maximum(phase ** (power - 1) * change, noise)
        excess = (error / allowed).max(axis=(1, 2))
        self._motion_with_try = Motion()
        if excess.max() * enough**power > 1:
            self._motion_with_try = self._motion.after(self._trials.projected_change(), estimate.step)
            radian = self._steps_in_a_radian(estimate.step, time_left)
            lags = self._may_lag & (self.phase * radian > 2)
            allowed = np.maximum(allowed, lags * LAG_ALLOWANCE * self.phase**power * change * radian)
            allowed = np.maximum(allowed, self._passed_on(estimate, change, radian))
            lenient = (error / allowed).max(axis=(1, 2))
            if lenient.max() < excess.max() and not has_feedback():
                excess = lenient
        return np.asarray((excess + TINY) ** (-1 / power))

    def _steps_in_a_radian(self, step: float, time_left: float) -> np.ndarray:
        run = self._age
        if time_left < math.inf:
            run += time_left
        return np.asarray(np.minimum(self._motion_with_try.time_scales(), self._longest_share * run) / step)

    def _passed_on(self, estimate: Estimate, change: np.ndarray, radian: np.ndarray) -> np.ndarray:
        """The error that stronger waves put into a band in which their terms cancel, or nearly."""
        if not self._age:
            return np.zeros(1)
        # Steps that have followed every wave so far lose none at once. So these bands hold nothing but error.
        cancels = estimate.error > estimate.change
        induced = estimate.induced(self.phase)[:, None, None]
        # Products of short waves feed the longer ones, from rest. Such a band is judged by its motion between steps.
        is_too_fast = (radian > 0) & (radian * (self.phase + HIGHEST_POWER * estimate.step / self._age) < 1)
        is_fed = self._mixes_modes[:, None] & ~is_too_fast
        of_shorter = np.maximum.accumulate(change[..., ::-1], axis=-1)[..., ::-1]
        return np.maximum(cancels * induced, is_fed * self.phase**self._scheme.embedded_order * of_shorter)

    def foresee(self, longer: Estimate | None, shorter: Estimate) -> None:
        """A band that starts from rest, as t^3 does, looks the same at any step. A longer try shows what is to come."""
        if longer is None:
            self._foreseen = 0.0
            return
        speeds_up = shorter.change < longer.change * (shorter.step / longer.step) ** LOWEST_POWER
        self._foreseen = speeds_up * np.maximum(self._foreseen, min(1.0, self.phase) * longer.change)

    def remember(self, accepted: Estimate) -> None:
        self._age += accepted.step
        # They fade faster than any decay that the steps follow.
        self._changes = self._largest_change(accepted) * math.exp(-2 * min(1.0, self.phase))
        self._motion = self._motion_with_try

    def _largest_change(self, estimate: Estimate) -> np.ndarray:
        return np.maximum(estimate.change, np.maximum(self._changes, self._foreseen))

    def _with_harmonics(self, change: np.ndarray, tail: np.ndarray) -> np.ndarray:
        """Harmonics are part of the wave that drives them, so each gets the largest change in that wave.

        A wave of its own stands out from the band below it, and from what the grid does not resolve.
        """
        unresolved = np.maximum(tail, (change * self._is_at_walls).max(axis=-1))
        background = np.maximum(change[..., 1:-1], unresolved[..., None])
        is_own_wave = np.ones(change.shape, dtype=bool)
        # Band 0 is a mean, which has no harmonics.
        is_own_wave[..., 2:] = (change[..., 2:] > PROMINENCE * background) | ~self._mixes_modes[:, None]
        largest = np.maximum.reduceat(change.ravel(), np.flatnonzero(is_own_wave))
        return np.asarray(largest[is_own_wave.cumsum() - 1].reshape(change.shape))

    def _phases(self, change: np.ndarray, tail: np.ndarray) -> np.ndarray:
        """The grid's error in a band is its share of the whole field's, and no less than the tail of its own axis."""
        tail = (tail * self._mixes_modes)[..., None]
        change = change + TINY
        of_field = tail.max(axis=1, keepdims=True) / change.max(axis=(1, 2), keepdims=True)
        grid_error = self._grid_share * np.maximum(of_field, tail / change)
        return np.minimum(self._scheme.phase(np.maximum(self._tolerance, grid_error)), LARGEST_PHASE)
