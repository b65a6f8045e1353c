"""A scalar's solve in a box with corners, by fast diagonalisation.

With a_i the diffusion along walled axis i, and e the values of its cosines on a wall, the weak form is

    (m + sum of a_i k_i**2) v = f + sum over the walls of a_i (dn v) e / length_i.

A condition that holds dn v gives that slope, and the eigenfunctions of each axis then make the left side diagonal.
A condition on the value fixes v along the lifting functions, and their own equations give the slope.
A clamped wall gives both. Its slope is only carried, for the second derivative that another field takes.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from fcpde.arrays import add, is_on_host, is_zero, put, require, xp
from fcpde.bases.line import OUTWARD, SIDES
from fcpde.core.krylov import solve_for_spectra
from fcpde.core.protocols import Imbalance
from fcpde.core.solver import Reader, Solution, operator_vanishes, step_too_long
from fcpde.discretisations.tensor.axis_modes import V0
from fcpde.discretisations.tensor.face_data import Faces
from fcpde.discretisations.tensor.local_conditions import CLAMPED_SLOPE, LocalCondition
from fcpde.discretisations.tensor.scalar_modes import ScalarModes, scalar_modes
from fcpde.discretisations.tensor.solver import TensorSolver
from fcpde.discretisations.tensor.space import applied, face_shape
from fcpde.errors import ConvergenceError
from fcpde.parallel.slabs import along, index_along
from fcpde.twins import HasTwin

# Of the iteration for thin walls: what it aims for, what it may not exceed, and its vectors. It mends only the edges.
TOLERANCE = 1e-12
WORST_RESIDUAL = 1e-9
MOST_VECTORS = 80
# An eigenvalue below this share of its terms is a resonance.
RESONANCE = 1e-11


@dataclass
class ScalarTables(HasTwin):
    """The left side among the slots, without the walls, and its reciprocal among the modes.

    `lifted` keeps what the last data gave, since steady data is the same object in each stage.
    """

    host_only = ("lifted",)
    weight: float
    diagonal: np.ndarray
    reciprocal: np.ndarray
    lifted: tuple[Faces, np.ndarray, np.ndarray] | None = None


class ScalarSolver(TensorSolver[ScalarTables]):
    def reset(self) -> None:
        super().reset()
        (self._component,) = self.solve.components
        self._space = self.spaces[self._component]
        self._axes = [own.modes for own in self._space]
        self._diffusion = [0.0, 0.0, 0.0]
        for term, axis in itertools.product(self.solve.operator, range(3)):
            if term.orders[axis] == 2 == sum(term.orders):
                self._diffusion[axis] -= self.fields.factor(term)
        own = {key[1:]: local for key, local in self.conditions.items() if key[0] == self._component}
        self._on_slopes = {wall: local for wall, local in own.items() if local.slope}
        self._clamped = {key[1:]: local for key, local in self.conditions.items() if key[0] == CLAMPED_SLOPE}
        self._e = {axis: self._axes[axis].on_walls(V0) for axis in self._walled}
        # The sides of each axis on which the value is given.
        self._fixed: dict[int, list[int]] = {}
        for axis, side in sorted(own):
            if (axis, side) not in self._on_slopes:
                self._fixed.setdefault(axis, []).append(side)
        self._liftings = {axis: np.linalg.pinv(self._e[axis][:, sides]) for axis, sides in self._fixed.items()}
        self.modes = [self._modes_along(axis) for axis in range(3)]
        self._is_thin = any(local.bent_axes for local in self._on_slopes.values())
        screening = sum(self.fields.factor(term) for term in self.solve.operator if not any(term.orders))
        is_free = not (self._fixed or any(local.value for local in self._on_slopes.values()))
        # Whether a constant is left free. The solution then has the mean 0.
        self.is_singular = is_free and not self.solve.evolved and not screening and any(self._diffusion)

    def _modes_along(self, axis: int) -> ScalarModes:
        stiffness = [0.0, 0.0]
        mass = [0.0, 0.0]
        a = self._diffusion
        for side in SIDES:
            local = self._on_slopes.get((axis, side))
            if local is not None and a[axis]:
                unit = local.slope * self._axes[axis].line.length
                stiffness[side] = local.value / unit
                masses = [-c * a[axis] / (unit * a[b]) for b, c in enumerate(local.curvatures) if c and a[b]]
                mass[side] = max(0.0, float(np.mean(masses or [0.0])))
        return scalar_modes(self._axes[axis], tuple(self._fixed.get(axis, ())), tuple(stiffness), tuple(mass))

    def _symbol(self, squares: list[np.ndarray], weight: float, absolute: bool = False) -> np.ndarray:
        total = np.full(self.fields.shape, float(self.solve.evolved))
        for term in self.solve.operator:
            part = np.array(weight * self.fields.factor(term))
            for axis in np.flatnonzero(term.orders).tolist():
                part = part * self._slabs.local(-squares[axis], axis) ** (term.orders[axis] // 2)
            total += abs(part) if absolute else part
        return total

    def build(self, weight: float) -> ScalarTables:
        fields = self.fields
        if not self.solve.evolved:
            weight = 1.0
        squares = [modes.squares for modes in self.modes]
        exist = [modes.exist * kept for modes, kept in zip(self.modes, fields.kept, strict=True)]
        values = self._symbol(squares, weight)
        is_used = fields.masked(np.ones(fields.shape), exist) > 0
        if self.is_singular:
            is_used[fields.mean_slot] = False
        if self.solve.evolved and fields.comm.max((values[is_used] <= 0).any()):
            raise step_too_long(self.solve)
        is_resonant = abs(values) <= RESONANCE * self._symbol(squares, weight, absolute=True)
        if fields.comm.max(is_resonant[is_used].any()):
            raise operator_vanishes(self.solve, "a mode of the box")
        reciprocal = np.divide(1, values, out=np.zeros(fields.shape), where=is_used)
        return ScalarTables(weight, self._symbol([modes.k**2 for modes in self._axes], weight), reciprocal)

    def fastest_growth(self) -> float:
        damping = self._symbol([modes.squares for modes in self.modes], 1.0) - 1
        return float(self.fields.comm.max(-damping.min(initial=0)))

    def invert(self, tables: ScalarTables, right: np.ndarray, data: Faces, other: Reader) -> Solution:
        faces = self._less_known(data, other)
        slopes = self._slope_data(faces)
        f = right[0]
        # The component across the plane of a two-dimensional flow is often 0.
        if not faces and is_on_host(f) and not self.fields.comm.max(f.any()):
            return [f]
        for (axis, side), slope in slopes.items():
            f = add(f, self._load(slope, axis, [side], tables.weight))
        if any(key[0] == self._component and key[1:] not in self._on_slopes for key in faces):
            if tables.lifted is None or tables.lifted[0] is not faces:
                lifted = self._lifted(faces)
                tables.lifted = faces, lifted, self._left(tables, lifted)
            _, lifted, left_of_lifted = tables.lifted
            v = add(self._homogeneous_solve(tables, f - left_of_lifted), lifted)
        else:
            v = self._homogeneous_solve(tables, f)
        outward_slopes = self._outward_slopes(tables, v, f, slopes)
        for (axis, side), local in self._clamped.items():
            slope = faces.get((CLAMPED_SLOPE, axis, side), 0.0) / local.slope + self._response(v, axis, side, local)
            outward_slopes[axis] = put(outward_slopes[axis], index_along(axis, [side]), slope)
        for axis, outward in outward_slopes.items():
            face = self._with_edges(along(outward, np.array(OUTWARD), axis), self._space, axis)
            v = self._with_carried(v, self._space, axis, face)
        return [v]

    def _load(self, slope: np.ndarray, axis: int, sides: list[int], weight: float) -> np.ndarray:
        """What outward slopes on some walls add to f."""
        factor = weight * self._diffusion[axis] / self._axes[axis].line.length
        return self._slabs.lift(slope, factor * self._e[axis][:, sides].T, axis)

    def _response(self, v: np.ndarray, axis: int, side: int, local: LocalCondition) -> np.ndarray:
        """The outward slope that a condition gives for v, without its data."""
        if local.is_on_slope_alone:
            return self._zero_face(axis, 1)
        values = self._slabs.trace(v, self._e[axis][:, [side]], axis)
        bending = (along(values, local.curvatures[b] * self._axes[b].k ** 2, b) for b in local.bent_axes)
        return sum(bending, -local.value * values) / local.slope

    def _left(self, tables: ScalarTables, v: np.ndarray) -> np.ndarray:
        result = tables.diagonal * v
        for (axis, side), local in self._on_slopes.items():
            if not local.is_on_slope_alone:
                result = add(result, self._load(-self._response(v, axis, side, local), axis, [side], tables.weight))
        return result

    def _diagonal_solve(self, tables: ScalarTables, f: np.ndarray) -> np.ndarray:
        loads = applied(self._slabs.along, f, [modes.loads for modes in self.modes])
        return applied(self._slabs.along, loads * tables.reciprocal, [modes.vectors for modes in self.modes])

    def _homogeneous_solve(self, tables: ScalarTables, f: np.ndarray) -> np.ndarray:
        v = self._diagonal_solve(tables, f)
        if self._is_thin:
            v = v + self._edge_currents(tables, v, f)
        return put(v, self.fields.mean_slot, 0) if self.is_singular else v

    def _edge_currents(self, tables: ScalarTables, v: np.ndarray, f: np.ndarray) -> np.ndarray:
        """The modes leave out the current along an edge where two thin walls meet. This is what it adds to v."""
        comm = self.fields.comm
        defect = self._diagonal_solve(tables, f - self._left(tables, v))
        size, defect_size = comm.max([abs(v).max(initial=0), abs(defect).max(initial=0)])
        error = defect_size / xp.where(size > 0, size, np.inf)
        # The tolerance 1 asks for no iteration.
        tolerance = xp.where(error > TOLERANCE, TOLERANCE / xp.maximum(error, 10 * TOLERANCE), 1.0)

        def apply(x: np.ndarray) -> np.ndarray:
            return self._diagonal_solve(tables, self._left(tables, x))

        def onto_modes(x: np.ndarray) -> np.ndarray:
            amplitudes = applied(self._slabs.along, x, [modes.amplitudes for modes in self.modes])
            used = xp.where(tables.reciprocal == 0, 0, amplitudes)
            return applied(self._slabs.along, used, [modes.vectors for modes in self.modes])

        change, residual = solve_for_spectra(apply, defect, tolerance, comm, MOST_VECTORS, onto_modes)
        require((residual * error <= WORST_RESIDUAL) | ~xp.isfinite(size), self._stalled, residual * error)
        return change

    def _stalled(self, residual: float) -> ConvergenceError:
        return ConvergenceError(f"The iteration for the thin walls of {self.solve.name} stalls at {residual:.1g}.")

    def _shared(self, face: np.ndarray, axis: int, others: list[int]) -> np.ndarray:
        """A wall's share of a face: walls that meet have equal shares in what they both determine."""
        total = face
        others = [other for other in others if other != axis]
        for count in range(1, len(others) + 1):
            for chosen in itertools.combinations(others, count):
                total = total + (-1) ** count / (count + 1) * self._on_liftings(face, chosen)
        return total

    def _on_liftings(self, face: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        for b in axes:
            face = along(along(face, self._e[b][:, self._fixed[b]], b), self._liftings[b], b)
        return face

    def _lifted(self, faces: Faces) -> np.ndarray:
        """A function with the values that are given on the walls."""
        keys = {axis: [(self._component, axis, side) for side in sides] for axis, sides in self._fixed.items()}
        values = {key: faces[key] / self.conditions[key].value for own in keys.values() for key in own if key in faces}
        # The lifting functions are rough, so an offset is kept out of them.
        offset = xp.array([face[0, 0, 0] for face in values.values()]).mean()
        v = put(self.fields.zero_spectrum(), self.fields.mean_slot, offset)
        for axis, own in keys.items():
            face = xp.concatenate([values.get(key, self._zero_face(axis, 1)) for key in own], axis)
            face = add(face, -offset, tuple(map(slice, face_shape((1, 1, 1), axis, len(own)))))
            v = add(v, self._slabs.lift(self._shared(face, axis, list(keys)), self._liftings[axis], axis))
        return self.fields.masked(v, self.fields.kept)

    def _slope_data(self, faces: Faces) -> dict[tuple[int, int], np.ndarray]:
        keyed = {wall: (self._component, *wall) for wall in self._on_slopes}
        return {wall: faces[key] / self._on_slopes[wall].slope for wall, key in keyed.items() if key in faces}

    def _outward_slopes(
        self, tables: ScalarTables, v: np.ndarray, f: np.ndarray, data: dict[tuple[int, int], np.ndarray]
    ) -> dict[int, np.ndarray]:
        """On the walls of each axis. Where the value is given, they are those that conserve the field."""
        outward = {a: self._slabs.trace(v, self._axes[a].series_on_walls[V0] * OUTWARD, a) for a in self._walled}
        for (axis, side), local in self._on_slopes.items():
            slope = data.get((axis, side), 0.0) + self._response(v, axis, side, local)
            outward[axis] = put(outward[axis], index_along(axis, [side]), slope)
        axes = [axis for axis in self._fixed if not (is_zero(tables.weight) or is_zero(self._diffusion[axis]))]
        if self.solve.takes_series_slope or not axes:
            return outward
        fixed = {axis: index_along(axis, self._fixed[axis]) for axis in axes}
        residual = self._left(tables, v) - f
        for axis in axes:
            residual = add(residual, self._load(-outward[axis][fixed[axis]], axis, self._fixed[axis], tables.weight))
        for axis in axes:
            load = self._shared(self._slabs.trace(residual, self._liftings[axis].T, axis), axis, axes)
            for other in set(self._fixed) - set(axes):
                load = load - self._on_liftings(load, (other,))
            factor = self._axes[axis].line.length / (tables.weight * self._diffusion[axis])
            outward[axis] = add(outward[axis], factor * load, fixed[axis])
        return outward

    def imbalance(self, time: float) -> Imbalance:
        """If it `is_singular`."""
        fields = self.fields
        ((right,),) = fields.right_sides([self.solve], time)
        slopes = self._slope_data(self._less_known(self.wall_data.at(time), fields.state.read))
        loads = [self._diffusion[a] / self._axes[a].line.length * slope[0, 0, 0] for (a, _), slope in slopes.items()]
        size = max([fields.largest(fields.series_part(right, self._space)), *map(abs, loads)])
        return Imbalance(self._component, float(fields.comm.sum(right[fields.mean_slot].sum())), sum(loads), size)
