"""Take the next step, fixed or adaptive, so that given times are hit exactly."""

import functools
import math
from collections.abc import Callable
from typing import Any

from fcpde.clock import ROUND_OFF_ULPS, same_time
from fcpde.errors import BlowUpError, ProblemError
from fcpde.fields.fields import Fields
from fcpde.language.arguments import real_number
from fcpde.stepping.accuracy import DEFAULT_TOLERANCE
from fcpde.stepping.adaptive_step import AdaptiveStep
from fcpde.stepping.fixed_step import FixedStep
from fcpde.stepping.forcing import Forcing
from fcpde.stepping.frame import NOTABLY_FASTER, Frame
from fcpde.stepping.frozen_coefficients import FrozenCoefficients
from fcpde.stepping.stepper import Stepper

# Forward Euler would need 5,000 steps for each radian to meet the tolerance of the others.
FIRST_ORDER_TOLERANCE = 3e-3
TOLERANCE_LIMITS = 1e-12, 0.1


def checked_tolerance(tolerance: float | None, fixed_step: float | None) -> float | None:
    if tolerance is None:
        return None
    if fixed_step is not None:
        raise ProblemError("tolerance steers the adaptive step, and dt fixes the step. Give only one of them.")
    low, high = TOLERANCE_LIMITS
    if not low <= real_number(tolerance, "tolerance") <= high:
        raise ProblemError(f"tolerance is {tolerance}. Give a relative error from {low:g} to {high:g}, or None.")
    return float(tolerance)


class StepControl:
    """The step is `dt` if that is given. Otherwise it adapts to `tolerance`, up to `longest`, in a moving `frame`."""

    def __init__(
        self,
        stepper: Stepper,
        fields: Fields,
        frozen: FrozenCoefficients,
        dt: float | None,
        tolerance: float | None,
        longest: float,
    ) -> None:
        self._stepper = stepper
        self._clock, forcing = stepper.clock, Forcing(fields.plan, fields.parameters)
        tolerance = tolerance or (FIRST_ORDER_TOLERANCE if stepper.scheme.order == 1 else DEFAULT_TOLERANCE)
        self.frame = Frame.if_possible(stepper, fields, frozen) if dt is None else None
        if self.frame is not None:
            frozen = self.frame.frozen
        self.method = (
            AdaptiveStep(stepper, frozen, forcing, fields.comm, tolerance, longest)
            if dt is None
            else FixedStep(stepper, frozen, forcing, fields.comm, dt)
        )

    def save(self) -> dict[str, Any]:
        saved = self.method.save()
        return saved if self.frame is None else saved | {"frame": self.frame.save()}

    def restore(self, saved: dict[str, Any]) -> None:
        self.method.restore(saved)
        if self.frame is not None:
            self.frame.restore(saved.get("frame"))

    def start_afresh(self) -> None:
        self.method.start_afresh()
        if self.frame is not None:
            self.frame.start_afresh()

    def check_soon(self, may_recur: bool = False) -> None:
        """The fields or the parameters were changed from outside, so the limits are out of date.

        A change that a callback makes to a field `may_recur` at every step.
        """
        self.method.note_change(may_recur)
        if self.frame is not None and self.frame.note_change():
            self._adaptive.recheck_stability()

    def advance(self, until: float, next_stop: float) -> float:
        """Take one step toward the nearer of the two times, and return its length."""
        target = min(until, next_stop)
        fit = functools.partial(self._evened_out, until=until, next_stop=next_stop)
        if self.frame is None:
            return self.method.advance(target, fit)
        if self.frame.is_new:
            return self._first_step(self.frame, target, fit)
        step = self.method.advance(target, fit)
        if self.frame.review():
            self._adaptive.recheck_stability()
        return step

    def _first_step(self, frame: Frame, target: float, fit: Callable[[float], tuple[float, float]]) -> float:
        """A step at rest shows how the fields move. If the frame then moves with them, that step is taken again."""
        before = self._stepper.snapshot(for_one_watched_step=True)
        step = self.method.advance(target, fit)
        if not frame.review():
            return step
        limit_at_rest = self._adaptive.stability.step or math.inf
        self._stepper.restore(before)
        self.method.start_afresh()
        step = self.method.advance(target, fit)
        if 0 < NOTABLY_FASTER * self._adaptive.stability.step < limit_at_rest:
            frame.give_up()
            self._adaptive.recheck_stability()
        return step

    @property
    def _adaptive(self) -> AdaptiveStep:
        assert isinstance(self.method, AdaptiveStep)
        return self.method

    def _evened_out(self, step: float, until: float, next_stop: float) -> tuple[float, float]:
        """The length and the end of a step of at most `step`, such that the last before either time is no sliver."""
        target = until if same_time(next_stop, until, step) else min(until, next_stop)
        time = self._clock.time
        end = time + step
        if target < math.inf:
            slack = max(1e-6, min(ROUND_OFF_ULPS * math.ulp(target) / step, 0.01))
            count = max(1, math.ceil((target - time) / step - slack))
            even = (target - time) / count
            # Round-off in the time must not rebuild the wall solve.
            candidates = step, self._clock.last_step, even
            step = next(near for near in candidates if math.isclose(near, even, rel_tol=1e-9))
            end = target if count == 1 else time + step
        if end == time:
            raise BlowUpError(
                f"At t = {end:.6g} the step, {step:.3g}, no longer advances the time. The solution may be singular."
            )
        return step, end
