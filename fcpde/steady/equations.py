"""The equations of a steady state, F = P(v) - v = 0, in scaled unknowns and with what borders them.

Along a periodic axis that no coefficient depends on, any shift of a state is a state too. A step must then be at right
angles to that shift, and the state gets an unknown speed c, as the source c dv/dx. On a branch, a parameter is unknown
too, and a step must be at right angles to a given direction. Each total that the equations conserve is held at its
value, and gets an unknown source that makes up for what the grid's error leaks of it.
"""

from dataclasses import replace

import numpy as np
import sympy as sp

from fcpde.errors import ProblemError
from fcpde.steady.krylov import dots, norm
from fcpde.steady.point import MOST_TOTALS, Point
from fcpde.steady.stage_map import StageMap
from fcpde.steady.totals import Totals

# A field's scale is at least these shares: of what another field can make of it, of its own size with any offset, and
# of what it has been.
DRIVEN, OFFSET, FADED = 1e-3, 1e-5, 1e-4
# Terms that multiply a field by more than this in a stage are fast.
FAST = 100
# A state is uniform along an axis if its derivative by the phase is below this share of its scale.
UNIFORM = 1e-4
# Of the parameter's unit, in a central difference.
DIFFERENCE = 2e-5


class SteadyEquations:
    """A scaled vector has v over its `scales`, and then the further unknowns, shared equally among the ranks.

    While `inertia` is set, the equations are those of a backward Euler step from `anchor`, of the length 1 / inertia
    for the solves with the longest stage, and in proportion to its stage for any other.
    """

    def __init__(self, stage: StageMap, parameter: sp.Symbol | None = None, unit: float = 1.0) -> None:
        self.stage, self.comm, self.parameter, self.unit = stage, stage.comm, parameter, unit
        fixed = {index for formula in stage.plan.formulas() for kind, index in formula.leaves if kind == "coordinate"}
        lines = {index: axis.line for index, axis in enumerate(stage.plan.axes) if index not in fixed}
        self.invariant = {
            index: line.length / (2 * np.pi) for index, line in lines.items() if not line.walled and line.points > 2
        }
        # For each solve: its scale, and the largest that its variation has been.
        self.sizes = np.ones(len(stage.solves))
        self.largest = np.zeros(len(stage.solves))
        self.scales, self._is_scaled = np.ones(len(stage.groups)), False
        self.inertia, self.anchor = 0.0, np.zeros(len(stage.groups))
        self.direction: Point | None = None
        self.shifts: dict[int, np.ndarray] = {}
        self._speed_units: dict[int, float] = {}
        self.totals = Totals(self.anchor, self.comm)
        # Below 1 if some modes are so slow that a small residual leaves a large error in them.
        self.strictness = 1.0

    def set_parameter(self, value: float) -> None:
        parameters = self.stage.parts.parameters
        if self.parameter is not None and parameters.by_symbol[self.parameter] != value:
            parameters.set({self.parameter: value})

    def source(self, v: np.ndarray, speeds: np.ndarray) -> np.ndarray:
        return sum(
            (speeds[axis] * self.stage.derivative(v, axis) for axis in np.flatnonzero(speeds).tolist()),
            np.zeros_like(v),
        )

    def leak(self, point: Point) -> np.ndarray:
        """The source that keeps the totals."""
        return np.asarray(point.leaks[: len(self.totals)] @ self.totals.shapes)

    def _lag(self, change: np.ndarray) -> np.ndarray:
        return np.asarray((self.inertia * self.stage.tau / self.stage.taus)[self.stage.groups] * change)

    def _unscaled(self, point: Point, expands: bool = False) -> np.ndarray:
        self.set_parameter(point.value)
        stage = self.stage
        lag = self._lag(point.v - self.anchor)
        source = self.source(point.v, point.speeds) + self.leak(point) - lag
        image = (stage.expand if expands else stage)(point.v, source)
        return np.asarray(image - point.v - (0 if stage.plan.evolved_count else lag))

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
        further[len(self.shifts) : len(self._rows)] = -self._drifts(point)
        return self._joined(F / self.scales, further)

    def _drifts(self, point: Point) -> np.ndarray:
        """How far each total is from its value, scaled."""
        return np.asarray(self.totals.at(point) * self.totals.units(self.scales))

    def linearise(self, point: Point, rescales: bool = False, starts: bool = False) -> np.ndarray:
        """The scaled F, about which `apply` then works. Where a branch `starts`, the parameter may drive a field."""
        self.point, self._by_parameter = point, np.zeros_like(point.v)
        F = self._F = self._unscaled(point, expands=True)
        if self.parameter is not None and self.direction is not None:
            ahead, behind = (
                self._unscaled(replace(point, value=point.value + sign * self._difference(point))) for sign in (1, -1)
            )
            self._by_parameter = (ahead - behind) / (2 * self._difference(point))
            self.set_parameter(point.value)
        if rescales and np.isfinite(self.stage.sizes(F)).all():
            self._rescale(
                point, self.stage.sizes(F) + (self.unit * self.stage.sizes(self._by_parameter) if starts else 0)
            )
        return self.border()

    def border(self) -> np.ndarray:
        """The scaled F again, after the totals have changed. Further unknowns are speeds, leaks and the parameter."""
        shifts = {axis: self.stage.derivative(self.point.v, axis) for axis in self.invariant}
        self.shifts = {
            a: each for a, each in shifts.items() if self.invariant[a] * norm(each / self.scales, self.comm) > UNIFORM
        }
        self._columns, self._rows = [], [self._unit_vector(each) for each in self.shifts.values()]
        for (axis, shift), row in zip(self.shifts.items(), self._rows, strict=True):
            column = self.stage.change(0 * shift, shift, self.scales) if self.stage.plan.evolved_count else 0 * shift
            size = norm(column / self.scales, self.comm)
            # Without dt nothing travels, and the further unknown only makes the equations regular.
            self._speed_units[axis] = 1 / size if size > 0 else 0.0
            self._columns.append(column / self.scales / size if size > 0 else row)
        self._border_totals()
        if self.direction is not None:
            self._columns.append(self.unit * self._by_parameter / self.scales)
            self._across = self.scaled(self.direction) / self.length(self.direction)
        return self._bordered(self._F, self.point)

    def _border_totals(self) -> None:
        units = self.totals.units(self.scales)
        columns = [self._response(shape) for shape in self.totals.shapes]
        sizes = np.array([norm(column, self.comm) for column in columns])
        self._leak_units = 1 / (self.stage.tau * sizes)
        self._columns += [column / size for column, size in zip(columns, sizes, strict=True)]
        self._rows += list(units[:, None] * self.totals.weights * self.scales)
        self._row_slopes = np.append(np.zeros(len(self.shifts)), units * self.totals.slopes * self.unit)

    def _response(self, v: np.ndarray) -> np.ndarray:
        return np.asarray(self.stage.change(0 * v, v / self.stage.tau, self.scales) / self.scales)

    def response(self, v: np.ndarray) -> np.ndarray:
        """The change of the scaled F by a source that would add v in the time `stage.tau`."""
        return self._joined(self._response(v), np.zeros(len(self._columns)))

    def _difference(self, point: Point) -> float:
        """It never reaches 0, where a diffusivity would vanish."""
        return DIFFERENCE * (min(self.unit, max(abs(point.value), 1e-3 * self.unit)))

    def _unit_vector(self, v: np.ndarray) -> np.ndarray:
        return np.asarray(v / self.scales / norm(v / self.scales, self.comm))

    def _rescale(self, point: Point, responses: np.ndarray) -> None:
        """Each field is measured by its variation; if it has next to none, by what drives it."""
        stage = self.stage
        variations = stage.variations(point.v)
        whole = stage.sizes(point.v)
        gains = self._gains(np.maximum.reduce([_variation_or_response(variations, responses), OFFSET * whole]))
        # A field's own fast terms undo most of what a stage makes of it, and multiply its round-off.
        restraints = np.maximum(1, gains.diagonal() / FAST)
        sizes = _variation_or_response(variations, responses / restraints)
        self.largest = np.maximum(self.largest, sizes)
        sizes = np.maximum.reduce([sizes, FADED * self.largest, np.minimum(1, OFFSET * restraints) * whole])
        np.fill_diagonal(gains, 0)
        sizes = _propagated(sizes, gains / restraints[:, None])
        sizes = np.where(sizes > 0, sizes, 1.0)
        if not self._is_scaled or (abs(np.log(sizes / self.sizes)) > np.log(2)).any():
            self.sizes, self.scales, self._is_scaled = sizes, sizes[stage.groups], True

    def _gains(self, sizes: np.ndarray) -> np.ndarray:
        """[i, j] is how much of field i a unit of field j makes in a stage."""
        stage = self.stage
        sizes = np.maximum(sizes, FADED * self.largest)
        scales = np.where(sizes > 0, sizes, 1.0)[stage.groups]
        gains = np.zeros((len(sizes), len(sizes)))
        for index in range(len(sizes)):
            probe = stage.probe(index)
            # Round-off does not scale with the probe, as a true response does.
            first, second = (stage.sizes(stage.change(probe, None, factor * scales)) for factor in (1, 37.1))
            gains[:, index] = np.where(abs(first - second) < 1e-3 * first, first, 0) / stage.sizes(probe)[index]
        return np.asarray(np.nan_to_num(gains, posinf=0))

    def measure_at_least(self, sizes: np.ndarray) -> None:
        """From the next rescaling on."""
        self.largest = np.maximum(self.largest, sizes / FADED)

    def _joined(self, v: np.ndarray, further: np.ndarray | list[float]) -> np.ndarray:
        return np.concatenate([v, np.asarray(further) / np.sqrt(self.comm.size)])

    def _further(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.comm.sum(x[len(self.scales) :]) / np.sqrt(self.comm.size))

    def scaled(self, change: Point) -> np.ndarray:
        """Speeds and leaks have no weight in a direction."""
        return self._joined(change.v / self.scales, [*(0.0 for _ in self._rows), change.value / self.unit])

    def length(self, change: Point) -> float:
        return norm(self.scaled(change), self.comm)

    def cosine(self, first: Point, second: Point) -> float:
        return float(dots(self.scaled(first), self.scaled(second), self.comm)) / (
            self.length(first) * self.length(second)
        )

    def without_idle_speeds(self, point: Point) -> Point:
        """Along an axis on which the state has become uniform, any speed meets the equations."""
        return replace(point, speeds=np.where(np.isin(range(3), list(self.shifts)), point.speeds, 0.0))

    def change_of(self, x: np.ndarray) -> Point:
        speeds, further = np.zeros(3), self._further(x)
        speeds[list(self.shifts)] = [
            self._speed_units[axis] * each for axis, each in zip(self.shifts, further, strict=False)
        ]
        leaks = np.zeros(MOST_TOTALS)
        leaks[: len(self._leak_units)] = self._leak_units * further[len(self.shifts) : len(self._rows)]
        value = 0.0 if self.direction is None else self.unit * further[-1]
        return Point(x[: len(self.scales)] * self.scales, speeds, value, leaks)

    def apply(self, x: np.ndarray) -> np.ndarray:
        """The Jacobian of the scaled equations, times x."""
        stage, own = self.stage, x[: len(self.scales)]
        v = own * self.scales
        source = None
        if self.inertia or self.point.speeds.any():
            source = self.source(v, self.point.speeds) - self._lag(v)
        result = stage.change(v, source, self.scales) / self.scales - own * (
            1 if stage.plan.evolved_count else 1 + self.inertia
        )
        if not self._columns:
            return np.asarray(result)
        rows = np.array([row @ own for row in self._rows])
        if self.direction is not None:
            # The sum over the ranks puts the parameter's shares together.
            rows = np.append(rows + self._row_slopes * x[-1] / np.sqrt(self.comm.size), self._across @ x)
        # With this sign the borders have the eigenvalue -1, as most of the Jacobian has.
        return self._joined(result + self._further(x) @ np.array(self._columns), -self.comm.sum(rows))


def _variation_or_response(variations: np.ndarray, responses: np.ndarray) -> np.ndarray:
    return np.where(variations < DRIVEN * responses, responses, variations)


def _propagated(sizes: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """gains[i, j] is how much of field i a unit of field j makes. A field without a size takes one from those."""
    sizes = np.where(sizes > 0, np.maximum(sizes, DRIVEN * (gains * sizes).max(axis=1)), 0)
    for _ in range(len(sizes)):
        with np.errstate(all="ignore"):
            drives = np.where((gains > 0) & (sizes[:, None] > 0), sizes[:, None] / gains, np.inf).min(axis=0)
        driven = (gains * sizes).max(axis=1)
        found = np.where(sizes > 0, sizes, np.where(driven > 0, driven, np.where(drives < np.inf, drives, 0)))
        if (found == sizes).all():
            found[found.argmin()] = found.min() or 1.0
        sizes = found
    return sizes
