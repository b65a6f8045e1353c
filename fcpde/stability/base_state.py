"""The state that a problem is linearised about: a profile for each component."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fcpde.compiler.compilation import Compilation
from fcpde.compiler.compile_query import compile_query
from fcpde.compiler.linearise import BASE_ORDERS, Linearised
from fcpde.errors import ProblemError, warn
from fcpde.evaluator.mode_solver import ModeSolver
from fcpde.evaluator.wavevectors import Parameters, Wavevectors
from fcpde.fcgram.line import Line
from fcpde.language.equation import Eq
from fcpde.language.expressions import as_expression, components, has_fields, quote
from fcpde.plan.formula import GAMMA, TIME, Formula, Leaf, evaluate
from fcpde.plan.records import COLUMN, LINE, ROW, Solve
from fcpde.simulation.simulation import Simulation

# Relative to the size of the equation's terms.
STEADY_ENOUGH = 1e-4
# A time and place with no symmetry, so that forcing which varies with them shows.
ELSEWHERE: dict[Leaf, float] = {TIME: 0.377, ("coordinate", ROW): 0.613, ("coordinate", COLUMN): 0.291}

Profile = Formula | tuple[Line, np.ndarray]


def read_profiles(about: Any, compilation: Compilation) -> dict[int, Profile]:
    space, plan = compilation.space, compilation.plan
    evolved = {
        space.fields[f]: compilation.sources[f] for group in compilation.groups if group.evolved for f in group.fields
    }
    if isinstance(about, Simulation):
        line = about.plan.line
        if (about.plan.axes[LINE].name, line.length, line.origin) != (
            plan.axes[LINE].name,
            plan.line.length,
            plan.line.origin,
        ):
            raise ProblemError("The simulation in `about` has other walls than the problem. Use the same box.")
        over = [
            coordinate
            for coordinate in about._model.space.coordinates[:LINE]
            if coordinate in about.problem.domain._axes
        ]
        own = {field.name: field for field in about._model.space.fields}
        return {index: (line, about.mean(own.get(field.name, field), over)) for field, index in evolved.items()}
    if about is not None and not isinstance(about, Mapping):
        raise ProblemError(
            "`about` is a dictionary of fields and profiles, such as {u: (1 - z**2) * ex}, or a Simulation."
        )
    profiles: dict[int, Profile] = {}
    for key, value in (about or {}).items():
        field = as_expression(key, "A key of `about`")
        if not set(components(field)) <= set(evolved):
            raise ProblemError(f"`about` gives {quote(field)}, which is no evolved field. All else follows from those.")
        given = Eq(field, as_expression(value, f"The base state of {quote(field)}")).rhs
        formulas = compile_query(given, compilation, "The base state").sweep.products
        if has_fields(given) or any(formula.leaves & set(ELSEWHERE) for formula in formulas):
            raise ProblemError(
                f"The base state {quote(given)} may depend only on {plan.axes[LINE].name} and parameters."
            )
        profiles |= dict(zip((evolved[part] for part in components(field)), formulas, strict=True))
    return profiles


class BaseState:
    """`leaves` gives a formula the parameters, the line's coordinate and the derivatives of the profiles."""

    def __init__(
        self,
        compilation: Compilation,
        linearised: Linearised,
        profiles: dict[int, Profile],
        line: Line,
        parameters: Parameters,
    ) -> None:
        self._plan, self._linearised, self._line, self._parameters = compilation.plan, linearised, line, parameters
        self.leaves: dict[Leaf, Any] = {**parameters, **ELSEWHERE, GAMMA: 0.0, ("coordinate", LINE): line.coordinates()}
        self.values = np.zeros((len(self._plan.components), line.points))
        for component in range(len(self.values)):
            profile = profiles.get(component)
            if isinstance(profile, tuple):
                self._store(
                    component, (profile[0].transform(profile[1]) @ profile[0].series_at(line.coordinates())).real
                )
            else:
                self._store(component, 0.0 if profile is None else evaluate(profile, self.leaves))
        for phase in self._plan.updates:
            self._solve(phase.solves[0])

    def _store(self, component: int, values: Any) -> None:
        self.values[component] = values
        if not np.isfinite(self.values[component]).all():
            raise ProblemError(f"The base state of {self._plan.components[component]} is not finite everywhere.")
        # A uniform profile must have no slope at all, or round-off would couple what is independent.
        varying = self.values[component] - self.values[component, 0]
        for order in range(3 if self._line.walled else BASE_ORDERS):
            derivative = self._line.derivative(varying, order) if order else self.values[component]
            self.leaves["input", BASE_ORDERS * component + order] = derivative

    def _terms(self, component: int) -> np.ndarray:
        return np.array(
            [evaluate(term, self.leaves) + 0 * self.values[0] for term in self._linearised.terms[component]]
        )

    def _solve(self, solve: Solve) -> None:
        rights = np.array([-self._terms(component).sum(axis=0) for component in solve.components])
        data = np.array([[evaluate(condition.data, self.leaves) for condition in solve.conditions]])
        solver = ModeSolver(solve, self._line, Wavevectors.repeated(0.0, 0.0, 1), self._parameters, 0.0)
        lines = solver.solve(self._line.transform(rights)[:, None], data, lambda other: self.values[other][None])[0]
        for component, values in zip(solve.components, lines, strict=True):
            self._store(component, values[0].real)

    def warn_unless_steady(self, potentials: set[int]) -> None:
        """`potentials` are the components whose uniform drift nothing feels."""
        for solve in self._plan.evolution.solves:
            # The multiplier balances whatever acts along the line.
            for component in solve.components[: -1 if solve.multiplier is not None else None]:
                terms = self._terms(component)
                rate = terms.sum(axis=0) - terms.sum(axis=0).mean() * (component in potentials)
                self._warn(
                    f"dt({self._plan.components[component]}) reaches",
                    abs(rate).max(),
                    max(abs(terms).max(), self._gentlest(component)),
                )
            if solve.multiplier is not None:
                normal = self.values[solve.components[-1]]
                self._warn(
                    f"{solve.name} is not solenoidal, and its normal component varies by",
                    np.ptp(normal),
                    abs(normal).max(),
                )
            for condition in filter(lambda each: each.terms, solve.conditions):
                parts = [np.full(self._line.points, -evaluate(condition.data, self.leaves))]
                for term in filter(lambda each: not any(each.orders[:LINE]), condition.terms):
                    derivative = self.leaves["input", BASE_ORDERS * term.source + term.orders[LINE]]
                    parts.append(evaluate(term.coefficient, self.leaves) * derivative)
                self._warn(
                    f"the condition {condition.text} is off by",
                    abs(np.sum(parts, axis=0)[-condition.side]),
                    np.abs(parts).max(),
                )

    def _gentlest(self, component: int) -> float:
        """A scale for equations whose terms all vanish, such as diffusion of a linear profile."""
        sizes = [
            np.abs(evaluate(term.coefficient, self.leaves)).max()
            * np.ptp(self.values[term.source])
            / self._line.length ** term.orders[LINE]
            for term in self._linearised.variations[component]
            if term.orders[LINE] and not any(term.orders[:LINE])
        ]
        return float(max(sizes, default=0.0))

    def _warn(self, what: str, residual: float, size: float) -> None:
        if residual > STEADY_ENOUGH * size + 1e-10 * abs(self.values).max():
            warn(f"The base state is not steady: {what} {residual:.3g}, beside terms of size {size:.3g}.")
