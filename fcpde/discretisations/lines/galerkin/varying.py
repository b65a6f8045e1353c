"""The Galerkin solver of a scalar whose diffusivity varies across the walls. All modes share its dense matrices.

With the matrices of `lines/varying_diffusion.py`, the solve is (P + factor[mode] R) c = mass f + loads . B. The
eigenvectors V of R against P, with V' P V = 1 and V' R V = mu, make that diagonal. Without dt, P has no mass but for
that of a drag, and is made regular by a shift of its constant, which a load takes off again as in `modes.py`.
"""

import numpy as np

from fcpde import blas
from fcpde.bases.galerkin import times
from fcpde.core.bands import with_steady_signs
from fcpde.discretisations.lines.galerkin.modes import GalerkinModeSolver, Readings
from fcpde.discretisations.lines.varying_diffusion import VaryingMatrices, varying_matrices
from fcpde.discretisations.lines.wall_system import Probe
from fcpde.plan.formula import evaluate
from fcpde.plan.wavevectors import Parameters


class VaryingModeSolver(GalerkinModeSolver):
    @blas.on_one_thread_with_scipy
    def _set_diagonal(self, parameters: Parameters, factor: float) -> None:
        import scipy.linalg  # slow to import

        assert self._solve.varying is not None
        matrices = varying_matrices(self._solve.varying, self._line, parameters)
        if self._solve.evolved:
            super()._set_diagonal(parameters, factor)
            mass = 1.0
            P = matrices.mass + factor * matrices.stiffness
        else:
            mass, P = self._shifted(matrices, parameters)
        self._wall_diffusion = tuple(factor * matrices.on_walls)
        if matrices.horizontal is None:
            R = matrices.mass
            factors = self.mass - mass
        else:
            R = matrices.horizontal
            factors = factor * self._modes.gamma**2
        mu, vectors = scipy.linalg.eigh(R, P)
        self._vectors = with_steady_signs(vectors.T).T
        self._inverse_mass = matrices.inverse_mass
        self._into = matrices.mass @ self._vectors
        self._reciprocal = 1 / (1 + np.outer(factors, mu))
        # For each mode, the equation of the constant without its shift.
        self._first_rows = None if self._solve.evolved else mass * matrices.mass[0] + np.outer(factors, R[0])

    def _shifted(self, matrices: VaryingMatrices, parameters: Parameters) -> tuple[float, np.ndarray]:
        """The drag and P of a solve without dt."""
        mass = float(sum(evaluate(term.coefficient, parameters) for term in self._solve.operator))
        self.mass = np.full(len(self._modes), mass)
        self.diffusion = 0.0
        self.shifted_index = np.zeros(len(self._modes), dtype=int)
        self._shift = np.full(len(self._modes), matrices.stiffness[1, 1])
        P = mass * matrices.mass + matrices.stiffness
        P[0, 0] += matrices.stiffness[1, 1]
        return mass, P

    def _readings_of_shift_load(self, load: np.ndarray) -> Readings:
        (component,) = self._solve.components
        right = np.outer(load, self._inverse_mass[0])
        terms = self._first_rows * self._diagonal_part(right[None])[0][0]
        net = terms.sum(axis=1), abs(terms).sum(axis=1)
        return {Probe("shift load", component): net, Probe("shifted", component): (0 * load, 0 * abs(load))}

    def _diagonal_part(self, f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return times(times(f, self._into) * self._reciprocal, self._vectors.T), np.zeros(f.shape[1:], dtype=complex)

    def _loads(self, outputs: np.ndarray) -> np.ndarray:
        return times(super()._loads(outputs), self._inverse_mass)
