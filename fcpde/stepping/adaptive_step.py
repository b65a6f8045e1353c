"""The adaptive step: try a step, estimate its error, and accept it or try a shorter one.

The step is the shortest of three: what `accuracy.py` allows, the limit of `stability_limit.py`, and what
`look_ahead.py` finds between stages. It is taken in the moving frame of `frame.py`. A rejected try is seen by neither
output nor callbacks. A length is kept while it suits, so that the solves' tables are seldom rebuilt.
"""

import functools
import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from fcpde.errors import ConvergenceError
from fcpde.plan.diffusive_terms import is_switched_on
from fcpde.stepping.accuracy import Accuracy
from fcpde.stepping.chatter import Chatter, ChatterCount
from fcpde.stepping.frame import NOTABLY_FASTER, Frame
from fcpde.stepping.frozen_coefficients import FrozenCoefficients
from fcpde.stepping.ladder import evened_out, rounded_down, shortest_at
from fcpde.stepping.local_error import Estimate, TrialSteps, whole
from fcpde.stepping.look_ahead import LookAhead
from fcpde.stepping.stability_limit import MOST_STEPS_UNCHECKED, STABILITY_SAFETY, StabilityLimit, StabilityState
from fcpde.stepping.stepper import Stepper

# A new step is this share of the one that would just meet the tolerance. It is kept until that one is this near.
SAFETY = 0.9
LEAST_MARGIN = 1.03
# From one try to the next, the step changes by at most this factor.
LARGEST_FACTOR = 4.0
# A step that is within this factor of the limit of stability is long enough.
LEAST_GAIN = 1.07
# Where stability holds the step, and accuracy would allow this much more, up to so many steps need no estimate.
TRUSTED_MARGIN = 1.2
TRUSTED_STEPS = 7
# Stability is checked again once a field changes this many times as fast as it did.
SPEEDUP = 1.3
# The first try covers at most this share of the way. At a round number an estimate could vanish by coincidence.
FIRST_SHARE = 0.0137
# A try that has been cut to this share of the first is the last: its error is a jump, not a rate.
SHORTEST_SHARE = 1e-12


@dataclass
class _State:
    """Stability was last checked for `checked_step`, and the fields then changed at `checked_rates`.

    Changes from outside that come before `recurs_before` recur.
    Until `trusted_until` steps have been taken, one whose errors are within `trusted_errors` needs no estimate.
    The last step took the optional terms implicitly if it `was_switched_on`.
    """

    step: float = 0.0
    accurate: float = 0.0
    checked_step: float = 0.0
    checked_rates: list[float] = field(default_factory=list)
    next_check: int = 0
    recurs_before: int = 0
    trusted_until: int = 0
    trusted_errors: list[float] = field(default_factory=list)
    was_switched_on: bool = False


class AdaptiveStep:
    """All ranks call each method together."""

    def __init__(self, stepper: Stepper, frozen: FrozenCoefficients, tolerance: float | None, longest: float) -> None:
        self._stepper = stepper
        self._clock = stepper.clock
        self._longest = longest
        self.frame = Frame(stepper, frozen)
        self._ahead = LookAhead(stepper)
        self._trials = TrialSteps(stepper)
        self._accuracy = Accuracy(stepper.plan, stepper.scheme, self._trials, tolerance)
        self._limit = StabilityLimit(stepper, self.frame.frozen)
        self._chatter = Chatter(stepper)
        self.rejections = 0
        self.restore({})

    def save(self) -> dict[str, Any]:
        return {
            "controller": asdict(self._state),
            "stability": asdict(self.stability),
            "bands": self._accuracy.save(),
            "chatter": asdict(self._chatter.count),
            "ahead": self._ahead.save(),
            "frame": asdict(self.frame.state),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Whatever is not in the record starts afresh. The record of any other controller is passed over."""
        own = saved if "controller" in saved else {}
        self._state = _State(**own.get("controller", {}))
        self.stability = StabilityState(**own.get("stability", {}))
        self._accuracy.restore(own.get("bands", []))
        self._chatter.count = ChatterCount(**own.get("chatter", {}))
        self._ahead.restore(own.get("ahead", {}))
        self.frame.restore(saved.get("frame", {}))

    def note_change(self, may_recur: bool) -> None:
        """The fields or the parameters were changed from outside. A callback's change to a field `may_recur`.

        Changes that come more often than the checks of stability are left to those, and to rejected steps.
        """
        steps = self._clock.steps
        recurs = may_recur and steps < self._state.recurs_before
        self._state.recurs_before = steps + MOST_STEPS_UNCHECKED if may_recur else 0
        self._state.trusted_until = 0
        self._ahead.forget()
        self._accuracy.forget_changes()
        if not recurs:
            self._accuracy.restore([])
            self._chatter.count = ChatterCount()
        frame_has_stopped = self.frame.note_change()
        if frame_has_stopped or not recurs:
            self._recheck_stability()

    def _recheck_stability(self) -> None:
        self._state.next_check = 0
        self.stability.rates = []

    def advance(self, until: float, next_stop: float) -> float:
        """Take one step toward the nearer of the two times, and return its length."""
        if self._state.was_switched_on != is_switched_on(self._stepper.fields.parameters):
            self._state.was_switched_on = not self._state.was_switched_on
            self._state.trusted_until = 0
            self._recheck_stability()
        if self.frame.is_new:
            return self._first_step(until, next_stop)
        step = self._step(until, next_stop)
        if self.frame.review():
            self._recheck_stability()
        return step

    def _first_step(self, until: float, next_stop: float) -> float:
        """A step at rest shows how the fields move. If the frame then moves with them, that step is taken again."""
        before = self._stepper.snapshot(for_one_watched_step=True)
        step = self._step(until, next_stop)
        if not self.frame.review():
            return step
        limit_at_rest = self.stability.step or math.inf
        self._stepper.restore(before)
        self.restore({"frame": asdict(self.frame.state)})
        step = self._step(until, next_stop)
        if 0 < NOTABLY_FASTER * self.stability.step < limit_at_rest:
            self.frame.give_up()
            self._recheck_stability()
        return step

    def _step(self, until: float, next_stop: float) -> float:
        """Try until one is accepted."""
        state = self._state
        time_left = min(until, next_stop) - self._clock.time
        fit = functools.partial(evened_out, self._clock, until, next_stop)
        if self._clock.steps >= state.next_check or state.step > 2 * state.checked_step:
            self._check_stability(time_left)
        wanted = state.step
        shortest = max(self._chatter.count.shortest, SHORTEST_SHARE * wanted, shortest_at(self._clock.time))
        longer_try = None
        while True:
            step, end, crosses_jump = self._ahead.next_try(state.step, fit, self.stability.unit)
            is_last_try = crosses_jump or min(step, state.step) <= shortest
            is_solved = self._try(step, end, is_last_try)
            estimate = None
            factor = float(is_solved)
            if is_solved and not self._is_like_last():
                estimate = self._trials.estimate(np.array(self.stability.term_sizes))
                factor = self._factor(estimate, longer_try, time_left)
            if crosses_jump or (is_last_try and not factor):
                return step
            if factor < 1 and not is_last_try:
                # The change in an unstable try means nothing.
                was_stable = factor > 0 and step * self._limit.latest_rate() < 2
                longer_try = estimate if was_stable else None
                self.stability.note_rejection(step)
                state.step = self._rung(max(shortest / 2, step * max(SAFETY * factor, 1 / LARGEST_FACTOR)))
                state.next_check = 0
            elif not self._ahead.passed_over(step, self.stability.unit):
                if estimate is not None and not self._ahead.closes_in:
                    self._accept(estimate, factor, time_left, may_grow=state.step == wanted)
                return step
            self._trials.take_back()
            self.rejections += 1
            state.trusted_until = 0

    def _try(self, step: float, end: float, is_last_try: bool) -> bool:
        """False if a solve has failed."""
        try:
            self._trials.take(step, end)
        except ConvergenceError:
            if is_last_try:
                self._trials.take_back()
                raise
            return False
        return True

    def _is_like_last(self) -> bool:
        """Whether the whole error is so near that of the last estimate that its bands need not be judged."""
        state = self._state
        if self._clock.steps > state.trusted_until:
            return False
        return bool((self._trials.whole_errors() <= state.trusted_errors).all())

    def _factor(self, estimate: Estimate, longer_try: Estimate | None, time_left: float) -> float:
        """By how much accuracy would let the step be longer."""
        if not estimate.is_finite:
            return 0.0
        usable = min(LARGEST_FACTOR, self._bound() / estimate.step) / SAFETY
        self._accuracy.foresee(longer_try, estimate)
        has_feedback = functools.partial(self._limit.has_feedback, self.stability, estimate.step)
        factors = self._accuracy.factors(estimate, time_left, max(1.0, usable), has_feedback)
        self._chatter.note_try(estimate, factors)
        return float(factors.min())

    def _accept(self, estimate: Estimate, factor: float, time_left: float, may_grow: bool) -> None:
        """Choose the next step."""
        state = self._state
        step = estimate.step
        self._accuracy.remember(estimate)
        self._chatter.note_step(step)
        self._check_soon_if_faster(estimate)
        accurate = step * min(SAFETY * factor, LARGEST_FACTOR)
        if not estimate.is_exact:
            # A time scale grows no faster than time passes. So steps do not leap where the estimate passes through 0.
            accurate = min(accurate, max(state.accurate, state.step) + self._accuracy.phase * step)
        elif time_left == math.inf:
            # With no time to be hit, the steps of a steady state would grow for ever.
            may_grow = False
        state.accurate = max(accurate, self._chatter.count.shortest, 4 * shortest_at(self._clock.time))
        has_room = self._bound() > LEAST_GAIN * state.step or self._bound() == self._longest
        if factor < LEAST_MARGIN or LEAST_GAIN * state.step < self._chatter.count.shortest:
            state.step = self._rung(state.accurate)
        elif may_grow and has_room:
            state.step = max(state.step, self._rung(state.accurate))
        elif not has_room and factor > TRUSTED_MARGIN and state.next_check and self._stepper.scheme.stage_count > 1:
            state.trusted_until = self._clock.steps + TRUSTED_STEPS
            state.trusted_errors = (TRUSTED_MARGIN**2 * whole(estimate.error) + estimate.noise).tolist()

    def _check_soon_if_faster(self, estimate: Estimate) -> None:
        """A flow that speeds up would outrun its limit of stability between two checks."""
        state = self._state
        rates = np.maximum(whole(estimate.change) - estimate.noise, 0) / estimate.step
        state.checked_rates = state.checked_rates or rates.tolist()
        is_near_limit = estimate.step > self._bound() / 2
        if is_near_limit and (rates > SPEEDUP * np.array(state.checked_rates)).any():
            state.next_check = 0

    def _check_stability(self, time_left: float) -> None:
        state = self._state
        stability = self.stability
        if not state.step:
            self._limit.update(stability, 0.0)
            slowest = max((1 / rate for rate in stability.damping if rate), default=math.inf)
            first = min(self._bound(), self._accuracy.phase * slowest, FIRST_SHARE * time_left)
            # If nothing in the equations or the request is a time scale, the first try can only be arbitrary.
            state.step = first if first < math.inf else FIRST_SHARE
            stability.unit = stability.unit or state.step
        self._limit.update(stability, state.step)
        state.next_check = self._clock.steps + MOST_STEPS_UNCHECKED
        state.checked_step = state.step
        state.checked_rates = []
        if state.step > self._bound():
            state.step = self._rung(math.inf)

    def _bound(self) -> float:
        return min(self._longest, STABILITY_SAFETY * self.stability.step or math.inf)

    def _rung(self, most: float) -> float:
        """The longest step of the ladder within `most` and the bound."""
        most = min(most, self._bound())
        if most == self._longest:
            return most
        return rounded_down(most, self.stability.unit)
