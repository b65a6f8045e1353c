"""The tails of the spectra in a box with corners, by the measures of `core/resolution.py` along each axis."""

import functools

import numpy as np

from fcpde.arrays import xp
from fcpde.bases.line import SIDES
from fcpde.bases.padding import mode_numbers
from fcpde.core.resolution import HEIGHTS, in_tail
from fcpde.discretisations.tensor.axis_modes import V0
from fcpde.discretisations.tensor.fields import TensorFields
from fcpde.discretisations.tensor.space import AxisSpace, all_but, applied, project_matrix, sample_matrix
from fcpde.parallel.slabs import along
from fcpde.plan.records import ROW


@functools.lru_cache(maxsize=64)
def _walled_tails(space: AxisSpace) -> list[np.ndarray]:
    """Matrices whose images have the mean square of the Fourier tail, and of the last Gram coefficients."""
    uniform = space.modes.line.uniform
    values = sample_matrix(space, 0, space.modes.line.grid_rule)
    values = values - values.mean(axis=1, keepdims=True)
    tail = uniform.transform(values)[:, in_tail(uniform) & (mode_numbers(uniform.size) > 0)]
    gram = np.column_stack([values[:, uniform.near_wall(side)] @ uniform.table.projector[-1] for side in SIDES])
    return [np.column_stack([tail.real, tail.imag]) * np.sqrt(2) / uniform.size, gram / np.sqrt(2)]


@functools.lru_cache(maxsize=64)
def _across(space: AxisSpace) -> np.ndarray:
    """Values on a few lines. They keep clear of the corners, where no grid resolves a lid's jump."""
    points = np.unique(((space.modes.line.points - 1) * HEIGHTS[2:-2]).round().astype(int))
    return np.asarray(sample_matrix(space, 0, space.modes.line.grid_rule)[:, points] / np.sqrt(len(points)))


def _tail_matrices(fields: TensorFields, axis: int, space: AxisSpace) -> list[np.ndarray]:
    if space.modes.line.walled:
        return _walled_tails(space)
    return [in_tail(space.modes.line.uniform, fields.layout.kept(axis))[space.modes.numbers] * 1.0]


def _mean_squares(fields: TensorFields, component: int) -> list[float]:
    """This rank's part of the mean square, of the variance, and of two tails along each axis."""
    spaces = fields.spaces[component]
    array = fields.state.arrays[component]
    series = [space.modes.is_series[V0] * 1.0 for space in spaces]
    constants = [project_matrix(space, 0, space.modes.line.mean_rule).sum(axis=0) for space in spaces]
    one = fields.masked(np.ones(fields.shape), list(map(np.multiply, series, constants)))
    whole = fields.masked(array, series)
    varying = whole - one * fields.comm.sum(xp.vdot(one, whole))
    squares = [xp.vdot(whole, whole), xp.vdot(varying, varying)]
    for axis, space in enumerate(spaces):
        lines = applied(along, array, all_but(axis, [None, *map(_across, spaces[1:])]))
        if axis == ROW:
            lines = fields.slabs.whole(lines)
        else:
            lines = fields.slabs.trace(lines, _across(spaces[ROW]), ROW)
        tails = [along(lines, matrix, axis) for matrix in _tail_matrices(fields, axis, space)]
        squares += [xp.vdot(tail, tail) / fields.comm.size for tail in (tails[0], tails[-1])]
    return squares


def tail_squares(fields: TensorFields, _: object) -> np.ndarray:
    """The `Reading` for `tails_of`."""
    return xp.array([_mean_squares(fields, component) for component in range(len(fields.spaces))])
