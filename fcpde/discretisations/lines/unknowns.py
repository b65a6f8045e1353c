"""The `Unknowns` of a profile on each kind of line."""

import contextlib
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.bases.galerkin import COSINES, MOST_POINTS, GalerkinLine
from fcpde.bases.line import Line
from fcpde.bases.quadrature import Quadrature
from fcpde.bases.stretching import checked_positions
from fcpde.bases.wall_gaps import Gap, gap_of
from fcpde.core.profiles import ProfileSolve, Unknowns
from fcpde.discretisations.lines.solvers import mode_solver
from fcpde.errors import ProblemError
from fcpde.plan.plan import Plan
from fcpde.plan.records import Solve
from fcpde.plan.wavevectors import Parameters, Wavevectors

# The fewest points that hold a wave.
WAVE_POINTS = 3


def line_unknowns(plan: Plan) -> Unknowns:
    if isinstance(plan.line, GalerkinLine):
        return GalerkinCoefficients(plan, plan.line)
    return PointValues(plan, plan.line)


@dataclass(frozen=True)
class _OnLine:
    plan: Plan = field(compare=False)
    line: Basis

    def solver(self, solve: Solve, modes: Wavevectors, parameters: Parameters, tau: float) -> ProfileSolve:
        solver = mode_solver(self.plan, solve, self.line, modes, parameters, tau)
        return lambda spectra, data: solver.solve(spectra[list(solve.components)], data, spectra.__getitem__)[0]

    def one_wave(self, k: float) -> Unknowns:
        length = 2 * np.pi / abs(k) if k else self.line.length
        return OneWave(self.plan, Line(WAVE_POINTS, length, self.line.origin), k)


@dataclass(frozen=True)
class PointValues(_OnLine):
    """The values at the points of a Fourier line."""

    _derivatives: dict[int, np.ndarray] = field(default_factory=dict, init=False, compare=False)
    rule = None

    @property
    def width(self) -> int:
        return self.line.points

    def term(self, factor: np.ndarray, order: int, source: int, target: int, gap: Gap | None) -> np.ndarray:
        if order not in self._derivatives:
            unit = np.eye(self.width)
            self._derivatives[order] = self.line.derivative(unit, order).T if order else unit
        return factor.reshape(-1, 1) * self._derivatives[order]

    def to_spectra(self, unknowns: np.ndarray, component: int) -> np.ndarray:
        return self.line.transform(unknowns)

    def from_spectra(self, spectra: np.ndarray, component: int) -> np.ndarray:
        return self.line.restore(spectra)

    def regridded(self, points: float) -> Unknowns:
        assert isinstance(self.line, Line)
        return PointValues(self.plan, replace(self.line, points=_point_count(self.line, points)))


@dataclass(frozen=True)
class OneWave(PointValues):
    """The amplitude of exp(i k z), on a periodic line that holds it."""

    k: float
    width = 1

    @cached_property
    def _unit(self) -> np.ndarray:
        return np.exp(1j * self.k * self.line.coordinates())[None] / np.sqrt(self.line.points)

    def term(self, factor: np.ndarray, order: int, source: int, target: int, gap: Gap | None) -> np.ndarray:
        return np.reshape(factor.flat[0] * (1j * self.k) ** order, (1, 1))

    def to_spectra(self, unknowns: np.ndarray, component: int) -> np.ndarray:
        return self.line.transform(unknowns @ self._unit)

    def from_spectra(self, spectra: np.ndarray, component: int) -> np.ndarray:
        return self.line.restore(spectra) @ self._unit.conj().T


@dataclass(frozen=True)
class GalerkinCoefficients(_OnLine):
    """The coefficients of a Galerkin line. Terms are formed as in a run, so rates converge at twice the order."""

    line: GalerkinLine

    @property
    def width(self) -> int:
        return self.line.size

    @property
    def rule(self) -> Quadrature:
        return self.line.product_rule

    @cached_property
    def _units(self) -> np.ndarray:
        """[space, unknown]. The carried values are scaled so that they weigh no more in a norm than a coefficient."""
        line = self.line
        units = np.ones((line.spaces, line.size))
        units[:, line.points :] = 1 / np.linalg.norm(line.functions.values[[0, -1]], axis=1)
        units[COSINES, line.points :] *= line.wavenumbers().max()
        return units

    def term(self, factor: np.ndarray, order: int, source: int, target: int, gap: Gap | None) -> np.ndarray:
        line = self.line
        space = self.plan.space_of(source)
        functions = gap_of(np.diag(self._units[space]), line, space, gap)
        derivatives = line.differentiate(functions, order, space)
        own_space = (space + order) % line.spaces
        if (factor == factor.flat[0]).all():
            spectra = factor.flat[0] * line.convert(derivatives, own_space, self.plan.space_of(target))
        else:
            spectra = self.rule.project(factor * self.rule.sample(derivatives, own_space), self.plan.space_of(target))
        # A solve does not read the carried values of its right side.
        return np.pad(spectra[:, : line.points], ((0, 0), (0, line.size - line.points))).T

    def to_spectra(self, unknowns: np.ndarray, component: int) -> np.ndarray:
        return unknowns * self._units[self.plan.space_of(component)]

    def from_spectra(self, spectra: np.ndarray, component: int) -> np.ndarray:
        return spectra / self._units[self.plan.space_of(component)]

    def regridded(self, points: float) -> Unknowns:
        """With the same stretching. If a count cannot take that, the next nearer to the line's own is tried."""
        line = self.line
        wanted = min(_point_count(line, points), MOST_POINTS)
        for count in range(wanted, line.points, np.sign(line.points - wanted) or 1):
            positions = line.functions.cardinal.at(np.linspace(0, 1, count))[0] @ line.positions
            if line.functions.even_count is not None:
                positions = (positions + 1 - positions[::-1]) / 2
            with contextlib.suppress(ProblemError):
                checked = checked_positions(np.array([0, *positions[1:-1], 1]), line.matching)
                return replace(self, line=replace(line, positions=checked))
        return self


def _point_count(line: Basis, points: float) -> int:
    return max(round(points), 2 * line.matching, WAVE_POINTS)
