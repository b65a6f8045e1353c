"""Between a Plan's three axes, with the walled one last, and the user's, in the order x, y, z."""

from collections.abc import Iterable, Sequence

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.plan.records import Axis


class AxisOrder:
    """`axes` numbers the Plan's axes that the domain has, in the user's order. `shape` has their points."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.names = [axis.name for axis in axes]
        self.bases: list[Basis] = [axis.line for axis in axes]
        self.coordinates = [basis.coordinates() for basis in self.bases]
        self.axes = sorted((index for index, axis in enumerate(axes) if axis.present), key=self.names.__getitem__)
        self.shape = tuple(self.bases[axis].points for axis in self.axes)
        self._places = np.argsort([axis for axis in range(3) if axis not in self.axes] + self.axes).tolist()

    def to_user(self, values: np.ndarray, without: Iterable[int] = ()) -> np.ndarray:
        """Reorder the axes, and drop the absent ones and those in `without`, which all have length 1."""
        kept = [axis for axis in self.axes if axis not in without]
        dropped = [axis for axis in range(3) if axis not in kept]
        return values.transpose(dropped + kept)[(0,) * len(dropped)]

    def to_plan(self, values: np.ndarray) -> np.ndarray:
        return values.reshape((1,) * (3 - len(self.axes)) + values.shape).transpose(self._places)
