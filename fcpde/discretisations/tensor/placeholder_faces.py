"""The data of the placeholders of deferred conditions in a box with corners, as one array.

That array is [row, entry]. If the first axis is periodic its slots are the rows, and otherwise there is one row.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fcpde.arrays import xp
from fcpde.core.edges import Edges
from fcpde.core.wall_data import check_finite, stage_weights
from fcpde.discretisations.tensor.axis_modes import V0
from fcpde.discretisations.tensor.fields import TensorFields
from fcpde.discretisations.tensor.local_conditions import key_of_placeholder
from fcpde.discretisations.tensor.space import all_but, applied, face_shape, project_matrix, sample_matrix
from fcpde.parallel.slabs import along
from fcpde.plan.formula import TIME
from fcpde.plan.records import ROW, Deferred
from fcpde.schemes import Scheme


class PlaceholderFace:
    """The wall of one deferred condition. Its points are the places of the other axes' `mean_rule`."""

    def __init__(self, condition: Deferred, fields: TensorFields) -> None:
        self.solve = fields.plan.solves[condition.solve]
        placeholder = self.solve.conditions[condition.condition]
        self.terms = placeholder.terms
        # The slope if the placeholder holds it, and otherwise the value. Its coefficient is 1.
        self.leading = placeholder.terms[-1]
        self.may_be_overruled = self.solve.multiplier is not None or not any(self.leading.orders)
        self.key = key_of_placeholder(self.solve, condition.condition)
        self.axis = placeholder.axis
        self.side = placeholder.side
        self.space = fields.spaces[self.leading.source]
        self.shape = face_shape(fields.whole_shape, self.axis, 1)
        rules = [line.mean_rule for line in fields.layout.lines]
        self.places = [np.zeros(1) if axis == self.axis else rule.coordinates for axis, rule in enumerate(rules)]
        self.place_shape = tuple(map(len, self.places))
        self._sample = all_but(self.axis, list(map(sample_matrix, self.space, (0, 0, 0), rules)))
        self._project = all_but(self.axis, list(map(project_matrix, self.space, (0, 0, 0), rules)))
        exist = [modes.is_series[own] * kept for (modes, own), kept in zip(self.space, fields.kept, strict=True)]
        self.exists = applied(along, np.ones(self.shape), all_but(self.axis, exist))

    def values(self, faces: np.ndarray) -> np.ndarray:
        """[..., point]"""
        return applied(along, faces, self._sample).reshape(*faces.shape[:-3], -1)

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        return applied(along, values.reshape(self.place_shape), self._project)

    def meets(self, other: "PlaceholderFace") -> bool:
        """Whether both give the value of one scalar, on walls that share an edge."""
        is_scalar_value = self.solve.multiplier is None and not any(self.leading.orders)
        return is_scalar_value and self.terms == other.terms and self.axis != other.axis


class PlaceholderFaces:
    """`spans` has the entries of each face. Values that `meet` must agree on their edge."""

    def __init__(self, conditions: Sequence[Deferred], fields: TensorFields) -> None:
        self.faces = [PlaceholderFace(condition, fields) for condition in conditions]
        self._lines = fields.layout.lines
        first = fields.scalar_space[ROW].modes
        # The number of each row's wavenumber.
        self._numbers = np.zeros(1, dtype=int) if first.line.walled else first.numbers
        self.rows = len(self._numbers)
        self._counts = [math.prod(face.shape) // self.rows for face in self.faces]
        self.spans = [slice(*ends) for ends in itertools.pairwise([0, *itertools.accumulate(self._counts)])]
        self.exists = self.joined([face.exists for face in self.faces])
        self._jumps = self._edge_jumps()
        self.has_edges = bool(self._jumps.size)
        if self.has_edges:
            # The projection is orthogonal in the integral over the walls, which keeps the Galerkin method symmetric.
            inverse_areas = self.spread(np.array([self._lines[face.axis].length for face in self.faces]))
            weighted = self._jumps.T * inverse_areas
            self._mending = np.linalg.pinv(weighted @ self._jumps, 1e-12, hermitian=True) @ weighted

    def joined(self, faces: Sequence[np.ndarray]) -> np.ndarray:
        return xp.concatenate([face.reshape(self.rows, -1) for face in faces], axis=1)

    def apart(self, s: np.ndarray) -> list[np.ndarray]:
        return [s[:, span].reshape(face.shape) for face, span in zip(self.faces, self.spans, strict=True)]

    def spread(self, numbers: np.ndarray) -> np.ndarray:
        """From one for each face to one for each entry."""
        return numbers[np.repeat(range(len(self.faces)), self._counts)]

    def admissible(self, s: np.ndarray) -> np.ndarray:
        s = s * self.exists
        return s - s @ self._jumps @ self._mending if self.has_edges else s

    def _edge_jumps(self) -> np.ndarray:
        """[entry, jump]"""
        jumps = [np.zeros((sum(self._counts), 0))]
        for first, second in itertools.combinations(range(len(self.faces)), 2):
            if self.faces[first].meets(self.faces[second]):
                jumps.append(self._on_edge(first, second) - self._on_edge(second, first))
        return np.hstack(jumps) * self.exists[0, :, None]

    def _on_edge(self, index: int, other: int) -> np.ndarray:
        """[entry, slot along the edge], which reads one face where it meets another."""
        face = self.faces[index]
        neighbour = self.faces[other]
        factors = [np.eye(size) for size in face.shape]
        factors[neighbour.axis] = face.space[neighbour.axis].modes.on_walls(V0)[:, [neighbour.side]]
        if not self._lines[ROW].walled:
            factors[ROW] = np.eye(1)
        own = np.kron(np.kron(factors[0], factors[1]), factors[2])
        span = self.spans[index]
        return np.pad(own, ((span.start, sum(self._counts) - span.stop), (0, 0)))

    @property
    def phases(self) -> np.ndarray:
        """For each row: 0 for a cosine, and 1 for a sine."""
        return np.asarray(np.arange(self.rows) > self._numbers, dtype=int)

    def by_wavenumber(self, s: np.ndarray) -> np.ndarray:
        """[wavenumber, phase and entry]. A solve joins only the cosine and the sine of one wavenumber."""
        rows = np.full((self._numbers.max() + 1, self.phases.max() + 1), self.rows)
        rows[self._numbers, self.phases] = range(self.rows)
        return xp.concatenate([s, np.zeros((1, s.shape[1]))])[rows].reshape(len(rows), -1)

    def by_row(self, blocks: np.ndarray) -> np.ndarray:
        """The way back."""
        return blocks.reshape(len(blocks), self.phases.max() + 1, -1)[self._numbers, self.phases]


@dataclass(eq=False)
class DeferredData:
    """The `WallData` of deferred conditions, as such an array."""

    conditions: Sequence[Deferred]
    layout: PlaceholderFaces
    fields: TensorFields

    def __post_init__(self) -> None:
        lines = self.fields.layout.lines
        self.edges = Edges(lines, [line.mean_rule for line in lines])
        for condition in self.conditions:
            self.edges.separated(condition.data, [condition.residual])
        self.varies = any(TIME in condition.data.leaves for condition in self.conditions)

    def zero(self) -> np.ndarray:
        return np.zeros(self.layout.exists.shape)

    def at(self, time: float) -> np.ndarray:
        faces = []
        for condition, face in zip(self.conditions, self.layout.faces, strict=True):
            values = self.edges.source(condition.data, self.fields.parameters, time)
            check_finite(values, condition.text, time)
            faces.append(face.coefficients(np.broadcast_to(values, face.place_shape)))
        return self.layout.joined(faces)

    def at_stages(self, scheme: Scheme, time: float, step: float) -> np.ndarray:
        nodes, weights, _ = stage_weights(scheme, self.varies, self.layout.faces[0].solve.has_operator)
        return np.tensordot(weights, [self.at(time + step * node) for node in nodes], 1)
