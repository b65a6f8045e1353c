"""Read and write spectra that lie in tiles."""

import numpy as np

from fcpde.backends.llvm.layout import TiledLayout
from fcpde.bases.line import Line


class TiledState:
    """A `State` on an array [tile, component, k, part, lane], with k in the order that the kernels' FFT leaves."""

    def __init__(self, cells: np.ndarray, layout: TiledLayout) -> None:
        self._cells, self._layout = cells, layout
        self._positions = np.argsort(layout.line_order)
        self.writes = 0

    def read(self, component: int, k: np.ndarray | slice = slice(None)) -> np.ndarray:
        return self._layout.from_blocks(self._cells[:, component, self._positions[k]])

    def write(self, component: int, spectrum: np.ndarray) -> None:
        layout = self._layout
        self._cells[:, component, : layout.line.size] = layout.to_blocks(spectrum[:, layout.line_order] + 0j)
        self.writes += 1

    def contract(self, weights: np.ndarray) -> np.ndarray:
        layout, cells = self._layout, self._cells
        rows = weights[layout.line_order].T
        parts = np.concatenate([rows.real, rows.imag]) @ cells.reshape(*cells.shape[:3], -1)[:, :, : layout.line.size]
        complex_parts = layout.from_blocks(parts.reshape(*parts.shape[:3], *cells.shape[3:]))
        by_real, by_imaginary = np.split(complex_parts, 2, axis=-1)
        return np.asarray(by_real + 1j * by_imaginary)

    def is_finite(self) -> np.ndarray:
        line = self._layout.line
        # Between walls every write ends with an FFT, whose first coefficient sums the whole line.
        cells = self._cells[:, :, : 1 if isinstance(line, Line) and line.walled else None]
        with np.errstate(all="ignore"):
            return np.asarray(np.isfinite(cells.reshape(*cells.shape[:2], -1).sum(axis=(0, 2))))
