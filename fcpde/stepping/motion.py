"""The time scale of each band, from how it has moved. Where diffusion is stiff, one step cannot tell it."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Motion:
    """Two epochs are remembered: the present one, which lasts as long as all before it, and the one before.

    `shift` is the displacement in this epoch, and `first_velocity` the velocity at its start: [direction, ...band].
    `reach[epoch]` is the largest displacement, and `spread[epoch]` the most by which the velocity has changed.
    """

    elapsed: float = 0.0
    epoch_end: float = 0.0
    shift: np.ndarray | float = 0.0
    first_velocity: np.ndarray | float = 0.0
    reach: tuple[np.ndarray | float, np.ndarray | float] = (0.0, 0.0)
    spread: tuple[np.ndarray | float, np.ndarray | float] = (0.0, 0.0)

    def after(self, change: np.ndarray, step: float) -> "Motion":
        elapsed = self.elapsed + step
        velocity = change / step
        if self.elapsed >= self.epoch_end:
            reach = self.reach[1], np.linalg.norm(change, axis=0)
            return Motion(elapsed, 2 * elapsed, change, velocity, reach, (self.spread[1], 0.0))
        shift = self.shift + change
        reach = self.reach[0], np.maximum(self.reach[1], np.linalg.norm(shift, axis=0))
        spread = self.spread[0], np.maximum(self.spread[1], np.linalg.norm(velocity - self.first_velocity, axis=0))
        return Motion(elapsed, self.epoch_end, shift, self.first_velocity, reach, spread)

    def time_scales(self) -> np.ndarray | float:
        """For exp(s t) this is about 1 / |s|, however little time has passed. It is 0 after a single step."""
        if self.epoch_end == 2 * self.elapsed and not np.any(self.spread[0]):
            return 0.0
        return np.asarray(np.maximum(*self.reach) / (np.maximum(*self.spread) + np.finfo(float).tiny))
