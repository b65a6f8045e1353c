"""A solenoidal vector's solve in a box with corners: (m - a lap) u + grad q = f, with div u = 0.

Component i is in V0 along axis i, and in V1 along the others; q is in V1 along all. Each axis has the modes that vanish
on the walls where the normal component is given. So on walls with free slip, and on those where q and the tangential
components are given, the solve is diagonal:

    u = G f,        G = (1 - k k' / k**2) / (m + a k**2).

Flow through a wall adds the lifted functions, and a gradient that cancels their divergence. No slip adds the loads
-a t' R l of `tangential.py`, which `wall_vorticity.py` finds. They spoil neither div u nor the flow through a wall.
"""

from dataclasses import dataclass, field

import numpy as np

from fcpde.bases.axis_modes import V0, V1
from fcpde.bases.line import SIDES
from fcpde.errors import ProblemError
from fcpde.fields.tensor_fields import TensorFields
from fcpde.fields.tensor_space import applied, project_matrix, sample_matrix, transfer_matrix
from fcpde.parallel.slabs import along
from fcpde.plan.local_conditions import MULTIPLIER
from fcpde.plan.records import LINE
from fcpde.solvers.tensor.face_data import Faces
from fcpde.solvers.tensor.projection import Projection
from fcpde.solvers.tensor.solver import Arrays, TensorSolver
from fcpde.solvers.tensor.tangential import Tangential, lifted_derivatives, outward_values
from fcpde.solvers.tensor.wall_vorticity import StickyWalls, WallVorticity


@dataclass
class _Tables:
    """For one weight. A steady uniform flow has no diagonal, so it gets the `shift`, and `response` takes that off."""

    weight: float
    a: float
    g: np.ndarray
    vorticity: WallVorticity | None
    shift: float = 0.0
    response: np.ndarray | None = None
    given: tuple[Faces, "_Given"] | None = None


@dataclass
class _Given:
    """By the position of a component: its tangential data on each axis's walls, its lifted part, and loads on f."""

    tangential: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)
    lifted: dict[int, np.ndarray] = field(default_factory=dict)
    loads: list[tuple[int, np.ndarray]] = field(default_factory=list)
    divergence: np.ndarray | None = None


class SolenoidalSolver(TensorSolver):
    def reset(self) -> None:
        super().reset()
        solve, fields = self.solve, self._fields
        self._directions, self._axes = solve.directions, [each.modes for each in self.spaces[MULTIPLIER]]
        self._own = [self.spaces[component] for component in solve.components]
        self._t = {axis: lifted_derivatives(self._axes[axis]) for axis in self._walled}
        self._B = {axis: outward_values(self._axes[axis]) for axis in self._walled}
        self._tangential = {
            (position, axis): Tangential(self._axes[axis], [self.conditions.get((c, axis, side)) for side in SIDES])
            for position, c in enumerate(solve.components)
            for axis in self._walled
            if axis != self._directions[position]
        }
        self._mass = sum(fields.factor(term) for term in solve.operator if not any(term.orders))
        self._viscosity = -sum(fields.factor(term) for term in solve.operator if term.orders[LINE])
        if not solve.evolved and self._mass * self._viscosity < 0:
            raise ProblemError(f"{solve.diffusion_text} makes waves, which a solenoidal solve does not support.")
        self._sign = 1.0 if solve.evolved else float(np.sign(self._viscosity or self._mass))
        if not hasattr(self, "projection"):
            self.projection = Projection(self._axes, self._directions, fields)
        self._walls = [each for each in map(self._sticky_walls, self._walled) if each.R.any()]
        self._tables: _Tables | None = None

    def prepare(self, time: float, step: float, fields: TensorFields) -> None:
        super().prepare(time, step, fields)
        # The first stage takes its guess from the state, so that a step depends on nothing else.
        self._vorticity: list[np.ndarray] | None = None

    def _sticky_walls(self, axis: int) -> StickyWalls:
        positions = [position for position, direction in enumerate(self._directions) if direction != axis]
        first, second = (other for other in range(3) if other != axis)
        exists = np.array(
            [np.outer(self.projection.free[p][first], self.projection.free[p][second]) for p in positions]
        )
        k = np.zeros(exists.shape)
        for each, position in zip(k, positions, strict=True):
            along_first = self._directions[position] == first
            each[:] = self._axes[first].k[:, None] if along_first else self._axes[second].k
        R = np.array([self._tangential[position, axis].R for position in positions])
        return StickyWalls(
            axis, tuple(self._directions[p] for p in positions), self._t[axis], R, k[:, None], exists[:, None] * 1.0
        )

    def _tables_for(self, weight: float) -> _Tables:
        if self._tables is not None and self._tables.weight == weight:
            return self._tables
        solve, projection = self.solve, self.projection
        m = 1 + weight * self._mass if solve.evolved else abs(self._mass)
        a = weight * self._viscosity if solve.evolved else abs(self._viscosity)
        shift = 0.0 if m else a / max(modes.line.length for modes in self._axes if modes.line.walled) ** 2
        diagonal = m + a * projection.squares
        g = projection.in_series / np.where(diagonal > 0, diagonal, shift)
        vorticity = None
        if a and self._walls:
            vorticity = projection.wall_vorticity(self._walls, a, g, solve.name)
        self._tables = tables = _Tables(weight, a, g, vorticity, shift)
        if shift and (uniform := projection.uniform_flow()) is not None:
            self._solve(uniform.copy(), _Given(), tables, response := np.zeros_like(uniform), None)
            if not (rest := 1 - shift * self._fields.comm.sum(np.vdot(uniform, response))) > 1e-9:
                self._tables = None
                raise ProblemError(
                    f"Nothing holds back a uniform flow of {solve.name}. Give a wall no slip, or add a drag."
                )
            tables.response = response * shift / rest
        return tables

    def _given(self, faces: Faces, a: float) -> _Given:
        given, components = _Given(), self.solve.components
        for (position, axis), rule in self._tangential.items():
            if (data := self._both_walls(faces, components[position], axis)) is not None:
                given.tangential[position, axis] = data
                if a and rule.to_load.any():
                    given.loads.append((position, self._slabs.lift(data, a * rule.to_load, axis)))
        for axis in self._walled:
            modes, position, B = self._axes[axis], self._directions.index(axis), self._B[axis]
            sides = [side for side in SIDES if modes.fixed[side]]
            if (data := self._both_walls(faces, components[position], axis)) is not None:
                factors = [self.conditions[components[position], axis, side].value for side in sides]
                lifted = along(
                    data.take(sides, axis),
                    np.linalg.inv(modes.on_walls(V0)[np.ix_(modes.lifted, sides)] * factors),
                    axis,
                )
                divergence = self._slabs.lift(lifted, self._t[axis][: len(sides)], axis)
                given.lifted[position] = lifted
                given.divergence = divergence if given.divergence is None else given.divergence + divergence
                given.loads.append((position, -a * self._slabs.local(modes.k, axis) * divergence))
            if (values := self._both_walls(faces, MULTIPLIER, axis)) is not None:
                given.loads.append((position, self._slabs.lift(values, -self._sign * B.T, axis)))
            # Where q is given, the normal component has the slope that the divergence leaves it.
            for (other, own), data in given.tangential.items() if a and len(sides) < 2 else ():
                if own == axis:
                    values = along(data, self._tangential[other, axis].from_data, axis)
                    given.loads.append((position, self._slabs.lift(self._derivative(values, other), -a * B.T, axis)))
        return given

    def _derivative(self, face: np.ndarray, position: int) -> np.ndarray:
        """Of a component along its own direction."""
        axis = self._directions[position]
        return along(face, transfer_matrix(self._own[position][axis], 1, self.spaces[MULTIPLIER][axis]), axis)

    def invert(
        self, rights: np.ndarray, faces: Faces, weight: float, out: Arrays, previous: Arrays | None = None
    ) -> None:
        tables = self._tables_for(weight)
        if self._sign < 0:
            rights *= -1
        if tables.given is None or tables.given[0] is not faces:
            tables.given = faces, self._given(faces, tables.a)
        self._solve(rights, tables.given[1], tables, out, previous)
        if tables.response is not None:
            uniform = self.projection.uniform_flow()
            assert uniform is not None
            amount = self._fields.comm.sum(sum(map(np.vdot, uniform, out)))
            for part, response in zip(out, tables.response, strict=True):
                part += amount * response

    def _solve(self, f: np.ndarray, given: _Given, tables: _Tables, out: Arrays, previous: Arrays | None) -> None:
        projection, loads, gradient = self.projection, [], None
        for position, load in given.loads:
            f[position] += load
        if given.divergence is not None:
            gradient = projection.gradient(-given.divergence * projection.inverse_squares)
        if tables.vorticity is not None:
            traces = projection.solution_traces(f, tables.g, self._walls)
            if gradient is not None:
                traces = list(map(np.add, traces, projection.traces(gradient, self._walls)))
            guesses = self._vorticity if previous is not None else None
            if previous is not None and guesses is None:
                guesses = self._unknowns(projection.traces(previous, self._walls), given)
            found = tables.vorticity.solve(self._unknowns(traces, given), guesses)
            if previous is not None:
                self._vorticity, self.iteration_error = found, tables.vorticity.error
            loads = [-tables.a * walls.to_loads(each) for walls, each in zip(self._walls, found, strict=True)]
        projection.solution(f, tables.g, self._walls if loads else (), loads, out)
        for part, extra in zip(out, () if gradient is None else gradient, strict=False):
            part += extra
        for position, lifted in given.lifted.items():
            axis = self._directions[position]
            kept = [None if i == axis else each * 1.0 for i, each in enumerate(projection.free[position])]
            self._slabs.put(out[position], self._axes[axis].lifted, axis, applied(along, lifted, kept))
        self._fill_walls(out, given)

    def _unknowns(self, traces: list[np.ndarray], given: _Given) -> list[np.ndarray]:
        """l, from t u."""
        found = [walls.from_traces(each) for walls, each in zip(self._walls, traces, strict=True)]
        for walls, unknowns in zip(self._walls, found, strict=True):
            for tangent, part, exists in zip(walls.tangents, unknowns, walls.exists, strict=True):
                if (key := (self._directions.index(tangent), walls.axis)) in given.tangential:
                    known = along(given.tangential[key], self._tangential[key].to_unknowns, walls.axis)
                    part -= np.moveaxis(known, walls.axis, 0) * exists
        return found

    def _fill_walls(self, u: Arrays, given: _Given) -> None:
        """Each axis settles its edges with the earlier ones, so given values come last.

        Then div u = 0 gives the normal slopes."""
        for (position, axis), rule in sorted(self._tangential.items(), key=lambda item: item[1].from_series is None):
            data, space = given.tangential.get((position, axis)), self._own[position]
            values = None if data is None else along(data, rule.from_data, axis)
            if rule.from_series is not None:
                found = self._slabs.trace(u[position], rule.from_series, axis)
                values = found if values is None else values + found
            if values is not None or position in given.lifted:
                values = self._agreeing_at_corners(values, position, axis, given)
            self._set_carried(u[position], space, axis, values)
        is_still = not (given.tangential or given.lifted) and all(
            rule.from_series is None for rule in self._tangential.values()
        )
        for axis in self._walled:
            normal, slopes = self._directions.index(axis), None
            for other in () if is_still else (other for other in range(len(u)) if other != normal):
                part = -self._derivative(self._carried(u[other], self._own[other], axis), other)
                slopes = part if slopes is None else slopes + part
            self._set_carried(u[normal], self._own[normal], axis, slopes)

    def _agreeing_at_corners(self, values: np.ndarray | None, position: int, axis: int, given: _Given) -> np.ndarray:
        """Wall values that differ only at the grid points of the edges, where the normal component's data holds."""
        direction = self._directions[position]
        modes = self._axes[direction]
        values = (
            np.zeros([2 if i == axis else each.size for i, each in enumerate(self._axes)]) if values is None else values
        )
        if not (sides := [side for side in SIDES if modes.fixed[side]]):
            return values
        on_walls = sample_matrix(own := self._own[position][direction], 0, modes.line.grid_rule)[
            :, [-side for side in sides]
        ]
        excess = along(values, on_walls, direction)
        if position in given.lifted:
            edges = along(given.lifted[position], self._axes[axis].carried_values, axis)
            excess -= along(edges, on_walls[modes.lifted], direction)
        return values - along(
            excess, project_matrix(own, 0, modes.line.grid_rule)[[-side for side in sides]], direction
        )

    def multiplier(self, fields: TensorFields, time: float) -> np.ndarray:
        """From dt u + grad q = f, where f holds all other terms. A steady u has the rate 0."""
        f, faces, space = (
            fields.right_sides(self.solve, time, with_operator=True),
            self._data.rates_at(time),
            self.spaces[MULTIPLIER],
        )
        given, projection = self._given(faces, 0.0), self.projection
        for position, load in given.loads:
            f[position] += self._sign * load
        q = projection.divergence(f) + (0 if given.divergence is None else given.divergence)
        q = -fields.masked(q * projection.inverse_squares, [each.is_series[V1] * 1.0 for each in self._axes])
        on_walls = {}
        for axis in self._walled:
            modes, position = self._axes[axis], self._directions.index(axis)
            values = self._both_walls(faces, MULTIPLIER, axis)
            if values is None:
                values = np.zeros([2 if i == axis else each.size for i, each in enumerate(self._axes)])
            if sides := [side for side in SIDES if modes.fixed[side]]:
                # The equations of the lifted functions, dt u - t q + B Q = f, give the values Q on the fixed walls.
                rest = self._slabs.take(f[position], modes.lifted, axis) - given.lifted.get(position, 0.0)
                rest += self._slabs.trace(q, self._t[axis][: len(sides)].T, axis)
                found = along(rest, np.linalg.inv(self._B[axis][np.ix_(modes.lifted, sides)]).T, axis)
                values[(slice(None),) * axis + (sides,)] = self._with_edges(found, space, axis)
            on_walls[axis] = values
        for axis, values in on_walls.items():
            self._set_carried(q, space, axis, values)
        return q

    def smoothed(self, u: np.ndarray, wavenumber: float) -> np.ndarray:
        """A vector much like u, whose scales are about the given one, that meets the conditions without their data."""
        weight = 1 / (self._viscosity * wavenumber**2) if self._viscosity else 0.0
        self.invert(u.copy(), {}, weight, out := np.zeros_like(u))
        return out
