"""What the solvers of a box with corners have in common: their wall data, and the values that they carry on walls."""

import numpy as np

from fcpde.arrays import xp
from fcpde.bases.line import SIDES
from fcpde.core.solver import Reader, Solution, Solver, Tables
from fcpde.discretisations.tensor.axis_modes import CARRIED_ON_WALLS, V0
from fcpde.discretisations.tensor.face_data import FaceData, Faces
from fcpde.discretisations.tensor.fields import TensorFields
from fcpde.discretisations.tensor.local_conditions import CLAMPED_SLOPE, MULTIPLIER, local_conditions
from fcpde.discretisations.tensor.space import TensorSpace, face_shape, multiplier_space
from fcpde.parallel.slabs import along
from fcpde.plan.records import Solve
from fcpde.schemes import Scheme


class TensorSolver(Solver[Tables]):
    fields: TensorFields
    wall_data: FaceData

    def __init__(self, solve: Solve, scheme: Scheme, fields: TensorFields) -> None:
        self._slabs = fields.slabs
        self._walled = fields.plan.walled_axes
        self.spaces = {component: fields.spaces[component] for component in solve.components}
        self.spaces[MULTIPLIER] = multiplier_space(fields.plan, solve)
        self.spaces[CLAMPED_SLOPE] = fields.scalar_space
        super().__init__(solve, scheme, fields)

    def reset(self) -> None:
        super().reset()
        self.conditions = local_conditions(self.solve, self.fields.parameters)
        self.wall_data = FaceData(self.solve, self.conditions, self.spaces, self.fields)

    def _less_known(self, given: Faces, other: Reader) -> Faces:
        """The data, less the conditions' terms in what has been found already."""
        if not any(local.known for local in self.conditions.values()):
            return given
        faces = dict(given)
        # A normal component comes first, as a tangential one's condition may read it.
        for key in sorted(self.conditions, key=lambda key: key[:2] not in self.wall_data.normals):
            component, axis, side = key
            space = self.spaces[component]
            for term in self.conditions[key].known:
                normal = term.source, axis, side
                if term.source not in self.solve.components:
                    faces[key] = faces.get(key, 0) - self.fields.on_wall(other(term.source), term, axis, side, space)
                elif normal in faces:
                    values = faces[normal] / self.conditions[normal].value
                    faces[key] = faces.get(key, 0) - self.fields.along_wall(values, term, axis, space)
        return faces

    def without_data(self, weight: float, right: np.ndarray) -> Solution:
        """The solution for wall conditions in which all but the solve's own fields are 0."""
        return self.invert(self.tables(weight), right, {}, lambda _: self.fields.zero_spectrum())

    def _zero_face(self, axis: int, walls: int = 2) -> np.ndarray:
        return np.zeros(face_shape(self.fields.whole_shape, axis, walls))

    def _both_walls(self, faces: Faces, component: int, axis: int) -> np.ndarray | None:
        """One face with the two sides along its axis, or None if neither has data."""
        keys = [(component, axis, side) for side in SIDES]
        if not faces.keys() & keys:
            return None
        return xp.concatenate([faces.get(key, self._zero_face(axis, 1)) for key in keys], axis)

    def _carried(self, array: np.ndarray, space: TensorSpace, axis: int) -> np.ndarray:
        return along(self._slabs.take(array, space[axis].modes.carried, axis), CARRIED_ON_WALLS, axis)

    def _with_carried(self, array: np.ndarray, space: TensorSpace, axis: int, face: np.ndarray | None) -> np.ndarray:
        """The array is used up. No face stands for zeros."""
        slots = self._zero_face(axis) if face is None else along(face, CARRIED_ON_WALLS.T, axis)
        return self._slabs.put(array, space[axis].modes.carried, axis, slots)

    def _with_edges(self, face: np.ndarray, space: TensorSpace, axis: int) -> np.ndarray:
        return self.fields.with_edges(face, space, axis)

    def reconstructed(self, time: float) -> Solution:
        read = self.fields.state.read
        faces = {key: face for key, face in self.data_at(time).items() if key[0] != MULTIPLIER}
        for key, local in self.conditions.items():
            condition = self.solve.conditions[local.index]
            if condition.is_placeholder:
                faces[key] = self.fields.form_on_wall(read, condition.terms, *key[1:], self.spaces[key[0]])
        return self.invert(self.tables(0.0), xp.array(list(map(read, self.solve.components))), faces, read)

    def projected(self, time: float) -> Solution:
        spectra = dict(zip(self.solve.components, self.reconstructed(time), strict=True))
        for (component, axis, side), local in self.conditions.items():
            if local.has_slope:
                component = self.solve.components[0] if component == CLAMPED_SLOPE else component
                space = self.spaces[component]
                kept = self._carried(self.fields.state.read(component), space, axis)
                met = self._carried(spectra[component], space, axis)
                face = met + along(kept - met, np.eye(2)[side], axis)
                spectra[component] = self._with_carried(spectra[component], space, axis, face)
        return list(spectra.values())


class MeanSolver(TensorSolver[list[np.ndarray]]):
    """For a mean of the right side, or its value on a wall. The tables are a factor for each slot of each axis."""

    def build(self, weight: float) -> list[np.ndarray]:
        assert self.solve.reduction is not None
        factors = list(self.fields.kept)
        for axis in self.solve.reduction.axes:
            factors[axis] = np.eye(1, len(factors[axis]))[0]
        if not self.solve.evolved:
            factors[0] = factors[0] / sum(map(self.fields.factor, self.solve.operator))
        return factors

    def invert(self, tables: list[np.ndarray], right: np.ndarray, data: Faces, other: Reader) -> Solution:
        reduction = self.solve.reduction
        assert reduction is not None
        v = right[0]
        if reduction.side is not None:
            modes = self.fields.scalar_space[reduction.axis].modes
            values = self._slabs.trace(v, modes.on_walls(V0)[:, [reduction.side]], reduction.axis)
            v = self._slabs.lift(values, np.eye(1, modes.size), reduction.axis)
        return [self.fields.masked(v, tables)]
