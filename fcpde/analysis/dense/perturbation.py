"""A disturbance of a profile, and the change that it makes to an expression."""

import abc
from functools import cached_property

import numpy as np
import sympy as sp

from fcpde.analysis.dense.eigenproblem import Eigenproblem
from fcpde.analysis.eigensolver import Perturbation
from fcpde.compiler.compile_query import Query, compile_query
from fcpde.compiler.complex_parts import complex_parts, has_complex_fields
from fcpde.errors import ProblemError
from fcpde.language.expressions import Expression, components, quote
from fcpde.parallel.communicator import Communicator
from fcpde.plan.formula import TIME
from fcpde.plan.formula_derivatives import gradients
from fcpde.plan.records import LINE


def profile_query(expression: Expression, problem: Eigenproblem, role: str = "The expression") -> Query:
    query = compile_query(expression, problem.base.linearised.compilation, role)
    barred = {TIME, *(("coordinate", axis) for axis in problem.waves)}
    if query.multipliers or query.inner or any(product.leaves & barred for product in query.sweep.products):
        raise ProblemError(
            f"{role} {quote(expression)} has no profile. It may not hold a pressure or a mean, or depend on the time "
            "or on a coordinate along which the disturbance is a wave."
        )
    return query


class DensePerturbation(Perturbation, abc.ABC):
    comm = Communicator()

    def __init__(self, problem: Eigenproblem) -> None:
        self.compilation = problem.base.linearised.compilation
        self.problem = problem
        self.lines = [*(axis.line for axis in problem.plan.axes[:LINE]), problem.line]
        self.shown_lines = {LINE: problem.plan.line}
        self.waves = problem.waves
        self.scales = problem.scales
        self._points = 1 if LINE in self.waves else problem.line.points

    @cached_property
    @abc.abstractmethod
    def _profiles(self) -> np.ndarray:
        """[component, point]"""

    def values(self) -> np.ndarray:
        return self._profiles[:, None, None, : self._points]

    def change(self, expression: Expression) -> np.ndarray:
        if expression.has(sp.I) or has_complex_fields(expression):
            pairs = [complex_parts(part, self.compilation.space) for part in components(expression)]
            return np.concatenate([self.change(real) + 1j * self.change(imaginary) for real, imaginary in pairs])
        query = profile_query(expression, self.problem)
        forms = query.sweep.forms
        base = self.problem.base
        changes = np.zeros((len(forms), self.problem.line.points), dtype=complex)
        for change, form in zip(changes, forms, strict=True):
            for term in form:
                derivative = self.problem.line.derivative(self._profiles[term.source], term.orders[LINE])
                change += self.problem.symbol(term) * derivative
        slopes = gradients(query.sweep.products, base.leaves | base.inputs(forms), len(forms), base.line.points)
        return (slopes[..., : self._points] * changes[:, : self._points]).sum(axis=1)[:, None, None]


class VectorPerturbation(DensePerturbation):
    """From the balanced unknowns of all the components."""

    def __init__(self, problem: Eigenproblem, vector: np.ndarray) -> None:
        super().__init__(problem)
        self._vector = vector

    @cached_property
    def _profiles(self) -> np.ndarray:
        return np.asarray(self.problem.values_of(self._vector[None], self.problem.components)[0])
