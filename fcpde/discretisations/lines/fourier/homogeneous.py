"""The homogeneous solutions of a solve, in closed form for each horizontal mode. They solve

    (m - a lap) v + grad q = 0,    div v = 0,    or (m - a lap) v = 0 for a scalar.

The symbols of the code are those of the formulas:

    k, gamma   the horizontal wavevector, and its length     s       the distance from a wall
    m, a       the mass and the diffusion of the operator    sigma   that wall's outward sign, -1 or 1
    mu         sqrt(gamma**2 + m / a)                        L       the distance between the walls

A vector is written (tangential components; normal component).
"""

from dataclasses import dataclass, field

import numpy as np

from fcpde.bases.line import OUTWARD, SIDES, Line
from fcpde.discretisations.lines.wall_system import Probe
from fcpde.plan.records import Solve
from fcpde.plan.wavevectors import Wavevectors

HARMONIC, LAYER = 0, 1
# Profiles are cut off where they have fallen by exp(-40), below round-off.
DECAY_LIMIT = 40.0


@dataclass(frozen=True)
class Solution:
    """One solution, as a sum of profiles. A profile is named by its kind and by the wall that it runs inward from.

    v_c = sum of v[kind, side][mode, c] * profile(kind, side)
    q   = sum of q[side][mode] * profile(HARMONIC, side) + q_slope[mode] * (distance from the lower wall)
    """

    v: dict[tuple[int, int], np.ndarray]
    q: dict[int, np.ndarray] = field(default_factory=dict)
    q_slope: np.ndarray | float = 0.0


class HomogeneousSolutions:
    """Solutions whose components are of order 1 in any units, and their `profiles[kind][mode, point from the wall]`."""

    def __init__(self, solve: Solve, line: Line, modes: Wavevectors) -> None:
        self._components = solve.components
        self.line = line
        self.gamma = modes.gamma
        self.distance = line.spacing * np.arange(line.points)
        self.profiles: dict[int, np.ndarray] = {}
        self.solutions: list[Solution] = []
        self._at_walls: dict[tuple[int, int, int, int], np.ndarray] = {}

    @property
    def count(self) -> int:
        return len(self.solutions)

    @property
    def layers(self) -> list[int]:
        """The solutions that hold a layer."""
        return [index for index, solution in enumerate(self.solutions) if any(kind == LAYER for kind, _ in solution.v)]

    def measure(self, probe: Probe) -> tuple[np.ndarray, np.ndarray]:
        """[mode, solution] of what a probe reads, and the size of the terms that each reading is a sum of."""
        line = self.line
        if probe.kind == "wall":
            return self.at_wall(self._components.index(probe.source), probe.side, probe.order)
        if probe.kind == "multiplier":
            readings = [self.multiplier(solution, line.near_wall(probe.side)[:1])[:, 0] for solution in self.solutions]
        else:
            position = self._components.index(probe.source)
            points = np.arange(line.points)
            weights = line.mean_weights()
            readings = [self.values(solution, position, points) @ weights for solution in self.solutions]
        values = np.stack(readings, axis=-1)
        return values, abs(values)

    def _profile(self, kind: int, side: int, points: np.ndarray) -> np.ndarray:
        inward = self.line.points - 1 - points if side else points
        profile = self.profiles[kind]
        return np.where(inward < profile.shape[1], profile[:, np.minimum(inward, profile.shape[1] - 1)], 0)

    def values(self, solution: Solution, position: int, points: np.ndarray) -> np.ndarray:
        """[mode, point] of one component."""
        parts = [
            coefficients[:, position, None] * self._profile(*key, points) for key, coefficients in solution.v.items()
        ]
        return sum(parts[1:], parts[0])

    def multiplier(self, solution: Solution, points: np.ndarray) -> np.ndarray:
        """[mode, point] of the multiplier."""
        result = np.zeros((len(self.gamma), len(points))) + np.outer(solution.q_slope, self.distance[points])
        for side, coefficient in solution.q.items():
            result = result + coefficient[:, None] * self._profile(HARMONIC, side, points)
        return result

    def tables(self) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients [mode, solution, component, i], the multiplier's last, on the profiles [mode, i, point]."""
        points = np.arange(self.line.points)
        count = len(self._components)
        keys = [(kind, side) for kind in self.profiles for side in SIDES]
        profiles = [self._profile(*key, points) for key in keys]
        has_multiplier = any(solution.q for solution in self.solutions)
        if has_multiplier:
            profiles.append(np.broadcast_to(self.distance, profiles[0].shape))
        table = np.zeros((len(self.gamma), self.count, count + int(has_multiplier), len(profiles)), complex)
        for index, solution in enumerate(self.solutions):
            for key, coefficients in solution.v.items():
                table[:, index, :count, keys.index(key)] = coefficients
            for side, coefficient in solution.q.items():
                table[:, index, count, keys.index((HARMONIC, side))] = coefficient
                table[:, index, count, -1] = solution.q_slope
        return table, np.stack(profiles, axis=1)

    def at_wall(self, position: int, wall: int, order: int) -> tuple[np.ndarray, np.ndarray]:
        """[mode, solution] of a component's derivative on a wall, and the size of the terms that it is a sum of."""
        values = np.zeros((len(self.gamma), len(self.solutions)), dtype=complex)
        for index, solution in enumerate(self.solutions):
            for (kind, side), coefficients in solution.v.items():
                values[:, index] += coefficients[:, position] * self._profile_at_wall(kind, side, wall, order)
        return values, abs(values)

    def _profile_at_wall(self, kind: int, side: int, wall: int, order: int) -> np.ndarray:
        key = kind, side, wall, order
        if key not in self._at_walls:
            near = self._profile(kind, side, self.line.near_wall(wall))
            # The wall value is taken off first, so that a constant has no slope at all.
            slopes = (near - near[:, :1]) @ self.line.wall_weights(wall, order)
            self._at_walls[key] = slopes if order else near[:, 0]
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
        self, solve: Solve, line: Line, modes: Wavevectors, mu_squared: np.ndarray | None, m: float = 1.0
    ) -> None:
        super().__init__(solve, line, modes)
        self._ik = [1j * modes.k[axis] for axis in solve.directions[:-1]]
        if solve.multiplier is not None:
            self.profiles[HARMONIC] = self._decay(self.gamma)
            self.solutions += [self._harmonic(side, m) for side in SIDES]
        if solve.layered:
            self.profiles[LAYER] = np.ones((len(modes), 1)) if mu_squared is None else self._layer_profiles(mu_squared)
            self.solutions += [solution for side in SIDES for solution in self._layers(solve, side, mu_squared)]

    def _harmonic(self, side: int, m: float) -> Solution:
        L = self.line.length
        sigma = OUTWARD[side]
        is_mean = self.gamma == 0
        # v = L (i k; sigma gamma) exp(-gamma s),    q = -m L exp(-gamma s)
        v = L * self._vector(*self._ik, sigma * self.gamma)
        q = np.full(len(self.gamma), -m * L)
        if side == 0:
            # For gamma = 0:    v = 0,    q = any constant
            q[is_mean] = (m or 1.0) * L
            return Solution({(HARMONIC, side): v}, {side: q})
        # For gamma = 0:    v = (0; 1),    q = -m z
        v[is_mean, -1] = 1
        q[is_mean] = 0
        return Solution({(HARMONIC, side): v}, {side: q}, np.where(is_mean, -m, 0))

    def _layers(self, solve: Solve, side: int, mu_squared: np.ndarray | None) -> list[Solution]:
        if solve.multiplier is None:
            # v = exp(-mu s)
            return [Solution({(LAYER, side): self._vector(1.0)})]
        # For each tangential unit vector e:    v = (e; -i k . e sigma / mu) exp(-mu s),    q = 0
        sigma_over_mu = 0.0 if mu_squared is None else OUTWARD[side] / np.sqrt(mu_squared)
        return [
            Solution({(LAYER, side): self._vector(*e, -ik * sigma_over_mu)})
            for e, ik in zip(np.eye(len(self._ik)), self._ik, strict=True)
        ]

    def _layer_profiles(self, mu_squared: np.ndarray) -> np.ndarray:
        """Where mu**2 < 0 a wave that differs from its mirror image will do, since the other wall uses that."""
        waves = mu_squared < 0
        profiles = self._decay(np.sqrt(np.maximum(mu_squared, 0)))
        if waves.any():
            # v = cos(|mu| x) + sin(|mu| x), with x = s - L / 2
            phases = np.outer(np.sqrt(-mu_squared[waves]), self.distance - self.line.length / 2)
            profiles[waves] = np.cos(phases) + np.sin(phases)
        return profiles


class StokesSolutions(HomogeneousSolutions):
    """For a solenoidal field with mu equal or close to gamma, where a layer is nearly the harmonic solution again."""

    def __init__(self, solve: Solve, line: Line, modes: Wavevectors, m: float, a: np.ndarray) -> None:
        super().__init__(solve, line, modes)
        gamma = self.gamma
        mu = np.sqrt(self.gamma**2 + m / a)
        # epsilon = mu - gamma, without the cancellation
        epsilon = m / a / (mu + gamma)
        # E = exp(-gamma s)
        self.profiles[HARMONIC] = E = self._decay(gamma)
        # D = gamma (E - exp(-mu s)) / epsilon, which is gamma s E for epsilon = 0
        s = self.distance[: E.shape[1]]
        growth = -np.expm1(-np.outer(epsilon, s)) / epsilon[:, None] if m else s
        self.profiles[LAYER] = gamma[:, None] * E * growth
        # e = i k / gamma
        e = [1j * modes.k[axis] / gamma for axis in solve.directions[:-1]]
        for side, sigma in enumerate(OUTWARD):
            of_E = (HARMONIC, side)
            of_D = (LAYER, side)
            # v = (e; sigma) E,    q = -m E / gamma
            self.solutions.append(Solution({of_E: self._vector(*e, sigma)}, {side: -m / gamma}))
            # v = (e D; w (D + E)),    q = -a (mu + gamma) E,    with w = sigma gamma / mu
            w = sigma * gamma / mu
            v = {of_D: self._vector(*e, w), of_E: self._vector(*np.zeros(len(e)), w)}
            self.solutions.append(Solution(v, {side: -a * (mu + gamma)}))
            if len(e) == 2:
                # v = (e_perp; 0) exp(-mu s) = (e_perp; 0) (E - epsilon D / gamma),    q = 0
                e_perp = self._vector(-e[1], e[0], 0.0)
                self.solutions.append(Solution({of_E: e_perp, of_D: -(epsilon / gamma)[:, None] * e_perp}))
