"""The longest step at which a scheme damps what the frozen equations damp."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fcpde.schemes import Scheme
from fcpde.stepping.frozen_coefficients import FIRST_FORM, FrozenCoefficients
from fcpde.stepping.ladder import RUNGS_PER_OCTAVE, rung_within, step_at

# Schemes below third order amplify undamped waves at any step. This much a step is let through.
GROWTH_ALLOWED = 2e-3
# Of the eigenvalues of a matrix that may be nearly defective, relative to the largest.
ROUND_OFF = 1e-7
# Diffusion is stiff from this rate times the step on, and is made up for by explicit terms of this share of it.
STIFF = 0.3
SUSTAINING_GAIN = 0.8
# A search for a limit spans a factor of 2^100.
RUNGS_SEARCHED = 100 * RUNGS_PER_OCTAVE


def spectral_radius(matrices: np.ndarray) -> np.ndarray:
    """Roughly, and much quicker than by eigenvalues: the largest |B_ij B_ji|^(1/64), where B is the 32nd power.

    Unlike a norm of B, that does not change with the units of the components.
    """
    logarithm = np.zeros(matrices.shape[:-2])
    for squarings in range(6):
        if squarings:
            matrices = matrices @ matrices
        norm = abs(matrices).max(axis=(-2, -1)) + 1e-300
        logarithm += np.log(norm) / 2**squarings
        matrices = matrices / norm[..., None, None]
    return np.exp(logarithm) * abs(matrices * matrices.swapaxes(-2, -1)).max(axis=(-2, -1)) ** (1 / 64)


def fastest_points(frozen: FrozenCoefficients, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The largest explicit rate at each corner of the spectrum in each group, and the points that have them."""
    rates = spectral_radius(frozen.explicit(points, slice(frozen.waves.corner_count)))
    best = np.array([group[rates[group].argmax(axis=0)] for group in frozen.waves.bands.groups(points)])
    # A band damps more than the interior does, so it counts only where it is faster.
    is_faster = np.take_along_axis(rates, best, axis=0) > (1 + ROUND_OFF) * rates[best[0], range(best.shape[1])]
    best = np.where(is_faster, best, best[0])
    chosen = np.unique([*best.ravel(), *frozen.stiffest_points(points)])
    return np.take_along_axis(rates, best, axis=0).ravel(), points[:, chosen]


def linearise_rates(frozen: FrozenCoefficients, points: np.ndarray) -> tuple[list[list[float]], list[float]]:
    """The rate at each corner of the spectrum as gradient . forms + offset, about the point where it is fastest.

    A wave that rides on a flow is fastest where the sum of the two speeds peaks, though neither does.
    """
    sizes = 0.025 * np.ptp(points[FIRST_FORM:], axis=1) + 1e-300
    if not len(sizes):
        return [], []
    corners = slice(frozen.waves.corner_count)
    points = points[:, frozen.waves.bands.groups(points)[0]]
    best = spectral_radius(frozen.explicit(points, corners)).argmax(axis=0)
    fastest = np.unique(best)
    nudges = np.eye(len(sizes) + 1)[1:] * sizes[:, None]
    nudged = np.repeat(points[:, fastest], len(sizes) + 1, axis=1)
    nudged[FIRST_FORM:] += np.tile(nudges, len(fastest))
    rates = spectral_radius(frozen.explicit(nudged, corners)).reshape(len(fastest), len(sizes) + 1, -1)
    own = rates[np.searchsorted(fastest, best), :, np.arange(len(best))]
    gradients = np.nan_to_num((own[:, 1:] - own[:, :1]) / sizes)
    offsets = np.nan_to_num(own[:, 0] - (gradients * points[FIRST_FORM:, best].T).sum(axis=1))
    return gradients.tolist(), offsets.tolist()


def wave_radians(scheme: Scheme, growth: float) -> float:
    """The least angle a step at which a scheme multiplies an undamped wave by `growth`."""
    angles = np.geomspace(0.1, 100, 500)
    waves = 1j * angles[:, None, None]
    factors = FrozenStep(scheme, waves, None, np.zeros(1), np.eye(1)).amplification(1.0).ravel()
    return float(np.interp(max(growth, 1 + GROWTH_ALLOWED), np.maximum.accumulate(abs(factors)), angles))


def feedback_step(frozen: FrozenCoefficients, points: np.ndarray) -> float:
    """The step beyond which stiff fields sustain each other against diffusion, as near an onset, or else 0.

    Their lags behind each other then add up, and change the rate of the slow mode that they make.
    """
    diffusion = frozen.diffusion(points)
    explicit = frozen.explicit(points)
    diffusion = np.broadcast_to(diffusion, explicit.shape[:-1])
    fastest = 0.0
    for component in range(diffusion.shape[-1]):
        rate = diffusion[..., component]
        is_as_stiff = (diffusion >= rate[..., None]) & (diffusion > 0)
        loop = explicit * np.divide(1, diffusion, out=np.zeros(diffusion.shape), where=is_as_stiff)[..., None]
        gain = np.linalg.eigvals(np.nan_to_num(loop)).real.max(axis=-1)
        fastest = max(fastest, float(rate[gain > SUSTAINING_GAIN].max(initial=0)))
    return STIFF / fastest if fastest else 0.0


@dataclass(frozen=True)
class FrozenStep:
    """A scheme on the matrices of `FrozenCoefficients`. `coupled` terms are implicit, as `diffusion` is."""

    scheme: Scheme
    explicit: np.ndarray
    coupled: np.ndarray | None
    diffusion: np.ndarray
    projector: np.ndarray

    @classmethod
    def at(cls, scheme: Scheme, frozen: FrozenCoefficients, points: np.ndarray) -> Self:
        coupled = frozen.coupled(points) if frozen.has_coupled_terms else None
        projector = frozen.projector(frozen.plan.evolution, points)
        return cls(scheme, frozen.explicit(points), coupled, frozen.diffusion(points), projector)

    @property
    def _implicit(self) -> np.ndarray:
        decay = self.diffusion[..., None] * self.projector
        return -decay if self.coupled is None else self.coupled - decay

    def longest_stable(self, unit: float, guess: float, most: float) -> float:
        """The longest stable step up to `most` among the rungs of `unit`. The search starts at `guess`."""
        if growth := self._coupled_growth():
            # A longer implicit step would damp what grows.
            most = min(most, 1 / growth)
        top = rung_within(most, unit)
        rung = min(rung_within(guess, unit), top)
        # Stride away from the guess until the limit lies between two rungs, and then bisect.
        stable = rung - RUNGS_SEARCHED
        unstable = top + 1
        stride = 1
        while unstable - stable > 1:
            if self.is_stable(step_at(rung, unit)):
                stable = rung
                rung = min(rung + stride, (stable + unstable + 1) // 2)
            else:
                unstable = rung
                rung = max(rung - stride, (stable + unstable) // 2)
            stride *= 2
        return step_at(stable, unit)

    def is_abrupt(self, limit: float) -> bool:
        """Whether waves grow fast enough beyond this limit to be seen within a few steps."""
        return not self._coupled_growth() and not self.is_stable(1.5 * limit, allowed=0.25)

    def is_stable(self, step: float, allowed: float = GROWTH_ALLOWED) -> bool:
        try:
            with np.errstate(all="ignore"):
                factors = self.amplification(step)
        except np.linalg.LinAlgError:
            # The step is so long that round-off has swamped the implicit solve.
            return False
        if not np.isfinite(factors).all():
            return False
        radii = abs(np.linalg.eigvals(factors)).max(axis=-1)
        grows = radii > 1 + allowed
        growth = np.linalg.eigvals((self.explicit + self._implicit)[grows]).real.max(axis=-1)
        return bool((radii[grows] <= (1 + allowed) * np.exp(np.clip(2 * step * growth, 0, 1))).all())

    def _coupled_growth(self) -> float:
        if self.coupled is None:
            return 0.0
        rates = np.linalg.eigvals(self._implicit)
        return max(0.0, float((rates.real - ROUND_OFF * abs(rates).max(axis=-1, keepdims=True)).max()))

    def amplification(self, step: float) -> np.ndarray:
        scheme = self.scheme
        explicit = step * self.explicit
        diffusion = step * self.diffusion[..., None]
        value = self.projector + 0 * explicit
        sums = [value] * (scheme.stage_count + 1)
        diagonal = 1 + scheme.diagonal * diffusion
        if self.coupled is not None:
            inverse = np.linalg.inv(np.eye(value.shape[-1]) * diagonal - scheme.diagonal * step * self.coupled)
        for stage in range(scheme.stage_count):
            driven = explicit @ value
            damped = diffusion * value
            if self.coupled is not None:
                damped = damped - step * self.coupled @ value
            for row in range(stage + 1, len(sums)):
                sums[row] = sums[row] + scheme.explicit[row, stage] * driven - scheme.implicit[row, stage] * damped
            right = sums[stage + 1]
            value = right / diagonal if self.coupled is None else inverse @ right
        return np.asarray(value)
