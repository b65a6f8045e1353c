"""A scalar's solve in a box with corners, by fast diagonalisation.

With a_i the diffusion along walled axis i, and e the values of its cosines on a wall, the weak form is

    (m + sum of a_i k_i**2) v = f + sum over the walls of a_i (dn v) e / length_i.

A condition that holds dn v gives that slope, and the eigenfunctions of each axis then make the left side diagonal.
A condition on the value fixes v along the lifting functions, and their own equations give the slope.
"""

import itertools

import numpy as np

from fcpde.bases.axis_modes import V0
from fcpde.bases.line import OUTWARD, SIDES
from fcpde.errors import ConvergenceError, ProblemError
from fcpde.fields.tensor_fields import TensorFields
from fcpde.fields.tensor_space import applied
from fcpde.parallel.slabs import along
from fcpde.plan.local_conditions import LocalCondition
from fcpde.solvers.gmres import gmres
from fcpde.solvers.tensor.face_data import Faces
from fcpde.solvers.tensor.scalar_modes import ScalarModes, scalar_modes
from fcpde.solvers.tensor.solver import Arrays, TensorSolver

# Of the iteration for thin walls: what it aims for, and what it may not exceed.
TOLERANCE, WORST_RESIDUAL = 1e-12, 1e-9
# An eigenvalue below this share of its terms is a resonance.
RESONANCE = 1e-11


class ScalarSolver(TensorSolver):
    def reset(self) -> None:
        super().reset()
        fields, (self._component,) = self._fields, self.solve.components
        self._space = self.spaces[self._component]
        self._axes = [each.modes for each in self._space]
        self._diffusion = [0.0, 0.0, 0.0]
        for term, axis in itertools.product(self.solve.operator, range(3)):
            self._diffusion[axis] -= fields.factor(term) if term.orders[axis] == 2 == sum(term.orders) else 0.0
        self._on_slopes = {key[1:]: local for key, local in self.conditions.items() if local.slope}
        self._e = {axis: self._axes[axis].on_walls(V0) for axis in self._walled}
        sides = {axis: [s for s in SIDES if (self._component, axis, s) in self.conditions] for axis in self._walled}
        fixed = {axis: [s for s in own if (axis, s) not in self._on_slopes] for axis, own in sides.items()}
        self._fixed = {axis: own for axis, own in fixed.items() if own}
        self._liftings = {axis: np.linalg.pinv(self._e[axis][:, own]) for axis, own in self._fixed.items()}
        self.modes = [self._modes_along(axis) for axis in range(3)]
        self._is_thin = any(any(local.curvatures) for local in self._on_slopes.values())
        self._given: tuple[Faces, float, tuple[np.ndarray, np.ndarray] | None] | None = None
        self._tables: tuple[float, np.ndarray, np.ndarray] | None = None

    def _modes_along(self, axis: int) -> ScalarModes:
        stiffness, mass, a = [0.0, 0.0], [0.0, 0.0], self._diffusion
        for side in SIDES:
            if (local := self._on_slopes.get((axis, side))) is not None and a[axis]:
                unit = local.slope * self._axes[axis].line.length
                stiffness[side] = local.value / unit
                masses = [-c * a[axis] / (unit * a[b]) for b, c in enumerate(local.curvatures) if c and a[b]]
                mass[side] = max(0.0, float(np.mean(masses or [0.0])))
        return scalar_modes(self._axes[axis], tuple(self._fixed.get(axis, ())), tuple(stiffness), tuple(mass))

    def _symbol(self, squares: list[np.ndarray], weight: float, absolute: bool = False) -> np.ndarray:
        total = np.full(self._fields.shape, 1.0 if self.solve.evolved else 0.0)
        for term in self.solve.operator:
            part = np.array(weight * self._fields.factor(term))
            for axis, order in enumerate(term.orders):
                part = part * self._slabs.local(-squares[axis], axis) ** (order // 2) if order else part
            total += abs(part) if absolute else part
        return total

    def tables(self, weight: float) -> tuple[np.ndarray, np.ndarray]:
        """The left side among the slots, without the walls, and its reciprocal among the modes."""
        if self._tables is None or self._tables[0] != weight:
            fields, squares = self._fields, [each.squares for each in self.modes]
            exist = [each.exist * kept for each, kept in zip(self.modes, fields.kept, strict=True)]
            values, is_used = self._symbol(squares, weight), fields.masked(np.ones(fields.shape), exist) > 0
            is_used[: self.is_singular and self._slabs.own.start == 0, 0, 0] = False
            if self.solve.evolved and fields.comm.max((values[is_used] <= 0).any()):
                raise ProblemError(
                    f"The step is too long for the growth that {self.solve.diffusion_text} causes. Reduce dt."
                )
            if fields.comm.max(
                (abs(values) <= RESONANCE * self._symbol(squares, weight, absolute=True))[is_used].any()
            ):
                raise ProblemError(
                    f"The equation for {self.solve.name} cannot be solved: {self.solve.diffusion_text} vanishes for a "
                    "mode of the box. Change the coefficients."
                )
            reciprocal = np.divide(1, values, out=np.zeros(fields.shape), where=is_used)
            self._tables = weight, self._symbol([each.k**2 for each in self._axes], weight), reciprocal
        return self._tables[1:]

    def fastest_growth(self) -> float:
        """The largest rate at which an evolved field's operator and wall conditions amplify a mode, or 0."""
        damping = self._symbol([modes.squares for modes in self.modes], 1.0) - 1
        return float(self._fields.comm.max(-damping.min(initial=0)))

    @property
    def is_singular(self) -> bool:
        """Whether a constant is left free. The solution then has the mean 0."""
        screening = sum(self._fields.factor(term) for term in self.solve.operator if not any(term.orders))
        is_free = not (self._fixed or any(local.value for local in self._on_slopes.values()))
        return is_free and not self.solve.evolved and not screening and any(self._diffusion)

    def _load(self, slope: np.ndarray, axis: int, sides: list[int], weight: float) -> np.ndarray:
        """What outward slopes on some walls add to f."""
        factor = weight * self._diffusion[axis] / self._axes[axis].line.length
        return self._slabs.lift(slope, factor * self._e[axis][:, sides].T, axis)

    def _response(self, v: np.ndarray, axis: int, side: int, local: LocalCondition) -> np.ndarray | float:
        """The outward slope that a condition gives for v, without its data."""
        if not (local.value or any(local.curvatures)):
            return 0.0
        values = self._slabs.trace(v, self._e[axis][:, [side]], axis)
        bending = (along(values, c * self._axes[b].k ** 2, b) for b, c in enumerate(local.curvatures) if c)
        return np.asarray(sum(bending, -local.value * values) / local.slope)

    def _left(self, v: np.ndarray, weight: float) -> np.ndarray:
        result = self.tables(weight)[0] * v
        for (axis, side), local in self._on_slopes.items():
            if isinstance(slope := self._response(v, axis, side, local), np.ndarray):
                result -= self._load(slope, axis, [side], weight)
        return np.asarray(result)

    def _diagonal_solve(self, f: np.ndarray, weight: float) -> np.ndarray:
        vectors = [each.vectors for each in self.modes]
        amplitudes = applied(self._slabs.along, f, [None if each is None else each.T for each in vectors])
        return applied(self._slabs.along, amplitudes * self.tables(weight)[1], vectors)

    def _homogeneous_solve(self, f: np.ndarray, weight: float) -> np.ndarray:
        v = self._diagonal_solve(f, weight)
        if self._is_thin and (size := self._fields.largest(v)) > 0:
            # The modes leave out the current along an edge where two thin walls meet.
            defect = self._diagonal_solve(f - self._left(v, weight), weight)
            if (share := self._fields.largest(defect) / size) > TOLERANCE:
                aim = min(0.1, TOLERANCE / share)
                change, left = gmres(
                    lambda x: self._diagonal_solve(self._left(x, weight), weight), defect, aim, self._fields.comm
                )
                if not left * share <= WORST_RESIDUAL:
                    raise ConvergenceError(
                        f"The iteration for the thin walls of {self.solve.name} stalls at {left * share:.1g}."
                    )
                v = v + change
        if self.is_singular:
            v[: self._slabs.own.start == 0, 0, 0] = 0
        return v

    def _shared(self, face: np.ndarray, axis: int, others: list[int]) -> np.ndarray:
        """A wall's share of a face: walls that meet have equal shares in what they both determine."""
        total, others = np.zeros_like(face), [other for other in others if other != axis]
        for count in range(len(others) + 1):
            for chosen in itertools.combinations(others, count):
                total += (-1) ** count / (count + 1) * self._on_liftings(face, chosen)
        return total

    def _on_liftings(self, face: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        for b in axes:
            face = along(along(face, self._e[b][:, self._fixed[b]], b), self._liftings[b], b)
        return face

    def _lifted(self, faces: Faces) -> np.ndarray | None:
        """A function with the values that are given on the walls."""
        keys = {axis: [(self._component, axis, side) for side in sides] for axis, sides in self._fixed.items()}
        values = {key: faces[key] / self.conditions[key].value for own in keys.values() for key in own if key in faces}
        if not values:
            return None
        # The lifting functions are rough, so an offset is kept out of them.
        offset, v = np.mean([each[0, 0, 0] for each in values.values()]), np.zeros(self._fields.shape)
        v[: self._slabs.own.start == 0, 0, 0] = offset
        for axis, own in keys.items():
            zero = np.zeros([1 if i == axis else modes.size for i, modes in enumerate(self._axes)])
            face = np.concatenate([values.get(key, zero) for key in own], axis)
            face[tuple(slice(None) if i == axis else 0 for i in range(3))] -= offset
            v += self._slabs.lift(self._shared(face, axis, list(keys)), self._liftings[axis], axis)
        return self._fields.masked(v, self._fields.kept)

    def _slope_data(self, faces: Faces) -> dict[tuple[int, int], np.ndarray]:
        keyed = {wall: (self._component, *wall) for wall in self._on_slopes}
        return {wall: faces[key] / self._on_slopes[wall].slope for wall, key in keyed.items() if key in faces}

    def invert(
        self, rights: np.ndarray, faces: Faces, weight: float, out: Arrays, previous: Arrays | None = None
    ) -> None:
        f, v, data, weight = rights[0], out[0], self._slope_data(faces), weight if self.solve.evolved else 1.0
        for (axis, side), slope in data.items():
            f += self._load(slope, axis, [side], weight)
        if self._given is None or self._given[0] is not faces or self._given[1] != weight:
            lifted = self._lifted(faces)
            self._given = faces, weight, None if lifted is None else (lifted, self._left(lifted, weight))
        if self._given[2] is not None:
            v[:] = self._given[2][0] + self._homogeneous_solve(f - self._given[2][1], weight)
        elif faces or self._fields.comm.max(f.any()):
            v[:] = self._homogeneous_solve(f, weight)
        else:
            # As the component across the plane of a two-dimensional flow often is.
            v[:] = 0
            return
        outward = {a: self._slabs.trace(v, self._axes[a].series_on_walls[V0] * OUTWARD, a) for a in self._walled}
        for (axis, side), local in self._on_slopes.items():
            given = data.get((axis, side), 0.0) + self._response(v, axis, side, local)
            outward[axis][(slice(None),) * axis + ([side],)] = given
        self._correct_slopes(outward, v, f, weight)
        for axis, slopes in outward.items():
            self._set_carried(
                v, self._space, axis, self._with_edges(along(slopes, np.array(OUTWARD), axis), self._space, axis)
            )

    def _correct_slopes(self, outward: dict[int, np.ndarray], v: np.ndarray, f: np.ndarray, weight: float) -> None:
        """Where the value is given, take the slope that conserves the field."""
        axes = [axis for axis in self._fixed if weight * self._diffusion[axis]]
        if self.solve.takes_series_slope or not axes:
            return
        residual = self._left(v, weight) - f
        for axis in axes:
            residual -= self._load(outward[axis].take(self._fixed[axis], axis), axis, self._fixed[axis], weight)
        for axis in axes:
            load = self._shared(self._slabs.trace(residual, self._liftings[axis].T, axis), axis, axes)
            for other in set(self._fixed) - set(axes):
                load = load - self._on_liftings(load, (other,))
            factor = self._axes[axis].line.length / (weight * self._diffusion[axis])
            outward[axis][(slice(None),) * axis + (self._fixed[axis],)] += factor * load

    def imbalance(self, fields: TensorFields, time: float) -> tuple[float, float, float]:
        """If it `is_singular`: the mean of the right side, what the walls add to it, and the size of either."""
        right, data = (
            fields.right_sides(self.solve, time)[0],
            self._slope_data(self._less_known(self._data.at(time), fields)),
        )
        loads = [(self._diffusion[axis] / self._axes[axis].line.length, slope) for (axis, _), slope in data.items()]
        series = [modes.is_series[V0].astype(float) for modes in self._axes]
        sizes = [
            fields.largest(fields.masked(right, series)),
            *(abs(factor * slope[0, 0, 0]) for factor, slope in loads),
        ]
        return fields.first(right), float(sum(factor * slope[0, 0, 0] for factor, slope in loads)), max(sizes)
