"""Choose the solver for each solve of a Plan."""

from collections.abc import Callable

from fcpde.bases.basis import Basis
from fcpde.bases.galerkin import GalerkinLine
from fcpde.bases.line import Line
from fcpde.parallel.communicator import Communicator
from fcpde.parallel.layout import Layout
from fcpde.plan.plan import Plan
from fcpde.plan.records import Solve
from fcpde.plan.wavevectors import Parameters, Wavevectors
from fcpde.schemes import Scheme
from fcpde.solvers.direct import DirectSolver
from fcpde.solvers.galerkin import GalerkinSolver
from fcpde.solvers.mode_solver import ModeSolver
from fcpde.solvers.per_mode import ModeSolves
from fcpde.solvers.reduced import ReducedModes, ReducedSolver
from fcpde.solvers.solver import Solver
from fcpde.solvers.splitting import split_or_direct
from fcpde.solvers.varying import VaryingModeSolver, VaryingSolver
from fcpde.solvers.weighted import WeightedModeSolver, WeightedSolver


def mode_solver(
    plan: Plan, solve: Solve, line: Basis, modes: Wavevectors, parameters: Parameters, weight: float
) -> ModeSolves:
    """The default solver's work on any list of modes, and on any line."""
    if solve.reduction is not None:
        return ReducedModes(solve, line, modes, parameters)
    if isinstance(line, Line):
        return ModeSolver(solve, line, modes, parameters, weight)
    assert isinstance(line, GalerkinLine)
    return (VaryingModeSolver if solve.weight is None else WeightedModeSolver)(
        solve, line, modes, parameters, weight, plan.space_of
    )


def default_solver(
    plan: Plan, solve: Solve, scheme: Scheme, layout: Layout, comm: Communicator, parameters: Parameters
) -> Solver:
    solver: Callable[..., Solver] = GalerkinSolver if isinstance(layout.line, GalerkinLine) else DirectSolver
    if solve.reduction is not None:
        solver = ReducedSolver
    elif solve.weight is not None:
        solver = WeightedSolver
    elif solve.varying is not None:
        solver = VaryingSolver
    return solver(plan, solve, scheme, layout, comm, parameters)


# By the value of `wall_solve` in Simulation.
SOLVERS: dict[str, Callable[[Plan, Solve, Scheme, Layout, Communicator, Parameters], Solver]] = {
    "direct": default_solver,
    "paper": split_or_direct,
}
