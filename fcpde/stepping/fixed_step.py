"""A step that the user has fixed, with a check now and then that it is not far too long.

The estimate of the error is taken at the start and every 100 steps. One warning says that the step is far too long if,
three steps in a row, the error is above 3% of a field's change and not falling, or the forcing swings within a step.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fcpde.parallel.communicator import Communicator
from fcpde.stepping.forcing import Forcing
from fcpde.stepping.frozen_coefficients import FrozenCoefficients
from fcpde.stepping.local_error import TrialSteps, whole
from fcpde.stepping.stepper import Stepper

# A step is far too long if its error is above this share of its change, several times in a row.
LARGEST_ERROR, STEPS_IN_A_ROW = 0.03, 3
# Or if a signal of the forcing departs from a parabola within it by this share of its range.
ROUGHNESS = 0.25
STEPS_BETWEEN_CHECKS = 100
# A field that starts from rest looks unresolved for its first few steps, however short they are.
STEPS_FROM_REST = 10


class FixedStep:
    def __init__(
        self, stepper: Stepper, frozen: FrozenCoefficients, forcing: Forcing, comm: Communicator, step: float
    ) -> None:
        self._stepper, self._clock, self._frozen, self._forcing = stepper, stepper.clock, frozen, forcing
        self._comm, self._step, self._trials = comm, step, TrialSteps(stepper, comm)
        self._phase = float(stepper.scheme.phase(LARGEST_ERROR))
        self._has_warned = False
        self.start_afresh()

    def start_afresh(self) -> None:
        self._steps_taken = self._suspect_steps = 0
        self._changes: np.ndarray | float = np.inf
        self._ratios: np.ndarray | float = 0.0

    def note_change(self, may_recur: bool) -> None:
        """A callback may change the fields at every step, and then the usual checks must do."""
        if self._steps_taken > STEPS_BETWEEN_CHECKS or not self._clock.steps:
            self.start_afresh()

    def save(self) -> dict[str, Any]:
        return {}

    def restore(self, saved: dict[str, Any]) -> None:
        self.start_afresh()

    def advance(self, target: float, fit: Callable[[float], tuple[float, float]]) -> float:
        step, end = fit(self._step)
        count, self._steps_taken = self._steps_taken, self._steps_taken + 1
        is_due = (
            self._suspect_steps or count in (STEPS_FROM_REST, 4 * STEPS_FROM_REST) or not count % STEPS_BETWEEN_CHECKS
        )
        if is_due and not self._has_warned:
            self._advance_and_check(step, end, count < STEPS_FROM_REST)
        else:
            self._stepper.watch_stages(False)
            self._stepper.draw_forcing(step)
            self._stepper.advance(step, end)
        return step

    def _advance_and_check(self, step: float, end: float, may_start_from_rest: bool) -> None:
        stepper, frozen, time = self._stepper, self._frozen, self._clock.time
        stepper.watch_stages(True)
        stepper.begin()
        with np.errstate(all="ignore"):
            term_sizes = frozen.term_sizes(frozen.extreme_points(time, 0.0))
        self._trials.take(step, end)
        estimate = self._trials.estimate(term_sizes)
        with np.errstate(all="ignore"):
            error = whole(estimate.error)
            change = whole(estimate.change)
            noise = estimate.noise + estimate.induced(self._phase) * (error > change)
        suspects = error > np.maximum(self._phase**stepper.scheme.embedded_order * change, 100 * noise)
        # The layer that a sudden start makes at a wall is too thin at first, and then soon followed well.
        suspects &= error > 0.85 * self._ratios * change
        if may_start_from_rest:
            suspects &= change < 1.5 * self._changes
        departures, ranges = self._forcing.roughness(time, step)
        skips_forcing = (departures > ROUGHNESS * ranges).any() and not self._forcing.next_jump(time, step)
        self._suspect_steps = self._suspect_steps + 1 if suspects.any() or skips_forcing else 0
        self._changes = change if self._suspect_steps else np.inf
        self._ratios = error / (change + 1e-300) if self._suspect_steps else 0.0
        if self._suspect_steps >= STEPS_IN_A_ROW:
            self._has_warned = True
            name = stepper.plan.evolution.solves[int(suspects.argmax())].name
            cause = "the forcing or the wall data swing within one step"
            if suspects.any():
                cause = f"the error in {name} is over {LARGEST_ERROR:.0%} of its change in a step"
            self._comm.warn(
                f"dt = {step:.3g} is far too long at t = {time:.6g}: {cause}. Unless only a steady state is wanted, "
                "use a shorter step, or dt=None."
            )
