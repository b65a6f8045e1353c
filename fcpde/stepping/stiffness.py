"""Decide during a run whether its optional terms are implicit: varying diffusion, and couplings that need an iteration.

Such a step costs tens of explicit ones. So the terms start explicit, and become implicit when they hold the step
back and nothing else would. They become explicit again if accuracy has kept the step short after all. That is judged
after 10, 20, 40, ... steps, so a wrong guess costs 40 steps in each doubling of the run. With a fixed step they become
implicit, for good, when it is beyond their limit. Each verdict follows from the fields and the clock alone.
"""

from collections import ChainMap
from dataclasses import replace

import numpy as np

from fcpde.plan.diffusive_terms import SWITCH
from fcpde.stepping.amplification import FrozenStep
from fcpde.stepping.frozen_coefficients import FrozenCoefficients
from fcpde.stepping.stepper import Stepper

FIRST_REVIEW = 10
# Time enough for the step to grow a hundredfold, at about 15% a step.
TRIAL_STEPS = 40
# As often as a fixed step is checked for its error.
FIXED_STEP_REVIEWS = 100
# A step within this factor of their limit for plane waves is held by the terms. Walls can lower that limit so much.
HELD = 4.0
# Implicit terms are tried if the step could be this much longer, and kept while it is this far beyond their limit.
# An iterated step costs 30 or more compiled ones, but a step that has come so far mostly goes on growing.
PROMISED_GAIN = 32.0
LEAST_GAIN = 16.0


class Stiffness:
    """All ranks call each method together, between steps."""

    def __init__(self, stepper: Stepper, frozen: FrozenCoefficients, fixed_step: float | None) -> None:
        self._stepper = stepper
        self._fixed_step = fixed_step
        self._at_rest = frozen
        self._optional = [coupling for coupling in stepper.plan.couplings if coupling.is_optional]

    def should_be_implicit(self, is_implicit: bool) -> bool:
        clock = self._stepper.clock
        if not self._optional and self._stepper.plan.diffusion is None:
            return False
        # The last of 10, 20, 40, ... that has been reached.
        review = FIRST_REVIEW << max(0, (clock.steps // FIRST_REVIEW).bit_length() - 1)
        if self._fixed_step is not None:
            is_due = clock.steps == review or not clock.steps % FIXED_STEP_REVIEWS
            return is_implicit or (is_due and self._are_beyond_limit(self._fixed_step))
        if clock.steps == review and not is_implicit:
            return self._are_beyond_limit(HELD * clock.last_step, PROMISED_GAIN * clock.last_step)
        if clock.steps > review and is_implicit and not (clock.steps - review) % TRIAL_STEPS:
            return self._are_beyond_limit(clock.last_step / LEAST_GAIN)
        return is_implicit

    def _are_beyond_limit(self, step: float, implicit_step: float = 0.0) -> bool:
        """Whether a step is unstable with the terms explicit, and any `implicit_step` stable with them implicit."""
        stepper = self._stepper
        parameters = ChainMap({SWITCH: 1.0}, self._at_rest.parameters)  # type: ignore[arg-type]
        frozen = replace(self._at_rest, parameters=parameters, banded_axes=stepper.plan.walled_axes)
        stepper.begin()

        def verdict() -> bool:
            implicit = FrozenStep.at(stepper.scheme, frozen, points)
            # The imaginary part is a drift, which may be a flow's. That is no reason to iterate.
            terms = frozen.coupled_by(self._optional, points) + frozen.diffusive_terms(points).real
            terms = np.nan_to_num(terms, posinf=0, neginf=0)
            if replace(implicit, explicit=terms, coupled=None).is_stable(step):
                return False
            return not implicit_step or implicit.is_stable(implicit_step)

        with np.errstate(all="ignore"):
            points = frozen.extreme_points(stepper.clock.time, 0.0)
            return stepper.fields.comm.on_root(verdict)
