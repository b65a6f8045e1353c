"""Build the parts that hold a problem's state and advance it. A run uses them, and so does Newton's method."""

import contextlib
import math
from dataclasses import replace

from fcpde import blas
from fcpde.core.parameters import ParameterValues
from fcpde.diagnostics.evaluator import Evaluator
from fcpde.diagnostics.solvability import Solvability
from fcpde.discretisations import choose
from fcpde.errors import GridProblemError
from fcpde.initial.initial_data import InitialData
from fcpde.initial.random_forcing import RandomForcings
from fcpde.language.problem import Problem
from fcpde.output.files import Header
from fcpde.parallel.communicator import Communicator
from fcpde.parallel.launcher import find_communicator
from fcpde.simulation import script_guard, workers
from fcpde.simulation.implicit_parts import ImplicitParts
from fcpde.simulation.setup import Method, Options, check_ranks_agree, compile_with, discretise
from fcpde.stepping.frozen_coefficients import FrozenCoefficients
from fcpde.stepping.stiffness import Stiffness
from fcpde.stopwatch import Stopwatch

# On fewer points, loading and tracing the kernels takes longer than they save in the 200 or so Jacobian products of one
# steady state. That was measured for convection rolls and a cavity.
FEWEST_COMPILED_POINTS = 256


class Parts:
    """With the fields at zero. All ranks build them together.

    They are `is_steady` if they are for Newton's method, and then may have nonlinear equations without dt.
    """

    @blas.on_one_thread
    def __init__(self, problem: Problem, options: Options, comm: Communicator, is_steady: bool = False) -> None:
        if workers.is_worker():
            script_guard.relay_warnings()
        self.options = options
        self.comm = comm
        self.is_steady = is_steady
        self.compilation = compilation = comm.on_all(lambda: compile_with(problem, options, is_steady))
        self.plan = compilation.plan
        check_ranks_agree(compilation, options, comm)
        self.parameters = ParameterValues(compilation, comm)
        self.header = Header(compilation, options.scheme, self.parameters)
        self.stopwatch = Stopwatch()
        self.stepper = stepper = discretise(self.plan, self.parameters, options, comm, self.stopwatch)
        self.fields = fields = stepper.fields
        self.solvability = Solvability(stepper)
        self.evaluator = Evaluator(compilation, self.parameters, stepper, self.solvability)
        self.initial = InitialData(compilation, self.evaluator, self.solvability, stepper)
        stepper.draw_forcing = RandomForcings(compilation, stepper).draw
        self.frozen = FrozenCoefficients(fields.plan, fields.layout, fields.parameters, comm, stepper.backend.samples)
        stiffness = Stiffness(stepper, self.frozen, options.dt)
        self.implicit_parts = ImplicitParts(compilation, self.parameters, self.evaluator, stepper.clock, stiffness)

    def complete(self) -> None:
        """Solve for the fields without dt, and raise if their equations have no solution."""
        self.stepper.complete()
        self.solvability.check()

    def warn_of_unused_parameters(self) -> None:
        if unused := self.compilation.unused_parameters:
            self.comm.warn(f"No equation or wall condition uses the parameter {', '.join(unused)}.")


def steady_parts(problem: Problem, **method: str) -> Parts:
    """For Newton's method. They run in numpy, but for its Jacobian products. The keywords are those of `Method`."""
    options = Options(Method(**method), tangent_backend="numpy")
    comm = find_communicator(None)
    parts = None
    if math.prod(axis.n for axis in problem.domain.axes.values()) >= FEWEST_COMPILED_POINTS:
        # A compiled back end may not split the grid over as many ranks.
        with contextlib.suppress(GridProblemError):
            parts = Parts(problem, replace(options, tangent_backend=choose.DEFAULT), comm, is_steady=True)
    parts = parts or Parts(problem, options, comm, is_steady=True)
    parts.warn_of_unused_parameters()
    return parts
