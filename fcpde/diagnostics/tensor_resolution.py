"""The tails of the spectra in a box with corners, by the measures of `resolution.py` along each axis."""

import functools
from collections.abc import Sequence

import numpy as np

from fcpde.bases.axis_modes import V0
from fcpde.bases.line import SIDES
from fcpde.bases.padding import mode_numbers
from fcpde.diagnostics.resolution import HEIGHTS, Tails, in_tail
from fcpde.fields.tensor_fields import TensorFields
from fcpde.fields.tensor_space import AxisSpace, applied, project_matrix, sample_matrix
from fcpde.parallel.slabs import along
from fcpde.plan.records import Solve


@functools.lru_cache(maxsize=64)
def _walled_tails(space: AxisSpace) -> list[np.ndarray]:
    """Matrices whose images have the mean square of the Fourier tail, and of the last Gram coefficients."""
    line = space.modes.line
    uniform, values = line.uniform, sample_matrix(space, 0, line.grid_rule)
    values = values - values.mean(axis=1, keepdims=True)
    tail = uniform.transform(values)[
        :, in_tail(uniform, np.ones(uniform.size, dtype=bool)) & (mode_numbers(uniform.size) > 0)
    ]
    gram = np.column_stack([values[:, uniform.near_wall(side)] @ uniform.table.projector[-1] for side in SIDES])
    return [np.column_stack([tail.real, tail.imag]) * np.sqrt(2) / uniform.size, gram / np.sqrt(2)]


@functools.lru_cache(maxsize=64)
def _across(space: AxisSpace) -> np.ndarray:
    """Values on a few lines. They keep clear of the corners, where no grid resolves a lid's jump."""
    line = space.modes.line
    points = np.unique(((line.points - 1) * HEIGHTS[2:-2]).round().astype(int))
    return np.asarray(sample_matrix(space, 0, line.grid_rule)[:, points] / np.sqrt(len(points)))


class TensorResolution:
    def __init__(self, fields: TensorFields, solves: Sequence[Solve]) -> None:
        self._fields, self._solves = fields, solves

    def _tails(self, space: AxisSpace, axis: int) -> list[np.ndarray]:
        if (line := space.modes.line).walled:
            return _walled_tails(space)
        return [in_tail(line.uniform, self._fields.layout.kept(axis))[space.modes.numbers] * 1.0]

    def _squares(self, component: int) -> list[float]:
        """This rank's share of the mean square, of the variance, and of two tails along each axis."""
        fields, spaces = self._fields, self._fields.spaces[component]
        array, series = fields.state.arrays[component], [each.modes.is_series[V0] * 1.0 for each in spaces]
        constants = [project_matrix(each, 0, each.modes.line.mean_rule).sum(axis=0) for each in spaces]
        one = fields.masked(np.ones(fields.shape), [own * each for own, each in zip(series, constants, strict=True)])
        whole = fields.masked(array, series)
        varying = whole - one * fields.comm.sum(np.vdot(one, whole))
        squares = [np.vdot(whole, whole), np.vdot(varying, varying)]
        for axis, space in enumerate(spaces):
            lines = applied(along, array, [None, *(None if i == axis else _across(spaces[i]) for i in (1, 2))])
            lines = fields.slabs.whole(lines) if axis == 0 else fields.slabs.trace(lines, _across(spaces[0]), 0)
            tails = [along(lines, matrix, axis) for matrix in self._tails(space, axis)]
            squares += [np.vdot(each, each) / fields.comm.size for each in (tails[0], tails[-1])]
        return squares

    def tails(self) -> Tails:
        squares = [
            np.sum([self._squares(component) for component in solve.components], axis=0) for solve in self._solves
        ]
        sizes = np.sqrt(self._fields.comm.sum(squares)).T
        return Tails(sizes[0], sizes[1], np.maximum(sizes[2::2], sizes[3::2]))
