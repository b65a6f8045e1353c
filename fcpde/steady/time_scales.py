"""The length of the stage for each solve, where the fields' time scales are far apart.

A stage that is far too long for a field multiplies the round-off of its terms. One that is far too short hardly changes
the field, which then looks steady.
"""

import numpy as np

from fcpde.plan.plan import Plan
from fcpde.stepping.frozen_coefficients import FrozenCoefficients

# A solve's stage is within this factor of the one that suits it. Lengths differ by its powers, so that few are in use.
SPREAD = 1e3
# Below this a rate is round-off of 0.
NO_RATE = 1e-200


def stage_lengths(plan: Plan, frozen: FrozenCoefficients, terms: np.ndarray, common_rate: float) -> np.ndarray:
    """For each evolved solve. terms[point, wave] is the frozen matrix of all that is not diffusion."""
    firsts = [solve.components[0] for solve in plan.evolution.solves]
    terms = np.nan_to_num(terms[:, frozen.waves.are_longest], posinf=0, neginf=0)
    rates = abs(frozen.diffusion()[0])
    diffusion = np.nan_to_num(np.where(rates > 0, rates, np.inf).min(axis=0), posinf=0)

    sizes = np.maximum.reduceat(abs(terms).max(axis=(0, 1)), firsts, axis=0)
    own = _own_rates(diffusion[firsts], np.maximum.reduceat(sizes, firsts, axis=1))
    without_diffusion = np.where(own > NO_RATE, own, common_rate)

    # Where there is diffusion, the solve is the preconditioner, and works best with a long stage.
    slowest = np.minimum.reduceat(_slowest_responses(terms, diffusion + common_rate), firsts)
    with_diffusion = np.maximum(np.maximum(diffusion[firsts], common_rate), np.minimum(own, slowest) / SPREAD)

    chosen = np.where(diffusion[firsts] > 0, with_diffusion, without_diffusion)
    levels = np.trunc(np.log(chosen / common_rate) / np.log(SPREAD))
    return np.asarray(SPREAD**-levels / common_rate)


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
