"""The Galerkin solver of a scalar whose diffusivity varies across the walls. All modes share its dense matrices.

With the matrices of `fields/varying_diffusion.py`, the solve is (P + factor[mode] R) c = mass f + loads . B. The
eigenvectors V of R against P, with V' P V = 1 and V' R V = mu, make that diagonal.
"""

import numpy as np

from fcpde import blas
from fcpde.bases.galerkin import times
from fcpde.fields.varying_diffusion import varying_matrices
from fcpde.plan.records import Solve
from fcpde.plan.wavevectors import Parameters
from fcpde.solvers.galerkin import GalerkinSolver
from fcpde.solvers.galerkin_modes import GalerkinModeSolver


class VaryingModeSolver(GalerkinModeSolver):
    @blas.on_one_thread_with_scipy
    def _set_diagonal(self, parameters: Parameters, factor: float) -> None:
        import scipy.linalg  # slow to import

        super()._set_diagonal(parameters, factor)
        if self._solve.varying is None:
            return
        self._matrices = matrices = varying_matrices(self._solve.varying, self._line, parameters)
        self._wall_diffusion = tuple(factor * matrices.on_walls)
        if matrices.horizontal is None:
            R, factors = matrices.mass, self.mass - 1
        else:
            R, factors = matrices.horizontal, factor * self._modes.gamma**2
        mu, self._vectors = scipy.linalg.eigh(R, matrices.mass + factor * matrices.stiffness)
        self._into, self._reciprocal = matrices.mass @ self._vectors, 1 / (1 + np.outer(factors, mu))

    def _diagonal_part(self, f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._solve.varying is None:
            return super()._diagonal_part(f)
        return times(times(f, self._into) * self._reciprocal, self._vectors.T), np.zeros_like(f[0])

    def _loads(self, outputs: np.ndarray) -> np.ndarray:
        loads = super()._loads(outputs)
        return loads if self._solve.varying is None else times(loads, self._matrices.inverse_mass)


class VaryingSolver(GalerkinSolver):
    def _mode_solver(self, solve: Solve, weight: float) -> GalerkinModeSolver:
        modes = self._layout.wavevectors
        return VaryingModeSolver(solve, self.line, modes, self._parameters, weight, self._plan.space_of)
