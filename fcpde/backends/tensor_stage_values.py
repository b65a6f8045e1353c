"""Stage values of a box with corners."""

from collections.abc import Sequence

import numpy as np

from fcpde.backends.stage_values import DIRECTIONS, GOLDEN_RATIO, StageValues, patternless
from fcpde.bases.axis_modes import V0
from fcpde.fields.tensor_fields import TensorFields
from fcpde.parallel.slabs import along
from fcpde.plan.records import COLUMN, LINE, ROW
from fcpde.schemes import Scheme

BINS = 4


class TensorStageValues(StageValues):
    """The orthonormal coefficients are summed into a few bins along the middle axis."""

    def __init__(self, fields: TensorFields, scheme: Scheme) -> None:
        modes = [[each.modes for each in space] for space in fields.spaces[: fields.plan.evolved_count]]
        rows, columns, length = fields.shape
        bins = np.eye(min(BINS, columns))[np.arange(columns) % BINS] * patternless(columns)[:, None]
        self._weights = [bins * own[COLUMN].is_series[V0, :, None] if columns > 1 else np.ones((1, 1)) for own in modes]
        in_series = [fields.slabs.local(own[ROW].is_series[V0], ROW) & own[LINE].is_series[V0] for own in modes]
        self._in_series = np.array(in_series).reshape(len(modes), rows, 1, length)
        super().__init__(np.zeros((len(modes), rows, bins.shape[1], length)), scheme)
        numbers = np.arange(DIRECTIONS * bins.shape[1] * length * fields.layout.lines[ROW].size) % 4093
        directions = np.cos(2 * np.pi * (GOLDEN_RATIO * numbers**2 % 1)).reshape(-1, bins.shape[1] * length, DIRECTIONS)
        self._directions = directions[fields.slabs.own].reshape(-1, DIRECTIONS)

    def compress(self, arrays: Sequence[np.ndarray]) -> None:
        for latest, array, weights, in_series in zip(self.latest, arrays, self._weights, self._in_series, strict=False):
            np.multiply(along(array, weights, COLUMN), in_series, out=latest)

    def mean_squares(self, combinations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            squares = (np.tensordot(combinations, self._stages, 1) ** 2).sum(axis=(2, 3, 4))
        return squares, np.zeros_like(squares)

    def projected_change(self) -> np.ndarray:
        return np.asarray((self._stages[-1] - self._stages[0]).reshape(len(self.latest), -1) @ self._directions)
