"""The plain back end: whole numpy arrays, and the Butcher tableaux as they are written.

It is the reference for the compiled one, and the one to step through in a debugger.
"""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from fcpde.backends.line_stage_values import LineStageValues
from fcpde.fields.line_fields import LineFields
from fcpde.fields.line_grid import LineGrid
from fcpde.fields.state import ArrayState
from fcpde.parallel.layout import Layout
from fcpde.plan.formula import Formula
from fcpde.plan.frame import carried_components
from fcpde.plan.plan import Plan
from fcpde.plan.records import Sweep
from fcpde.plan.wavevectors import Parameters
from fcpde.schemes import Scheme
from fcpde.solvers.phase import PhaseSolver
from fcpde.stopwatch import Stopwatch

# The state, the latest values, the start of the step, those of the last products, and temporaries.
COPIES_OF_STATE = 7


class NumpyBackend:
    """With E the explicit terms and I the implicit ones, stage i of a step from y_0 solves

    y_i - a dt I_i = y_0 + dt sum over j < i of (explicit[i, j] E_j + implicit[i, j] I_j).
    """

    layout_class: ClassVar[type[Layout]] = Layout

    def __init__(
        self,
        plan: Plan,
        scheme: Scheme,
        phases: Sequence[PhaseSolver],
        grid: LineGrid,
        parameters: Parameters,
        stopwatch: Stopwatch,
        is_plain_step: bool = False,
    ) -> None:
        self._plan, self._scheme, self._grid, self._stopwatch = plan, scheme, grid, stopwatch
        self._phases = phases
        self._evolved = slice(plan.evolved_count)
        self.state, self._latest, self._sampled = (ArrayState(len(plan.components), grid.layout) for _ in range(3))
        self._fields = LineFields(plan, self._latest, grid, parameters)
        self._sampled_fields = LineFields(plan, self._sampled, grid, parameters)
        self.stage_values = LineStageValues(grid.layout, plan, scheme)
        self._start = self._terms = self.state.spectra[self._evolved].copy()
        self._frame_velocity = np.zeros(3)
        # dt E_j and dt I_j, by stage.
        self._explicit: dict[int, np.ndarray] = {}
        self._implicit: dict[int, np.ndarray] = {}

    @staticmethod
    def memory_needed(plan: Plan, scheme: Scheme, is_plain_step: bool = False) -> int:
        rows, columns, line = (axis.line for axis in plan.axes)
        stages = scheme.stage_count * (2 if scheme.is_implicit else 1)
        arrays = COPIES_OF_STATE * len(plan.components) + stages * plan.evolved_count
        coefficients = rows.points * (columns.points // 2 + 1) * line.size
        places = math.prod(len(axis.line.product_rule.weights) for axis in plan.axes)
        return 16 * coefficients * arrays + 8 * places * max(phase.sweep.transform_count for phase in plan.phases)

    def reset(self) -> None:
        """Nothing that depends on the parameters is kept."""

    def start(self, time: float) -> None:
        self._latest.spectra[:] = self.state.spectra
        self._complete(time)
        self.state.spectra[:] = self._latest.spectra

    def form_products(self, time: float) -> None:
        fields, phase = self._fields, self._plan.evolution
        self._sampled.spectra[:] = self._latest.spectra
        with self._stopwatch("planes"), np.errstate(all="ignore"):
            if self._scheme.is_implicit:
                self._terms = np.concatenate(fields.right_sides(phase.solves, phase.sweep, time))
            else:
                self._terms = np.concatenate(fields.rates(phase.solves, time))

    def end_stage(self, stage: int, step: float, time: float) -> None:
        scheme, row = self._scheme, stage + 1
        distances = step * self._frame_velocity
        is_moving = distances.any()
        with self._stopwatch("lines"), np.errstate(all="ignore"):
            if stage == 0:
                self._start, self._explicit, self._implicit = self.state.spectra[self._evolved].copy(), {}, {}
            self._explicit[stage] = step * self._terms
            if is_moving:
                for component in carried_components(self._plan):
                    spectrum = self._latest.spectra[component]
                    self._explicit[stage][component] += self._fields.carried(spectrum, component, distances)
            right = self._start.copy()
            for tableau, terms in (scheme.explicit, self._explicit), (scheme.implicit, self._implicit):
                right += sum(tableau[row, j] * term for j, term in terms.items())
            self._phases[0].solve(right.copy(), stage, time, self._fields)
            if scheme.is_implicit:
                self._implicit[row] = (self._latest.spectra[self._evolved] - right) / scheme.diagonal
            if is_moving and row == scheme.stage_count:
                self._leave_frame(distances)
        self._complete(time)
        if row == scheme.stage_count:
            self.state.spectra[:] = self._latest.spectra

    def move_frame(self, velocity: np.ndarray) -> None:
        self._frame_velocity = velocity

    def _leave_frame(self, distances: np.ndarray) -> None:
        if self.stage_values.is_on:
            self.stage_values.at_end().compress(self._latest.spectra[self._evolved])
        for component, spectrum in enumerate(self._latest.spectra):
            spectrum[:] = self._fields.shifted(spectrum, component, distances)

    def read_start(self, component: int) -> np.ndarray:
        return np.asarray(self._start[component])

    def undo(self) -> None:
        self.state.spectra[self._evolved] = self._start

    def samples(self) -> np.ndarray:
        forms = tuple(form for phase in self._plan.phases for form in phase.sweep.forms)
        inputs = tuple(Formula("input", value=index) for index in range(len(forms)))
        grid = self._grid.for_products
        coordinates = [np.broadcast_to(values, grid.shape) for values in grid.coordinates().values()]
        with np.errstate(all="ignore"):
            rows = [*coordinates, *self._sampled_fields.on_grid(Sweep(forms, inputs), 0.0, grid=grid)]
        return np.array([row.ravel() for row in rows])

    def _complete(self, time: float) -> None:
        """Find the fields without dt from the latest evolved ones, and compress those."""
        with self._stopwatch("lines"), np.errstate(all="ignore"):
            for phase, solver in zip(self._plan.updates, self._phases[1:], strict=True):
                if solver.is_in_system:
                    solver.solve_system(time, self._fields)
                else:
                    solver.solve(self._fields.right_sides(phase.solves, phase.sweep, time)[0], 0, time, self._fields)
            if self.stage_values.is_on:
                self.stage_values.compress(self._latest.spectra[self._evolved])
