"""Choose the step: stable for the frozen equations, and short enough to follow the solution."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from fcpde.errors import BlowUpError, ProblemError
from fcpde.evaluator.stability import fastest_points, rung, stable_step, steepest_mixtures, step_on
from fcpde.evaluator.survey import NEGLIGIBLE
from fcpde.language.domain import real_number
from fcpde.model.model import Model, Options
from fcpde.output.schedules import SAME_TIME

# The share of the estimated stability limit that may be used.
SAFETY = 0.8
# The step is kept while it lies between this share of what is allowed and all of it.
DEAD_BAND = 0.7
# The relative change of a field in one step, by the order of the scheme.
CHANGE_PER_STEP = {1: 0.02, 2: 0.05, 3: 0.1, 4: 0.1}
# The next check comes after this much change, or this many steps.
CHANGE_PER_CHECK, MOST_STEPS_UNCHECKED = 0.4, 20
FASTEST_GROWTH = 2.0


def checked_tolerance(tolerance: float | None, fixed_step: float | None) -> float | None:
    if tolerance is None:
        return None
    if fixed_step is not None:
        raise ProblemError("tolerance steers the adaptive step, and dt fixes the step. Give only one of them.")
    if not 1e-12 <= real_number(tolerance, "tolerance") <= 0.1:
        raise ProblemError(f"tolerance is {tolerance}. Give a relative error from 1e-12 to 0.1, or None.")
    return float(tolerance)


@dataclass
class _State:
    step: float = 0.0
    stable: float = 0.0
    accurate: float = 0.0
    shortest: float = 0.0
    longest: float = 0.0
    next_check: int = 0
    peak: float = 0.0
    change_rate: float = 0.0
    rates: list[float] = field(default_factory=list)
    mixtures: list[list[float]] = field(default_factory=list)
    sizes: list[float] = field(default_factory=list)


class StepControl:
    def __init__(self, model: Model, options: Options) -> None:
        self._model, self.fixed, self._most = model, options.fixed_step, options.longest_step
        self._state = _State()
        self._before: np.ndarray | None = None

    def save(self) -> dict[str, Any]:
        return asdict(self._state)

    def restore(self, saved: dict[str, Any]) -> None:
        self._state = _State(**saved)

    def start_afresh(self) -> None:
        self._state = _State()

    def check_soon(self) -> None:
        """The fields or the parameters were changed from outside, so the limits are out of date."""
        self._state.next_check, self._state.rates = 0, []

    def advance(self, until: float, next_stop: float) -> float:
        """Steps are evened out up to the next time that must be hit, so that none is a sliver."""
        model = self._model
        step, target = self.allowed(), min(until, next_stop)
        if math.isclose(target, until, rel_tol=1e-14, abs_tol=SAME_TIME * step):
            target = until
        end = model.time + step
        if target < math.inf:
            count = max(1, math.ceil((target - model.time) / step - 1e-6))
            even = (target - model.time) / count
            # Round-off in the time must not rebuild the wall solve.
            step = next(
                near for near in (step, model.stepper.last_step, even) if math.isclose(near, even, rel_tol=1e-9)
            )
            end = target if count == 1 else model.time + step
        if end == model.time:
            raise BlowUpError(
                f"At t = {end:.6g} the step, {step:.3g}, no longer advances the time. The solution may be singular."
            )
        model.advance(step, end)
        with np.errstate(all="ignore"):
            self.observe(step)
        return step

    def allowed(self) -> float:
        """Call before each step, and `observe` after it."""
        model, state = self._model, self._state
        if self.fixed is not None:
            return self.fixed
        if model.steps >= state.next_check:
            model.stepper.begin(model.time)
            self._check_stability()
            self._before = model.survey.sketch()
        limit = min(SAFETY * state.stable, state.accurate, self._most)
        if not DEAD_BAND * limit <= state.step <= limit:
            state.step = limit if limit == self._most else step_on(rung(limit * math.sqrt(DEAD_BAND)) + 1)
        return state.step

    def _fastest(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        model, state = self._model, self._state
        extremes = model.linearisation.extreme_points(model.time, MOST_STEPS_UNCHECKED * state.step, state.mixtures)
        return *model.world.on_root(lambda: fastest_points(model.linearisation, extremes)), extremes

    def _check_stability(self) -> None:
        model, state = self._model, self._state
        rates, _, extremes = self._fastest()
        if not state.rates:
            damping = abs(model.linearisation.diffusion())
            every = np.concatenate([damping.ravel(), rates])
            # Without diffusion nothing says how long is too long, so stability has to.
            state.longest = (
                float(1 / damping[damping > 0].min()) if damping.any() else 1e3 / (float(every.max()) or 1e3)
            )
            state.shortest = min(0.1 / (float(every.max()) or 1), 1e-3 * state.longest, 1e-3)
            state.accurate = max(state.shortest, state.accurate / 2)
        else:
            floor = 0.05 / state.stable
            ratios = np.maximum(rates, floor) / np.maximum(state.rates, floor)
            if ratios.max() < 1.1 and ratios.min() > 0.8:
                return
        state.mixtures = model.world.on_root(lambda: steepest_mixtures(model.linearisation, extremes))
        rates, points, _ = self._fastest()
        guess, most = state.stable or 10 * state.shortest, state.longest / SAFETY
        state.stable = model.world.on_root(
            lambda: stable_step(model.plan, model.scheme, model.linearisation, points, guess, most)
        )
        state.rates = rates.tolist()

    def observe(self, taken: float) -> None:
        if self._before is None:
            return
        model, state = self._model, self._state
        after = model.survey.sketch()
        sizes, changes = model.survey.size(after), model.survey.size(after - self._before)
        self._before = None
        if not np.isfinite([sizes, changes]).all():
            return
        state.peak = max(state.peak, float(sizes.max()))
        # Remembering half the last size and rate carries an oscillating field through its zeros and turns.
        sizes = np.maximum(sizes, np.array(state.sizes or sizes) / 2)
        state.sizes = sizes.tolist()
        rate = float((changes / np.maximum(sizes, NEGLIGIBLE * state.peak + 1e-300)).max()) / taken + 1e-300
        rate = state.change_rate = max(rate, state.change_rate / 2)
        wanted = CHANGE_PER_STEP[model.scheme.order] / rate
        state.accurate = max(state.shortest, min(wanted, FASTEST_GROWTH * state.step))
        others = min(SAFETY * state.stable, self._most)
        growing = min(wanted, others) > FASTEST_GROWTH * state.step
        quiet = min(MOST_STEPS_UNCHECKED, CHANGE_PER_CHECK / rate / min(state.accurate, others))
        state.next_check = model.steps + (0 if growing else int(quiet))
