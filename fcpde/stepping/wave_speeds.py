"""The frequencies of the shortest waves, which limit the step, as frames that move at various speeds see them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fcpde.plan.frame import carried_components, carried_solves
from fcpde.stepping.frozen_coefficients import FrozenCoefficients

# Oblique waves tie the axes together, so the speed along each is found this many times, in turn.
SWEEPS = 2


@dataclass(frozen=True)
class WaveSpeeds:
    """The explicit terms carry waves exp(i k . x - i omega t) with an omega between `lowest` and `highest`.

    `k` is [wave, axis]. In a frame that moves at U, the frequency is omega - k . U.
    """

    k: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray

    def fastest(self, velocity: np.ndarray) -> np.ndarray:
        """The largest frequency, for velocity[..., axis]."""
        doppler = velocity @ self.k.T
        return np.asarray(np.maximum(self.highest - doppler, doppler - self.lowest).max(axis=-1, initial=0))

    def slowest_frame(self) -> np.ndarray:
        """The velocity that makes the largest frequency least. For a plain flow, it is the middle of its range."""
        velocity = np.zeros(self.k.shape[1])
        for axis in SWEEPS * list(range(len(velocity))):
            velocity[axis] = 0
            along = self.k[:, axis] != 0
            if along.any():
                ends = np.array([self.lowest, self.highest]) - self.k @ velocity
                velocity[axis] = _middle(self.k[along, axis], ends[:, along])
        return velocity


def _middle(k: np.ndarray, ends: np.ndarray) -> float:
    """The U that minimises the largest |ends[side, wave] - k[wave] U|.

    There one wave runs ahead of the frame as fast as another falls behind, and no such pair is faster.
    """
    lowest, highest = np.sort(ends * np.sign(k), axis=0)
    k = abs(k)
    balanced = np.add.outer(highest, lowest) / np.add.outer(k, k)
    frequencies = highest[:, None] - k[:, None] * balanced
    return float(balanced.flat[frequencies.argmax()])


def find_wave_speeds(frozen: FrozenCoefficients, points: np.ndarray, axes: Sequence[int]) -> WaveSpeeds:
    """`points` are those of `FrozenCoefficients.extreme_points`. Waves that no frame would change are left out."""
    # The waves come in sets, from short to long. A Nyquist mode does not travel, so the first set may not do.
    k = frozen.waves.at(None)[1][0][:, list(axes)]
    shortest = slice(abs(k).argmax(axis=0).max() + frozen.waves.corner_count)
    k = k[shortest]
    # Waves that are short across the walls would be fastest in the thin cells there, where diffusion damps them.
    moves = k.any(axis=1) & ~frozen.waves.numbers[shortest][:, list(frozen.plan.walled_axes)].any(axis=1)
    carried = carried_components(frozen.plan)
    terms = frozen.explicit(points, shortest)[:, moves][..., carried, :][..., carried]
    # Each projection leaves one frequency of 0, which is that of no wave.
    projections = sum(solve.multiplier is not None for solve in carried_solves(frozen.plan))
    if projections == len(carried) or not np.isfinite(terms).all():
        return WaveSpeeds(k[:0], np.zeros(0), np.zeros(0))

    # Odd derivatives carry waves. Terms such as shear and rotation only turn them, both ways alike.
    omega = -np.linalg.eigvals(terms.imag).real
    omega = np.take_along_axis(omega, abs(omega).argsort(axis=-1)[..., projections:], axis=-1)
    return WaveSpeeds(k[moves], omega.min(axis=(0, 2)), omega.max(axis=(0, 2)))
