"""The data of a solve's wall conditions as faces: coefficients along the wall, with length 1 across it.

Data may disagree at a corner. On the edge itself a velocity has the value that the normal component was given, and a
scalar the mean of the two. A profile that the grid does not resolve is integrated on a finer one. A net flow that can
come from that quadrature is scaled away, up to 1e-4 of the flow.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fcpde.bases.line import OUTWARD
from fcpde.errors import ProblemError
from fcpde.fields.edges import QUADRATURE_ERROR, Edges
from fcpde.fields.tensor_fields import TensorFields
from fcpde.fields.tensor_space import TensorSpace, applied, project_matrix, sample_matrix
from fcpde.parallel.slabs import along
from fcpde.plan.formula import TIME, evaluate
from fcpde.plan.formula_derivatives import round_off_scale
from fcpde.plan.local_conditions import MULTIPLIER, LocalConditions
from fcpde.plan.records import Solve
from fcpde.schemes import Scheme
from fcpde.solvers.wall_data import NET_FLOW_TOLERANCE, ROUND_OFF, stage_weights

Key = tuple[int, int, int]
# By component, axis and side. Data that is 0 is left out.
Faces = dict[Key, np.ndarray]


class FaceData:
    """`spaces` has the space of each component, and of the MULTIPLIER."""

    def __init__(
        self, solve: Solve, conditions: LocalConditions, spaces: Mapping[int, TensorSpace], fields: TensorFields
    ) -> None:
        self._solve, self._conditions, self._spaces = solve, conditions, spaces
        self._parameters = fields.parameters
        self._lines = fields.layout.lines
        self._rules = [line.mean_rule for line in self._lines]
        self._edges = Edges(self._lines, self._rules)
        given = {key: solve.conditions[local.index] for key, local in conditions.items()}
        self._given = {key: condition for key, condition in given.items() if not condition.data.is_number(0)}
        self.varies = any(TIME in condition.data.leaves for condition in self._given.values())
        self._steady = Faces()
        is_closed = not any(component == MULTIPLIER for component, _, _ in conditions)
        normals = set(zip(solve.components, solve.directions, strict=False)) if is_closed else set()
        self._flows = [key for key in self._given if key[:2] in normals]

    def _leaves(self, time: float) -> dict[Any, Any]:
        mesh = np.ix_(*(rule.coordinates for rule in self._rules))
        return {**self._parameters, **{("coordinate", axis): each for axis, each in enumerate(mesh)}, TIME: time}

    def _whole(self, values: Any, axis: int) -> np.ndarray:
        return np.broadcast_to(values, [1 if i == axis else len(rule.weights) for i, rule in enumerate(self._rules)])

    def _project(self, values: np.ndarray, key: Key) -> np.ndarray:
        pairs = enumerate(zip(self._spaces[key[0]], self._rules, strict=True))
        return applied(
            along, values, [None if i == key[1] else project_matrix(own, 0, rule) for i, (own, rule) in pairs]
        )

    def _values(self, key: Key, time: float, is_rough: bool = False) -> np.ndarray:
        condition = self._given[key]
        values = self._edges.source(condition.data, self._parameters, time, is_rough)
        if not np.isfinite(values).all():
            raise ProblemError(f"The data of the condition {condition.text} is not finite near t = {time:g}.")
        return self._whole(values, key[1])

    def at(self, time: float) -> Faces:
        values = {key: self._values(key, time) for key in self._given}
        if self._flows:
            self._even_out_flow(values, time)
        return {key: self._project(each, key) for key, each in values.items()}

    def _outflow(self, values: np.ndarray, key: Key) -> float:
        """Of data for a normal component."""
        weights = [
            None if i == key[1] else rule.weights[:, None] * self._lines[i].length for i, rule in enumerate(self._rules)
        ]
        return float(applied(along, values, weights).item()) * OUTWARD[key[2]] / self._conditions[key].value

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
        pairs = enumerate(zip(self._spaces[key[0]], self._rules, strict=True))
        matrices = [None if i == key[1] else sample_matrix(own, 0, rule) for i, (own, rule) in pairs]
        unresolved = abs(values - applied(along, self._project(values, key), matrices))
        round_off = self._whole(ROUND_OFF * round_off_scale(data, self._leaves(time), {}), key[1])
        return [abs(self._outflow(doubt, key)) for doubt in (unresolved, round_off)]

    def rates_at(self, time: float) -> Faces:
        """The data of the conditions on dt v: rates for the fields, and values for the multiplier."""
        faces = {key: face for key, face in self.at(time).items() if key[0] == MULTIPLIER}
        normals = set(zip(self._solve.components, self._solve.directions, strict=True))
        for key, condition in self._given.items() if self._solve.evolved else ():
            if key[:2] in normals and TIME in condition.data.leaves:
                rate = self._whole(self._edges.rate(condition.data, self._parameters, time), key[1])
                if not np.isfinite(rate).all():
                    raise ProblemError(
                        f"The data of the condition {condition.text} has no finite rate of change at t = {time:g}, "
                        "so the pressure, or other multiplier, has no value then. Evaluate it at a later time."
                    )
                faces[key] = self._project(rate, key)
        return faces

    def at_stages(self, scheme: Scheme, time: float, step: float) -> list[Faces]:
        if not self.varies and all(key[0] != MULTIPLIER for key in self._given):
            # One object for all stages and steps lets a solver keep what it makes of it.
            self._steady = self._steady or self.at(time)
            return [self._steady] * scheme.stage_count
        nodes, field, multiplier = stage_weights(scheme, self.varies, self._solve.has_operator)
        samples, stages = [self.at(time + step * node) for node in nodes], [Faces() for _ in field]
        for key in self._given:
            weights = step * multiplier if key[0] == MULTIPLIER else field
            for faces, face in zip(stages, np.tensordot(weights, [each[key] for each in samples], 1), strict=True):
                faces[key] = face
        return stages
