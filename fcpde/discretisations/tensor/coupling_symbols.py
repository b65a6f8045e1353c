"""What the terms L of a coupling do to the plane waves that have the wavenumbers of one solve's modes.

On each wave L is a small matrix. It is split as -d + L', where the damping d is the mean of its diagonal over each
solve. If L' makes waves, as rotation or dispersion does, its square is minus that of their frequency.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fcpde.core.fields import Fields
from fcpde.plan.diffusive_terms import total_orders
from fcpde.plan.formula import evaluate
from fcpde.plan.records import Coupling, Orders, Solve


class Symbols(NamedTuple):
    """`damping` is the solve's own d. For each evolved solve of the coupling, in the order of the Plan, `frequencies`
    has the squared frequency of the exchange with it, and `decays` its d plus its operator D."""

    damping: np.ndarray
    frequencies: np.ndarray
    decays: np.ndarray


class _Waves:
    """k[axis] has their wavenumbers. Those for odd derivatives are 0 in a Nyquist mode."""

    def __init__(self, fields: Fields, k: np.ndarray, odd: np.ndarray) -> None:
        self._parameters = fields.parameters
        self._k = k, odd
        self.shape = k.shape[1:]

    def derivative(self, orders: Orders) -> np.ndarray:
        return np.asarray(math.prod((1j * self._k[order % 2][axis]) ** order for axis, order in enumerate(orders)))

    def operator(self, solve: Solve) -> np.ndarray:
        terms = (evaluate(t.coefficient, self._parameters) * self.derivative(t.orders).real for t in solve.operator)
        return np.asarray(sum(terms, np.zeros(self.shape)))

    def projector(self, solve: Solve) -> np.ndarray:
        """A uniform flow has no direction to project along, and is left to the iteration."""
        if solve.multiplier is None:
            return np.ones((*self.shape, 1, 1))
        k = np.moveaxis(self._k[0][list(solve.directions)], 0, -1)
        squares = (k**2).sum(axis=-1)[..., None, None]
        across = squares * np.eye(k.shape[-1]) - k[..., None] * k[..., None, :]
        return np.asarray(across / np.where(squares > 0, squares, 1))


def coupling_symbols(
    coupling: Coupling, solve: Solve, fields: Fields, k: Sequence[np.ndarray], odd: Sequence[np.ndarray]
) -> Symbols:
    """For the modes of a solve, whose wavenumbers along each axis can be broadcast to a spectrum."""
    grid = fields.product_grid
    leaves = {**fields.parameters, **grid.coordinates()}
    # A coefficient that varies is stood for by its mean.
    values = (np.broadcast_to(evaluate(term.inner.coefficient, leaves), grid.shape) for term in coupling.terms)
    factors = [float(grid.mean(np.nan_to_num(own, posinf=0, neginf=0))) for own in values]
    evolved = [fields.plan.solves[index] for index in coupling.solves if fields.plan.solves[index].evolved]
    both = np.array([[np.broadcast_to(along, fields.zero_spectrum().shape) for along in own] for own in (k, odd)])
    found = np.zeros((1 + 2 * len(evolved), *both.shape[2:]))
    # A mode is made of waves in all the directions that mirror each other.
    mirrors = list(itertools.product((1,), (1, -1), (1, -1)))
    for row, signs in itertools.product(range(both.shape[2]), mirrors):
        waves = _Waves(fields, *(both[:, :, row] * np.reshape(signs, (3, 1, 1))))
        matrices = _matrices(coupling, factors, fields, waves)
        found[:, row] += _split(matrices, solve, evolved, waves) / len(mirrors)
    found = np.maximum(found, 0)
    return Symbols(found[0], *np.split(found[1:], 2))


def _matrices(coupling: Coupling, factors: Sequence[float], fields: Fields, waves: _Waves) -> np.ndarray:
    """[..., target, source] of L among the evolved components, with the solves without dt eliminated."""
    plan = fields.plan
    count = len(plan.components)
    terms = np.zeros((*waves.shape, count, count), dtype=complex)
    for term, factor in zip(coupling.terms, factors, strict=True):
        if not term.inner.gap:
            orders = total_orders(term.inner.orders, term.outer)
            terms[..., term.target, term.inner.source] += factor * waves.derivative(orders)
    follows = np.zeros((*waves.shape, count, plan.evolved_count), dtype=complex)
    rates = follows.copy()
    solves = [plan.solves[index] for index in coupling.solves]
    for solve in solves:
        own = _span(solve)
        if solve.evolved:
            follows[..., own, own] = waves.projector(solve)
        else:
            left = waves.operator(solve)
            inverse = np.divide(1, left, out=np.zeros_like(left), where=left != 0)
            follows[..., own, :] = inverse[..., None, None] * waves.projector(solve) @ terms[..., own, :] @ follows
    for solve in solves:
        rates[..., _span(solve), :] = waves.projector(solve) @ terms[..., _span(solve), :] @ follows
    return rates


def _split(matrices: np.ndarray, solve: Solve, evolved: Sequence[Solve], waves: _Waves) -> np.ndarray:
    """The parts of its `Symbols`, stacked."""

    def mean_diagonal(blocks: np.ndarray, of: Solve) -> np.ndarray:
        # div v = 0 takes one dimension from a vector.
        return np.asarray(np.trace(blocks, axis1=-2, axis2=-1).real / max(1, len(of.components) - 1))

    dampings = []
    for other in evolved:
        block = matrices[..., _span(other), _span(other)]
        dampings.append(-mean_diagonal(block, other))
        block += dampings[-1][..., None, None] * waves.projector(other)
    own = _span(solve)
    loops = [matrices[..., own, _span(other)] @ matrices[..., _span(other), own] for other in evolved]
    frequencies = [-mean_diagonal(loop, solve) for loop in loops]
    decays = [damping + waves.operator(other) for damping, other in zip(dampings, evolved, strict=True)]
    return np.array([dampings[evolved.index(solve)], *frequencies, *decays])


def _span(solve: Solve) -> slice:
    return slice(solve.components[0], solve.components[-1] + 1)
