"""The Galerkin basis of a walled axis, uniform or stretched: the FC-Gram interpolants, and their derivatives.

There are two spaces of functions. With (f, g) the mean of f g over the axis, both have orthonormal bases:

    COSINES   phi_j, j < n: combinations of the n cardinal functions, with (phi_i', phi_j') = k_j**2 delta_ij
    SINES     psi_j = -phi_j' / k_j, for j > 0

A function has n + 2 coefficients. The last two are carried beside the series: its slopes on the two walls among the
cosines, and its values there among the sines. With B_j = (-phi_j(lower), phi_j(upper)) / length, derivatives are

    (c, slopes)' = (-k c, slopes)                exactly, among the sines,
    (s, values)' = k s + values . B              weakly, among the cosines.

Scalars, and the normal component of a solenoidal vector, are sums of cosines. Its tangential components and its
multiplier are sums of sines. Diffusion and the projection are then diagonal. As in collocation, a small system for each
horizontal mode meets the wall conditions, and a new step needs no factorisation. On a symmetric grid each function is
even or odd, which halves the work of a transform.

Where a scalar's value is given on a wall, its slope there is the one that conserves it. If an explicit term holds its
second derivative, the slope is that of its series instead, since each would otherwise feed the next.

Setting a tangential component and reading it back gives the values to the order of the method, not to the bit.
Repeating that amplifies nothing. Round-off in the continuation limits relative errors to about 1e-10, and to 1e-11 of
an offset on a tangential component.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import ClassVar

import numpy as np

from fcpde.arrays import add, complex_of, is_on_host, xp
from fcpde.bases.cardinal import Eigenfunctions, cell_rule, eigenfunctions, mapped_rule
from fcpde.bases.line import OUTWARD, Line
from fcpde.bases.quadrature import Quadrature
from fcpde.bases.stretching import checked_positions
from fcpde.errors import ProblemError

COSINES, SINES = 0, 1
MOST_POINTS = 2048
# Quadrature rules, as (places for each point, further places, the error of their map). With the first, a smooth
# function is projected to 1e-10, and the product of two functions has its mean to 1e-4 at worst. With the others, that
# of three has it to 1e-10.
PRODUCT_RULES = {False: (1.0, 14, 1e-14), True: (1.5, 20, 1e-20)}
MEAN_RULE = (2.0, 20, 1e-20)
# Of a quadrature rule: its coordinates and weights, and the matrices of `sample` and `project` for each space.
RuleMatrices = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def times(values: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """values @ matrix, without making a real matrix complex."""
    if not np.iscomplexobj(values) or np.iscomplexobj(matrix):
        return values @ matrix
    if not is_on_host(values):
        return complex_of(values.real @ matrix, values.imag @ matrix)
    # BLAS needs contiguous rows.
    flat = values.reshape(-1, values.shape[-1])
    parts = xp.concatenate([flat.real, flat.imag]) @ matrix
    return complex_of(parts[: len(flat)], parts[len(flat) :]).reshape(*values.shape[:-1], *matrix.shape[1:])


@dataclass(frozen=True)
class GalerkinLine:
    """A `Basis` whose points lie at origin + length * positions[i]. Matrices act from the right.

    If it `over_integrates`, products are formed on 3/2 as many places, so that those of two fields do not alias.
    """

    positions: tuple[float, ...]
    length: float
    origin: float
    matching: int
    over_integrates: bool = False

    walled: ClassVar[bool] = True
    integrates_edges: ClassVar[bool] = True
    padding: ClassVar[None] = None
    spaces: ClassVar[int] = 2
    recorded: ClassVar[tuple[str, ...]] = "positions", "length", "origin", "matching"

    @property
    def points(self) -> int:
        return len(self.positions)

    @property
    def size(self) -> int:
        return self.points + 2

    @cached_property
    def spacing(self) -> float:
        """The smallest."""
        return self.length * float(np.diff(self.positions).min())

    @cached_property
    def is_uniform(self) -> bool:
        return bool(abs(np.linspace(0, 1, self.points) - self.positions).max() <= np.finfo(float).eps)

    @property
    def functions(self) -> Eigenfunctions:
        return eigenfunctions(self.positions, self.matching)

    def eigenfunction_table(self) -> np.ndarray:
        """For files: the wavenumbers in units of one over the length, and then the cosines at each point."""
        return np.vstack([self.functions.wavenumbers, self.functions.values])

    def from_stored(self, coefficients: np.ndarray, space: int, table: np.ndarray) -> np.ndarray:
        """Another LAPACK may mix eigenfunctions that have nearly the same wavenumber, so a file holds its own table."""
        if np.array_equal(table, self.eigenfunction_table()):
            return coefficients
        change = table[1:].T @ self.functions.inverse.T
        if space != COSINES:
            change = change * self.functions.wavenumbers / np.append(np.inf, table[0, 1:])[:, None]
        return np.concatenate([times(coefficients[:, : self.points], change), coefficients[:, self.points :]], axis=-1)

    def coordinates(self) -> np.ndarray:
        if self.is_uniform:
            # To the bit those of the declared axis.
            return np.linspace(self.origin, self.origin + self.length, self.points)
        return self.origin + self.length * np.array(self.positions)

    def wavenumbers(self, power: int = 1) -> np.ndarray:
        """k_j**power, with k = 0 for the carried values."""
        return np.asarray(np.append(self.functions.wavenumbers / self.length, [0.0, 0.0]) ** power)

    @cached_property
    def _series_wavenumbers(self) -> np.ndarray:
        return self.wavenumbers()[: self.points]

    def filter(self) -> np.ndarray:
        return np.ones(self.size)

    def is_nyquist(self) -> np.ndarray:
        return np.zeros(self.size, dtype=bool)

    def resolution(self, coordinates: np.ndarray) -> np.ndarray:
        """The highest wavenumber that the grid holds around some places, over pi / `spacing`."""
        cells = np.gradient(self.coordinates())
        highest = np.pi / cells
        # The shortest modes cling to the walls, where they are shorter than two cells.
        highest[[0, -1]] *= max(self.wavenumbers().max() * self.spacing / np.pi, self.matching / 3.8)
        return np.asarray(np.interp(coordinates, self.coordinates(), highest) * self.spacing / np.pi)

    @cached_property
    def wall_loads(self) -> np.ndarray:
        """B, as [side, j]."""
        return np.asarray(np.array(OUTWARD)[:, None] * self.functions.values[[0, -1]] / self.length)

    @cached_property
    def series_on_walls(self) -> np.ndarray:
        """[space, j, side]: what the series themselves give for the carried values."""
        sines = self.functions.at(np.array([0.0, 1.0]))[1].T
        return np.array([-self.wavenumbers()[: self.points, None] * sines, sines])

    def carried_weight(self, space: int) -> float:
        """A carried value counts in a norm as it would over one cell."""
        return float(np.sqrt(self.spacing / self.length) * (self.spacing if space == COSINES else 1))

    def with_carried(self, series: np.ndarray, space: int) -> np.ndarray:
        """All the coefficients, from the first n."""
        return xp.concatenate([series, times(series, self.series_on_walls[space])], axis=-1)

    def _series(self, s: np.ndarray) -> np.ndarray:
        """[space, coefficient, place]. On a wall, the sines give the carried value."""
        matrices = np.zeros((self.spaces, self.size, len(s)))
        matrices[:, : self.points] = np.array(self.functions.at(s)).swapaxes(1, 2)
        for side in 0, 1:
            matrices[COSINES, : self.points, s == side] = self.functions.values[-side]
            matrices[SINES, :, s == side] = np.eye(self.size)[self.points + side]
        return matrices

    @cached_property
    def _at_points(self) -> np.ndarray:
        matrices = self._series(np.linspace(0, 1, self.points))
        # Sines go by way of the nearest cosines with the same wall values, so that reading and setting cannot amplify.
        values = self.functions.values
        n = self.points
        nearest = self.conversions[SINES, :, :n]
        on_walls = values[[0, -1]].T
        nearest = nearest + (matrices[SINES][:, [0, -1]] - nearest @ on_walls) @ np.linalg.pinv(on_walls)
        matrices[COSINES, :n] = values.T
        matrices[SINES, :, 1:-1] = nearest @ values[1:-1].T
        return matrices

    def restore(self, coefficients: np.ndarray, space: int = COSINES) -> np.ndarray:
        return times(coefficients, self._at_points[space])

    def transform(self, values: np.ndarray, space: int = COSINES) -> np.ndarray:
        """The interpolant among the cosines, and the nearest function to it among the sines."""
        # An offset is taken off first, so that it leaves no round-off in the other coefficients.
        series = times(values - values[..., :1], self.functions.inverse.T)
        series = add(series, values[..., 0], (..., 0))
        return self.convert(self.with_carried(series, COSINES), COSINES, space)

    @cached_property
    def conversions(self) -> np.ndarray:
        """[source space, coefficient, coefficient]: the projections from each space onto the other."""
        s, weights = self.functions.cardinal.exact_rule()
        cosines, sines = self.functions.at(s)
        n = self.points
        overlaps = cosines.T @ (sines * (weights * self.functions.cardinal.at(s)[2])[:, None])
        matrices = np.zeros((self.spaces, self.size, self.size))
        matrices[COSINES, :n] = np.column_stack([overlaps, self.functions.values[[0, -1]].T])
        matrices[SINES, :n] = self.with_carried(overlaps.T, COSINES)
        return matrices

    def convert(self, coefficients: np.ndarray, space: int, target: int) -> np.ndarray:
        return coefficients if space == target else times(coefficients, self.conversions[space])

    def differentiate(self, coefficients: np.ndarray, order: int, space: int) -> np.ndarray:
        n = self.points
        k = self._series_wavenumbers
        for taken in range(order):
            series = coefficients[..., :n]
            carried = coefficients[..., n:]
            if (space + taken) % 2 == COSINES:
                coefficients = xp.concatenate([-k * series, carried], axis=-1)
            else:
                coefficients = self.with_carried(k * series + times(carried, self.wall_loads), COSINES)
        return coefficients

    def real_part(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients.real

    def derivative(self, values: np.ndarray, order: int = 1) -> np.ndarray:
        return self.restore(self.differentiate(self.transform(values), order, COSINES), order % 2)

    def at_wall(self, values: np.ndarray, side: int, order: int = 0) -> np.ndarray:
        return self.derivative(values, order)[..., -side] if order else values[..., -side]

    @cached_property
    def wall_functional(self) -> Callable[[int, int, int], np.ndarray]:
        """(side, order, space) gives the weights on the coefficients for a derivative on a wall."""

        @cache
        def weights(side: int, order: int, space: int) -> np.ndarray:
            return self.differentiate(np.eye(self.size), order, space) @ self._at_points[(space + order) % 2][:, -side]

        return weights

    def mean_functional(self, space: int) -> np.ndarray:
        """Weights on the coefficients that give the mean."""
        return np.eye(self.size)[0] if space == COSINES else self.conversions[SINES, :, 0]

    def mean_weights(self) -> np.ndarray:
        return self.functions.inverse[0]

    def series_at(self, positions: np.ndarray, space: int = COSINES) -> np.ndarray:
        x = np.clip((np.asarray(positions, dtype=float) - self.origin) / self.length, 0, 1)
        on_wall = np.minimum(x, 1 - x) * self.length <= 4 * np.spacing(abs(self.origin) + self.length)
        return self._series(np.where(on_wall, x.round(), self.functions.cardinal.inverse_map(x)))[space]

    def interpolation_weights(self, position: float) -> np.ndarray:
        return np.asarray(self.transform(np.eye(self.points)) @ self.series_at(np.array([position]))[:, 0])

    @cached_property
    def grid_rule(self) -> Quadrature:
        return Quadrature(self.coordinates(), self.mean_weights(), self.restore, self.transform)

    @cached_property
    def product_matrices(self) -> RuleMatrices:
        return self._matrices(*PRODUCT_RULES[self.over_integrates])

    @cached_property
    def product_rule(self) -> Quadrature:
        return _rule(*self.product_matrices)

    @cached_property
    def mean_rule(self) -> Quadrature:
        return _rule(*self._matrices(*MEAN_RULE))

    @cached_property
    def _layered_rules(self) -> dict[tuple[float, ...], Quadrature]:
        return {}

    def layered_rule(self, jumps: tuple[float, ...]) -> Quadrature:
        """A rule whose cells end on each jump of the integrand, which so keeps its true position."""
        if jumps not in self._layered_rules:
            cardinal = self.functions.cardinal
            nodes = np.linspace(0, 1, self.points)
            edges = cardinal.inverse_map((np.array(jumps) - self.origin) / self.length)
            inner, weights = cell_rule(np.unique([*nodes, *edges]))
            values, _, jacobian = cardinal.at(s := np.concatenate([[0.0], inner, [1.0]]))
            self._layered_rules.clear()
            self._layered_rules[jumps] = _rule(*self._completed(values, np.pad(weights, 1) * jacobian, self._series(s)))
        return self._layered_rules[jumps]

    def _matrices(self, for_each_point: float, further: int, error: float) -> RuleMatrices:
        """The walls are places too, with no weight, since a weak derivative needs the values there."""
        inner, weights = mapped_rule(int(for_each_point * self.points) + further, error)
        s = np.concatenate([[0.0], inner, [1.0]])
        n = self.points
        values, _, jacobian = self.functions.cardinal.at(s)
        sample = self._series(s)
        weights = np.pad(weights, 1) * jacobian
        # The least change of the weights makes the rule exact for the cosines, and so for offsets.
        weighted = sample[COSINES, :n] * weights
        errors = weighted.sum(axis=1) - np.eye(1, n)[0]
        weights -= np.linalg.solve(weighted @ sample[COSINES, :n].T, errors) @ weighted
        if (even := self.functions.even_count) is not None:
            # Exact symmetry lets the kernels work on half of each matrix.
            signs = np.where(np.arange(n) < even, 1, -1)[:, None] * np.array([1, -1])[:, None, None]
            sample[:, :n] = (sample[:, :n] + signs * sample[:, :n, ::-1]) / 2
            weights = (weights + weights[::-1]) / 2
        return self._completed(values, weights, sample)

    def _completed(self, interpolants: np.ndarray, weights: np.ndarray, sample: np.ndarray) -> RuleMatrices:
        project = (sample * weights).swapaxes(1, 2).copy()
        n = self.points
        project[COSINES] = self.with_carried(project[COSINES, :, :n], COSINES)
        project[SINES, [0, -1], [n, n + 1]] = 1
        x = np.concatenate([[0.0], interpolants[1:-1] @ self.positions, [1.0]])
        return self.origin + self.length * x, weights, sample, project

    @property
    def uniform(self) -> Line:
        """The Fourier line of the values, taken as equally spaced."""
        return self.functions.cardinal.line


def _rule(coordinates: np.ndarray, weights: np.ndarray, sample: np.ndarray, project: np.ndarray) -> Quadrature:
    def apply(matrices: np.ndarray, values: np.ndarray, space: int) -> np.ndarray:
        return times(values, matrices[space])

    return Quadrature(coordinates, weights, partial(apply, sample), partial(apply, project))


def stretched_line(line: Line, positions: np.ndarray) -> GalerkinLine:
    """Between the walls of a uniform line, with its points moved to some positions from 0 to 1."""
    if line.points > MOST_POINTS:
        raise ProblemError(
            f"A stretched axis has at most {MOST_POINTS} points, not {line.points}. Use fewer, and a stronger stretch."
        )
    return GalerkinLine(checked_positions(positions, line.matching), line.length, line.origin, line.matching)


def galerkin_line(line: object, over_integrates: bool) -> GalerkinLine:
    """On the points of any walled line."""
    if isinstance(line, Line):
        line = stretched_line(line, np.linspace(0, 1, line.points))
    assert isinstance(line, GalerkinLine)
    return replace(line, over_integrates=over_integrates)
