"""Arithmetic on the spectra between steps, done wherever a back end holds them.

The functions that it is given keep to the rules of `arrays.py`. Those that are equal share a compiled program.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fcpde.core.fields import Fields

# A spectrum for each evolved component, which only the workbench can read. Its functions get a `Reader` for each.
Held = Any
# reading(fields, numbers, *readers) gives a few numbers.
Reading = Callable[..., np.ndarray]
# recipe(fields, component, numbers, *readers) gives a spectrum.
Recipe = Callable[..., np.ndarray]


class Workbench:
    """This one is for a state on the host. All ranks call each method together."""

    # Whether reading the state copies it from a device.
    is_remote = False

    def __init__(self, fields: Fields) -> None:
        self._fields = fields
        self._evolved = range(fields.plan.evolved_count)

    def hold(self) -> Held:
        """The present spectra."""
        return list(map(self._fields.state.read, self._evolved)).__getitem__

    def put_back(self, held: Held) -> None:
        for component in self._evolved:
            self._fields.state.write(component, held(component))

    def measure(self, reading: Reading, numbers: Sequence[float] = (), *held: Held) -> np.ndarray:
        return reading(self._fields, numbers, *held)

    def derive(self, recipe: Recipe, numbers: Sequence[float], *held: Held) -> Held:
        return [recipe(self._fields, component, numbers, *held) for component in self._evolved].__getitem__

    def change(self, recipe: Recipe, numbers: Sequence[float], *held: Held) -> None:
        """Set each evolved spectrum."""
        for component in self._evolved:
            self._fields.set_spectrum(component, recipe(self._fields, component, numbers, *held))
