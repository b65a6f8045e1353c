"""The real, orthonormal bases of one axis of a box with corners, in which derivatives are diagonal.

As for a Galerkin line there are two spaces: V0, and its derivatives V1. Their bases f_j and g_j are numbered alike, and

    f_j' = k_j g_j.

On a periodic axis they are cosines and sines. Between walls the f_j vanish on the `fixed` walls, but for one `lifted`
function for each such wall, which is orthogonal to the others and has k = 0. Two `carried` slots hold the slopes on the
walls in V0, and the values there in V1. Slots of V1 that no function needs are empty.

On a symmetric axis the first `even_count` of the f_j are even, and the others odd.
"""

import functools

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.bases.galerkin import GalerkinLine
from fcpde.bases.quadrature import Quadrature
from fcpde.bases.wall_gaps import Gap, gap_of

V0, V1 = 0, 1
# Transforms are dense matrices along every axis.
MOST_PERIODIC_POINTS = 2048
# [carried slot, side]. The slopes of an even function are opposite.
CARRIED_ON_WALLS = np.array([[-1.0, 1.0], [1.0, 1.0]]) / np.sqrt(2)


class AxisModes:
    """Matrices act from the right. `to_line[space]` gives the `line`'s coefficients, and `from_line` undoes that.

    `is_series[space]` marks the slots that hold functions, and `is_free` those of V0 that are not lifted.
    """

    def __init__(self, line: Basis, fixed: tuple[bool, bool]) -> None:
        self.line = line
        self.fixed = fixed
        self.size = line.size
        self.k: np.ndarray = np.zeros(self.size)
        self.even_count: int | None = None
        self.lifted: list[int] = []
        self.carried: list[int] = []
        self.to_line: np.ndarray = np.zeros((2, self.size, self.size), dtype=float if line.walled else complex)
        if isinstance(line, GalerkinLine):
            self._set_eigenfunctions(line)
        else:
            self._set_waves()
        squared_norm = 1 if line.walled else self.size**2
        self.from_line = self.to_line.conj().swapaxes(1, 2) / squared_norm
        self.is_series: np.ndarray = np.asarray(self.to_line.any(axis=2))
        self.is_series[:, self.carried] = False
        self.is_free = self.is_series[V0] & ~np.isin(np.arange(self.size), self.lifted)

    def _set_waves(self) -> None:
        n = self.size
        self.even_count = n // 2 + 1
        self.numbers = np.append(np.arange(self.even_count), np.arange(1, (n + 1) // 2))
        self.k = 2 * np.pi / self.line.length * self.numbers
        for slot, number in enumerate(self.numbers):
            if 2 * number % n == 0:
                # The constant is in both spaces, and the derivative of the Nyquist mode in neither.
                self.to_line[V0, slot, number] = n
                self.to_line[V1, slot, number] = n * (number == 0)
            else:
                phase = 1 if slot < self.even_count else -1j
                amplitude = n / np.sqrt(2) * phase * np.array([1, 1j])
                self.to_line[:, slot, number] = amplitude
                self.to_line[:, slot, -number] = amplitude.conj()

    def _set_eigenfunctions(self, line: GalerkinLine) -> None:
        n = line.points
        even = line.functions.even_count
        k = line.wavenumbers()
        sides = np.flatnonzero(self.fixed)
        families = [(np.arange(n), sides, [0, 1])]
        if even is not None and self.fixed[0] == self.fixed[1]:
            families = [(np.arange(even), sides[:1], [0]), (np.arange(even, n), sides[:1], [1])]
            self.even_count = even + 1
        first = 0
        for members, walls, carried in families:
            moving = members[k[members] > 0]
            slots = first + np.arange(len(members))
            f = np.eye(len(members))
            g = -np.eye(len(members))[:, k[members] > 0]
            own = k[members]
            if len(walls):
                f, g, own = _vanishing_on(line.wall_loads[np.ix_(walls, members)], k[members])
                self.lifted += slots[-len(walls) :].tolist()
            self.to_line[V0][np.ix_(slots, members)] = f
            self.to_line[V1][np.ix_(slots, moving)] = g
            self.k[slots] = own
            self.carried += range(slots[-1] + 1, slots[-1] + 1 + len(carried))
            first += len(members) + len(carried)
        self.to_line[:, self.carried, n:] = CARRIED_ON_WALLS

    def _line_space(self, space: int) -> int:
        return space % self.line.spaces

    def _derivatives(self, space: int, order: int, gap: Gap | None) -> np.ndarray:
        own = self._line_space(space)
        return self.line.differentiate(gap_of(self.to_line[space], self.line, own, gap), order, own)

    def sample(self, rule: Quadrature, space: int, order: int = 0, gap: Gap | None = None) -> np.ndarray:
        """[slot, place] of a derivative of the function, or of its `gap`."""
        derivatives = self._derivatives(space, order, gap)
        return np.ascontiguousarray(rule.sample(derivatives, self._line_space(space + order)).real)

    def project(self, rule: Quadrature, space: int, order: int = 0) -> np.ndarray:
        """[place, slot], which takes a function's values to the coefficients of its derivative."""
        own = self._line_space(space + order)
        coefficients = self.line.differentiate(rule.project(np.eye(len(rule.weights)), own), order, own)
        return np.ascontiguousarray((coefficients @ self.from_line[space]).real)

    def transfer(
        self, space: int, order: int, target: "AxisModes", target_space: int, gap: Gap | None = None
    ) -> np.ndarray:
        """[slot, slot of the target] of a derivative."""
        if self is target and space == target_space and not order and gap is None:
            return np.eye(self.size)
        spaces = self._line_space(space + order), self._line_space(target_space)
        derivatives = self._derivatives(space, order, gap)
        matrix = (self.line.convert(derivatives, *spaces) @ target.from_line[target_space]).real
        return np.ascontiguousarray(matrix)

    def on_walls(self, space: int, order: int = 0) -> np.ndarray:
        """[slot, side] of a derivative."""
        return self.sample(self.line.grid_rule, space, order)[:, [0, -1]]

    @functools.cached_property
    def carried_values(self) -> np.ndarray:
        """[slot, side], which reads the carried slopes or values. Its transpose writes them."""
        return np.ascontiguousarray(self.to_line[V0][:, -2:].real)

    @functools.cached_property
    def series_on_walls(self) -> np.ndarray:
        """[space, slot, side]: what the series themselves give for the carried values."""
        assert isinstance(self.line, GalerkinLine)
        return np.asarray(self.to_line[:, :, :-2] @ self.line.series_on_walls)

    @functools.cached_property
    def completions(self) -> np.ndarray:
        """[space, slot, slot], which fills the carried slots from the series."""
        series = np.eye(self.size) * self.is_series[:, None]
        return np.asarray(series + self.series_on_walls @ self.carried_values.T)


def _vanishing_on(walls: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The f_j among some cosines with the values walls[wall, cosine], the g_j among their sines, and the k_j."""
    count = len(walls)
    basis = np.linalg.qr(walls.T, mode="complete")[0]
    # Singular values keep the digits that the eigenvalues of the stiffness matrix would lose.
    left, norms, right = np.linalg.svd((-k[:, None] * basis[:, count:])[k > 0])
    f = np.vstack([right[::-1] @ basis[:, count:].T, basis[:, :count].T])
    # With both walls fixed, V1 has one more function than the free ones have derivatives: the constant.
    g = np.zeros((len(k), len(left)))
    g[: len(norms)] = left.T[: len(norms)][::-1]
    g[len(norms) : len(left)] = left.T[len(norms) :]
    return f, g, np.append(norms[::-1], np.zeros(count))


@functools.lru_cache(maxsize=32)
def axis_modes(line: Basis, fixed: tuple[bool, bool]) -> AxisModes:
    return AxisModes(line, fixed)
