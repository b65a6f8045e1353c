"""The eigenproblem as dense matrices, built by passing unit vectors through the time stepper's own solve.

With S the solve for (1 + tau D), wall conditions included, and A the other linear terms, a mode of
rate s obeys v = S (1 + tau (A - s)) v. That holds for any tau, so each field gets the one that
resolves its layers.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

from fcpde.analysis.dense.balance import Block, balancing_scales, strong_blocks
from fcpde.analysis.dense.base_state import ROUND_OFF, BaseState
from fcpde.bases.quadrature import Quadrature
from fcpde.bases.wall_gaps import Gap
from fcpde.core.profiles import Unknowns
from fcpde.errors import ProblemError
from fcpde.plan.formula import evaluate
from fcpde.plan.records import COLUMN, LINE, ROW, Deferred, Form, Solve, Term
from fcpde.plan.wavevectors import Wavevectors

# A layer counts as resolved if it has this many points, and this fraction of the line.
LAYER_POINTS = 8
LAYER_FRACTION = 0.05
# A complex matrix of this order takes 1 GB.
MOST_UNKNOWNS = 8000
# The round-off of a rate, relative to the fastest rate that the grid can hold.
RATE_ROUND_OFF = 1e-12
# What the continuation between walls adds to that, relative to 1 / tau.
CONTINUATION_ROUND_OFF = 1e-9
# Past this many times the shift, a rate cannot be told from the infinite ones of constraints.
FARTHEST_WALL_RATE = 1e4
# The modes that are sought near a given rate. ARPACK pays only in a matrix of ten times that order.
NEAR_COUNT = 6


class Eigenpair(NamedTuple):
    """`values[component, point]` holds the components of `block`, without those that it drives."""

    rate: complex
    values: np.ndarray
    block: Block


class Eigenproblem:
    """left v = s right v, for v[component, unknown]. `waves` has the planes' wavenumbers, and the line's if any."""

    def __init__(self, base: BaseState, unknowns: Unknowns, waves: dict[int, float]) -> None:
        self.base = base
        self.plan = plan = base.plan
        self.line = unknowns.line
        self.waves = waves
        self.components: Block = tuple(range(len(plan.components)))
        self.wavevector = Wavevectors.repeated(waves[ROW], waves[COLUMN], 1)
        self._unknowns = unknowns
        self._leaves = base.leaves if unknowns.rule is None else base.leaves_at(unknowns.rule)
        self._width = unknowns.width
        self._left = -np.eye(len(plan.components) * self._width, dtype=complex)
        self._right = np.zeros_like(self._left)
        variations = base.linearised.variations
        operators = base.linearised.operators
        for solve in (phase.solves[0] for phase in plan.updates):
            self._add_solve(solve, 1.0, [self._matrix(c, operators[c], variations[c]) for c in solve.components])
        explicit = [whole + operator for whole, operator in zip(variations, operators, strict=True)]
        # If this is 0, so is every rate, and any unit will do.
        self.fastest = self._largest_rate(variations) or 1.0
        self._fastest_explicit = self._largest_rate(explicit)
        taus = [self._tau(solve) for solve in plan.evolution.solves]
        for solve, tau in zip(plan.evolution.solves, taus, strict=True):
            self._add_solve(solve, tau, [tau * self._matrix(c, explicit[c]) for c in solve.components])
        for index in sorted({condition.solve for condition in plan.deferred}):
            self._add_deferred(plan.solves[index], [own for own in plan.deferred if own.solve == index])
        self.round_off = RATE_ROUND_OFF * self.fastest
        if self.line.walled:
            self.round_off += CONTINUATION_ROUND_OFF / min(taus)
        # Any shift that is no eigenvalue will do for the whole spectrum, and one among the slow rates is most accurate.
        self.shift = (0.61 + 0.37j) * max(1e-2 / max(taus), 1e-6 * self.fastest)
        self.couplings = self._coupling_sizes()
        blocks = strong_blocks(self.couplings)
        self.blocks = [block for block in blocks if min(block) < plan.evolved_count]
        self.scales = balancing_scales(self.couplings, blocks)
        self._all_pairs: dict[Block, list[Eigenpair]] = {}

    def symbol(self, term: Term) -> complex:
        return self.wavevector.symbol(term, self.base.parameters)[0]

    def _span(self, *components: int) -> slice:
        return slice(components[0] * self._width, (components[-1] + 1) * self._width)

    def _factor(self, term: Term) -> np.ndarray:
        name = self.plan.components[term.source]
        horizontal = np.prod((1j * np.array([self.waves[ROW], self.waves[COLUMN]])) ** term.orders[:LINE])
        factor = evaluate(term.coefficient, self._leaves) * horizontal
        if not np.isfinite(factor).all():
            raise ProblemError(f"A coefficient of {name} is not finite at the base state. Check `about`.")
        return np.asarray(factor)

    def _matrix(self, target: int, form: Form, subtracted: Form = ()) -> np.ndarray:
        """Terms of one order are summed first, so that those which cancel leave no round-off of a derivative."""
        factors: dict[tuple[int, int, Gap | None], list[np.ndarray]] = {}
        for sign, terms in (1, form), (-1, subtracted):
            for term in terms:
                key = term.source, term.orders[LINE], term.gaps[LINE]
                factors.setdefault(key, []).append(sign * self._factor(term))
        matrix = np.zeros((self._width, len(self._left)), dtype=complex)
        for (source, order, gap), parts in factors.items():
            factor = np.asarray(sum(parts))
            if (abs(factor) <= ROUND_OFF * sum(map(abs, parts))).all():
                continue
            matrix[:, self._span(source)] += self._unknowns.term(factor, order, source, target, gap)
        return matrix

    def _norms(self, rows: np.ndarray) -> np.ndarray:
        """The norm of each block that couples one component to another."""
        return abs(rows).reshape(-1, self._width, len(self.plan.components), self._width).sum(axis=3).max(axis=1)

    def _largest_rate(self, forms: Sequence[Form]) -> float:
        """A bound on the rates: the spectral radius of the norms of the terms, which has no field's unit in it."""
        count = len(self.plan.components)
        terms = np.zeros((count, count))
        definitions = np.eye(count)
        for phase in self.plan.updates:
            for c in phase.solves[0].components:
                sizes = self._norms(self._left[self._span(c)])[0]
                definitions[c] = sizes[np.arange(count) != c] @ np.delete(definitions, c, axis=0)
        for solve in self.plan.evolution.solves:
            rows = np.concatenate([self._matrix(c, forms[c]) for c in solve.components])
            # A projection mixes the components of a vector.
            terms[list(solve.components)] = self._norms(rows).max(axis=0)
        return float(abs(np.linalg.eigvals(terms @ definitions)).max())

    def _add_solve(self, solve: Solve, tau: float, other_terms: list[np.ndarray]) -> None:
        own = self._span(*solve.components)
        inverse = self._response(solve, tau, solve.components)
        if solve.evolved:
            self._left[own, own] += inverse
            self._right[own, own] = tau * inverse
        others = np.concatenate(other_terms)
        used = np.flatnonzero(others.any(axis=0))
        self._left[own, used] += inverse @ others[:, used]
        in_conditions = {term.source for condition in solve.conditions for term in condition.terms}
        for source in in_conditions - set(solve.components):
            self._left[own, self._span(source)] += self._response(solve, tau, (source,))

    def _add_deferred(self, solve: Solve, conditions: list[Deferred]) -> None:
        """The placeholders' data are free. So what the solve's rows say along its responses to those is replaced."""
        own = self._span(*solve.components)
        rows = np.zeros((len(conditions), len(self._left)), dtype=complex)
        for row, condition in zip(rows, conditions, strict=True):
            for term in self.base.linearised_condition(condition):
                row[self._span(term.source)] += self._on_wall(term, condition.side)
            # On the solve's own unknowns, or on the fields that follow from them, the row is scaled to order 1.
            row /= np.linalg.norm(row[own]) or np.linalg.norm(row @ self._following()[:, own]) or np.linalg.norm(row)
        zeros = np.zeros((len(self.plan.components), len(conditions), self.line.size))
        data = np.eye(len(solve.conditions))[[condition.condition for condition in conditions]]
        directions = np.linalg.qr(self._solved(solve, self._tau(solve), zeros, data))[0]
        for matrix in self._left, self._right:
            matrix[own] -= directions @ (directions.conj().T @ matrix[own])
        self._left[own] += directions @ rows

    def _unit_derivatives(self, term: Term) -> tuple[np.ndarray, int]:
        """The spectra of its derivative along the line, for each of its source's unknowns, and their space."""
        order = term.orders[LINE]
        space = self.plan.space_of(term.source)
        derivatives = self.line.differentiate(self._unknowns.to_spectra(np.eye(self._width), term.source), order, space)
        return derivatives, (space + order) % self.line.spaces

    def _on_wall(self, term: Term, side: int) -> np.ndarray:
        """Weights on its source's unknowns."""
        return self.symbol(term) * self.line.restore(*self._unit_derivatives(term))[:, -side]

    def _following(self) -> np.ndarray:
        """The matrix that gives all unknowns from the evolved ones, were there no deferred conditions."""
        first = self.plan.evolved_count * self._width
        matrix = np.eye(len(self._left), dtype=complex)
        matrix[first:, :first] = -np.linalg.lstsq(self._left[first:, first:], self._left[first:, :first])[0]
        return matrix

    def _tau(self, solve: Solve) -> float:
        """Half the time that diffusion takes across a resolved layer, or that of the fastest rate without diffusion."""
        operator = self.wavevector.by_line_order(solve.operator, self.base.parameters)
        thickness = LAYER_FRACTION * self.line.length
        if self.line.walled:
            thickness = max(thickness, LAYER_POINTS * self.line.spacing)
        diffusion = sum(abs(float(value[0])) / thickness**order for order, value in operator.items())
        if solve.varying is not None:
            diffusivity = evaluate(solve.varying.w, self._leaves) * evaluate(solve.varying.k, self._leaves)
            diffusion += float(np.mean(diffusivity)) / thickness**2
        if not self.line.walled:
            return 0.5 / max(diffusion, self.fastest)
        # A projection's error enters the rates as 1 / tau, so another field's diffusion must not shorten tau.
        if solve.layered:
            return 0.5 / (diffusion or self.fastest)
        return 0.5 / (max(diffusion, self._fastest_explicit) or self.fastest)

    def _response(self, solve: Solve, tau: float, driven: tuple[int, ...]) -> np.ndarray:
        """The solve's answer to each basis vector: in its right side, or in another field that its conditions use."""
        count = len(driven) * self._width
        units = np.zeros((len(self.plan.components), count, self.line.size), dtype=complex)
        for position, component in enumerate(driven):
            units[component, self._span(position)] = self._unknowns.to_spectra(np.eye(self._width), component)
        return self._solved(solve, tau, units, np.zeros((count, len(solve.conditions))))

    def _solved(self, solve: Solve, tau: float, spectra: np.ndarray, data: np.ndarray) -> np.ndarray:
        """[the solve's unknown, case], from spectra[component, case, k] and data[case, condition]."""
        modes = Wavevectors.repeated(self.waves[ROW], self.waves[COLUMN], len(data))
        solver = self._unknowns.solver(solve, modes, self.base.parameters, tau)
        return np.concatenate(list(map(self._unknowns.from_spectra, solver(spectra, data), solve.components)), axis=1).T

    def _coupling_sizes(self) -> np.ndarray:
        """[i, j] is how strongly component j drives i, and 0 for what a vector's solve leaks by round-off."""
        sizes = self._norms(self._left)
        for solve in self.plan.solves:
            rows = sizes[list(solve.components)]
            largest = rows.max(axis=0)
            largest[list(solve.components)] = np.maximum(largest[list(solve.components)], 1)
            sizes[list(solve.components)] = np.where(rows > RATE_ROUND_OFF * largest, rows, 0)
        return sizes

    def _balanced(self, matrix: np.ndarray, rows: Block, columns: Block) -> np.ndarray:
        """Part of a matrix, for the unknowns v / scales."""
        indices = np.arange(len(matrix)).reshape(-1, self._width)
        i = indices[list(rows)].ravel()
        j = indices[list(columns)].ravel()
        return matrix[np.ix_(i, j)] * (self.scales[j // self._width] / self.scales[i // self._width, None])

    def pencil(self, rate: complex, rows: Block, columns: Block) -> np.ndarray:
        return self._balanced(self._left, rows, columns) - rate * self._balanced(self._right, rows, columns)

    def values_of(self, vectors: np.ndarray, block: Block) -> np.ndarray:
        """[mode, component, point] from balanced unknowns[mode, :]."""
        parts = []
        for part, c in zip(np.split(vectors, len(block), axis=1), block, strict=True):
            spectra = self._unknowns.to_spectra(part * self.scales[c], c)
            parts.append(self.line.restore(spectra, self.plan.space_of(c)))
        return np.stack(parts, axis=1)

    def vector_of(self, pair: Eigenpair) -> np.ndarray:
        """Balanced unknowns."""
        parts = []
        for part, c in zip(pair.values, pair.block, strict=True):
            spectrum = self.line.transform(part / self.scales[c], self.plan.space_of(c))
            parts.append(self._unknowns.from_spectra(spectrum, c))
        return np.concatenate(parts)

    def _shifted(self, block: Block, shift: complex) -> tuple[Any, np.ndarray]:
        """The LU factors of left - shift * right, and right. Their quotient has the eigenvalues 1 / (s - shift)."""
        right = self._balanced(self._right, block, block)
        left = self._balanced(self._left, block, block)
        return scipy.linalg.lu_factor(left - shift * right, check_finite=False), right

    def _is_finite(self, inverses: np.ndarray, shift: complex) -> np.ndarray:
        """The directions that the solve removes have infinite rates, or huge ones by its error."""
        return abs(inverses) * (10 * self.fastest + 2 * abs(shift)) > 1

    def _inverse_rates(self, block: Block, shift: complex) -> np.ndarray:
        return scipy.linalg.eigvals(scipy.linalg.lu_solve(*self._shifted(block, shift)))

    def rates(self, block: Block) -> np.ndarray:
        """All of a block's, resolved or not."""
        inverses = self._inverse_rates(block, self.shift)
        return self.shift + 1 / inverses[self._is_finite(inverses, self.shift)]

    def generator(self) -> tuple[np.ndarray, np.ndarray]:
        """Z and A: each disturbance that meets the constraints has the balanced unknowns Z c, and dc/dt = A c.

        Z has Schur vectors, since the modes are no basis where one field drives another of the same rate.
        """
        quotient = scipy.linalg.lu_solve(*self._shifted(self.components, self.shift))
        triangle, vectors, count = scipy.linalg.schur(
            quotient, overwrite_a=True, sort=lambda inverse: self._is_finite(inverse, self.shift)
        )
        unit = np.eye(count)
        return vectors[:, :count], self.shift * unit + scipy.linalg.solve_triangular(triangle[:count, :count], unit)

    def sampled(self, form: Form, rule: Quadrature) -> np.ndarray:
        """The matrix [place, balanced unknown] that gives a form's values at the places of a rule."""
        matrix = np.zeros((len(rule.weights), len(self._left)), dtype=complex)
        for term in form:
            values = rule.sample(*self._unit_derivatives(term))
            matrix[:, self._span(term.source)] += self.symbol(term) * self.scales[term.source] * values.T
        return matrix

    def growth_beyond_grid(self) -> float:
        """The largest growth rate of over 5 times what the grid's own terms make, or 0. Only a wall can drive that."""
        shift = 10j * self.fastest
        inverses = np.concatenate([self._inverse_rates(block, shift) for block in self.blocks])
        rates = shift + 1 / inverses[abs(inverses * shift) * FARTHEST_WALL_RATE > 1]
        return float(rates.real[rates.real > 5 * self.fastest].max(initial=0))

    def eigenpairs(self, block: Block) -> list[Eigenpair]:
        if block not in self._all_pairs:
            self._all_pairs[block] = self._eigenpairs(block, self.shift, is_whole=True)
        return self._all_pairs[block]

    def eigenpairs_near(self, rate: complex, block: Block) -> list[Eigenpair]:
        return self._eigenpairs(block, rate, is_whole=len(block) * self._width < 10 * NEAR_COUNT)

    def _eigenpairs(self, block: Block, shift: complex, is_whole: bool) -> list[Eigenpair]:
        factors, right = self._shifted(block, shift)
        if is_whole:
            quotient = scipy.linalg.lu_solve(factors, right)
            inverses, vectors = scipy.linalg.eig(quotient, overwrite_a=True, check_finite=False)
        else:
            operator = scipy.sparse.linalg.LinearOperator(
                right.shape,
                # ARPACK's test of convergence is absolute for small eigenvalues, so these have no unit.
                lambda v: self.fastest * scipy.linalg.lu_solve(factors, right @ v, check_finite=False),
                dtype=complex,
            )
            start = np.cos(np.arange(len(right)) ** 1.5) + 0j
            try:
                inverses, vectors = scipy.sparse.linalg.eigs(operator, NEAR_COUNT, v0=start, tol=1e-11, maxiter=30)
            except scipy.sparse.linalg.ArpackNoConvergence as partial:
                inverses = partial.eigenvalues
                vectors = partial.eigenvectors
            inverses = inverses / self.fastest
        finite = self._is_finite(inverses, shift)
        rates = shift + 1 / inverses[finite]
        profiles = self.values_of(vectors.T[finite], block)
        return [Eigenpair(complex(rate), values, block) for rate, values in zip(rates, profiles, strict=True)]

    def balanced_shape(self, pair: Eigenpair) -> np.ndarray:
        """[component, point] of unit norm, with no unit in it, and 0 outside the pair's block."""
        shape = np.zeros((len(self.scales), self.line.points), dtype=complex)
        shape[list(pair.block)] = pair.values / self.scales[list(pair.block), None]
        return shape / np.linalg.norm(shape)
