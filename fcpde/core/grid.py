"""The places at which fields have values, and this rank's part of them."""

import copy
from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np

from fcpde.arrays import as_number, xp
from fcpde.bases.quadrature import Quadrature
from fcpde.parallel.communicator import Communicator
from fcpde.plan.formula import Leaf


class Grid:
    """The places of one of `rules` along each of a Plan's axes. A rank has its `region` of the values there."""

    def __init__(self, rules: Sequence[Quadrature], spans: Sequence[range], comm: Communicator, threads: int) -> None:
        self.rules = tuple(rules)
        self.comm = comm
        self.threads = threads
        self.region = tuple(slice(span.start, span.stop) for span in spans)
        self.shape = tuple(map(len, spans))
        self.integrated_axes: tuple[int, ...] = ()

    def integrating(self, axes: Iterable[int]) -> Self:
        """The same places, for integrals over some axes: a given function with edges has its equivalent values."""
        grid = copy.copy(self)
        grid.integrated_axes = tuple(sorted(axes))
        return grid

    def own_part(self, values: np.ndarray) -> np.ndarray:
        """Of values at all the places, which may be of length 1 along an axis."""
        return xp.broadcast_to(values, [len(rule.weights) for rule in self.rules])[self.region]

    def coordinates(self) -> dict[Leaf, np.ndarray]:
        mesh = np.ix_(*(rule.coordinates[part] for rule, part in zip(self.rules, self.region, strict=True)))
        return {("coordinate", axis): values for axis, values in enumerate(mesh)}

    def contracted(self, values: np.ndarray, weights: dict[int, np.ndarray]) -> np.ndarray:
        """Sum over some axes with weights. Every rank gets the whole result, with length 1 along those."""
        for axis, along in weights.items():
            values = xp.expand_dims(xp.einsum(values, [0, 1, 2], along[self.region[axis]], [axis]), axis)
        if self.comm.size == 1:
            return values
        own = list(self.region)
        shape = [len(rule.weights) for rule in self.rules]
        for axis in weights:
            own[axis] = slice(None)
            shape[axis] = 1
        whole = np.zeros(shape)
        whole[*own] = values
        return self.comm.sum(whole)

    def mean(self, values: np.ndarray) -> float:
        return as_number(self.contracted(values, {axis: rule.weights for axis, rule in enumerate(self.rules)}).sum())
