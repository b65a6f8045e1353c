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

import numpy as np

from fcpde.errors import ConvergenceError
from fcpde.parallel.slabs import Slabs

# Of the residual, in the norm of the preconditioner and relative to the right side.
TOLERANCE, MOST_ITERATIONS = 1e-10, 1000
# A guess that is this many times the right side is worse than none.
FARTHEST_GUESS = 100


@dataclass(frozen=True)
class StickyWalls:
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
        return np.asarray(self.R @ unknowns.reshape(*self.R.shape[:2], -1)).reshape(unknowns.shape)

    def from_traces(self, traces: np.ndarray) -> np.ndarray:
        """R' (t u)"""
        return np.asarray(
            (self.R.swapaxes(1, 2) @ traces.reshape(*self.R.shape[:2], -1)).reshape(traces.shape) * self.exists
        )


class WallVorticity:
    """`g` is this rank's 1 / (m + a k**2), and `h` is g / k**2. `error` bounds what a solve leaves in u."""

    def __init__(
        self, walls: Sequence[StickyWalls], a: float, g: np.ndarray, h: np.ndarray, slabs: Slabs, name: str
    ) -> None:
        self._walls, self._a, self._slabs, self._name = walls, a, slabs, name
        self._shapes = [(len(each.tangents), 2, *each.exists.shape[2:]) for each in walls]
        self._ends = [0, *itertools.accumulate(map(math.prod, self._shapes))]
        self._blocks = [self._block(each, g, h) for each in walls]
        self._inverses = [np.moveaxis(np.linalg.inv(np.moveaxis(each, -1, 0)), 0, -1).copy() for each in self._blocks]
        self._tables: dict[tuple[int, int], list[np.ndarray]] = {}
        for first, second in itertools.combinations(walls, 2):
            order = 3 - first.axis - second.axis, first.axis, second.axis
            tables = [
                np.ascontiguousarray(each.transpose(order)) for each in (h, g)[: 1 + (order[0] in first.tangents)]
            ]
            self._tables[first.axis, second.axis] = tables
            self._tables[second.axis, first.axis] = [each.swapaxes(1, 2) for each in tables]
        self.iterations, self.error = 0, 0.0
        # In two dimensions the matrix is no larger than a few fields, and spares many small operations.
        self._dense = self._assembled() if len(walls) == 2 and len(walls[0].tangents) == 1 else None

    def _block(self, walls: StickyWalls, g: np.ndarray, h: np.ndarray) -> np.ndarray:
        """[unknown, unknown, slot of the face]"""
        count, pairs = len(walls.tangents), (walls.t[:, None] * walls.t).reshape(4, -1).T
        G, H = (
            np.moveaxis(self._slabs.trace(each, pairs, walls.axis), walls.axis, 0).reshape(2, 2, -1) for each in (g, h)
        )
        k, exists = (each.reshape(count, -1) for each in (walls.k, walls.exists))
        inner = np.eye(count)[:, :, None, None, None] * G - (k[:, None] * k)[:, :, None, None] * H
        inner *= (exists[:, None] * exists)[:, :, None, None]
        block = np.einsum("bpi,bcpqs,cqj->bicjs", walls.R, inner, walls.R, optimize=True).reshape(
            2 * count, 2 * count, -1
        )
        return np.asarray(np.eye(2 * count)[:, :, None] + self._a * block)

    def _assembled(self) -> np.ndarray:
        """The block between the walls of the only two axes."""
        first, second = self._walls
        h = self._slabs.whole(self._tables[first.axis, second.axis][0].swapaxes(0, 1))[:, 0]
        (t1, k1), (t2, k2) = ((each.R[0].T @ each.t, (each.k * each.exists).ravel()) for each in self._walls)
        block = -self._a * np.einsum("pi,j,ij,qj,i->pjqi", t1, k1, h, t2, k2, optimize=True)
        return np.asarray(block).reshape(2 * len(k1), 2 * len(k2))

    def _parts(self, flat: np.ndarray) -> list[np.ndarray]:
        return [
            flat[start:stop].reshape(shape)
            for start, stop, shape in zip(self._ends, self._ends[1:], self._shapes, strict=False)
        ]

    def _by_blocks(self, blocks: list[np.ndarray], flat: np.ndarray) -> np.ndarray:
        result = np.empty_like(flat)
        for block, part, out in zip(blocks, self._parts(flat), self._parts(result), strict=True):
            np.einsum("ijs,js->is", block, part.reshape(len(block), -1), out=out.reshape(len(block), -1))
        return result

    def _between_axes(self, flat: np.ndarray) -> np.ndarray:
        if self._dense is not None:
            return np.concatenate([self._dense @ flat[len(self._dense) :], flat[: len(self._dense)] @ self._dense])
        loads = [walls.to_loads(part) for walls, part in zip(self._walls, self._parts(flat), strict=True)]
        divergences = [(walls.k * load).sum(axis=0) for walls, load in zip(self._walls, loads, strict=True)]
        result = np.zeros_like(flat)
        for target, traces in zip(self._walls, self._parts(result), strict=True):
            for source, load, divergence in zip(self._walls, loads, divergences, strict=True):
                if source is not target:
                    h, *g = self._tables[target.axis, source.axis]
                    traces -= target.k * self._carry(divergence, source, target, h)
                    for table, third in zip(g, [3 - target.axis - source.axis], strict=False):
                        own = load[source.tangents.index(third)]
                        traces[target.tangents.index(third)] += self._carry(own, source, target, table)
            traces[:] = target.from_traces(traces)
        return self._a * self._slabs.comm.sum(result)

    def _carry(self, face: np.ndarray, source: StickyWalls, target: StickyWalls, table: np.ndarray) -> np.ndarray:
        """This rank's share of t_target (table (t_source' face)), with table[third axis, target's, source's]."""
        i, j = target.axis, source.axis
        third, parts = 3 - i - j, [self._slabs.own, slice(None), slice(None)]
        by_third = (face.transpose(1, 0, 2) if third < i else face.transpose(2, 0, 1))[parts[third], :, parts[i]]
        pairs = (target.t[:, None, parts[i]] * by_third[:, None]).reshape(len(table), 4, table.shape[1]) @ table
        carried = np.einsum("lpqj,qj->plj", pairs.reshape(len(table), 2, 2, table.shape[2]), source.t[:, parts[j]])
        if self._slabs.comm.size > 1:
            whole = np.zeros((2, face.shape[1 if third < i else 2], source.t.shape[1]))
            whole[:, parts[third], parts[j]] = carried
            carried = whole
        return np.asarray(carried if third < j else carried.swapaxes(1, 2))

    def solve(self, rights: Sequence[np.ndarray], guesses: Sequence[np.ndarray] | None) -> list[np.ndarray]:
        right = np.concatenate([each.ravel() for each in rights])
        self.error = 0.0
        # The scaling keeps squares from underflowing.
        if not 0 < (unit := abs(right).max()) < np.inf:
            return self._parts(right)
        right /= unit
        s = self._by_blocks(self._inverses, right)
        if len(self._walls) == 1:
            return self._parts(s * unit)
        guess, size = None if guesses is None else np.concatenate([each.ravel() for each in guesses]) / unit, right @ s
        if guess is not None and not abs(guess).max() < FARTHEST_GUESS:
            guess = None
        x, residual = self._iterate(right, guess, TOLERANCE**2 * size)
        if not residual <= 2 * TOLERANCE**2 * size:
            raise ConvergenceError(
                f"The iteration for no slip on {self._name} is at a residual of {np.sqrt(residual / size):.1g} after "
                f"{self.iterations} steps, and needs {TOLERANCE:g}. Use a milder stretch, or a shorter step."
            )
        self.error = TOLERANCE * unit * float(np.sqrt(self._a * size))
        return self._parts(x * unit)

    def _iterate(self, right: np.ndarray, guess: np.ndarray | None, goal: float) -> tuple[np.ndarray, float]:
        """The solution, and the square of its residual."""
        x, r = np.zeros_like(right), right
        if guess is not None:
            x, r = guess, right - self._by_blocks(self._blocks, guess) - self._between_axes(guess)
        # With B the blocks, B s = r, which spares B p.
        p = self._by_blocks(self._inverses, r)
        Bp, rs, self.iterations = r, r @ p, 0
        while rs > goal and self.iterations < MOST_ITERATIONS:
            Ap = Bp + self._between_axes(p)
            length = rs / (p @ Ap)
            x, r = x + length * p, r - length * Ap
            s = self._by_blocks(self._inverses, r)
            rs, last, self.iterations = r @ s, rs, self.iterations + 1
            p, Bp = s + rs / last * p, r + rs / last * Bp
        return x, float(rs)
