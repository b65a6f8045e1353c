"""`solve`, and the steady state that it returns."""

import contextlib
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import sympy as sp

from fcpde import blas
from fcpde.compiler.compilation import compile_problem
from fcpde.diagnostics.resolution import HIGHEST_TAIL
from fcpde.diagnostics.seams import Seams
from fcpde.errors import ProblemError
from fcpde.initial.noise import Noise
from fcpde.language.arguments import real_number
from fcpde.language.expressions import Expression, ExpressionLike, as_expression, quote
from fcpde.language.problem import Problem
from fcpde.simulation.progress import Progress
from fcpde.simulation.simulation import Simulation, parts_of
from fcpde.steady.gridded import are_discretised_alike, copy_state
from fcpde.steady.workspace import Workspace

if TYPE_CHECKING:
    from fcpde.steady.equations import Point, SteadyEquations

Guess: TypeAlias = Mapping[Expression, ExpressionLike | Noise] | Simulation | None
# A field, or its variation along an axis, is gone if it is below this share of the guess's.
GONE = 1e-6
# Aliasing alone may make a state drift, by these shares of the equations' own rate: always, and of its spectrum's tail.
SLOWEST, PINNING = 1e-7, 0.03


def take_guess(sim: Simulation, guess: Guess, role: str = "guess") -> np.ndarray:
    """Put it into the state, and return its speeds."""
    parts = parts_of(sim)
    if isinstance(guess, Simulation):
        (theirs := parts_of(guess)).stepper.complete()
        if not copy_state(theirs.fields, parts.fields):
            raise ProblemError(f"`{role}` has none of this problem's fields. Use the same names.")
        speeds = {str(symbol): speed for symbol, speed in guess.speeds.items()} if isinstance(guess, Solution) else {}
        return np.array([speeds.get(axis.name, 0.0) for axis in sim.plan.axes])
    if guess is not None and not isinstance(guess, Mapping):
        raise ProblemError(
            f"`{role}` is a dictionary of fields and values, such as {{T: 1 - z}}, a Simulation or a solution."
        )
    multipliers = {solve.multiplier for solve in sim.plan.solves}
    for field, value in (guess or {}).items():
        if getattr(as_expression(field, f"A key of `{role}`"), "name", "") not in multipliers:
            parts.initial.assign(field, value, add=False, is_guess=role == "guess")
    if role != "guess":
        parts.initial.project_pending()
    else:
        _take_flow_through_walls(sim)
    return np.zeros(3)


def _take_flow_through_walls(sim: Simulation) -> None:
    """A step that brings in that flow would raise the residual by its Peclet number, so no step would be accepted."""
    parts = parts_of(sim)
    for solver in parts.stepper.solvers[: len(sim.plan.evolution.solves)]:
        solve = solver.solve
        normals = set(zip(solve.components, solve.directions, strict=False))
        driven = {(term.source, row.axis) for row in solve.conditions if row.has_data for term in row.terms}
        if normals & driven:
            for component, spectrum in zip(solve.components, solver.projected(parts.fields, 0.0), strict=True):
                parts.fields.set_spectrum(component, spectrum)


def under_resolved(equations: "SteadyEquations", sizes: np.ndarray, exact: Collection[int] = ()) -> str | None:
    """What to say if the state in the fields is, but along the `exact` axes."""
    stage = equations.stage
    shares = stage.tails(sizes)
    shares[list(exact)] = 0
    axis, solve = map(int, np.unravel_index(shares.argmax(), shares.shape))
    if not shares[axis, solve] > HIGHEST_TAIL:
        return None
    return (
        f"{stage.solves[solve].name} is under-resolved along {stage.plan.axes[axis].name}: its spectrum's tail is "
        f"{shares[axis, solve]:.2g} of its variation. Use more than {stage.plan.axes[axis].line.points} points."
    )


class Solution(Workspace):
    """A steady state, as `fcpde.solve` and a branch give it. `evaluate`, `mean` and `save` are those of a `Simulation`.

    Attributes:
        residuals: The residual at the start and after each of Newton's steps, relative to the fields' variation.
        speeds: By coordinate, the speed at which the state travels along each periodic axis on which it could.
    """

    def __init__(self, problem: Problem, travels: bool = False, **method: str) -> None:
        # scipy is slow to import.
        from fcpde.steady.equations import SteadyEquations
        from fcpde.steady.memory import check_room
        from fcpde.steady.stage_map import StageMap

        super().__init__(problem, **method)
        check_room(self._parts)
        self._equations, self._travels = SteadyEquations(StageMap(self._parts)), travels
        self.residuals: list[float] = []
        self.speeds: dict[sp.Symbol, float] = {}

    def __repr__(self) -> str:
        return f"Solution on {self.problem.domain}, with a residual of {self.residuals[-1]:.1g}"

    def _converge(self, speeds: np.ndarray) -> None:
        from fcpde.steady.equations import Point
        from fcpde.steady.newton import Iteration

        equations = self._equations
        guess = Point(equations.stage.read(), speeds)
        with contextlib.closing(Progress(None if self.rank == 0 else False)) as progress:
            iteration = Iteration(equations, lambda history: progress.show(*_status(history)))
            point = iteration.converged(guess)
        self._take(point, iteration.residuals)
        for doubt in filter(
            None, [*doubts(equations, guess, point, self._travels), under_resolved(equations, equations.sizes)]
        ):
            self._comm.warn(doubt)
        for complaint in Seams(self._parts.fields).complaints(self.time):
            self._comm.warn(complaint)

    def _take(self, point: "Point", residuals: list[float]) -> None:
        equations, coordinates = self._equations, self._parts.compilation.space.coordinates
        equations.stage.write(point.v)
        self._point, self.residuals = point, residuals
        self.speeds = {coordinates[axis]: float(point.speeds[axis]) for axis in equations.shifts}
        self._stepper.complete()
        self._solvability.check()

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
        if not isinstance(field, sp.Symbol) or field not in self._parameters.by_symbol:
            raise ProblemError(
                f"Only a parameter of a solution can be set, and {quote(field)} is none. Use solution.simulation()."
            )
        before = self._parameters.by_symbol
        self._parameters.set({field: real_number(value, f"The value of parameter {field}")})
        try:
            self._converge(self._point.speeds)
        except BaseException:
            self._parameters.set(before)
            self._equations.stage.write(self._point.v)
            raise

    def add(self, field: Expression, value: ExpressionLike | Noise) -> None:
        raise ProblemError(
            "A solution cannot be changed. solution.simulation() gives a Simulation that starts from it."
        )

    def run(self, *arguments: Any, **options: Any) -> bool:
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
        problem = self.problem
        given: dict[str, Any] = options
        sim = Simulation(
            Problem(problem.domain, problem.equations, problem.boundaries, self._parameters.by_symbol), **given
        )
        copy_state(self._fields, (parts := parts_of(sim)).fields)
        if not are_discretised_alike(self._fields, parts.fields):
            parts.initial.project_all()
        return sim


class Found(Solution):
    """By Newton's method, from a guess."""

    def __init__(self, problem: Problem, guess: Guess, travels: bool) -> None:
        super().__init__(problem, travels)
        self._converge(take_guess(self, guess))


class Known(Solution):
    """One that has been found already."""

    @blas.on_one_thread_with_scipy
    def __init__(self, problem: Problem, point: "Point", travels: bool, method: Mapping[str, str]) -> None:
        super().__init__(problem, travels, **method)
        equations = self._equations
        equations.stage.choose_tau(point.v)
        equations.linearise(point, rescales=True)
        self._take(point, [equations.residual(point)])


def _status(residuals: list[float]) -> tuple[float, str]:
    digits = np.nan_to_num(-np.log10(max(residuals[-1], 1e-300)))
    return min(1.0, max(0.0, float(digits) / 10)), f"Newton step {len(residuals)}, residual {residuals[-1]:.1e}"


def doubts(equations: "SteadyEquations", guess: "Point", point: "Point", travels: bool) -> list[str]:
    """What a user may not expect of the state that a guess has led to."""
    stage, found = equations.stage, list[str]()
    measures = {"uniform": stage.variations}
    for index, axis in enumerate(stage.plan.axes):
        if not axis.line.walled and axis.line.points > 2:
            unit = axis.line.length / (2 * np.pi)
            measures[f"uniform along {axis.name}"] = lambda v, index=index, unit=unit: (
                unit * stage.sizes(stage.derivative(v, index))
            )  # type: ignore[misc]
    for kind, measure in measures.items():
        before, after = measure(guess.v), measure(point.v)
        is_gone = (before > GONE * equations.sizes) & (after < GONE * np.maximum(before, 1e-2 * equations.sizes))
        if is_gone.any() and not found:
            found.append(
                f"Newton's method has landed on a trivial state: {stage.solves[is_gone.argmax()].name} is {kind}, "
                "though the guess was not. For another state give a stronger guess, or the end of a run."
            )
    rate = stage.rates(point.v)[1]
    slowest = rate * max(SLOWEST, PINNING * stage.tails(equations.sizes).max())
    for moving in (
        a for a in equations.shifts if not travels and abs(point.speeds[a]) > slowest * equations.invariant[a]
    ):
        found.append(
            f"The solution is not at rest: it travels along {stage.plan.axes[moving].name} at the speed "
            f"{point.speeds[moving]:.6g}. Give travels=True if that is what you seek."
        )
    return found


class _Linear(Simulation):
    """A simulation without dt, which is solved at once so that its errors are raised at once."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._stepper.complete()
        self._solvability.check()


@blas.on_one_thread_with_scipy
def solve(problem: Problem, guess: Guess = None, *, travels: bool = False) -> Simulation:
    """Solve a problem without dt, or find a steady state of one with dt, whether it is stable or not.

    Linear equations without dt are solved directly, and all else by Newton's method.

    Each weighted sum of the fields that the equations conserve keeps the guess's value, as it would in a run. No step
    crosses a pole of the equations.

    Along a periodic axis that no coefficient depends on, every shift of a state is a state too. Newton's steps are kept
    from sliding along it, and the state's speed is one more unknown. Where the walls leave its constant free, a vector
    potential may grow uniformly in time: that is a steady electric field, and counts as steady.

    Newton's method stops when the state is steady to 1e-10 of the fields' variation, or below 1e-7 if round-off keeps
    that from falling. It runs in numpy, and keeps up to 800 copies of the state, or 1 GB on each rank, but at least 40
    copies. Without diffusion it may not converge. A guess need not meet the wall conditions; a 2-D state may start a
    3-D search, and a box of another size is stretched to fit.

    Args:
        problem: What to solve. It must not depend on time.
        guess: Where Newton's method starts: a dictionary of fields and their values, as `Simulation.set` takes them; a
            `Simulation`; or an earlier solution, on any grid. By default all fields are 0.
        travels: Whether a wave that travels along a periodic axis is sought. Otherwise finding one draws a warning.

    Returns:
        A simulation whose `evaluate` and `mean` read the solution, and whose `set` changes a parameter. From Newton's
        method it is a `Solution`, which also has `residuals`, `speeds` and `simulation`.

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
    plan = compile_problem(problem, nonlinear=True).plan
    if plan.evolution.solves or any(each.is_nonlinear for each in plan.systems):
        return Found(problem, guess, travels)
    return _Linear(problem)
