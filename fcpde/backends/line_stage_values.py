"""Stage values of a box with at most one walled axis."""

import math
from collections.abc import Callable

import numpy as np

from fcpde.backends.stage_values import DIRECTIONS, GOLDEN_RATIO, StageValues, patternless, plain_zeros
from fcpde.bases.line import SIDES, Line
from fcpde.parallel.layout import Layout, round_up
from fcpde.plan.records import COLUMN, ROW
from fcpde.schemes import Scheme

# A component with more values than this is compressed to about as many, with at least FEWEST_BINS for each line.
MOST_VALUES, FEWEST_BINS = 2048, 8
VALUES_AT_ONCE = 2**15


class LineStageValues(StageValues):
    """Each line v is compressed to bins, b[j] = sum over m of weights[j + m B] v[j + m B], for j < B.

    The weights have no pattern, so the bins have about the norm of v, wherever along the line it is large. Between
    walls two more entries follow: the last Gram coefficient at each wall, which measures the error in space.
    Of a Galerkin line, v is the orthonormal coefficients, and its solve adds no error that depends on the step.

    While `is_on`, the back end fills `latest`: [mode, component, entry] in the blocks of its layout, made by `zeros`.
    """

    def __init__(
        self, layout: Layout, components: int, scheme: Scheme, zeros: Callable[..., np.ndarray] = plain_zeros
    ) -> None:
        self._layout, line = layout, layout.line
        rows, columns = layout.plane_shape
        self.bins = min(line.points, max(FEWEST_BINS, MOST_VALUES // (rows * (columns // 2 + 1))))
        index = np.arange(round_up(line.points, self.bins))
        weights = np.ones(len(index))
        if self.bins < line.points:
            weights = patternless(len(index))
        self.weights = weights[: line.points] / np.linalg.norm(weights[: line.points])
        if not isinstance(line, Line):
            self.weights *= np.sqrt(line.points)
        latest = zeros(
            layout.block_count,
            components,
            self.bins + (2 if isinstance(line, Line) and line.walled else 0),
            2,
            layout.block,
        )
        super().__init__(latest, scheme, zeros)
        self._parseval = layout.to_blocks(layout.parseval_weights)
        # Phases with no pattern, that do not depend on which rank holds a mode.
        numbers = 1 + layout.modes[ROW] * columns + layout.modes[COLUMN]
        self._across = layout.to_blocks(np.cos(2 * np.pi * (numbers**2 * GOLDEN_RATIO % 1)) + 1.5)
        self._along = np.cos(2 * np.pi * GOLDEN_RATIO * np.arange(DIRECTIONS * self.bins) ** 2).reshape(-1, self.bins)

    def compress(self, spectra: np.ndarray) -> None:
        """Fill `latest` from spectra[component, mode, k]."""
        line, bins = self._layout.line, self.bins
        lines = line.restore(spectra) if isinstance(line, Line) else spectra[..., : line.points]
        weighted = np.zeros((*lines.shape[:2], round_up(line.points, bins)), dtype=complex)
        weighted[..., : line.points] = lines * self.weights
        entries = [weighted.reshape(*lines.shape[:2], weighted.shape[-1] // bins, bins).sum(axis=2)]
        if isinstance(line, Line) and line.walled:
            entries += [lines[..., line.near_wall(side)] @ line.table.projector[-1:].T for side in SIDES]
        self.latest[:] = self._layout.to_blocks(np.concatenate(entries, axis=-1).swapaxes(0, 1))

    def mean_squares(self, combinations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        entries, width = np.zeros((len(combinations), *self.latest.shape[1:3])), 2 * self._layout.block
        at_once = max(1, VALUES_AT_ONCE // max(1, math.prod(self.latest.shape[1:])))
        with np.errstate(all="ignore"):
            for blocks in (slice(first, first + at_once) for first in range(0, len(self.latest), at_once)):
                stages = self._stages[:, blocks]
                values = (combinations @ stages.reshape(len(stages), -1)).reshape(-1, *stages.shape[1:4], width)
                values *= values
                entries += (values @ np.tile(self._parseval[blocks], 2)[:, None, :, None]).sum(axis=1)[..., 0]
        return entries[..., : self.bins].sum(axis=-1), entries[..., self.bins :].sum(axis=-1)

    def projected_change(self) -> np.ndarray:
        change = (self._stages[-1] - self._stages[0]).reshape(len(self.latest), -1, self._layout.block)
        summed = (change @ self._across[:, :, None]).sum(axis=0).reshape(self.latest.shape[1:-1])
        return np.asarray(self._along @ summed[:, : self.bins]).reshape(len(summed), -1)
