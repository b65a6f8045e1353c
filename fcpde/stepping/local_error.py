"""Take a step, and estimate its error from the values of its stages."""

from dataclasses import dataclass

import numpy as np

from fcpde.parallel.communicator import Communicator
from fcpde.stepping.stepper import Stepper

# The round-off in a step, relative to the size of what it adds up.
ROUND_OFF = 2e-13
# The wall solve's own error in space, relative to the last Gram coefficient at the walls.
WALL_ERROR = 0.3
# A change whose last Gram coefficient is above this share of it is a layer at a wall that the grid cannot resolve.
THIN_LAYER = 0.01


@dataclass(frozen=True)
class Estimate:
    """Root mean squares for each evolved solve.

    `error` is the difference from the embedded scheme, and `change` that from the start of the step.
    No shorter step can bring the error below `noise`. `is_thin_layer` marks changes that the grid cannot resolve.
    """

    step: float
    error: np.ndarray
    change: np.ndarray
    noise: np.ndarray
    is_thin_layer: np.ndarray

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite([self.error, self.change]).all())


class TrialSteps:
    """Steps that come with an estimate, and can be taken back.

    A step just meets the tolerance if its error is `ratio` times its change. It then spans `phase` radians.
    """

    def __init__(self, stepper: Stepper, comm: Communicator, tolerance: float) -> None:
        self._stepper, self._comm, scheme = stepper, comm, stepper.scheme
        # For exp(s t), error / change = (s dt)^q, and the scheme's own error is C (s dt)^p times the change.
        self.phase = (tolerance / scheme.error_constant) ** (1 / scheme.order)
        self.ratio = self.phase**scheme.embedded_order
        weights, solves = np.array(scheme.error_weights, dtype=float), stepper.plan.evolution.solves
        start, end = np.eye(len(weights))[[0, -1]]
        self._combinations = np.array([weights, end - start, start])
        self._weight_sum = float(np.linalg.norm(weights))
        self._firsts = [solve.components[0] for solve in solves]
        self._is_forcing = np.array([solve.is_forcing for solve in solves])
        self._has_walls = np.array([bool(solve.conditions) for solve in solves])

    def take(self, step: float, end: float, term_sizes: np.ndarray) -> Estimate:
        """`term_sizes` are as `FrozenCoefficients.term_sizes` gives them."""
        stepper = self._stepper
        stepper.watch_stages(True)
        stepper.draw_forcing(step)
        self._before = stepper.snapshot(for_one_watched_step=True)
        if stepper.scheme.stage_count == 1:
            squares = self._half_steps(step, end)
            stepper.advance(step, end)
        else:
            stepper.advance(step, end)
            squares = stepper.stage_values.mean_squares(self._combinations)
        with np.errstate(all="ignore"):
            (error, change, size), walls = np.sqrt(np.add.reduceat(self._comm.sum(squares), self._firsts, axis=-1))
            error[self._is_forcing] = 0
            summed = size + step * term_sizes @ np.append(size, 1)
            noise = ROUND_OFF * summed + WALL_ERROR * np.where(self._has_walls, walls[-1], 0)
            noise += self._weight_sum * np.array([each.iteration_error for each in stepper.solvers[: len(size)]])
            noise += self._induced(error, change, step * term_sizes[:, :-1])
            return Estimate(step, error, change, noise, self._has_walls & (walls[1] > THIN_LAYER * change))

    def _induced(self, error: np.ndarray, change: np.ndarray, coupling: np.ndarray) -> np.ndarray:
        """The error that other fields pass on to one whose terms cancel, which then exceeds its change at any step."""
        cancels, coupling = error > change, coupling * (1 - np.eye(len(error))) / self.phase
        own, induced = np.where(cancels, 0, self.ratio * change), np.zeros(len(error))
        for _ in np.flatnonzero(cancels):
            induced = np.where(cancels, coupling @ (own + np.minimum(induced, error)), 0)
        return induced

    def projected_change(self) -> np.ndarray:
        """The last step's change along a few fixed directions, as [solve, direction]."""
        changes = self._comm.sum(self._stepper.stage_values.projected_change())
        # Uneven weights keep the components of a vector from cancelling.
        return np.add.reduceat(changes * np.sqrt(np.arange(2, len(changes) + 2))[:, None], self._firsts)

    def take_back(self) -> None:
        self._stepper.restore(self._before)

    def _half_steps(self, step: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        """One stage cannot show its own error, so two half steps stand in for the stages."""
        stepper, values, before = self._stepper, self._stepper.stage_values, self._stepper.snapshot()
        try:
            stepper.advance(step / 2, stepper.clock.time + step / 2)
            values.copy(0, 2)
            stepper.advance(step / 2, end)
        finally:
            stepper.restore(before)
        # The values are in the order middle, end, start.
        return values.mean_squares(np.roll(self._combinations, -1, axis=1))
