"""The Galerkin solver of a solenoidal vector whose multiplier p stands in the equations as c(z) grad p.

With q = c p that term is grad q - (c' / c) q ez. So q = q0 + Q q, where q0 is the multiplier of the plain solve, and
Q q is that of the plain solve with (c' / c) q ez as its right side. 1 - Q is a dense matrix for each mode.
"""

import collections
import functools

import numpy as np

from fcpde.arrays import xp
from fcpde.bases.basis import Basis
from fcpde.bases.galerkin import COSINES, SINES, times
from fcpde.core.layers import profile
from fcpde.core.solver import Reader
from fcpde.discretisations.lines.galerkin.modes import GalerkinModeSolver
from fcpde.errors import ProblemError
from fcpde.plan.plan import Plan
from fcpde.plan.records import Solve
from fcpde.plan.wavevectors import Parameters, Wavevectors

# The matrices are found for this many lines at a time.
LINES_AT_ONCE = 2048


class WeightedModeSolver(GalerkinModeSolver):
    def __init__(
        self, plan: Plan, solve: Solve, line: Basis, modes: Wavevectors, parameters: Parameters, weight: float
    ) -> None:
        assert solve.weight is not None
        rule = line.product_rule
        size = line.size
        c = profile(solve.weight.c, rule.coordinates, parameters)
        slope = profile(solve.weight.slope, rule.coordinates, parameters)
        if not (np.isfinite(slope).all() and (c * c[0] > 0).all()):
            raise ProblemError(f"The weight of {solve.name} vanishes or is not finite somewhere. Keep it positive.")
        super().__init__(plan, solve, line, modes, parameters, weight)
        self._force = rule.project(slope * rule.sample(np.eye(size), SINES), COSINES)
        _, distinct, self._places = np.unique(
            np.vstack([modes.k, modes.nyquist]), axis=1, return_index=True, return_inverse=True
        )
        self._inverses = np.empty((len(distinct), size, size), dtype=complex)
        at_once = max(1, LINES_AT_ONCE // size)
        for first in range(0, len(distinct), at_once):
            chosen = np.repeat(distinct[first : first + at_once], size)
            right = np.zeros((len(solve.components), len(chosen), size))
            right[-1] = np.tile(self._force, (len(chosen) // size, 1))
            plain = GalerkinModeSolver(plan, solve, line, modes.chosen(chosen), parameters, weight)
            others: dict[int, np.ndarray] = collections.defaultdict(functools.partial(np.zeros_like, right[0]))
            Q = plain.solve(right, np.zeros((len(chosen), len(solve.conditions))), others.__getitem__)[1]
            self._inverses[first : first + at_once] = np.linalg.inv(np.eye(size) - Q.reshape(-1, size, size))

    def solve(self, right: np.ndarray, data: np.ndarray, other: Reader) -> tuple[np.ndarray, np.ndarray]:
        q = (super().solve(right, data, other)[1][:, None] @ self._inverses[self._places])[:, 0]
        return super().solve(xp.array([*right[:-1], right[-1] + times(q, self._force)]), data, other)
