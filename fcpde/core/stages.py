"""The array back end: the stages of a step on whole arrays, for any discretisation, by the rules of `arrays.py`.

It is the reference for the compiled back ends, and the one to step through in a debugger.
"""

import functools
import itertools
import math
import operator
from collections.abc import Sequence

import numpy as np

from fcpde.arrays import add, xp
from fcpde.core.fields import Fields
from fcpde.core.phase import PhaseSolver
from fcpde.core.protocols import Settings
from fcpde.core.stage_values import StageValues
from fcpde.core.state import ArrayState
from fcpde.core.step import StagedBackend
from fcpde.plan.frame import carried_solves
from fcpde.plan.plan import Plan
from fcpde.plan.records import Solve
from fcpde.schemes import Scheme

# The state, the right side, the solvers' tables and temporaries, for each component.
FURTHER_ARRAYS = 7


class ArrayBackend(StagedBackend):
    """It keeps the values y_j and the explicit terms E_j of the stages of a step. Stage i solves

        y_i + a dt D y_i = sum over j < i of (value_weights[i, j] y_j + dt rate_weights[i, j] E_j),

    with the weights of the `Scheme`, and its diagonal a. A subclass may compile `_products` and `_sums`.
    """

    def __init__(
        self, fields: Fields, phases: Sequence[PhaseSolver], stage_values: StageValues, settings: Settings
    ) -> None:
        super().__init__(fields, phases, settings)
        assert isinstance(fields.state, ArrayState)
        self.state = fields.state
        self.stage_values = stage_values
        # The state changes only once the last stage has succeeded.
        self._latest = ArrayState(self.state.arrays)
        self._fields = fields.with_state(self._latest)
        self.sampled = self.state.arrays
        self._stage = 0
        # By stage: y_j for each component, and E_j for each solve.
        self._values: dict[int, list[np.ndarray]] = {}
        self._terms: dict[int, list[np.ndarray]] = {}

    @staticmethod
    def memory_needed(plan: Plan, scheme: Scheme, spectrum_bytes: int) -> int:
        arrays = 2 * scheme.stage_count * plan.evolved_count + FURTHER_ARRAYS * len(plan.components)
        places = math.prod(len(axis.line.product_rule.weights) for axis in plan.axes)
        return spectrum_bytes * arrays + 8 * places * max(phase.sweep.transform_count for phase in plan.phases)

    def reset(self) -> None:
        """Nothing that depends on the parameters is kept."""

    def start(self, time: float) -> None:
        self._stage = 0
        self._latest.arrays = list(self.state.arrays)
        self._complete(time)
        self.state.arrays = list(self._latest.arrays)

    def form_products(self, time: float) -> None:
        self.sampled = list(self._latest.arrays)
        self._terms.pop(self._stage, None)
        self._terms[self._stage] = self._right_sides(0, time, with_operator=not self._scheme.is_implicit)

    def right_sides(self, solves: Sequence[Solve], time: float) -> list[np.ndarray]:
        self._latest.arrays = list(self.state.arrays)
        return self._right_sides(self._plan.phase_of(solves[0]), time)

    def _products(self, phase: int, time: float) -> list[np.ndarray]:
        return self._fields.products(self._plan.phases[phase].solves, time)

    def _right_sides(self, phase: int, time: float, with_operator: bool = False) -> list[np.ndarray]:
        with self._stopwatch("planes"), np.errstate(all="ignore"):
            solves = self._plan.phases[phase].solves
            return self._fields.with_linear_terms(solves, self._products(phase, time), with_operator)

    def end_stage(self, stage: int, step: float, time: float) -> None:
        is_last = stage + 1 == self._scheme.stage_count
        is_moving = self._is_moving
        self._values[stage] = self._latest.arrays[: self._plan.evolved_count]
        self._values.pop(stage + 1, None)
        with self._stopwatch("lines"), np.errstate(all="ignore"):
            if is_moving:
                self._add_frame_terms(stage)
            self._phases[0].solve(self._stage_rights(stage + 1, step), stage, time, self._fields)
            if is_moving and is_last:
                self._leave_frame(step)
        self._complete(time)
        self._stage = (stage + 1) % self._scheme.stage_count
        if is_last:
            self.state.arrays = list(self._latest.arrays)

    def _stage_rights(self, row: int, step: float) -> list[np.ndarray]:
        value_weights = self._scheme.value_weights[row, :row]
        rate_weights = self._scheme.rate_weights[row, :row]
        is_used = np.append(value_weights, rate_weights) != 0
        weights = xp.append(value_weights, step * rate_weights)[is_used]
        rights = []
        for index, solve in enumerate(self._plan.evolution.solves):
            summands = []
            for position, component in enumerate(solve.components):
                values = [self._values[j][component] for j in range(row)]
                terms = [self._terms[j][index][position] for j in range(row)]
                summands.append(list(itertools.compress(values + terms, is_used)))
            rights.append(self._sums(weights, summands))
        return rights

    def _sums(self, weights: np.ndarray, summands: list[list[np.ndarray]]) -> np.ndarray:
        """The weighted sum of each list of arrays."""
        return xp.array([functools.reduce(add, map(operator.mul, weights, arrays)) for arrays in summands])

    def _add_frame_terms(self, stage: int) -> None:
        terms = self._terms[stage]
        for solve in carried_solves(self._plan):
            index = self._plan.solves.index(solve)
            for position, component in enumerate(solve.components):
                carried = self._fields.carried(self._latest.read(component), component, self._frame_velocity)
                terms[index] = add(terms[index], carried, position)

    def _leave_frame(self, step: float) -> None:
        self._compress()
        self.stage_values.record(self._scheme.stage_count)
        for component, spectrum in enumerate(self._latest.arrays):
            self._latest.write(component, self._fields.shifted(spectrum, component, self._frame_velocity, step))

    def read_start(self, component: int) -> np.ndarray:
        return self._values[0][component]

    def undo(self) -> None:
        self.state.arrays = self._values[0] + self.state.arrays[self._plan.evolved_count :]

    def samples(self) -> np.ndarray:
        fields = self._fields.with_spectra(self.sampled)
        grid = fields.product_grid
        rows = np.empty((3 + sum(len(phase.sweep.forms) for phase in self._plan.phases), *grid.shape))
        with np.errstate(all="ignore"):
            for index, values in enumerate(itertools.chain(grid.coordinates().values(), fields.all_forms())):
                rows[index] = values
        return rows.reshape(len(rows), -1)

    def _complete(self, time: float) -> None:
        """Find the fields without dt from the latest evolved ones, and compress those."""
        for index, phase in enumerate(self._phases[1:], start=1):
            with self._stopwatch("lines"), np.errstate(all="ignore"):
                if phase.is_in_system:
                    phase.solve_system(time, self._fields)
                else:
                    phase.solve(self._right_sides(index, time), 0, time, self._fields)
        self._compress()

    def _compress(self) -> None:
        if self.stage_values.is_on:
            with self._stopwatch("lines"), np.errstate(all="ignore"):
                self.stage_values.compress(self._latest.arrays[: self._plan.evolved_count])
