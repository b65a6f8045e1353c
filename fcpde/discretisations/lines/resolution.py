"""The tails of the spectra in a box with at most one walled axis."""

from collections.abc import Iterator, Sequence

import numpy as np

from fcpde.bases.line import SIDES
from fcpde.core.resolution import HEIGHTS, Tails, in_tail
from fcpde.discretisations.lines.fields import LineFields
from fcpde.plan.records import COLUMN, LINE, ROW, Solve

# The checks come while a run holds all its arrays, so they read this many values at a time.
VALUES_AT_ONCE = 2**16


class Resolution:
    """Sizes are root mean squares."""

    def __init__(self, fields: LineFields) -> None:
        self._fields = fields
        self._spaces = np.array([fields.plan.space_of(component) for component in range(len(fields.plan.components))])
        # The grid sees its values as equally spaced, so heights and tails are those of that Fourier line.
        line = fields.line
        uniform = self._uniform = line.uniform
        self._to_uniform = []
        if uniform is not line:
            self._to_uniform = [
                uniform.transform(line.restore(np.eye(line.size), space)) for space in range(line.spaces)
            ]
        self._at_heights = uniform.series_at(uniform.origin + uniform.length * HEIGHTS)

    def _contract(self, weights: np.ndarray) -> np.ndarray:
        """[mode, component, i] of weights[k, i] on the Fourier coefficients."""
        state = self._fields.state
        if not self._to_uniform:
            return state.contract(weights)
        return np.choose(self._spaces[:, None], [state.contract(matrix @ weights) for matrix in self._to_uniform])

    def _parts_of_tail(self, component: int, k: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Some of the Fourier coefficients k at a time, each with their values."""
        state = self._fields.state
        if self._to_uniform:
            yield k, state.read(component) @ self._to_uniform[self._spaces[component]][:, k]
            return
        at_once = max(1, VALUES_AT_ONCE // max(1, self._fields.layout.mode_count))
        for first in range(0, len(k), at_once):
            yield k[first : first + at_once], state.read(component, k[first : first + at_once])

    def tails(self, solves: Sequence[Solve]) -> Tails:
        layout = self._fields.layout
        line = self._uniform
        components = np.arange(len(self._spaces))
        members = np.array([np.isin(components, solve.components) for solve in solves])

        def size(values: np.ndarray, modes: np.ndarray | float = 1.0) -> np.ndarray:
            parts = np.ascontiguousarray(values).view(float)
            squares = (layout.parseval_weights * modes) @ np.vecdot(parts, parts) / values.shape[-1]
            return np.sqrt(members @ self._fields.comm.sum(squares))

        values = self._contract(self._at_heights)
        mean_mode = np.flatnonzero(layout.wavevectors.gamma == 0)
        sizes = size(values)
        offsets = values[mean_mode].real.mean(axis=-1)
        values[mean_mode] -= offsets[..., None]
        tails = [size(values, self._in_tail(axis)[layout.modes[axis]]) for axis in (ROW, COLUMN)]
        variations = size(values)
        del values
        # The continuation of a constant has a small tail of its own.
        of_constant = line.transform(np.ones(line.points))
        power = np.zeros(len(components))
        for component in range(len(components)):
            for k, tail in self._parts_of_tail(component, np.flatnonzero(self._in_tail(LINE))):
                tail[mean_mode] -= offsets[:, [component]] * of_constant[k]
                power[component] += layout.parseval_weights @ (tail.real**2 + tail.imag**2).sum(axis=1) / line.size**2
        along = np.sqrt(members @ self._fields.comm.sum(power))
        if line.walled:
            # Next to a wall, the last Gram coefficient is the tail.
            near = [line.series_at(line.coordinates()[line.near_wall(side)]) for side in SIDES]
            along = np.maximum(along, size(self._contract(np.stack(near, axis=1) @ line.table.projector[-1])))
        return Tails(sizes, variations, np.array([*tails, along]))

    def _in_tail(self, axis: int) -> np.ndarray:
        line = self._fields.layout.lines[axis]
        return in_tail(line.uniform) if line.walled else in_tail(line.uniform, self._fields.layout.kept(axis))
