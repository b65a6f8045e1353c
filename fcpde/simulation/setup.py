"""Check a simulation's options, and put together its grid, solvers, back end and stepper."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

from fcpde.backends.backend import Backend
from fcpde.backends.choice import BACKENDS, NAMES, TENSOR_BACKENDS, check_installed
from fcpde.compiler.choose_discretisation import GALERKIN
from fcpde.compiler.compilation import Compilation, compile_problem
from fcpde.compiler.pad_products import pad_products
from fcpde.errors import GridProblemError, ProblemError
from fcpde.fields.fields import Fields
from fcpde.fields.line_fields import LineFields
from fcpde.fields.line_grid import LineGrid
from fcpde.fields.parameters import ParameterValues
from fcpde.fields.tensor_fields import TensorFields
from fcpde.language.arguments import real_number, whole_number
from fcpde.language.expressions import Expression, as_expression
from fcpde.language.problem import Problem
from fcpde.parallel.communicator import Communicator
from fcpde.parallel.layout import Layout
from fcpde.parallel.resources import check_memory, usable_cores
from fcpde.parallel.slabs import Slabs
from fcpde.plan.frame import is_filtered
from fcpde.plan.plan import Plan
from fcpde.plan.records import Discretisation
from fcpde.plan.wavevectors import Parameters
from fcpde.schemes import SCHEMES
from fcpde.simulation.method import DEFAULT, Method
from fcpde.simulation.relaxation import with_implicit_decay
from fcpde.simulation.stiffness import stiff_couplings, without_uniform_advection
from fcpde.solvers.choice import SOLVERS
from fcpde.solvers.phase import dense_table_bytes, phase_solvers
from fcpde.solvers.solver import StageSolver
from fcpde.solvers.tensor.phase import tensor_phases
from fcpde.stepping.power_iteration import can_be_measured, measurement_bytes
from fcpde.stepping.step_control import checked_tolerance
from fcpde.stepping.stepper import Stepper
from fcpde.stopwatch import Stopwatch

MOST_THREADS = 1024


def check_positive(value: float | None, role: str) -> float | None:
    if value is not None and real_number(value, role) <= 0:
        raise ProblemError(f"{role} is {value}. Give a positive number, or None.")
    return None if value is None else float(value)


def _check_choice(value: object, role: str, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ProblemError(f"There is no {role} {value!r}. Choose one of {', '.join(choices)}.")


def _terms(given: object, role: str) -> tuple[Expression, ...]:
    listed = given if isinstance(given, list | tuple) else [given]
    return tuple(as_expression(each, f"A term in `{role}`") for each in listed)


@dataclass
class Options:
    """The arguments of `Simulation`, checked. Ranks may differ in their threads, and in nothing else.

    What the script has not `named` of the method is `inherited` from a checkpoint, or else is the default.
    """

    named: Method
    dt: float | None
    threads: int | None = field(repr=False)
    max_dt: float | None
    tolerance: float | None
    wall_solve: str
    implicit: Sequence[Expression]
    explicit: Sequence[Expression]
    backend: str
    mesh: Sequence[int] | None
    inherited: Method = field(default_factory=Method)

    def __post_init__(self) -> None:
        self.dt, self.max_dt = check_positive(self.dt, "dt"), check_positive(self.max_dt, "max_dt")
        if self.dt and self.max_dt:
            raise ProblemError("max_dt limits the adaptive step, and dt fixes the step. Give only one of them.")
        self.tolerance = checked_tolerance(self.tolerance, self.dt)
        if self.threads is not None:
            self.threads = whole_number(self.threads, "threads", 1, MOST_THREADS)
        if self.mesh is not None:
            if not isinstance(self.mesh, tuple | list) or len(self.mesh) != 2:
                raise ProblemError(f"mesh is {self.mesh!r}. Give two numbers whose product is the number of ranks.")
            self.mesh = tuple(self.mesh)
        for value, role, choices in (
            (self.named.scheme, "scheme", SCHEMES),
            (self.named.dealias, "dealiasing", ("3/2", "filter", "2/3")),
            (self.named.discretisation, "discretisation", ("galerkin", "collocation")),
        ):
            if value is not None:
                _check_choice(value, role, choices)
        _check_choice(self.wall_solve, "wall solve", SOLVERS)
        if self.wall_solve == "paper" and self.named.discretisation == "galerkin":
            raise ProblemError("The paper's splitting is a collocation method. Leave out wall_solve or discretisation.")
        _check_choice(self.backend, "back end", NAMES)
        check_installed(self.backend)
        self.implicit, self.explicit = _terms(self.implicit, "implicit"), _terms(self.explicit, "explicit")
        if self.implicit and not SCHEMES[self.scheme].is_implicit:
            raise ProblemError(f"{self.scheme} takes no term implicitly. Use an imex scheme, or leave out `implicit`.")

    @property
    def method(self) -> Method:
        implied = Method(discretisation="collocation" if self.wall_solve == "paper" else None)
        return self.named.completed_by(implied).completed_by(self.inherited).completed_by(DEFAULT)

    @property
    def scheme(self) -> str:
        return str(self.method.scheme)

    @property
    def dealias(self) -> str:
        return str(self.method.dealias)

    @property
    def across_walls(self) -> Discretisation:
        if self.method.discretisation == "galerkin":
            return GALERKIN
        if self.wall_solve == "paper":
            return Discretisation("collocation", 'wall_solve="paper" was given')
        if self.named.discretisation:
            return Discretisation("collocation", 'discretisation="collocation" was given')
        return Discretisation("collocation", "the checkpoint's run began with it")

    @property
    def is_plain_step(self) -> bool:
        return self.dt is not None and self.wall_solve == "direct"

    @property
    def longest_step(self) -> float:
        return self.max_dt or math.inf


def compile_with(problem: Problem, options: Options, is_steady: bool = False) -> Compilation:
    """With the discretisation and the dealiasing of the options, and the implicit terms that suit the problem."""
    asked = options.across_walls
    compilation = compile_problem(problem, asked, options.implicit, options.explicit, is_steady)
    if options.dealias == "3/2":
        compilation = replace(compilation, plan=pad_products(compilation.plan))
    is_left_to_fcpde = options.wall_solve == "direct" and not (options.implicit or options.explicit)
    if SCHEMES[options.scheme].is_implicit and is_left_to_fcpde and not is_steady:
        compilation = with_implicit_decay(compilation, options.dt)
    plan = compilation.plan
    if plan.traced and plan.mean_constraints:
        raise ProblemError(
            f"{plan.mean_constraints[0].text} holds a mean, which cannot yet be joined with the condition "
            f"{plan.deferred[0].text}. Give the unknown an equation instead, such as Eq(dt(G), 1 - Mean(u[0]))."
        )
    is_collocated = plan.line.walled and asked.method == "collocation"
    if is_collocated and not options.implicit:
        return compilation
    has_frame = options.dt is None and not is_steady and not is_filtered(plan, options.dealias)
    candidates = without_uniform_advection(compilation) if has_frame else compilation
    couplings = stiff_couplings(candidates, SCHEMES[options.scheme], options.dt)
    if is_collocated and couplings:
        raise ProblemError(
            f"Between walls, `implicit` needs the Galerkin method, but {asked.reason}. Drop one of them."
        )
    return replace(compilation, plan=replace(plan, couplings=couplings))


def check_ranks_agree(plan: Plan, values: Sequence[float], options: Options, comm: Communicator) -> None:
    if comm.size > 1:
        own = plan.digest, list(values), repr(options)
        if odd := [rank for rank, theirs in enumerate(comm.allgather(own)) if theirs != own]:
            raise ProblemError(
                f"Ranks {comm.rank} and {odd[0]} have different problems, parameters or options. Build the "
                "same Simulation on all ranks, or give each group of ranks a `comm` of its own."
            )


def discretise(
    plan: Plan, parameters: ParameterValues, options: Options, comm: Communicator, stopwatch: Stopwatch
) -> tuple[Fields, Stepper]:
    """The state, at zero, and what advances it."""
    scheme, threads = SCHEMES[options.scheme], options.threads or usable_cores(comm)
    points = " x ".join(str(axis.line.points) for axis in sorted(plan.axes, key=lambda axis: axis.name) if axis.present)
    if plan.has_corners:
        memory = TENSOR_BACKENDS[options.backend].memory_needed(plan, scheme)
    else:
        memory = BACKENDS[options.backend].memory_needed(plan, scheme, options.is_plain_step) + dense_table_bytes(plan)
    if options.dt is None and can_be_measured(scheme):
        memory += measurement_bytes(plan)
    comm.on_all(lambda: check_memory(memory, points, scheme.name, comm))
    build = _with_corners if plan.has_corners else _with_lines
    fields, phases, backend = build(plan, parameters.leaves, options, comm, threads, stopwatch)
    stepper = Stepper(scheme, backend, phases, fields, stopwatch)
    parameters.listeners.append(stepper.reset)
    return fields, stepper


def _with_lines(
    plan: Plan, parameters: Parameters, options: Options, comm: Communicator, threads: int, stopwatch: Stopwatch
) -> tuple[Fields, Sequence[StageSolver], Backend]:
    scheme, backend_class = SCHEMES[options.scheme], BACKENDS[options.backend]
    row, column, line = (axis.line for axis in plan.axes)
    mesh = None if options.mesh is None else (options.mesh[0], options.mesh[1])
    layout = backend_class.layout_class((row, column, line), two_thirds=options.dealias == "2/3")
    grid = LineGrid(layout.shared_out(comm.size, comm.rank, mesh), comm, threads)
    solvers = [SOLVERS[options.wall_solve](plan, solve, scheme, grid.layout, comm, parameters) for solve in plan.solves]
    phases = phase_solvers(plan, solvers, scheme, grid.layout, comm, parameters)
    backend = backend_class(plan, scheme, phases, grid, parameters, stopwatch, options.is_plain_step)
    return LineFields(plan, backend.state, grid, parameters), phases, backend


def _with_corners(
    plan: Plan, parameters: Parameters, options: Options, comm: Communicator, threads: int, stopwatch: Stopwatch
) -> tuple[Fields, Sequence[StageSolver], Backend]:
    scheme, (row, column, line) = SCHEMES[options.scheme], (axis.line for axis in plan.axes)
    if comm.size > row.points or options.mesh not in (None, (comm.size, 1)):
        raise GridProblemError(
            f"With several walled axes the ranks share out {plan.axes[0].name} alone, so there may be at most "
            f"{row.points} of them, and no other mesh than ({comm.size}, 1)."
        )
    layout = Layout((row, column, line), two_thirds=options.dealias == "2/3")
    fields = TensorFields(plan, layout, Slabs(row.size, comm, stopwatch), threads, parameters)
    phases = tensor_phases(scheme, fields)
    return fields, phases, TENSOR_BACKENDS[options.backend](scheme, phases, fields, stopwatch)
