"""Solve linear equations without dt together: directly by blocks where the modes decouple, and otherwise by GMRES.

One *sweep* solves each equation once, with the other terms as they were. That is a map F(v) = F(0) + G v, and the
solution has v = F(v). A discretisation inverts 1 - G for the terms that keep its modes apart, as one block for each
mode. If there are no other terms, that is the whole solve. If there are, it preconditions GMRES, which goes on to a
residual of 1e-11. If that stalls above 1e-8, it is an error.

Between walls each equation is of second or fourth order in its own field, or is a definition. The coefficient of its
highest derivative may not vanish, and may jump only as `compiler/steady_layers.py` says. A solenoidal vector for which
it varies has a preconditioner of its own, in `compiler/precondition_flows.py`. Equations with no single solution, as at
a resonance, are refused. Eigenmodes can be found only about a state in which such coupled fields are 0.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fcpde.arrays import require, xp
from fcpde.core.fields import Fields
from fcpde.core.krylov import solve_for_spectra
from fcpde.core.phase import PhaseSolver, RightSides, solve_alone
from fcpde.core.solver import Solver
from fcpde.errors import ConvergenceError, ProblemError
from fcpde.parallel.communicator import Communicator
from fcpde.plan.formula import Formula
from fcpde.plan.records import Deferred, System

# Of the residual of the iteration: what it aims for, and what it may not exceed.
TOLERANCE = 1e-11
WORST_RESIDUAL = 1e-8
# Strong coupling that the blocks do not hold needs a few hundred vectors before a restart.
MOST_VECTORS = 600
# The inverse may amplify a change of one component in that same component by at most this.
LARGEST_GAIN = 1e9
# G acts on vectors that are this much larger than F(0). Otherwise it would hold the round-off of the sources, which is
# all that is left of F(0) where a pressure balances them. A border may be nonlinear, and is not given such vectors.
MAGNIFICATION = 2.0**40
# Applies the inverse of 1 - G to the spectra of all the system's components.
Blocks = Callable[[np.ndarray], np.ndarray]


class SystemSolver(PhaseSolver, ABC):
    """The first phase of a system. If it `is_direct`, the blocks hold all the terms."""

    is_direct = False
    # Whether the blocks take G from a sweep in which each equation reads the old values, and not the newest.
    reads_old_values = False

    def __init__(self, system: System, members: Sequence[Solver[Any]]) -> None:
        super().__init__(members[:1], is_in_system=True)
        self.system = system
        self.members = members
        self.components = [component for solver in members for component in solver.solve.components]
        self._names = ", ".join(solver.solve.name for solver in members)
        self._is_built = False

    def refuse_nonlinear(self, conditions: Sequence[Deferred]) -> None:
        """GMRES takes the sweep for a linear map, so that it would settle on a wrong solution."""
        nonlinear = [condition for condition in conditions if not _is_affine(condition.residual)]
        if nonlinear and not (self.is_direct or self.system.is_nonlinear):
            raise ProblemError(
                f"The condition {nonlinear[0].text} is not linear, and the equations for {self._names} have no dt and "
                "need a linear iteration. Give them a dt: fcpde.solve then finds their steady state."
            )

    def reset(self) -> None:
        super().reset()
        self._is_built = False

    @abstractmethod
    def build(self) -> Blocks | None:
        """Make the tables on the host, those of any border too. There are no blocks if no term suits them."""

    def checked(self, inverses: np.ndarray, comm: Communicator, are_whole: bool) -> np.ndarray | None:
        """For `build`: the blocks' matrices, if they are regular. They must be if they hold the whole system."""
        is_regular = abs(inverses.diagonal(axis1=-2, axis2=-1)).max(initial=0) < LARGEST_GAIN
        if not comm.max(not is_regular):
            return inverses
        if are_whole:
            raise ProblemError(
                f"The equations for {self._names} have no single solution with these wall conditions and "
                "parameters. Fix what they leave free, or move away from the resonance."
            )
        return None

    def _read(self, fields: Fields) -> np.ndarray:
        return xp.stack([fields.state.read(component) for component in self.components])

    def blocks(self) -> Blocks | None:
        # Only `build` finds the responses of a border.
        if self._lender is not None and self.border is None:
            return self._lender.blocks()
        if not self._is_built:
            self._blocks = self.build()
            self._is_built = True
        return self._blocks

    def for_twin(self) -> dict[str, Any]:
        self.blocks()
        return super().for_twin()

    def sweep(self, time: float, fields: Fields, right_sides: RightSides) -> None:
        """v + inverse(1 - G) (F(v) - v), with all the wall conditions."""
        blocks = self.blocks()
        old = self._read(fields)
        if blocks is not None and self.reads_old_values:
            rights = [right_sides([solver.solve], time)[0] for solver in self.members]
            PhaseSolver(self.members).solve(rights, 0, time, fields)
        else:
            for solver in self.members:
                solve_alone(solver, fields, time, right_sides)
        if blocks is not None:
            fields.store_all(self.components, old + blocks(self._read(fields) - old))
        if self.border is not None:
            self.border.impose(fields, self.border.data_at(time), time, self.components)

    def solve_system(self, time: float, fields: Fields) -> None:
        # Newton's method solves those, by `sweep`.
        if self.system.is_nonlinear:
            return

        given = fields.with_arrays()

        def swept(v: np.ndarray) -> np.ndarray:
            own = given.with_arrays()
            own.store_all(self.components, v)
            self.sweep(time, own, own.right_sides)
            return self._read(own)

        v = first = swept(xp.zeros_like(self._read(given)))
        if not self.is_direct:
            units = self._units(fields, first, swept(first))
            large = units if self.border is not None else units * MAGNIFICATION
            v, residual = solve_for_spectra(
                lambda v: v - (swept(v * large) - first) / large, first / units, TOLERANCE, fields.comm, MOST_VECTORS
            )
            # Fields that are not finite end the run with the usual error.
            is_finite = xp.isfinite(fields.comm.max(abs(first).max(initial=0)))
            require((residual <= WORST_RESIDUAL) | ~is_finite, self._stalled, residual, time)
            v = v * units
        fields.store_all(self.components, v)

    def _units(self, fields: Fields, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Each solve is measured in its own unit. One that the first sweep leaves at 0 gets it from the second."""
        weights = np.array([fields.norm_weights(component) for component in self.components])
        values = xp.maximum(abs(first), abs(second)) * weights
        sizes = fields.comm.max(values.max(axis=tuple(range(1, values.ndim)), initial=0))
        solve_of = np.array([index for index, solver in enumerate(self.members) for _ in solver.solve.components])
        sizes = (sizes * (solve_of[:, None] == solve_of)).max(axis=1)
        return xp.where(sizes > 0, sizes, 1).reshape(-1, *[1] * (weights.ndim - 1)) / weights

    def _stalled(self, residual: float, time: float) -> ConvergenceError:
        return ConvergenceError(
            f"The iteration for {self._names} stalls at a residual of {residual:.1g} at t = {time:.6g}. The equations "
            "may have no solution, be coupled too strongly, or have coefficients that vary too strongly."
        )


def _is_affine(formula: Formula) -> bool:
    """In its inputs."""
    varying = [argument for argument in formula.arguments if argument.inputs]
    keeps_degree = formula.operation == "add" or (formula.operation == "mul" and len(varying) == 1)
    return not varying or (keeps_degree and all(map(_is_affine, varying)))
