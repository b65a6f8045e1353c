"""A mode of a profile, and the change that it makes to an expression."""

from functools import cached_property

import numpy as np
import sympy as sp

from fcpde.analysis.dense.balance import driven_by
from fcpde.analysis.dense.eigenproblem import Eigenpair, Eigenproblem
from fcpde.analysis.eigensolver import Eigenfunction
from fcpde.compiler.compile_query import compile_query
from fcpde.compiler.complex_parts import complex_parts, has_complex_fields
from fcpde.errors import ProblemError
from fcpde.language.expressions import Expression, components, quote
from fcpde.parallel.communicator import Communicator
from fcpde.plan.formula import TIME
from fcpde.plan.formula_derivatives import gradients
from fcpde.plan.records import LINE


class DenseEigenfunction(Eigenfunction):
    comm = Communicator()

    def __init__(self, problem: Eigenproblem, pair: Eigenpair) -> None:
        self.compilation = problem.base.linearised.compilation
        self.problem = problem
        self.pair = pair
        self.rate = pair.rate
        self.lines = [*(axis.line for axis in problem.plan.axes[:LINE]), problem.line]
        self.shown_lines = {LINE: problem.plan.line}
        self.waves = problem.waves
        self.scales = problem.scales
        self._points = 1 if LINE in self.waves else problem.line.points

    @cached_property
    def _profiles(self) -> np.ndarray:
        """[component, point], with the components that its block drives."""
        problem = self.problem
        block = self.pair.block
        values = np.zeros((len(self.scales), problem.line.points), dtype=complex)
        values[list(block)] = self.pair.values
        driven = driven_by(block, problem.couplings)
        if driven:
            # (left - s right) v = 0 in the rows of the driven components. They may share the rate, so s is moved a bit.
            s = self.rate + problem.round_off
            forcing = -problem.pencil(s, driven, block) @ problem.vector_of(self.pair)
            response = np.linalg.solve(problem.pencil(s, driven, driven), forcing)
            values[list(driven)] = problem.values_of(response[None], driven)[0]
        return values

    def residual(self) -> float:
        vector = self.problem.vector_of(self.pair)
        pencil = self.problem.pencil(self.rate, self.pair.block, self.pair.block)
        return float(np.linalg.norm(pencil @ vector) / np.linalg.norm(vector))

    def values(self) -> np.ndarray:
        return self._profiles[:, None, None, : self._points]

    def change(self, expression: Expression) -> np.ndarray:
        if expression.has(sp.I) or has_complex_fields(expression):
            pairs = [complex_parts(part, self.compilation.space) for part in components(expression)]
            return np.concatenate([self.change(real) + 1j * self.change(imaginary) for real, imaginary in pairs])
        query = compile_query(expression, self.compilation)
        forms = query.sweep.forms
        barred = {TIME, *(("coordinate", axis) for axis in self.waves)}
        if query.multipliers or query.inner or any(product.leaves & barred for product in query.sweep.products):
            raise ProblemError(
                f"{quote(expression)} has no profile. It may not hold a pressure or a mean, or depend on the time or "
                "on a coordinate along which the mode is a wave."
            )
        base = self.problem.base
        changes = np.zeros((len(forms), self.problem.line.points), dtype=complex)
        for change, form in zip(changes, forms, strict=True):
            for term in form:
                derivative = self.problem.line.derivative(self._profiles[term.source], term.orders[LINE])
                change += self.problem.symbol(term) * derivative
        slopes = gradients(query.sweep.products, base.leaves | base.inputs(forms), len(forms), base.line.points)
        return (slopes[..., : self._points] * changes[:, : self._points]).sum(axis=1)[:, None, None]
