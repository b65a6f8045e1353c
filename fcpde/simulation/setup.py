"""Check a simulation's options, and put together its grid, solvers, back end and stepper."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from fcpde.compiler.compilation import Compilation, compile_problem
from fcpde.compiler.pad_products import pad_products
from fcpde.core.parameters import ParameterValues
from fcpde.core.protocols import Settings
from fcpde.device.choice import device_of
from fcpde.discretisations import choose
from fcpde.errors import ProblemError
from fcpde.language.arguments import check_choice, real_number, whole_number
from fcpde.language.expressions import Expression, as_expression
from fcpde.language.problem import Problem
from fcpde.parallel.communicator import Communicator
from fcpde.parallel.resources import check_memory, usable_cores
from fcpde.plan.diffusive_terms import diffusive_terms
from fcpde.plan.frame import is_filtered
from fcpde.plan.method import Feature
from fcpde.plan.plan import Plan
from fcpde.plan.records import Coupling
from fcpde.schemes import SCHEMES
from fcpde.stepping.implicit_couplings import iterated_couplings, stiff_couplings, without_uniform_advection
from fcpde.stepping.implicit_decay import with_implicit_decay
from fcpde.stepping.power_iteration import can_be_measured, measurement_bytes
from fcpde.stepping.stepper import Stepper
from fcpde.stopwatch import Stopwatch

MOST_THREADS = 1024
TOLERANCE_LIMITS = 1e-12, 0.1


@dataclass(frozen=True)
class Method:
    """The options that a run may take over from its checkpoint. Each is None where the choice is left to fcpde."""

    scheme: str | None = None
    dealias: str | None = None
    discretisation: str | None = None


DEFAULT = Method("imex35", "3/2", choose.DEFAULT_METHOD)


def check_positive(value: float | None, role: str) -> float | None:
    if value is None:
        return None
    if real_number(value, role) <= 0:
        raise ProblemError(f"{role} is {value}. Give a positive number, or None.")
    return float(value)


def _checked_tolerance(tolerance: float) -> float:
    low, high = TOLERANCE_LIMITS
    if not low <= real_number(tolerance, "tolerance") <= high:
        raise ProblemError(f"tolerance is {tolerance}. Give a relative error from {low:g} to {high:g}, or None.")
    return float(tolerance)


def _terms(given: object, role: str) -> tuple[Expression, ...]:
    listed = given if isinstance(given, list | tuple) else [given]
    return tuple(as_expression(term, f"A term in `{role}`") for term in listed)


@dataclass
class Options:
    """The arguments of `Simulation`, checked. Ranks may differ in their threads, and in nothing else.

    What the script has not `named` of the method is `inherited` from a checkpoint, or else is the default.
    """

    named: Method
    dt: float | None = None
    threads: int | None = field(default=None, repr=False)
    max_dt: float | None = None
    tolerance: float | None = None
    wall_solve: str = "direct"
    implicit: Sequence[Expression] = ()
    explicit: Sequence[Expression] = ()
    backend: str = "numpy"
    mesh: tuple[int, int] | None = None
    inherited: Method = field(default_factory=Method)
    tangent_backend: str | None = None

    def __post_init__(self) -> None:
        self.dt = check_positive(self.dt, "dt")
        self.max_dt = check_positive(self.max_dt, "max_dt")
        if self.dt and self.max_dt:
            raise ProblemError("max_dt limits the adaptive step, and dt fixes the step. Give only one of them.")
        if self.tolerance is not None:
            if self.dt:
                raise ProblemError("tolerance steers the adaptive step, and dt fixes the step. Give only one of them.")
            self.tolerance = _checked_tolerance(self.tolerance)
        if self.threads is not None:
            self.threads = whole_number(self.threads, "threads", 1, MOST_THREADS)
        if self.mesh is not None:
            if not isinstance(self.mesh, tuple | list) or len(self.mesh) != 2:
                raise ProblemError(f"mesh is {self.mesh!r}. Give two numbers whose product is the number of ranks.")
            self.mesh = self.mesh[0], self.mesh[1]
        if self.named.scheme is not None:
            check_choice(self.named.scheme, "scheme", SCHEMES)
        if self.named.dealias is not None:
            check_choice(self.named.dealias, "dealiasing", ("3/2", "filter", "2/3"))
        choose.check_options(self.named.discretisation, self.wall_solve, self.backend)
        self.implicit = _terms(self.implicit, "implicit")
        self.explicit = _terms(self.explicit, "explicit")
        if self.implicit and not SCHEMES[self.scheme].is_implicit:
            raise ProblemError(f"{self.scheme} takes no term implicitly. Use an imex scheme, or leave out `implicit`.")

    @property
    def method(self) -> Method:
        name, _ = self.across_walls
        return Method(self.scheme, self.dealias, name)

    @property
    def scheme(self) -> str:
        return str(self.named.scheme or self.inherited.scheme or DEFAULT.scheme)

    @property
    def dealias(self) -> str:
        return str(self.named.dealias or self.inherited.dealias or DEFAULT.dealias)

    @property
    def across_walls(self) -> tuple[str, str]:
        return choose.method_asked_for(self.named.discretisation, self.wall_solve, self.inherited.discretisation)


def compile_with(problem: Problem, options: Options, is_steady: bool = False) -> Compilation:
    """With the discretisation and the dealiasing of the options, and the implicit terms that suit the problem."""
    _, reason = options.across_walls
    method = choose.method_for(problem.domain, reason)
    compilation = compile_problem(problem, method, options.implicit, options.explicit, is_steady)
    if options.dealias == "3/2":
        compilation = replace(compilation, plan=pad_products(compilation.plan))
    is_left_to_fcpde = options.wall_solve == "direct" and not (options.implicit or options.explicit)
    if SCHEMES[options.scheme].is_implicit and is_left_to_fcpde and not is_steady:
        compilation = with_implicit_decay(compilation, options.dt)
    plan = compilation.plan
    has_frame = options.dt is None and not is_steady and not is_filtered(plan, options.dealias)
    if has_frame:
        compilation = without_uniform_advection(compilation)
    plan = replace(plan, couplings=_couplings(compilation, options, is_steady))
    if plan.couplings:
        method.require(Feature.COUPLINGS, "`implicit` was given")
    may_iterate = method.takes(Feature.COUPLINGS) and SCHEMES[options.scheme].is_implicit
    if may_iterate and not (options.explicit or is_steady):
        plan = replace(plan, diffusion=diffusive_terms(plan))
    return replace(compilation, plan=replace(plan, device=device_of(options.backend)))


def _couplings(compilation: Compilation, options: Options, is_steady: bool) -> tuple[Coupling, ...]:
    chosen = choose.discretisation_for(compilation.plan)
    scheme = SCHEMES[options.scheme]
    if not chosen.iterates_couplings():
        return stiff_couplings(compilation, scheme, options.dt, chosen.coupling_cost)
    # Newton's method has an iteration of its own around the stage.
    return () if is_steady else iterated_couplings(compilation, scheme, options.dt, chosen.coupling_cost)


def check_ranks_agree(compilation: Compilation, options: Options, comm: Communicator) -> None:
    if comm.size > 1:
        own = compilation.plan.digest, list(compilation.declared_values.values()), repr(options)
        odd = [rank for rank, theirs in enumerate(comm.allgather(own)) if theirs != own]
        if odd:
            raise ProblemError(
                f"Ranks {comm.rank} and {odd[0]} have different problems, parameters or options. Build the "
                "same Simulation on all ranks, or give each group of ranks a `comm` of its own."
            )


def discretise(
    plan: Plan, parameters: ParameterValues, options: Options, comm: Communicator, stopwatch: Stopwatch
) -> Stepper:
    """The state, at zero, and what advances it."""
    scheme = SCHEMES[options.scheme]
    threads = options.threads or usable_cores(comm)
    is_plain_step = options.dt is not None and options.wall_solve == "direct"
    settings = Settings(
        scheme,
        options.backend,
        options.dealias,
        options.wall_solve,
        options.mesh,
        is_plain_step,
        threads,
        comm,
        stopwatch,
        options.tangent_backend,
    )
    chosen = choose.discretisation_for(plan)
    memory = chosen.memory_needed(plan, settings)
    if options.dt is None and can_be_measured(scheme):
        memory += measurement_bytes(plan)
    comm.on_all(lambda: check_memory(memory, plan.points_text, scheme.name, comm))
    stepper = Stepper(scheme, chosen(plan, parameters.leaves, settings), stopwatch)
    parameters.listeners.append(stepper.reset)
    return stepper
