"""Choose the velocity of the frame in which the adaptive step is taken.

A step in a frame that moves at U ends with the exact phase exp(-i k . U dt), so between steps the fields are in the
user's frame. U changes nothing but the error in time and the limit of stability, which may ask for different speeds:

- The step is most stable in the frame in which the fastest waves are slowest.
- It is most accurate in the frame in which the fields change least.

U is as near the first as it can be without much loss of accuracy. The frame stays at rest if that U would make the
waves or any one field faster than the user's frame does. So whatever stands still there is left as it is.
"""

from collections import ChainMap
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fcpde.plan.formula import Leaf
from fcpde.plan.frame import FRAME_SPEED, frame_axes, in_frame, is_filtered
from fcpde.stepping.drift import Drift, measure_drift
from fcpde.stepping.frozen_coefficients import FrozenCoefficients
from fcpde.stepping.stepper import Stepper
from fcpde.stepping.wave_speeds import WaveSpeeds, find_wave_speeds

# Steps between reviews. They double for as long as the frame is kept.
SHORTEST_WAIT = 10
LONGEST_WAIT = 160
# Ratios that count as a notable difference: of the fastest frequency, and of the square of the fields' change.
NOTABLY_FASTER = 1.1
NOTABLY_MORE_CHANGE = 2.0
# One step shows how a field moves to about this share of the speed that it had in that step.
DRIFT_ERROR = 0.05
# A field travels if a frame can remove this share of its squared change.
TRAVELLING_SHARE = 0.1
# A step in which no wave turns by this many radians, such as one that only crosses a jump, shows no motion.
LEAST_TURN = 1e-6


@dataclass
class _State:
    """`velocity` is along the frame's axes. The user last changed something at `changed_at` steps."""

    velocity: list[float] = field(default_factory=list)
    next_review: int = 0
    wait: int = SHORTEST_WAIT
    changed_at: int | None = None
    has_given_up: bool = False


class Frame:
    """It may move along its `axes`, if it has any. `frozen` has the equations as it sees them."""

    def __init__(self, stepper: Stepper, frozen: FrozenCoefficients) -> None:
        self._stepper = stepper
        self._clock = stepper.clock
        self.axes = _possible_axes(stepper)
        self._at_rest = self.frozen = frozen
        self._speeds: dict[Leaf, float] = {}
        self.restore({})
        if self.axes:
            parameters = ChainMap(self._speeds, frozen.parameters)  # type: ignore[arg-type]
            self.frozen = replace(frozen, plan=in_frame(frozen.plan), parameters=parameters)

    @property
    def is_new(self) -> bool:
        """Whether it has yet to see how the fields move."""
        return bool(self.axes) and self.state.next_review == 0

    def restore(self, saved: dict[str, Any]) -> None:
        self.state = _State(**saved)
        if len(self.state.velocity) != len(self.axes):
            self.state = _State([0.0] * len(self.axes))
        self._move(np.array(self.state.velocity))

    def note_change(self) -> bool:
        """Stop until a step shows how the new fields move, unless changes keep coming. True if the frame stopped."""
        state = self.state
        steps = self._clock.steps
        was_moving = any(state.velocity)
        recurs = state.changed_at is not None and 0 <= steps - state.changed_at <= SHORTEST_WAIT
        if recurs:
            state.next_review = min(state.next_review, steps + SHORTEST_WAIT)
        else:
            self.restore({})
        self.state.changed_at = steps
        return was_moving and not recurs

    def give_up(self) -> None:
        """Rest until some field travels. A wall may damp the very waves that the frame was to slow down."""
        self.state.has_given_up = True
        self._move(np.zeros(len(self.axes)))

    def review(self) -> bool:
        """Call after each step. True if the frame has changed."""
        state = self.state
        if not self.axes or self._clock.steps < state.next_review:
            return False
        with np.errstate(all="ignore"):
            chosen, state.wait = self._choice(measure_drift(self._stepper, self.axes))
        state.next_review = self._clock.steps + state.wait
        if chosen.tolist() == state.velocity:
            return False
        self._move(chosen)
        return True

    def _choice(self, drift: Drift) -> tuple[np.ndarray, int]:
        """The velocity from now on, and the number of steps until the next review."""
        state = self.state
        as_before = drift.frame, min(2 * state.wait, LONGEST_WAIT)
        if not np.isfinite(drift.products).all():
            return as_before
        # This spares most runs at rest the cost of finding their waves.
        shares = drift.travelling_shares()
        needs_no_frame = shares.max() < TRAVELLING_SHARE if shares.size else state.has_given_up
        if needs_no_frame and not (self.is_new or drift.frame.any()):
            return as_before
        points = self._at_rest.extreme_points(self._clock.time, state.wait * self._clock.last_step)
        return self._stepper.fields.comm.on_root(lambda: self._other_choice(drift, points)) or as_before

    def _other_choice(self, drift: Drift, points: np.ndarray) -> tuple[np.ndarray, int] | None:
        """None if the present frame will do."""
        waves = find_wave_speeds(self._at_rest, points, self.axes)
        rest = 0 * drift.frame
        does_harm = not _is_harmless(drift.frame, waves, drift)
        if does_harm and self.state.wait == SHORTEST_WAIT:
            # The flow may swing to and fro, and then any other frame would be as bad as soon.
            return rest, LONGEST_WAIT
        if not does_harm and waves.fastest(rest) * self._clock.last_step < LEAST_TURN:
            return None
        most_stable = waves.slowest_frame()
        candidates = _compromise(most_stable, drift), most_stable, rest
        best = next(candidate for candidate in candidates if _is_harmless(candidate, waves, drift))
        if does_harm or _is_gain(best, waves, drift):
            return best, SHORTEST_WAIT
        return None

    def _move(self, velocity: np.ndarray) -> None:
        self.state.velocity = velocity.tolist()
        self._speeds.update({(FRAME_SPEED, axis): speed for axis, speed in zip(self.axes, velocity, strict=True)})
        whole = np.zeros(3)
        whole[list(self.axes)] = velocity
        if self.axes:
            self._stepper.move_frame(whole)


def _possible_axes(stepper: Stepper) -> tuple[int, ...]:
    # What a solver remembers would stay behind.
    has_memory = any(solver.has_memory for solver in stepper.solvers)
    # A scheme of one stage has no stage values of its own, and estimates its error from whole steps.
    has_one_stage = stepper.scheme.stage_count == 1
    if has_memory or has_one_stage or is_filtered(stepper.plan, stepper.fields.layout.dealiasing):
        return ()
    return frame_axes(stepper.plan)


def _compromise(most_stable: np.ndarray, drift: Drift) -> np.ndarray:
    """The velocity nearest to `most_stable` at which the fields do not change notably more than they must."""
    stillest = drift.stillest(most_stable)
    least = max(drift.change(stillest), 0.0)
    allowed = (NOTABLY_MORE_CHANGE - 1) * least + DRIFT_ERROR**2 * drift.change(drift.frame)
    # The excess grows as the square of the distance from `stillest`.
    excess = drift.change(most_stable) - least
    if excess <= allowed:
        return most_stable
    return np.asarray(stillest + np.sqrt(allowed / excess) * (most_stable - stillest))


def _is_harmless(velocity: np.ndarray, waves: WaveSpeeds, drift: Drift) -> bool:
    """Whether neither the waves nor any field is notably faster than in the user's frame."""
    rest = 0 * velocity
    is_stable = waves.fastest(velocity) <= NOTABLY_FASTER * waves.fastest(rest)
    is_accurate = (drift.changes(velocity) <= NOTABLY_MORE_CHANGE * drift.changes(rest)).all()
    return bool(is_stable and is_accurate) or not velocity.any()


def _is_gain(velocity: np.ndarray, waves: WaveSpeeds, drift: Drift) -> bool:
    """Over the present frame."""
    is_more_stable = NOTABLY_FASTER * waves.fastest(velocity) < waves.fastest(drift.frame)
    is_more_accurate = NOTABLY_MORE_CHANGE**2 * drift.change(velocity) < drift.change(drift.frame)
    return bool(is_more_stable or is_more_accurate)
