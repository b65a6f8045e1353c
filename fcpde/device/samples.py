"""The forms of a Plan at scattered places of the product grid, for the control of the step."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fcpde.arrays import xp
from fcpde.core.bands import GOLDEN_RATIO
from fcpde.core.fields import Fields
from fcpde.core.solver import Reader

# As many as the compiled back ends take. Smaller grids are sampled whole.
MOST_SAMPLES = 32_768


class Samples:
    """The places cover every plane and row, and follow no pattern of the fields."""

    def __init__(self, fields: Fields) -> None:
        grid = fields.product_grid
        if math.prod(grid.shape) <= MOST_SAMPLES:
            self._places = tuple(np.indices(grid.shape).reshape(3, -1))
        else:
            numbers = np.arange(MOST_SAMPLES)
            fractions = np.array([numbers / MOST_SAMPLES, numbers * GOLDEN_RATIO % 1, numbers * 2**0.5 % 1])
            self._places = tuple((fractions * np.array(grid.shape)[:, None]).astype(int))
        self.coordinates = [rule.coordinates[own] for rule, own in zip(grid.rules, self._places, strict=True)]

    def __call__(self, fields: Fields, _: Sequence[Any], spectra: Reader) -> np.ndarray:
        """The `Reading` of [form, place], for some spectra of all the components."""
        fields = fields.with_spectra(map(spectra, range(len(fields.plan.components))))
        return xp.array([values[self._places] for values in fields.all_forms()])
