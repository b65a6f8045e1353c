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
    """Component c of mode m is the sum of amounts[kind][m, c] times a profile that runs inward from `side`.

    The multiplier is `potential[m]` times the harmonic profile, plus `slope[m]` times the distance.
    """

    side: int
    amounts: dict[int, np.ndarray]
    potential: np.ndarray | float = 0.0
    slope: np.ndarray | float = 0.0


class WallBasis:
    """Solutions of (mass - across * lap) v + grad q = 0. With no `rate_squared`, layers are the wall point alone."""

    def __init__(
        self,
        solve: Solve,
        line: Line,
        modes: Wavevectors,
        rate_squared: np.ndarray | None,
        mass: float = 1.0,
        across: float = 0.0,
    ) -> None:
        self._line, self._gamma = line, modes.gamma
        self.distance = line.spacing * np.arange(line.points)
        self.profiles: dict[int, np.ndarray] = {}
        self.solutions: list[Solution] = []
        self._along = [1j * modes.k[axis] for axis in solve.directions[:-1]]
        if solve.multiplier is not None:
            self.profiles[HARMONIC] = self._decay(self._gamma)
            self.solutions += [self._harmonic(side, mass) for side in SIDES]
        if solve.layered and solve.multiplier is not None and mass == 0:
            self.profiles[LAYER] = self.profiles[HARMONIC] * self.distance[: self.profiles[HARMONIC].shape[1]]
            self.solutions += [solution for side in SIDES for solution in self._creeping(side, across)]
        elif solve.layered:
            self.profiles[LAYER] = np.ones((len(modes), 1)) if rate_squared is None else self._layers(rate_squared)
            self.solutions += [solution for side in SIDES for solution in self._layered(solve, side, rate_squared)]

    def _vector(self, *parts: np.ndarray | float) -> np.ndarray:
        return np.stack([part + 0j * self._gamma for part in parts], axis=-1)

    def _harmonic(self, side: int, mass: float) -> Solution:
        """v = grad h. Where gamma = 0 the two are a constant multiplier, and a constant normal component."""
        mean = self._gamma == 0
        amounts = self._vector(*self._along, np.where(mean, side, OUTWARD[side] * self._gamma))
        return Solution(side, {HARMONIC: amounts}, np.where(mean, side - 1, -mass), -mass * side * mean)

    def _layered(self, solve: Solve, side: int, rate_squared: np.ndarray | None) -> list[Solution]:
        if solve.multiplier is None:
            return [Solution(side, {LAYER: self._vector(1.0)})]
        thickness = 0.0 if rate_squared is None else OUTWARD[side] / np.sqrt(rate_squared)
        units = np.eye(len(self._along))
        return [
            Solution(side, {LAYER: self._vector(*unit, -ik * thickness)})
            for unit, ik in zip(units, self._along, strict=True)
        ]

    def _creeping(self, side: int, across: float) -> list[Solution]:
        """Without mass, one layer is the harmonic solution again. s grad h + sigma h n replaces it."""
        gamma, sign, mean = self._gamma, OUTWARD[side], (self._gamma == 0)[:, None]
        units, zeros = np.eye(len(self._along) + 1), [0.0] * len(self._along)
        amounts = {
            LAYER: np.where(mean, units[0], self._vector(*self._along, sign * gamma)),
            HARMONIC: ~mean * self._vector(*zeros, sign),
        }
        solutions = [Solution(side, amounts, -2 * across * gamma)]
        if len(self._along) == 2:
            swirl = self._vector(-self._along[1], self._along[0], 0.0)
            solutions.append(Solution(side, {LAYER: mean * self._vector(*units[1]), HARMONIC: swirl}))
        return solutions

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

    def _profile(self, kind: int, side: int, points: np.ndarray) -> np.ndarray:
        inward, profile = self._line.points - 1 - points if side else points, self.profiles[kind]
        return profile[:, np.minimum(inward, profile.shape[1] - 1)] * (inward < profile.shape[1])

    def values(self, solution: Solution, position: int, points: np.ndarray) -> np.ndarray:
        """[mode, point] of one component."""
        parts = [
            amounts[:, position, None] * self._profile(kind, solution.side, points)
            for kind, amounts in solution.amounts.items()
        ]
        return sum(parts[1:], parts[0])

    def multiplier(self, solution: Solution, points: np.ndarray) -> np.ndarray:
        if HARMONIC not in solution.amounts:
            return np.zeros((len(self._gamma), len(points)))
        harmonic = np.reshape(solution.potential, (-1, 1)) * self._profile(HARMONIC, solution.side, points)
        return harmonic + np.outer(solution.slope, self.distance[points])
