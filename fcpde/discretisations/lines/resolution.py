"""The tails of the spectra in a box with at most one walled axis."""

from collections.abc import Iterator

import numpy as np

from fcpde.arrays import add, is_on_host, xp
from fcpde.bases.line import SIDES
from fcpde.core.resolution import HEIGHTS, in_tail
from fcpde.discretisations.lines.fields import LineFields, LineState
from fcpde.plan.records import COLUMN, LINE, ROW

# The checks come while a run holds all its arrays, so they read this many values at a time.
VALUES_AT_ONCE = 2**16


class Resolution:
    """It keeps the matrices of its measures."""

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

    def _contract(self, state: LineState, weights: np.ndarray) -> np.ndarray:
        """[mode, component, i] of weights[k, i] on the Fourier coefficients."""
        if not self._to_uniform:
            return state.contract(weights)
        by_space = [state.contract(matrix @ weights) for matrix in self._to_uniform]
        return xp.stack([by_space[space][:, component] for component, space in enumerate(self._spaces)], axis=1)

    def _parts_of_tail(self, state: LineState, component: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Some of its Fourier coefficients k at a time, each with their values."""
        k = np.flatnonzero(self._in_tail(LINE))
        if self._to_uniform:
            yield k, state.read(component) @ self._to_uniform[self._spaces[component]][:, k]
            return
        at_once = max(1, VALUES_AT_ONCE // max(1, self._fields.layout.mode_count))
        if not is_on_host(state.read(component, slice(0))):
            at_once = self._uniform.size
        for first in range(0, len(k), at_once):
            yield k[first : first + at_once], state.read(component, k[first : first + at_once])

    def __call__(self, fields: LineFields, _: object) -> np.ndarray:
        """The `Reading` for `tails_of`."""
        state = fields.state
        layout = fields.layout
        line = self._uniform

        def squares(values: np.ndarray, modes: np.ndarray | float = 1.0) -> np.ndarray:
            return (layout.parseval_weights * modes) @ xp.vecdot(values, values).real / values.shape[-1]

        values = self._contract(state, self._at_heights)
        mean_mode = np.flatnonzero(layout.wavevectors.gamma == 0)
        rows = [squares(values)]
        offsets = values[mean_mode].real.mean(axis=-1)
        values = add(values, -offsets[..., None], mean_mode)
        rows.append(squares(values))
        for axis in ROW, COLUMN:
            rows += [squares(values, self._in_tail(axis)[layout.modes[axis]])] * 2
        del values
        # The continuation of a constant has a small tail of its own.
        of_constant = line.transform(np.ones(line.points))
        power = np.zeros(len(self._spaces))
        for component in range(len(self._spaces)):
            for k, tail in self._parts_of_tail(state, component):
                tail = add(tail, -offsets[:, [component]] * of_constant[k], mean_mode)
                power = add(power, squares(tail) * len(k) / line.size**2, component)
        if not line.walled:
            return xp.array([*rows, power, power]).T
        # Next to a wall, the last Gram coefficient is the tail.
        near = [line.series_at(line.coordinates()[line.near_wall(side)]) for side in SIDES]
        gram = self._contract(state, np.stack(near, axis=1) @ line.table.projector[-1])
        return xp.array([*rows, power, squares(gram)]).T

    def _in_tail(self, axis: int) -> np.ndarray:
        line = self._fields.layout.lines[axis]
        return in_tail(line.uniform) if line.walled else in_tail(line.uniform, self._fields.layout.kept(axis))
