"""Hold means to their values in a box with corners, by adding the stage's response to the sources that enforce them."""

from collections.abc import Sequence

import numpy as np

from fcpde.errors import ProblemError
from fcpde.fields.edges import Edges
from fcpde.fields.tensor_fields import TensorFields
from fcpde.fields.tensor_space import applied, sample_matrix
from fcpde.plan.formula import TIME, evaluate
from fcpde.plan.records import Term
from fcpde.schemes import Scheme
from fcpde.solvers.tensor.solver import TensorSolver
from fcpde.solvers.wall_data import stage_weights
from fcpde.solvers.wall_system import WORST_CONDITION


class TensorHeldMeans:
    def __init__(self, solvers: Sequence[TensorSolver], scheme: Scheme, fields: TensorFields) -> None:
        self._solvers, self._scheme, self._fields, self._held = solvers, scheme, fields, fields.plan.mean_constraints
        self._grid = fields.averaging_grid(range(3))
        self._edges = Edges(fields.layout.lines, self._grid.rules)
        for solver, each in ((solver, each) for solver in solvers for each in self._held):
            sources = {term.source for term in each.shape}
            if any(
                term.source in sources
                for local in solver.conditions.values()
                for term in local.known
                if term.source not in solver.solve.components
            ):
                raise ProblemError(
                    f"{each.text} holds a mean of a field that a wall condition for {solver.solve.name} "
                    "reads, which needs a box with a single walled axis."
                )
        self.reset()

    def reset(self) -> None:
        self._weights: list[float] = []
        self._functionals: list[list[tuple[int, np.ndarray]]] = []

    def _functional(self, term: Term) -> tuple[int, np.ndarray]:
        """Weights on a component's coefficients that give a term's mean."""
        triples = zip(self._fields.spaces[term.source], term.orders, self._grid.rules, strict=True)
        matrices = [(sample_matrix(space, order, rule) * rule.weights).T for space, order, rule in triples]
        factor = self._grid.own_part(self._edges.coefficient(term.coefficient, self._fields.parameters))
        return term.source, applied(self._fields.slabs.along, factor, matrices)

    def _means(self, arrays: Sequence[np.ndarray] | np.ndarray, absolute: bool = False) -> np.ndarray:
        size = np.abs if absolute else np.asarray
        return self._fields.comm.sum(
            [sum(np.vdot(size(weights), size(arrays[c])) for c, weights in own) for own in self._functionals]
        )

    def _respond(self, weights: list[float]) -> None:
        if weights == self._weights:
            return
        fields = self._fields
        self._functionals = self._functionals or [list(map(self._functional, each.terms)) for each in self._held]
        self._responses = np.zeros((len(self._held), fields.plan.evolved_count, *fields.shape))
        for each, response in zip(self._held, self._responses, strict=True):
            rights = np.zeros_like(response)
            for term in each.shape:
                shape = self._grid.own_part(self._edges.source(term.coefficient, fields.parameters, 0.0))
                rights[term.source] = fields.project(shape, fields.spaces[term.source], self._grid)
            for solver, weight in zip(self._solvers, weights, strict=True):
                own = slice(solver.solve.components[0], solver.solve.components[-1] + 1)
                solver.invert(rights[own], {}, weight, response[own])
        self._matrix = np.column_stack([self._means(each) for each in self._responses])
        sizes = [self._means(each, absolute=True)[index] for index, each in enumerate(self._responses)]
        if not abs(np.linalg.det(self._matrix)) * WORST_CONDITION > np.prod(sizes):
            raise ProblemError(f"{self._held[0].text} cannot be imposed: no unknown acts on that mean.")
        self._weights = weights

    def values_at(self, time: float) -> np.ndarray:
        return np.array(
            [evaluate(each.value, {**self._fields.parameters, TIME: time}) for each in self._held], dtype=float
        )

    def values_at_stages(self, time: float, step: float) -> np.ndarray:
        nodes, weights, _ = stage_weights(self._scheme, any(TIME in each.value.leaves for each in self._held), True)
        return np.asarray(weights @ [self.values_at(time + step * node) for node in nodes])

    def impose(self, arrays: Sequence[np.ndarray], values: np.ndarray, weights: list[float]) -> None:
        """With the weight of each solve's stage."""
        self._respond(weights)
        for amplitude, response in zip(
            np.linalg.solve(self._matrix, values - self._means(arrays)), self._responses, strict=True
        ):
            for array, part in zip(arrays, response, strict=False):
                array += amplitude * part
