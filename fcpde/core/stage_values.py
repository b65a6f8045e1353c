"""The evolved fields at each stage of a step, compressed so that their norms in bands of wavenumbers cost little."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Protocol, Self

import numpy as np

from fcpde.arrays import put, xp
from fcpde.core.bands import patternless
from fcpde.schemes import Scheme
from fcpde.twins import HasTwin

DIRECTIONS = 4


def plain_zeros(*shape: int) -> np.ndarray:
    return np.zeros(shape)


class StageMeasures(Protocol):
    """What the control of the step asks of `StageValues`."""

    is_on: bool

    @property
    def wall_error(self) -> float: ...

    def copy(self, source: int, target: int) -> None: ...

    def mean_squares(self, combinations: np.ndarray) -> np.ndarray: ...

    def whole_mean_squares(self, combination: np.ndarray) -> np.ndarray: ...

    def projections(self, combination: np.ndarray) -> np.ndarray: ...


class StageValues(HasTwin, ABC):
    """While `is_on`, the back end fills `latest` whenever the latest values change.

    A component's values make a table [entry, place]. Entries lie along the last axis, and places along the other two.
    `along[component, entry, band]` and `across[component, place, axis, band]` are the weights that their squares have
    in each band, and in the tail, which comes last. `labels` number the places in the same way on any ranks.
    """

    host_only = "latest", "stages"
    # The error in space that a solve makes at any step, over the tail along the last axis.
    wall_error = 0.0

    def __init__(
        self,
        latest: np.ndarray,
        scheme: Scheme,
        along: np.ndarray,
        across: np.ndarray,
        labels: np.ndarray,
        zeros: Callable[..., np.ndarray] = plain_zeros,
    ) -> None:
        self.is_on = False
        self.latest = latest
        self.stages = zeros(len(scheme.error_weights), *latest.shape)
        self._along = along
        self._across = across.reshape(*across.shape[:2], 2 * along.shape[-1])
        self._entry_weights = along[..., :-1].sum(axis=-1)[:, None, :]
        self._place_weights = across[..., 0, :-1].sum(axis=-1)[:, :, None]
        directions = np.arange(DIRECTIONS)[:, None]
        entry_signs = patternless(DIRECTIONS * np.arange(along.shape[1]) + directions)
        place_signs = patternless(DIRECTIONS * labels + directions + 1)
        self._entry_signs = entry_signs * np.sqrt(self._entry_weights / DIRECTIONS)
        self._place_signs = place_signs * np.sqrt(self._place_weights).swapaxes(1, 2)
        self._is_along = np.sign(self._along)
        self._is_across = np.sign(self._across)

    def at_end(self) -> Self:
        """A twin whose `latest` is the record of the last stage, for a back end that fills that record itself."""
        twin = copy.copy(self)
        twin.latest = self.stages[-1]
        return twin

    def record(self, stage: int) -> None:
        """Keep the latest values as those of `stage`, where stage 0 is the start of the step."""
        if self.is_on:
            self.stages = put(self.stages, stage, self.latest)

    def copy(self, source: int, target: int) -> None:
        self.stages = put(self.stages, target, self.stages[source])

    @abstractmethod
    def compress(self, spectra: Sequence[np.ndarray]) -> None:
        """Fill `latest` from the spectra of the evolved components."""

    @abstractmethod
    def _tables(self, values: np.ndarray) -> np.ndarray:
        """[row, component, entry, place], from rows that are each shaped like `latest`."""

    def _combined(self, combinations: np.ndarray) -> np.ndarray:
        values = combinations @ self.stages.reshape(len(self.stages), -1)
        return values.reshape(len(combinations), *self.stages.shape[1:])

    def mean_squares(self, combinations: np.ndarray) -> np.ndarray:
        """This rank's share for each row of weights on the stages, as [row, component, axis, band].

        The bands of each axis add up to the whole. After them comes the tail.
        """
        values = self._combined(combinations)
        squares = self._tables(values**2)
        across = self._entry_weights @ squares @ self._across
        along = (squares @ self._place_weights).swapaxes(-1, -2) @ self._along
        return xp.concatenate([across, along], axis=-1).reshape(*squares.shape[:2], 3, -1)

    def whole_mean_squares(self, combination: np.ndarray) -> np.ndarray:
        """This rank's share for each component."""
        squares = self._tables(self._combined(combination[None]) ** 2)[0]
        return (self._entry_weights @ squares @ self._place_weights).ravel()

    def projections(self, combination: np.ndarray) -> np.ndarray:
        """This rank's share of each band along a few fixed directions, as [direction, component, axis, band].

        The squares of the whole add up to about the band's mean square.
        """
        table = self._tables(self._combined(combination[None]))[0]
        across = (self._entry_signs @ table * self._place_signs) @ self._is_across
        along = (self._place_signs @ table.swapaxes(1, 2) * self._entry_signs) @ self._is_along
        by_band = xp.concatenate([across, along], axis=-1).reshape(len(table), DIRECTIONS, 3, -1)
        return by_band[..., :-1].swapaxes(0, 1)
