"""The equations of a steady state, F = P(v) - v = 0, in scaled unknowns and with what borders them.

Along a periodic axis that no coefficient depends on, any shift of a state is a state too. A step must then be at right
angles to that shift, and the state gets an unknown speed c, as the source c dv/dx. On a branch, a parameter is unknown
too, and a step must be at right angles to a given direction. Each total that the equations conserve is held at its
value, and gets an unknown source that makes up for what the grid's error leaks of it.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import sympy as sp

from fcpde.core.krylov import dots, norm
from fcpde.errors import ProblemError
from fcpde.language.axes import with_points
from fcpde.language.problem import varied
from fcpde.simulation.parts import steady_parts
from fcpde.steady.point import MOST_TOTALS, Point
from fcpde.steady.scales import FADED, scales_at
from fcpde.steady.stage_map import StageMap
from fcpde.steady.totals import Totals

# A state is uniform along an axis if its derivative by the phase is below this fraction of its scale.
UNIFORM = 1e-4
# The relative step of a central difference in the parameter: about the cube root of round-off. It is relative to the
# parameter itself, so that it never reaches 0, where a diffusivity would vanish, but to at least NEAR_ZERO of its unit.
DIFFERENCE = 2e-5
NEAR_ZERO = 1e-3


class SteadyEquations:
    """A scaled vector has v over its `scales`, and then the further unknowns, divided equally among the ranks.

    While `inertia` is set, the equations are those of a backward Euler step from `anchor`, of the length 1 / inertia
    for the solves with the longest stage, and in proportion to its stage for any other.
    """

    def __init__(self, stage: StageMap, parameter: sp.Symbol | None = None, unit: float = 1.0) -> None:
        self.stage = stage
        self.comm = stage.comm
        self.parameter = parameter
        self.unit = unit
        fixed = {axis for formula in stage.plan.formulas() for axis in formula.axes}
        # The length over 2 pi of each axis along which a state may shift.
        self.invariant = {
            axis: line.length / (2 * np.pi)
            for axis, line in enumerate(stage.fields.layout.lines)
            if axis not in fixed and not line.walled and line.points > 2
        }
        # For each solve: its scale, and the largest that its variation has been.
        self.measure_by(np.ones(len(stage.solves)))
        self.largest = np.zeros(len(stage.solves))
        self._is_scaled = False
        self.inertia = 0.0
        self.anchor = np.zeros(len(stage.groups))
        self.direction: Point | None = None
        self.shifts: dict[int, np.ndarray] = {}
        self.totals = Totals(self.anchor, self.comm)
        # Below 1 if some modes are so slow that a small residual leaves a large error in them.
        self.strictness = 1.0

    def on_grid(self, points: Mapping[sp.Symbol, int]) -> "SteadyEquations":
        """The same at the present parameters and scales, with other numbers of points along some axes."""
        parts = self.stage.parts
        problem = parts.compilation.problem
        axes = {coordinate: with_points(problem.domain.axes[coordinate], n) for coordinate, n in points.items()}
        stage = StageMap(steady_parts(varied(problem, axes, parts.parameters.by_symbol)))
        other = SteadyEquations(stage, self.parameter)
        other.measure_by(self.sizes)
        return other

    def set_parameter(self, value: float) -> None:
        parameters = self.stage.parts.parameters
        if self.parameter is not None and parameters.by_symbol[self.parameter] != value:
            parameters.set({self.parameter: value})

    def choose_tau(self, point: Point) -> None:
        self.set_parameter(point.value)
        self.stage.choose_tau(point.v)

    def measure_by(self, sizes: np.ndarray) -> None:
        self.sizes = sizes
        self.scales = sizes[self.stage.groups]

    def measure_at_least(self, sizes: np.ndarray) -> None:
        """From the next rescaling on."""
        self.largest = np.maximum(self.largest, sizes / FADED)

    def source(self, v: np.ndarray, speeds: np.ndarray) -> np.ndarray:
        terms = (speeds[axis] * self.stage.derivative(v, axis) for axis in np.flatnonzero(speeds).tolist())
        return sum(terms, np.zeros_like(v))

    def leak(self, point: Point) -> np.ndarray:
        """The source that keeps the totals."""
        return point.leaks[: len(self.totals)] @ self.totals.shapes

    def _lag(self, change: np.ndarray) -> np.ndarray:
        return (self.inertia * self.stage.tau / self.stage.taus)[self.stage.groups] * change

    def _unscaled(self, point: Point) -> np.ndarray:
        self.set_parameter(point.value)
        lag = self._lag(point.v - self.anchor)
        F = self.stage(point.v, self.source(point.v, point.speeds) + self.leak(point) - lag) - point.v
        # Without dt the stage takes no source.
        return F if self.stage.plan.evolved_count else F - lag

    def evaluate(self, point: Point) -> np.ndarray:
        """The scaled F, with the scales and the borders of the linearisation. It is infinite where the stage fails."""
        try:
            F = self._unscaled(point)
        except ProblemError:
            F = np.full(len(point.v), np.inf)
        return self._bordered(F, point)

    def residual(self, point: Point) -> float:
        return norm(self.evaluate(point), self.comm)

    def _bordered(self, F: np.ndarray, point: Point) -> np.ndarray:
        further = np.zeros(len(self._columns))
        further[len(self.shifts) : len(self._rows)] = -self.totals.at(point) * self.totals.units(self.scales)
        return self._joined(F / self.scales, further)

    def linearise(self, point: Point, rescales: bool = False, starts: bool = False) -> np.ndarray:
        """The scaled F, about which `apply` then works. Where a branch `starts`, the parameter may drive a field."""
        stage = self.stage
        self.point = point
        self.set_parameter(point.value)
        stage.expand(point.v)
        self._F = self._unscaled(point)
        self._by_parameter = self._parameter_derivative(point)
        responses = stage.sizes(self._F)
        if rescales and np.isfinite(responses).all():
            if starts:
                responses += self.unit * stage.sizes(self._by_parameter)
            sizes, self.largest = scales_at(stage, point.v, responses, self.largest)
            # Residuals can be compared from step to step as long as the scales stay within a factor of 2.
            if not self._is_scaled or (abs(np.log(sizes / self.sizes)) > np.log(2)).any():
                self.measure_by(sizes)
                self._is_scaled = True
        return self.border()

    def _parameter_derivative(self, point: Point) -> np.ndarray:
        if self.parameter is None or self.direction is None:
            return np.zeros_like(point.v)
        step = DIFFERENCE * min(self.unit, max(abs(point.value), NEAR_ZERO * self.unit))
        ahead = self._unscaled(replace(point, value=point.value + step))
        behind = self._unscaled(replace(point, value=point.value - step))
        self.set_parameter(point.value)
        return (ahead - behind) / (2 * step)

    def border(self) -> np.ndarray:
        """The scaled F again, after the totals have changed. Further unknowns are speeds, leaks and the parameter."""
        self._columns: list[np.ndarray] = []
        self._rows: list[np.ndarray] = []
        self._border_shifts()
        self._border_totals()
        if self.direction is not None:
            self._columns.append(self.unit * self._by_parameter / self.scales)
            self._across = self.scaled(self.direction) / self.length(self.direction)
        return self._bordered(self._F, self.point)

    def _border_shifts(self) -> None:
        self.shifts = {}
        self._speed_units = np.zeros(3)
        for axis, length in self.invariant.items():
            shift = self.stage.derivative(self.point.v, axis)
            shift_size = norm(shift / self.scales, self.comm)
            if not length * shift_size > UNIFORM:
                continue
            self.shifts[axis] = shift
            self._rows.append(shift / self.scales / shift_size)
            column = self.stage.change(0 * shift, shift) / self.scales
            size = norm(column, self.comm)
            if size > 0:
                self._speed_units[axis] = 1 / size
                self._columns.append(column / size)
            else:
                # Without dt nothing travels, and the further unknown only makes the equations regular.
                self._columns.append(self._rows[-1])

    def _border_totals(self) -> None:
        units = self.totals.units(self.scales)
        columns = [self._response(shape) for shape in self.totals.shapes]
        sizes = np.array([norm(column, self.comm) for column in columns])
        self._leak_units = 1 / (self.stage.tau * sizes)
        self._columns += [column / size for column, size in zip(columns, sizes, strict=True)]
        self._rows += list(units[:, None] * self.totals.weights * self.scales)
        self._row_slopes = np.append(np.zeros(len(self.shifts)), units * self.totals.slopes * self.unit)

    def _response(self, v: np.ndarray) -> np.ndarray:
        return self.stage.change(0 * v, v / self.stage.tau) / self.scales

    def response(self, v: np.ndarray) -> np.ndarray:
        """The change of the scaled F by a source that would add v in the time `stage.tau`."""
        return self._joined(self._response(v), np.zeros(len(self._columns)))

    def _joined(self, v: np.ndarray, further: np.ndarray) -> np.ndarray:
        return np.concatenate([v, further / np.sqrt(self.comm.size)])

    def _further(self, x: np.ndarray) -> np.ndarray:
        return self.comm.sum(x[len(self.scales) :]) / np.sqrt(self.comm.size)

    def scaled(self, change: Point) -> np.ndarray:
        """Speeds and leaks have no weight in a direction."""
        return self._joined(change.v / self.scales, np.append(np.zeros(len(self._rows)), change.value / self.unit))

    def length(self, change: Point) -> float:
        return norm(self.scaled(change), self.comm)

    def normalised(self, change: Point) -> Point:
        return Point(0 * change.v).plus(1 / self.length(change), change)

    def cosine(self, first: Point, second: Point) -> float:
        overlap = float(dots(self.scaled(first), self.scaled(second), self.comm))
        return overlap / (self.length(first) * self.length(second))

    def without_idle_speeds(self, point: Point) -> Point:
        """Along an axis on which the state has become uniform, any speed meets the equations."""
        return replace(point, speeds=np.where(np.isin(range(3), list(self.shifts)), point.speeds, 0.0))

    def change_of(self, x: np.ndarray) -> Point:
        further = self._further(x)
        speeds = np.zeros(3)
        speeds[list(self.shifts)] = further[: len(self.shifts)]
        leaks = np.zeros(MOST_TOTALS)
        leaks[: len(self._leak_units)] = self._leak_units * further[len(self.shifts) : len(self._rows)]
        value = 0.0 if self.direction is None else self.unit * further[-1]
        return Point(x[: len(self.scales)] * self.scales, self._speed_units * speeds, value, leaks)

    def apply(self, x: np.ndarray) -> np.ndarray:
        """The Jacobian of the scaled equations, times x."""
        own = x[: len(self.scales)]
        v = own * self.scales
        source = None
        if self.inertia or self.point.speeds.any():
            source = self.source(v, self.point.speeds) - self._lag(v)
        result = self.stage.change(v, source) / self.scales - own
        if not self.stage.plan.evolved_count:
            result -= self.inertia * own
        if not self._columns:
            return result
        rows = np.array([row @ own for row in self._rows])
        if self.direction is not None:
            # The sum over the ranks puts the parameter's parts together.
            rows = np.append(rows + self._row_slopes * x[-1] / np.sqrt(self.comm.size), self._across @ x)
        # With this sign the borders have the eigenvalue -1, as most of the Jacobian has.
        return self._joined(result + self._further(x) @ np.array(self._columns), -self.comm.sum(rows))
