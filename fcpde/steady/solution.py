"""`solve`, and the steady state that it returns."""

import contextlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import numpy as np
import sympy as sp

from fcpde import blas
from fcpde.compiler.compilation import compile_problem
from fcpde.core.resolution import HIGHEST_TAIL
from fcpde.diagnostics.seams import Seams
from fcpde.discretisations.choose import method_for
from fcpde.errors import ProblemError
from fcpde.language.arguments import real_number
from fcpde.language.expressions import Expression, ExpressionLike, as_expression, quote
from fcpde.language.noise import Noise
from fcpde.language.problem import Problem, varied
from fcpde.simulation.parts import Parts, steady_parts
from fcpde.simulation.progress import Progress
from fcpde.simulation.simulation import Simulation
from fcpde.simulation.state_view import StateView, parts_of
from fcpde.steady.gridded import are_discretised_alike, copy_state
from fcpde.steady.point import Point

if TYPE_CHECKING:
    from fcpde.steady.equations import SteadyEquations

Guess: TypeAlias = Mapping[Expression, ExpressionLike | Noise] | StateView | None
# A field, or its variation along an axis, is gone if it is below this fraction of the guess's.
GONE = 1e-6
# Aliasing alone may make a state drift, by these fractions of the equations' own rate: always, and times its tail.
SLOWEST = 1e-7
PINNING = 0.03


def take_guess(parts: Parts, guess: Guess | Parts, role: str = "guess") -> np.ndarray:
    """Put it into the state, and return its speeds."""
    speeds = {}
    if isinstance(guess, Solution):
        speeds = {str(symbol): speed for symbol, speed in guess.speeds.items()}
    if isinstance(guess, StateView):
        guess = parts_of(guess)
    if isinstance(guess, Parts):
        guess.stepper.complete()
        if not copy_state(guess.fields, parts.fields):
            raise ProblemError(f"`{role}` has none of this problem's fields. Use the same names.")
    elif guess is None or isinstance(guess, Mapping):
        _assign(parts, guess or {}, role)
    else:
        raise ProblemError(
            f"`{role}` is a dictionary of fields and values, such as {{T: 1 - z}}, a Simulation or a solution."
        )
    return np.array([speeds.get(axis.name, 0.0) for axis in parts.plan.axes])


def _assign(parts: Parts, values: Mapping[Expression, ExpressionLike | Noise], role: str) -> None:
    multipliers = {solve.multiplier for solve in parts.plan.solves}
    for field, value in values.items():
        if getattr(as_expression(field, f"A key of `{role}`"), "name", "") not in multipliers:
            parts.initial.assign(field, value, add=False, is_guess=role == "guess")
    if role == "guess":
        _take_flow_through_walls(parts)
    else:
        parts.initial.project_pending()


def _take_flow_through_walls(parts: Parts) -> None:
    """A step that brings in that flow would raise the residual by its Peclet number, so no step would be accepted."""
    for solver in parts.stepper.solvers[: len(parts.plan.evolution.solves)]:
        solve = solver.solve
        normals = set(zip(solve.components, solve.directions, strict=False))
        driven = {(term.source, row.axis) for row in solve.conditions if row.has_data for term in row.terms}
        if normals & driven:
            for component, spectrum in zip(solve.components, solver.projected(0.0), strict=True):
                parts.fields.set_spectrum(component, spectrum)


def under_resolved(equations: "SteadyEquations") -> str | None:
    """What to say if the state in the fields is."""
    stage = equations.stage
    tails = stage.tails(equations.sizes)
    axis, solve = map(int, np.unravel_index(tails.argmax(), tails.shape))
    if not tails[axis, solve] > HIGHEST_TAIL:
        return None
    return (
        f"{stage.solves[solve].name} is under-resolved along {stage.plan.axes[axis].name}: its spectrum's tail is "
        f"{tails[axis, solve]:.2g} of its variation. Use more than {stage.plan.axes[axis].line.points} points."
    )


class Solution(StateView):
    """A steady state, as `fcpde.solve` and a branch give it.

    `evaluate`, `mean`, `plot` and `save` are those of a `Simulation`.

    Attributes:
        residuals: The residual at the start and after each of Newton's steps, relative to the fields' variation.
        speeds: By coordinate, the speed at which the state travels along each periodic axis on which it could.
    """

    def __init__(self, parts: Parts, travels: bool, start: Guess | Point) -> None:
        """From a point that has been found already, or by Newton's method from a guess."""
        # A script that only runs need not wait for these imports.
        from fcpde.steady.equations import SteadyEquations
        from fcpde.steady.memory import check_room
        from fcpde.steady.stage_map import StageMap

        super().__init__(parts)
        check_room(parts)
        self._equations = SteadyEquations(StageMap(parts))
        self._travels = travels
        if isinstance(start, Point):
            self._equations.stage.choose_tau(start.v)
            self._equations.linearise(start, rescales=True)
            self._take(start, [self._equations.residual(start)])
        else:
            self._converge(take_guess(parts, start))

    def __repr__(self) -> str:
        return f"Solution on {self.problem.domain}, with a residual of {self.residuals[-1]:.1g}"

    def _converge(self, speeds: np.ndarray) -> None:
        from fcpde.steady.newton import Iteration  # scipy is slow to import

        equations = self._equations
        guess = Point(equations.stage.read_guess(), speeds)
        with contextlib.closing(Progress(self._parts.comm)) as progress:
            iteration = Iteration(equations, lambda history: progress.show(*_status(history)))
            point = iteration.converged(guess)
        self._take(point, iteration.residuals)
        warnings = [*doubts(equations, guess, point, self._travels), under_resolved(equations)]
        warnings += Seams(self._parts.fields).complaints(self.time)
        for warning in filter(None, warnings):
            self._parts.comm.warn(warning)

    def _take(self, point: Point, residuals: list[float]) -> None:
        coordinates = self._parts.compilation.space.coordinates
        self._equations.stage.write(point.v)
        self._point = point
        self.residuals = residuals
        self.speeds = {coordinates[axis]: float(point.speeds[axis]) for axis in self._equations.shifts}
        self._parts.complete()

    def set(self, field: Expression, value: ExpressionLike | Noise) -> None:
        """Give a parameter a new value, and solve again from the present state.

        Args:
            field: A parameter.
            value: A number.

        Raises:
            ProblemError: If `field` is no parameter, or Newton's method does not converge. Nothing is changed then.

        Example:
            >>> r = sp.Symbol("r")
            >>> solution = fc.solve(fc.Problem(box, [Eq(dt(T), lap(T) + r * sp.exp(T))], heat.boundaries, {r: 1}))
            >>> solution.set(r, 2)
            >>> round(solution.mean(T), 5)
            0.21694
        """
        if not isinstance(field, sp.Symbol) or field not in self._parts.parameters.by_symbol:
            raise ProblemError(
                f"Only a parameter of a solution can be set, and {quote(field)} is none. Use solution.simulation()."
            )
        before = self._parts.parameters.by_symbol
        self._parts.parameters.set({field: real_number(value, f"The value of parameter {field}")})
        try:
            self._converge(self._point.speeds)
        except BaseException:
            self._parts.parameters.set(before)
            self._equations.stage.write(self._point.v)
            raise

    def run(self, *arguments: object, **options: object) -> NoReturn:
        raise ProblemError("A solution cannot be run. solution.simulation() gives a Simulation that starts from it.")

    @blas.on_one_thread
    def simulation(self, **options: object) -> Simulation:
        """Start a simulation from this state, with the values that the parameters have here.

        Args:
            options: Any of the keyword arguments of `Simulation`.

        Returns:
            A simulation at the time 0.

        Raises:
            ProblemError: As `Simulation` does.

        Example:
            >>> sim = fc.solve(fc.Problem(box, [Eq(dt(T), lap(T) + 12)], heat.boundaries)).simulation(dt=0.1)
            >>> finished = sim.run(steps=2)
            >>> round(sim.mean(T), 6)
            1.0
        """
        here = varied(self.problem, {}, self._parts.parameters.by_symbol)
        given: dict[str, Any] = options
        sim = Simulation(here, **given)
        started = parts_of(sim)
        copy_state(self._parts.fields, started.fields)
        if not are_discretised_alike(self._parts.fields, started.fields):
            started.initial.project_all()
        return sim


def _status(residuals: list[float]) -> tuple[float, str]:
    digits = np.nan_to_num(-np.log10(max(residuals[-1], 1e-300)))
    return min(1.0, max(0.0, float(digits) / 10)), f"Newton step {len(residuals)}, residual {residuals[-1]:.1e}"


def doubts(equations: "SteadyEquations", guess: Point, point: Point, travels: bool) -> list[str]:
    """What a user may not expect of the state that a guess has led to."""
    stage = equations.stage
    found = list[str]()
    measures = {"uniform": (stage.variations(guess.v), stage.variations(point.v))}
    for index, axis in enumerate(stage.plan.axes):
        if not axis.line.walled and axis.line.points > 2:
            unit = axis.line.length / (2 * np.pi)
            before, after = (unit * stage.sizes(stage.derivative(v, index)) for v in (guess.v, point.v))
            measures[f"uniform along {axis.name}"] = before, after
    for kind, (before, after) in measures.items():
        is_gone = (before > GONE * equations.sizes) & (after < GONE * np.maximum(before, 1e-2 * equations.sizes))
        if is_gone.any() and not found:
            found.append(
                f"Newton's method has landed on a trivial state: {stage.solves[is_gone.argmax()].name} is {kind}, "
                "though the guess was not. For another state give a stronger guess, or the end of a run."
            )
    rate = stage.time_scales(point.v).slow
    slowest = rate * max(SLOWEST, PINNING * stage.tails(equations.sizes).max())
    for along in equations.shifts:
        if not travels and abs(point.speeds[along]) > slowest * equations.invariant[along]:
            found.append(
                f"The solution is not at rest: it travels along {stage.plan.axes[along].name} at the speed "
                f"{point.speeds[along]:.6g}. Give travels=True if that is what you seek."
            )
    return found


@blas.on_one_thread_with_scipy
def solve(problem: Problem, guess: Guess = None, *, travels: bool = False) -> Simulation | Solution:
    """Solve a problem without dt, or find a steady state of one with dt, whether it is stable or not.

    Linear equations without dt are solved directly, and all else by Newton's method.

    Each weighted sum of the fields that the equations conserve keeps the guess's value, as it would in a run. No step
    crosses a pole of the equations.

    Along a periodic axis that no coefficient depends on, every shift of a state is a state too. Newton's steps are kept
    from sliding along it, and the state's speed is one more unknown. Where the walls leave its constant free, a vector
    potential may grow uniformly in time: that is a steady electric field, and counts as steady.

    Newton's method stops when the state is steady to 1e-10 of the fields' variation, or below 1e-7 if round-off keeps
    that from falling. It keeps up to 800 copies of the state, or 1 GB on each rank, but at least 40 copies. Without
    diffusion it may not converge. A guess need not meet the wall conditions; a 2-D state may start a 3-D search, and a
    box of another size is stretched to fit.

    Args:
        problem: What to solve. It must not depend on time.
        guess: Where Newton's method starts: a dictionary of fields and their values, as `Simulation.set` takes them; a
            `Simulation`; or an earlier solution, on any grid. By default all fields are 0.
        travels: Whether a wave that travels along a periodic axis is sought. Otherwise finding one draws a warning.

    Returns:
        A `Simulation` whose `evaluate` and `mean` read the solution, and whose `set` changes a parameter. Newton's
        method gives a `Solution`, which has those three, and also `residuals`, `speeds` and `simulation`.

    Raises:
        ProblemError: If the problem has no solution, or Newton's method does not converge or does not fit in memory.

    Warns:
        UserWarning: If the solution is under-resolved, or is trivial though the guess was not.

    Example:
        >>> round(fc.solve(fc.Problem(box, [Eq(lap(T), -12)], heat.boundaries)).mean(T), 6)
        1.0
        >>> round(fc.solve(fc.Problem(box, [Eq(lap(T), -2 * sp.exp(T))], heat.boundaries)).mean(T), 5)
        0.21694
    """
    if not isinstance(problem, Problem):
        raise ProblemError(f"solve needs a Problem, but got a {type(problem).__name__}.")
    plan = compile_problem(problem, method_for(problem.domain), nonlinear=True).plan
    if plan.evolution.solves or any(system.is_nonlinear for system in plan.systems):
        return Solution(steady_parts(problem), travels, guess)
    linear = Simulation(problem)
    # At once, so that its errors are raised here.
    parts_of(linear).complete()
    return linear
