"""A mode of a profile."""

from functools import cached_property

import numpy as np

from fcpde.analysis.dense.balance import driven_by
from fcpde.analysis.dense.eigenproblem import Eigenpair, Eigenproblem
from fcpde.analysis.dense.perturbation import DensePerturbation
from fcpde.analysis.eigensolver import Eigenfunction


class DenseEigenfunction(DensePerturbation, Eigenfunction):
    def __init__(self, problem: Eigenproblem, pair: Eigenpair) -> None:
        super().__init__(problem)
        self.pair = pair
        self.rate = pair.rate

    @cached_property
    def _profiles(self) -> np.ndarray:
        """[component, point], with the components that its block drives."""
        problem = self.problem
        block = self.pair.block
        values = np.zeros((len(self.scales), problem.line.points), dtype=complex)
        values[list(block)] = self.pair.values
        driven = driven_by(block, problem.couplings)
        if driven:
            # (left - s right) v = 0 in the rows of the driven components. They may share the rate, so s is moved a bit.
            s = self.rate + problem.round_off
            forcing = -problem.pencil(s, driven, block) @ problem.vector_of(self.pair)
            response = np.linalg.solve(problem.pencil(s, driven, driven), forcing)
            values[list(driven)] = problem.values_of(response[None], driven)[0]
        return values

    def residual(self) -> float:
        vector = self.problem.vector_of(self.pair)
        pencil = self.problem.pencil(self.rate, self.pair.block, self.pair.block)
        return float(np.linalg.norm(pencil @ vector) / np.linalg.norm(vector))
