"""The state that a problem is linearised about: a profile for each component."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from fcpde.bases.basis import Basis
from fcpde.bases.quadrature import Quadrature
from fcpde.compiler.compilation import Compilation
from fcpde.compiler.compile_query import compile_query
from fcpde.compiler.complex_parts import complex_parts, has_complex_fields
from fcpde.compiler.linearise import BASE_ORDERS, Linearised
from fcpde.compiler.read_conditions import at_wall
from fcpde.core.profiles import Unknowns, interpolate
from fcpde.errors import NotUniformError, ProblemError
from fcpde.initial.targets import targets_of
from fcpde.language.domain import all_walls
from fcpde.language.equation import Eq
from fcpde.language.expressions import as_expression, components, has_fields, quote
from fcpde.plan.formula import GAMMA, TIME, Formula, Leaf, evaluate, number
from fcpde.plan.formula_derivatives import gradients
from fcpde.plan.implicit import implicit_value
from fcpde.plan.plan import Plan
from fcpde.plan.records import COLUMN, LINE, ROW, Deferred, Form, Solve
from fcpde.plan.wavevectors import Parameters, Wavevectors
from fcpde.simulation.state_view import StateView, parts_of
from fcpde.steady.solution import Solution

# A bound on the relative round-off of a short sum of products.
ROUND_OFF = 64 * np.finfo(float).eps
# What neither a base state nor a coefficient of the linearised equations may depend on.
OFF_LINE: frozenset[Leaf] = frozenset({TIME, ("coordinate", ROW), ("coordinate", COLUMN)})
# Across walls, an equation has at most two derivatives.
WALLED_ORDERS = 3

Profile = Formula | tuple[Basis, np.ndarray]


def read_profiles(about: Any, compilation: Compilation) -> dict[int, Profile]:
    """By evolved component. Raises `NotUniformError` if no profile can stand for the state."""
    evolved = [compilation.space.fields[field] for field in compilation.sources][: compilation.plan.evolved_count]
    if isinstance(about, StateView):
        return dict(enumerate(_mean_profiles(about, evolved, compilation.plan)))
    if about is not None and not isinstance(about, Mapping):
        raise ProblemError(
            "`about` is a dictionary of fields and profiles, such as {u: (1 - z**2) * ex}, or a Simulation."
        )
    profiles: dict[int, Profile] = {}
    for field, value in _given_fields(about or {}, compilation).items():
        (formula,) = compile_query(value, compilation, "The base state").sweep.products
        if formula.leaves & OFF_LINE:
            raise NotUniformError(f"The base state {quote(value)} varies in time or along the planes.")
        if field in evolved:
            profiles[evolved.index(field)] = formula
    return profiles


def _given_fields(about: Mapping[Any, Any], compilation: Compilation) -> dict[sp.Expr, sp.Expr]:
    """The Plan's fields that the user gave, and those that the compiler added and that follow from them."""
    space = compilation.space
    given: dict[sp.Expr, sp.Expr] = {}
    for key, value in about.items():
        field = as_expression(key, "A key of `about`")
        values = Eq(field, as_expression(value, f"The base state of {quote(field)}")).rhs
        if has_fields(values):
            raise ProblemError(f"The base state {quote(values)} may depend only on the coordinates and parameters.")
        for part, profile in zip(components(field), components(values), strict=True):
            if has_complex_fields(part):
                for half, its_profile in zip(complex_parts(part, space), complex_parts(profile, space), strict=True):
                    given |= _stored(half, its_profile, compilation)
            else:
                given |= _stored(part, profile, compilation)
    zeros = dict.fromkeys(space.fields, sp.S.Zero)
    for follower, expression in compilation.space.rewriting.followers.items():
        if expression.has(*given):
            given[follower] = expression.xreplace(zeros | given).doit()
            reduction = space.reductions.get(space.jet(follower).field)
            if reduction is not None:
                given[follower] = at_wall(given[follower], all_walls(space.domain)[reduction.side or 0])
    return given


def _stored(part: sp.Expr, value: sp.Expr, compilation: Compilation) -> dict[sp.Expr, sp.Expr]:
    """From the value of one real component that the user named, those of the Plan's fields."""
    try:
        targets = targets_of(part, compilation)
    except ProblemError:
        message = f"`about` gives {quote(part)}, which is no evolved field. All else follows from those."
        raise ProblemError(message) from None
    fields = [compilation.space.fields[field] for field in compilation.sources]
    return {fields[target.source]: value / target.factor for target in targets}


def _mean_profiles(about: StateView, fields: list[sp.Expr], plan: Plan) -> Iterator[Profile]:
    """The means over the planes, each made uniform if it varies by no more than the field's round-off."""
    line = about.plan.line
    if isinstance(about, Solution):
        leaves = {leaf for formula in about.plan.formulas() for leaf in formula.leaves}
        if about.speeds or leaves & (OFF_LINE - {TIME}):
            raise NotUniformError("The solution varies along the planes.")
    is_same_axis = about.plan.axes[LINE].name == plan.axes[LINE].name
    if not is_same_axis or (line.length, line.origin) != (plan.line.length, plan.line.origin):
        raise ProblemError("The simulation in `about` has other walls than the problem. Use the same box.")
    space = parts_of(about).compilation.space
    over = [coordinate for coordinate in space.coordinates[:LINE] if coordinate in about.problem.domain.axes]
    theirs = {field.name: field for field in space.fields}
    for field in (theirs.get(field.name, field) for field in fields):
        profile = np.asarray(about.mean(field, over))
        if np.ptp(profile) <= ROUND_OFF * np.sqrt(abs(about.mean(field**2))):
            profile = np.full_like(profile, profile.mean())
        yield line, profile


class BaseState:
    """`leaves` gives a formula the parameters, the line's coordinate and the derivatives of the profiles."""

    def __init__(
        self, linearised: Linearised, profiles: dict[int, Profile], grid: Unknowns, parameters: Parameters
    ) -> None:
        self.plan = plan = linearised.compilation.plan
        self.linearised = linearised
        self.grid = grid
        self.line = line = grid.line
        self.parameters = dict(parameters)
        self.leaves: dict[Leaf, Any] = {**parameters, TIME: 0.0, GAMMA: 0.0, ("coordinate", LINE): line.coordinates()}
        self.leaves |= {("coordinate", axis): plan.axes[axis].line.origin for axis in (ROW, COLUMN)}
        self.values = np.zeros((len(plan.components), line.points))
        for component in range(len(self.values)):
            profile = profiles.get(component, number(0))
            if isinstance(profile, tuple):
                self._store(component, interpolate(profile[1], profile[0], line).real)
            else:
                self._store(component, evaluate(profile, self.leaves))
        for phase in plan.updates:
            self._solve(phase.solves[0])
        for solve in (plan.solves[index] for system in plan.systems for index in system.coupling.solves):
            if self.values[list(solve.components)].any():
                raise ProblemError(
                    f"{solve.name} has a coupled equation without dt, or one with varying coefficients. Modes can "
                    "be found only about a state in which such a field is 0. Write the equations for the departure."
                )
        for leaf, diffusivity in linearised.diffusivities.items():
            values = np.broadcast_to(evaluate(diffusivity, self.leaves), line.points)
            on_walls = values[[0, -1]] if line.walled else ()
            self.leaves[leaf] = self.parameters[leaf] = implicit_value(values, on_walls)

    def derivative(self, component: int, order: int) -> np.ndarray:
        return self.leaves["input", BASE_ORDERS * component + order]

    def term_values(self, form: Form) -> list[np.ndarray]:
        """Those of a form's terms that have no derivative along the planes. The others are 0."""
        terms = [term for term in form if not any(term.orders[:LINE])]
        return [evaluate(t.coefficient, self.leaves) * self.derivative(t.source, t.orders[LINE]) for t in terms]

    def inputs(self, forms: Sequence[Form], points: int | slice = slice(None)) -> dict[Leaf, Any]:
        """For a formula whose input i is forms[i]."""
        zero = np.zeros(self.line.points)
        return {("input", index): sum(self.term_values(form), zero)[points] for index, form in enumerate(forms)}

    def linearised_condition(self, condition: Deferred) -> Form:
        leaves = self.leaves | self.inputs(condition.traces, -condition.side)
        slopes = gradients([condition.residual], leaves, len(condition.traces), 1)
        return tuple(
            replace(term, coefficient=Formula("mul", (number(slope), term.coefficient)))
            for slope, form in zip(slopes.ravel(), condition.traces, strict=True)
            for term in form
        )

    def leaves_at(self, rule: Quadrature) -> dict[Leaf, Any]:
        """`leaves` at other places between the walls."""
        leaves = self.leaves | {("coordinate", LINE): rule.coordinates}
        for component, values in enumerate(self.values):
            spectrum = self.line.transform(values - values[0])
            for order in range(WALLED_ORDERS):
                derivative = self.line.differentiate(spectrum, order, 0)
                leaves["input", BASE_ORDERS * component + order] = rule.sample(derivative, order % self.line.spaces)
            leaves["input", BASE_ORDERS * component] += values[0]
        return leaves

    def _store(self, component: int, given: Any) -> None:
        values = self.values[component]
        values[:] = given
        if not np.isfinite(values).all():
            raise ProblemError(f"The base state of {self.plan.components[component]} is not finite everywhere.")
        # A uniform profile must have no slope at all, or round-off would couple what is independent.
        if np.ptp(values) <= ROUND_OFF * abs(values).max():
            values[:] = values[0]
        self.leaves["input", BASE_ORDERS * component] = values
        orders = WALLED_ORDERS if self.line.walled else BASE_ORDERS
        for order in range(1, orders):
            self.leaves["input", BASE_ORDERS * component + order] = self.line.derivative(values - values[0], order)

    def _solve(self, solve: Solve) -> None:
        """For a field without dt."""
        profiles = self.values.copy()
        for component in solve.components:
            profiles[component] = -sum(evaluate(term, self.leaves) for term in self.linearised.terms[component])
        spectra = np.array([self.line.transform(own[None], self.plan.space_of(c)) for c, own in enumerate(profiles)])
        data = np.array([[evaluate(condition.data, self.leaves) for condition in solve.conditions]])
        solver = self.grid.solver(solve, Wavevectors.repeated(0.0, 0.0, 1), self.parameters, 0.0)
        for component, (own,) in zip(solve.components, solver(spectra, data), strict=True):
            self._store(component, self.line.restore(own, self.plan.space_of(component)).real)
        # Between closed walls at rest, a force along the line drives no flow, whatever round-off it leaves.
        is_closed = solve.conditions and all(condition.terms for condition in solve.conditions) and not data.any()
        if solve.multiplier is not None and is_closed:
            unforced = [component for component in solve.components[:-1] if not profiles[component].any()]
            for component in *unforced, solve.components[-1]:
                self._store(component, 0.0)
