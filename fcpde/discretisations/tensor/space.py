"""The tensor product of one basis along each axis, which holds a component in a box with corners."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fcpde.bases.quadrature import Quadrature
from fcpde.bases.wall_gaps import Gap
from fcpde.discretisations.tensor.axis_modes import V0, V1, AxisModes, axis_modes
from fcpde.discretisations.tensor.local_conditions import fixed_sides
from fcpde.plan.plan import Plan
from fcpde.plan.records import Solve

# Of a periodic axis's matrices, relative to their largest entry.
ROUND_OFF = 1e-12


class AxisSpace(NamedTuple):
    modes: AxisModes
    space: int


TensorSpace = tuple[AxisSpace, ...]


def scalar_space(plan: Plan) -> TensorSpace:
    """Slot 0 of each axis is the constant."""
    return tuple(AxisSpace(axis_modes(axis.line, (False, False)), V0) for axis in plan.axes)


def multiplier_space(plan: Plan, solve: Solve) -> TensorSpace:
    return tuple(
        AxisSpace(axis_modes(axis.line, fixed_sides(solve, index)), V1) for index, axis in enumerate(plan.axes)
    )


def component_space(multiplier: TensorSpace, direction: int) -> TensorSpace:
    """Of a solenoidal vector, whose divergence is then exactly in the space of its multiplier."""
    return *multiplier[:direction], AxisSpace(multiplier[direction].modes, V0), *multiplier[direction + 1 :]


def component_spaces(plan: Plan) -> list[TensorSpace]:
    spaces = [scalar_space(plan)] * len(plan.components)
    for solve in plan.solves:
        for component, direction in zip(solve.components, solve.directions, strict=False):
            spaces[component] = component_space(multiplier_space(plan, solve), direction)
    return spaces


@functools.lru_cache(maxsize=256)
def sample_matrix(source: AxisSpace, order: int, rule: Quadrature, gap: Gap | None = None) -> np.ndarray:
    return source.modes.sample(rule, source.space, order, gap)


@functools.lru_cache(maxsize=256)
def project_matrix(target: AxisSpace, order: int, rule: Quadrature) -> np.ndarray:
    return target.modes.project(rule, target.space, order)


@functools.lru_cache(maxsize=256)
def transfer_matrix(source: AxisSpace, order: int, target: AxisSpace, gap: Gap | None = None) -> np.ndarray:
    """Only its diagonal, if it has nothing else."""
    matrix = source.modes.transfer(source.space, order, *target, gap)
    diagonal = matrix.diagonal().copy()
    is_diagonal = abs(matrix - np.diag(diagonal)).max() <= ROUND_OFF * abs(diagonal).max()
    return diagonal if is_diagonal else matrix


def applied(
    along: Callable[[np.ndarray, np.ndarray, int], np.ndarray], array: np.ndarray, matrices: Sequence[np.ndarray | None]
) -> np.ndarray:
    """One matrix along each axis. The result may be the array itself."""
    for axis, matrix in enumerate(matrices):
        if matrix is not None and not (matrix.size == len(matrix) == array.shape[axis] and (matrix == 1).all()):
            array = along(array, matrix, axis)
    return array


def all_but(axis: int, matrices: Sequence[np.ndarray | None]) -> list[np.ndarray | None]:
    """For `applied`, which then leaves one axis as it is."""
    return [*matrices[:axis], None, *matrices[axis + 1 :]]


def face_shape(shape: Sequence[int], axis: int, walls: int) -> tuple[int, ...]:
    """That of a face across an axis, for one wall or for both."""
    return *shape[:axis], walls, *shape[axis + 1 :]
