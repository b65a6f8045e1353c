"""Choose the solver for each solve of a Plan."""

from collections.abc import Callable

from fcpde.parallel.communicator import Communicator
from fcpde.parallel.layout import Layout
from fcpde.plan.records import Solve
from fcpde.plan.wavevectors import Parameters
from fcpde.schemes import Scheme
from fcpde.solvers.direct import DirectSolver
from fcpde.solvers.solver import Solver
from fcpde.solvers.splitting import split_or_direct

# By the value of `wall_solve` in Simulation.
SOLVERS: dict[str, Callable[[Solve, Scheme, Layout, Communicator, Parameters], Solver]] = {
    "direct": DirectSolver,
    "paper": split_or_direct,
}
