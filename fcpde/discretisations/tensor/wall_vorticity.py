"""Find the vorticity on the no-slip walls of a box with corners, by conjugate gradients.

In the symbols of `solenoidal.py`, the unknowns l on all the walls obey

    l + a R' t G t' R l = r,        G = (1 - k k' / k**2) / (m + a k**2).

Its blocks between the two walls of one axis are diagonal in the modes along them, and are the preconditioner. Those
between the walls of two axes are applied without forming a volume.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fcpde.arrays import add, found_by_iteration, put, require, while_loop, xp
from fcpde.errors import ConvergenceError
from fcpde.parallel.slabs import Slabs
from fcpde.twins import HasTwin

# Of the residual, in the norm of the preconditioner and relative to the right side.
TOLERANCE = 1e-10
MOST_ITERATIONS = 1000
# A guess that is this many times the right side is worse than none.
FARTHEST_GUESS = 100


@dataclass(frozen=True)
class StickyWalls(HasTwin):
    """The walls of one `axis`. Their arrays are [component, 2, slots along the two other axes].

    The components are along the `tangents`. `t` is [2, slot], `R` is [component, 2, 2], `k` has each component's own
    wavenumber, and `exists` marks its free slots.
    """

    axis: int
    tangents: tuple[int, ...]
    t: np.ndarray
    R: np.ndarray
    k: np.ndarray
    exists: np.ndarray

    def to_loads(self, unknowns: np.ndarray) -> np.ndarray:
        """R l"""
        return (self.R @ unknowns.reshape(*self.R.shape[:2], -1)).reshape(unknowns.shape)

    def from_traces(self, traces: np.ndarray) -> np.ndarray:
        """R' (t u)"""
        return (self.R.swapaxes(1, 2) @ traces.reshape(*self.R.shape[:2], -1)).reshape(traces.shape) * self.exists


class WallVorticity(HasTwin):
    """`g` is this rank's 1 / (m + a k**2), and `h` is g / k**2."""

    def __init__(
        self, walls: Sequence[StickyWalls], a: float, g: np.ndarray, h: np.ndarray, slabs: Slabs, name: str
    ) -> None:
        self._walls = walls
        self._a = a
        self._slabs = slabs
        self._name = name
        self._shapes = [(len(wall.tangents), 2, *wall.exists.shape[2:]) for wall in walls]
        self._ends = [0, *itertools.accumulate(map(math.prod, self._shapes))]
        self._blocks = [self._block(wall, g, h) for wall in walls]
        self._inverses = [np.moveaxis(np.linalg.inv(np.moveaxis(block, -1, 0)), 0, -1).copy() for block in self._blocks]
        # Both as [column of the block, unknown], with the unknowns that those columns read.
        self._B = _side_by_side(self._blocks)
        self._inverse_B = _side_by_side(self._inverses)
        places = [part.reshape(2 * len(part), 1, -1) for part in self._parts(np.arange(self._ends[-1]))]
        self._partners = np.hstack([np.tile(part, len(part))[:, 0] for part in places])
        # For two axes: h[third axis, first, second], and then g too if a component lies along the third.
        self._tables: dict[tuple[int, int], list[np.ndarray]] = {}
        for first, second in itertools.combinations(walls, 2):
            third = 3 - first.axis - second.axis
            needed = [h, g] if third in first.tangents else [h]
            tables = [np.ascontiguousarray(table.transpose(third, first.axis, second.axis)) for table in needed]
            self._tables[first.axis, second.axis] = tables
            self._tables[second.axis, first.axis] = [table.swapaxes(1, 2) for table in tables]
        # In two dimensions the matrix is no larger than a few fields, and spares many small operations.
        self._dense = self._assembled() if len(walls) == 2 and len(walls[0].tangents) == 1 else None

    def _block(self, walls: StickyWalls, g: np.ndarray, h: np.ndarray) -> np.ndarray:
        """[unknown, unknown, slot of the face]"""
        count = len(walls.tangents)
        pairs = (walls.t[:, None] * walls.t).reshape(4, -1).T
        traces = [self._slabs.trace(table, pairs, walls.axis) for table in (g, h)]
        G, H = (np.moveaxis(trace, walls.axis, 0).reshape(2, 2, -1) for trace in traces)
        k = walls.k.reshape(count, -1)
        exists = walls.exists.reshape(count, -1)
        inner = np.eye(count)[:, :, None, None, None] * G - (k[:, None] * k)[:, :, None, None] * H
        inner *= (exists[:, None] * exists)[:, :, None, None]
        block = np.einsum("bpi,bcpqs,cqj->bicjs", walls.R, inner, walls.R, optimize=True)
        block = block.reshape(2 * count, 2 * count, -1)
        return np.asarray(np.eye(2 * count)[:, :, None] + self._a * block)

    def _assembled(self) -> np.ndarray:
        """The block between the walls of the only two axes."""
        first, second = self._walls
        h = self._slabs.whole(self._tables[first.axis, second.axis][0].swapaxes(0, 1))[:, 0]
        t1, t2 = (wall.R[0].T @ wall.t for wall in self._walls)
        k1, k2 = ((wall.k * wall.exists).ravel() for wall in self._walls)
        block = -self._a * np.einsum("pi,j,ij,qj,i->pjqi", t1, k1, h, t2, k2, optimize=True)
        return np.asarray(block).reshape(2 * len(k1), 2 * len(k2))

    def _parts(self, flat: np.ndarray) -> list[np.ndarray]:
        return [
            flat[start:stop].reshape(shape)
            for start, stop, shape in zip(self._ends, self._ends[1:], self._shapes, strict=False)
        ]

    def _by_blocks(self, weights: np.ndarray, flat: np.ndarray) -> np.ndarray:
        """Apply `_B` or `_inverse_B`."""
        return (weights * flat[self._partners]).sum(axis=0)

    def _between_axes(self, flat: np.ndarray) -> np.ndarray:
        if self._dense is not None:
            return xp.concatenate([self._dense @ flat[len(self._dense) :], flat[: len(self._dense)] @ self._dense])
        loads = [walls.to_loads(part) for walls, part in zip(self._walls, self._parts(flat), strict=True)]
        divergences = [(walls.k * load).sum(axis=0) for walls, load in zip(self._walls, loads, strict=True)]
        result = []
        for target, shape in zip(self._walls, self._shapes, strict=True):
            traces = np.zeros(shape)
            for source, load, divergence in zip(self._walls, loads, divergences, strict=True):
                if source is target:
                    continue
                h, *g = self._tables[target.axis, source.axis]
                traces = add(traces, -target.k * self._carry(divergence, source, target, h))
                if g:
                    third = 3 - target.axis - source.axis
                    carried = self._carry(load[source.tangents.index(third)], source, target, g[0])
                    traces = add(traces, carried, target.tangents.index(third))
            result.append(target.from_traces(traces))
        return self._a * self._slabs.comm.sum(_flat(result))

    def _carry(self, face: np.ndarray, source: StickyWalls, target: StickyWalls, table: np.ndarray) -> np.ndarray:
        """This rank's part of t_target (table (t_source' face)), with table[third axis, target's, source's]."""
        i = target.axis
        j = source.axis
        third = 3 - i - j
        parts = [self._slabs.own, slice(None), slice(None)]
        by_third = face.transpose(1, 0, 2) if third < i else face.transpose(2, 0, 1)
        products = target.t[:, None, parts[i]] * by_third[parts[third], None, :, parts[i]]
        pairs = products.reshape(len(table), 4, table.shape[1]) @ table
        carried = xp.einsum("lpqj,qj->plj", pairs.reshape(len(table), 2, 2, table.shape[2]), source.t[:, parts[j]])
        if self._slabs.comm.size > 1:
            carried = put(np.zeros((2, len(by_third), source.t.shape[1])), np.s_[:, parts[third], parts[j]], carried)
        return carried if third < j else carried.swapaxes(1, 2)

    def solve(
        self, rights: Sequence[np.ndarray], guesses: Sequence[np.ndarray] | None
    ) -> tuple[list[np.ndarray], float]:
        """The unknowns, and a bound on the error that they leave in u."""
        right = _flat(rights)
        if len(self._walls) == 1:
            return self._parts(self._by_blocks(self._inverse_B, right)), 0.0
        guess = None if guesses is None else _flat(guesses)
        # The matrix is symmetric, so its transpose needs no solver of its own.
        x, error = found_by_iteration(
            lambda: self._solved(right, guess),
            lambda x: self._by_blocks(self._B, x) + self._between_axes(x) - right,
            lambda _, right: self._solved(right, None)[0],
        )
        return self._parts(x), error

    def _solved(self, right: np.ndarray, guess: np.ndarray | None) -> tuple[np.ndarray, float]:
        # The scaling keeps squares from underflowing.
        largest = abs(right).max()
        unit = xp.where(largest > 0, largest, 1.0)
        right = right / unit
        size = right @ self._by_blocks(self._inverse_B, right)
        if guess is not None:
            guess = xp.where(abs(guess).max() < FARTHEST_GUESS * largest, guess / unit, 0)
        goal = TOLERANCE**2 * size
        x, residual, steps = self._iterate(right, guess, goal)
        # Fields that are not finite end the run with the usual error.
        require((residual <= 2 * goal) | ~xp.isfinite(largest), self._not_converged, residual, size, steps)
        return x * unit, TOLERANCE * unit * xp.sqrt(self._a * size)

    def _not_converged(self, residual: float, size: float, steps: float) -> ConvergenceError:
        return ConvergenceError(
            f"The iteration for no slip on {self._name} is at a residual of {np.sqrt(residual / size):.1g} after "
            f"{steps:.0f} steps, and needs {TOLERANCE:g}. Use a milder stretch, or a shorter step."
        )

    def _iterate(self, right: np.ndarray, guess: np.ndarray | None, goal: float) -> tuple[np.ndarray, float, int]:
        """The solution, the square of its residual, and the number of steps."""

        # With B the blocks, B s = r, which spares B p.
        def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
            x, r, p, Bp, last, steps = state
            Ap = Bp + self._between_axes(p)
            length = last / (p @ Ap)
            r = r - length * Ap
            s = self._by_blocks(self._inverse_B, r)
            rs = r @ s
            return x + length * p, r, s + rs / last * p, r + rs / last * Bp, rs, steps + 1

        def goes_on(state: tuple[Any, ...]) -> Any:
            *_, rs, steps = state
            return (rs > goal) & (steps < MOST_ITERATIONS)

        x = xp.zeros_like(right)
        r = right
        if guess is not None:
            x = guess
            r = right - self._by_blocks(self._B, guess) - self._between_axes(guess)
        p = self._by_blocks(self._inverse_B, r)
        x, *_, rs, steps = while_loop(goes_on, step, (x, r, p, r, r @ p, 0))
        return x, rs, steps


def _flat(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return xp.concatenate([array.ravel() for array in arrays])


def _side_by_side(blocks: Sequence[np.ndarray]) -> np.ndarray:
    return np.hstack([block.swapaxes(0, 1).reshape(len(block), -1) for block in blocks])
