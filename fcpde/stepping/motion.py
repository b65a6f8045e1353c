"""The time scale of each band, from how it has moved. Where diffusion is stiff, one step cannot tell it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import norm

Values = np.ndarray | float


@dataclass(frozen=True)
class Motion:
    """Two epochs are remembered: the present one, which lasts as long as all before it, and the earlier one.

    `shift` is the displacement in this epoch, and `first_velocity` the velocity at its start: [direction, ...band].
    `reach` is an epoch's largest displacement, and `spread` the most by which its velocity has changed.
    """

    elapsed: float = 0.0
    epoch_end: float = 0.0
    shift: Values = 0.0
    first_velocity: Values = 0.0
    reach: Values = 0.0
    spread: Values = 0.0
    earlier_reach: Values = 0.0
    earlier_spread: Values = 0.0

    def after(self, change: np.ndarray, step: float) -> "Motion":
        elapsed = self.elapsed + step
        velocity = change / step
        if self.elapsed >= self.epoch_end:
            return Motion(elapsed, 2 * elapsed, change, velocity, norm(change, axis=0), 0.0, self.reach, self.spread)
        shift = self.shift + change
        reach = np.maximum(self.reach, norm(shift, axis=0))
        spread = np.maximum(self.spread, norm(velocity - self.first_velocity, axis=0))
        return replace(self, elapsed=elapsed, shift=shift, reach=reach, spread=spread)

    def time_scales(self) -> Values:
        """For exp(s t) this is about 1 / |s|, however little time has passed. It is 0 after a single step."""
        if np.ndim(self.spread) == np.ndim(self.earlier_spread) == 0:
            return 0.0
        reach = np.maximum(self.reach, self.earlier_reach)
        spread = np.maximum(self.spread, self.earlier_spread)
        return np.asarray(reach / (spread + np.finfo(float).tiny))
