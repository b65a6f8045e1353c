"""The homogeneous solutions of a solve, (m - a lap) v + grad q = 0, in closed form for each horizontal mode.

gamma is the horizontal wavenumber, mu**2 = gamma**2 + m / a, s the distance from a wall, and sigma its outward sign.
"""

from dataclasses import dataclass, field

import numpy as np

from fcpde.bases.line import OUTWARD, SIDES, Line
from fcpde.plan.records import Solve
from fcpde.plan.wavevectors import Wavevectors

HARMONIC, LAYER = 0, 1
# Profiles are cut off where they have fallen by exp(-40), below round-off.
DECAY_LIMIT = 40.0


@dataclass(frozen=True)
class Solution:
    """A sum of profiles, each named by its kind and by the wall that it runs inward from.

    Component c of a mode has `amounts[kind, side][mode, c]` of each. The multiplier has `potentials[side][mode]`
    of the harmonic profile, plus `slope[mode]` times the distance from the lower wall.
    """

    amounts: dict[tuple[int, int], np.ndarray]
    potentials: dict[int, np.ndarray] = field(default_factory=dict)
    slope: np.ndarray | float = 0.0


class HomogeneousSolutions:
    """Solutions whose components are of order 1 in any units, and their `profiles[kind][mode, point from the wall]`."""

    def __init__(self, line: Line, modes: Wavevectors) -> None:
        self.line, self.gamma = line, modes.gamma
        self.distance = line.spacing * np.arange(line.points)
        self.profiles: dict[int, np.ndarray] = {}
        self.solutions: list[Solution] = []
        self._at_walls: dict[tuple[int, int, int, int], np.ndarray] = {}

    def _profile(self, kind: int, side: int, points: np.ndarray) -> np.ndarray:
        inward, profile = self.line.points - 1 - points if side else points, self.profiles[kind]
        return np.where(inward < profile.shape[1], profile[:, np.minimum(inward, profile.shape[1] - 1)], 0)

    def values(self, solution: Solution, position: int, points: np.ndarray) -> np.ndarray:
        """[mode, point] of one component."""
        parts = [amounts[:, position, None] * self._profile(*key, points) for key, amounts in solution.amounts.items()]
        return sum(parts[1:], parts[0])

    def multiplier(self, solution: Solution, points: np.ndarray) -> np.ndarray:
        """[mode, point] of the multiplier."""
        result = np.zeros((len(self.gamma), len(points))) + np.outer(solution.slope, self.distance[points])
        for side, potential in solution.potentials.items():
            result = result + potential[:, None] * self._profile(HARMONIC, side, points)
        return result

    def at_wall(self, position: int, wall: int, order: int) -> tuple[np.ndarray, np.ndarray]:
        """[mode, solution] of a component's derivative on a wall, and the size of the terms that it is a sum of."""
        values = np.zeros((len(self.gamma), len(self.solutions)), dtype=complex)
        for index, solution in enumerate(self.solutions):
            for (kind, side), amounts in solution.amounts.items():
                values[:, index] += amounts[:, position] * self._profile_at_wall(kind, side, wall, order)
        return values, abs(values)

    def _profile_at_wall(self, kind: int, side: int, wall: int, order: int) -> np.ndarray:
        key = kind, side, wall, order
        if key not in self._at_walls:
            near = self._profile(kind, side, self.line.near_wall(wall))
            # The wall value is taken off first, so that a constant has no slope at all.
            self._at_walls[key] = (near - near[:, :1]) @ self.line.wall_weights(wall, order) if order else near[:, 0]
        return self._at_walls[key]

    def _vector(self, *parts: np.ndarray | float) -> np.ndarray:
        result = np.empty((len(self.gamma), len(parts)), dtype=complex)
        for position, part in enumerate(parts):
            result[:, position] = part
        return result

    def _decay(self, rates: np.ndarray) -> np.ndarray:
        reached = self.distance * rates.min(initial=np.finfo(float).max ** 0.5) <= DECAY_LIMIT
        exponent = np.multiply.outer(-rates, self.distance[reached])
        return np.exp(exponent, out=np.zeros_like(exponent), where=exponent > -DECAY_LIMIT)


class ExponentialSolutions(HomogeneousSolutions):
    """Harmonic solutions exp(-gamma s) and layers exp(-mu s). With no `mu_squared`, a layer is the wall point alone."""

    def __init__(
        self, solve: Solve, line: Line, modes: Wavevectors, mu_squared: np.ndarray | None, mass: float = 1.0
    ) -> None:
        super().__init__(line, modes)
        self._ik = [1j * modes.k[axis] for axis in solve.directions[:-1]]
        if solve.multiplier is not None:
            self.profiles[HARMONIC] = self._decay(self.gamma)
            self.solutions += [self._harmonic(side, mass) for side in SIDES]
        if solve.layered:
            self.profiles[LAYER] = np.ones((len(modes), 1)) if mu_squared is None else self._layer_profiles(mu_squared)
            self.solutions += [solution for side in SIDES for solution in self._layers(solve, side, mu_squared)]

    def _harmonic(self, side: int, mass: float) -> Solution:
        # v = grad h and q = -m h, with h = L exp(-gamma s).
        # Where gamma = 0 the two are v = 0 with a constant q, and v = n, q = -m z, with n along the line.
        mean, length = self.gamma == 0, self.line.length
        amounts = length * self._vector(*self._ik, OUTWARD[side] * self.gamma)
        potential = np.full(len(mean), -mass * length)
        if side == 0:
            potential[mean] = (mass or 1.0) * length
            return Solution({(HARMONIC, side): amounts}, {side: potential})
        amounts[mean, -1], potential[mean] = 1, 0
        return Solution({(HARMONIC, side): amounts}, {side: potential}, np.where(mean, -mass, 0))

    def _layers(self, solve: Solve, side: int, mu_squared: np.ndarray | None) -> list[Solution]:
        if solve.multiplier is None:
            return [Solution({(LAYER, side): self._vector(1.0)})]
        # For each tangential direction c: v_c = exp(-mu s) and v_n = -i k_c v_c / (sigma mu).
        thickness = 0.0 if mu_squared is None else OUTWARD[side] / np.sqrt(mu_squared)
        return [
            Solution({(LAYER, side): self._vector(*unit, -ik * thickness)})
            for unit, ik in zip(np.eye(len(self._ik)), self._ik, strict=True)
        ]

    def _layer_profiles(self, mu_squared: np.ndarray) -> np.ndarray:
        """Where mu**2 < 0 a wave that differs from its mirror image will do, since the other wall uses that."""
        waves = mu_squared < 0
        profiles = self._decay(np.sqrt(np.maximum(mu_squared, 0)))
        if waves.any():
            phases = np.outer(np.sqrt(-mu_squared[waves]), self.distance - self.line.length / 2)
            profiles[waves] = np.cos(phases) + np.sin(phases)
        return profiles


class StokesSolutions(HomogeneousSolutions):
    """For a solenoidal field with mu equal or close to gamma, where a layer is nearly the harmonic solution again."""

    def __init__(self, solve: Solve, line: Line, modes: Wavevectors, mass: float, diffusion: np.ndarray) -> None:
        super().__init__(line, modes)
        gamma, mu = self.gamma, np.sqrt(self.gamma**2 + mass / diffusion)
        # E = exp(-gamma s), and D = gamma (E - exp(-mu s)) / epsilon with epsilon = mu - gamma.
        epsilon = mass / diffusion / (mu + gamma)
        self.profiles[HARMONIC] = decay = self._decay(gamma)
        s = self.distance[: decay.shape[1]]
        self.profiles[LAYER] = (
            gamma[:, None] * decay * (-np.expm1(-np.outer(epsilon, s)) / epsilon[:, None] if mass else s)
        )
        along = [1j * modes.k[axis] / gamma for axis in solve.directions[:-1]]
        for side, sigma in enumerate(OUTWARD):
            # v = grad E / gamma and q = -m E / gamma.
            self.solutions.append(Solution({(HARMONIC, side): self._vector(*along, sigma)}, {side: -mass / gamma}))
            # v = (i k D / gamma, sigma gamma (D + E) / mu) and q = -a (mu + gamma) E.
            normal = sigma * gamma / mu
            amounts = {
                (LAYER, side): self._vector(*along, normal),
                (HARMONIC, side): self._vector(*np.zeros(len(along)), normal),
            }
            self.solutions.append(Solution(amounts, {side: -diffusion * (mu + gamma)}))
            if len(along) == 2:
                # Across k, v = exp(-mu s) = E - epsilon D / gamma.
                across = self._vector(-along[1], along[0], 0.0)
                self.solutions.append(
                    Solution({(HARMONIC, side): across, (LAYER, side): -(epsilon / gamma)[:, None] * across})
                )
