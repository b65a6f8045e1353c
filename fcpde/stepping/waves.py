"""The plane waves that stand for a grid's whole spectrum."""

import itertools

import numpy as np

from fcpde.parallel.layout import Layout
from fcpde.plan.records import LINE
from fcpde.stepping.wall_bands import WallBands


class Waves:
    """Wavevectors along the axes and diagonals of the spectrum. The first `corner_count` are the shortest."""

    def __init__(self, layout: Layout, bands: WallBands) -> None:
        highest = [
            int(np.flatnonzero(layout.kept(axis)[: line.size // 2 + 1])[-1]) for axis, line in enumerate(layout.lines)
        ]
        # Products act fastest a little below the highest mode, where the filter has not yet set in.
        # A Nyquist mode is not carried at all.
        carried = [layout.damping(axis) * ~line.is_nyquist() for axis, line in enumerate(layout.lines)]
        advected = [int((np.arange(top + 1) * carried[axis][: top + 1]).argmax()) for axis, top in enumerate(highest)]
        units = np.array([2 * np.pi / (line.size * line.spacing) for line in layout.lines])
        shells = [np.array(advected), np.array(highest)]
        reach = float((units * advected).max()) / 2
        while reach > units[np.array(highest) > 0].min(initial=np.inf) / 2:
            shells.append(np.minimum(advected, np.ceil(reach / units)))
            reach /= 2
        # A wave and its mirror image are each other's conjugates, so one stands for both.
        choices = [(1, 0, -1) if top else (0,) for top in highest]
        signs = np.array([sign for sign in itertools.product(*choices) if sign >= (0, 0, 0)])
        rows = [list(dict.fromkeys(map(tuple, (signs * shell).astype(int)))) for shell in shells]
        numbers = np.array(list(dict.fromkeys(itertools.chain(*rows))))
        self.corner_count = len(rows[0])
        self.numbers = numbers
        self.k = numbers * units
        self._walled = {axis: line for axis, line in enumerate(layout.lines) if line.walled}
        for axis, line in self._walled.items():
            self.k[:, axis] = np.where(numbers[:, axis] == 0, np.pi / line.length, self.k[:, axis])
        self._is_nyquist = np.stack([line.is_nyquist()[numbers[:, axis]] for axis, line in enumerate(layout.lines)], -1)
        self.is_longest = numbers[:, LINE] == 0
        self.are_longest = (abs(numbers).max(axis=1) <= 1) & ~numbers[:, list(self._walled)].any(axis=1)
        self.damping = np.prod([layout.damping(axis)[numbers[:, axis]] for axis in range(3)], axis=0)
        self.bands = bands
        self._latest: tuple[object, tuple[np.ndarray, np.ndarray]] | None = None

    def at(self, points: np.ndarray | None, chosen: slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """k as [point, wave, axis], for even and for odd derivatives. On a Fourier line it is the same everywhere."""
        # Each term of each form asks for the same points in turn.
        key = points is not None and points[:3].tobytes(), chosen
        if self._latest is None or self._latest[0] != key:
            k = self.k[None, chosen]
            if points is not None:
                k = self._local(k, points, chosen)
            self._latest = key, (k, np.where(self._is_nyquist[chosen], 0, k))
        return self._latest[1]

    def _local(self, k: np.ndarray, points: np.ndarray, chosen: slice) -> np.ndarray:
        """Waves are longer where the cells are wide, and shorter near a wall."""
        for axis, line in self._walled.items():
            resolution = line.resolution(points[axis])
            if (resolution != 1).any():
                k = np.broadcast_to(k, (len(resolution), *k.shape[1:])).copy()
                across = self.k[chosen, axis]
                local = np.copysign(np.maximum(abs(np.outer(resolution, across)), np.pi / line.length), across)
                k[:, :, axis] = np.where(self.numbers[chosen, axis] == 0, across, local)
        least = self.bands.least_wavenumbers(points)
        if least.any():
            k = np.copysign(np.maximum(abs(k), least.T[:, None]), k)
        return k
