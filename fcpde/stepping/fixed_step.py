"""A step that the user has fixed, with a check now and then that it is not far too long."""

from typing import Any, NamedTuple

import numpy as np

from fcpde.stepping.forcing import Forcing
from fcpde.stepping.frozen_coefficients import FrozenCoefficients
from fcpde.stepping.ladder import evened_out
from fcpde.stepping.local_error import TrialSteps, whole
from fcpde.stepping.stepper import Stepper

# A step is far too long if its error is above this share of its change, several times in a row.
LARGEST_ERROR = 0.03
STEPS_IN_A_ROW = 3
# Or if a signal of the forcing departs from a parabola within it by this share of its range.
ROUGHNESS = 0.25
STEPS_BETWEEN_CHECKS = 100
# A field that starts from rest looks unresolved for its first few steps, however short they are.
STEPS_FROM_REST = 10


class _Suspicion(NamedTuple):
    """How many steps in a row have looked far too long, and what the last of them showed."""

    steps: int = 0
    change: np.ndarray | float = np.inf
    error_over_change: np.ndarray | float = 0.0


class FixedStep:
    def __init__(self, stepper: Stepper, frozen: FrozenCoefficients, step: float) -> None:
        self._stepper = stepper
        self._frozen = frozen
        self._forcing = Forcing(stepper.plan, stepper.fields.parameters)
        self._step = step
        self._trials = TrialSteps(stepper)
        self._phase = float(stepper.scheme.phase(LARGEST_ERROR))
        self._has_warned = False
        self.restore({})

    def save(self) -> dict[str, Any]:
        """The checks change no step, so a resumed run starts them afresh."""
        return {}

    def restore(self, saved: dict[str, Any]) -> None:
        self._steps_taken = 0
        self._suspicion = _Suspicion()

    def note_change(self, may_recur: bool) -> None:
        """A callback may change the fields at every step, and then the usual checks must do."""
        if self._steps_taken > STEPS_BETWEEN_CHECKS or not self._stepper.clock.steps:
            self.restore({})

    def advance(self, until: float, next_stop: float) -> float:
        """Take one step toward the nearer of the two times, and return its length."""
        step, end = evened_out(self._stepper.clock, until, next_stop, self._step)
        count = self._steps_taken
        self._steps_taken += 1
        is_due = count in (STEPS_FROM_REST, 4 * STEPS_FROM_REST) or not count % STEPS_BETWEEN_CHECKS
        if (is_due or self._suspicion.steps) and not self._has_warned:
            self._advance_and_check(step, end, count < STEPS_FROM_REST)
        else:
            self._stepper.watch_stages(False)
            self._stepper.draw_forcing(step)
            self._stepper.advance(step, end)
        return step

    def _advance_and_check(self, step: float, end: float, may_start_from_rest: bool) -> None:
        stepper = self._stepper
        earlier = self._suspicion
        time = stepper.clock.time
        stepper.watch_stages(True)
        stepper.begin()
        with np.errstate(all="ignore"):
            term_sizes = self._frozen.term_sizes(self._frozen.extreme_points(time, 0.0))
        self._trials.take(step, end)
        estimate = self._trials.estimate(term_sizes)
        with np.errstate(all="ignore"):
            error = whole(estimate.error)
            change = whole(estimate.change)
            noise = estimate.noise + estimate.induced(self._phase) * (error > change)
        suspects = error > np.maximum(self._phase**stepper.scheme.embedded_order * change, 100 * noise)
        # The layer that a sudden start makes at a wall is too thin at first, and then soon followed well.
        suspects &= error > 0.85 * earlier.error_over_change * change
        if may_start_from_rest:
            suspects &= change < 1.5 * earlier.change
        departures, ranges = self._forcing.roughness(time, step)
        skips_forcing = (departures > ROUGHNESS * ranges).any() and not self._forcing.next_jump(time, step)
        self._suspicion = _Suspicion()
        if suspects.any() or skips_forcing:
            self._suspicion = _Suspicion(earlier.steps + 1, change, error / (change + 1e-300))
        if self._suspicion.steps >= STEPS_IN_A_ROW:
            self._has_warned = True
            name = stepper.plan.evolution.solves[int(suspects.argmax())].name
            cause = "the forcing or the wall data swing within one step"
            if suspects.any():
                cause = f"the error in {name} is over {LARGEST_ERROR:.0%} of its change in a step"
            stepper.fields.comm.warn(
                f"dt = {step:.3g} is far too long at t = {time:.6g}: {cause}. Unless only a steady state is wanted, "
                "use a shorter step, or dt=None."
            )
