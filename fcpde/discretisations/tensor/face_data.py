"""The data of a solve's wall conditions as faces: coefficients along the wall, with length 1 across it.

Data may disagree at a corner. On the edge itself a velocity has the value that the normal component was given, and a
scalar the mean of the two. A profile that the grid does not resolve is integrated on a finer one. A net flow that can
come from that quadrature is scaled away, up to 1e-4 of the flow.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fcpde.bases.line import OUTWARD
from fcpde.core.edges import QUADRATURE_ERROR, Edges
from fcpde.core.wall_data import NET_FLOW_TOLERANCE, ROUND_OFF, check_finite, no_finite_rate, stage_weights
from fcpde.discretisations.tensor.fields import TensorFields
from fcpde.discretisations.tensor.local_conditions import MULTIPLIER, LocalConditions
from fcpde.discretisations.tensor.space import TensorSpace, all_but, applied, face_shape, project_matrix, sample_matrix
from fcpde.errors import ProblemError
from fcpde.parallel.slabs import along
from fcpde.plan.formula import TIME, evaluate
from fcpde.plan.formula_derivatives import round_off_scale
from fcpde.plan.records import Solve
from fcpde.schemes import Scheme
from fcpde.twins import HasTwin

Key = tuple[int, int, int]
# By component, axis and side. Data that is 0 is left out.
Faces = dict[Key, np.ndarray]


class FaceData(HasTwin):
    """A `WallData`. `spaces` has the space of each component, and of the MULTIPLIER."""

    def __init__(
        self, solve: Solve, conditions: LocalConditions, spaces: Mapping[int, TensorSpace], fields: TensorFields
    ) -> None:
        self._solve = solve
        self._conditions = conditions
        self._spaces = spaces
        self._parameters = fields.parameters
        self._lines = fields.layout.lines
        self._rules = [line.mean_rule for line in self._lines]
        self._edges = Edges(self._lines, self._rules)
        given = {key: solve.conditions[local.index] for key, local in conditions.items()}
        self._given = {key: condition for key, condition in given.items() if not condition.data.is_number(0)}
        self.varies = any(TIME in condition.data.leaves for condition in self._given.values())
        self._steady = Faces()
        # The components that are normal to the walls of an axis, with that axis.
        self.normals = set(zip(solve.components, solve.directions, strict=False))
        is_closed = not any(component == MULTIPLIER for component, _, _ in conditions)
        self._flows = [key for key in self._given if is_closed and key[:2] in self.normals]

    def for_twin(self) -> dict[str, Any]:
        """Its solver makes the data on the host."""
        return {}

    def _leaves(self, time: float) -> dict[Any, Any]:
        mesh = np.ix_(*(rule.coordinates for rule in self._rules))
        return {**self._parameters, **{("coordinate", axis): x for axis, x in enumerate(mesh)}, TIME: time}

    def _whole(self, values: Any, axis: int) -> np.ndarray:
        return np.broadcast_to(values, face_shape([len(rule.weights) for rule in self._rules], axis, 1))

    def _along_wall(self, matrix: Callable[..., np.ndarray], face: np.ndarray, key: Key) -> np.ndarray:
        """Apply `project_matrix` or `sample_matrix`."""
        component, axis, _ = key
        matrices = [matrix(space, 0, rule) for space, rule in zip(self._spaces[component], self._rules, strict=True)]
        return applied(along, face, all_but(axis, matrices))

    def _values(self, key: Key, time: float, is_rough: bool = False) -> np.ndarray:
        condition = self._given[key]
        values = self._edges.source(condition.data, self._parameters, time, is_rough)
        check_finite(values, condition.text, time)
        return self._whole(values, key[1])

    def zero(self) -> Faces:
        return {}

    def at(self, time: float) -> Faces:
        values = {key: self._values(key, time) for key in self._given}
        if self._flows:
            self._even_out_flow(values, time)
        return {key: self._along_wall(project_matrix, face, key) for key, face in values.items()}

    def _outflow(self, values: np.ndarray, key: Key) -> float:
        """Of data for a normal component."""
        _, axis, side = key
        weights = [rule.weights[:, None] * line.length for rule, line in zip(self._rules, self._lines, strict=True)]
        return (
            float(applied(along, values, all_but(axis, weights)).item()) * OUTWARD[side] / self._conditions[key].value
        )

    def _net_and_total(self, values: Faces) -> tuple[float, float]:
        net = sum(self._outflow(values[key], key) for key in self._flows)
        total = sum(abs(self._outflow(abs(values[key]), key)) for key in self._flows)
        return net, total

    def _even_out_flow(self, values: Faces, time: float) -> None:
        """Refuse a net flow, unless it may come from the quadrature of rough data. That much is taken off."""
        net, total = self._net_and_total(values)
        if abs(net) > QUADRATURE_ERROR * total:
            values |= {key: self._values(key, time, is_rough=True) for key in self._flows}
            net, total = self._net_and_total(values)
        if not net:
            return
        if abs(net) > NET_FLOW_TOLERANCE * total:
            unresolved, round_off = np.sum([self._doubts(key, time) for key in self._flows], axis=0)
            if abs(net) > min(unresolved, QUADRATURE_ERROR * total) + round_off:
                raise ProblemError(
                    f"{self._solve.name} is solenoidal, but its wall conditions have a net flow of {abs(net):.6g} "
                    f"{'out of' if net > 0 else 'into'} the box at t = {time:g}: {(total - net) / 2:.6g} enters and "
                    f"{(total + net) / 2:.6g} leaves. Make the two equal, or give {self._solve.multiplier} a value on "
                    "the outlet in place of the normal component."
                )
        for key in self._flows:
            sign = OUTWARD[key[2]] * np.sign(self._conditions[key].value)
            values[key] = values[key] - sign * net / total * abs(values[key])

    def _doubts(self, key: Key, time: float) -> list[float]:
        """The flows of what the grid does not resolve in the data, and of its round-off."""
        data = self._given[key].data
        values = self._whole(evaluate(data, self._leaves(time)), key[1])
        unresolved = abs(values - self._along_wall(sample_matrix, self._along_wall(project_matrix, values, key), key))
        round_off = self._whole(ROUND_OFF * round_off_scale(data, self._leaves(time), {}), key[1])
        return [abs(self._outflow(doubt, key)) for doubt in (unresolved, round_off)]

    def rates_at(self, time: float) -> Faces:
        """The data of the conditions on dt v: rates for the fields, and values for the multiplier."""
        faces = {key: face for key, face in self.at(time).items() if key[0] == MULTIPLIER}
        for key, condition in self._given.items():
            if self._solve.evolved and key[:2] in self.normals and TIME in condition.data.leaves:
                rate = self._whole(self._edges.rate(condition.data, self._parameters, time), key[1])
                if not np.isfinite(rate).all():
                    raise no_finite_rate(condition.text, time)
                faces[key] = self._along_wall(project_matrix, rate, key)
        return faces

    def at_stages(self, scheme: Scheme, time: float, step: float) -> list[Faces]:
        if not self.varies and all(key[0] != MULTIPLIER for key in self._given):
            # One object for all stages and steps lets a solver keep what it makes of it.
            self._steady = self._steady or self.at(time)
            return [self._steady] * scheme.stage_count
        nodes, field, multiplier = stage_weights(scheme, self.varies, self._solve.has_operator)
        samples = [self.at(time + step * node) for node in nodes]
        stages = [Faces() for _ in field]
        for key in self._given:
            weights = step * multiplier if key[0] == MULTIPLIER else field
            for faces, face in zip(stages, np.tensordot(weights, [sample[key] for sample in samples], 1), strict=True):
                faces[key] = face
        return stages
