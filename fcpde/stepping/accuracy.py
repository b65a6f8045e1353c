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
from dataclasses import astuple, dataclass, field
from typing import Any

import numpy as np

from fcpde.plan.formula import TIME
from fcpde.plan.plan import Plan
from fcpde.schemes import Scheme
from fcpde.stepping.local_error import Estimate, TrialSteps
from fcpde.stepping.motion import Motion

DEFAULT_TOLERANCE = 1e-4
# A band that changes this many times as much as the band below it is a wave of its own, and no harmonic.
PROMINENCE = 3.0
# No time scale counts as longer than the run, or than this share of it under a given forcing. A field that only
# follows its forcing has nothing else to hold the step, and lags behind by up to twenty times what the test assumes.
FORCED_SHARE = 0.05
# The change of a band that starts from rest grows faster than this power of the step.
FROM_REST = 1.3
TINY = np.finfo(float).tiny


@dataclass
class _Memory:
    """`changes` are the largest of the recent steps, fading. They carry an oscillation through its turning points."""

    age: float = 0.0
    changes: np.ndarray | float = 0.0
    motion: Motion = field(default_factory=Motion)


class Accuracy:
    def __init__(self, plan: Plan, scheme: Scheme, trials: TrialSteps, tolerance: float) -> None:
        self._scheme = scheme
        self._trials = trials
        # Diffusion wipes out its own errors, but those of implicit waves add up.
        self._tolerance = tolerance / scheme.implicit_shortfall if plan.couplings else tolerance
        self.phase = float(scheme.phase(self._tolerance))
        # A tolerance below the default asks for less error than the grid's too.
        self._grid_share = min(1.0, tolerance / DEFAULT_TOLERANCE)
        # Along the other axes each mode is on its own: it has no harmonics, and the grid makes no error in it.
        formulas = plan.formulas()
        self._mixes_modes = np.array(
            [
                axis.line.walled or any(formula.has_inputs or index in formula.axes for formula in formulas)
                for index, axis in enumerate(plan.axes)
            ]
        )
        self._longest_share = FORCED_SHARE if any(TIME in formula.leaves for formula in formulas) else 1.0
        self.forget()

    def forget(self) -> None:
        self._memory = _Memory()
        self._motion = Motion()
        self._foreseen: np.ndarray | float = 0.0

    def save(self) -> list[Any]:
        return _as_lists(astuple(self._memory))

    def restore(self, saved: list[Any]) -> None:
        age, changes, (elapsed, epoch_end, shift, velocity, reach, spread) = saved
        reach, spread = (tuple(map(np.array, epochs)) for epochs in (reach, spread))
        motion = Motion(elapsed, epoch_end, np.array(shift), np.array(velocity), reach, spread)
        self._memory = _Memory(age, np.array(changes), motion)

    @np.errstate(all="ignore")
    def factors(self, estimate: Estimate, term_sizes: np.ndarray, time_left: float, enough: float) -> np.ndarray:
        """For each solve, by how much the step could be longer. Beyond `enough` they may be too low."""
        power = self._scheme.embedded_order + 1
        change = self._with_harmonics(self._largest_change(estimate))
        phase = self._phases(change, estimate.tail)
        allowed = np.maximum(phase ** (power - 1) * change, estimate.noise[:, None, None] + TINY)
        excess = (estimate.error / allowed).max(axis=(1, 2))
        self._motion = Motion()
        if excess.max() * enough**power > 1:
            self._motion = self._memory.motion.after(self._trials.projected_change(), estimate.step)
            radian = self._steps_in_a_radian(estimate.step, time_left)
            allowed = np.maximum(allowed, self.phase**power * change * radian)
            allowed = np.maximum(allowed, self._passed_on(estimate, term_sizes, change, radian))
            excess = (estimate.error / allowed).max(axis=(1, 2))
        return np.asarray((excess + TINY) ** (-1 / power))

    def _steps_in_a_radian(self, step: float, time_left: float) -> np.ndarray:
        run = self._memory.age + (time_left if time_left < math.inf else 0)
        return np.asarray(np.minimum(self._motion.time_scales(), self._longest_share * run) / step)

    def _passed_on(
        self, estimate: Estimate, term_sizes: np.ndarray, change: np.ndarray, radian: np.ndarray
    ) -> np.ndarray:
        """The error that stronger waves put into a band in which their terms cancel, or nearly."""
        # Steps that have followed every wave so far lose none at once. So these bands hold nothing but error.
        cancels = (estimate.error > estimate.change) & (self._memory.age > 0)
        induced = estimate.induced(term_sizes, self.phase)[:, None, None]
        # Products of short waves feed the longer ones. Those are still followed, by their motion from step to step.
        is_fed = self._mixes_modes[:, None] & (self.phase * radian > 1)
        of_shorter = np.maximum.accumulate(change[..., ::-1], axis=-1)[..., ::-1]
        return np.maximum(cancels * induced, is_fed * self.phase**self._scheme.embedded_order * of_shorter)

    def foresee(self, longer: Estimate | None, shorter: Estimate) -> None:
        """A band that starts from rest, as t^3 does, looks the same at any step. A longer try shows what is to come."""
        if longer is None:
            self._foreseen = 0.0
            return
        speeds_up = shorter.change < longer.change * (shorter.step / longer.step) ** FROM_REST
        self._foreseen = speeds_up * np.maximum(self._foreseen, min(1.0, self.phase) * longer.change)

    def remember(self, accepted: Estimate) -> None:
        memory = self._memory
        memory.age += accepted.step
        # They fade faster than any decay that the steps follow.
        memory.changes = self._largest_change(accepted) * math.exp(-2 * min(1.0, self.phase))
        memory.motion = self._motion

    def _largest_change(self, estimate: Estimate) -> np.ndarray:
        return np.maximum(estimate.change, np.maximum(self._memory.changes, self._foreseen))

    def _with_harmonics(self, change: np.ndarray) -> np.ndarray:
        """Harmonics are part of the wave that drives them, so each gets the largest change in that wave."""
        is_own_wave = np.ones(change.shape, dtype=bool)
        # Band 0 is a mean, which has no harmonics.
        is_own_wave[..., 2:] = (change[..., 2:] > PROMINENCE * change[..., 1:-1]) | ~self._mixes_modes[:, None]
        largest = np.maximum.reduceat(change.ravel(), np.flatnonzero(is_own_wave))
        return np.asarray(largest[is_own_wave.cumsum() - 1].reshape(change.shape))

    def _phases(self, change: np.ndarray, tail: np.ndarray) -> np.ndarray:
        """The grid's error in a band is its share of the whole field's, and no less than the tail of its own axis."""
        tail = (tail * self._mixes_modes)[..., None]
        change = change + TINY
        of_field = tail.max(axis=1, keepdims=True) / change.max(axis=(1, 2), keepdims=True)
        grid_error = self._grid_share * np.maximum(of_field, tail / change)
        return self._scheme.phase(np.maximum(self._tolerance, grid_error))


def _as_lists(value: Any) -> Any:
    return [_as_lists(each) for each in value] if isinstance(value, tuple) else np.asarray(value).tolist()
