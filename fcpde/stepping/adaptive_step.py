"""The adaptive step: an elementary controller on the local error, with rejection, under the stability limit.

- Accuracy: The values at the stages of a step are combined into the difference from a scheme of lower order. A step
  with too large an error is rejected and tried again, unseen by output and callbacks. `euler` has one stage, so it
  takes two half steps as well, which triples its cost.
- Stability: The equations are linearised at the points where the fields, the coefficients and the wave speeds are
  extreme, and the scheme is applied to plane waves there. In the Galerkin method, near a wall on which all fields have
  given values, only waves short enough to peak there count. The step is at most 0.8 of the longest that damps them.
  This is checked at least every 20 steps, and after `set`, unless a callback sets fields more often than that.
- Forcing: Given functions of time, in equations and wall data, are sampled ahead. A step ends where one jumps, and is
  shortened where one has a pulse or a swing.

The step is kept while it is between 0.7 and 1 of the shortest limit, so that the solve's tables are seldom rebuilt.
Fixed or not, steps are evened out before each output time and before `until`, which are hit exactly.

Three things loosen the limit on accuracy, where a shorter step would gain nothing:

- A field's change counts as no less than a fading memory of its recent changes. That carries an oscillation through its
  turning points.
- An error is accepted if it is at the level of round-off, of the error in space next to a wall, or of what other fields
  pass on to one whose terms cancel.
- Where diffusion wipes out errors within a few steps, they are compared with the field's swing instead of its change.

The `imex` schemes lag behind a field that diffuses far faster than its forcing changes, by up to 0.4 of a step (0.7 for
`imex2`, 0.06 for `imex35`). `euler`, `rk2` and `imex2` amplify undamped waves at any step, and are allowed 0.2% a step.
"""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from fcpde.errors import ConvergenceError
from fcpde.parallel.communicator import Communicator
from fcpde.stepping.amplification import step_at_level, step_level
from fcpde.stepping.amplitude import Motion
from fcpde.stepping.forcing import Forcing
from fcpde.stepping.frozen_coefficients import FrozenCoefficients
from fcpde.stepping.local_error import Estimate, TrialSteps
from fcpde.stepping.look_ahead import LookAhead
from fcpde.stepping.stability_limit import MOST_STEPS_UNCHECKED, StabilityLimit, StabilityState
from fcpde.stepping.stepper import Stepper

# The shares of the stability limit, and of the step that would just meet the tolerance, that may be used.
STABILITY_SAFETY, ACCURACY_SAFETY = 0.8, 0.95
# The step is kept while it lies between this share of what is allowed and all of it.
DEAD_BAND = 0.7
LARGEST_FACTOR = 5.0
# The solution's time scale may grow this many times as fast as time passes. So steps do not leap where the estimate
# passes through zero, which would spoil the proportion between error and tolerance.
TIME_SCALE_SLOPE = 4.0
# The first try covers at most this share of the way. At a round number an estimate could vanish by coincidence.
FIRST_SHARE = 0.0137
# A step that has been cut to this share of its first try is accepted: its error is a jump, not a rate.
SHORTEST_SHARE = 1e-12
# A solve that still fails in a step that has been cut to this share does not fail because of the step.
SHORTEST_FOR_A_SOLVE = 1e-8
# A try is rough if its error is as large as its change. After about this many, shortening them has not helped.
MOST_ROUGH_STEPS = 40
# Errors are taken to add up over this share of the slowest diffusion time.
DAMPING_TIME = 0.1
# A step times the fastest rate of diffusion, at which a layer spreads over about two cells.
CELL_DIFFUSION = 40.0
# The embedded scheme lags behind a field that follows its forcing about this many times as far as the scheme does.
LAG_RATIO = 4.0


@dataclass
class _State:
    """`scales` are the fields' recent changes in a step."""

    step: float = 0.0
    accurate: float = 0.0
    next_check: int = 0
    checked_step: float = 0.0
    scales: list[float] = field(default_factory=list)
    rough_steps: float = 0.0
    step_before_rough: float = 0.0
    shortest: float = 0.0


class AdaptiveStep:
    """`fit(step)` gives the length and the end of a step that is evened out toward the next time to be hit."""

    def __init__(
        self,
        stepper: Stepper,
        frozen: FrozenCoefficients,
        forcing: Forcing,
        comm: Communicator,
        tolerance: float,
        longest: float,
    ) -> None:
        self._clock, self._solves, scheme = stepper.clock, stepper.plan.evolution.solves, stepper.scheme
        self._ahead = LookAhead(stepper, forcing, comm)
        self._comm, self._longest, self._is_implicit = comm, longest, scheme.is_implicit
        self._trials, self._limit = TrialSteps(stepper, comm, tolerance), StabilityLimit(stepper, frozen, comm)
        self._order, self._tolerance = scheme.embedded_order, tolerance
        self._ratio, self._phase = self._trials.ratio, min(1.0, self._trials.phase)
        self._has_warned, self.rejections = False, 0
        self.start_afresh()

    def start_afresh(self) -> None:
        self._state, self.stability, self._motion = _State(), StabilityState(), Motion()
        self._recurs_before = 0
        self._ahead.restore({})

    def save(self) -> dict[str, Any]:
        saved = {"accuracy": asdict(self._state), "stability": asdict(self.stability), "motion": asdict(self._motion)}
        saved["ahead"] = self._ahead.save()
        return saved | ({"recurs_before": self._recurs_before} if self._recurs_before else {})

    def restore(self, saved: dict[str, Any]) -> None:
        self.start_afresh()
        if "accuracy" in saved:
            # Some checkpoints have the rates' gradients under this other name.
            stability = {key.replace("mixtures", "rate_gradients"): value for key, value in saved["stability"].items()}
            accuracy = {key: value for key, value in saved["accuracy"].items() if key != "ranges"}
            self._ahead.restore(saved.get("ahead", {}))
            self._state, self.stability = _State(**accuracy), StabilityState(**stability)
            self._motion, self._recurs_before = Motion(**saved["motion"]), saved.get("recurs_before", 0)

    def note_change(self, may_recur: bool) -> None:
        """Changes that come more often than the checks of stability are left to those, and to rejected steps."""
        state, steps = self._state, self._clock.steps
        state.scales, state.shortest, self._motion = [], 0.0, Motion()
        self._ahead.forget()
        if not (may_recur and steps < self._recurs_before):
            state.next_check, self.stability.rates = 0, []
        self._recurs_before = steps + MOST_STEPS_UNCHECKED if may_recur else 0

    def advance(self, target: float, fit: Callable[[float], tuple[float, float]]) -> float:
        clock, state = self._clock, self._state
        if clock.steps >= state.next_check or state.step > 2 * state.checked_step:
            self._check_stability(target)
        scales = np.array(state.scales or [0.0] * len(self._solves))
        foreseen, longer, is_rough = 0 * scales, None, np.zeros(len(scales), dtype=bool)
        was_rejected = False
        shortest = max(state.shortest, SHORTEST_SHARE * state.step, 64 * math.ulp(clock.time))
        shortest_for_a_solve = max(shortest, SHORTEST_FOR_A_SOLVE * state.step)
        while True:
            step, end, crosses_jump = self._ahead.next_try(state.step, fit, self.stability.unit)
            try:
                estimate = self._trials.take(step, end, np.array(self.stability.term_sizes))
            except ConvergenceError:
                self._trials.take_back()
                if step <= shortest_for_a_solve:
                    raise
                longer, was_rejected = None, True
                self.rejections += 1
                state.accurate = 0.0
                self._choose(step / LARGEST_FACTOR, True)
                continue
            foreseen = self._foreseen(foreseen, scales, longer, estimate)
            used = np.maximum(scales, foreseen)
            factors = self._factors(estimate, used)
            if not state.scales and self._is_implicit:
                # Data that breaks a wall condition starts a layer. Following it in time below one cell adds error.
                is_thin = estimate.is_thin_layer & (step * np.array(self.stability.stiffness) < CELL_DIFFUSION)
                factors[is_thin] = np.maximum(factors[is_thin], 1 / ACCURACY_SAFETY)
            is_rough |= (factors < 1) & (estimate.error > estimate.change / 2)
            if factors.min() >= 1 or crosses_jump or min(step, state.step) <= shortest:
                if crosses_jump or not estimate.is_finite or not self._ahead.passed_over():
                    break
                self._trials.take_back()
                self.rejections += 1
                continue
            was_stable = estimate.is_finite and step * self._limit.latest_rate() < 2
            longer, was_rejected = estimate if was_stable else None, True
            self._trials.take_back()
            self.rejections += 1
            state.next_check, state.accurate = 0, 0.0
            self._choose(max(shortest / 2, step * max(1 / LARGEST_FACTOR, ACCURACY_SAFETY * factors.min())), True)
        if estimate.is_finite and not crosses_jump:
            self._count_rough_steps(is_rough, step)
            self._accept(estimate, used, float(factors.min()), not was_rejected, target)
        return step

    def _check_stability(self, target: float) -> None:
        clock, state, stability = self._clock, self._state, self.stability
        if not state.step:
            self._limit.update(stability, 0.0)
            slowest = max((1 / rate for rate in stability.damping if rate), default=math.inf)
            state.step = min(self._bound(), self._phase * slowest, FIRST_SHARE * (target - clock.time))
            # Nothing in the equations or the request is a time scale, so the first try can only be arbitrary.
            state.step = state.step if state.step < math.inf else FIRST_SHARE
            stability.unit = stability.unit or state.step
        self._limit.update(stability, state.step)
        state.next_check, state.checked_step = clock.steps + MOST_STEPS_UNCHECKED, state.step
        if state.step > self._bound():
            self._choose(math.inf, True)

    def _bound(self) -> float:
        return min(self._longest, STABILITY_SAFETY * self.stability.step or math.inf)

    def _choose(self, accurate: float, must_change: bool = False) -> None:
        state, unit = self._state, self.stability.unit
        limit = min(accurate, self._bound())
        if must_change or not DEAD_BAND * limit <= state.step <= limit:
            state.step = (
                limit if limit == self._longest else step_at_level(step_level(limit * DEAD_BAND**0.5, unit) + 1, unit)
            )

    def _factors(self, estimate: Estimate, scales: np.ndarray) -> np.ndarray:
        """For each field, by how much the step could be longer. The error grows as dt^(q + 1), and the change as dt."""
        if not estimate.is_finite:
            return np.zeros(len(scales))
        with np.errstate(all="ignore"):
            by_change = (self._ratio * estimate.change / estimate.error) ** (1 / self._order)
            # Errors that diffusion wipes out do not add up, so each may be the tolerance times the amplitude.
            amplitudes = LAG_RATIO * estimate.change / estimate.step * self._motion.time_scales()
            damped = np.minimum(1, estimate.step * np.array(self.stability.damping) / DAMPING_TIME)
            allowed = np.maximum.reduce([self._ratio * scales, self._tolerance * amplitudes * damped, estimate.noise])
            by_scale = (allowed / estimate.error) ** (1 / (self._order + 1))
        return np.where(estimate.error > 0, np.maximum(by_change, by_scale), np.inf)

    def _foreseen(
        self, foreseen: np.ndarray, scales: np.ndarray, longer: Estimate | None, shorter: Estimate
    ) -> np.ndarray:
        """A field that starts from rest, as t^3 does, looks the same at any step, and has no scale of its own.

        If only such fields failed in a longer try, that try shows the changes that are to come.
        """
        if longer is None or not shorter.is_finite:
            return 0 * foreseen
        speeds_up = shorter.change < longer.change * (shorter.step / longer.step) ** 1.3
        if not (speeds_up | (self._factors(longer, np.maximum(scales, foreseen)) >= 1)).all():
            return 0 * foreseen
        return np.where(speeds_up, np.maximum(foreseen, self._phase * longer.change), foreseen)

    def _accept(self, estimate: Estimate, scales: np.ndarray, factor: float, may_grow: bool, target: float) -> None:
        state, step = self._state, estimate.step
        # Scales fade faster than a decay that the steps follow, and carry an oscillation through its turning points.
        state.scales = (np.maximum(scales, estimate.change) * math.exp(-2 * self._phase)).tolist()
        if self._is_implicit and step * max(self.stability.damping) > 1e-3:
            self._motion.add(self._trials.projected_change(), step)
        accurate = step * max(ACCURACY_SAFETY * factor, 1 / LARGEST_FACTOR)
        is_exact = (estimate.error <= estimate.noise).all()
        if not is_exact:
            accurate = min(accurate, max(state.accurate, state.step) + TIME_SCALE_SLOPE * self._phase * step)
        # A step that was cut short says little about longer ones, and a steady state would let them grow for ever.
        may_grow &= step > state.step / 2.01 and (target < math.inf or not is_exact)
        state.accurate = min(accurate, state.step * (LARGEST_FACTOR if may_grow else 1))
        if factor >= 1 or step > state.shortest:
            self._choose(max(state.accurate, state.shortest, 256 * math.ulp(self._clock.time)))

    def _count_rough_steps(self, is_rough: np.ndarray, step: float) -> None:
        """Hold the step where a term that jumps with the fields would let it shrink for ever."""
        clock, state = self._clock, self._state
        if not state.rough_steps:
            state.step_before_rough, state.shortest = step, 0.0
        state.rough_steps = min(MOST_ROUGH_STEPS, max(0, state.rough_steps + (1 if is_rough.any() else -0.2)))
        if state.rough_steps == MOST_ROUGH_STEPS and step < state.step_before_rough / 100 and not state.shortest:
            state.shortest = state.step = state.step_before_rough / 100
            if not self._has_warned:
                self._has_warned = True
                self._comm.warn(
                    f"The tolerance cannot be met at t = {clock.time:.6g}: the error in "
                    f"{self._solves[int(is_rough.argmax())].name} does not fall with the step. A term "
                    f"may jump with the fields, as sign(f) does. The run goes on at dt = {state.step:.3g}; smooth the "
                    "term, or give dt and check the result by halving it."
                )
