"""The passes of a solenoidal solve, compiled plane by plane."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fcpde.core.solver import Solution
from fcpde.discretisations.tensor.axis_modes import AxisModes
from fcpde.discretisations.tensor.fields import TensorFields
from fcpde.discretisations.tensor.llvm.wall_vorticity import DuctWallVorticity
from fcpde.discretisations.tensor.projection import Projection
from fcpde.discretisations.tensor.wall_vorticity import StickyWalls, WallVorticity
from fcpde.jit.gemm import Block, gemm
from fcpde.jit.memory import Doubles, Scalars
from fcpde.jit.processor import LANES
from fcpde.jit.routine import Pass, Routine, Scope, new_workspaces
from fcpde.jit.values import Index, Real, blocks, loop, total
from fcpde.parallel.layout import round_up
from fcpde.plan.records import COLUMN, LINE, ROW


class CompiledProjection(Projection):
    """The arguments of a kernel are g, the components of f and of u, and the faces."""

    def __init__(self, axes: Sequence[AxisModes], directions: Sequence[int], fields: TensorFields) -> None:
        super().__init__(axes, directions, fields)
        self._passes: dict[tuple[bool, tuple[int, ...]], Pass] = {}
        self._stride = round_up(fields.shape[LINE], LANES)
        cells = len(directions) * fields.shape[COLUMN] * self._stride // LANES
        self._workspaces = new_workspaces(cells, fields.grid.threads)

    def wall_vorticity(self, walls: Sequence[StickyWalls], a: float, g: np.ndarray, name: str) -> WallVorticity:
        if [wall.axis for wall in walls] != [COLUMN, LINE]:
            return super().wall_vorticity(walls, a, g, name)
        return DuctWallVorticity(walls, a, g, g * self.inverse_squares, self.fields, name)

    def solution(self, f: np.ndarray, g: np.ndarray, walls: Sequence[StickyWalls], loads: Solution) -> list[np.ndarray]:
        self._run(False, walls, [g, *f, *f, *map(np.ascontiguousarray, loads)])
        return list(f)

    def solution_traces(self, f: np.ndarray, g: np.ndarray, walls: Sequence[StickyWalls]) -> list[np.ndarray]:
        if any(wall.axis == ROW for wall in walls):
            u = np.empty_like(f)
            self._run(False, (), [g, *f, *u])
            return self.traces(u, walls)
        faces = [np.zeros((len(wall.tangents), 2, *wall.exists.shape[2:])) for wall in walls]
        self._run(True, walls, [g, *f, *f, *faces])
        return [self.fields.comm.sum(face) for face in faces]

    def _run(self, takes_traces: bool, walls: Sequence[StickyWalls], arrays: list[np.ndarray]) -> None:
        key = takes_traces, tuple(wall.axis for wall in walls)
        if key not in self._passes:
            routine = Routine(lambda scope: self._trace(scope, takes_traces, walls))
            self._passes[key] = Pass([routine], self.fields.shape[ROW], self._workspaces)
        self._passes[key](*arrays)

    def _trace(self, scope: Scope, takes_traces: bool, walls: Sequence[StickyWalls]) -> None:
        """The faces receive the traces of u, which then stays in the workspace, or else they hold the loads."""
        _, columns, length = self.fields.shape
        count = len(self.directions)
        row = scope.item + self.fields.slabs.own.start
        arrays = scope.arguments(1 + 2 * count + len(walls))
        g, *planes = (arrays[index] + scope.item * (columns * length) for index in range(1 + 2 * count))
        faces = [(wall, arrays[1 + 2 * count + index]) for index, wall in enumerate(walls)]
        if takes_traces:
            workspace = Block(Doubles(scope.workspace.name), self._stride)
            u = [workspace.at(component * columns, 0) for component in range(count)]
        else:
            u = [Block(plane, length) for plane in planes[count:]]
        for column in loop(columns):
            for start, lanes in blocks(length, LANES):
                vector = _Vector(scope, (row, column, start), lanes)
                at = column * length + start
                f = {axis: plane.load(at, lanes) for axis, plane in zip(self.directions, planes, strict=False)}
                if not takes_traces:
                    for wall, face in faces:
                        vector.add_loads(f, wall, face)
                k = {axis: vector.read(self.axes[axis].k, axis) for axis in f}
                q = total([k[axis] * f[axis] for axis in f])
                q *= scope.of_item(Doubles, self.inverse_squares).load(at, lanes)
                factor = g.load(at, lanes)
                for result, axis, free in zip(u, f, self.free, strict=True):
                    rows, across, along = map(vector.read, free, range(3))
                    value = rows * across * along * factor * (f[axis] - k[axis] * q)
                    result.start.store(column * result.stride + start, value, lanes)
        if takes_traces:
            for wall, face in faces:
                self._trace_faces(scope, wall, face + row * wall.exists.shape[-1], u)

    def _trace_faces(self, scope: Scope, walls: StickyWalls, face: Doubles, u: Sequence[Block]) -> None:
        _, columns, length = self.fields.shape
        size = walls.exists[0].size
        for index, tangent in enumerate(walls.tangents):
            plane = u[self.directions.index(tangent)]
            target = Block(face + 2 * index * size, size)
            if walls.axis == COLUMN:
                gemm(scope, Block(scope.whole(Doubles, walls.t.copy()), columns), plane, target, (2, columns, length))
                continue
            spare = Block(Doubles.local(2 * columns), 2)
            gemm(scope, plane, Block.constant(scope, walls.t.T), spare, (columns, length, 2))
            for column in loop(columns):
                for side in range(2):
                    target.start.store(column + side * size, Scalars(spare.start.name)[2 * column + side], 1)


class _Vector(NamedTuple):
    """`lanes` slots along the line, of which the first is at `place`."""

    scope: Scope
    place: tuple[Index, Index, Index]
    lanes: int

    def read(self, values: np.ndarray, axis: int) -> Real:
        """From a table along one axis."""
        table = self.scope.scalars(values.copy())
        if axis == LINE:
            return Doubles(table.name).load(self.place[axis], self.lanes)
        return table[self.place[axis]]

    def add_loads(self, f: dict[int, Real], walls: StickyWalls, face: Doubles) -> None:
        """f += t' loads, where the face is [component, 2, slots along the two other axes]."""
        first, second = (self.place[axis] for axis in range(3) if axis != walls.axis)
        height, width = walls.exists.shape[2:]
        for index, tangent in enumerate(walls.tangents):
            for side in range(2):
                entry = face + ((first + (2 * index + side) * height) * width + second)
                load = Scalars(entry.name)[0] if walls.axis == LINE else entry.load(0, self.lanes)
                f[tangent] += load * self.read(walls.t[side], walls.axis)
