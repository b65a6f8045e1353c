"""Hold means to their values, by adding the stage's response to the sources that enforce them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fcpde.errors import ProblemError
from fcpde.fields.edges import Edges
from fcpde.fields.line_fields import LineFields
from fcpde.parallel.communicator import Communicator
from fcpde.parallel.layout import Layout
from fcpde.plan.plan import Plan
from fcpde.plan.records import LINE, Condition
from fcpde.plan.wavevectors import Parameters
from fcpde.solvers.linear_terms import Spectra
from fcpde.solvers.wall_data import WallData
from fcpde.solvers.wall_system import WORST_CONDITION


class HeldMeans:
    """`values` gives the wanted means as if they were the data of wall conditions."""

    def __init__(self, plan: Plan, layout: Layout, comm: Communicator, parameters: Parameters) -> None:
        self._plan, self._layout, self._comm, self._parameters = plan, layout, comm, parameters
        self._is_mean = layout.wavevectors.gamma == 0
        self._edges = Edges(layout.lines, [line.mean_rule for line in layout.lines])
        terms = plan.mean_constraints[0].terms
        owner = next(solve for solve in plan.solves if terms[0].source in solve.components)
        conditions = tuple(Condition(0, each.terms, each.value, each.text) for each in plan.mean_constraints)
        self.values = WallData(replace(owner, conditions=conditions, multiplier=None), layout, parameters)

    def responses(self, respond: Callable[[Spectra], Spectra]) -> list[Spectra]:
        """`respond` gives the fields that some right sides alone make."""
        line, plan, found = self._layout.line, self._plan, []
        rule = line.mean_rule
        for each in plan.mean_constraints:
            rights = {c: np.zeros((len(self._is_mean), line.size), dtype=complex) for c in range(plan.evolved_count)}
            for term in each.shape:
                shape = self._edges.source(term.coefficient, self._parameters, 0.0)[0, 0] + 0 * rule.weights
                rights[term.source][self._is_mean] = rule.project(shape, plan.space_of(term.source))
            found.append(respond(rights))
        return found

    def impose(self, fields: LineFields, responses: list[Spectra], values: np.ndarray) -> None:
        """With values[mode, constraint]."""
        means, sizes = np.stack([self._means(each.__getitem__) for each in responses], axis=-1)
        if not abs(np.linalg.det(means)) * WORST_CONDITION > sizes.diagonal().prod():
            raise ProblemError(
                f"{self._plan.mean_constraints[0].text} cannot be imposed: no unknown acts on that mean."
            )
        missing = self._comm.sum(values[self._is_mean].real.sum(axis=0)) - self._means(fields.state.read)[0]
        amplitudes = np.linalg.solve(means, missing)
        for component in range(self._plan.evolved_count):
            change = sum(amplitude * each[component] for amplitude, each in zip(amplitudes, responses, strict=True))
            fields.set_spectrum(component, fields.state.read(component) + change)

    def _means(self, read: Callable[[int], np.ndarray]) -> np.ndarray:
        """Each constraint's mean, and that of the absolute values of its terms."""
        line, rule = self._layout.line, self._layout.line.mean_rule
        means = np.zeros((2, len(self._plan.mean_constraints)))
        for index, each in enumerate(self._plan.mean_constraints):
            for term in (term for term in each.terms if not any(term.orders[:LINE])):
                space, order = self._plan.space_of(term.source), term.orders[LINE]
                spectrum = line.differentiate(read(term.source)[self._is_mean], order, space)
                values = rule.sample(spectrum, (space + order) % line.spaces).real.sum(axis=0)
                values = values * self._edges.coefficient(term.coefficient, self._parameters)[0, 0]
                means[:, index] += np.array([values, abs(values)]) @ rule.weights
        return self._comm.sum(means)
