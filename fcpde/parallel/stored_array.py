"""An array that the ranks hold in parts, on its way into a file."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Region = tuple[slice, ...]


@dataclass(frozen=True)
class Array:
    """What goes to `file[key][index]`. `values()` gives this rank's `region`; if that is None, rank 0 has it all."""

    key: str
    index: tuple[int, ...]
    sizes: tuple[int, ...]
    dtype: type[np.generic]
    region: Region | None
    values: Callable[[], np.ndarray]

    @property
    def row_bytes(self) -> int:
        return math.prod(self.sizes[1:]) * np.dtype(self.dtype).itemsize
