"""The Galerkin solver of a scalar whose diffusivity varies across the walls. All modes share its dense matrices.

With the matrices of `lines/varying_diffusion.py`, the solve is (P + factor[mode] R) c = mass f + loads . B. The
eigenvectors V of R against P, with V' P V = 1 and V' R V = mu, make that diagonal.
"""

import numpy as np

from fcpde import blas
from fcpde.bases.galerkin import times
from fcpde.core.bands import with_steady_signs
from fcpde.discretisations.lines.galerkin.modes import GalerkinModeSolver
from fcpde.discretisations.lines.varying_diffusion import varying_matrices
from fcpde.plan.wavevectors import Parameters


class VaryingModeSolver(GalerkinModeSolver):
    @blas.on_one_thread_with_scipy
    def _set_diagonal(self, parameters: Parameters, factor: float) -> None:
        import scipy.linalg  # slow to import

        super()._set_diagonal(parameters, factor)
        assert self._solve.varying is not None
        matrices = varying_matrices(self._solve.varying, self._line, parameters)
        self._wall_diffusion = tuple(factor * matrices.on_walls)
        if matrices.horizontal is None:
            R = matrices.mass
            factors = self.mass - 1
        else:
            R = matrices.horizontal
            factors = factor * self._modes.gamma**2
        mu, vectors = scipy.linalg.eigh(R, matrices.mass + factor * matrices.stiffness)
        self._vectors = with_steady_signs(vectors.T).T
        self._inverse_mass = matrices.inverse_mass
        self._into = matrices.mass @ self._vectors
        self._reciprocal = 1 / (1 + np.outer(factors, mu))

    def _diagonal_part(self, f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return times(times(f, self._into) * self._reciprocal, self._vectors.T), np.zeros(f.shape[1:], dtype=complex)

    def _loads(self, outputs: np.ndarray) -> np.ndarray:
        return times(super()._loads(outputs), self._inverse_mass)
