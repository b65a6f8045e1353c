"""Choose the plane on which a quantity in three dimensions is drawn."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from fcpde.diagnostics.measurement import Shape
from fcpde.output.plot.panels import ZERO
from fcpde.parallel.communicator import Communicator

# As shares of a component's range: it is uniform along an axis below the first, and a plane shows it above the second.
UNIFORM = 0.01
SHOWN = 0.25


@dataclass(frozen=True)
class Plane:
    """The points with this `index` along `axis`, which is 0, 1 or 2 for x, y or z. `shape` is the quantity's there."""

    axis: int
    index: int
    shape: Shape


def choose_plane(values: np.ndarray, shape: Shape, periodic: Collection[str], comm: Communicator) -> Plane:
    """`values` is this rank's region, and ends in the axes x, y and z.

    The cut is across an axis along which nothing varies, or else a periodic one. It is in the middle, unless a
    component has a node there.
    """
    parts = values.reshape(int(np.prod(values.shape[:-3])), *values.shape[-3:])
    if np.iscomplexobj(parts):
        parts = np.concatenate([parts.real, parts.imag])
    extremes = [_extremes_along(axis, parts, shape, comm) for axis in range(3)]
    space = (1, 2, 3)
    low = extremes[0][0].min(space)
    high = extremes[0][1].max(space)
    varies = high - low > ZERO * np.maximum(-low, high).max(initial=0)
    ranges = (high - low)[varies]
    is_uniform = [((highs - lows).max(space)[varies] < UNIFORM * ranges).all() for lows, highs in extremes]
    axis = min((1, 2, 0), key=lambda axis: (not is_uniform[axis], "xyz"[axis] not in periodic))

    # For each plane, the share of its range that the worst-shown component has there.
    lows, highs = extremes[axis - 1]
    within_plane = tuple({*space} - {1 + axis})
    shares = ((highs.max(within_plane) - lows.min(within_plane))[varies] / ranges[:, None]).min(axis=0, initial=1)
    index = middle = len(shares) // 2
    if shares[middle] <= SHOWN and shares.max() >= 2 * shares[middle]:
        nearly_best = np.flatnonzero(shares >= 0.9 * shares.max())
        index = int(nearly_best[abs(nearly_best - middle).argmin()])
    dimensions = dict(shape.dimensions)
    coordinates = dimensions.pop("xyz"[axis])
    return Plane(axis, index, Shape(dimensions, {"xyz"[axis]: coordinates[index]}, shape.held))


def _extremes_along(axis: int, parts: np.ndarray, shape: Shape, comm: Communicator) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest finite values on each line along an axis, over all ranks."""
    sizes = [len(shape.dimensions[name]) for name in "xyz"]
    region = [shape.held.get(name, slice(None)) for name in "xyz"]
    sizes[axis] = 1
    region[axis] = slice(None)
    ends = np.full((2, len(parts), *sizes), -np.inf)
    finite = np.isfinite(parts)
    ends[0][:, *region] = -parts.min(1 + axis, keepdims=True, where=finite, initial=np.inf)
    ends[1][:, *region] = parts.max(1 + axis, keepdims=True, where=finite, initial=-np.inf)
    ends = comm.max(ends)
    return -ends[0], ends[1]
