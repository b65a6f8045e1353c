"""The passes over the volume in the solve of a solenoidal vector. A back end may compile them in a subclass."""

from collections.abc import Sequence

import numpy as np

from fcpde.arrays import add, put, xp
from fcpde.core.solver import Solution
from fcpde.discretisations.tensor.axis_modes import V0, V1, AxisModes
from fcpde.discretisations.tensor.fields import TensorFields
from fcpde.discretisations.tensor.wall_vorticity import StickyWalls, WallVorticity
from fcpde.parallel.slabs import index_along


class Projection:
    """free[component][axis] marks the slots that the solve finds, and `in_series` those that any component may have."""

    def __init__(self, axes: Sequence[AxisModes], directions: Sequence[int], fields: TensorFields) -> None:
        self.axes = axes
        self.directions = directions
        self.fields = fields
        self._slabs = fields.slabs
        # A projection cannot treat a Nyquist mode, whose first derivative is ambiguous.
        series = [modes.is_series[V0] if modes.line.walled else modes.is_series[V1] for modes in axes]
        kept = [is_series & (factors > 0) for is_series, factors in zip(series, fields.kept, strict=True)]
        self.free = []
        for direction in directions:
            free = [own & modes.is_series[V1] for own, modes in zip(kept, axes, strict=True)]
            free[direction] = kept[direction] & axes[direction].is_free
            self.free.append(free)
        self._not_free = [
            (position, index_along(axis, np.flatnonzero(~fields.slabs.local(free[axis], axis)).tolist()))
            for position, free in enumerate(self.free)
            for axis in range(3)
            if not free[axis].all()
        ]
        self.in_series = fields.masked(np.ones(fields.shape), kept) > 0
        self._k = [fields.slabs.local(axes[direction].k, direction) for direction in directions]
        self.squares = sum((k**2 for k in self._k), np.zeros(fields.shape))
        self.inverse_squares = self.in_series / np.where(self.squares > 0, self.squares, np.inf)

    def wall_vorticity(self, walls: Sequence[StickyWalls], a: float, g: np.ndarray, name: str) -> WallVorticity:
        return WallVorticity(walls, a, g, g * self.inverse_squares, self._slabs, name)

    def _free_part(self, u: list[np.ndarray]) -> list[np.ndarray]:
        """The components are used up."""
        for position, index in self._not_free:
            u[position] = put(u[position], index, 0)
        return u

    def uniform_flow(self) -> np.ndarray | None:
        """1 in the free slot that has k = 0, if there is one."""
        u = np.array(self._free_part([(self.squares == 0) * 1.0 for _ in self._k]))
        return u if self.fields.comm.max(u.any()) else None

    def divergence(self, u: Solution) -> np.ndarray:
        return sum((k * part for k, part in zip(self._k[1:], u[1:], strict=True)), self._k[0] * u[0])

    def gradient(self, q: np.ndarray) -> list[np.ndarray]:
        """k q"""
        return self._free_part([k * q for k in self._k])

    def traces(self, u: Solution, walls: Sequence[StickyWalls]) -> list[np.ndarray]:
        """t u"""

        def trace(wall: StickyWalls, tangent: int) -> np.ndarray:
            face = self._slabs.trace(u[self.directions.index(tangent)], wall.t.T, wall.axis)
            return face.transpose(wall.axis, *(axis for axis in range(3) if axis != wall.axis))

        return [xp.array([trace(wall, tangent) for tangent in wall.tangents]) for wall in walls]

    def solution_traces(self, f: np.ndarray, g: np.ndarray, walls: Sequence[StickyWalls]) -> list[np.ndarray]:
        """t G f"""
        return self.traces(self._without_loads(f, g), walls)

    def solution(self, f: np.ndarray, g: np.ndarray, walls: Sequence[StickyWalls], loads: Solution) -> list[np.ndarray]:
        """G (f + t' loads). f is used up."""
        for wall, own in zip(walls, loads, strict=True):
            for tangent, load in zip(wall.tangents, own, strict=True):
                lifted = self._slabs.lift(xp.moveaxis(load, 0, wall.axis), wall.t, wall.axis)
                f = add(f, lifted, self.directions.index(tangent))
        return self._without_loads(f, g)

    def _without_loads(self, f: np.ndarray, g: np.ndarray) -> list[np.ndarray]:
        q = self.divergence(f) * self.inverse_squares
        return self._free_part([g * (part - k * q) for k, part in zip(self._k, f, strict=True)])
