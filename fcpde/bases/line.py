"""A line of equally spaced points, walled or periodic, and its Fourier representation."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from fcpde.arrays import xp
from fcpde.bases.padding import Padding, mode_numbers
from fcpde.bases.quadrature import Quadrature
from fcpde.fcgram import stencils, tables
from fcpde.fcgram.table_file import Table

# A side is 0 for the wall at the lower coordinate and 1 for the other.
SIDES = (0, 1)
OUTWARD = (-1, 1)
FILTER_STRENGTH = 16 * np.log(10)
FILTER_ORDER = 100


def fastest_continuation(points: int) -> int:
    """The C in 25..33 that makes the FFT cheapest, by the size times the sum of its prime factors."""

    def cost(continuation: int) -> int:
        size = rest = points + continuation
        factor_sum = 0
        factor = 2
        while factor * factor <= rest:
            if rest % factor:
                factor += 1
            else:
                factor_sum += factor
                rest //= factor
        return size * (factor_sum + rest)

    return min(range(25, 34), key=cost)


@dataclass(frozen=True)
class Line:
    """A `Basis` of Fourier modes on equally spaced points. Values are along the last axis of every array.

    Between walls the values are first continued: `continuation` more, found from the `matching` points next to each
    wall, make them smoothly periodic. A periodic line has `matching` = 0. If it has a `padding`, products are formed on
    that finer grid. Otherwise they are formed at the points, and filtered.

    Example:
        >>> line = fc.Walled(1, 41).line
        >>> points = line.coordinates()
        >>> bool(abs(line.derivative(np.exp(points)) - np.exp(points)).max() < 1e-8)
        True
    """

    points: int
    length: float
    origin: float = 0.0
    matching: int = 0
    continuation: int = 0
    padding: Padding | None = None

    spaces: ClassVar[int] = 1
    recorded: ClassVar[tuple[str, ...]] = "points", "length", "origin", "matching", "continuation"

    @property
    def walled(self) -> bool:
        return self.matching > 0

    @property
    def integrates_edges(self) -> bool:
        return not self.walled

    @property
    def size(self) -> int:
        """The length of the FFT."""
        return self.points + self.continuation

    @property
    def spacing(self) -> float:
        return self.length / (self.points - self.walled)

    @property
    def table(self) -> Table:
        return tables.keeping_constants(self.matching, self.continuation)

    def coordinates(self) -> np.ndarray:
        return np.linspace(self.origin, self.origin + self.length, self.points, endpoint=self.walled)

    def is_nyquist(self) -> np.ndarray:
        return 2 * np.arange(self.size) == self.size

    def wavenumbers(self, power: int = 1) -> np.ndarray:
        """k**power in numpy's FFT order. Odd powers drop the Nyquist mode, whose sign is ambiguous."""
        values = (2 * np.pi / (self.size * self.spacing) * mode_numbers(self.size)) ** power
        return np.where(self.is_nyquist(), 0.0, values) if power % 2 else values

    def filter(self) -> np.ndarray:
        if self.padding is not None:
            return self.padding.is_held.astype(float)
        return np.exp(-FILTER_STRENGTH * (2 * mode_numbers(self.size) / self.size) ** FILTER_ORDER)

    def near_wall(self, side: int) -> np.ndarray:
        """Indices of the matching points, from the wall inward."""
        inward = np.arange(self.matching)
        return self.points - 1 - inward if side else inward

    def extend(self, values: np.ndarray) -> np.ndarray:
        """Append the C values that make `values` smoothly periodic."""
        if not self.walled:
            return values
        near, to_gram, to_gap = self._continuation
        # Two products, since the Gram coefficients must cancel before the large blending weights act on them.
        gap = values.take(near, axis=-1).reshape(-1, len(near)) @ to_gram @ to_gap
        return xp.concatenate([values, gap.reshape(*values.shape[:-1], self.continuation)], axis=-1)

    @cached_property
    def _continuation(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The matching points of both walls, and the matrices from them to Gram coefficients, and on to the gap."""
        table = self.table
        near = np.concatenate([self.near_wall(side)[::-1] for side in SIDES])
        return near, np.kron(np.eye(2), table.projector.T), np.vstack([table.blend[::-1].T, table.blend.T])

    def transform(self, values: np.ndarray, space: int = 0) -> np.ndarray:
        return xp.fft.fft(self.extend(values))

    def restore(self, coefficients: np.ndarray, space: int = 0) -> np.ndarray:
        return xp.fft.ifft(coefficients)[..., : self.points]

    def differentiate(self, coefficients: np.ndarray, order: int, space: int) -> np.ndarray:
        return coefficients * (1j**order * self.wavenumbers(order)) if order else coefficients

    def convert(self, coefficients: np.ndarray, space: int, target: int) -> np.ndarray:
        return coefficients

    def real_part(self, coefficients: np.ndarray) -> np.ndarray:
        return (coefficients + coefficients.take(-np.arange(self.size) % self.size, axis=-1).conj()) * 0.5

    def resolution(self, coordinates: np.ndarray) -> np.ndarray:
        return np.ones(np.shape(coordinates))

    @property
    def uniform(self) -> "Line":
        return self

    @cached_property
    def grid_rule(self) -> Quadrature:
        return Quadrature(self.coordinates(), self.mean_weights(), self.restore, self.transform)

    @cached_property
    def product_rule(self) -> Quadrature:
        padding = self.padding
        if padding is None or padding.points == self.points:
            return self.grid_rule

        def sample(coefficients: np.ndarray, space: int) -> np.ndarray:
            return xp.fft.ifft(padding.pad(coefficients), norm="forward") / self.size

        def project(values: np.ndarray, space: int) -> np.ndarray:
            return padding.truncate(xp.fft.fft(values, norm="forward")) * self.size

        finer = Line(padding.points, self.length, self.origin)
        return Quadrature(finer.coordinates(), finer.mean_weights(), sample, project)

    @property
    def mean_rule(self) -> Quadrature:
        return self.grid_rule

    def derivative(self, values: np.ndarray, order: int = 1) -> np.ndarray:
        result = self.restore(self.transform(values) * 1j**order * self.wavenumbers(order))
        return result if np.iscomplexobj(values) else result.real

    def series_at(self, positions: np.ndarray, space: int = 0) -> np.ndarray:
        """The matrix that takes the output of `transform` to values at any positions."""
        k = 2 * np.pi / (self.size * self.spacing) * mode_numbers(self.size)
        phases = np.exp(1j * np.outer(k, np.asarray(positions) - self.origin))
        return np.where(self.is_nyquist()[:, None], phases.real, phases) / self.size

    def interpolation_weights(self, position: float) -> np.ndarray:
        """Weights on all the points that give the value of the series at one position."""
        index = (position - self.origin) / self.spacing
        if abs(index - round(index)) < 1e-9:
            return np.where(np.arange(self.points) == round(index) % self.points, 1.0, 0.0)
        return self.fold_weights(np.fft.fft(self.series_at(np.array([position]))[:, 0]).real)

    def fold_weights(self, extended: np.ndarray) -> np.ndarray:
        """From weights on the output of `extend` to weights on its input."""
        weights = extended[..., : self.points].copy()
        gap = extended[..., self.points :]
        if not self.walled:
            return weights
        for side in SIDES:
            outward = gap if side else gap[..., ::-1]
            weights[..., self.near_wall(side)[::-1]] += outward @ self.table.blend @ self.table.projector
        return weights

    def wall_weights(self, side: int, order: int) -> np.ndarray:
        """Weights on the points `near_wall` for a derivative along the axis, at the wall."""
        return stencils.inward_derivative(self.matching, order) / (-OUTWARD[side] * self.spacing) ** order

    def at_wall(self, values: np.ndarray, side: int, order: int = 0) -> np.ndarray:
        if not order:
            return values[..., -side].copy()
        return values[..., self.near_wall(side)] @ self.wall_weights(side, order)

    def series_weights(self, side: int, order: int) -> np.ndarray:
        """Weights on the output of `transform` for a derivative of the series itself, at the wall."""
        phases = np.exp(2j * np.pi * (mode_numbers(self.size) * (self.points - 1) * side % self.size) / self.size)
        return 1j**order * self.wavenumbers(order) * phases / self.size

    def wall_value(
        self, values: np.ndarray, side: int, coefficients: dict[int, np.ndarray | float], data: np.ndarray | float
    ) -> np.ndarray:
        """The wall value that makes the sum of coefficients[n] * (d/dz)**n f equal `data` there.

        {1: 1} is a Neumann condition, {2: 1} a second derivative and {1: 1, 0: c} a Robin condition,
        where c may differ from line to line.
        """
        weights = sum(np.multiply.outer(c, self.wall_weights(side, order)) for order, c in coefficients.items())
        weights = np.asarray(weights)
        inside = (weights[..., 1:] * values[..., self.near_wall(side)[1:]]).sum(axis=-1)
        return (data - inside) / weights[..., 0]

    def mean_weights(self) -> np.ndarray:
        """Weights of the mean over the line: exact for polynomials of degree below d."""
        weights = np.ones(self.points)
        if self.walled:
            for side in SIDES:
                weights[self.near_wall(side)] += stencils.end_correction(self.matching)
        return weights * self.spacing / self.length

    def gap_bump(self) -> np.ndarray:
        """The transform of a smooth bump of unit sum that is zero on every physical point."""
        window = np.kaiser(self.continuation + 2, np.pi * (self.continuation + 1) / 2)[1:-1]
        return np.fft.fft(np.concatenate([np.zeros(self.points), window / window.sum()]))
