"""The eigenproblem as dense matrices, built by passing unit vectors through the time stepper's own solve.

With S the solve for (1 + tau D), wall conditions included, and A the other linear terms, a mode of
rate s obeys v = S (1 + tau (A - s)) v. That holds for any tau, so each field gets the one that
resolves its layers.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse.csgraph
import scipy.sparse.linalg

from fcpde.compiler.linearise import Linearised
from fcpde.errors import ProblemError
from fcpde.evaluator.mode_solver import ModeSolver
from fcpde.evaluator.wavevectors import Parameters, Wavevectors
from fcpde.fcgram.line import Line
from fcpde.plan.formula import Leaf, evaluate
from fcpde.plan.records import LINE, Form, Plan, Solve, Term
from fcpde.stability.base_state import ELSEWHERE

LAYER_POINTS, LAYER_FRACTION = 8, 0.05
MOST_UNKNOWNS = 8000


class Pencil:
    """left v = s right v, for v[component, point]. With a `wave`, v is one multiple of it for each component."""

    def __init__(
        self,
        plan: Plan,
        linearised: Linearised,
        line: Line,
        k: tuple[float, float],
        parameters: Parameters,
        leaves: Mapping[Leaf, Any],
        wave: np.ndarray | None,
    ) -> None:
        self.plan, self.line, self._k, self._parameters, self._leaves = plan, line, k, parameters, leaves
        self._basis = np.eye(line.points) if wave is None else wave[:, None] / np.linalg.norm(wave)
        self._width, count = self._basis.shape[1], len(plan.components)
        if count * self._width > MOST_UNKNOWNS:
            raise ProblemError(
                f"There are {count * self._width} unknowns, over the limit of {MOST_UNKNOWNS}. Use fewer points."
            )
        self._derivatives: dict[int, np.ndarray] = {0: np.eye(line.points)}
        self.left = -np.eye(count * self._width, dtype=complex)
        self.right = np.zeros_like(self.left)
        self.fastest = 0.0
        for solve in plan.solves:
            self._add(solve, linearised)

    def _span(self, first: int, last: int) -> slice:
        return slice(first * self._width, (last + 1) * self._width)

    def _factor(self, term: Term) -> np.ndarray:
        if term.coefficient.leaves & set(ELSEWHERE):
            raise ProblemError(
                f"The linearised equations have a coefficient of {self.plan.components[term.source]} that varies in "
                f"time or along a periodic axis, so their modes are not waves. "
                f"It may depend on {self.plan.axes[LINE].name} only."
            )
        factor = evaluate(term.coefficient, self._leaves) * np.prod((1j * np.array(self._k)) ** term.orders[:LINE])
        if not np.isfinite(factor).all():
            raise ProblemError(
                f"A coefficient of {self.plan.components[term.source]} is not finite at the base state. Check `about`."
            )
        return np.asarray(factor)

    def derivative(self, order: int) -> np.ndarray:
        if order not in self._derivatives:
            self._derivatives[order] = self.line.derivative(np.eye(self.line.points), order).T
        return self._derivatives[order]

    def apply(self, form: Form, modes: np.ndarray) -> list[np.ndarray]:
        """Each term of a form, on modes[mode, component, point]."""
        return [self._factor(term) * (modes[:, term.source] @ self.derivative(term.orders[LINE]).T) for term in form]

    def _matrix(self, form: Form) -> np.ndarray:
        """Terms of one order are summed first, so that those which cancel leave no round-off of a derivative."""
        factors: dict[tuple[int, int], np.ndarray] = {}
        for term in form:
            key = term.source, term.orders[LINE]
            factors[key] = factors.get(key, 0) + self._factor(term)
        matrix = np.zeros((self._width, len(self.left)), dtype=complex)
        for (source, order), factor in factors.items():
            block = factor.reshape(-1, 1) * self.derivative(order)
            matrix[:, self._span(source, source)] += (
                block if self._width > 1 else self._basis.conj().T @ block @ self._basis
            )
        return matrix

    def _add(self, solve: Solve, linearised: Linearised) -> None:
        own = self._span(solve.components[0], solve.components[-1])
        whole = np.concatenate([self._matrix(linearised.variations[c]) for c in solve.components])
        operator = np.concatenate([self._matrix(linearised.operators[c]) for c in solve.components])
        tau = self._tau(solve)
        inverse = self._response(solve, tau, solve.components)
        if solve.evolved:
            self.fastest = max(self.fastest, float(abs(whole).sum(axis=1).max()))
            self.left[own, own] += inverse
            self.right[own, own] = tau * inverse
        others = tau * (whole + operator) if solve.evolved else operator - whole
        used = np.flatnonzero(abs(others).max(axis=0) > 1e-14 * tau * abs(operator).max())
        self.left[own, used] += inverse @ others[:, used]
        for source in {term.source for condition in solve.conditions for term in condition.terms} - set(
            solve.components
        ):
            self.left[own, self._span(source, source)] += self._response(solve, tau, (source,))

    def _tau(self, solve: Solve) -> float:
        mode = Wavevectors.repeated(*self._k, 1)
        operator = {
            order: abs(float(v[0])) for order, v in mode.by_line_order(solve.operator, self._parameters).items()
        }
        if not solve.evolved or not any(operator.values()):
            return 1.0
        thickness = max(LAYER_POINTS * self.line.spacing * self.line.walled, LAYER_FRACTION * self.line.length)
        return 0.5 / sum(value / thickness**order for order, value in operator.items())

    def _response(self, solve: Solve, tau: float, driven: tuple[int, ...]) -> np.ndarray:
        """The solve's answer to each basis vector: in its right side, or in another field that its conditions use."""
        count = len(driven) * self._width
        units = np.zeros((len(self.plan.components), count, self.line.points), dtype=self._basis.dtype)
        for position, component in enumerate(driven):
            units[component, self._span(position, position)] = self._basis.T
        solver = ModeSolver(solve, self.line, Wavevectors.repeated(*self._k, count), self._parameters, tau)
        rights = self.line.transform(units[list(solve.components)])
        values = solver.solve(rights, np.zeros((count, len(solve.conditions))), units.__getitem__)[0]
        values = values if self._width > 1 else values @ self._basis.conj()
        return values.transpose(0, 2, 1).reshape(-1, count)

    def blocks(self) -> list[np.ndarray]:
        """Sets of unknowns that do not touch each other."""
        count = len(self.plan.components)
        sizes = (abs(self.left) + abs(self.right)).reshape(count, self._width, count, self._width).max(axis=(1, 3))
        labels = scipy.sparse.csgraph.connected_components(sizes > 1e-13 * np.diag(sizes).min(), directed=False)[1]
        return [np.flatnonzero(np.repeat(labels == label, self._width)) for label in np.unique(labels)]

    def eigenpairs(
        self, block: np.ndarray, near: complex | None = None, count: int = 4
    ) -> tuple[np.ndarray, np.ndarray]:
        """Rates and modes[mode, component, point]: all of a block's, or a few near a given rate."""
        left, right = (matrix[np.ix_(block, block)] for matrix in (self.left, self.right))
        # Any shift that is no eigenvalue will do for the whole spectrum.
        shift = (0.61 + 0.37j) * 1e-2 / (abs(right).max() or 1) if near is None else near
        factors = scipy.linalg.lu_factor(left - shift * right, check_finite=False)
        if near is None or len(block) < 10 * count:
            inverses, vectors = scipy.linalg.eig(
                scipy.linalg.lu_solve(factors, right), overwrite_a=True, check_finite=False
            )
        else:
            operator = scipy.sparse.linalg.LinearOperator(
                right.shape, lambda v: scipy.linalg.lu_solve(factors, right @ v, check_finite=False), dtype=complex
            )
            inverses, vectors = scipy.sparse.linalg.eigs(
                operator, count, v0=np.cos(np.arange(len(block)) ** 1.5) + 0j, tol=1e-11
            )
        # The directions that the solve removes have infinite rates, or huge ones by its error.
        finite = abs(inverses) * (10 * self.fastest + 2 * abs(shift)) > 1
        modes = np.zeros((finite.sum(), len(self.left)), dtype=complex)
        modes[:, block] = vectors.T[finite]
        modes = modes.reshape(len(modes), len(self.plan.components), self._width)
        return shift + 1 / inverses[finite], modes if self._width > 1 else modes @ self._basis.T
