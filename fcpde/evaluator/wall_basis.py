"""The homogeneous solutions of a solve, in closed form, for each horizontal mode."""

from dataclasses import dataclass

import numpy as np

from fcpde.evaluator.wavevectors import Wavevectors
from fcpde.fcgram.line import OUTWARD, SIDES, Line
from fcpde.plan.records import Solve

HARMONIC, LAYER = 0, 1
# Profiles are cut off where they have fallen by exp(-40), below round-off.
DECAY_LIMIT = 40.0


@dataclass(frozen=True)
class Solution:
    """Component c of mode m is amounts[m, c] times a profile, which runs inward from the wall `side`."""

    kind: int
    side: int
    amounts: np.ndarray


class WallBasis:
    """`rate_squared` is mu**2 for each mode, or None if layers are the wall point alone."""

    def __init__(self, solve: Solve, line: Line, modes: Wavevectors, rate_squared: np.ndarray | None) -> None:
        self._line, self._gamma = line, modes.gamma
        self.distance = line.spacing * np.arange(line.points)
        self.profiles: dict[int, np.ndarray] = {}
        self.solutions: list[Solution] = []
        along = [1j * modes.k[axis] for axis in solve.directions[:-1]]
        if solve.multiplier is not None:
            self.profiles[HARMONIC] = self._decay(self._gamma)
            for side in SIDES:
                # Where gamma = 0 the two harmonic functions are 1 and the distance from the first wall.
                normal = np.where(self._gamma == 0, side, OUTWARD[side] * self._gamma)
                self.solutions.append(Solution(HARMONIC, side, np.stack([*along, normal + 0j], axis=-1)))
        if solve.layered:
            self.profiles[LAYER] = np.ones((len(modes), 1)) if rate_squared is None else self._layers(rate_squared)
            for side in SIDES:
                for position in range(len(along) if solve.multiplier is not None else 1):
                    amounts = np.zeros((len(modes), len(solve.components)), dtype=complex)
                    amounts[:, position] = 1
                    if solve.multiplier is not None and rate_squared is not None:
                        amounts[:, -1] = -along[position] / (OUTWARD[side] * np.sqrt(rate_squared))
                    self.solutions.append(Solution(LAYER, side, amounts))

    def _decay(self, rates: np.ndarray) -> np.ndarray:
        reached = self.distance * rates.min(initial=1e300) <= DECAY_LIMIT
        exponent = np.multiply.outer(-rates, self.distance[reached])
        return np.exp(exponent, out=np.zeros_like(exponent), where=exponent > -DECAY_LIMIT)

    def _layers(self, rate_squared: np.ndarray) -> np.ndarray:
        """Any solution that differs from its mirror image will do, since the other wall uses that."""
        decaying = rate_squared * self._line.length**2 > 1e-14
        profiles = self._decay(np.sqrt(np.where(decaying, rate_squared, 0)))
        centred = self.distance - self._line.length / 2
        for mode in np.flatnonzero(~decaying):
            wavenumber = np.sqrt(abs(rate_squared[mode]))
            odd = centred * np.sinc(wavenumber * centred / np.pi)
            profiles[mode] = np.cos(wavenumber * centred) + odd / abs(odd).max()
        return profiles

    def values(self, solution: Solution, points: np.ndarray | None = None) -> np.ndarray:
        """The solution's profile at the given points of the line, by default all."""
        points = np.arange(self._line.points) if points is None else points
        inward = self._line.points - 1 - points if solution.side else points
        profile = self.profiles[solution.kind]
        return profile[:, np.minimum(inward, profile.shape[1] - 1)] * (inward < profile.shape[1])

    def multiplier(self, solution: Solution, points: np.ndarray) -> np.ndarray:
        if solution.kind != HARMONIC:
            return np.zeros((len(self._gamma), len(points)))
        linear = (self._gamma == 0)[:, None] & bool(solution.side)
        return -np.where(linear, self.distance[points], self.values(solution, points))
