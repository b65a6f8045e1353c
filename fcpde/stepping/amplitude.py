"""Estimate how far each field swings from how it has moved, so that a steady background does not count."""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Motion:
    """The fields' motion in two epochs: the present one, which lasts as long as all before it, and the one before.

    `shift[solve]` is the displacement within this epoch, projected on a few directions. `reach[epoch][solve]` is the
    largest size that it has had, and `speed[epoch][solve]` the largest rate of change.
    """

    elapsed: float = 0.0
    epoch_end: float = 0.0
    shift: list[list[float]] = field(default_factory=list)
    reach: list[list[float]] = field(default_factory=list)
    speed: list[list[float]] = field(default_factory=list)

    def add(self, change: np.ndarray, step: float) -> None:
        """`change[solve, direction]` is the displacement in a step."""
        reach, speed = (np.array(rows or np.zeros((2, len(change)))) for rows in (self.reach, self.speed))
        shift = change + (self.shift or 0.0)
        if self.elapsed >= self.epoch_end:
            self.epoch_end, shift = 2 * (self.elapsed + step), change
            reach[0], speed[0], reach[1], speed[1] = reach[1], speed[1], 0, 0
        reach[1] = np.maximum(reach[1], np.linalg.norm(shift, axis=1))
        speed[1] = np.maximum(speed[1], np.linalg.norm(change, axis=1) / step)
        self.elapsed += step
        self.shift, self.reach, self.speed = shift.tolist(), reach.tolist(), speed.tolist()

    def time_scales(self) -> np.ndarray | float:
        """Reach over speed. A field's amplitude is about its present rate of change times this."""
        if not self.reach:
            return 0.0
        return np.asarray(np.max(self.reach, axis=0) / (np.max(self.speed, axis=0) + 1e-300))
