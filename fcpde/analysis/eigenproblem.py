"""The eigenproblem as dense matrices, built by passing unit vectors through the time stepper's own solve.

With S the solve for (1 + tau D), wall conditions included, and A the other linear terms, a mode of
rate s obeys v = S (1 + tau (A - s)) v. That holds for any tau, so each field gets the one that
resolves its layers.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

from fcpde.analysis.balance import Block, balancing_scales, driven_by, strong_blocks
from fcpde.analysis.base_state import ROUND_OFF
from fcpde.analysis.unknowns import Unknowns
from fcpde.bases.galerkin import GalerkinLine
from fcpde.bases.wall_gaps import Gap
from fcpde.compiler.linearise import Linearised
from fcpde.errors import ProblemError
from fcpde.plan.formula import evaluate
from fcpde.plan.plan import Plan
from fcpde.plan.records import COLUMN, LINE, ROW, Deferred, Form, Solve, Term
from fcpde.plan.wavevectors import Parameters, Wavevectors
from fcpde.solvers.choice import mode_solver

Wavenumbers = tuple[float, float, float]

LAYER_POINTS, LAYER_FRACTION = 8, 0.05
MOST_UNKNOWNS = 8000
# The round-off of a rate, relative to the fastest rate that the grid can hold.
RATE_ROUND_OFF = 1e-12
# What the continuation between walls adds to that, relative to 1 / tau.
CONTINUATION_ROUND_OFF = 1e-9
# Past this many times the shift, a rate cannot be told from the infinite ones of constraints.
FARTHEST_WALL_RATE = 1e4


class Eigenpair(NamedTuple):
    """`values[component, point]` holds the components of `block`, without those that it drives."""

    rate: complex
    values: np.ndarray
    block: Block


def check_size(components: int, points: int) -> None:
    """Before any matrix is made."""
    if components * points > MOST_UNKNOWNS:
        raise ProblemError(
            f"There are {components * points} unknowns, over the limit of {MOST_UNKNOWNS}. Use fewer points."
        )


class Eigenproblem:
    """left v = s right v, for v[component, unknown]. With a `wave`, v is one multiple of it for each component."""

    def __init__(
        self,
        plan: Plan,
        linearised: Linearised,
        deferred: Mapping[Deferred, Form],
        unknowns: Unknowns,
        k: Wavenumbers,
        parameters: Parameters,
    ) -> None:
        self.line, self.k, self.parameters, self.wave = unknowns.line, k, parameters, unknowns.wave
        self._plan, self._unknowns, self._leaves = plan, unknowns, unknowns.leaves
        self._width, count = unknowns.width, len(plan.components)
        self._left = -np.eye(count * self._width, dtype=complex)
        self._right = np.zeros_like(self._left)
        for phase in plan.updates:
            self._add_steady(phase.solves[0], linearised)
        # If this is 0, so is every rate, and any unit will do.
        self.fastest = self._largest_rate(linearised.variations) or 1.0
        explicit = [
            whole + operator for whole, operator in zip(linearised.variations, linearised.operators, strict=True)
        ]
        self._fastest_explicit = self._largest_rate(explicit)
        for solve in plan.evolution.solves:
            self._add_evolved(solve, linearised)
        for index, solve in enumerate(plan.solves):
            if own := {each: form for each, form in deferred.items() if each.solve == index}:
                self._add_deferred(solve, own)
        taus = [self._tau(solve) for solve in plan.evolution.solves]
        self.round_off = RATE_ROUND_OFF * self.fastest
        if self.line.walled:
            self.round_off += CONTINUATION_ROUND_OFF / min(taus)
        # Any shift that is no eigenvalue will do for the whole spectrum, and one among the slow rates is most accurate.
        self._shift = (0.61 + 0.37j) * max(1e-2 / max(taus), 1e-6 * self.fastest)
        self._couplings = self._coupling_sizes()
        blocks = strong_blocks(self._couplings)
        evolved = {component for solve in plan.evolution.solves for component in solve.components}
        self.blocks = [block for block in blocks if evolved & set(block)]
        self.scales = balancing_scales(self._couplings, blocks)
        self._whole_spectra: dict[Block, list[Eigenpair]] = {}

    def _span(self, first: int, last: int) -> slice:
        return slice(first * self._width, (last + 1) * self._width)

    def _factor(self, term: Term) -> np.ndarray:
        name = self._plan.components[term.source]
        horizontal = np.prod((1j * np.array(self.k[:LINE])) ** term.orders[:LINE])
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
            matrix[:, self._span(source, source)] += self._unknowns.term(factor, order, source, target, gap)
        return matrix

    def _norms(self, rows: np.ndarray) -> np.ndarray:
        """The norm of each block that couples one component to another."""
        return abs(rows).reshape(-1, self._width, len(self._plan.components), self._width).sum(axis=3).max(axis=1)

    def _largest_rate(self, forms: Sequence[Form]) -> float:
        """A bound on the rates: the spectral radius of the norms of the terms, which has no field's unit in it."""
        count = len(self._plan.components)
        terms, definitions = np.zeros((count, count)), np.eye(count)
        for phase in self._plan.updates:
            for c in phase.solves[0].components:
                sizes = self._norms(self._left[self._span(c, c)])[0]
                definitions[c] = sizes[np.arange(count) != c] @ np.delete(definitions, c, axis=0)
        for solve in self._plan.evolution.solves:
            rows = np.concatenate([self._matrix(c, forms[c]) for c in solve.components])
            # A projection mixes the components of a vector.
            terms[list(solve.components)] = self._norms(rows).max(axis=0)
        return float(abs(np.linalg.eigvals(terms @ definitions)).max())

    def _add_steady(self, solve: Solve, linearised: Linearised) -> None:
        others = [self._matrix(c, linearised.operators[c], linearised.variations[c]) for c in solve.components]
        self._add_couplings(solve, 1.0, self._response(solve, 1.0, solve.components), np.concatenate(others))

    def _add_evolved(self, solve: Solve, linearised: Linearised) -> None:
        own, tau = self._span(solve.components[0], solve.components[-1]), self._tau(solve)
        inverse = self._response(solve, tau, solve.components)
        self._left[own, own] += inverse
        self._right[own, own] = tau * inverse
        others = [self._matrix(c, linearised.variations[c] + linearised.operators[c]) for c in solve.components]
        self._add_couplings(solve, tau, inverse, tau * np.concatenate(others))

    def _add_couplings(self, solve: Solve, tau: float, inverse: np.ndarray, others: np.ndarray) -> None:
        own, used = self._span(solve.components[0], solve.components[-1]), np.flatnonzero(others.any(axis=0))
        self._left[own, used] += inverse @ others[:, used]
        in_conditions = {term.source for condition in solve.conditions for term in condition.terms}
        for source in in_conditions - set(solve.components):
            self._left[own, self._span(source, source)] += self._response(solve, tau, (source,))

    def _add_deferred(self, solve: Solve, conditions: Mapping[Deferred, Form]) -> None:
        """The placeholders' data are free. So what the solve's rows say along its responses to those is replaced."""
        line, count, own = self.line, len(conditions), self._span(solve.components[0], solve.components[-1])
        assert isinstance(line, GalerkinLine)
        modes = Wavevectors.repeated(self.k[ROW], self.k[COLUMN], count)
        solver = mode_solver(self._plan, solve, line, modes, self.parameters, self._tau(solve))
        zeros, data = (
            np.zeros((count, line.size)),
            np.eye(len(solve.conditions))[[each.condition for each in conditions]],
        )
        spectra = solver.solve(np.array([zeros] * len(solve.components)), data, lambda _: zeros)[0]
        responses = np.concatenate([each.T for each in map(self._unknowns.from_spectra, spectra, solve.components)])
        rows = np.zeros((count, len(self._left)), dtype=complex)
        for row, (condition, form) in zip(rows, conditions.items(), strict=True):
            for term in form:
                weights = line.wall_functional(condition.side, term.orders[LINE], self._plan.space_of(term.source))
                weights = self._unknowns.spectra(term.source) @ weights
                row[self._span(term.source, term.source)] += modes.symbol(term, self.parameters)[0] * weights
            # On the solve's own unknowns, or on the fields that follow from them, the row is scaled to order 1.
            row /= np.linalg.norm(row[own]) or np.linalg.norm(row @ self._following()[:, own]) or np.linalg.norm(row)
        directions = np.linalg.qr(responses)[0]
        for matrix in self._left, self._right:
            matrix[own] -= directions @ (directions.conj().T @ matrix[own])
        self._left[own] += directions @ rows

    def _following(self) -> np.ndarray:
        """The matrix that gives all unknowns from the evolved ones, were there no deferred conditions."""
        first, matrix = self._plan.evolved_count * self._width, np.eye(len(self._left), dtype=complex)
        if first:
            matrix[first:, :first] = -np.linalg.lstsq(self._left[first:, first:], self._left[first:, :first])[0]
        return matrix

    def _tau(self, solve: Solve) -> float:
        """Half the time that diffusion takes across a resolved layer, or that of the fastest rate without diffusion."""
        operator = Wavevectors.repeated(self.k[ROW], self.k[COLUMN], 1).by_line_order(solve.operator, self.parameters)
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
        rate = diffusion if solve.layered else max(diffusion, self._fastest_explicit)
        return 0.5 / (rate or self.fastest)

    def _response(self, solve: Solve, tau: float, driven: tuple[int, ...]) -> np.ndarray:
        """The solve's answer to each basis vector: in its right side, or in another field that its conditions use."""
        count = len(driven) * self._width
        units = np.zeros((len(self._plan.components), count, self.line.size), dtype=complex)
        for position, component in enumerate(driven):
            units[component, self._span(position, position)] = self._unknowns.spectra(component)
        modes = Wavevectors.repeated(self.k[ROW], self.k[COLUMN], count)
        solver = mode_solver(self._plan, solve, self.line, modes, self.parameters, tau)
        data = np.zeros((count, len(solve.conditions)))
        spectra = solver.solve(units[list(solve.components)], data, units.__getitem__)[0]
        return np.concatenate([each.T for each in map(self._unknowns.from_spectra, spectra, solve.components)])

    def _coupling_sizes(self) -> np.ndarray:
        """[i, j] is how strongly component j drives i, and 0 for what a vector's solve leaks by round-off."""
        sizes = self._norms(self._left)
        for solve in self._plan.solves:
            rows = sizes[list(solve.components)]
            largest = rows.max(axis=0)
            largest[list(solve.components)] = np.maximum(largest[list(solve.components)], 1)
            sizes[list(solve.components)] = np.where(rows > RATE_ROUND_OFF * largest, rows, 0)
        return sizes

    def _balanced(self, matrix: np.ndarray, rows: Block, columns: Block) -> np.ndarray:
        """Part of a matrix, for the unknowns v / scales."""
        i, j = ((self._width * np.array(each)[:, None] + np.arange(self._width)).ravel() for each in (rows, columns))
        return matrix[np.ix_(i, j)] * (self.scales[j // self._width] / self.scales[i // self._width, None])

    def _values_of(self, vectors: np.ndarray, block: Block) -> np.ndarray:
        """[mode, component, point] from balanced unknowns[mode, :]."""
        values = vectors.reshape(len(vectors), len(block), self._width) * self.scales[list(block), None]
        return self._unknowns.to_values(values, block)

    def _shifted(self, block: Block, shift: complex) -> tuple[Any, np.ndarray]:
        """The LU factors of left - shift * right, and right. Their quotient has the eigenvalues 1 / (s - shift)."""
        left, right = (self._balanced(matrix, block, block) for matrix in (self._left, self._right))
        return scipy.linalg.lu_factor(left - shift * right, check_finite=False), right

    def _is_finite(self, inverses: np.ndarray, shift: complex) -> np.ndarray:
        """The directions that the solve removes have infinite rates, or huge ones by its error."""
        return abs(inverses) * (10 * self.fastest + 2 * abs(shift)) > 1

    def _inverse_rates(self, block: Block, shift: complex) -> np.ndarray:
        return np.asarray(scipy.linalg.eigvals(scipy.linalg.lu_solve(*self._shifted(block, shift))))

    def rates(self, block: Block) -> np.ndarray:
        """All of a block's, resolved or not."""
        inverses = self._inverse_rates(block, self._shift)
        return self._shift + 1 / inverses[self._is_finite(inverses, self._shift)]

    def may_grow(self, least: float) -> bool:
        """Whether any mode, resolved or not, grows faster than `least`."""
        return any((self.rates(block).real > least + self.round_off).any() for block in self.blocks)

    def growth_beyond_grid(self) -> float:
        """The largest growth rate above all that the grid's own terms make, or 0. Only a wall can drive such a mode."""
        shift = 10j * self.fastest
        inverses = np.concatenate([self._inverse_rates(block, shift) for block in self.blocks])
        rates = shift + 1 / inverses[abs(inverses * shift) * FARTHEST_WALL_RATE > 1]
        return float(rates.real[rates.real > 5 * self.fastest].max(initial=0))

    def eigenpairs(self, block: Block, near: complex | None = None) -> list[Eigenpair]:
        """All of a block's, or a few near a given rate."""
        if near is not None:
            return self._eigenpairs(block, near)
        if block not in self._whole_spectra:
            self._whole_spectra[block] = self._eigenpairs(block, None)
        return self._whole_spectra[block]

    def _eigenpairs(self, block: Block, near: complex | None, count: int = 6) -> list[Eigenpair]:
        shift = self._shift if near is None else near
        factors, right = self._shifted(block, shift)
        if near is None or len(right) < 10 * count:
            inverses, vectors = scipy.linalg.eig(
                scipy.linalg.lu_solve(factors, right), overwrite_a=True, check_finite=False
            )
        else:
            operator = scipy.sparse.linalg.LinearOperator(
                right.shape,
                # ARPACK's test of convergence is absolute for small eigenvalues, so these have no unit.
                lambda v: self.fastest * scipy.linalg.lu_solve(factors, right @ v, check_finite=False),
                dtype=complex,
            )
            start = np.cos(np.arange(len(right)) ** 1.5) + 0j
            try:
                inverses, vectors = scipy.sparse.linalg.eigs(operator, count, v0=start, tol=1e-11, maxiter=30)
            except scipy.sparse.linalg.ArpackNoConvergence as partial:
                inverses, vectors = partial.eigenvalues, partial.eigenvectors
            inverses = inverses / self.fastest
        finite = self._is_finite(inverses, shift)
        rates, values = shift + 1 / inverses[finite], self._values_of(vectors.T[finite], block)
        return [Eigenpair(complex(rate), each, block) for rate, each in zip(rates, values, strict=True)]

    def balanced_shape(self, pair: Eigenpair) -> np.ndarray:
        """[component, point] of unit norm, with no unit in it, and 0 outside the pair's block."""
        shape = np.zeros((len(self.scales), self.line.points), dtype=complex)
        shape[list(pair.block)] = pair.values / self.scales[list(pair.block), None]
        return shape / np.linalg.norm(shape)

    def without_driven(self, values: np.ndarray) -> np.ndarray:
        """A mode as an `Eigenpair` holds it: 0 in the components that its others drive without being driven back."""
        driving = [block for block in self.blocks if values[list(block)].any()]
        result = values.copy()
        result[[component for block in driving for component in driven_by(block, self._couplings)]] = 0
        return result

    def values(self, pair: Eigenpair) -> np.ndarray:
        """All components of a mode, with those that its block drives."""
        values = np.zeros((len(self._plan.components), self.line.points), dtype=complex)
        values[list(pair.block)] = pair.values
        if driven := driven_by(pair.block, self._couplings):
            # (left - s right) v = 0 in the rows of the driven components. They may share the rate, so s is moved a bit.
            s = pair.rate + self.round_off
            own, coupling = (
                self._balanced(self._left, driven, columns) - s * self._balanced(self._right, driven, columns)
                for columns in (driven, pair.block)
            )
            known = self._unknowns.from_values(pair.values / self.scales[list(pair.block), None], pair.block)
            values[list(driven)] = self._values_of(np.linalg.solve(own, -coupling @ known.ravel())[None], driven)[0]
        return values
