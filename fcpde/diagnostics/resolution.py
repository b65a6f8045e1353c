"""Cheap measurements of the state: whether it is finite, and how well it is resolved."""

from typing import NamedTuple

import numpy as np

from fcpde.bases.line import SIDES, mode_numbers
from fcpde.parallel.communicator import Communicator
from fcpde.plan.records import COLUMN, LINE, ROW
from fcpde.stepping.stepper import Stepper

# Fractions of the line, off the walls and off any simple node.
HEIGHTS = np.array([0.013, 0.071, 0.213, 0.409, 0.557, 0.757, 0.911, 0.983])
# The tail of a spectrum starts at this fraction of the highest wavenumber.
TAIL = 0.75
# A field is resolved while its tail is below this fraction of it.
HIGHEST_TAIL = 0.01


class Tails(NamedTuple):
    """For each evolved solve: its size, its departure from its mean, and [axis, solve] of its barely resolved part."""

    sizes: np.ndarray
    variations: np.ndarray
    tails: np.ndarray


class Resolution:
    """Sizes are root mean squares, one for each evolved solve."""

    def __init__(self, stepper: Stepper, comm: Communicator) -> None:
        self._stepper, self._comm, self._layout = stepper, comm, stepper.layout
        line = self._layout.line
        self._at_heights = line.series_at(line.origin + line.length * HEIGHTS)
        self._members = np.array(
            [
                np.isin(np.arange(len(stepper.plan.components)), solve.components)
                for solve in stepper.plan.evolution.solves
            ]
        )

    def not_finite(self) -> list[str]:
        # Between walls every step ends with an FFT, whose first coefficient sums the whole line.
        state = self._stepper.storage.state[:, :, : 1 if self._layout.line.walled else None]
        with np.errstate(all="ignore"):
            sums = state.reshape(*state.shape[:2], -1).sum(axis=(0, 2))
        return [
            solve.name for solve in self._stepper.plan.solves if not np.isfinite(sums[list(solve.components)]).all()
        ]

    def _apply(self, functionals: np.ndarray) -> np.ndarray:
        """functionals[k, i] on every line, as [mode, component, i]."""
        layout, state = self._layout, self._stepper.storage.state
        weights = functionals[layout.line_order].T
        parts = (
            np.concatenate([weights.real, weights.imag]) @ state.reshape(*state.shape[:3], -1)[:, :, : layout.line.size]
        )
        by_real, by_imaginary = np.split(
            layout.from_tiles(parts.reshape(*parts.shape[:3], *state.shape[3:])), 2, axis=-1
        )
        return np.asarray(by_real + 1j * by_imaginary)

    def _size(self, values: np.ndarray, modes: np.ndarray | float = 1.0) -> np.ndarray:
        squares = (self._layout.parseval_weights * modes) @ (values.real**2 + values.imag**2).mean(axis=-1)
        return np.sqrt(self._members @ self._comm.sum(squares))

    def tails(self) -> Tails:
        layout, line, state = self._layout, self._layout.line, self._stepper.storage.state
        values, mean_mode = self._apply(self._at_heights), np.flatnonzero(layout.wavevectors.gamma == 0)
        sizes, offsets = self._size(values), values[mean_mode].real.mean(axis=-1)
        values[mean_mode] -= offsets[..., None]
        tails = [self._size(values, self._in_tail(axis)[layout.modes[axis]]) for axis in (ROW, COLUMN)]
        stored = np.flatnonzero(self._in_tail(LINE)[layout.line_order])
        # The continuation of a constant has a small tail of its own.
        of_constant = line.transform(np.ones(line.points))[layout.line_order[stored]]
        power = np.zeros(state.shape[1])
        for component in range(len(power)) if stored.size else ():
            tail = layout.from_tiles(state[:, component, stored])
            tail[mean_mode] -= offsets[:, [component]] * of_constant
            power[component] = layout.parseval_weights @ (tail.real**2 + tail.imag**2).sum(axis=1) / line.size**2
        along = np.sqrt(self._members @ self._comm.sum(power))
        if line.walled:
            # Next to a wall, the last Gram coefficient is the tail.
            near = [line.series_at(line.coordinates()[line.near_wall(side)]) for side in SIDES]
            along = np.maximum(along, self._size(self._apply(np.stack(near, axis=1) @ line.table.projector[-1])))
        return Tails(sizes, self._size(values), np.array([*tails, along]))

    def _in_tail(self, axis: int) -> np.ndarray:
        numbers = abs(mode_numbers(self._layout.lines[axis].size))
        return np.asarray(numbers > max(2, TAIL * numbers[self._layout.kept(axis)].max()))
