"""A quantity that has been bound to one simulation: its shape, and how to measure it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fcpde.arrays import xp
from fcpde.language.expressions import Expression, component_labels
from fcpde.parallel.communicator import Communicator

# The dimensions of a vector's index, or of a tensor's two.
COMPONENT = "component"
SECOND_COMPONENT = "second_component"
# Files and pictures have a tensor's indices as one dimension: xx, xy, ..., zz.
COMPONENT_PAIR = "component_pair"


@dataclass(frozen=True)
class Shape:
    """The dimensions of a quantity, in order, with their coordinates. `position` says where a slice lies.

    `held` gives this rank's part of each dimension that is shared out among the ranks.
    """

    dimensions: dict[str, np.ndarray]
    position: dict[str, float] = field(default_factory=dict)
    held: Mapping[str, slice] = field(default_factory=dict)

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(map(len, self.dimensions.values()))

    @property
    def distributed(self) -> bool:
        return bool(self.held)

    @property
    def region(self) -> tuple[slice, ...]:
        return tuple(self.held.get(name, slice(0, len(values))) for name, values in self.dimensions.items())


@dataclass(frozen=True)
class Measurement:
    """`measure()` gives this rank's `shape.region` of the present value. All ranks call it together.

    `digest()` is a hash of what is measured, whatever the way that its `expression` is written. Of a complex
    quantity, all this is for the real part, and `imaginary` measures the other.
    """

    shape: Shape
    measure: Callable[[], np.ndarray]
    describe: Callable[[], str]
    digest: Callable[[], str]
    expression: Expression
    imaginary: "Measurement | None" = None

    def local(self) -> np.ndarray:
        """This rank's region of the value, real or complex."""
        if self.imaginary is None:
            return self.measure()
        return xp.asarray(self.measure() + 1j * self.imaginary.measure())

    def with_paired_indices(self) -> "Measurement":
        """A tensor gets `COMPONENT_PAIR` in place of its first two dimensions."""
        if SECOND_COMPONENT not in self.shape.dimensions:
            return self
        others = list(self.shape.dimensions.items())[2:]
        dimensions = {COMPONENT_PAIR: np.array(component_labels(2)), **dict(others)}

        def measure() -> np.ndarray:
            values = self.measure()
            return values.reshape(9, *values.shape[2:])

        imaginary = self.imaginary and self.imaginary.with_paired_indices()
        return replace(self, shape=replace(self.shape, dimensions=dimensions), measure=measure, imaginary=imaginary)

    def whole(self, comm: Communicator) -> np.ndarray:
        """All of the value, on every rank."""
        values = self.local()
        if not self.shape.distributed or comm.size == 1:
            return values
        gathered = np.zeros(self.shape.sizes, values.dtype)
        gathered[self.shape.region] = values
        return summed(gathered, comm)


def summed(values: np.ndarray, comm: Communicator) -> np.ndarray:
    """The sum over the ranks of a real or complex array."""
    if np.iscomplexobj(values):
        return np.asarray(comm.sum(values.real) + 1j * comm.sum(values.imag))
    return comm.sum(values)
