"""Measure cheaply how well the grid resolves the fields, from the tails of their spectra.

Every 25 steps, each field's *tail* is measured: the top quarter of its spectrum, and the highest term of the polynomial
that continues it at each wall. If the tail is above 1% of the field's departure from its mean, a warning names the
field and the axis. A field at a millionth of what it has been, or of what its terms could make it, is taken for noise.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fcpde.backends.bands import is_in_tail
from fcpde.bases.line import SIDES, Line
from fcpde.bases.padding import mode_numbers
from fcpde.fields.line_fields import LineFields
from fcpde.plan.records import COLUMN, LINE, ROW, Solve

# Fractions of the line, off the walls and off any simple node.
HEIGHTS = np.array([0.013, 0.071, 0.213, 0.409, 0.557, 0.757, 0.911, 0.983])
# A field is resolved while its tail is below this fraction of it.
HIGHEST_TAIL = 0.01
# The checks come while a run holds all its arrays, so they read this many values at a time.
VALUES_AT_ONCE = 2**16


class Tails(NamedTuple):
    """For each solve: its size, its departure from its mean, and [axis, solve] of its barely resolved part."""

    sizes: np.ndarray
    variations: np.ndarray
    tails: np.ndarray


class Resolution:
    """Sizes are root mean squares, one for each of the `solves`."""

    def __init__(self, fields: LineFields, solves: Sequence[Solve]) -> None:
        self._plan, self._state, self._comm, self._layout = fields.plan, fields.state, fields.comm, fields.layout
        line, components = fields.line, np.arange(len(fields.plan.components))
        self._spaces = np.array([fields.plan.space_of(component) for component in range(len(components))])
        # The grid sees its values as equally spaced, so heights and tails are those of that Fourier line.
        self._uniform = uniform = line.uniform
        self._to_uniform = [
            None if uniform is line else uniform.transform(line.restore(np.eye(line.size), space))
            for space in range(line.spaces)
        ]
        self._at_heights = uniform.series_at(uniform.origin + uniform.length * HEIGHTS)
        self._members = np.array([np.isin(components, solve.components) for solve in solves])

    def _contract(self, weights: np.ndarray) -> np.ndarray:
        """[mode, component, i] of weights[k, i] on the Fourier coefficients."""
        parts = [self._state.contract(weights if matrix is None else matrix @ weights) for matrix in self._to_uniform]
        return parts[0] if len(parts) == 1 else np.choose(self._spaces[:, None], parts)

    def _read(self, component: int, k: np.ndarray) -> np.ndarray:
        matrix = self._to_uniform[self._spaces[component]]
        return self._state.read(component, k) if matrix is None else self._state.read(component) @ matrix[:, k]

    def _size(self, values: np.ndarray, modes: np.ndarray | float = 1.0) -> np.ndarray:
        parts = np.ascontiguousarray(values).view(float)
        squares = (self._layout.parseval_weights * modes) @ np.vecdot(parts, parts) / values.shape[-1]
        return np.sqrt(self._members @ self._comm.sum(squares))

    def tails(self) -> Tails:
        layout, line = self._layout, self._uniform
        values, mean_mode = self._contract(self._at_heights), np.flatnonzero(layout.wavevectors.gamma == 0)
        sizes, offsets = self._size(values), values[mean_mode].real.mean(axis=-1)
        values[mean_mode] -= offsets[..., None]
        tails = [self._size(values, self._in_tail(axis)[layout.modes[axis]]) for axis in (ROW, COLUMN)]
        variations, k = self._size(values), np.flatnonzero(self._in_tail(LINE))
        del values
        # The continuation of a constant has a small tail of its own.
        of_constant = line.transform(np.ones(line.points))[k]
        power = np.zeros(len(self._plan.components))
        at_once = max(1, VALUES_AT_ONCE // max(1, layout.mode_count) if line is self._layout.line else len(k))
        for component, first in itertools.product(range(len(power)), range(0, len(k), at_once)):
            tail = self._read(component, k[first : first + at_once])
            tail[mean_mode] -= offsets[:, [component]] * of_constant[first : first + at_once]
            power[component] += layout.parseval_weights @ (tail.real**2 + tail.imag**2).sum(axis=1) / line.size**2
        along = np.sqrt(self._members @ self._comm.sum(power))
        if line.walled:
            # Next to a wall, the last Gram coefficient is the tail.
            near = [line.series_at(line.coordinates()[line.near_wall(side)]) for side in SIDES]
            along = np.maximum(along, self._size(self._contract(np.stack(near, axis=1) @ line.table.projector[-1])))
        return Tails(sizes, variations, np.array([*tails, along]))

    def _in_tail(self, axis: int) -> np.ndarray:
        return in_tail(self._layout.lines[axis].uniform, self._layout.kept(axis))


def in_tail(line: Line, kept: np.ndarray) -> np.ndarray:
    """Which Fourier modes are barely resolved. Dealiasing may have `kept` only some of a periodic line's."""
    numbers = abs(mode_numbers(line.size))
    return is_in_tail(numbers, (numbers if line.walled else numbers[kept]).max())
