"""A solenoidal vector's solve in a box with corners: (m - a lap) u + grad q = f, with div u = 0.

Component i is in V0 along axis i, and in V1 along the others; q is in V1 along all. Each axis has the modes that vanish
on the walls where the normal component is given. So on walls with free slip, and on those where q and the tangential
components are given, the solve is diagonal:

    u = G f,        G = (1 - k k' / k**2) / (m + a k**2).

Flow through a wall adds the lifted functions, and a gradient that cancels their divergence. No slip adds the loads
-a t' R l of `tangential.py`, which `wall_vorticity.py` finds. They spoil neither div u nor the flow through a wall.
"""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from fcpde.arrays import add, is_zero, put, xp
from fcpde.bases.line import SIDES
from fcpde.core.solver import Reader, Solution, makes_waves
from fcpde.discretisations.tensor.axis_modes import V0, V1
from fcpde.discretisations.tensor.face_data import Faces
from fcpde.discretisations.tensor.fields import TensorFields
from fcpde.discretisations.tensor.local_conditions import MULTIPLIER
from fcpde.discretisations.tensor.projection import Projection
from fcpde.discretisations.tensor.solver import TensorSolver
from fcpde.discretisations.tensor.space import (
    all_but,
    applied,
    multiplier_space,
    project_matrix,
    sample_matrix,
    transfer_matrix,
)
from fcpde.discretisations.tensor.tangential import Tangential, lifted_derivatives, outward_values
from fcpde.discretisations.tensor.wall_vorticity import StickyWalls, WallVorticity
from fcpde.errors import ProblemError
from fcpde.parallel.slabs import along, index_along
from fcpde.plan.records import LINE, Solve
from fcpde.schemes import Scheme
from fcpde.twins import HasTwin, on_host

# If the walls hold back less than this share of a shifted uniform flow, that is round-off.
LEAST_DRAG = 1e-9


@dataclass
class _Given:
    """By the position of a component: its tangential data on each axis's walls, its lifted part, and loads on f."""

    tangential: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)
    lifted: dict[int, np.ndarray] = field(default_factory=dict)
    loads: list[tuple[int, np.ndarray]] = field(default_factory=list)
    divergence: np.ndarray | None = None


@dataclass
class SolenoidalTables(HasTwin):
    """g is 1 / (m + a k**2).

    A steady `uniform` flow has no diagonal, so it gets a shift, and its `response` takes that off again. `given` keeps
    what the last data gave, since steady data is the same object in each stage.
    """

    host_only = ("given",)
    a: float
    g: np.ndarray
    vorticity: WallVorticity | None
    uniform: np.ndarray | None = None
    response: np.ndarray | None = None
    given: tuple[Faces, _Given] | None = None


class _Found(NamedTuple):
    """The solution, the unknowns l on the walls, and a bound on the error that their iteration has left."""

    u: list[np.ndarray]
    vorticity: list[np.ndarray]
    error: float


class SolenoidalSolver(TensorSolver[SolenoidalTables]):
    host_only = "_mass", "_viscosity", "_vorticity"

    def __init__(self, solve: Solve, scheme: Scheme, fields: TensorFields) -> None:
        self._directions = solve.directions
        self._axes = [own.modes for own in multiplier_space(fields.plan, solve)]
        self._own = [fields.spaces[component] for component in solve.components]
        self._t = {axis: lifted_derivatives(self._axes[axis]) for axis in fields.plan.walled_axes}
        self._B = {axis: outward_values(self._axes[axis]) for axis in fields.plan.walled_axes}
        # The sides of each axis on which the normal component is given.
        self._fixed = [[side for side in SIDES if modes.fixed[side]] for modes in self._axes]
        self.projection = Projection(self._axes, self._directions, fields)
        super().__init__(solve, scheme, fields)

    def reset(self) -> None:
        super().reset()
        solve = self.solve
        self._tangential = {
            (position, axis): Tangential(self._axes[axis], [self.conditions.get((c, axis, side)) for side in SIDES])
            for position, c in enumerate(solve.components)
            for axis in self._walled
            if axis != self._directions[position]
        }
        self._mass = sum(self.fields.factor(term) for term in solve.operator if not any(term.orders))
        self._viscosity = -sum(self.fields.factor(term) for term in solve.operator if term.orders[LINE])
        if not solve.evolved and self._mass * self._viscosity < 0:
            raise makes_waves(solve)
        self._sign = 1 if solve.evolved else int(np.sign(self._viscosity or self._mass))
        self._walls = [walls for walls in map(self._sticky_walls, self._walled) if walls.R.any()]

    def _sticky_walls(self, axis: int) -> StickyWalls:
        positions = [position for position, direction in enumerate(self._directions) if direction != axis]
        tangents = tuple(self._directions[position] for position in positions)
        first, second = (other for other in range(3) if other != axis)
        free = self.projection.free
        exists = np.array([np.outer(free[position][first], free[position][second]) for position in positions])
        grids = dict(
            zip((first, second), np.meshgrid(self._axes[first].k, self._axes[second].k, indexing="ij"), strict=True)
        )
        k = np.array([grids[tangent] for tangent in tangents])
        R = np.array([self._tangential[position, axis].R for position in positions])
        return StickyWalls(axis, tangents, self._t[axis], R, k[:, None], exists[:, None] * 1.0)

    def borrow_tables(self, lender: Self) -> None:
        # A compiled projection makes tables of its own.
        if type(self.projection) is type(lender.projection):
            self.lender = lender

    def build(self, weight: float, damping: np.ndarray | float = 0.0) -> SolenoidalTables:
        """A preconditioner may add a `damping` for each slot to m."""
        projection = self.projection
        if self.solve.evolved:
            m = 1 + weight * self._mass
            a = weight * self._viscosity
        else:
            m = abs(self._mass)
            a = abs(self._viscosity)
        shift = a / max(self._axes[axis].line.length for axis in self._walled) ** 2
        diagonal = m + a * projection.squares + damping
        g = projection.in_series / np.where(diagonal > 0, diagonal, shift)
        tables = SolenoidalTables(a, g, None)
        if a and self._walls:
            tables.vorticity = projection.wall_vorticity(self._walls, a, g, self.solve.name)
        uniform = None if m else projection.uniform_flow()
        if a and uniform is not None:
            response = np.array(self._solved(tables, uniform.copy(), _Given(), None).u)
            drag = 1 - shift * self.fields.comm.sum(np.vdot(uniform, response))
            if not drag > LEAST_DRAG:
                name = self.solve.name
                raise ProblemError(f"Nothing holds back a uniform flow of {name}. Give a wall no slip, or add a drag.")
            tables.uniform = uniform
            tables.response = response * shift / drag
        return tables

    def invert(self, tables: SolenoidalTables, right: np.ndarray, data: Faces, other: Reader) -> Solution:
        if self._sign < 0:
            right = -right
        u = self._solved(tables, right, self._kept_given(tables, data, other), None).u
        if tables.uniform is None or tables.response is None:
            return u
        amount = self.fields.comm.sum(sum(map(xp.vdot, tables.uniform, u)))
        return list(map(add, u, amount * tables.response))

    def apply(self, right: np.ndarray, stage: int, other: Reader) -> Solution:
        """The iteration starts from the stage before, and at first from the state, on which alone a step depends."""
        tables = self.prepared_tables
        if not (self.solve.evolved and self.starts_from_latest) or tables.vorticity is None:
            return super().apply(right, stage, other)
        given = self._kept_given(tables, self.data[stage], other)
        if stage == 0:
            start = list(map(other, self.solve.components))
            self._vorticity = self._unknowns(self.projection.traces(start, self._walls), given)
        u, self._vorticity, self.iteration_error = self._solved(tables, right, given, self._vorticity)
        return u

    def _kept_given(self, tables: SolenoidalTables, data: Faces, other: Reader) -> _Given:
        faces = self._less_known(data, other)
        if tables.given is None or tables.given[0] is not faces:
            tables.given = faces, self._given(faces, tables.a)
        return tables.given[1]

    def _given(self, faces: Faces, a: float) -> _Given:
        given = _Given()
        for (position, axis), rule in self._tangential.items():
            data = self._both_walls(faces, self.solve.components[position], axis)
            if data is not None:
                given.tangential[position, axis] = data
                if not is_zero(a) and rule.to_load is not None:
                    given.loads.append((position, self._slabs.lift(data, a * rule.to_load, axis)))
        for axis in self._walled:
            self._add_flow_through(given, faces, axis, a)
            self._add_open_walls(given, faces, axis, a)
        return given

    def _add_flow_through(self, given: _Given, faces: Faces, axis: int, a: float) -> None:
        position = self._directions.index(axis)
        component = self.solve.components[position]
        data = self._both_walls(faces, component, axis)
        if data is None:
            return
        modes = self._axes[axis]
        sides = self._fixed[axis]
        factors = [self.conditions[component, axis, side].value for side in sides]
        to_lifted = xp.linalg.inv(modes.on_walls(V0)[np.ix_(modes.lifted, sides)] * xp.array(factors))
        given.lifted[position] = along(data[index_along(axis, sides)], to_lifted, axis)
        divergence = self._slabs.lift(given.lifted[position], self._t[axis][: len(sides)], axis)
        given.divergence = _plus(given.divergence, divergence)
        given.loads.append((position, -a * self._slabs.local(modes.k, axis) * divergence))

    def _add_open_walls(self, given: _Given, faces: Faces, axis: int, a: float) -> None:
        """Those on which q is given. There the normal component has the slope that the divergence leaves it."""
        position = self._directions.index(axis)
        B = self._B[axis]
        q = self._both_walls(faces, MULTIPLIER, axis)
        if q is not None:
            given.loads.append((position, self._slabs.lift(q, -self._sign * B.T, axis)))
        for (other, own_axis), data in given.tangential.items():
            if not is_zero(a) and own_axis == axis and len(self._fixed[axis]) < 2:
                values = along(data, self._tangential[other, axis].from_data, axis)
                given.loads.append((position, self._slabs.lift(self._derivative(values, other), -a * B.T, axis)))

    def _derivative(self, face: np.ndarray, position: int) -> np.ndarray:
        """Of a component along its own direction."""
        axis = self._directions[position]
        return along(face, transfer_matrix(self._own[position][axis], 1, self.spaces[MULTIPLIER][axis]), axis)

    def _solved(
        self, tables: SolenoidalTables, f: np.ndarray, given: _Given, guesses: list[np.ndarray] | None
    ) -> _Found:
        projection = self.projection
        for position, load in given.loads:
            f = add(f, load, position)
        gradient = None
        if given.divergence is not None:
            gradient = projection.gradient(-given.divergence * projection.inverse_squares)
        if tables.vorticity is None:
            found = _Found(projection.solution(f, tables.g, (), ()), [], 0.0)
        else:
            traces = projection.solution_traces(f, tables.g, self._walls)
            if gradient is not None:
                traces = list(map(add, traces, projection.traces(gradient, self._walls)))
            vorticity, error = tables.vorticity.solve(self._unknowns(traces, given), guesses)
            loads = [-tables.a * walls.to_loads(own) for walls, own in zip(self._walls, vorticity, strict=True)]
            found = _Found(projection.solution(f, tables.g, self._walls, loads), vorticity, error)
        u = found.u if gradient is None else list(map(add, found.u, gradient))
        for position, lifted in given.lifted.items():
            axis = self._directions[position]
            face = applied(along, lifted, all_but(axis, projection.free[position]))
            u[position] = self._slabs.put(u[position], self._axes[axis].lifted, axis, face)
        return found._replace(u=self._with_normal_slopes(self._with_wall_values(u, given), given))

    def _unknowns(self, traces: list[np.ndarray], given: _Given) -> list[np.ndarray]:
        """l, from t u."""
        found = []
        for walls, trace in zip(self._walls, traces, strict=True):
            unknowns = walls.from_traces(trace)
            for index, tangent in enumerate(walls.tangents):
                key = self._directions.index(tangent), walls.axis
                if key in given.tangential:
                    known = along(given.tangential[key], self._tangential[key].to_unknowns, walls.axis)
                    unknowns = add(unknowns, -xp.moveaxis(known, walls.axis, 0) * walls.exists[index], index)
            found.append(unknowns)
        return found

    def _with_wall_values(self, u: list[np.ndarray], given: _Given) -> list[np.ndarray]:
        """Of the tangential components. An axis settles its edges with the earlier ones, so given values come last."""
        for (position, axis), rule in sorted(self._tangential.items(), key=lambda item: item[1].from_series is None):
            values = None
            if (position, axis) in given.tangential:
                values = along(given.tangential[position, axis], rule.from_data, axis)
            if rule.from_series is not None:
                values = _plus(values, self._slabs.trace(u[position], rule.from_series, axis))
            if values is None and position in given.lifted:
                values = self._zero_face(axis)
            if values is not None:
                values = self._agreeing_at_corners(values, position, axis, given)
            u[position] = self._with_carried(u[position], self._own[position], axis, values)
        return u

    def _with_normal_slopes(self, u: list[np.ndarray], given: _Given) -> list[np.ndarray]:
        """From div u = 0."""
        slips = any(rule.from_series is not None for rule in self._tangential.values())
        for axis in self._walled:
            normal = self._directions.index(axis)
            slopes = None
            for other in range(len(u)):
                if other != normal and (slips or given.tangential or given.lifted):
                    slopes = _plus(slopes, -self._derivative(self._carried(u[other], self._own[other], axis), other))
            u[normal] = self._with_carried(u[normal], self._own[normal], axis, slopes)
        return u

    def _agreeing_at_corners(self, values: np.ndarray, position: int, axis: int, given: _Given) -> np.ndarray:
        """Wall values that differ only at the grid points of the edges, where the normal component's data holds."""
        direction = self._directions[position]
        ends = [-side for side in self._fixed[direction]]
        if not ends:
            return values
        modes = self._axes[direction]
        space = self._own[position][direction]
        on_walls = sample_matrix(space, 0, modes.line.grid_rule)[:, ends]
        excess = along(values, on_walls, direction)
        if position in given.lifted:
            edges = along(given.lifted[position], self._axes[axis].carried_values, axis)
            excess = excess - along(edges, on_walls[modes.lifted], direction)
        return values - along(excess, project_matrix(space, 0, modes.line.grid_rule)[ends], direction)

    @on_host
    def _data_rates(self, time: float) -> Faces:
        return self.wall_data.rates_at(time)

    def multiplier(self, time: float) -> np.ndarray:
        """From dt u + grad q = f, where f holds all other terms. A steady u has the rate 0."""
        (f,) = self.fields.right_sides([self.solve], time, with_operator=True)
        faces = self._data_rates(time)
        space = self.spaces[MULTIPLIER]
        given = self._given(faces, 0.0)
        for position, load in given.loads:
            f = add(f, self._sign * load, position)
        q = _plus(given.divergence, self.projection.divergence(f)) * self.projection.inverse_squares
        q = -self.fields.masked(q, [modes.is_series[V1] for modes in self._axes])
        on_walls = {}
        for axis in self._walled:
            on_walls[axis] = _plus(self._both_walls(faces, MULTIPLIER, axis), self._zero_face(axis))
            sides = self._fixed[axis]
            if sides:
                # The equations of the lifted functions, dt u - t q + B Q = f, give the values Q on the fixed walls.
                lifted = self._axes[axis].lifted
                position = self._directions.index(axis)
                rest = self._slabs.take(f[position], lifted, axis) - given.lifted.get(position, 0.0)
                rest = rest + self._slabs.trace(q, self._t[axis][: len(sides)].T, axis)
                Q = along(rest, xp.linalg.inv(self._B[axis][np.ix_(lifted, sides)]).T, axis)
                on_walls[axis] = put(on_walls[axis], index_along(axis, sides), self._with_edges(Q, space, axis))
        for axis, values in on_walls.items():
            q = self._with_carried(q, space, axis, values)
        return q

    def smoothed(self, u: np.ndarray, wavenumber: float) -> Solution:
        """A vector much like u, whose scales are about the given one, that meets the conditions without their data."""
        weight = 1 / (self._viscosity * wavenumber**2) if self._viscosity else 0.0
        return self.without_data(weight, u)


def _plus(first: np.ndarray | None, second: np.ndarray) -> np.ndarray:
    """None stands for zeros."""
    return second if first is None else first + second
