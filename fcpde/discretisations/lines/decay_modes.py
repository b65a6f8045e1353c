"""The free decay modes between two walls: eigenfunctions of -lap, or of the Stokes operator, that meet the conditions.

Lengths are in units of the distance between the walls, and x is the height above the middle. A mode of horizontal
wavenumber gamma is a wave of wavenumber m across the gap, and its eigenvalue is gamma**2 + m**2:

    f = A cos(m x) + B sin(m x) / m

for a scalar, and for the component V across k of a solenoidal vector. The normal component W has in addition a part
C cosh(gamma x) + D sinh(gamma x), which the pressure drives, and the component along k is U = i W' / gamma.
"""

from dataclasses import dataclass

import numpy as np

from fcpde.bases.line import OUTWARD, SIDES

# A condition is a row of weights on the derivatives of order 0 to 4, and then on the multiplier.
ORDERS = 5
MULTIPLIER = ORDERS
# The roots m are about pi apart. The steps between trial values are no round fraction of that.
SCAN_STEP = 0.37
BISECTIONS = 52
# Smaller roots count as 0: for a scalar, and for W, whose four functions become alike as m and gamma vanish.
SMALLEST_ROOT = {1: 1e-6, 2: 0.05}


@dataclass(frozen=True)
class WallModes:
    """Mode i is number `rank[i]` of problem `problem[i]`, with coefficients (A, B) or (A, B, C, D)."""

    problem: np.ndarray
    rank: np.ndarray
    gamma: np.ndarray
    m: np.ndarray
    coefficients: np.ndarray

    def values(self, chosen: np.ndarray, x: np.ndarray, order: int = 0) -> np.ndarray:
        """[mode, point] of a derivative of the chosen modes."""
        functions = _functions(self.gamma[chosen, None], self.m[chosen, None], x, order, self.coefficients.shape[1])
        return np.asarray(np.einsum("mpf,mf->mp", functions, self.coefficients[chosen]))


def find_modes(gamma: np.ndarray, rows: np.ndarray, highest: float) -> WallModes:
    """The modes with m up to about `highest`, for real conditions rows[problem, side, condition, weight]."""
    per_wall = rows.shape[2]

    def matrices(problem: np.ndarray, m: np.ndarray) -> np.ndarray:
        return _wall_matrices(gamma[problem], rows[problem], m)

    trials = SMALLEST_ROOT[per_wall] + SCAN_STEP * np.arange(int(highest / SCAN_STEP) + 2)
    everyone = np.arange(len(gamma))
    positive = np.stack([np.linalg.det(matrices(everyone, np.full(len(gamma), m))) > 0 for m in trials], axis=-1)
    problem, interval = np.nonzero(positive[:, :-1] != positive[:, 1:])
    lower = trials[interval]
    upper = trials[interval + 1]
    for _ in range(BISECTIONS):
        middle = (lower + upper) / 2
        below = (np.linalg.det(matrices(problem, middle)) > 0) == positive[problem, interval]
        lower = np.where(below, middle, lower)
        upper = np.where(below, upper, middle)
    coefficients = np.linalg.svd(matrices(problem, lower))[2][:, -1]

    # A constant is a mode too if no condition feels it. Without gamma it would be no wave at all.
    feels_constant = abs(rows[..., 0]).max(axis=(1, 2), initial=0) > SMALLEST_ROOT[1] ** 2 / 2
    uniform = np.flatnonzero(~feels_constant & (gamma > 0))
    problem = np.concatenate([uniform, problem])
    m = np.concatenate([np.zeros(len(uniform)), lower])
    coefficients = np.concatenate([np.eye(2 * per_wall)[np.zeros(len(uniform), dtype=int)], coefficients])
    # The wave gets the amplitude 1, and a sign that round-off cannot change.
    cosine = coefficients[:, 0]
    sine = coefficients[:, 1] / np.maximum(m, 1)
    coefficients /= (np.hypot(cosine, sine) * np.where(cosine + 0.3 * sine > 0, 1, -1))[:, None]
    order = np.lexsort((m, problem))
    problem = problem[order]
    rank = np.arange(len(problem)) - np.searchsorted(problem, problem)
    return WallModes(problem, rank, gamma[problem], m[order], coefficients[order])


def _wall_matrices(gamma: np.ndarray, rows: np.ndarray, m: np.ndarray) -> np.ndarray:
    """[problem, condition, function]"""
    count = 2 * rows.shape[2]
    walls = []
    for side in SIDES:
        x = OUTWARD[side] / 2
        readings = np.zeros((len(m), ORDERS + 1, count))
        for order in range(ORDERS):
            if order == 1 or rows[..., order].any():
                readings[:, order] = _functions(gamma, m, x, order, count)
        # The multiplier is in proportion to the slope of W's harmonic part.
        readings[:, MULTIPLIER, 2:] = readings[:, 1, 2:]
        walls.append(rows[:, side] @ readings)
    return np.concatenate(walls, axis=1)


def _functions(gamma: np.ndarray, m: np.ndarray, x: np.ndarray | float, order: int, count: int) -> np.ndarray:
    """A derivative of the first `count` of the four functions, with the hyperbolic two scaled to 1 on a wall."""
    phase = m * x + order * np.pi / 2
    sine = m ** (order - 1) * np.sin(phase) if order else x * np.sinc(phase / np.pi)
    functions = [m**order * np.cos(phase), sine]
    if count == 4:
        decay = np.exp(gamma * (np.abs(x) - 0.5))
        even = decay * (1 + np.exp(-2 * gamma * np.abs(x)))
        odd = -np.sign(x) * decay * np.expm1(-2 * gamma * np.abs(x))
        first, second = (odd, even) if order % 2 else (even, odd)
        functions += [gamma**order * first / (1 + np.exp(-gamma)), gamma**order * second / -np.expm1(-gamma)]
    return np.stack(functions, axis=-1)
