"""Choose the solver for each solve of a Plan."""

from typing import Any

from fcpde.bases.basis import Basis
from fcpde.bases.line import Line
from fcpde.core.protocols import Settings
from fcpde.discretisations.lines.fourier.modes import ModeSolver
from fcpde.discretisations.lines.fourier.solver import DirectSolver
from fcpde.discretisations.lines.fourier.splitting import Splitting
from fcpde.discretisations.lines.galerkin.modes import GalerkinModeSolver
from fcpde.discretisations.lines.galerkin.solver import GalerkinSolver
from fcpde.discretisations.lines.galerkin.varying import VaryingModeSolver
from fcpde.discretisations.lines.galerkin.weighted import WeightedModeSolver
from fcpde.discretisations.lines.per_mode import PerModeSolver
from fcpde.discretisations.lines.reduced import ReducedModes, ReducedSolver
from fcpde.errors import ProblemError
from fcpde.plan.plan import Plan
from fcpde.plan.records import Solve
from fcpde.plan.wavevectors import Parameters, Wavevectors

# The values of `wall_solve` in Simulation.
SOLVERS = "direct", "paper"


def mode_solver(
    plan: Plan, solve: Solve, line: Basis, modes: Wavevectors, parameters: Parameters, weight: float
) -> Any:
    """The direct solver's tables, a `ModeSolves`, on any list of modes and on any line."""
    if solve.reduction is not None:
        return ReducedModes(solve, line, modes, parameters)
    if isinstance(line, Line):
        return ModeSolver(solve, line, modes, parameters, weight)
    if solve.weight is not None:
        return WeightedModeSolver(plan, solve, line, modes, parameters, weight)
    if solve.varying is not None:
        return VaryingModeSolver(plan, solve, line, modes, parameters, weight)
    return GalerkinModeSolver(plan, solve, line, modes, parameters, weight)


def solver_class(solve: Solve, line: Basis, settings: Settings) -> type[PerModeSolver[Any]]:
    if settings.wall_solve == "paper":
        if settings.scheme.is_implicit:
            raise ProblemError("The paper's splitting is explicit. Choose the scheme euler, rk2, rk3 or rk4.")
        if solve.evolved and solve.multiplier is not None and solve.conditions:
            return Splitting
    if solve.reduction is not None:
        return ReducedSolver
    if isinstance(line, Line):
        return DirectSolver
    return GalerkinSolver
