"""The solver of Fourier lines, which meets the constraint and all the wall conditions of a stage at once."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from fcpde.arrays import put
from fcpde.bases.line import Line
from fcpde.core.solver import Reader
from fcpde.discretisations.lines.fourier.modes import ModeSolver
from fcpde.discretisations.lines.fourier.wall_stress import mean_force_error
from fcpde.discretisations.lines.per_mode import SOME_DATA, VALUES_AT_ONCE, PerModeSolver
from fcpde.discretisations.lines.wall_data import ModeData
from fcpde.errors import ProblemError
from fcpde.plan.records import LINE, Solve
from fcpde.twins import on_host

# The thickness of the layer that mends a tangential value on a wall in `projected`, in grid spacings.
PROJECTION_LAYER = 4


class DirectSolver(PerModeSolver[ModeSolver]):
    host_only = ("_mode_weights",)
    projects_exactly = False

    @property
    def _line(self) -> Line:
        assert isinstance(self.fields.line, Line)
        return self.fields.line

    def _rates(self, solve: Solve, time: float) -> np.ndarray:
        rates = super()._rates(solve, time)
        line = self._line
        if solve.multiplier is not None and solve.layered:
            if self.original is not None:
                raise ProblemError(
                    f"By collocation, gradient cannot differentiate a quantity that holds {solve.multiplier}. Leave "
                    "out `discretisation`."
                )
            data = ModeData(solve, self.fields).at(time)
            error = mean_force_error(solve, line, self._modes, self.fields.parameters, data, self.fields.state.read)
            # Only a long wave feels a force near the wall as a uniform one.
            rates[:, :, 0] += line.size * error / (1 + (self._modes.gamma * line.length) ** 4)
        return rates

    def projected(self, time: float) -> np.ndarray:
        return self._solved(self._projector, self._projection_data(time))

    def is_projected(self, time: float, share: float) -> bool:
        """On a plane, the sum over the modes bounds a change, and the range is at least two standard deviations."""
        spectra = self._present()
        data = self._projection_data(time)
        if self._is_self_contained and not self.fields.comm.max(spectra.any() or data.any()):
            return True
        weights, others, means = self._mode_weights
        sums = np.zeros((3, len(spectra), self._line.points))

        def add(block: slice, other: Reader) -> None:
            projector = self._projector(block.start, block.stop)
            present, change = projector.change_on_lines(spectra[:, block], data[block], other)
            sums[0] += weights[block] @ abs(change)
            sums[1] += others[block] @ (present * present.conj()).real
            sums[2] += means[block] @ present.real

        with np.errstate(all="ignore"):
            self._in_blocks(add)
            changes, variances, profiles = self.fields.comm.sum(sums)
            change = changes.max()
            least_range = 2 * variances.max() ** 0.5
            if change > share * least_range:
                least_range = np.ptp(profiles, axis=1).max()
        return bool(change <= share * least_range < np.inf)

    @cached_property
    def _is_self_contained(self) -> bool:
        terms = [term for condition in self.solve.conditions for term in condition.terms]
        return all(term.source in self.solve.components for term in terms)

    @cached_property
    def _mode_weights(self) -> np.ndarray:
        """Those of Parseval's sum: on all modes, on all but the mean, and on the mean alone."""
        weights = self.fields.layout.parseval_weights
        is_mean = self._modes.gamma == 0
        return np.array([weights, np.where(is_mean, 0, weights), np.where(is_mean, weights, 0)])

    def _solved(self, solver_of: Callable[[int, int], ModeSolver], data: np.ndarray) -> np.ndarray:
        spectra = self._present()

        def solve(block: slice, other: Reader) -> None:
            nonlocal spectra
            lines = solver_of(block.start, block.stop).solve_on_lines(spectra[:, block], data[block], other)[0]
            spectra = put(spectra, np.s_[:, block], self._line.transform(lines))

        self._in_blocks(solve)
        return spectra

    def _in_blocks(self, work: Callable[[slice, Reader], object]) -> None:
        """Some modes at a time, which bounds the temporaries. `work` is given a reader of their lines."""
        count = self.fields.layout.mode_count
        others = {}
        size = count if self._is_small or self.original else VALUES_AT_ONCE // self._line.size
        size = max(1, size)

        def other(block: slice, component: int) -> np.ndarray:
            if component not in others:
                others[component] = self.fields.lines(component)
            return others[component][block]

        blocks = [slice(start, start + size) for start in range(0, count, size)]
        self.fields.comm.on_all(lambda: [work(block, partial(other, block)) for block in blocks])

    @cached_property
    def _steep_conditions(self) -> tuple[list[int], list[int]]:
        """Those on a derivative across the walls: the ones that a projection waives, and the ones that it holds.

        The normal component has no layer to leave out, so its condition is held at the value that it has.
        """
        solve = self.solve
        waived = []
        held = []
        normal = {solve.components[-1]} if solve.multiplier else set()
        for index, condition in enumerate(solve.conditions):
            steep = {term.source for term in condition.terms if term.orders[LINE] and term.source in solve.components}
            if steep - normal and solve.layered:
                waived.append(index)
            elif steep:
                held.append(index)
        return waived, held

    def _projection_data(self, time: float) -> np.ndarray:
        data = self._data_for_projection(time)
        for index in self._steep_conditions[1]:
            condition = self.solve.conditions[index]
            present = sum(
                self._modes.symbol(term, self.fields.parameters)
                * self._line.at_wall(self.fields.lines(term.source), condition.side, term.orders[LINE])
                for term in condition.terms
            )
            data = put(data, np.s_[:, index], present)
        return data

    @on_host
    def _projector(self, first: int, end: int) -> ModeSolver:
        def build() -> ModeSolver:
            solve = self.solve
            modes = self._modes.chosen(slice(first, end))
            waived, held = self._steep_conditions
            conditions = list(solve.conditions)
            for index in held:
                conditions[index] = replace(conditions[index], data=SOME_DATA)
            layers = None
            if solve.multiplier:
                # Changing the wall point alone would leave a divergence there; a resolved layer does not.
                rate = 1 / (PROJECTION_LAYER * self._line.spacing)
                layers = np.where(modes.gamma > 0, modes.gamma**2 + rate**2, np.finfo(float).max ** 0.5)
            changed = replace(solve, conditions=tuple(conditions))
            return ModeSolver(changed, self._line, modes, self.fields.parameters, 0.0, layers, waived)

        return self._kept("projection", build)

    def _reconstructor(self, first: int, end: int) -> ModeSolver:
        modes = self._modes.chosen(slice(first, end))
        return self._kept("walls", lambda: ModeSolver(self.solve, self._line, modes, self.fields.parameters, 0.0))

    def reconstructed(self, time: float) -> np.ndarray | None:
        """Explicit diffusion feels a condition on a derivative only through the wall point, so that gets its value."""
        has_derivatives = any(term.orders[LINE] for condition in self.solve.conditions for term in condition.terms)
        if self.inverts or not has_derivatives:
            return None
        return self._solved(self._reconstructor, self._data_for_projection(time))
