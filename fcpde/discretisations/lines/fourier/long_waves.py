"""The homogeneous solutions of (m - a lap) v + grad q = 0 for modes that vary slowly between the walls.

There the exponentials of `homogeneous.py` are nearly alike. With x the height above the middle, and gamma and mu as
there, all in units of the distance L between the walls, these four functions stay distinct:

    C = cosh(gamma x)            E = (cosh(mu x) - C) / (mu**2 - gamma**2)
    S = sinh(gamma x) / gamma    O = (sinh(mu x) / mu - S) / (mu**2 - gamma**2)
"""

import math

import numpy as np

from fcpde.bases.line import OUTWARD, Line
from fcpde.discretisations.lines.fourier.homogeneous import HARMONIC, LAYER, HomogeneousSolutions, Solution
from fcpde.plan.records import Solve
from fcpde.plan.wavevectors import Wavevectors

# A mode is a long wave if |mu L|**2 is below this. No round size of a box gives it, so round-off does not decide.
LONG_WAVE_LIMIT = 30.3
# Of each Taylor series: the last is below round-off at that limit.
TERMS = 16
_FACTORIALS = np.array([float(math.factorial(power)) for power in range(2 * TERMS)])


class LongWaveSolutions(HomogeneousSolutions):
    """Its wall derivatives are exact, so the flux through the walls balances the source to the quadrature's error."""

    def __init__(
        self, solve: Solve, line: Line, modes: Wavevectors, mu_squared: np.ndarray, mass: float, diffusion: np.ndarray
    ) -> None:
        super().__init__(solve, line, modes)
        mu_squared = mu_squared * line.length**2
        gamma = self.gamma * line.length
        powers = np.arange(TERMS)
        # Each kind's even and odd function both have the derivatives `series[kind][mode, j]` at x = 0,
        # of order 2 j and 2 j + 1. A profile is their sum, and its mirror image their difference.
        if solve.multiplier is None:
            self._series = {LAYER: mu_squared[:, None] ** powers}
            one = self._vector(1.0)
            self._terms = [{(LAYER, 0): one}, {(LAYER, 1): one}]
            multipliers: list[dict[int, np.ndarray]] = [{}, {}]
        else:
            harmonic = gamma[:, None] ** (2 * powers)
            difference = np.zeros_like(harmonic)
            for j in range(1, TERMS):
                difference[:, j] = mu_squared * difference[:, j - 1] + harmonic[:, j - 1]
            self._series = {HARMONIC: harmonic, LAYER: difference}
            self._terms, multipliers = self._solenoidal(solve, modes, mass * line.length, diffusion / line.length)
        taylor = np.vander(self.distance / line.length - 0.5, 2 * TERMS, increasing=True) / _FACTORIALS
        self.profiles = {kind: series @ (taylor[:, ::2] + taylor[:, 1::2]).T for kind, series in self._series.items()}
        for terms, multiplier in zip(self._terms, multipliers, strict=True):
            q = _on_profiles({(HARMONIC, parity): part for parity, part in multiplier.items()})
            self.solutions.append(Solution(_on_profiles(terms), {side: part for (_, side), part in q.items()}))

    def _solenoidal(
        self, solve: Solve, modes: Wavevectors, m: float, a: np.ndarray
    ) -> tuple[list[dict[tuple[int, int], np.ndarray]], list[dict[int, np.ndarray]]]:
        """For each solution, the coefficients of v by (kind, parity), and those of q on C and S by parity."""
        gamma = self.gamma * self.line.length
        mean = self.gamma == 0
        unit = modes.k[list(solve.directions[:-1])] / np.where(mean, 1, self.gamma)
        unit[:1, mean] = 1
        e_U = self._vector(*unit, 0.0)
        e_W = self._vector(*np.zeros(len(unit)), 1.0)
        ig = 1j * gamma[:, None]
        delta = (m / a)[:, None]
        C, S, E, O = (HARMONIC, 0), (HARMONIC, 1), (LAYER, 0), (LAYER, 1)  # noqa: E741
        # U is the component along k, V that across it, and W the normal one; delta = mu**2 - gamma**2.
        terms = [
            # U = i gamma E, W = gamma**2 O, q = a C
            {E: ig * e_U, O: -(ig**2) * e_W},
            # U = i gamma S, W = C, q = -m S
            {S: ig * e_U, C: e_W},
            # U = C + delta E, W = -i gamma (S + delta O), q = 0
            {C: e_U, E: delta * e_U, S: -ig * e_W, O: -ig * delta * e_W},
            # U = S + mu**2 O, W = -i gamma E, q = -i gamma a S
            {S: e_U, O: (delta - ig**2) * e_U, E: -ig * e_W},
        ]
        multipliers = [{0: a}, {1: np.full(len(a), -m)}, {}, {1: -1j * gamma * a}]
        if len(unit) == 2:
            # V = C + delta E, and V = S + delta O
            e_V = self._vector(-unit[1], unit[0], 0.0)
            terms += [{C: e_V, E: delta * e_V}, {S: e_V, O: delta * e_V}]
            multipliers += [{}, {}]
        # With no axis along the walls, there is no U.
        count = 2 * len(solve.components)
        return terms[:count], multipliers[:count]

    def at_wall(self, position: int, wall: int, order: int) -> tuple[np.ndarray, np.ndarray]:
        powers = np.arange(2 * TERMS) - order
        taylor = np.where(powers >= 0, (OUTWARD[wall] / 2) ** powers / _FACTORIALS[np.maximum(powers, 0)], 0)
        taylor /= self.line.length**order
        values = np.zeros((len(self.gamma), len(self._terms)), dtype=complex)
        sizes = np.zeros(values.shape)
        for index, terms in enumerate(self._terms):
            for (kind, parity), coefficients in terms.items():
                values[:, index] += coefficients[:, position] * (self._series[kind] @ taylor[parity::2])
                sizes[:, index] += abs(coefficients[:, position]) * (abs(self._series[kind]) @ abs(taylor[parity::2]))
        return values, sizes


def _on_profiles(terms: dict[tuple[int, int], np.ndarray]) -> dict[tuple[int, int], np.ndarray]:
    """Coefficients by (kind, parity) as coefficients by (kind, side)."""
    # even = (lower + upper) / 2, and odd = (lower - upper) / 2
    result: dict[tuple[int, int], np.ndarray] = {}
    for (kind, parity), coefficients in terms.items():
        for side, sign in enumerate((1, (-1) ** parity)):
            result[kind, side] = result.get((kind, side), 0) + sign * coefficients / 2
    return result
