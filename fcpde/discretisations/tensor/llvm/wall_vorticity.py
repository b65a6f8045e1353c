"""The iteration for no slip in a duct, compiled. Each mode along the duct is solved by itself, in the cache."""

import itertools
from collections.abc import Sequence

import numpy as np

from fcpde.discretisations.tensor import wall_vorticity
from fcpde.discretisations.tensor.fields import TensorFields
from fcpde.discretisations.tensor.wall_vorticity import StickyWalls, WallVorticity
from fcpde.jit.gemm import Block, gemm
from fcpde.jit.memory import Doubles, Reals, Scalars
from fcpde.jit.processor import LANES
from fcpde.jit.routine import Pass, Routine, Scope, new_workspaces
from fcpde.jit.values import Index, Real, is_above, lane_sum, loop, total, when
from fcpde.parallel.layout import round_up

# A vector of unknowns has a line for each of two axes, two components and two columns of R.
LINES = 8
# A workspace holds the five vectors of conjugate gradients, and then two for `_apply`.
VECTORS = 7


class DuctWallVorticity(WallVorticity):
    """For no slip on the walls of both axes of a duct. Component 0 of each wall's is the one along the duct."""

    def __init__(
        self, walls: Sequence[StickyWalls], a: float, g: np.ndarray, h: np.ndarray, fields: TensorFields, name: str
    ) -> None:
        super().__init__(walls, a, g, h, fields.slabs, name)
        self._lengths = [wall.exists.shape[-1] for wall in walls]
        self._stride = round_up(max(self._lengths), LANES)
        rows = len(g)
        self._inverse = self._by_row(self._inverses)
        self._own = self._by_row(self._blocks)
        self._k = self._by_row([wall.k for wall in walls])
        self._exists = self._by_row([wall.exists for wall in walls])
        # For each wall, h and g with its own axis first.
        self._across = np.zeros((rows, 2, 2, self._stride, self._stride))
        for index, wall in enumerate(walls):
            for kind, table in enumerate(self._tables[wall.axis, walls[1 - index].axis]):
                self._across[:, index, kind, : table.shape[1], : table.shape[2]] = a * table
        self._tables.clear()
        self._t = np.array([np.pad(wall.t, ((0, 0), (0, self._stride - wall.t.shape[1]))) for wall in walls])
        self._R = np.array([wall.R for wall in walls])
        self._right, self._x = np.zeros((2, rows, LINES, self._stride))
        self._goal = np.zeros(1)
        # For each row, the square of the residual that is left, and the number of steps.
        self._left = np.zeros((rows, 2))
        workspaces = new_workspaces(VECTORS * LINES * self._stride // (2 * LANES), fields.grid.threads)
        self._pass = Pass([Routine(self._trace)], rows, workspaces)

    def _by_row(self, faces: Sequence[np.ndarray]) -> np.ndarray:
        """From [..., row, slot] for each axis to [own row, axis, ..., slot]."""
        parts = [
            face.reshape(-1, self._shapes[0][2], length)[:, self._slabs.own]
            for face, length in zip(faces, self._lengths, strict=True)
        ]
        result = np.zeros((parts[0].shape[1], 2, len(parts[0]), self._stride))
        for index, part in enumerate(parts):
            result[:, index, :, : part.shape[-1]] = part.swapaxes(0, 1)
        return result

    def _iterate(self, right: np.ndarray, guess: np.ndarray | None, goal: float) -> tuple[np.ndarray, float, int]:
        self._right[:] = self._by_row(self._parts(right)).reshape(self._right.shape)
        self._x[:] = 0 if guess is None else self._by_row(self._parts(guess)).reshape(self._x.shape)
        self._goal[0] = goal / self._shapes[0][2]
        self._pass()
        x = self._slabs.whole(self._x).swapaxes(0, 1)
        steps = int(self._slabs.comm.max(self._left[:, 1].max(initial=0)))
        parts = [x[4 * index : 4 * index + 4, :, :length].ravel() for index, length in enumerate(self._lengths)]
        return np.concatenate(parts), float(self._slabs.comm.sum(self._left[:, 0].sum())), steps

    def _trace(self, scope: Scope) -> None:
        r, s, p, Bp, Ap, *spares = (Doubles(scope.workspace.name) + i * LINES * self._stride for i in range(VECTORS))
        x = scope.of_item(Doubles, self._x)
        right = scope.of_item(Doubles, self._right)

        def assign(target: Doubles, first: Doubles, factor: Real | float, second: Doubles) -> None:
            """target = first + factor second"""
            for index in loop(LINES * self._stride // LANES):
                target.store(index * LANES, first.load(index * LANES) + factor * second.load(index * LANES))

        def dot(first: Doubles, second: Doubles) -> Real:
            partial = Reals.local(1)
            partial[0] = Real.of(0.0)
            for index in loop(LINES * self._stride // LANES):
                partial[0] += first.load(index * LANES) * second.load(index * LANES)
            return lane_sum(partial[0])

        self._by_own_blocks(scope, self._own, x, Bp)
        self._apply(scope, x, Bp, Ap, *spares)
        assign(r, right, -1.0, Ap)
        self._by_own_blocks(scope, self._inverse, r, s)
        assign(p, s, 0.0, s)
        assign(Bp, r, 0.0, r)
        residual = Reals.local(1)
        steps = Reals.local(1)
        residual[0] = dot(r, s)
        steps[0] = Real.of(0.0)
        for _ in loop(wall_vorticity.MOST_ITERATIONS):
            for _ in when(is_above(residual[0], scope.whole(Scalars, self._goal)[0])):
                self._apply(scope, p, Bp, Ap, *spares)
                last = residual[0]
                length = last / dot(p, Ap)
                assign(x, x, length, p)
                assign(r, r, -length, Ap)
                self._by_own_blocks(scope, self._inverse, r, s)
                residual[0] = dot(r, s)
                steps[0] += 1.0
                ratio = residual[0] / last
                assign(p, s, ratio, p)
                assign(Bp, r, ratio, Bp)
        for index, value in enumerate([residual, steps]):
            scope.of_item(Doubles, self._left).store(index, value[0], 1)

    def _lines(self, start: Doubles, first: int, count: int, place: Index) -> list[Real]:
        return [(start + place).load((first + index) * self._stride) for index in range(count)]

    def _by_own_blocks(self, scope: Scope, blocks: np.ndarray, source: Doubles, target: Doubles) -> None:
        for wall in range(2):
            for index in loop(self._stride // LANES):
                place = index * LANES
                values = self._lines(source, 4 * wall, 4, place)
                for row in range(4):
                    entries = self._lines(scope.of_item(Doubles, blocks), 16 * wall + 4 * row, 4, place)
                    (target + place).store((4 * wall + row) * self._stride, _dot(entries, values))

    def _apply(
        self, scope: Scope, source: Doubles, own: Doubles, target: Doubles, pairs: Doubles, carried: Doubles
    ) -> None:
        """target = own + (the blocks between the axes) source, as in `WallVorticity._between_axes`."""
        stride = self._stride
        t = scope.whole(Doubles, self._t)
        R = scope.whole(Scalars, self._R)
        k = scope.of_item(Doubles, self._k)
        exists = scope.of_item(Doubles, self._exists)
        for wall, other in (0, 1), (1, 0):
            # On the other walls: the loads' divergence, and their part along the duct, each times these walls' t.
            for index in loop(stride // LANES):
                place = index * LANES
                unknowns = self._lines(source, 4 * other, 4, place)
                loads = {}
                for b, q in itertools.product(range(2), repeat=2):
                    loads[b, q] = total([R[8 * other + 4 * b + 2 * q + i] * unknowns[2 * b + i] for i in range(2)])
                own_k = self._lines(k, 2 * other, 2, place)
                factors = self._lines(t, 2 * wall, 2, place)
                for p, q in itertools.product(range(2), repeat=2):
                    divergence = _dot(own_k, [loads[0, q], loads[1, q]])
                    for kind, load in enumerate([divergence, loads[0, q]]):
                        (pairs + place).store((4 * kind + 2 * p + q) * stride, factors[p] * load)
            # h carries the first to these walls, and g the second.
            for kind in range(2):
                table = Block(scope.of_item(Doubles, self._across) + (2 * wall + kind) * stride**2, stride)
                left, result = (Block(lines + 4 * kind * stride, stride) for lines in (pairs, carried))
                gemm(scope, left, table, result, (4, self._lengths[other], stride))
            for index in loop(stride // LANES):
                place = index * LANES
                lines = self._lines(carried, 0, LINES, place)
                factors = self._lines(t, 2 * other, 2, place)
                own_k = self._lines(k, 2 * wall, 2, place)
                sums = [_dot(lines[first : first + 2], factors) for first in range(0, LINES, 2)]
                along = [sums[2 + p] - own_k[0] * sums[p] for p in range(2)]
                across = [-(own_k[1] * sums[p]) for p in range(2)]
                masks = self._lines(exists, 2 * wall, 2, place)
                for b, traces in enumerate([along, across]):
                    for i in range(2):
                        line = (4 * wall + 2 * b + i) * stride
                        added = total([R[8 * wall + 4 * b + 2 * p + i] * traces[p] for p in range(2)])
                        (target + place).store(line, (own + place).load(line) + masks[b] * added)


def _dot(first: Sequence[Real], second: Sequence[Real]) -> Real:
    return total([a * b for a, b in zip(first, second, strict=True)])
