"""Take a step, and measure its error and its change in each band of wavenumbers, from the values of its stages."""

from dataclasses import dataclass

import numpy as np

from fcpde.plan.records import LINE
from fcpde.stepping.stepper import Stepper

# The round-off in a step, relative to the size of what it adds up.
ROUND_OFF = 2e-13


def whole(bands: np.ndarray) -> np.ndarray:
    """From root mean squares [solve, axis, band] to those of the whole fields."""
    return np.sqrt(np.square(bands[:, LINE]).sum(axis=-1))


@dataclass(frozen=True)
class Estimate:
    """Root mean squares for the evolved solves.

    `error[solve, axis, band]` is the difference from the embedded scheme, and `change` that from the start of the step.
    `tail[solve, axis]` is the part of the change that the grid barely resolves.
    No shorter step can bring the error below `noise[solve]`.
    """

    step: float
    error: np.ndarray
    change: np.ndarray
    tail: np.ndarray
    noise: np.ndarray
    term_sizes: np.ndarray
    is_finite: bool

    @property
    def is_exact(self) -> bool:
        return bool((self.error <= self.noise[:, None, None]).all())

    def induced(self, share: float) -> np.ndarray:
        """For each solve, the error that fields pass on to it if their stages are off by this `share` of their change.

        Where terms cancel, that is all of the error, and exceeds the change at any step.
        """
        error = whole(self.error)
        change = whole(self.change)
        cancels = error > change
        own = np.where(cancels, 0, share * change)
        coupling = self.step * self.term_sizes[:, :-1]
        # Each round passes errors on to one more field. None excuses its own, which may be an instability.
        onward = (coupling - np.diag(coupling.diagonal())) * cancels / share
        induced = coupling @ own
        for _ in range(cancels.sum()):
            induced = coupling @ own + onward @ np.minimum(self.noise + induced, error)
        return np.asarray(induced)


class TrialSteps:
    """Steps that come with an estimate, and can be taken back."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper = stepper
        self._comm = stepper.fields.comm
        weights = np.array(stepper.scheme.error_weights, dtype=float)
        start, end = np.eye(len(weights))[[0, -1]]
        self._change = end - start
        self._combinations = np.array([start, weights, self._change])
        self._of_half_steps: np.ndarray | None = None
        self._weight_norm = float(np.linalg.norm(weights))
        solves = stepper.plan.evolution.solves
        components = np.arange(stepper.plan.evolved_count)
        self._members = np.array([np.isin(components, solve.components) for solve in solves], dtype=float)
        # A random forcing is drawn for each step, and has no error.
        self._members[[solve.is_forcing for solve in solves]] = 0
        self._wall_errors = stepper.stage_values.wall_error * np.array([bool(solve.conditions) for solve in solves])

    def take(self, step: float, end: float) -> None:
        stepper = self._stepper
        stepper.watch_stages(True)
        stepper.draw_forcing(step)
        self._before = stepper.snapshot(for_one_watched_step=True)
        if stepper.scheme.stage_count == 1:
            self._of_half_steps = self._half_steps(step, end)
        stepper.advance(step, end)

    @np.errstate(all="ignore")
    def whole_errors(self) -> np.ndarray:
        """The last step's error in each solve, which costs far less than an `estimate`."""
        squares = self._stepper.stage_values.whole_mean_squares(self._combinations[1])
        return np.sqrt(self._members @ self._comm.sum(squares))

    @np.errstate(all="ignore")
    def estimate(self, term_sizes: np.ndarray) -> Estimate:
        """Of the last step. `term_sizes` are as `FrozenCoefficients.term_sizes` gives them."""
        stepper = self._stepper
        step = stepper.clock.last_step
        squares = self._of_half_steps
        if squares is None:
            squares = stepper.stage_values.mean_squares(self._combinations)
        squares = self._by_solve(squares, self._members)
        start, error, change = np.sqrt(squares)
        size = whole(start[..., :-1])
        summed = size + step * (term_sizes[:, :-1] @ size + term_sizes[:, -1])
        unconverged = stepper.backend.iteration_errors
        at_walls = self._wall_errors * start[:, LINE, -1]
        noise = ROUND_OFF * summed + at_walls + np.multiply(self._weight_norm, unconverged)
        is_finite = bool(squares.sum() < np.inf)
        return Estimate(step, error[..., :-1], change[..., :-1], change[..., -1], noise, term_sizes, is_finite)

    def projected_change(self) -> np.ndarray:
        """The last step's change along a few fixed directions, as [direction, solve, axis, band]."""
        # Uneven weights keep the components of a vector from cancelling.
        weights = self._members * np.sqrt(np.arange(self._members.shape[1]) + 2)
        return self._by_solve(self._stepper.stage_values.projections(self._change), weights)

    def take_back(self) -> None:
        self._stepper.restore(self._before)

    def _by_solve(self, own: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Sum [row, component, axis, band] over the ranks, and over the components of each solve."""
        rows, components, axes, bands = own.shape
        summed = weights @ self._comm.sum(own).reshape(rows, components, axes * bands)
        return np.asarray(summed.reshape(rows, len(weights), axes, bands))

    @np.errstate(all="ignore")
    def _half_steps(self, step: float, end: float) -> np.ndarray:
        """One stage cannot show its own error, so two half steps stand in for the stages."""
        stepper = self._stepper
        before = stepper.snapshot()
        try:
            stepper.advance(step / 2, stepper.clock.time + step / 2)
            stepper.stage_values.copy(0, 2)
            stepper.advance(step / 2, end)
        finally:
            stepper.restore(before)
        # The values are in the order middle, end, start.
        return stepper.stage_values.mean_squares(np.roll(self._combinations, -1, axis=1))
