"""A quick look at the sampled forms, which tells how the limit of stability has moved since it was found."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fcpde.stepping.frozen_coefficients import FIRST_FORM, FrozenCoefficients
from fcpde.stepping.stepper import Stepper

# A wave must fit where the rate is high, so the limit follows a norm of the rate more closely than it does the peak.
# In turbulence the norm of power 2^4 follows it to 4%, and the peak to 6 to 10%.
SQUARINGS = 4
# A rate in one direction counts as no less than this share of that in the other.
MINOR = 0.4
# A form has spread if an end of its range has moved out by the first share of that range, and has shrunk if the second
# is all that is left.
SPREAD = 1 / 3
SHRUNK = 1 / 4
# A change is round-off below this share of what the form's field could give it.
NEGLIGIBLE = 1e-9


class RateMonitor:
    """Call after `Stepper.begin`, on all ranks together."""

    def __init__(self, stepper: Stepper, frozen: FrozenCoefficients) -> None:
        self._stepper = stepper
        self._frozen = frozen
        self._comm = stepper.fields.comm
        forms = [form for phase in stepper.plan.phases for form in phase.sweep.forms]
        owners = {component: index for index, solve in enumerate(stepper.plan.solves) for component in solve.components}
        self._owners = np.array([owners[form[0].source] for form in forms])

    @cached_property
    def _is_interior(self) -> np.ndarray:
        """1 or 0 for each sample. Their places never change."""
        least = self._frozen.waves.bands.least_wavenumbers(self._stepper.backend.samples())
        return np.where(least.any(axis=0), 0.0, 1.0)

    def forms(self) -> np.ndarray:
        """[form, sample] on this rank."""
        if not len(self._owners):
            return np.zeros((0, 0))
        return self._stepper.backend.samples()[FIRST_FORM - 1 :]

    def mean_rates(
        self, forms: np.ndarray, gradients: Sequence[Sequence[float]], offsets: Sequence[float]
    ) -> np.ndarray:
        """Norms of the fastest linearised rate: away from the walls in each of two directions, and in the whole box.

        They are kept apart so that a flow cannot speed up unseen behind a faster one that a wall keeps harmless.
        """
        if not len(forms):
            return np.zeros(3)
        signed = np.array(gradients) @ forms + np.array(offsets)[:, None]
        rates = np.array([signed.max(axis=0, initial=0), -signed.min(axis=0, initial=0)])
        peak = float(self._comm.max(rates.max(initial=1e-300)))
        powers = rates / peak
        for _ in range(SQUARINGS):
            powers *= powers
        interior = self._is_interior
        sums = self._comm.sum([*powers @ interior, powers.sum(), interior.sum(), interior.sum(), len(interior)])
        norms = peak * (sums[:3] / np.maximum(sums[3:], 1)) ** (0.5**SQUARINGS)
        norms[:2] = np.maximum(norms[:2], MINOR * norms[:2].max())
        return np.asarray(norms)

    def ranges(self, forms: np.ndarray) -> np.ndarray:
        """The least and the largest value of each form, as [2, form]."""
        negated, largest = self._comm.max([-forms.min(axis=1, initial=np.inf), forms.max(axis=1, initial=-np.inf)])
        return np.array([-negated, largest])

    def has_spread(self, ranges: np.ndarray, earlier: np.ndarray) -> bool:
        """Whether any form reaches so far beyond its earlier range that the rates may no longer be linear in it."""
        beyond = np.maximum(earlier[0] - ranges[0], ranges[1] - earlier[1])
        return self._is_any_positive(beyond - SPREAD * (earlier[1] - earlier[0]), ranges)

    def has_shrunk(self, ranges: np.ndarray, earlier: np.ndarray) -> bool:
        return self._is_any_positive(SHRUNK * abs(earlier).max(axis=0) - abs(ranges).max(axis=0), ranges)

    def _is_any_positive(self, excesses: np.ndarray, ranges: np.ndarray) -> bool:
        """Beyond round-off, which would differ with the number of ranks."""
        if not (excesses > 0).any():
            return False
        factors = self._frozen.form_factors()
        field_sizes = abs(ranges).max(axis=0) / np.maximum(factors, 1e-300)
        largest = np.where(self._owners == self._owners[:, None], field_sizes, 0).max(axis=1)
        return bool((excesses > NEGLIGIBLE * factors * largest).any())
