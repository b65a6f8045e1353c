"""Keep the longest stable step up to date as the fields change.

Three things give it, and the dearer ones are done less often:

- Plane waves on frozen coefficients (`amplification.py`) give a safe limit. It is exact where the coefficients are
  uniform, and down to a third of the true one where they have narrow peaks.
- If that limit holds the step back for long, the true one is measured (`power_iteration.py`).
- In between, the limit is scaled by a norm of the rates (`rate_monitor.py`), which also tells when to start again.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from fcpde.stepping.amplification import RUNGS_SEARCHED, FrozenStep, fastest_points, feedback_step, linearise_rates
from fcpde.stepping.frozen_coefficients import FrozenCoefficients
from fcpde.stepping.ladder import step_at
from fcpde.stepping.power_iteration import can_be_measured, measure_stable_step
from fcpde.stepping.rate_monitor import RateMonitor
from fcpde.stepping.stepper import Stepper

MOST_STEPS_UNCHECKED = 20
# The share of the limit that a step may use. The rest is for the drift of the rates between two checks.
STABILITY_SAFETY = 0.95
NO_LIMIT = 0.0
# A step above this share of the plane waves' limit would be longer without it.
HELD = 0.7
# The plane waves are tried again when the rates have changed by this factor.
DRIFT = 1.25
# A measured limit is scaled up by at most this factor.
MOST_LENGTHENING = 2.0
# The frozen rates are compared at least once in so many checks.
MOST_QUICK_CHECKS = 20
# Checks with a held step before each measurement in turn. By the first, caution has cost about as much as it will.
WAITS = 3, 10, 20, 40, 80
# A flow whose rates are within this share of those at the last measurement is not measured again.
STEADY = 0.03
# A measurement is up to 4% too high, or 10% where the plane waves are exact. So a small gain over them is not believed.
MEASURED_SHARE = 0.96
LEAST_GAIN = 1.12
# The search for the true limit starts and ends at these multiples of the plane waves'.
USUAL_GAIN = 1.5
MOST_GAIN = 8.0


@dataclass
class StabilityState:
    """`step` is the limit, or `NO_LIMIT`. Empty `rates` to have it found anew."""

    step: float = NO_LIMIT
    # A time scale of the problem, or 0 until one is known.
    unit: float = 0.0
    # Each field's slowest rate of diffusion, or 0.
    damping: list[float] = field(default_factory=list)
    # From the last time that the coefficients were frozen.
    term_sizes: list[list[float]] = field(default_factory=list)
    form_ranges: list[list[float]] = field(default_factory=list)
    quick_checks: int = 0
    feedback_step: float | None = None
    # From the last search with plane waves. `found_step` was the limit then.
    parameters: list[float] = field(default_factory=list)
    frame_velocity: list[float] = field(default_factory=list)
    rates: list[float] = field(default_factory=list)
    rate_gradients: list[list[float]] = field(default_factory=list)
    rate_offsets: list[float] = field(default_factory=list)
    mean_rates: list[float] = field(default_factory=list)
    wave_step: float = NO_LIMIT
    found_step: float = NO_LIMIT
    # From the last measurement. `gain` is the limit over that of the plane waves.
    gain: float = 1.0
    measured_rates: list[float] = field(default_factory=list)
    measurements: int = 0
    held_checks: int = 0

    def note_rejection(self, step: float) -> None:
        """A try that fails beyond the safe limit may have been unstable, whatever was measured."""
        if self.gain > 1 and step > self.wave_step:
            lowered = max(self.wave_step, min(self.step, step / LEAST_GAIN))
            self.found_step *= lowered / self.step
            self.gain = max(1.0, self.gain * lowered / self.step)
            self.step = lowered

    def is_measurement_due(self, rates: np.ndarray, has_drifted: bool) -> bool:
        is_out_of_date = has_drifted and self.gain > 1
        wait = WAITS[0] if is_out_of_date else WAITS[self.measurements]
        if self.held_checks < wait:
            return False
        return not self.measured_rates or not np.allclose(rates, self.measured_rates, rtol=STEADY, atol=0)

    def forget_measurement(self, may_recur: bool) -> None:
        # Where changes come too often for a measurement to pay, the waits keep growing.
        if not may_recur or self.held_checks >= WAITS[1] or self.measurements > 1:
            self.measurements = 0
        self.held_checks = 0
        self.measured_rates = []
        self.gain = 1.0
        self.step = self.found_step = self.wave_step


class StabilityLimit:
    def __init__(self, stepper: Stepper, frozen: FrozenCoefficients) -> None:
        self._stepper = stepper
        self._comm = stepper.fields.comm
        self._frozen = replace(frozen, banded_axes=stepper.plan.walled_axes)
        self._monitor = RateMonitor(stepper, self._frozen)

    def latest_rate(self) -> float:
        """The fastest explicit rate at the last stage that was taken."""
        return float(self._fastest(self._extremes([], 0.0))[0].max())

    def has_feedback(self, state: StabilityState, step: float) -> bool:
        """Whether fields that are stiff in such a step sustain each other. Call after a try, on all ranks together."""
        if state.feedback_step is None:
            extremes = self._extremes([], 0.0)
            state.feedback_step = self._comm.on_root(lambda: feedback_step(self._frozen, extremes))
        return step > state.feedback_step > 0

    def update(self, state: StabilityState, step: float) -> None:
        """`step` is the present step. Call between steps, on all ranks together."""
        stepper = self._stepper
        stepper.begin()
        forms = self._monitor.forms()
        parameters = [float(value) for _, value in sorted(stepper.fields.parameters.items())]
        if not state.mean_rates or state.parameters != parameters:
            state.parameters = parameters
            state.forget_measurement(may_recur=True)
            self._search(state, step, forms)
            return
        is_held = step > HELD * state.wave_step > 0
        rates = self._monitor.mean_rates(forms, state.rate_gradients, state.rate_offsets)
        has_drifted = self._rescale(state, rates, is_held)
        ranges = self._monitor.ranges(forms)
        earlier_ranges = np.array(state.form_ranges)
        has_spread = self._monitor.has_spread(ranges, earlier_ranges)
        has_new_frame = state.frame_velocity != stepper.frame_velocity.tolist()
        if not state.rates or has_new_frame:
            earlier_step = state.wave_step
            self._search(state, step, forms)
            # A measurement outlives a slight change of the fields or the frame.
            if has_spread or not earlier_step / DRIFT < state.wave_step < earlier_step * DRIFT:
                state.forget_measurement(may_recur=not has_new_frame)
            return
        state.held_checks += is_held
        state.quick_checks += 1
        if state.is_measurement_due(rates, has_drifted):
            self._measure(state, self._search(state, step, forms))
        elif has_drifted:
            self._search(state, step, forms)
        elif has_spread or self._frozen.varies_in_time or state.quick_checks >= MOST_QUICK_CHECKS:
            self._compare_rates(state, step, forms, is_held)
        elif self._monitor.has_shrunk(ranges, earlier_ranges):
            self._note_sizes(state, self._extremes([], step), forms)

    def _rescale(self, state: StabilityState, rates: np.ndarray, is_held: bool) -> bool:
        """Scale the limit by the mean rates. True if they have drifted too far for that."""
        speedup = float(_ratios(rates, state.mean_rates, state.found_step).max())
        if state.gain > 1 and self._stepper.scheme.is_implicit:
            state.step = state.found_step / max(speedup, 1 / MOST_LENGTHENING)
            has_slowed = speedup < 1 / MOST_LENGTHENING
        else:
            # Diffusion or growth may have set the limit, and those would not slow down with the rates.
            state.step = state.found_step / max(speedup, 1)
            has_slowed = speedup < 1 / DRIFT
        return (has_slowed and is_held) or not speedup < DRIFT

    def _compare_rates(self, state: StabilityState, step: float, forms: np.ndarray, is_held: bool) -> None:
        """Search again if the frozen rates have changed in a way that the monitor cannot see."""
        extremes = self._extremes(state.rate_gradients, step)
        rates = self._fastest(extremes)[0]
        ratios = _ratios(rates, state.rates, state.wave_step)
        if state.gain > 1:
            # The peaks say little about a measured limit.
            has_risen = ratios.max() > DRIFT
            has_fallen = rates.max() < max(state.rates) / DRIFT
        else:
            has_risen = ratios.max() > 1 / STABILITY_SAFETY
            has_fallen = ratios.min() < 1 / DRIFT
        if has_risen or (has_fallen and is_held):
            self._search(state, step, forms)
        else:
            self._note_sizes(state, extremes, forms)

    def _search(self, state: StabilityState, step: float, forms: np.ndarray) -> np.ndarray:
        """Find the limit of the plane waves. Returns the points at which the coefficients were frozen."""
        extremes = self._extremes([], step)
        state.rate_gradients, state.rate_offsets = self._comm.on_root(lambda: linearise_rates(self._frozen, extremes))
        state.mean_rates = self._monitor.mean_rates(forms, state.rate_gradients, state.rate_offsets).tolist()
        extremes = self._extremes(state.rate_gradients, step)
        self._note_sizes(state, extremes, forms)
        rates, points = self._fastest(extremes)
        state.rates = rates.tolist()
        state.frame_velocity = self._stepper.frame_velocity.tolist()

        firsts = [solve.components[0] for solve in self._stepper.plan.evolution.solves]
        diffusion = self._frozen.diffusion()[0][:, firsts]
        state.damping = [max(0.0, float(min(column[column != 0], default=0))) for column in diffusion.T]
        state.wave_step = self._wave_step(state, points, float(max(rates.max(), abs(diffusion).max())))
        # A measured limit lives on, unless the plane waves find that theirs has fallen by more than the monitor saw.
        measured = 0.0
        if state.gain > 1:
            measured = min(state.step, LEAST_GAIN * state.gain * state.wave_step)
        state.step = state.found_step = max(state.wave_step, measured)
        return points

    def _wave_step(self, state: StabilityState, points: np.ndarray, fastest_rate: float) -> float:
        if fastest_rate < 1e-200:
            return NO_LIMIT
        time_scale = 1 / fastest_rate
        state.unit = state.unit or time_scale
        longest_searched = step_at(RUNGS_SEARCHED // 2, time_scale)
        # The implicit solve is singular at a step of 2 or more over the growth rate of its operator.
        growth = self._frozen.fastest_growth()
        ceiling = min(longest_searched, 1 / growth) if growth else longest_searched
        guess = state.wave_step or time_scale
        stable = self._comm.on_root(lambda: self._frozen_step(points).longest_stable(state.unit, guess, ceiling))
        return stable if stable < longest_searched / 2 else NO_LIMIT

    def _measure(self, state: StabilityState, points: np.ndarray) -> None:
        state.measurements = min(state.measurements + 1, len(WAITS) - 1)
        state.held_checks = 0
        state.measured_rates = state.mean_rates
        gain = 1.0
        if state.wave_step and self._can_measure(state.wave_step, points):
            known = state.step / MEASURED_SHARE
            guess = known if state.gain > 1 else USUAL_GAIN * known
            measured = MEASURED_SHARE * measure_stable_step(self._stepper, guess, known, MOST_GAIN * state.wave_step)
            if measured > LEAST_GAIN * state.wave_step:
                gain = measured / state.wave_step
        state.gain = gain
        state.step = state.found_step = gain * state.wave_step

    def _can_measure(self, wave_step: float, points: np.ndarray) -> bool:
        """A few steps from the present fields show neither slow growth nor what the coefficients will become."""
        if not can_be_measured(self._stepper.scheme) or self._frozen.varies_in_time or self._frozen.fastest_growth():
            return False
        if any(solver.has_memory for solver in self._stepper.solvers):
            return False
        return self._comm.on_root(lambda: self._frozen_step(points).is_abrupt(wave_step))

    def _frozen_step(self, points: np.ndarray) -> FrozenStep:
        return FrozenStep.at(self._stepper.scheme, self._frozen, points)

    def _extremes(self, rate_gradients: list[list[float]], step: float) -> np.ndarray:
        """The step says how far to look ahead along coefficients that vary in time."""
        return self._frozen.extreme_points(self._stepper.clock.time, MOST_STEPS_UNCHECKED * step, rate_gradients)

    def _fastest(self, extremes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._comm.on_root(lambda: fastest_points(self._frozen, extremes))

    def _note_sizes(self, state: StabilityState, extremes: np.ndarray, forms: np.ndarray) -> None:
        state.term_sizes = self._comm.on_root(lambda: self._frozen.term_sizes(extremes).tolist())
        state.form_ranges = self._monitor.ranges(forms).tolist()
        state.quick_checks = 0
        state.feedback_step = None


def _ratios(rates: np.ndarray, earlier: list[float], limit: float) -> np.ndarray:
    """Rates that turn a wave by under 0.05 radians in the longest step cannot set it, and count as unchanged."""
    floor = 0.05 / limit if limit else 1e-300
    return np.asarray(np.maximum(rates, floor) / np.maximum(earlier, floor))
