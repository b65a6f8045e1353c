"""The adaptive step: try a step, estimate its error, and accept it or try a shorter one.

The step is the shortest of three: what `accuracy.py` allows, the limit of `stability_limit.py`, and what
`look_ahead.py` finds between stages. A rejected try is seen by neither output nor callbacks. Steps are taken from a
ladder of lengths, and are kept while they suit, so that round-off changes no choice and the solves' tables are seldom
rebuilt.
"""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from fcpde.errors import ConvergenceError
from fcpde.parallel.communicator import Communicator
from fcpde.stepping.accuracy import Accuracy
from fcpde.stepping.amplification import step_at_level, step_level
from fcpde.stepping.chatter import Chatter
from fcpde.stepping.forcing import Forcing
from fcpde.stepping.frozen_coefficients import FrozenCoefficients
from fcpde.stepping.local_error import TrialSteps
from fcpde.stepping.look_ahead import LookAhead
from fcpde.stepping.stability_limit import MOST_STEPS_UNCHECKED, StabilityLimit, StabilityState
from fcpde.stepping.stepper import Stepper

STABILITY_SAFETY = 0.9
# A new step is this share of the one that would just meet the tolerance.
SAFETY = 0.9
# From one try to the next, the step changes by at most this factor. It is not lengthened by less than the other.
LARGEST_FACTOR, LEAST_GAIN = 4.0, 1.15
# The first try covers at most this share of the way. At a round number an estimate could vanish by coincidence.
FIRST_SHARE = 0.0137
# A try that has been cut to this share of the first is accepted: its error is a jump, not a rate.
SHORTEST_SHARE = 1e-12
# A solve that still fails in a try that has been cut to this share does not fail because of the step.
SHORTEST_FOR_A_SOLVE = 1e-8


@dataclass
class _State:
    """Stability was last checked for `checked_step`. Changes from outside that come before `recurs_before` recur."""

    step: float = 0.0
    accurate: float = 0.0
    checked_step: float = 0.0
    next_check: int = 0
    recurs_before: int = 0


class AdaptiveStep:
    def __init__(
        self,
        stepper: Stepper,
        frozen: FrozenCoefficients,
        forcing: Forcing,
        comm: Communicator,
        tolerance: float,
        longest: float,
    ) -> None:
        self._clock = stepper.clock
        self._longest = longest
        self._ahead = LookAhead(stepper, forcing, comm)
        self._trials = TrialSteps(stepper, comm)
        self._accuracy = Accuracy(stepper.plan, stepper.scheme, self._trials, tolerance)
        self._limit = StabilityLimit(stepper, frozen, comm)
        self._chatter = Chatter(stepper, comm)
        self.rejections = 0
        self.start_afresh()

    def start_afresh(self) -> None:
        self._state = _State()
        self.stability = StabilityState()
        self._accuracy.forget()
        self._chatter.forget()
        self._ahead.restore({})

    def save(self) -> dict[str, Any]:
        return {
            "controller": asdict(self._state),
            "stability": asdict(self.stability),
            "bands": self._accuracy.save(),
            "chatter": self._chatter.save(),
            "ahead": self._ahead.save(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """The record of any other controller is passed over."""
        self.start_afresh()
        if "controller" in saved:
            self._state = _State(**saved["controller"])
            self.stability = StabilityState(**saved["stability"])
            self._accuracy.restore(saved["bands"])
            self._chatter.restore(saved["chatter"])
            self._ahead.restore(saved["ahead"])

    def note_change(self, may_recur: bool) -> None:
        """Changes that come more often than the checks of stability are left to those, and to rejected steps."""
        steps = self._clock.steps
        recurs = may_recur and steps < self._state.recurs_before
        self._state.recurs_before = steps + MOST_STEPS_UNCHECKED if may_recur else 0
        self._ahead.forget()
        self._accuracy.forget()
        self._chatter.forget()
        if not recurs:
            self.recheck_stability()

    def recheck_stability(self) -> None:
        self._state.next_check = 0
        self.stability.rates = []

    def advance(self, target: float, fit: Callable[[float], tuple[float, float]]) -> float:
        """`fit(step)` gives the length and the end of a step that is evened out toward `target`."""
        state = self._state
        time_left = target - self._clock.time
        if self._clock.steps >= state.next_check or state.step > 2 * state.checked_step:
            self._check_stability(time_left)
        term_sizes = np.array(self.stability.term_sizes)
        shortest = max(self._chatter.shortest, SHORTEST_SHARE * state.step, 64 * math.ulp(self._clock.time))
        first_try = state.step
        longer = None
        while True:
            step, end, crosses_jump = self._ahead.next_try(state.step, fit, self.stability.unit)
            try:
                estimate = self._trials.take(step, end, term_sizes)
            except ConvergenceError:
                self._reject()
                if step <= max(shortest, SHORTEST_FOR_A_SOLVE * first_try):
                    raise
                self._choose(step / LARGEST_FACTOR)
                continue
            factors = np.zeros(1)
            if estimate.is_finite:
                self._accuracy.foresee(longer, estimate)
                enough = min(LARGEST_FACTOR, self._bound() / step) / SAFETY
                factors = self._accuracy.factors(estimate, term_sizes, time_left, max(1.0, enough))
                self._chatter.note_try(estimate, factors)
            factor = float(factors.min())
            if factor >= 1 or crosses_jump or min(step, state.step) <= shortest:
                if crosses_jump or not estimate.is_finite or not self._ahead.passed_over():
                    break
                self._reject()
                continue
            # The change in an unstable try means nothing.
            longer = estimate if estimate.is_finite and step * self._limit.latest_rate() < 2 else None
            self._reject()
            state.next_check = 0
            self._choose(max(shortest / 2, step * max(SAFETY * factor, 1 / LARGEST_FACTOR)))
        if estimate.is_finite and not crosses_jump and not self._ahead.closes_in:
            self._accuracy.remember(estimate)
            self._chatter.note_step(step)
            is_exact = (estimate.error.max(axis=(1, 2)) <= estimate.noise).all()
            # Without a time to be hit, the steps of a steady state would grow for ever.
            may_grow = state.step == first_try and (time_left < math.inf or not is_exact)
            self._choose_next(step, factor, may_grow, is_exact)
        return step

    def _reject(self) -> None:
        self._trials.take_back()
        self.rejections += 1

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
        if state.step > self._bound():
            self._choose(math.inf)

    def _bound(self) -> float:
        return min(self._longest, STABILITY_SAFETY * self.stability.step or math.inf)

    def _rung(self, most: float) -> float:
        """The longest step of the ladder within `most` and the bound."""
        most = min(most, self._bound())
        if most == self._longest:
            return most
        return step_at_level(step_level(most, self.stability.unit), self.stability.unit)

    def _choose(self, most: float) -> None:
        self._state.step = self._rung(most)

    def _choose_next(self, step: float, factor: float, may_grow: bool, is_exact: bool) -> None:
        state = self._state
        shortest = max(self._chatter.shortest, 256 * math.ulp(self._clock.time))
        accurate = step * min(SAFETY * factor, LARGEST_FACTOR)
        if not is_exact:
            # A time scale grows no faster than time passes. So steps do not leap where the estimate passes through 0.
            accurate = min(accurate, max(state.accurate, state.step) + self._accuracy.phase * step)
        accurate = state.accurate = max(shortest, accurate)
        if factor < 1 / SAFETY**0.25 or state.step < self._chatter.shortest / LEAST_GAIN:
            self._choose(accurate)
        elif may_grow and (self._bound() > LEAST_GAIN * state.step or self._bound() == self._longest):
            state.step = max(state.step, self._rung(accurate))
