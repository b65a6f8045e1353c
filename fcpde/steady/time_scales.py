"""The time scales of a state, and the length of the stage that suits each solve.

A stage that is far too long for a field multiplies the round-off of its terms. One that is far too short hardly changes
the field, which then looks steady.
"""

import numpy as np

from fcpde.simulation.parts import Parts
from fcpde.stepping.amplification import spectral_radius

# A solve's stage is within this factor of the one that suits it. Lengths differ by its powers, so that few are in use.
SPREAD = 1e3
# Below this a rate is round-off of 0.
NO_RATE = 1e-200


class TimeScales:
    """The rates at the state of some parts, whose implicit diffusivities it renews. Each is 1 if there is none.

    `damping` is that of the slowest diffusion. `slow` and `fast` are those of the other terms, in the longest and in
    the fastest undamped waves.
    """

    damping = slow = fast = 1.0

    def __init__(self, parts: Parts) -> None:
        self._firsts = [solve.components[0] for solve in parts.plan.evolution.solves]
        self._frozen = frozen = parts.frozen
        parts.implicit_parts.forget()
        parts.implicit_parts.update()
        if not self._firsts:
            return
        parts.stepper.begin()
        points = frozen.extreme_points(0.0, 0.0)
        with np.errstate(all="ignore"):
            # [point, wave] has the frozen matrix of all that is not diffusion.
            self._terms = frozen.explicit(points)
            if parts.plan.couplings:
                self._terms = self._terms + frozen.coupled(points)
            explicit = np.nan_to_num(spectral_radius(self._terms), posinf=0)
            diffusion = frozen.diffusion(points)
        explicit[explicit <= NO_RATE] = 0
        # With a longer stage than this, an implicit term that makes waves grow would make the solve singular.
        growth = max(frozen.fastest_growth(), *(solver.fastest_growth() for solver in parts.stepper.phases[0].solvers))
        damping = max(frozen.slowest_diffusion(), 2 * growth)
        fast = float(np.where(explicit > diffusion.min(axis=-1), explicit, 0).max())
        self.slow = max(float(explicit[:, frozen.waves.are_longest].max()), damping) or fast or 1.0
        self.damping = damping or self.slow
        self.fast = max(self.slow, fast)

    def stage_lengths(self, count: int) -> np.ndarray:
        """For this many solves: the time of the `damping`, unless that is far from an evolved one's own time."""
        common = self.damping
        taus = np.full(count, 1 / common)
        firsts = self._firsts
        if not firsts:
            return taus
        terms = np.nan_to_num(self._terms[:, self._frozen.waves.are_longest], posinf=0, neginf=0)
        rates = abs(self._frozen.diffusion()[0])
        diffusion = np.nan_to_num(np.where(rates > 0, rates, np.inf).min(axis=0), posinf=0)

        sizes = np.maximum.reduceat(abs(terms).max(axis=(0, 1)), firsts, axis=0)
        own = _own_rates(diffusion[firsts], np.maximum.reduceat(sizes, firsts, axis=1))
        without_diffusion = np.where(own > NO_RATE, own, common)

        # Where there is diffusion, the solve is the preconditioner, and works best with a long stage.
        slowest = np.minimum.reduceat(_slowest_responses(terms, diffusion + common), firsts)
        with_diffusion = np.maximum(np.maximum(diffusion[firsts], common), np.minimum(own, slowest) / SPREAD)

        chosen = np.where(diffusion[firsts] > 0, with_diffusion, without_diffusion)
        levels = np.trunc(np.log(chosen / common) / np.log(SPREAD))
        taus[: len(firsts)] = SPREAD**-levels / common
        return taus


def _own_rates(diffusion: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """How fast each solve acts on itself, directly or through another. sizes[i, j] is how solve j drives solve i."""
    direct = sizes.diagonal()
    # Only the product of the terms to another field and back is free of units.
    loops = sizes * sizes.T
    through_others = loops / np.maximum(np.maximum(diffusion + direct, np.sqrt(loops)), NO_RATE)
    return np.asarray(np.maximum(direct, through_others.max(axis=1)))


def _slowest_responses(terms: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """The rate at which each component loses what a source adds to it. A fast exchange with another loses nothing."""
    try:
        gains = np.linalg.inv(np.diag(damping) - terms).diagonal(axis1=-2, axis2=-1)
    except np.linalg.LinAlgError:
        return np.zeros(len(damping))
    return np.asarray(1 / np.maximum(abs(gains).max(axis=(0, 1)), NO_RATE))
