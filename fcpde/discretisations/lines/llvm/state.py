"""Read and write spectra that lie in tiles."""

import numpy as np

from fcpde.bases.line import Line
from fcpde.discretisations.lines.llvm.layout import TiledLayout

# A component with no more numbers than this is read and written through a table of their places, in one call.
FEW_NUMBERS = 2**15
TILES_AT_ONCE = 64


class TiledState:
    """A `State` on an array [tile, component, k, part, lane], with k in the order that the kernels' FFT leaves."""

    def __init__(self, cells: np.ndarray, layout: TiledLayout) -> None:
        self._cells = cells
        self._layout = layout
        self._positions = np.argsort(layout.line_order)
        self.writes = 0
        self._numbers = cells.reshape(-1, copy=False)
        self._places = None
        if cells[:, 0].size <= FEW_NUMBERS:
            places = np.arange(cells.size).reshape(cells.shape)[:, 0, self._positions]
            self._places = layout.from_blocks(places).view(float).astype(np.intp)

    def read(self, component: int, k: np.ndarray | slice = slice(None)) -> np.ndarray:
        if self._places is None:
            return self._layout.from_blocks(self._cells[:, component, self._positions[k]])
        return self._numbers[component * self._cells[0, 0].size :].take(self._places).view(complex)[:, k]

    def write(self, component: int, spectrum: np.ndarray) -> None:
        layout = self._layout
        spectrum = np.ascontiguousarray(spectrum, dtype=complex)
        if self._places is None:
            self._cells[:, component, self._positions] = layout.to_blocks(spectrum)
        else:
            self._cells[layout.mode_count // layout.block :, component] = 0
            self._numbers[component * self._cells[0, 0].size :][self._places] = spectrum.view(float)
        self.writes += 1

    def contract(self, weights: np.ndarray) -> np.ndarray:
        layout = self._layout
        cells = self._cells
        count = weights.shape[1]
        rows = weights[layout.line_order].T
        rows = np.concatenate([rows.real, rows.imag])
        result = np.empty((layout.mode_count, cells.shape[1], count), complex)
        # Some tiles at a time, since a run's checks should add little to its memory.
        for first in range(0, len(cells), TILES_AT_ONCE):
            some = cells[first : first + TILES_AT_ONCE]
            own = result[first * layout.block :][: TILES_AT_ONCE * layout.block]
            products = rows @ some.reshape(*some.shape[:3], -1)[:, :, : layout.line.size]
            parts = products.reshape(len(some), -1, 2, count, 2, layout.block)
            # [part of the weight, part of the value, mode, component, sum]
            parts = parts.transpose(2, 4, 0, 5, 1, 3).reshape(2, 2, -1, *own.shape[1:])[:, :, : len(own)]
            own.real = parts[0, 0] - parts[1, 1]
            own.imag = parts[0, 1] + parts[1, 0]
        return result

    def is_finite(self) -> np.ndarray:
        line = self._layout.line
        cells = self._cells
        if isinstance(line, Line) and line.walled:
            # Between walls every write ends with an FFT, whose first coefficient sums the whole line.
            cells = cells[:, :, :1]
        with np.errstate(all="ignore"):
            return np.asarray(np.isfinite(cells.reshape(*cells.shape[:2], -1).sum(axis=(0, 2))))
